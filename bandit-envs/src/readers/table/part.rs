//! One file of a table: which format it has, and how its columns match the first file's.

use rustc_hash::FxHashMap;

use super::{Dialect, Layout, Row, Sink, folded};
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
    pub source: Source,
    storage: Storage,
    pub layout: Layout,
    /// Where the first file's columns are in this one, if elsewhere.
    pub order: Option<Vec<usize>>,
}

fn describe(source: &Source, dialect: &Dialect, wanted: &[&str]) -> Result<(Storage, Layout), Error> {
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

/// `None` if the columns differ; else where the first file's columns are, unless in the same places.
fn column_order(first: &Layout, other: &Layout) -> Option<Option<Vec<usize>>> {
    match (&first.header, &other.header) {
        _ if first.width != other.width => None,
        (Some(ours), Some(theirs)) if ours != theirs => {
            let mut places: FxHashMap<String, Vec<usize>> = FxHashMap::default();
            theirs.iter().enumerate().rev().for_each(|(at, name)| places.entry(folded(name)).or_default().push(at));
            ours.iter().map(|name| places.get_mut(&folded(name))?.pop()).collect::<Option<_>>().map(Some)
        }
        _ => Some(None),
    }
}

fn is_total(row: &Row) -> bool {
    let first = row.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
    first.as_bytes().first().is_some_and(u8::is_ascii_alphabetic)
        && ["total", "totals", "grand total", "sum"]
            .iter()
            .any(|word| first.trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// A key of JSON or of a Parquet map may be absent from a whole file, as from a row.
#[cfg(any(feature = "json", feature = "parquet"))]
fn may_lack_keys(parts: &[Part]) -> bool {
    let outer = |part: &Part| {
        part.layout.header.iter().flatten().filter(|name| !name.contains('.')).cloned().collect::<Vec<_>>()
    };
    let differs = parts.iter().any(|part| part.layout.header != parts[0].layout.header);
    differs
        && parts
            .iter()
            .all(|part| part.storage != Storage::Text && (part.has_lines() || outer(part) == outer(&parts[0])))
}

impl Part {
    pub fn open_all(sources: &[Source], dialect: &Dialect, wanted: &[&str]) -> Result<Vec<Self>, Error> {
        let open = |source: &Source| {
            describe(source, dialect, wanted).map(|(storage, layout)| Self {
                source: source.clone(),
                storage,
                layout,
                order: None,
            })
        };
        let mut parts = sources.iter().map(open).collect::<Result<Vec<_>, _>>()?;
        #[cfg(any(feature = "json", feature = "parquet"))]
        if may_lack_keys(&parts) {
            let mut seen = rustc_hash::FxHashSet::default();
            let names =
                parts.iter().flat_map(|part| part.layout.header.iter().flatten()).filter(|name| seen.insert(*name));
            let all = Layout::of_names(&sources[0], names.cloned().collect())?;
            parts.iter_mut().for_each(|part| part.layout = all.clone());
        }
        let (first, others) = parts.split_first_mut().expect("a table has a file");
        for part in others {
            let keys = |source: &Source| source.partition.iter().map(|(key, _)| key.clone()).collect::<Vec<_>>();
            let order = column_order(&first.layout, &part.layout).filter(|_| keys(&first.source) == keys(&part.source));
            part.order = order.ok_or_else(|| {
                part.source.error(None, format!("its columns differ from those of {}", first.source.name))
            })?;
        }
        Ok(parts)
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

    fn has_lines(&self) -> bool {
        #[cfg(feature = "parquet")]
        return self.storage != Storage::Parquet;
        #[cfg(not(feature = "parquet"))]
        true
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

    pub fn read(&self, sink: &mut Sink<'_>, keeps_every_row: bool) -> Result<(), Error> {
        match self.storage {
            Storage::Text => self.read_text(sink, keeps_every_row),
            #[cfg(feature = "json")]
            Storage::Json => super::json::read(&self.source, self.layout.header.as_deref().unwrap_or_default(), sink),
            #[cfg(feature = "parquet")]
            Storage::Parquet => {
                super::parquet::read(&self.source, self.layout.header.as_deref().unwrap_or_default(), sink)
            }
        }
    }

    fn read_text(&self, sink: &mut Sink<'_>, keeps_every_row: bool) -> Result<(), Error> {
        let (layout, mut lines) = (&self.layout, self.source.lines()?);
        let first = if keeps_every_row { layout.first_record_line } else { layout.first_data_line };
        while lines.number + 1 < first && lines.advance()? {}
        let (mut row, mut next, mut totals, mut blanks) = (Row::default(), Row::default(), 0, 0..0);
        let mut more = next.read(&mut lines, layout.delimiter, keeps_every_row)?;
        while more {
            std::mem::swap(&mut row, &mut next);
            more = next.read(&mut lines, layout.delimiter, keeps_every_row)?;
            // In a table of one column, an empty line between two rows is a row with no value.
            if row.len() == 0 {
                blanks =
                    if blanks.is_empty() { row.line } else { blanks.start }..row.line + u64::from(layout.width == 1);
                continue;
            }
            for line in std::mem::take(&mut blanks) {
                let mut empty = Row::default();
                empty.start(line);
                empty.put_text(0, "");
                more &= sink.take(&mut empty);
            }
            let (line, skipped) = (row.line, &mut sink.batch.skipped);
            totals += u64::from(is_total(&row));
            if !more && totals == 1 && is_total(&row) && !keeps_every_row {
                skipped.add("rows of totals skipped", || self.place(line));
            } else if layout.header.as_ref().is_some_and(|header| row.cells().take(header.len()).eq(header)) {
                skipped.add("repeated headers skipped", || self.place(line));
            } else if row.len() >= layout.width && row.used_len() <= layout.width {
                more &= sink.take(&mut row);
            } else if row.used_len() == 0 {
                skipped.add("empty rows that are too short skipped", || self.place(line));
            } else if row.get(0).starts_with('#') {
                skipped.add("comment lines skipped", || self.place(line));
            } else {
                let (cells, width, summary) = (row.len(), layout.width, layout.delimiter.describe());
                return Err(self.error(
                    line,
                    format!("the row has {cells} cells, but the table has {width} ({summary}; see --delimiter)"),
                ));
            }
        }
        let what = "empty lines at the end, not taken for records (write \"\" for a record with no value)";
        blanks.for_each(|line| sink.batch.skipped.add(what, || self.place(line)));
        Ok(())
    }
}
