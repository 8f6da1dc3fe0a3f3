//! Logs of slates, which have a row for each item that was shown.

use super::roles::{Role, Roles};
use crate::readers::table::{Column, Survey, folded, number};
use crate::{Decimal, Error, Notice};

const MAX_POSITIONS: usize = 1000;

/// The numbers that stand for a slate's positions, in order.
pub(super) fn positions(survey: &Survey<'_>, column: usize) -> Result<Vec<f64>, Error> {
    let cells = &survey.columns[column];
    let mut positions: Vec<f64> = cells.levels().filter_map(|cell| number::parse(cell, Decimal::Point)).collect();
    positions.sort_by(f64::total_cmp);
    positions.dedup();
    if !cells.is_all_numbers() || cells.has_fraction || positions.len() > MAX_POSITIONS {
        let name = survey.table.describe(column);
        return Err(survey.table.error(format!(
            "{name} must hold whole numbers for at most {MAX_POSITIONS} positions, with the least for the first"
        )));
    }
    Ok(positions)
}

/// What the values of slates rest on, and no check can see.
pub(super) fn assumptions(roles: &Roles) -> Vec<String> {
    let items = "assumed: an item's reward does not depend on the other items of its slate";
    let rows = "assumed, not checked: the rows are independent, since no column tells which made one slate";
    match (roles.has(Role::Position), roles.groups().is_empty()) {
        (false, _) => Vec::new(),
        (true, false) => vec![items.into()],
        (true, true) => vec![items.into(), rows.into()],
    }
}

/// A column with no role that is named like the id of a request, and repeats.
fn request_id(survey: &Survey<'_>, roles: &Roles) -> Option<String> {
    let candidate = |column: usize| {
        let cells = &survey.columns[column];
        let rows_each = survey.rows as f64 / cells.distinct();
        let is_free = roles.of[column].is_none_or(|role| role == Role::Ignored);
        let repeats = cells.distinct() >= 20.0 && !cells.has_fraction && rows_each > 1.15;
        (is_free && repeats).then(|| survey.table.name(column))
    };
    (0..survey.table.width()).filter_map(candidate).find(|name| Column::names_request(name))
}

/// A notice if the rows look like the items of slates, although no column was named as the position.
pub(super) fn undeclared(survey: &Survey<'_>, roles: &Roles) -> Option<Notice> {
    if roles.has(Role::Position) || !roles.has(Role::Reward) {
        return None;
    }
    let is_position = |&column: &usize| {
        let cells = &survey.columns[column];
        let name = folded(&survey.table.name(column));
        let is_named =
            ["pos", "slot", "rank", "slotindex", "slotid"].contains(&name.as_str()) || name.ends_with("position");
        let counts_up =
            cells.ends.least() <= 1.0 && cells.ends.greatest() - cells.ends.least() + 1.0 == cells.distinct();
        is_named
            && roles.of[column].is_none()
            && cells.is_all_numbers()
            && !cells.has_fraction
            && counts_up
            && cells.distinct() > 1.0
    };
    let position = (0..survey.table.width()).find(is_position).map(|column| survey.table.name(column));
    let request = request_id(survey, roles);
    (position.is_some() || request.is_some()).then_some(Notice::LooksLikeSlates { position, request })
}
