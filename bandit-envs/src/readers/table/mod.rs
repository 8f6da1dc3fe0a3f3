//! Tables as people really save them: delimited text, JSON Lines and Parquet. Each format gives rows of
//! cells, so all that follows is shared. Logs and traces are both read through here.

#[cfg(feature = "parquet")]
mod arrow_zones;
mod clock;
mod column;
mod columns;
pub(crate) mod date;
#[cfg(feature = "json")]
mod json;
mod layout;
mod levels;
pub(crate) mod number;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "parquet")]
mod parquet_cells;
mod part;
mod record;
mod row;
mod survey;

use std::ops::ControlFlow;
use std::sync::mpsc;

use serde::{Deserialize, Serialize};

pub(crate) use bandit_core::encoder_parts::text::folded;
pub(crate) use clock::Clock;
pub(crate) use column::{Column, Keep, Kind};
use columns::NameIndex;
use layout::Layout;
pub(crate) use levels::Levels;
use part::Part;
pub(crate) use record::Record;
use row::Row;
pub(crate) use survey::Survey;

use super::source::Source;
use crate::{Error, Skipped};

const BATCH_BYTES: usize = 96 << 10;
const ROWS_PARSED_AT_ONCE: usize = 32;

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
    /// Read a feature as its mean in training, and count it. A row that lacks any other number is left out.
    Mean,
}

/// What the numbers in a column of times count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum TimeUnit {
    /// Seconds.
    Seconds,
    /// Milliseconds.
    Milliseconds,
    /// Microseconds.
    Microseconds,
    /// Nanoseconds.
    Nanoseconds,
    /// Days since 1900, as spreadsheets count them.
    Excel,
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
    /// What times count, if they are numbers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<TimeUnit>,
}

/// One or more files with the same columns.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    parts: Vec<Part>,
    /// Empty for a column that has none. Partitions' columns come last.
    names: Vec<String>,
    index: NameIndex,
    pub dialect: Dialect,
    /// Whether each row awaits an answer, so that none may be passed over.
    pub keeps_every_row: bool,
}

/// Rows of one file, on their way from the thread that reads them.
#[derive(Default)]
struct Batch {
    file: usize,
    rows: Vec<Row>,
    len: usize,
    bytes: usize,
    skipped: Skipped,
}

/// Takes the rows of a file, and passes them on in batches.
struct Sink<'a> {
    part: &'a Part,
    batch: Batch,
    full: &'a mpsc::SyncSender<Batch>,
    spare: &'a mut mpsc::Receiver<Batch>,
}

impl Sink<'_> {
    /// Swaps `row` for a used one. Tells whether more are wanted.
    #[inline]
    fn take(&mut self, row: &mut Row) -> bool {
        if let Some(order) = &self.part.order {
            row.reorder(order);
        }
        for (at, (_, value)) in self.part.source.partition.iter().enumerate() {
            row.put_text(self.part.layout.width + at, value);
        }
        let batch = &mut self.batch;
        batch.rows.resize_with(batch.rows.len().max(batch.len + 1), Row::default);
        batch.bytes += row.bytes();
        std::mem::swap(&mut batch.rows[batch.len], row);
        batch.len += 1;
        batch.bytes < BATCH_BYTES || self.flush()
    }

    fn flush(&mut self) -> bool {
        let rows = self.spare.try_recv().map(|used| used.rows).unwrap_or_default();
        let next = Batch { file: self.batch.file, rows, ..Batch::default() };
        let mut batch = std::mem::replace(&mut self.batch, next);
        // While the visitor is behind, this thread takes the parsing of numbers off it.
        for start in (0..batch.len).step_by(ROWS_PARSED_AT_ONCE) {
            batch = match self.full.try_send(batch) {
                Err(mpsc::TrySendError::Full(batch)) => batch,
                outcome => return outcome.is_ok(),
            };
            batch.rows[start..batch.len].iter_mut().take(ROWS_PARSED_AT_ONCE).for_each(Row::parse_ahead);
        }
        self.full.send(batch).is_ok()
    }
}

impl Table {
    /// `specs` are the columns that the user asked for, by name or number.
    pub fn open(sources: &[Source], dialect: Dialect, specs: &[&str]) -> Result<Self, Error> {
        let wanted: Vec<&str> = specs.iter().copied().filter(|spec| spec.contains(char::is_alphabetic)).collect();
        let parts = Part::open_all(sources, &dialect, &wanted)?;
        let Part { layout, source, .. } = &parts[0];
        let mut names = layout.header.clone().unwrap_or_else(|| vec![String::new(); layout.width]);
        // Some writers keep a partition's column in the files too.
        for (key, _) in &source.partition {
            names.push(if names.contains(key) { format!("{key} (folder)") } else { key.clone() });
        }
        Ok(Self { parts, index: NameIndex::of(&names), names, dialect, keeps_every_row: false })
    }

    fn layout(&self) -> &Layout {
        &self.parts[0].layout
    }

    pub fn width(&self) -> usize {
        self.names.len()
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        self.parts[0].source.error(None, problem)
    }

    /// The file and the line of a [`Record::origin`].
    pub fn place(&self, origin: u64) -> Option<String> {
        Some(self.parts.get((origin >> record::LINE_BITS) as usize)?.place(origin & ((1 << record::LINE_BITS) - 1)))
    }

    /// One line on how the table was read.
    pub fn summary(&self) -> String {
        let files = if self.parts.len() > 1 { format!(", {} files", self.parts.len()) } else { String::new() };
        self.parts[0].summary() + &files
    }

    /// Visits every row of data. Another thread unpacks and splits the next rows meanwhile.
    pub fn scan(
        &self,
        visit: &mut dyn FnMut(&mut Record<'_>) -> Result<ControlFlow<()>, Error>,
    ) -> Result<Skipped, Error> {
        let ((full, batches), (used, mut spare)) = (mpsc::sync_channel(4), mpsc::channel());
        let read = move || {
            for (file, part) in self.parts.iter().enumerate() {
                let mut sink = Sink { part, batch: Batch { file, ..Batch::default() }, full: &full, spare: &mut spare };
                let outcome = part.read(&mut sink, self.keeps_every_row);
                if !sink.flush() || outcome.is_err() {
                    return outcome;
                }
            }
            Ok(())
        };
        let mut skipped = Skipped::default();
        let visit_all = || {
            for mut batch in batches {
                skipped.absorb(std::mem::take(&mut batch.skipped));
                for row in &batch.rows[..batch.len] {
                    if visit(&mut Record { table: self, file: batch.file, row, skipped: &mut skipped })?.is_break() {
                        return Ok(false);
                    }
                }
                _ = used.send(batch);
            }
            Ok::<_, Error>(true)
        };
        std::thread::scope(|scope| {
            let reader = std::thread::Builder::new().spawn_scoped(scope, read);
            let reader = reader.map_err(|cause| Error::Io { file: self.parts[0].source.name.clone(), cause })?;
            // An error beyond the last row that was wanted does not count.
            if visit_all()? { reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) } else { Ok(()) }
        })?;
        Ok(skipped)
    }
}
