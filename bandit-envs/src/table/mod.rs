//! Delimited text as people really save it. Logs and traces are both read through here.

mod columns;
pub(crate) mod date;
mod layout;
pub(crate) mod number;
mod row;
mod survey;

use std::ops::ControlFlow;

use bandit_core::limits::MAX_MAGNITUDE;
use serde::{Deserialize, Serialize};

pub(crate) use columns::folded;
use layout::Layout;
use row::Row;
pub(crate) use survey::{Kind, Survey};

use crate::error::quoted;
use crate::source::Source;
use crate::{Error, Skipped};

/// The decimal mark. The other of the two then groups thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// How to read a date such as 03/04/2015.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// The 3rd of April.
    DayFirst,
    /// March the 4th.
    MonthFirst,
}

/// What to do with a row in which a number is missing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Missing {
    /// Stop, and name the line and the column.
    #[default]
    Refuse,
    /// Leave the row out, and count it.
    Skip,
    /// Read it as 0, and count it.
    Zero,
}

/// How a table is written. Whatever is `None` is detected.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Dialect {
    /// A space stands for any run of spaces and tabs.
    pub delimiter: Option<char>,
    /// Whether there is a row of names.
    pub header: Option<bool>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// The order of day and month.
    pub date_order: Option<DateOrder>,
    /// What to do about missing numbers.
    pub missing: Missing,
}

#[derive(Debug, Clone)]
struct Part {
    source: Source,
    layout: Layout,
    /// Where the first file's columns are in this one, if elsewhere.
    order: Option<Vec<usize>>,
}

/// One or more files with the same columns.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    parts: Vec<Part>,
    pub dialect: Dialect,
}

/// A row, and where it stands.
pub(crate) struct Record<'a> {
    table: &'a Table,
    file: usize,
    row: &'a Row,
    pub skipped: &'a mut Skipped,
}

impl<'a> Record<'a> {
    #[inline]
    pub fn get(&self, column: usize) -> &'a str {
        self.row.get(column)
    }

    pub fn line(&self) -> u64 {
        self.row.line
    }

    pub fn error(&self, column: usize, problem: impl std::fmt::Display) -> Error {
        self.table.source(self.file).error(self.line(), format!("{}: {problem}", self.table.describe(column)))
    }

    pub fn count(&mut self, what: &'static str, column: usize) {
        let (table, file, line) = (self.table, self.file, self.line());
        self.skipped.add(what, || format!("{}, line {line}, {}", table.source(file).name, table.describe(column)));
    }

    /// Refuses a row for a missing value, or counts it as skipped.
    pub fn skip_as_missing(&mut self, column: usize) -> Result<(), Error> {
        if self.table.dialect.missing == Missing::Refuse {
            let cure = "fill it in, or give --missing skip or --missing zero";
            return Err(self.error(column, format!("the value is missing ({}); {cure}", quoted(self.get(column)))));
        }
        self.count("rows skipped for a missing value", column);
        Ok(())
    }

    /// A cell's number, or `None` if the row is to be skipped.
    #[inline]
    pub fn number(&mut self, column: usize, decimal: Decimal) -> Result<Option<f64>, Error> {
        let cell = self.get(column);
        match number::parse(cell, decimal) {
            Some(value) if value.abs() <= MAX_MAGNITUDE => Ok(Some(value)),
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

fn is_total(row: &Row) -> bool {
    let first = row.cells().find(|cell| !cell.is_empty()).unwrap_or_default().trim_end_matches(':');
    ["total", "totals", "grand total", "sum"].iter().any(|word| first.eq_ignore_ascii_case(word))
}

impl Table {
    /// `specs` are the columns that the user asked for, by name or number.
    pub fn open(sources: &[Source], dialect: Dialect, specs: &[&str]) -> Result<Self, Error> {
        let names: Vec<&str> = specs.iter().copied().filter(|spec| spec.contains(char::is_alphabetic)).collect();
        let mut table = Self { parts: Vec::new(), dialect };
        for source in sources {
            let layout = Layout::detect(source, &dialect, &names)?;
            let order = match table.parts.first() {
                Some(first) => column_order(&first.layout, &layout).ok_or_else(|| {
                    source.error(None, format!("its columns differ from those of {}", first.source.name))
                })?,
                None => None,
            };
            table.parts.push(Part { source: source.clone(), layout, order });
        }
        Ok(table)
    }

    fn layout(&self) -> &Layout {
        &self.parts[0].layout
    }

    fn source(&self, file: usize) -> &Source {
        &self.parts[file].source
    }

    pub fn width(&self) -> usize {
        self.layout().width
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        self.source(0).error(None, problem)
    }

    /// One line on how the table was read.
    pub fn summary(&self) -> String {
        let layout = self.layout();
        let header = if layout.header.is_some() { "with a header" } else { "no header" };
        let titles = match layout.title_lines {
            0 => String::new(),
            lines => format!(", below {lines} title line(s)"),
        };
        format!("{}, {header}{titles}", layout.delimiter.describe())
    }

    /// Visits every row of data.
    pub fn scan(
        &self,
        visit: &mut dyn FnMut(&mut Record<'_>) -> Result<ControlFlow<()>, Error>,
    ) -> Result<Skipped, Error> {
        let mut skipped = Skipped::default();
        for (file, Part { source, layout, order }) in self.parts.iter().enumerate() {
            let mut lines = source.lines()?;
            while lines.number + 1 < layout.first_data_line && lines.advance()? {}
            let (mut row, mut next, mut totals) = (Row::default(), Row::default(), 0);
            let mut more = next.read(&mut lines, layout.delimiter)?;
            while more {
                std::mem::swap(&mut row, &mut next);
                more = next.read(&mut lines, layout.delimiter)?;
                let place = || format!("{}, line {}", source.name, row.line);
                totals += u64::from(is_total(&row));
                if !more && totals == 1 && is_total(&row) {
                    skipped.add("rows of totals skipped", place);
                    continue;
                }
                if layout.header.as_ref().is_some_and(|header| row.cells().take(header.len()).eq(header)) {
                    skipped.add("repeated headers skipped", place);
                    continue;
                }
                if row.len() < layout.width || row.used_len() > layout.width {
                    if row.get(0).starts_with('#') {
                        skipped.add("comment lines skipped", place);
                        continue;
                    }
                    let (cells, width, summary) = (row.len(), layout.width, layout.delimiter.describe());
                    let problem =
                        format!("the row has {cells} cells, but the table has {width} ({summary}; see --delimiter)");
                    return Err(source.error(row.line, problem));
                }
                if let Some(order) = order {
                    row.reorder(order);
                }
                if visit(&mut Record { table: self, file, row: &row, skipped: &mut skipped })?.is_break() {
                    return Ok(skipped);
                }
            }
        }
        Ok(skipped)
    }
}

/// `None` if the columns differ; else where the first file's columns are, unless in the same places.
fn column_order(first: &Layout, other: &Layout) -> Option<Option<Vec<usize>>> {
    match (&first.header, &other.header) {
        _ if first.width != other.width => None,
        (Some(ours), Some(theirs)) if ours != theirs => {
            let mut theirs: Vec<Option<String>> = theirs.iter().map(|name| Some(folded(name))).collect();
            let mut claim = |name: &String| {
                let name = Some(folded(name));
                theirs.iter().position(|other| *other == name).inspect(|&at| theirs[at] = None)
            };
            ours.iter().map(&mut claim).collect::<Option<_>>().map(Some)
        }
        _ => Some(None),
    }
}
