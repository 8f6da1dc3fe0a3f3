//! Working out a table's delimiter, title lines and header from its first lines.

use std::collections::{BTreeMap, BTreeSet};

use bandit_core::encoder_parts::text;

use super::Dialect;
use super::columns::same_name;
use super::date::is_date_or_time;
use super::number::{is_missing, is_number};
use super::row::{Delimiter, Row};
use crate::Error;
use crate::readers::source::Source;

const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 1 << 20;
pub(super) const MAX_COLUMNS: u64 = 100_000;

#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub delimiter: Delimiter,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// Lines before this one are titles or the header.
    pub first_data_line: u64,
    /// The same, if empty rows count as data.
    pub first_record_line: u64,
    pub title_lines: usize,
}

fn split(sample: &[(u64, String)], delimiter: Delimiter) -> Vec<Row> {
    let mut rows = Vec::new();
    let mut row = Row::default();
    let mut complete = true;
    for (number, line) in sample {
        if complete {
            row.start(*number);
        }
        complete = row.push_line(line, delimiter);
        if complete && row.used_len() > 0 {
            rows.push(row.clone());
        }
    }
    rows
}

/// The commonest row length; of two equally common, the greater.
fn usual_width(rows: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    rows.iter().for_each(|row| *counts.entry(row.len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || is_date_or_time(cell)
}

/// Higher if rows have one length and cells do not look as if they still held a delimiter.
fn fit(rows: &[Row]) -> f64 {
    // Titles stand at the top, so judge by the later rows.
    let body = &rows[rows.len() / 2..];
    let width = usual_width(body);
    if width < 2 {
        return f64::MIN;
    }
    let regular = rows.iter().filter(|row| row.len() == width).count() as f64 / rows.len() as f64;
    let cells = || body.iter().flat_map(|row| row.cells().take(1000));
    let is_uncut = |cell: &&str| {
        !is_value(cell)
            && text::items(cell).is_none()
            && (cell.contains([',', ';', '\t']) || (cell.contains(' ') && cell.split(' ').all(is_value)))
    };
    regular - cells().filter(is_uncut).count() as f64 / cells().count() as f64
}

/// Whether the sample is a name above one column of numbers, whose commas are then decimal ones.
fn is_column_of_numbers(sample: &[(u64, String)]) -> bool {
    let rows = split(sample, Delimiter::None);
    let name = rows.iter().rfind(|row| !is_value(row.get(0)));
    let Some(name) = name.filter(|name| name.line < 10) else { return false };
    let mut below = sample.iter().filter(|(line, _)| *line > name.line).map(|(_, text)| text.trim());
    // Spaces in both the name and the numbers part columns.
    let has_spaces = name.get(0).contains(' ') && below.clone().next_back().is_some_and(|last| last.contains(' '));
    !name.get(0).contains([',', ';', '\t']) && !has_spaces && below.clone().next().is_some() && below.all(is_number)
}

fn guess_delimiter(sample: &[(u64, String)]) -> Delimiter {
    if is_column_of_numbers(sample) {
        return Delimiter::None;
    }
    let mut best = (Delimiter::None, f64::MIN);
    for delimiter in ['\t', ';', ',', '|'].map(Delimiter::Char).into_iter().chain([Delimiter::Spaces]) {
        let fit = fit(&split(sample, delimiter));
        // The order is a preference, since text often holds commas and spaces.
        if fit > best.1 + 0.05 {
            best = (delimiter, fit);
        }
    }
    best.0
}

/// The index of the header, if any, and of the first row of data.
fn find_header(rows: &[Row], width: usize, names: &[&str], forced: Option<bool>) -> (Option<usize>, usize) {
    // R writes no name above its row names, so a header may be one cell short.
    let spans_table = |row: &Row| row.len() + usize::from(width > 2) >= width && row.used_len() <= width;
    let named = |row: &Row| names.iter().filter(|name| row.cells().any(|cell| same_name(cell, name))).count();
    let by_name = (0..rows.len()).rev().filter(|&i| spans_table(&rows[i])).max_by_key(|&i| named(&rows[i]));
    if let Some(header) = by_name.filter(|&i| named(&rows[i]) > 0 && forced != Some(false)) {
        return (Some(header), header + 1);
    }

    let body = &rows[rows.len() / 2..];
    let holds_values = |column: &usize| 2 * body.iter().filter(|row| is_value(row.get(*column))).count() > body.len();
    let value_columns: Vec<usize> = (0..width).filter(holds_values).collect();
    let is_data = |row: &Row| {
        if row.len() != width {
            // A damaged row must be reported, not passed over as a title.
            return 2 * row.cells().filter(|cell| is_number(cell)).count() > row.len();
        }
        if value_columns.is_empty() {
            return 2 * row.filled() > width;
        }
        let cells = || value_columns.iter().map(|&column| row.get(column));
        let texts = cells().filter(|cell| !is_value(cell) && !is_missing(cell)).count();
        let is_padded_title = 2 * row.used_len() <= width && !is_value(row.get(0)) && !is_missing(row.get(0));
        !is_padded_title && (texts == 0 || cells().filter(|cell| is_value(cell)).count() > texts)
    };
    let first = rows.iter().position(is_data).unwrap_or(rows.len());
    let fills_table = |row: &Row| spans_table(row) && 2 * row.filled() >= width && !row.get(0).starts_with("# ");
    let above = (0..first).filter(|&i| fills_table(&rows[i])).max_by_key(|&i| rows[i].filled());
    let looks_like_names = |row: &Row| {
        // Data frames without names are saved under 0, 1, 2, …
        let counts_up =
            width > 3 && row.cells().skip_while(|c| c.is_empty()).zip(0u32..).all(|(c, n)| c.parse() == Ok(n));
        let recurs = |column| rows[first + 1..].iter().any(|other| other.get(column) == row.get(column));
        let distinct = row.cells().collect::<BTreeSet<_>>().len() == width;
        counts_up || (value_columns.is_empty() && distinct && !(0..width).any(recurs))
    };
    match (forced, above, rows.get(first)) {
        (Some(false), Some(above), _) => (None, above),
        (Some(false), None, _) => (None, first),
        (_, Some(header), _) => (Some(header), header + 1),
        (_, None, Some(row)) if forced.is_some() || looks_like_names(row) => (Some(first), first + 1),
        _ => (None, first),
    }
}

impl Layout {
    /// For a format that names its own columns.
    #[cfg(any(feature = "json", feature = "parquet"))]
    pub fn of_names(source: &Source, names: Vec<String>) -> Result<Self, Error> {
        bandit_core::Error::check_size("the number of columns", names.len() as u64, MAX_COLUMNS)
            .map_err(|error| source.error(None, error))?;
        Ok(Self {
            delimiter: Delimiter::Char(','),
            width: names.len(),
            header: Some(names),
            first_data_line: 1,
            first_record_line: 1,
            title_lines: 0,
        })
    }

    /// `names` are the column names that the user asked for, which mark the header if it is there.
    pub fn detect(source: &Source, dialect: &Dialect, names: &[&str]) -> Result<Self, Error> {
        let mut lines = source.lines()?;
        let mut sample = Vec::new();
        let mut bytes = 0;
        let mut declared = None;
        while sample.len() < SAMPLE_LINES && (bytes < SAMPLE_BYTES || sample.len() < 4) && lines.advance()? {
            // Spreadsheets announce the delimiter in a first line such as `sep=;`.
            match lines.text().trim_matches('"').strip_prefix("sep=") {
                Some(rest) if sample.is_empty() && rest.chars().count() == 1 => declared = rest.chars().next(),
                _ if lines.text().trim().is_empty() => {}
                _ => sample.push((lines.number, lines.text().to_owned())),
            }
            bytes += lines.text().len();
        }
        let delimiter = match dialect.delimiter.or(declared) {
            Some(' ') => Delimiter::Spaces,
            Some(other) => Delimiter::Char(other),
            None => match guess_delimiter(&sample) {
                // One column of text under a name that is asked for: its spaces part words.
                Delimiter::Spaces if matches!(names, [name] if sample.first().is_some_and(|(_, line)| same_name(line.trim().trim_matches('"'), name))) => {
                    Delimiter::None
                }
                guess => guess,
            },
        };
        let rows = split(&sample, delimiter);
        let width = usual_width(&rows[rows.len() / 2..]).max(usual_width(&rows));
        bandit_core::Error::check_size("the number of columns", width as u64, MAX_COLUMNS)
            .map_err(|error| source.error(None, error))?;
        let (header, first) = find_header(&rows, width, names, dialect.header);
        // With no row here, a quote may be open; reading on reports that.
        let first_data_line = match (rows.get(first), header, sample.first()) {
            (Some(row), ..) => row.line,
            (None, Some(header), _) => rows[header].line + 1,
            (None, None, Some((line, _))) => *line,
            (None, None, None) => return Err(source.error(None, "the file is empty")),
        };
        let data_width = rows[first..].iter().filter(|row| row.len() == width).map(Row::used_len).max().unwrap_or(0);
        let names = header.map(|header| {
            let row = &rows[header];
            let unnamed_first = (row.len() < width && data_width == width).then(String::new);
            unnamed_first.into_iter().chain(row.cells().take(row.used_len()).map(String::from)).collect::<Vec<_>>()
        });
        let width = data_width.max(names.as_ref().map_or(0, Vec::len));
        let names = names.map(|names| names.into_iter().chain(std::iter::repeat(String::new())).take(width).collect());
        let after = |row: &Row| row.line + 1 + row.cells().map(|cell| cell.matches('\n').count() as u64).sum::<u64>();
        let first_record_line = header.map_or(first_data_line, |header| after(&rows[header]));
        Ok(Self {
            delimiter,
            header: names,
            width,
            first_data_line,
            first_record_line,
            title_lines: header.unwrap_or(first),
        })
    }
}
