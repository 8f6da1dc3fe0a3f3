//! The step of opening a table that finds its arms.

use std::ops::ControlFlow;

use super::Opener;
use crate::readers::logs::arms::{ArmNames, Spelling, listed_arms};
use crate::readers::logs::ranges;
use crate::readers::logs::roles::{Role, Roles};
use crate::readers::table::Survey;
use crate::{Error, Notice};

/// With more arms than this, and fewer than two rows for each, the arms are taken for ids.
const MANY_ARMS: usize = 5000;

impl<'a> Opener<'a> {
    fn saved_arms(self) -> &'a [(String, u64)] {
        self.saved.map_or(&[], |saved| &saved.arms)
    }

    /// The names of the arms, and the arms in order with their ids.
    pub(super) fn find_arms(
        self,
        survey: &Survey<'_>,
        roles: &mut Roles,
    ) -> Result<(ArmNames, Vec<(String, u64)>), Error> {
        let mut names = match self.cut_into_ranges(survey, roles)? {
            Some(names) => names,
            None => self.logged_names(survey, roles)?,
        };
        if let Some(column) = roles.column(Role::Offered) {
            self.add_offered(column, &mut names)?;
        }
        roles.columns(Role::Rewards).for_each(|column| names.add(&self.table.name(column)));
        let arms = names.numbered(self.saved_arms())?;
        if let Some(reading) = roles.choice().and_then(|column| roles.readings[column].as_mut()) {
            *reading += &format!(", {} {}", arms.len(), if names.ranges().is_empty() { "different" } else { "ranges" });
        }
        Ok((names, arms))
    }

    /// The arms as ranges, if the logged choice is an amount and nothing else in the log is about its single values.
    fn cut_into_ranges(self, survey: &Survey<'_>, roles: &mut Roles) -> Result<Option<ArmNames>, Error> {
        let options = self.request.options;
        let Some(column) = roles.column(Role::Arm) else { return Ok(None) };
        let has_single_values = roles.categorical.contains(&column)
            || [&options.offered, &options.propensity, &options.arm_features].iter().any(|option| option.is_some())
            || options.arm_table.is_some();
        let saved_ends = ranges::of_saved(self.saved_arms());
        let is_cut = match self.saved {
            Some(_) => saved_ends.is_some() && survey.columns[column].is_all_numbers(),
            None => ranges::holds_amounts(survey, column),
        };
        if has_single_values || !is_cut {
            return Ok(None);
        }
        let ranges = ranges::cut(survey, column, saved_ends)?;
        let names = ranges.iter().map(|range| range.name.clone()).collect();
        roles.notices.push(Notice::ArmRanges { column: self.table.name(column), ranges: names });
        Ok(Some(ArmNames::of_ranges(ranges, survey.decimal(column)?)))
    }

    fn logged_names(self, survey: &Survey<'_>, roles: &Roles) -> Result<ArmNames, Error> {
        let choice = roles.choice();
        if let Some(column) = choice {
            let cells = &survey.columns[column];
            let name = self.table.describe(column);
            let arms = cells.distinct().round();
            if cells.levels().all(String::is_empty) && !cells.has_too_many_levels() {
                return Err(self
                    .table
                    .error(format!("{name} is empty in every row, so there are no arms; name another column")));
            }
            if cells.has_too_many_levels()
                || (!roles.has(Role::Offered) && arms as usize > MANY_ARMS.max(survey.rows as usize / 2))
            {
                return Err(self.table.error(format!(
                    "{name} has {arms} different arms in {} rows, too many to learn anything about; if it is an id, name \
                     another column, and if few are on offer at a time, give --offered",
                    survey.rows
                )));
            }
        }
        let spelling = Spelling {
            is_text: choice.is_some_and(|column| roles.categorical.contains(&column)),
            has_types: self.table.has_types(),
            saved: self.saved_arms(),
            were_respelt: self.request.earlier.is_some_and(|earlier| earlier.learnt.is_none()),
        };
        Ok(ArmNames::new(choice.map(|column| &survey.columns[column]), spelling))
    }

    fn add_offered(self, column: usize, names: &mut ArmNames) -> Result<(), Error> {
        let mut last = String::new();
        self.table.scan(&mut |record| {
            let cell = record.get(column);
            if cell != last {
                listed_arms(&cell, self.table).iter().for_each(|name| names.add(name));
                last = cell.into_owned();
            }
            names.check_count()?;
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(())
    }
}
