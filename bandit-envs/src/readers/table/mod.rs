//! Tables as people really save them: delimited text, JSON Lines and Parquet. Each format gives rows of
//! cells, so all that follows is shared. Logs and traces are both read through here.

#[cfg(feature = "parquet")]
mod arrow_zones;
mod clock;
mod column;
mod columns;
pub(crate) mod date;
mod delimited;
mod distinct;
#[cfg(feature = "json")]
mod json;
mod layout;
mod levels;
mod matching;
pub(crate) mod number;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "parquet")]
mod parquet_cells;
mod part;
mod record;
mod row;
mod rows;
mod survey;

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;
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
use rows::Rows;
pub(crate) use survey::Survey;

use super::source::{Charset, Source};
use crate::{Error, Skipped};

/// A table whose parsed rows take more than this is parsed again at each pass.
const MOST_KEPT_BYTES: usize = 512 << 20;
/// Rows that take more than this give their memory to the events that are made of them.
const MOST_BYTES_BESIDE_EVENTS: usize = 64 << 20;
/// So many pieces of work make a wave, which all cores share.
const WAVE: usize = 32;

/// Receives a wave of rows that have been parsed, and may stop the pass.
type RowsVisitor<'a> = dyn FnMut(&[Rows]) -> Result<ControlFlow<()>, Error> + 'a;
/// Receives a wave of one file's rows, and may stop the pass.
type WaveVisitor<'a, Wave> = &'a mut dyn FnMut(Wave) -> Result<ControlFlow<()>, Error>;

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
    /// Fill a feature in with its mean and mark it as missing, leave out a row with no arm, and read a blank reward as
    /// the column suggests. All are counted. Any other missing number is refused.
    #[default]
    Auto,
    /// Stop, and name the line and the column.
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
    /// The encoding of text that has no byte order mark. It is never detected: by default it is UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<Charset>,
}

/// One or more files, read as one table. Its copies share its parsed rows.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    parts: Vec<Part>,
    /// Empty for a column that has none. Partitions' columns come last.
    names: Vec<String>,
    index: NameIndex,
    /// The number of columns that are in the files, and not in the names of their folders.
    pub stored_width: usize,
    pub dialect: Dialect,
    /// Whether each row awaits an answer, so that none may be passed over. It is set before the first pass.
    pub keeps_every_row: bool,
    kept: Arc<Mutex<Option<Kept>>>,
}

/// All parsed rows of a table.
#[derive(Debug, Clone, Default)]
struct Kept {
    waves: Vec<Arc<Vec<Rows>>>,
    bytes: usize,
}

impl Table {
    /// `specs` are the columns that the user asked for, by name or number.
    pub fn open(sources: &[Source], dialect: Dialect, specs: &[&str]) -> Result<Self, Error> {
        let wanted: Vec<&str> = specs.iter().copied().filter(|spec| spec.contains(char::is_alphabetic)).collect();
        let open = |(file, source)| Part::open(file, source, &dialect, &wanted);
        let mut parts = sources.iter().enumerate().map(open).collect::<Result<Vec<_>, _>>()?;
        let mut names = matching::match_columns(&mut parts)?;
        let stored_width = names.len();
        // Some writers keep a partition's column in the files too.
        for (key, _) in &sources[0].partition {
            names.push(if names.contains(key) { format!("{key} (folder)") } else { key.clone() });
        }
        let index = NameIndex::of(&names);
        Ok(Self { parts, names, index, stored_width, dialect, keeps_every_row: false, kept: Arc::default() })
    }

    fn layout(&self) -> &Layout {
        &self.parts[0].layout
    }

    pub fn width(&self) -> usize {
        self.names.len()
    }

    /// Whether its format tells text from a missing value, as JSON and Parquet do.
    pub fn has_types(&self) -> bool {
        self.parts[0].has_types()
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

    #[inline]
    fn record<'a>(&'a self, rows: &'a Rows, row: usize, skipped: &'a mut Skipped) -> Record<'a> {
        Record { table: self, file: rows.file, row: rows.get(row), skipped }
    }

    fn kept(&self) -> MutexGuard<'_, Option<Kept>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Visits the rows in waves. A whole pass that parses the files keeps the rows for the next.
    fn each_wave(&self, visit: &mut RowsVisitor<'_>) -> Result<(), Error> {
        self.each_wave_keeping(MOST_KEPT_BYTES, visit)
    }

    /// The same, but rows that take over `most_bytes` are let go one wave after another.
    fn each_wave_keeping(&self, most_bytes: usize, visit: &mut RowsVisitor<'_>) -> Result<(), Error> {
        let earlier = self.kept().clone();
        if let Some(earlier) = earlier {
            self.kept().take_if(|kept| kept.bytes > most_bytes);
            for wave in earlier.waves {
                if visit(&wave)?.is_break() {
                    break;
                }
            }
            return Ok(());
        }
        let mut kept = Kept::default();
        for part in &self.parts {
            let flow = part.read(self.keeps_every_row, &mut |wave| {
                let flow = visit(&wave);
                kept.bytes += wave.iter().map(Rows::bytes).sum::<usize>();
                kept.waves.push(wave.into());
                if kept.bytes > most_bytes {
                    kept.waves.clear();
                }
                flow
            })?;
            if flow.is_break() {
                return Ok(());
            }
        }
        *self.kept() = Some(kept).filter(|kept| kept.bytes <= most_bytes);
        Ok(())
    }

    /// Visits every row of data, in order.
    pub fn scan(
        &self,
        visit: &mut dyn FnMut(&mut Record<'_>) -> Result<ControlFlow<()>, Error>,
    ) -> Result<Skipped, Error> {
        let mut skipped = Skipped::default();
        self.each_wave(&mut |wave| {
            for rows in wave {
                skipped.absorb(rows.skipped.kinds());
                for row in 0..rows.len() {
                    if visit(&mut self.record(rows, row, &mut skipped))?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(skipped)
    }

    /// Folds runs of at most `run_length` rows on all cores, and visits the results in order. `start` is told how many
    /// rows its run has.
    pub fn fold_runs<T: Send>(
        &self,
        run_length: usize,
        start: impl Fn(usize) -> T + Sync,
        add: impl Fn(&mut T, &mut Record<'_>) + Sync,
        mut visit: impl FnMut(T) -> ControlFlow<()>,
    ) -> Result<Skipped, Error> {
        let fold = |&(rows, first): &(&Rows, usize)| {
            let run = first..rows.len().min(first + run_length);
            let mut result = start(run.len());
            let mut skipped = if first == 0 { rows.skipped.clone() } else { Skipped::default() };
            run.for_each(|row| add(&mut result, &mut self.record(rows, row, &mut skipped)));
            (result, skipped)
        };
        let mut all_skipped = Skipped::default();
        self.each_wave_keeping(MOST_BYTES_BESIDE_EVENTS, &mut |wave| {
            // A block with no row may still have passed over some.
            let starts = |rows: &Rows| (0..rows.len().max(1)).step_by(run_length);
            let runs: Vec<_> = wave.iter().flat_map(|rows| starts(rows).map(move |first| (rows, first))).collect();
            for runs in runs.chunks(WAVE) {
                for (result, skipped) in runs.par_iter().map(fold).collect::<Vec<_>>() {
                    all_skipped.absorb(skipped.kinds());
                    if visit(result).is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(all_skipped)
    }
}
