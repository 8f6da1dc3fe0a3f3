//! Which columns are features, and what each becomes.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Field, names_cycle, text};
use bandit_core::limits::MAX_DIM;

use super::roles::{Role, Roles};
use crate::readers::table::{Column, Kind, Levels, Survey, Table, folded, number};
use crate::{Error, LogOptions, Missing, Notice};

/// By default a column keeps so many categories whole. Of more, and of words, it keeps the commonest `COMMON`.
const WHOLE: usize = 256;
const COMMON: usize = 128;
/// A column of so many whole numbers, from the first to the second, may hold codes.
const CODES: std::ops::RangeInclusive<usize> = 3..=8;
/// Codes are read as categories only with so many rows for each.
const ROWS_PER_CODE: f64 = 100.0;
/// Whole numbers that go round, as hours do, are categories too if they have so many values, with so many rows for each.
const PHASES: std::ops::RangeInclusive<usize> = 3..=31;
const ROWS_PER_PHASE: f64 = 20.0;
/// Columns that would pass the limit on features share so many, since no model near that limit is quick.
const SHARED_BUDGET: usize = 1024;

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
    pub notices: Vec<Notice>,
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
    let mut words = Levels::default();
    let mut of_row = BTreeSet::new();
    table.scan(&mut |record| {
        let cell = record.get(column);
        let keep = |word: &str| _ = of_row.insert(word.chars().take(100).collect::<String>());
        if is_listed {
            text::each_item(&cell, keep)
        } else {
            text::each_word(&cell, keep)
        }
        std::mem::take(&mut of_row).iter().for_each(|word| _ = words.add(word, (), 100_000));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(words.commonest(count, |_| true))
}

/// The categories of a column, and whether the rest are pooled.
fn categories(column: &Column, limit: Option<usize>) -> (Vec<String>, bool) {
    let all: BTreeSet<&str> = column.levels().map(String::as_str).collect();
    // `1.0` is a second spelling of `1`.
    let is_distinct = |cell: &str| {
        let short = number::without_zero_fraction(cell);
        column.has_declared_numbers() || short == cell || !all.contains(short)
    };
    let distinct: Vec<String> = all.iter().filter(|cell| is_distinct(cell)).map(|&cell| cell.into()).collect();
    if column.has_too_many_levels() || distinct.len() > limit.unwrap_or(WHOLE) {
        (column.commonest(limit.unwrap_or(COMMON), is_distinct), true)
    } else {
        (distinct, false)
    }
}

/// A field with no encoding yet. A column without a name of its own goes by its place.
fn bare_field(table: &Table, column: usize) -> Field {
    let name = table.header_name(column).filter(|name| !name.is_empty() && table.named(name) == Some(column));
    let mut field = Field::new(name.map_or_else(|| (column + 1).to_string(), String::from), None, None);
    field.named = name.is_some_and(|name| name.parse::<usize>().is_ok());
    field
}

/// Why a column that the user did not ask for is no feature, with a notice if it may have been meant as one.
fn reason_to_leave_out(survey: &Survey<'_>, column: usize) -> Option<(&'static str, Option<Notice>)> {
    let cells = &survey.columns[column];
    let name = survey.table.name(column);
    Some(match survey.kind(column) {
        _ if survey.table.repeats_partition(column) => ("the same as a column in the files", None),
        Kind::Empty => ("empty", None),
        Kind::Identifier if has_tags(cells) => return None,
        Kind::RowNumber => ("row number", None),
        Kind::Date | Kind::Timestamp => ("date or time", None),
        Kind::Identifier => {
            ("text that seldom repeats", cells.is_prose().then_some(Notice::ProseLeftOut { column: name }))
        }
        _ if survey.is_like_an_id(column) => ("an id", Some(Notice::IdLeftOut { column: name })),
        Kind::Number | Kind::Category | Kind::List(_) => return None,
    })
}

/// The role that a column's name suggests.
fn suggested_role(name: &str) -> Option<Role> {
    match folded(name).as_str() {
        name if name.starts_with("propensity") || name.starts_with("pscore") => Some(Role::Propensity),
        name if name.starts_with("offered") => Some(Role::Offered),
        "count" | "n" | "freq" | "frequency" => Some(Role::Weight),
        _ => None,
    }
}

/// The values of a column of whole numbers, if it has so many rows for each.
fn codes<'a>(survey: &'a Survey<'_>, roles: &Roles, column: usize, rows_each: f64) -> Option<Vec<&'a String>> {
    let cells = &survey.columns[column];
    let may_be_codes = cells.is_all_numbers()
        && !cells.has_fraction
        && !roles.numeric.contains(&column)
        && survey.rows as f64 > rows_each * cells.distinct();
    may_be_codes.then(|| cells.levels().filter(|cell| !number::is_missing(cell)).collect())
}

/// A column's field. Of its categories or words, it keeps at most `limit`.
fn field(
    survey: &Survey<'_>,
    roles: &Roles,
    column: usize,
    options: &LogOptions,
    limit: Option<usize>,
) -> Result<Field, Error> {
    let cells = &survey.columns[column];
    let kind = survey.kind(column);
    let is_forced = roles.categorical.contains(&column);
    let is_one_context = options.arm_features.is_none();
    let is_prose = !is_forced
        && cells.is_prose()
        && (kind == Kind::Identifier || cells.distinct() > (survey.rows as f64 / 2.0).max(WHOLE as f64));
    let has_codes = options.habits.reads_codes_as_categories
        && codes(survey, roles, column, ROWS_PER_CODE).is_some_and(|codes| CODES.contains(&codes.len()));
    let is_text = matches!(kind, Kind::Category | Kind::Identifier | Kind::Date) && !roles.numeric.contains(&column);
    let mut field = bare_field(survey.table, column);
    field.listed = !is_forced && !roles.text.contains(&column) && is_one_context && has_tags(cells);
    if roles.text.contains(&column) || field.listed || (is_prose && is_one_context) {
        field.categories = Some(common_words(survey.table, column, limit.unwrap_or(COMMON), field.listed)?);
        field.words = true;
    } else if is_one_context && (is_forced || is_text || has_codes) {
        let (kept, is_pooled) = categories(cells, limit);
        field.categories = Some(kept);
        field.pooled = is_pooled;
        field.exact = cells.has_declared_numbers();
    } else if let Kind::List(length) = kind {
        field.length = Some(length);
    }
    Ok(field)
}

/// The second field of a column of numbers, if it needs one: the hours of a day as categories, and a mark for the
/// numbers that are filled in.
fn auxiliary_field(survey: &Survey<'_>, roles: &Roles, column: usize) -> Option<Field> {
    let codes = codes(survey, roles, column, ROWS_PER_PHASE).unwrap_or_default();
    let phases: BTreeSet<i64> =
        codes.iter().filter_map(|code| text::number(code, '.')).map(|code| code as i64).collect();
    let is_cycle = names_cycle(&survey.table.name(column)) || phases.iter().copied().eq(0..24);
    let mut categories = Vec::new();
    if is_cycle && PHASES.contains(&phases.len()) {
        categories.extend(phases.iter().map(i64::to_string));
    }
    if survey.columns[column].missing > 0 && survey.table.dialect.missing == Missing::Auto {
        categories.push(text::MISSING.into());
    }
    let mut field = bare_field(survey.table, column);
    field.auxiliary = true;
    field.categories = Some(categories);
    (field.width() > 0).then_some(field)
}

/// Whether a column is a feature. If it is not, this notes why.
fn is_feature(
    roles: &mut Roles,
    survey: &Survey<'_>,
    column: usize,
    options: &LogOptions,
    remarks: &mut Remarks,
) -> Result<bool, Error> {
    let table = survey.table;
    let name = table.name(column);
    match roles.of[column] {
        None | Some(Role::Load | Role::Propensity | Role::Time | Role::User) => {}
        Some(Role::Ignored) => return Ok(false),
        Some(role) => {
            let role = role.name();
            return Err(table.error(format!("{} is the {role}, so it cannot be a feature too", table.describe(column))));
        }
    }
    let is_listed = roles.listed.is_some();
    let is_forced = roles.categorical.contains(&column) || roles.text.contains(&column);
    let notices = &mut remarks.notices;
    match survey.uneven_lists(column).filter(|_| !is_forced) {
        Some(error) if is_listed => return Err(error),
        Some(error) => notices.push(Notice::UnevenLists { column: name.clone(), cause: error.to_string() }),
        None => {}
    }
    let cells = &survey.columns[column];
    if cells.is_all_declared_numbers()
        && !is_forced
        && !survey.is_like_an_id(column)
        && cells.levels().any(|cell| cell.contains('.') || cells.distinct() > 20.0)
    {
        notices.push(Notice::NumbersAsText { column: name.clone() });
    }
    let stored = bare_field(table, column).column;
    let asked = options.habits.left_out.iter().find(|(field, _)| *field == stored);
    let found = || reason_to_leave_out(survey, column).filter(|_| !is_forced && !is_listed);
    if let Some((reason, notice)) = asked.map(|(_, reason)| (reason.as_str(), None)).or_else(found) {
        roles.readings[column] = Some(format!("{reason}, not used"));
        notices.extend(notice);
        remarks.left_out.push(LeftOut { column: name, reason: reason.into() });
        return Ok(false);
    }
    if !is_listed && let Some(role) = suggested_role(&name) {
        notices.push(Notice::MayHaveRole { column: name, role });
    } else if is_listed && !is_forced && options.arm_features.is_none() && survey.is_like_an_id(column) {
        notices.push(Notice::IdAsFeature { column: name });
    }
    Ok(true)
}

/// The most features that one column may have, if all together would pass the limit. Narrow columns stay whole.
fn share(fields: &[Field]) -> Option<usize> {
    let total = |share: usize| fields.iter().map(|field| field.width().min(share)).sum::<usize>();
    (total(usize::MAX) >= MAX_DIM)
        .then(|| (2..=SHARED_BUDGET).rfind(|&share| total(share) <= SHARED_BUDGET).unwrap_or(2))
}

/// The columns to use, each with its encoding.
pub(super) fn choose(
    roles: &mut Roles,
    survey: &Survey<'_>,
    options: &LogOptions,
    remarks: &mut Remarks,
) -> Result<Vec<Field>, Error> {
    let unclaimed = || (0..survey.table.width()).filter(|&column| roles.readings[column].is_none()).collect();
    let mut columns = Vec::new();
    let mut whole = Vec::new();
    for column in roles.listed.clone().unwrap_or_else(unclaimed) {
        if is_feature(roles, survey, column, options, remarks)? {
            columns.push(column);
            whole.push(field(survey, roles, column, options, options.max_categories)?);
        }
    }
    // Features that are split among the arms go by their places, so none can be added or merged.
    let is_one_context = options.arm_features.is_none();
    let share = share(&whole).filter(|_| is_one_context).unwrap_or(usize::MAX);
    let mut fields = Vec::new();
    for (column, mut chosen) in columns.into_iter().zip(whole) {
        let name = survey.table.name(column);
        match chosen.length {
            _ if chosen.width() <= share => {}
            Some(length) => {
                chosen.projected = Some(share);
                remarks.notices.push(Notice::Projected { column: name.clone(), length, width: share });
            }
            None => chosen = field(survey, roles, column, options, Some(share - 1))?,
        }
        if chosen.pooled {
            let values = survey.columns[column].distinct();
            let kept = chosen.width() - 1;
            remarks.notices.push(Notice::PooledCategories { column: name, values, kept });
        }
        let is_number = is_one_context && chosen.categories.is_none() && chosen.length.is_none();
        fields.push(chosen);
        fields.extend(is_number.then(|| auxiliary_field(survey, roles, column)).flatten());
    }
    if fields.iter().map(Field::width).sum::<usize>() >= MAX_DIM {
        fields.retain(|field| !field.auxiliary);
    }
    Ok(fields)
}
