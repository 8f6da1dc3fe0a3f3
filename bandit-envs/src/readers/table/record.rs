//! One row's cells as text, numbers and lists, with errors that say where they stand.

use std::borrow::Cow;

use bandit_core::encoder_parts::text;
use bandit_core::limits::MAX_MAGNITUDE;

use super::{Decimal, Missing, Row, Table, number};
use crate::readers::quoted;
use crate::{Error, Skipped};

pub(super) const LINE_BITS: u32 = 40;

/// A row, and where it stands.
pub(crate) struct Record<'a> {
    pub(super) table: &'a Table,
    pub(super) file: usize,
    pub(super) row: &'a Row,
    pub skipped: &'a mut Skipped,
}

impl<'a> Record<'a> {
    #[inline]
    pub fn get(&self, column: usize) -> Cow<'a, str> {
        self.row.text_of(column)
    }

    /// Whether the format gives this cell as a number, which has no spelling of its own.
    pub fn is_typed_number(&self, column: usize) -> bool {
        self.row.number(column).is_some()
    }

    pub fn line(&self) -> u64 {
        self.row.line
    }

    /// Its file and its line, in one number.
    #[inline]
    pub fn origin(&self) -> u64 {
        (self.file as u64) << LINE_BITS | self.line()
    }

    pub fn error(&self, column: usize, problem: impl std::fmt::Display) -> Error {
        self.table.parts[self.file].error(self.line(), format!("{}: {problem}", self.table.describe(column)))
    }

    pub fn count(&mut self, what: &'static str, column: usize) {
        let (table, file, line) = (self.table, self.file, self.line());
        self.skipped.add(what, || format!("{}, {}", table.parts[file].place(line), table.describe(column)));
    }

    fn missing(&self, column: usize, flags: &str) -> Error {
        self.error(column, format!("the value is missing ({}); fill it in{flags}", quoted(&self.get(column))))
    }

    /// Refuses a row for a missing value that nothing can stand in for, or counts it as skipped.
    pub fn skip_as_missing(&mut self, column: usize) -> Result<(), Error> {
        match (self.table.keeps_every_row, self.table.dialect.missing) {
            (true, _) => return Err(self.missing(column, "")),
            (_, Missing::Refuse) => return Err(self.missing(column, ", or give --missing skip to leave such rows out")),
            _ => self.count("rows skipped for a missing value", column),
        }
        Ok(())
    }

    /// Tells whether a feature's missing number is filled in. If not, the row is skipped or refused.
    pub fn fills_in(&mut self, column: usize, has_mean: bool) -> Result<bool, Error> {
        match (self.table.dialect.missing, self.table.keeps_every_row, has_mean) {
            (Missing::Mean, _, true) => self.count("missing values read as their column's mean", column),
            (Missing::Zero, ..) | (Missing::Mean, false, _) => self.count("missing values read as 0", column),
            (_, true, true) => return Err(self.missing(column, ", or give --missing mean or --missing zero")),
            (_, true, false) => return Err(self.missing(column, ", or give --missing zero")),
            (Missing::Refuse, ..) => {
                return Err(self.missing(column, ", or give --missing mean, --missing zero or --missing skip"));
            }
            (Missing::Skip, ..) => return self.skip_as_missing(column).map(|()| false),
        }
        Ok(true)
    }

    /// 1 for yes and 0 for no.
    #[inline]
    pub fn answer(&self, column: usize) -> Option<f64> {
        ["no", "yes"]
            .iter()
            .position(|word| self.row.get(column).eq_ignore_ascii_case(word))
            .map(|answer| answer as f64)
    }

    /// A cell's number, or NaN if it is missing.
    #[inline(always)]
    pub fn number_or_nan(&self, column: usize, decimal: Decimal) -> Result<f64, Error> {
        let value = match self.row.number(column) {
            None if decimal == Decimal::Point => self.row.plain_number(column),
            typed => typed,
        };
        match value {
            Some(value) if value.abs() <= MAX_MAGNITUDE => Ok(value),
            _ => self.other_number(column, decimal),
        }
    }

    /// The number in a cell that is no feature, or `None` if the row is to be skipped.
    #[inline]
    pub fn number(&mut self, column: usize, decimal: Decimal) -> Result<Option<f64>, Error> {
        match self.number_or_nan(column, decimal)? {
            value if !value.is_nan() => Ok(Some(value)),
            _ if self.table.dialect.missing == Missing::Zero => self.fills_in(column, false).map(|_| Some(0.0)),
            _ if self.table.dialect.missing == Missing::Refuse && !self.table.keeps_every_row => {
                Err(self.missing(column, ", or give --missing skip to leave such rows out"))
            }
            _ => self.skip_as_missing(column).map(|()| None),
        }
    }

    /// Fills `out` with a cell's `length` numbers, with NaN for those that are missing.
    pub fn numbers(&self, column: usize, length: usize, out: &mut Vec<f64>) -> Result<(), Error> {
        let cell = self.get(column);
        let is_list = text::numbers(&cell, out);
        if number::is_missing(&cell) || (is_list && out.is_empty()) {
            *out = vec![f64::NAN; length];
        } else if !is_list || out.len() != length || out.iter().any(|value| value.abs() > MAX_MAGNITUDE) {
            return Err(self.error(column, format!("{} is not a list of {length} numbers within ±1e30", quoted(&cell))));
        }
        Ok(())
    }

    #[inline(never)]
    fn other_number(&self, column: usize, decimal: Decimal) -> Result<f64, Error> {
        let cell = &self.get(column);
        let cure = if self.table.keeps_every_row { "" } else { " or, for a feature of categories, give --categorical" };
        match self.row.number(column).or_else(|| number::parse(cell, decimal)) {
            Some(value) if value.abs() <= MAX_MAGNITUDE => Ok(value),
            Some(_) => Err(self.error(column, format!("{} is not within ±1e30", quoted(cell)))),
            None if number::is_missing(cell) => Ok(f64::NAN),
            None => Err(self.error(column, format!("{} is not a number; correct it{cure}", quoted(cell)))),
        }
    }
}
