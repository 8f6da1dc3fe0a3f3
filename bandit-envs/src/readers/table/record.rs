//! One row's cells as text, numbers and lists, with errors that say where they stand.

use std::borrow::Cow;

use bandit_core::limits::MAX_MAGNITUDE;

use super::{Decimal, Missing, Row, Table, list, number};
use crate::readers::quoted;
use crate::{Error, Skipped};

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

    pub fn line(&self) -> u64 {
        self.row.line
    }

    pub fn error(&self, column: usize, problem: impl std::fmt::Display) -> Error {
        self.table.parts[self.file].error(self.line(), format!("{}: {problem}", self.table.describe(column)))
    }

    pub fn count(&mut self, what: &'static str, column: usize) {
        let (table, file, line) = (self.table, self.file, self.line());
        self.skipped.add(what, || format!("{}, {}", table.parts[file].place(line), table.describe(column)));
    }

    /// Refuses a row for a missing value, or counts it as skipped.
    pub fn skip_as_missing(&mut self, column: usize) -> Result<(), Error> {
        if self.table.dialect.missing == Missing::Refuse {
            let cure = "fill it in, or give --missing skip or --missing zero";
            return Err(self.error(column, format!("the value is missing ({}); {cure}", quoted(&self.get(column)))));
        }
        self.count("rows skipped for a missing value", column);
        Ok(())
    }

    /// 1 for yes and 0 for no.
    #[inline]
    pub fn answer(&self, column: usize) -> Option<f64> {
        ["no", "yes"]
            .iter()
            .position(|word| self.row.get(column).eq_ignore_ascii_case(word))
            .map(|answer| answer as f64)
    }

    /// A cell's number, or `None` if the row is to be skipped.
    #[inline]
    pub fn number(&mut self, column: usize, decimal: Decimal) -> Result<Option<f64>, Error> {
        match self.row.number(column).or_else(|| number::parse(self.row.get(column), decimal)) {
            Some(value) if value.abs() <= MAX_MAGNITUDE => Ok(Some(value)),
            other => self.unusual_number(column, other),
        }
    }

    /// Fills `out` with a cell's `length` numbers, or tells that the row is to be skipped.
    pub fn numbers(&mut self, column: usize, length: usize, out: &mut Vec<f64>) -> Result<bool, Error> {
        let cell = self.get(column);
        if number::is_missing(&cell) {
            return Ok(self.unusual_number(column, None)?.map(|zero| *out = vec![zero; length]).is_some());
        }
        if list::numbers(&cell, out) && out.len() == length && out.iter().all(|value| value.abs() <= MAX_MAGNITUDE) {
            return Ok(true);
        }
        Err(self.error(column, format!("{} is not a list of {length} numbers within ±1e30", quoted(&cell))))
    }

    #[cold]
    fn unusual_number(&mut self, column: usize, value: Option<f64>) -> Result<Option<f64>, Error> {
        let cell = &self.get(column);
        match value {
            Some(_) => Err(self.error(column, format!("{} is not within ±1e30", quoted(cell)))),
            None if !number::is_missing(cell) => {
                let cure = "correct it or, for a feature of categories, give --categorical";
                Err(self.error(column, format!("{} is not a number; {cure}", quoted(cell))))
            }
            None if self.table.dialect.missing == Missing::Zero => {
                self.count("missing values read as 0", column);
                Ok(Some(0.0))
            }
            None => self.skip_as_missing(column).map(|()| None),
        }
    }
}
