//! Parquet, a page at a time. A struct's field or a map's key becomes the column `outer.inner`, and a list a list cell.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::sync::mpsc;

use bandit_core::encoder_parts::text::push_quoted;
use parquet::basic::Compression;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use rustc_hash::{FxHashMap, FxHashSet};

use super::layout::MAX_COLUMNS;
use super::parquet_cells::{Cell, Meaning, widened};
use super::{Part, Row, Rows, WAVE, WaveVisitor, arrow_zones};
use crate::Error;
use crate::readers::source::{MAX_LINE_BYTES, Source};

const MAX_DEPTH: usize = 32;
const MAX_ROW_BYTES: usize = 1 << 30;
const MAX_FOOTER_BYTES: u64 = 256 << 20;
/// The schema is parsed by recursion before its depth can be checked, with a few hundred bytes for each level.
const STACK_PER_FOOTER_BYTE: usize = 128;
/// Rows are decoded about this many cells at a time.
const CELLS_AT_ONCE: usize = 8192;
/// They are passed on when they take so many bytes.
const BYTES_AT_ONCE: usize = 512 << 10;

fn damaged(source: &Source) -> impl Fn(ParquetError) -> Error {
    move |cause| {
        let cause: String = cause.to_string().chars().take(200).collect();
        source.error(None, format!("the Parquet file is truncated or damaged ({cause})"))
    }
}

fn footer_bytes(file: &mut File) -> std::io::Result<u64> {
    let length = file.seek(SeekFrom::End(-8))?;
    let mut tail = [0; 8];
    file.read_exact(&mut tail)?;
    Ok(u64::from(u32::from_le_bytes([tail[0], tail[1], tail[2], tail[3]])).min(length))
}

/// Runs `work` on the open file.
fn with_file<T: Send>(
    source: &Source,
    work: impl FnOnce(&SerializedFileReader<File>) -> Result<T, Error> + Send,
) -> Result<T, Error> {
    let mut file = source.as_parquet()?.ok_or_else(|| source.error(None, "the file changed while it was read"))?;
    let footer = footer_bytes(&mut file).unwrap_or(0);
    bandit_core::Error::check_size("the Parquet footer in bytes", footer, MAX_FOOTER_BYTES)
        .map_err(|error| source.error(None, error))?;
    let stack = (2 << 20) + STACK_PER_FOOTER_BYTE * footer.min(4 << 20) as usize;
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(crate::READER_THREAD.into()).stack_size(stack);
        let thread = thread.spawn_scoped(scope, || work(&SerializedFileReader::new(file).map_err(damaged(source))?));
        let thread = thread.map_err(|cause| Error::Io { file: source.name.clone(), cause })?;
        thread.join().unwrap_or_else(|_| Err(source.error(None, "the Parquet file is damaged")))
    })
}

fn name(column: &ColumnDescriptor) -> String {
    const WRAPPERS: [&str; 7] = ["list", "element", "item", "array", "bag", "array_element", "key_value"];
    let is_wrapper = |at: usize, part: &str| at > 0 && column.max_rep_level() > 0 && WRAPPERS.contains(&part);
    let parts = column.path().parts().iter().enumerate().filter(|(at, part)| !is_wrapper(*at, part));
    let name = parts.map(|(_, part)| part.as_str()).collect::<Vec<_>>().join(".");
    // The index of a pandas or Dask frame, which has no name in CSV either.
    if ["__index_level_0__", "__null_dask_index__"].contains(&name.as_str()) { String::new() } else { name }
}

/// What a leaf of the schema is to the table.
#[derive(Clone, PartialEq)]
enum Role {
    Column(String),
    /// Of the map with this name.
    Keys(String),
    Values,
    /// A part of a map that holds more than plain values.
    Unread(String),
}

fn roles(file: &SerializedFileReader<File>) -> Vec<Role> {
    let columns = file.metadata().file_metadata().schema_descr().columns();
    let is_entry = |part: &String| ["key_value", "map"].contains(&part.as_str());
    let map = |at: usize, side: &str| match columns
        .get(at)
        .map(|column| (column.path().parts(), column.max_rep_level()))?
    {
        ([outer @ .., entry, last], 1) if is_entry(entry) && last == side && !outer.is_empty() => Some(outer.join(".")),
        _ => None,
    };
    let whole = |at: usize| map(at, "key").filter(|name| Some(name) == map(at + 1, "value").as_ref());
    let role = |(at, column): (usize, &std::sync::Arc<ColumnDescriptor>)| match whole(at) {
        Some(name) => Role::Keys(name),
        None if at > 0 && whole(at - 1).is_some() => Role::Values,
        None if column.path().parts().iter().any(|part| part == "key_value") => {
            Role::Unread(format!("{} (a nested map, not read)", name(column)))
        }
        None => Role::Column(name(column)),
    };
    columns.iter().enumerate().map(role).collect()
}

/// The keys of the map whose keys are this leaf, in the order first met.
fn keys(file: &SerializedFileReader<File>, at: usize) -> Result<Vec<String>, ParquetError> {
    let schema = &file.metadata().file_metadata().schema_descr().columns()[at];
    let mut leaf = Leaf::new(schema, Meaning::of(schema, None, false), Target::Keys);
    let mut rows = vec![Row::default(); 256];
    let mut keys = Vec::new();
    let mut seen = FxHashSet::default();
    let mut entries = Vec::new();
    for group in 0..file.num_row_groups() {
        let group = file.get_row_group(group)?;
        let mut reader = group.get_column_reader(at)?;
        let mut left = group.metadata().num_rows().max(0) as usize;
        while left > 0 && keys.len() as u64 <= MAX_COLUMNS {
            let count = left.min(rows.len());
            leaf.read(&mut reader, &mut rows[..count], &mut entries)?;
            keys.extend(entries.drain(..).filter(|key| seen.insert(key.clone())));
            left -= count;
        }
    }
    Ok(keys)
}

pub(super) fn names(source: &Source) -> Result<Vec<String>, Error> {
    with_file(source, |file| {
        let chunks = file.metadata().row_groups().iter().flat_map(|group| group.columns());
        if let Some(codec) = chunks
            .map(|chunk| chunk.compression())
            .find(|codec| matches!(codec, Compression::BROTLI(_) | Compression::LZO))
        {
            let codec = if codec == Compression::LZO { "LZO" } else { "Brotli" };
            return Err(source.error(
                None,
                format!("Parquet with {codec} compression is not read; write it with Snappy, zstd, gzip or LZ4"),
            ));
        }
        let columns = file.metadata().file_metadata().schema_descr().columns();
        let depth = columns.iter().map(|column| column.path().parts().len()).max().unwrap_or(0);
        bandit_core::Error::check_size("the depth of the schema", depth as u64, MAX_DEPTH as u64)
            .map_err(|error| source.error(None, error))?;
        let mut names = Vec::new();
        for (at, role) in roles(file).into_iter().enumerate() {
            match role {
                Role::Column(name) | Role::Unread(name) => names.push(name),
                Role::Keys(map) => {
                    names.extend(keys(file, at).map_err(damaged(source))?.iter().map(|key| format!("{map}.{key}")))
                }
                Role::Values => {}
            }
        }
        Ok(names)
    })
}

/// Where a leaf's values go.
enum Target {
    Column(usize),
    /// To the list of keys, for the leaf that follows.
    Keys,
    /// To the column of each key.
    Values(FxHashMap<String, usize>),
}

/// One column of one row group.
struct Leaf<'a> {
    target: Target,
    schema: &'a ColumnDescriptor,
    meaning: Meaning,
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
}

impl<'a> Leaf<'a> {
    fn new(schema: &'a ColumnDescriptor, meaning: Meaning, target: Target) -> Self {
        Self { target, schema, meaning, definitions: Vec::new(), repetitions: Vec::new() }
    }

    /// Fills this column of each row.
    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        (rows, keys): (&mut [Row], &mut Vec<String>),
        cell: impl Fn(&T::T) -> Cell<'_>,
    ) -> Result<(), ParquetError> {
        let mut values = Vec::with_capacity(rows.len());
        let short = || ParquetError::General("a column is short of values".into());
        self.definitions.clear();
        self.repetitions.clear();
        let (records, ..) =
            reader.read_records(rows.len(), Some(&mut self.definitions), Some(&mut self.repetitions), &mut values)?;
        if records != rows.len() {
            return Err(short());
        }
        let full = self.schema.max_def_level();
        let mut values = values.iter();
        let mut definitions = self.definitions.iter();
        let listed = self.schema.repeated_ancestor_def_level();
        let column = match &self.target {
            Target::Column(column) => *column,
            Target::Keys => {
                keys.clear();
                for value in values {
                    keys.push(String::new());
                    keys.last_mut().into_iter().for_each(|key| cell(value).write(key));
                }
                return Ok(());
            }
            Target::Values(columns) => {
                let mut keys = keys.iter();
                for (row, entries) in rows.iter_mut().zip(self.repetitions.chunk_by(|_, &next| next > 0)) {
                    for &definition in
                        definitions.by_ref().take(entries.len()).filter(|&&definition| definition >= listed)
                    {
                        let column = keys.next().and_then(|key| columns.get(key)).ok_or_else(short)?;
                        if definition == full {
                            cell(values.next().ok_or_else(short)?).put(row, *column);
                        }
                    }
                }
                return Ok(());
            }
        };
        if self.schema.max_rep_level() == 0 {
            for (_, row) in rows.iter_mut().enumerate().filter(|(at, _)| full == 0 || self.definitions[*at] == full) {
                cell(values.next().ok_or_else(short)?).put(row, column);
            }
            return Ok(());
        }
        for (row, items) in rows.iter_mut().zip(self.repetitions.chunk_by(|_, &next| next > 0)) {
            row.put_with(column, |out| {
                let start = out.len();
                for &definition in definitions.by_ref().take(items.len()) {
                    // Lower levels stand for a missing list, and the one below `listed` for an empty one.
                    if definition + 1 >= listed {
                        out.push(if out.len() == start { '[' } else { ',' });
                    }
                    match (definition == full).then(|| values.next().map(&cell).ok_or_else(short)).transpose()? {
                        Some(Cell::Bytes(bytes)) => push_quoted(&String::from_utf8_lossy(bytes), out),
                        Some(Cell::Flag(flag)) => out.push(if flag { '1' } else { '0' }),
                        Some(cell) => cell.write(out),
                        None => out.extend((definition >= listed).then_some("null")),
                    }
                    if out.len() - start > MAX_LINE_BYTES {
                        return Err(ParquetError::General("a list is longer than the limit of 16 MiB".into()));
                    }
                }
                out.extend((out.len() > start).then_some(']'));
                Ok(())
            })?;
        }
        Ok(())
    }

    fn read(
        &mut self,
        reader: &mut ColumnReader,
        rows: &mut [Row],
        keys: &mut Vec<String>,
    ) -> Result<(), ParquetError> {
        let meaning = self.meaning.clone();
        let rows = (rows, keys);
        match reader {
            ColumnReader::BoolColumnReader(reader) => self.fill(reader, rows, |&flag| Cell::Flag(flag)),
            ColumnReader::Int32ColumnReader(reader) => {
                self.fill(reader, rows, |&value| meaning.integer(value.into(), (value as u32).into()))
            }
            ColumnReader::Int64ColumnReader(reader) => {
                self.fill(reader, rows, |&value| meaning.integer(value, value as u64))
            }
            ColumnReader::Int96ColumnReader(reader) => {
                self.fill(reader, rows, |value| Cell::Nanoseconds(1000 * i128::from(value.to_micros()), None))
            }
            ColumnReader::FloatColumnReader(reader) => self.fill(reader, rows, |&value| Cell::Number(widened(value))),
            ColumnReader::DoubleColumnReader(reader) => self.fill(reader, rows, |&value| Cell::Number(value)),
            ColumnReader::ByteArrayColumnReader(reader) => self.fill(reader, rows, |value| meaning.bytes(value.data())),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                self.fill(reader, rows, |value| meaning.bytes(value.data()))
            }
        }
    }
}

/// Parquet has no type for categories that are numbers, so pandas notes them in the footer.
fn categorical_columns(note: &str) -> Option<FxHashSet<String>> {
    let note: serde_json::Value = serde_json::from_str(note).ok()?;
    let columns = note["columns"].as_array()?.iter().filter(|column| column["pandas_type"] == "categorical");
    Some(columns.filter_map(|column| column["field_name"].as_str()).map(String::from).collect())
}

/// The leaves that fill the columns of these names, each with its place in the schema.
fn leaves<'a>(file: &'a SerializedFileReader<File>, names: &[String]) -> Vec<(usize, Leaf<'a>)> {
    let metadata = file.metadata().file_metadata();
    let roles = roles(file);
    let arrow = metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "ARROW:schema");
    let zones = arrow.and_then(|entry| arrow_zones::zones(entry.value.as_ref()?)).unwrap_or_default();
    let pandas = metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    let categorical = pandas.and_then(|entry| categorical_columns(entry.value.as_ref()?)).unwrap_or_default();
    let is_from_polars = metadata.created_by().is_some_and(|writer| writer.starts_with("Polars"));
    let mut places: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    names.iter().enumerate().rev().for_each(|(at, name)| places.entry(name).or_default().push(at));
    let leaf = |(at, schema): (usize, &'a std::sync::Arc<ColumnDescriptor>)| {
        let target = match (&roles[at], &roles[at.saturating_sub(1)]) {
            (Role::Column(name), _) => Target::Column(places.get_mut(name.as_str())?.pop()?),
            (Role::Keys(_), _) => Target::Keys,
            (Role::Values, Role::Keys(map)) => {
                let key =
                    |(at, name): (usize, &String)| Some((name.strip_prefix(map)?.strip_prefix('.')?.to_owned(), at));
                Target::Values(names.iter().enumerate().filter_map(key).collect())
            }
            _ => return None,
        };
        let zone = zones.iter().find(|(name, _)| name == schema.name()).map(|(_, zone)| zone.clone());
        let meaning = match Meaning::of(schema, zone, is_from_polars) {
            Meaning::Plain if categorical.contains(&name(schema)) => Meaning::Codes,
            meaning => meaning,
        };
        Some((at, Leaf::new(schema, meaning, target)))
    };
    metadata.schema_descr().columns().iter().enumerate().filter_map(leaf).collect()
}

/// Sends the file's rows until nobody receives them.
fn read_groups(
    file: &SerializedFileReader<File>,
    part: &Part,
    out: &mpsc::SyncSender<Rows>,
) -> Result<(), ParquetError> {
    let names = part.layout.header.as_deref().unwrap_or_default();
    let mut leaves = leaves(file, names);
    let mut line = 0;
    let mut keys = Vec::new();
    let mut decoded = vec![Row::default(); (CELLS_AT_ONCE / part.order.len().max(names.len()).max(1)).clamp(1, 256)];
    let mut rows = Rows::new(part, 0, 0);
    for group in 0..if leaves.is_empty() { 0 } else { file.num_row_groups() } {
        let group = file.get_row_group(group)?;
        let mut readers = leaves.iter().map(|(at, _)| group.get_column_reader(*at)).collect::<Result<Vec<_>, _>>()?;
        let mut left = usize::try_from(group.metadata().num_rows())
            .map_err(|_| ParquetError::General("a negative number of rows".into()))?;
        while left > 0 {
            let count = left.min(decoded.len());
            left -= count;
            for row in &mut decoded[..count] {
                line += 1;
                row.start_typed(line, names.len());
            }
            for ((_, leaf), reader) in leaves.iter_mut().zip(&mut readers) {
                leaf.read(reader, &mut decoded[..count], &mut keys)?;
            }
            for row in &decoded[..count] {
                if row.text.len() > MAX_ROW_BYTES {
                    return Err(ParquetError::General("a row is longer than the limit of 1 GiB".into()));
                }
                rows.push(row, part);
                if rows.bytes() >= BYTES_AT_ONCE {
                    let next = Rows::new(part, rows.len(), 0);
                    if out.send(std::mem::replace(&mut rows, next)).is_err() {
                        return Ok(());
                    }
                }
            }
        }
    }
    _ = out.send(rows);
    Ok(())
}

/// Another thread decodes the next wave while one is visited.
pub(super) fn read(part: &Part, visit: WaveVisitor<'_, Vec<Rows>>) -> Result<ControlFlow<()>, Error> {
    let source = &part.source;
    std::thread::scope(|scope| {
        let (out, decoded) = mpsc::sync_channel(WAVE);
        let decode = move || with_file(source, |file| read_groups(file, part, &out).map_err(damaged(source)));
        let decoder = std::thread::Builder::new().spawn_scoped(scope, decode);
        let decoder = decoder.map_err(|cause| Error::Io { file: source.name.clone(), cause })?;
        loop {
            let wave: Vec<Rows> = decoded.iter().take(WAVE).collect();
            if wave.is_empty() {
                let outcome = decoder.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                return outcome.map(ControlFlow::Continue);
            }
            if visit(wave)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    })
}
