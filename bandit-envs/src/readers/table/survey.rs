//! A first pass over a table, which learns what each column holds.

use std::ops::ControlFlow;

use bandit_core::limits::{MAX_ARMS, MAX_DIM};
use rustc_hash::{FxHashMap, FxHashSet};

use super::columns::folded;
use super::row::Delimiter;
use super::{Decimal, Record, Table, date, list, number};
use crate::Error;
use crate::readers::quoted;

/// Numeric columns remember this many values, enough to tell a code from a measurement.
const NUMERIC_LEVELS: usize = 64;
/// The distinct values of all columns together may take this much memory.
const LEVEL_BYTES: usize = 256 << 20;

/// A cell that is evidence for something.
#[derive(Debug, Clone)]
pub(super) struct Example {
    file: usize,
    line: u64,
    text: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Empty,
    Number,
    RowNumber,
    /// Dates or times in writing.
    Date,
    /// A point in time as a number.
    Timestamp,
    Category,
    /// Text that differs in nearly every row.
    Identifier,
    /// Lists of this many numbers.
    List(usize),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Class {
    Number,
    List,
    Date,
    Missing,
    Text,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Column {
    numbers: u64,
    dates: u64,
    texts: u64,
    /// Those of the texts that are lists of numbers, and the first one's length.
    lists: u64,
    list_length: Option<usize>,
    uneven_list: Option<Example>,
    list: Vec<f64>,
    pub(super) not_day_first: bool,
    pub(super) not_month_first: bool,
    pub(super) ambiguous_date: Option<Example>,
    levels: FxHashMap<String, Class>,
    /// The levels that came as numbers with no text.
    typed_levels: FxHashSet<u64>,
    pub too_many_levels: bool,
    /// Whether to keep all levels, even of numbers.
    keep_levels: bool,
    only_point: Option<Example>,
    only_comma: Option<Example>,
    /// Such as 1,234, which has two readings.
    ambiguous: Option<Example>,
    ambiguous_with_trailing_zero: bool,
    has_bare_integer: bool,
    previous: Option<f64>,
    rises: u64,
    falls: u64,
    unit_steps: u64,
    steps: u64,
    has_fraction: bool,
    pub(super) least: f64,
    pub(super) greatest: f64,
}

impl Column {
    /// Returns the bytes that it newly keeps.
    #[inline]
    fn add(&mut self, row: &Record<'_>, index: usize, room_for_levels: bool) -> usize {
        if let Some(value) = row.row.number(index) {
            self.add_number(value);
            let is_known =
                self.too_many_levels || (row.row.get(index).is_empty() && !self.typed_levels.insert(value.to_bits()));
            return if is_known { 0 } else { self.add_level(&row.get(index), Class::Number, room_for_levels) };
        }
        let cell = row.row.get(index);
        // Once a cell has shown that the mark is a point, a plain number can tell nothing new.
        let is_settled = self.only_point.is_some() || (self.has_bare_integer && !cell.contains('.'));
        let class = match fast_float2::parse::<f64, _>(cell) {
            Ok(value) if is_settled && !value.is_nan() => {
                self.add_number(value);
                Class::Number
            }
            _ => match self.levels.get(cell) {
                Some(&class) if class != Class::Number => class,
                _ => self.classify(cell, row.file, row.line()),
            },
        };
        self.dates += u64::from(class == Class::Date);
        self.texts += u64::from(matches!(class, Class::Text | Class::List));
        self.lists += u64::from(class == Class::List);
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
            self.add_number(value);
            Class::Number
        } else if list::numbers(cell, &mut self.list) {
            if *self.list_length.get_or_insert(self.list.len()) != self.list.len() {
                self.uneven_list.get_or_insert_with(example);
            }
            Class::List
        } else if let Some(moment) = date::parse(cell) {
            self.not_day_first |= moment.day_first.is_none();
            self.not_month_first |= moment.month_first.is_none();
            if moment.day_first != moment.month_first {
                self.ambiguous_date.get_or_insert_with(example);
            }
            Class::Date
        } else if date::parse_time(cell).is_some() {
            Class::Date
        } else if number::is_missing(cell) {
            Class::Missing
        } else {
            Class::Text
        }
    }

    #[inline]
    fn add_level(&mut self, cell: &str, class: Class, room_for_levels: bool) -> usize {
        if self.too_many_levels || self.levels.contains_key(cell) {
            return 0;
        }
        let limit = match (self.keep_levels, self.texts) {
            (true, _) => MAX_ARMS,
            (false, 0) => NUMERIC_LEVELS,
            (false, _) => MAX_DIM,
        };
        self.too_many_levels = self.levels.len() >= limit || !room_for_levels;
        self.levels.insert(cell.into(), class);
        cell.len() + 48
    }

    /// The distinct cells, while there are few enough.
    pub fn levels(&self) -> impl Iterator<Item = &String> {
        self.levels.keys()
    }

    /// Whether its numbers are whole, seldom repeat, and either count the rows or are named like an id.
    fn is_like_an_id(&self, name: Option<&str>) -> bool {
        let is_named = name.is_some_and(|name| {
            let last = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or_default().to_lowercase();
            ["id", "uid", "userid", "key", "index", "idx"].contains(&last.as_str())
                || name.ends_with("Id")
                || name.ends_with("ID")
                || ["", "unnamed0"].contains(&folded(name).as_str())
        });
        let counts_rows = self.greatest - self.least + 1.0 == self.numbers as f64;
        self.is_all_numbers() && self.too_many_levels && !self.has_fraction && (is_named || counts_rows)
    }

    #[inline]
    fn add_number(&mut self, value: f64) {
        (self.least, self.greatest) =
            if self.numbers == 0 { (value, value) } else { (self.least.min(value), self.greatest.max(value)) };
        self.numbers += 1;
        let is_whole = value as i64 as f64 == value;
        self.has_fraction |= !is_whole;
        if let Some(previous) = self.previous.replace(value) {
            self.steps += 1;
            self.rises += u64::from(value > previous);
            self.falls += u64::from(value < previous);
            self.unit_steps += u64::from((value - previous).abs() == 1.0 && is_whole);
        }
    }

    /// Whether every cell that has a value is a number.
    pub fn is_all_numbers(&self) -> bool {
        self.numbers > 0 && self.dates + self.texts == 0
    }

    fn number_kind(&self, name: Option<&str>) -> Kind {
        let name = name.map(folded);
        let is_one_of = |names: &[&str]| name.as_deref().is_some_and(|name| names.contains(&name));
        let mentions =
            |words: &[&str]| name.as_deref().is_some_and(|name| words.iter().any(|word| name.contains(word)));
        let strictly_monotone = self.steps > 0 && self.rises.max(self.falls) == self.steps;
        let is_epoch =
            [1.0, 1e3, 1e6, 1e9].iter().any(|unit| self.least >= 9e8 * unit && self.greatest <= 2.2e9 * unit);
        let counts = self.unit_steps == self.steps && self.steps >= 7;
        let is_named_index = is_one_of(&["", "id", "index", "row", "rowid", "rownumber", "unnamed0", "no", "eventid"]);
        if is_one_of(&["date", "datetime", "timestamp"])
            || (self.least >= 1e7 && (is_one_of(&["ts", "day"]) || mentions(&["time", "date", "epoch", "created"])))
            || (is_epoch && self.rises.min(self.falls) * 10 < self.steps)
            || (strictly_monotone && self.least >= 2e4 && mentions(&["date", "day"]))
        {
            Kind::Timestamp
        } else if strictly_monotone && (counts || is_named_index) {
            Kind::RowNumber
        } else {
            Kind::Number
        }
    }

    fn kind(&self, name: Option<&str>) -> Kind {
        let count = |wanted: &dyn Fn(&str) -> bool| self.levels().filter(|level| wanted(level)).count();
        let numeric_levels = count(&number::is_number);
        // A few words among many numbers are faults in a numeric column, to be reported when read.
        let mostly_numbers = self.numbers > self.texts + self.dates
            && (self.too_many_levels
                || numeric_levels > self.levels.len() - numeric_levels - count(&number::is_missing));
        if self.numbers + self.dates + self.texts == 0 {
            Kind::Empty
        } else if let (Some(length @ 1..), None) = (self.list_length, &self.uneven_list)
            && 2 * self.lists > self.numbers + self.dates + self.texts
        {
            Kind::List(length)
        } else if self.is_all_numbers() || mostly_numbers {
            self.number_kind(name)
        } else if self.dates > self.numbers + self.texts {
            Kind::Date
        } else if self.too_many_levels || (self.texts >= 20 && 10 * self.levels.len() as u64 > 9 * self.texts) {
            Kind::Identifier
        } else {
            Kind::Category
        }
    }
}

#[derive(Debug)]
pub(crate) struct Survey<'a> {
    pub table: &'a Table,
    pub columns: Vec<Column>,
    pub rows: u64,
    /// Whether some column of numbers surely has a decimal point, and some a comma.
    marks: (bool, bool),
}

impl<'a> Survey<'a> {
    /// Reads the whole table. All distinct cells of the columns in `keep_levels` are kept.
    pub fn new(table: &'a Table, keep_levels: &[usize]) -> Result<Self, Error> {
        Self::leaving(table, keep_levels, None, |_| {})
    }

    /// Like `new`, but the cells of one column go to `visit` instead.
    pub fn leaving(
        table: &'a Table,
        keep_levels: &[usize],
        left: Option<usize>,
        mut visit: impl FnMut(&str),
    ) -> Result<Self, Error> {
        let mut columns = vec![Column::default(); table.width()];
        keep_levels.iter().for_each(|&column| columns[column].keep_levels = true);
        let (mut rows, mut kept_bytes, mut last_file) = (0u64, 0, 0);
        table.scan(&mut |row| {
            if std::mem::replace(&mut last_file, row.file) != row.file {
                columns.iter_mut().for_each(|column| column.previous = None);
            }
            for (index, column) in columns.iter_mut().enumerate() {
                if Some(index) == left {
                    visit(&row.get(index));
                } else {
                    kept_bytes += column.add(row, index, kept_bytes < LEVEL_BYTES);
                }
            }
            rows += 1;
            Ok(ControlFlow::Continue(()))
        })?;
        if rows == 0 {
            return Err(table.error("the table has no rows of data"));
        }
        let numeric = || columns.iter().filter(|column| column.is_all_numbers());
        let marks = (numeric().any(|c| c.only_point.is_some()), numeric().any(|c| c.only_comma.is_some()));
        Ok(Self { table, columns, rows, marks })
    }

    pub(super) fn error(&self, column: usize, example: &Example, problem: &str) -> Error {
        let problem = format!("{}: {} {problem}", self.table.describe(column), quoted(&example.text));
        self.table.parts[example.file].error(example.line, problem)
    }

    pub fn is_like_an_id(&self, column: usize) -> bool {
        self.columns[column].is_like_an_id(self.table.header_name(column))
    }

    /// What is wrong with a column whose lists of numbers differ in length.
    pub fn uneven_lists(&self, index: usize) -> Option<Error> {
        let column = &self.columns[index];
        let problem = format!("differs in length from the first list, which has {} numbers", column.list_length?);
        column
            .uneven_list
            .as_ref()
            .filter(|_| column.lists == column.texts)
            .map(|example| self.error(index, example, &problem))
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.columns[column].kind(self.table.header_name(column))
    }

    /// The decimal mark of a column: from the flag, the column itself, the other columns, or custom.
    pub fn decimal(&self, index: usize) -> Result<Decimal, Error> {
        if let Some(decimal) = self.table.dialect.decimal {
            return Ok(decimal);
        }
        let refuse = |example: &Example, problem: String| Err(self.error(index, example, &problem));
        let column = &self.columns[index];
        let example = match (&column.only_point, &column.only_comma, &column.ambiguous) {
            (Some(point), Some(comma), _) => {
                let (other, line) = (quoted(&point.text), point.line);
                return refuse(
                    comma,
                    format!("has a decimal comma, but {other} on line {line} has a point; make them agree"),
                );
            }
            (None, Some(_), _) => return Ok(Decimal::Comma),
            (Some(_), ..) | (.., None) => return Ok(Decimal::Point),
            (None, None, Some(example)) => example,
        };
        // A program that prints 5.020 as a decimal would print 7 as 7.000.
        let groups_thousands = column.has_bare_integer && column.ambiguous_with_trailing_zero;
        let has_comma = example.text.contains(',');
        match (self.marks, self.table.layout().delimiter) {
            ((true, false), _) => Ok(Decimal::Point),
            ((false, true), _) => Ok(Decimal::Comma),
            (_, Delimiter::Char(',')) => Ok(Decimal::Point),
            _ if groups_thousands && has_comma => Ok(Decimal::Point),
            (_, Delimiter::Char(';')) if groups_thousands => Ok(Decimal::Comma),
            (_, delimiter) if !has_comma && !groups_thousands && delimiter != Delimiter::Char(';') => {
                Ok(Decimal::Point)
            }
            _ => {
                let cure = "give --decimal point or --decimal comma";
                refuse(example, format!("is ambiguous: its mark may stand for decimals or for thousands; {cure}"))
            }
        }
    }
}
