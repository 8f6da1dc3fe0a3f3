//! Which columns are features, and what each becomes.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Field, text};
use bandit_core::limits::MAX_DIM;

use super::roles::Roles;
use crate::readers::table::{Column, Kind, Levels, Survey, Table, folded, number};
use crate::{Error, LogOptions};

/// By default a column keeps so many categories whole. Of more, and of words, it keeps the commonest `COMMON`.
const WHOLE: usize = 256;
const COMMON: usize = 128;
/// A column of so many whole numbers, from the first to the second, may hold codes.
const CODES: std::ops::RangeInclusive<usize> = 3..=8;

/// A column that was not used as a feature.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// Its name.
    pub column: String,
    /// Why.
    pub reason: String,
}

/// What the choice of features has to tell.
#[derive(Default)]
pub(super) struct Remarks {
    pub warnings: Vec<String>,
    pub left_out: Vec<LeftOut>,
}

/// Whether its cells are lists of text, such as tags.
fn has_tags(column: &Column) -> bool {
    let is_list = |cell: &str| cell.starts_with('[') && cell.ends_with(']');
    let has_text = |cell: &String| cell.starts_with("[\"") || cell.starts_with("['");
    column.levels().any(has_text) && column.levels().all(|cell| is_list(cell) || number::is_missing(cell))
}

/// The words that most rows of a column have, or the items if it `is_listed`.
fn common_words(table: &Table, column: usize, count: usize, is_listed: bool) -> Result<Vec<String>, Error> {
    let (mut words, mut own) = (Levels::default(), BTreeSet::new());
    table.scan(&mut |record| {
        let (cell, keep) =
            (record.get(column), |word: &str| _ = own.insert(word.chars().take(100).collect::<String>()));
        if is_listed {
            text::each_item(&cell, keep)
        } else {
            text::each_word(&cell, keep)
        }
        std::mem::take(&mut own).iter().for_each(|word| _ = words.add(word, (), 100_000));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(words.commonest(count, |_| true))
}

/// The categories of a column, and whether the rest are pooled.
fn categories(column: &Column, limit: Option<usize>) -> (Vec<String>, bool) {
    let all: BTreeSet<&str> = column.levels().map(String::as_str).collect();
    let is_own = |cell: &str| {
        let short = number::without_zero_fraction(cell);
        column.has_declared_numbers() || short == cell || !all.contains(short)
    };
    let own: Vec<String> = all.iter().filter(|cell| is_own(cell)).map(|&cell| cell.into()).collect();
    if column.has_too_many_levels() || own.len() > limit.unwrap_or(WHOLE) {
        (column.commonest(limit.unwrap_or(COMMON), is_own), true)
    } else {
        (own, false)
    }
}

/// A field with no encoding yet. A column without a name of its own goes by its place.
fn bare_field(table: &Table, column: usize) -> Field {
    let name = table.header_name(column).filter(|name| !name.is_empty() && table.named(name) == Some(column));
    let mut field = Field::new(name.map_or_else(|| (column + 1).to_string(), String::from), None, None);
    field.named = name.is_some_and(|name| name.parse::<usize>().is_ok());
    field
}

/// Why a column that the user did not ask for is no feature, and any advice.
fn reason_to_leave_out(survey: &Survey<'_>, column: usize) -> Option<(&'static str, Option<&'static str>)> {
    let own = &survey.columns[column];
    Some(match survey.kind(column) {
        _ if survey.table.repeats_partition(column) => ("the same as a column in the files", None),
        Kind::Empty => ("empty", None),
        Kind::Identifier if has_tags(own) => return None,
        Kind::RowNumber => ("row number", None),
        Kind::Date | Kind::Timestamp => ("date or time", None),
        Kind::Identifier if own.is_prose() => {
            ("text that seldom repeats", Some("give --text to make features of its words"))
        }
        Kind::Identifier => ("text that seldom repeats", None),
        _ if survey.is_like_an_id(column) => {
            ("an id", Some("if it is a feature, give --categorical, or list it in --features"))
        }
        Kind::Number | Kind::Category | Kind::List(_) => return None,
    })
}

fn field(
    survey: &Survey<'_>,
    roles: &Roles,
    column: usize,
    options: &LogOptions,
    warnings: &mut Vec<String>,
) -> Result<Field, Error> {
    let (table, own, kind) = (survey.table, &survey.columns[column], survey.kind(column));
    let (name, limit, is_forced) =
        (table.describe(column), options.max_categories, roles.categorical.contains(&column));
    let is_prose = !is_forced
        && own.is_prose()
        && (kind == Kind::Identifier || own.distinct() > (survey.rows as f64 / 2.0).max(WHOLE as f64));
    let has_codes = options.habits.reads_codes_as_categories
        && own.is_all_numbers()
        && !own.has_fraction
        && !roles.numeric.contains(&column)
        && CODES.contains(&own.levels().filter(|cell| !number::is_missing(cell)).count())
        && survey.rows as f64 > 100.0 * own.distinct();
    let is_text = matches!(kind, Kind::Category | Kind::Identifier | Kind::Date) && !roles.numeric.contains(&column);
    let mut field = bare_field(table, column);
    field.listed = !is_forced && !roles.text.contains(&column) && options.arm_features.is_none() && has_tags(own);
    if roles.text.contains(&column) || field.listed || (is_prose && options.arm_features.is_none()) {
        (field.categories, field.words) =
            (Some(common_words(table, column, limit.unwrap_or(COMMON), field.listed)?), true);
    } else if options.arm_features.is_none() && (is_forced || is_text || has_codes) {
        let (kept, is_pooled) = categories(own, limit);
        warnings.extend(is_pooled.then(|| {
            format!("{name} has about {:.0} values, so the {} commonest are kept and the rest share one feature; --max-categories sets how many", own.distinct(), kept.len())
        }));
        (field.categories, field.pooled, field.exact) = (Some(kept), is_pooled, own.has_declared_numbers());
    } else if let Kind::List(length) = kind {
        field.length = Some(length);
    }
    Ok(field)
}

/// The columns to use, each with its encoding.
pub(super) fn choose(
    roles: &mut Roles,
    survey: &Survey<'_>,
    options: &LogOptions,
    remarks: &mut Remarks,
) -> Result<Vec<Field>, Error> {
    let (table, is_listed, warnings) = (survey.table, roles.listed.is_some(), &mut remarks.warnings);
    let unclaimed = || (0..table.width()).filter(|&column| roles.readings[column].is_none()).collect();
    let (mut fields, mut dim) = (Vec::new(), 0);
    for column in roles.listed.clone().unwrap_or_else(unclaimed) {
        let name = table.describe(column);
        match roles.readings[column].as_deref() {
            None | Some("load" | "propensity" | "time" | "user") => {}
            Some("ignored") => continue,
            Some(role) => return Err(table.error(format!("{name} is the {role}, so it cannot be a feature too"))),
        }
        let is_forced = roles.categorical.contains(&column) || roles.text.contains(&column);
        match survey.uneven_lists(column).filter(|_| !is_forced) {
            Some(error) if is_listed => return Err(error),
            Some(error) => {
                warnings.push(format!("{error}, so the column is not read as numbers; give the lists one length"))
            }
            None => {}
        }
        let own = &survey.columns[column];
        if own.is_all_declared_numbers()
            && !is_forced
            && !survey.is_like_an_id(column)
            && own.levels().any(|cell| cell.contains('.') || own.distinct() > 20.0)
        {
            warnings.push(format!("{name} holds numbers that its file declares to be text, so they count as text; to read them as numbers, give --numeric"));
        }
        let stored = bare_field(table, column).column;
        let asked = options
            .habits
            .left_out
            .iter()
            .find(|(column, _)| *column == stored)
            .map(|(_, reason)| (reason.as_str(), None));
        if let Some((reason, advice)) =
            asked.or_else(|| reason_to_leave_out(survey, column).filter(|_| !is_forced && !is_listed))
        {
            roles.readings[column] = Some(format!("{reason}, not used"));
            warnings.extend(advice.map(|advice| format!("{name} looks like {reason}, so it is left out; {advice}")));
            remarks.left_out.push(LeftOut { column: table.name(column), reason: reason.into() });
            continue;
        }
        let plain_name = folded(&table.name(column));
        let hints = [("propensity", "propensity"), ("pscore", "propensity"), ("offered", "offered")];
        let hint = hints.iter().find(|(word, _)| plain_name.starts_with(word)).map(|(_, flag)| *flag);
        if let Some(flag) = hint
            .or(["count", "n", "freq", "frequency"].contains(&plain_name.as_str()).then_some("weight"))
            .filter(|_| !is_listed)
        {
            warnings.push(format!("{name} is used as a feature; give --{flag} if that is what it holds"));
        }
        if is_listed && !is_forced && options.arm_features.is_none() && survey.is_like_an_id(column) {
            warnings.push(format!("{name} looks like an id or an index, but is used as a feature, which can drown the others; list the true ones with --features"));
        }
        let field = field(survey, roles, column, options, warnings)?;
        dim += field.categories.as_ref().map_or(0, Vec::len);
        if dim > MAX_DIM {
            let cure = "give a lower --max-categories, or leave columns out with --ignore";
            return Err(
                table.error(format!("the categories up to {name} would pass the limit of {MAX_DIM} features; {cure}"))
            );
        }
        fields.push(field);
    }
    Ok(fields)
}
