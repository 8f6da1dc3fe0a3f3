use std::fmt;
use std::path::Path;

use super::{printable, write_with};
use crate::error::Result;

/// Rows of text, shown in aligned columns, as CSV or in a page.
#[derive(Debug, Clone)]
pub struct Table {
    pub title: String,
    /// The header, then the data.
    pub rows: Vec<Vec<String>>,
}

/// A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text.
pub(crate) fn inert(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    format!("{}{}", if is_formula { "'" } else { "" }, printable(cell))
}

impl Table {
    pub fn new<S: Into<String>>(title: &str, header: impl IntoIterator<Item = S>) -> Self {
        let mut table = Self { title: title.into(), rows: Vec::new() };
        table.push(header);
        table
    }

    pub fn push<S: Into<String>>(&mut self, row: impl IntoIterator<Item = S>) {
        self.rows.push(row.into_iter().map(Into::into).collect());
    }

    pub fn write_csv(&self, path: &Path) -> Result<()> {
        write_with(path, |out| {
            let mut writer = csv::Writer::from_writer(out);
            for row in &self.rows {
                writer.write_record(row.iter().map(|cell| inert(cell)))?;
            }
            writer.flush()
        })
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200);
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        writeln!(f, "{}", printable(&self.title))?;
        self.rows.iter().try_for_each(|row| {
            let cells = row.iter().zip(&widths).map(|(cell, width)| format!("  {:width$}", printable(cell)));
            writeln!(f, "{}", cells.collect::<String>().trim_end())
        })
    }
}
