//! What one column holds, as far as a pass over its cells can tell.

mod ends;
mod kind;

use bandit_core::encoder_parts::text;
use bandit_core::limits::MAX_ARMS;
use ends::Ends;
pub(crate) use kind::Kind;
use rustc_hash::FxHashSet;

use super::distinct::Distinct;
use super::{Decimal, Levels, Record, date, number};

/// Numeric columns remember this many values, enough to tell a code from a measurement.
const NUMERIC_LEVELS: usize = 64;
/// Columns of text count this many values at a time.
const TEXT_LEVELS: usize = 16_384;
/// Which of a column's values to remember.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Keep {
    /// The column is not looked at.
    Nothing,
    /// The common ones of text, and a few of numbers.
    #[default]
    Usual,
    /// The same, and the common ones of dates.
    Dates,
    /// The common ones, even of numbers.
    Common,
    All,
}

/// A cell that is evidence for something.
#[derive(Debug, Clone)]
pub(super) struct Example {
    pub file: usize,
    pub line: u64,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Class {
    Number,
    List,
    Date,
    Missing,
    Text,
    Phrase,
    /// Text that spells a number, in a format that has types.
    DeclaredNumber,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Column {
    pub keep: Keep,
    /// Whether text that spells a number is one, although the format declares it to be text.
    pub is_forced_numeric: bool,
    /// The sum of its numbers with a decimal point and with a comma, and their count. They may start from an earlier log's.
    pub total: ([f64; 2], u64),
    /// The number of cells with no value.
    pub missing: u64,
    pub numbers: u64,
    dates: u64,
    pub(super) texts: u64,
    /// Those of the texts that spell numbers, and those that have several words.
    declared_numbers: u64,
    phrases: u64,
    /// Those that are lists of numbers, and the first one's length.
    pub(super) lists: u64,
    pub(super) list_length: Option<usize>,
    pub(super) uneven_list: Option<Example>,
    list: Vec<f64>,
    pub(super) not_day_first: bool,
    pub(super) not_month_first: bool,
    pub(super) ambiguous_date: Option<Example>,
    /// The least and the greatest offset from UTC that its times state.
    pub(super) offsets: Option<(f64, f64)>,
    /// Whether some number is no date such as 20240131, and whether some is not a whole second's share of a day.
    pub(super) not_date_digits: bool,
    pub(super) not_day_fraction: bool,
    levels: Levels<Class>,
    /// The levels that came as numbers with no text.
    typed_levels: FxHashSet<u64>,
    /// Whether it has more numbers than are worth remembering.
    has_many_numbers: bool,
    /// Counts its different numbers, if that was asked for.
    distinct_numbers: Option<Distinct>,
    pub(super) only_point: Option<Example>,
    pub(super) only_comma: Option<Example>,
    /// Such as 1,234, which has two readings.
    pub(super) ambiguous: Option<Example>,
    pub(super) ambiguous_with_trailing_zero: bool,
    pub(super) has_bare_integer: bool,
    pub(super) previous: Option<f64>,
    rises: u64,
    falls: u64,
    /// Whether some step is not one of 1 between whole numbers.
    has_other_steps: bool,
    steps: u64,
    pub has_fraction: bool,
    pub ends: Ends,
}

impl Column {
    /// One whose numbers count as such even if they are declared to be text.
    pub fn numeric() -> Self {
        Self { is_forced_numeric: true, ..Self::default() }
    }

    /// Makes it remember no fewer values than `keep` says.
    pub fn keep_at_least(&mut self, keep: Keep) {
        self.keep = self.keep.max(keep);
    }

    /// Returns the bytes that it newly keeps.
    #[inline(always)]
    pub(super) fn add(&mut self, row: &Record<'_>, index: usize, room_for_levels: bool) -> usize {
        // Most cells of most tables are measurements, in a column that has nothing more to learn of how they are written.
        let is_plain = || self.texts == 0 && self.only_point.is_some() && !row.row.is_declared_text(index);
        if self.has_many_numbers
            && let Some(value) = match row.row.number(index) {
                None if is_plain() => row.row.plain_number(index),
                typed => typed,
            }
        {
            self.add_number(value, value);
            return 0;
        }
        self.add_any(row, index, room_for_levels)
    }

    #[inline(never)]
    fn add_any(&mut self, row: &Record<'_>, index: usize, room_for_levels: bool) -> usize {
        if let Some(value) = row.row.number(index) {
            self.add_number(value, value);
            let is_known = self.keep != Keep::Common
                && row.row.get(index).is_empty()
                && !self.typed_levels.insert(value.to_bits());
            return if is_known { 0 } else { self.add_level(&row.get(index), Class::Number, room_for_levels) };
        }
        let cell = row.row.get(index);
        let is_text = row.row.is_declared_text(index) && !self.is_forced_numeric;
        // Once a cell has shown that the mark is a point, a plain number can tell nothing new.
        let is_settled = self.only_point.is_some() || (self.has_bare_integer && !cell.contains('.'));
        let class = match row.row.plain_number(index) {
            Some(value) if is_settled && !is_text => {
                self.add_number(value, value);
                Class::Number
            }
            _ => match self.levels.note(cell) {
                Some(class) if class != Class::Number => class,
                _ if is_text && number::is_number(cell) => Class::DeclaredNumber,
                _ => self.classify(cell, row.file, row.line()),
            },
        };
        if class != Class::Number {
            self.missing += u64::from(class == Class::Missing);
            self.dates += u64::from(class == Class::Date);
            self.texts += u64::from(matches!(class, Class::Text | Class::Phrase | Class::List | Class::DeclaredNumber));
            self.lists += u64::from(class == Class::List);
            self.phrases += u64::from(class == Class::Phrase);
            self.declared_numbers += u64::from(class == Class::DeclaredNumber);
        }
        self.add_level(cell, class, room_for_levels)
    }

    fn classify(&mut self, cell: &str, file: usize, line: u64) -> Class {
        let example = || Example { file, line, text: cell.into() };
        let (point, comma) = number::readings(cell);
        if let Some(value) = point.or(comma) {
            match (point, comma) {
                (_, None) => _ = self.only_point.get_or_insert_with(example),
                (None, _) => _ = self.only_comma.get_or_insert_with(example),
                _ if point == comma => self.has_bare_integer = true,
                _ => {
                    self.ambiguous.get_or_insert_with(example);
                    self.ambiguous_with_trailing_zero |= cell.ends_with('0');
                }
            }
            self.add_number(value, comma.unwrap_or(value));
            Class::Number
        } else if text::numbers(cell, &mut self.list) {
            if !self.list.is_empty() && *self.list_length.get_or_insert(self.list.len()) != self.list.len() {
                self.uneven_list.get_or_insert_with(example);
            }
            Class::List
        } else if let Some(moment) = date::parse(cell) {
            self.not_day_first |= moment.day_first.is_none();
            self.not_month_first |= moment.month_first.is_none();
            let widen = |offset: f64| {
                self.offsets.map_or((offset, offset), |(least, most)| (least.min(offset), most.max(offset)))
            };
            self.offsets = moment.offset.map(widen).or(self.offsets);
            if moment.day_first != moment.month_first {
                self.ambiguous_date.get_or_insert_with(example);
            }
            Class::Date
        } else if date::parse_time(cell).is_some() {
            Class::Date
        } else if number::is_missing(cell) {
            Class::Missing
        } else if cell.contains(' ') || cell.contains(|c| matches!(c, '\u{3040}'..='\u{9fff}')) {
            Class::Phrase
        } else {
            Class::Text
        }
    }

    #[inline]
    fn add_level(&mut self, cell: &str, class: Class, room_for_levels: bool) -> usize {
        let keeps_few = self.texts == 0 && (self.keep == Keep::Usual || (self.keep == Keep::Dates && self.dates == 0));
        if keeps_few && (self.has_many_numbers || self.levels.len() > NUMERIC_LEVELS) {
            self.has_many_numbers = true;
            return 0;
        }
        let capacity = match (self.keep, room_for_levels) {
            (_, false) => self.levels.len().max(1024),
            (Keep::All, _) => MAX_ARMS,
            _ => TEXT_LEVELS,
        };
        self.levels.add(cell, class, capacity)
    }

    /// Whether some of its values were not remembered.
    pub fn has_too_many_levels(&self) -> bool {
        self.has_many_numbers || !self.levels.is_whole()
    }

    /// The distinct cells, or the common ones if they are too many.
    pub fn levels(&self) -> impl Iterator<Item = &String> {
        self.levels.iter()
    }

    pub fn commonest(&self, count: usize, wanted: impl Fn(&str) -> bool) -> Vec<String> {
        self.levels.commonest(count, wanted)
    }

    /// About how many different values it has.
    pub fn distinct(&self) -> f64 {
        self.levels.distinct()
    }

    /// Makes [`distinct_values`](Self::distinct_values) right for a column of many numbers too, at some cost in time.
    pub fn count_distinct_numbers(&mut self) {
        self.distinct_numbers = Some(Distinct::default());
    }

    /// About how many different values it has, without the missing ones.
    pub fn distinct_values(&self) -> f64 {
        match &self.distinct_numbers {
            Some(numbers) if self.is_all_numbers() => numbers.estimate(),
            _ => self.distinct() - self.levels().filter(|cell| number::is_missing(cell)).count() as f64,
        }
    }

    /// Whether its format declares text, and some of that spells numbers.
    pub fn has_declared_numbers(&self) -> bool {
        self.declared_numbers > 0
    }

    /// Whether all of its text does.
    pub fn is_all_declared_numbers(&self) -> bool {
        self.declared_numbers > 0 && self.declared_numbers == self.texts
    }

    /// Whether its numbers came as fractions of a format with types, and so have no spelling of their own.
    pub fn has_typed_fractions(&self) -> bool {
        !self.typed_levels.is_empty()
    }

    /// Whether its numbers have at most two decimals, which fall on whole seconds of a day by themselves.
    pub(super) fn is_on_coarse_grid(&self) -> bool {
        self.levels().all(|cell| cell.split_once(['.', ',']).is_none_or(|(_, decimals)| decimals.len() <= 2))
    }

    /// Whether most of its values have several words. A few among numbers are faults, to be reported when read.
    pub fn is_prose(&self) -> bool {
        2 * self.phrases > self.numbers + self.dates + self.texts
    }

    /// The sum and the count behind the mean that stands in for a missing number.
    pub fn total(&self, decimal: Decimal) -> Option<(f64, u64)> {
        Some(self.ends.without_far((self.total.0[usize::from(decimal == Decimal::Comma)], self.total.1)))
            .filter(|(sum, count)| *count > 0 && sum.is_finite())
    }

    /// `with_comma` is its value if the mark is a comma.
    #[inline(always)]
    fn add_number(&mut self, value: f64, with_comma: f64) {
        self.total = ([self.total.0[0] + value, self.total.0[1] + with_comma], self.total.1 + 1);
        self.not_date_digits = self.not_date_digits || date::of_digits(value).is_none();
        self.not_day_fraction = self.not_day_fraction || (value * 86_400.0 + 0.1).fract().abs() > 0.2;
        self.ends.add(value);
        self.numbers += 1;
        if let Some(distinct) = &mut self.distinct_numbers {
            distinct.add(text::mixed(value.to_bits()));
        }
        let is_whole = || value as i64 as f64 == value;
        self.has_fraction = self.has_fraction || !is_whole();
        if let Some(previous) = self.previous.replace(value) {
            self.steps += 1;
            self.rises += u64::from(value > previous);
            self.falls += u64::from(value < previous);
            self.has_other_steps = self.has_other_steps || (value - previous).abs() != 1.0 || !is_whole();
        }
    }

    /// Whether every cell that has a value is a number.
    pub fn is_all_numbers(&self) -> bool {
        self.numbers > 0 && self.dates + self.texts == 0
    }
}
