//! Every column of a table as one number for each event, from which the design of an experiment can be worked out.

use bandit_core::encoder_parts::text;
use rustc_hash::FxHashMap;

use super::roles::{Role, Roles};
use crate::readers::table::{Clock, Column, Keep, Kind, Record, Survey, date, number};
use crate::{Decimal, Event};

/// Whole numbers beyond this lose digits as `f64`.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

/// What the values of a column stand for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnKind {
    /// The number itself.
    Number,
    /// Seconds since 1970.
    Time,
    /// A code that is equal for equal text.
    Category,
}

/// One of a table's columns.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ColumnInfo {
    /// Its name, or its number from 1 if it has none.
    pub name: String,
    /// Its name as an encoder's field. That is its number if the name is not unique.
    pub field: String,
    /// What its values stand for.
    pub kind: ColumnKind,
    /// What it is used for.
    pub role: Role,
    /// About how many different values it has. For many numbers this is known only with `LogOptions::keep_columns`.
    pub distinct: f64,
    /// Whether all of its numbers are whole.
    pub is_whole: bool,
    /// Whether its name is usual for the id of a user, or of something else that has several events.
    pub names_a_user: bool,
    labels: FxHashMap<u64, String>,
    place: Place,
}

/// Where an event has a column's value.
#[derive(Debug, Clone, Copy)]
enum Place {
    /// Most columns of a long log are features as they stand, and are not kept twice.
    InContext(usize),
    Apart(usize),
}

impl ColumnInfo {
    /// Its value at an event of the log that it describes, with NaN for a blank.
    #[inline]
    pub fn value_at(&self, event: &Event<'_>) -> f64 {
        let value = match self.place {
            Place::InContext(index) => event.round.values()[index],
            Place::Apart(index) => event.columns[index],
        };
        // Adding 0 turns −0 into 0, so that equal values have equal bits.
        value + 0.0
    }

    /// The text that a category's code stands for, unless it is a rare one among many thousands.
    pub fn label(&self, value: f64) -> Option<&str> {
        self.labels.get(&value.to_bits()).map(String::as_str)
    }
}

/// A hash that an `f64` holds exactly.
fn code(cell: &str) -> f64 {
    (text::mixed(text::hash(number::without_zero_fraction(cell))) >> 12) as f64
}

/// How one column's cells become values.
#[derive(Debug, Clone, Copy)]
pub(super) enum ValueReader {
    Number(usize, Decimal),
    Time(Clock),
    Category(usize),
}

impl ValueReader {
    fn of(survey: &Survey<'_>, roles: &Roles, column: usize) -> Self {
        let cells = &survey.columns[column];
        let kind = survey.kind(column);
        let is_time = matches!(kind, Kind::Date | Kind::Timestamp) || roles.of[column] == Some(Role::Time);
        let is_time_of_day = || cells.levels().any(|cell| date::parse_time(cell).is_some());
        let is_long_id = cells.ends.greatest() > EXACT_INTEGERS;
        match kind {
            _ if is_time && !is_time_of_day() => Clock::new(survey, column).map_or(Self::Category(column), Self::Time),
            Kind::Number | Kind::RowNumber if !is_long_id && !roles.categorical.contains(&column) => {
                Self::Number(column, survey.decimal(column).unwrap_or(Decimal::Point))
            }
            _ => Self::Category(column),
        }
    }

    /// A row's value. A cell that cannot be read counts as missing, since the column may be of no use at all.
    #[inline]
    pub fn read(&self, record: &Record<'_>) -> f64 {
        match *self {
            Self::Number(column, decimal) => record.number_or_nan(column, decimal).unwrap_or(f64::NAN),
            Self::Time(clock) => clock.parse(&record.get(clock.column)).map_or(f64::NAN, |(time, _)| time),
            Self::Category(column) => match record.get(column) {
                cell if number::is_missing(&cell) && !cell.eq_ignore_ascii_case("none") => f64::NAN,
                cell => code(&cell),
            },
        }
    }
}

/// Describes each column that the survey looked at, and says how to read those that are kept apart. `features` are the
/// columns in the context, and `unchanged` tells where that holds a column's numbers as they are.
pub(super) fn describe(
    survey: &Survey<'_>,
    roles: &Roles,
    features: &[usize],
    unchanged: &FxHashMap<usize, usize>,
) -> (Vec<ColumnInfo>, Vec<ValueReader>) {
    let mut readers = Vec::new();
    let table = survey.table;
    let mut is_feature = vec![false; table.width()];
    features.iter().for_each(|&column| is_feature[column] = true);
    let describe_one = |column: usize| {
        let cells = &survey.columns[column];
        let reader = ValueReader::of(survey, roles, column);
        let kind = match reader {
            ValueReader::Number(..) => ColumnKind::Number,
            ValueReader::Time(_) => ColumnKind::Time,
            ValueReader::Category(_) => ColumnKind::Category,
        };
        let place = match unchanged.get(&column) {
            Some(&index) if kind == ColumnKind::Number && cells.numbers == survey.rows => Place::InContext(index),
            _ => {
                readers.push(reader);
                Place::Apart(readers.len() - 1)
            }
        };
        let name = table.name(column);
        let labels = cells.levels().filter(|_| kind == ColumnKind::Category);
        ColumnInfo {
            field: if table.named(&name) == Some(column) { name.clone() } else { (column + 1).to_string() },
            kind,
            role: roles.of[column].unwrap_or(if is_feature[column] { Role::Feature } else { Role::Unused }),
            distinct: cells.distinct_values(),
            is_whole: cells.numbers > 0 && !cells.has_fraction,
            names_a_user: Column::names_owner(&name),
            labels: labels.map(|cell| (code(cell).to_bits(), number::without_zero_fraction(cell).into())).collect(),
            name,
            place,
        }
    };
    let surveyed = (0..table.width()).filter(|&column| survey.columns[column].keep != Keep::Nothing);
    (surveyed.map(describe_one).collect(), readers)
}
