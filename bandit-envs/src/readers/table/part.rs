//! One file of a table, and which format it has.

use std::ops::ControlFlow;

use super::{Dialect, Layout, Rows, WaveVisitor, delimited};
use crate::Error;
use crate::readers::source::Source;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Storage {
    Text,
    #[cfg(feature = "json")]
    Json,
    #[cfg(feature = "parquet")]
    Parquet,
}

#[derive(Debug, Clone)]
pub(super) struct Part {
    /// Its index among the table's files.
    pub file: usize,
    pub source: Source,
    storage: Storage,
    pub layout: Layout,
    /// Where each of the table's columns is in this file, if it is there.
    pub order: Vec<Option<usize>>,
}

fn detect(source: &Source, dialect: &Dialect, wanted: &[&str]) -> Result<(Storage, Layout), Error> {
    if source.as_parquet()?.is_some() {
        #[cfg(feature = "parquet")]
        return Ok((Storage::Parquet, Layout::of_names(source, super::parquet::names(source)?)?));
        #[cfg(not(feature = "parquet"))]
        return Err(source.lacks_feature("parquet"));
    }
    if source.is_json()? {
        #[cfg(feature = "json")]
        return Ok((Storage::Json, Layout::of_names(source, super::json::names(source)?)?));
        #[cfg(not(feature = "json"))]
        return Err(source.lacks_feature("json"));
    }
    Ok((Storage::Text, Layout::detect(source, dialect, wanted)?))
}

impl Part {
    /// `wanted` are the names of columns that the user asked for.
    pub fn open(file: usize, source: &Source, dialect: &Dialect, wanted: &[&str]) -> Result<Self, Error> {
        let (storage, layout) = detect(source, dialect, wanted)?;
        Ok(Self { file, source: source.clone(), storage, order: (0..layout.width).map(Some).collect(), layout })
    }

    pub fn summary(&self) -> String {
        let header = if self.layout.header.is_some() { "with a header" } else { "no header" };
        match (self.storage, self.layout.delimiter.describe(), self.layout.title_lines) {
            (Storage::Text, delimiter, 0) => format!("{delimiter}, {header}"),
            (Storage::Text, delimiter, lines) => format!("{delimiter}, {header}, below {lines} title line(s)"),
            #[cfg(feature = "json")]
            (Storage::Json, ..) => "JSON Lines".into(),
            #[cfg(feature = "parquet")]
            (Storage::Parquet, ..) => "Parquet".into(),
        }
    }

    /// Whether its reader starts rows with `start_typed`, and says which cells are numbers. If not, all are read from their text.
    pub fn has_types(&self) -> bool {
        match self.storage {
            Storage::Text => false,
            #[cfg(feature = "json")]
            Storage::Json => true,
            #[cfg(feature = "parquet")]
            Storage::Parquet => true,
        }
    }

    /// Whether messages should point to a line, and not to a row.
    pub fn has_lines(&self) -> bool {
        match self.storage {
            Storage::Text => true,
            #[cfg(feature = "json")]
            Storage::Json => true,
            #[cfg(feature = "parquet")]
            Storage::Parquet => false,
        }
    }

    pub fn place(&self, line: u64) -> String {
        format!("{}, {} {line}", self.source.name, if self.has_lines() { "line" } else { "row" })
    }

    pub fn error(&self, line: u64, problem: String) -> Error {
        if self.has_lines() {
            self.source.error(line, problem)
        } else {
            self.source.error(None, format!("row {line}: {problem}"))
        }
    }

    /// Parses the file, and tells whether `visit` stopped that.
    pub fn read(&self, keeps_every_row: bool, visit: WaveVisitor<'_, Vec<Rows>>) -> Result<ControlFlow<()>, Error> {
        match self.storage {
            Storage::Text => delimited::read(self, keeps_every_row, visit),
            #[cfg(feature = "json")]
            Storage::Json => super::json::read(self, visit),
            #[cfg(feature = "parquet")]
            Storage::Parquet => super::parquet::read(self, visit),
        }
    }
}
