//! Parquet, a page at a time. A struct's field becomes the column `outer.inner`, and a list a list cell.

use std::fmt::Write;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use jiff::Timestamp;
use parquet::basic::{Compression, ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::{Row, Sink, list};
use crate::Error;
use crate::readers::source::{MAX_LINE_BYTES, Source};

const MAX_DEPTH: usize = 32;
const MAX_FOOTER_BYTES: u64 = 256 << 20;
/// The schema is parsed by recursion before its depth can be checked, with a few hundred bytes for each level.
const STACK_PER_FOOTER_BYTE: usize = 128;
/// Rows are decoded about this many cells at a time.
const CELLS_AT_ONCE: usize = 8192;

fn damaged(source: &Source) -> impl Fn(ParquetError) -> Error {
    move |cause| {
        let cause: String = cause.to_string().chars().take(200).collect();
        source.error(None, format!("the Parquet file is truncated or damaged ({cause})"))
    }
}

fn footer_bytes(file: &mut File) -> std::io::Result<u64> {
    let (length, mut tail) = (file.seek(SeekFrom::End(-8))?, [0; 8]);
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
        Ok(columns.iter().map(|column| name(column)).collect())
    })
}

/// A value, as its column's logical type has it.
enum Cell<'a> {
    Flag(bool),
    Integer(i64),
    Unsigned(u64),
    Number(f64),
    Nanoseconds(i128),
    TimeOfDay(i64),
    Days(i64),
    Bytes(&'a [u8]),
}

#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    /// With this many decimals.
    Decimal(i32),
    Date,
    /// In units of this many nanoseconds.
    Timestamp(i64),
    Time(i64),
    Half,
}

/// The number that its shortest text stands for, which is what the same data holds as CSV.
fn widened(number: f32) -> f64 {
    if number.fract() == 0.0 && number.abs() < 1e7 {
        number.into()
    } else {
        fast_float2::parse(zmij::Buffer::new().format(number)).unwrap_or(f64::NAN)
    }
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => Self::Timestamp(nanoseconds(&time.unit)),
            (Some(LogicalType::Time(time)), _) => Self::Time(nanoseconds(&time.unit)),
            (Some(LogicalType::Float16), _) => Self::Half,
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Timestamp(1_000_000),
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Timestamp(1000),
            (_, ConvertedType::DATE) => Self::Date,
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    fn decimal(digits: i128, scale: i32) -> Cell<'static> {
        match i64::try_from(digits) {
            Ok(whole) if scale == 0 => Cell::Integer(whole),
            _ => Cell::Number(format!("{digits}e{}", -i64::from(scale)).parse().unwrap_or(f64::NAN)),
        }
    }

    #[inline]
    fn integer(self, value: i64, unsigned: u64) -> Cell<'static> {
        match self {
            Self::Unsigned => Cell::Unsigned(unsigned),
            Self::Decimal(scale) => Self::decimal(value.into(), scale),
            Self::Date => Cell::Days(value),
            Self::Timestamp(unit) => Cell::Nanoseconds(i128::from(value) * i128::from(unit)),
            Self::Time(unit) => Cell::TimeOfDay(value.saturating_mul(unit)),
            Self::Plain | Self::Half => Cell::Integer(value),
        }
    }

    #[inline]
    fn bytes(self, bytes: &[u8]) -> Cell<'_> {
        match (self, bytes) {
            (Self::Decimal(scale), [first, rest @ ..]) if rest.len() < 16 => Self::decimal(
                rest.iter().fold(i128::from(*first as i8), |digits, &byte| digits << 8 | i128::from(byte)),
                scale,
            ),
            (Self::Half, &[low, high]) => {
                let (exponent, fraction) =
                    (i32::from(high >> 2 & 31), f64::from(u16::from_le_bytes([low, high & 3])) / 1024.0);
                let size = if exponent == 31 {
                    f64::NAN
                } else {
                    (fraction + f64::from(exponent.min(1))) * 2f64.powi(exponent.max(1) - 15)
                };
                Cell::Number(if high < 128 { size } else { -size })
            }
            _ => Cell::Bytes(bytes),
        }
    }
}

impl Cell<'_> {
    fn write(&self, out: &mut String) {
        let moment = |nanoseconds| {
            Timestamp::from_nanosecond(nanoseconds).map(|moment| jiff::tz::Offset::UTC.to_datetime(moment))
        };
        _ = match *self {
            Self::Flag(flag) => out.write_str(if flag { "True" } else { "False" }),
            Self::Integer(integer) => out.write_str(itoa::Buffer::new().format(integer)),
            Self::Unsigned(integer) => out.write_str(itoa::Buffer::new().format(integer)),
            Self::Number(number) => out.write_str(zmij::Buffer::new().format(number)),
            Self::Nanoseconds(count) => {
                moment(count).map_or(Ok(()), |moment| write!(out, "{} {}", moment.date(), moment.time()))
            }
            Self::TimeOfDay(count) => moment(count.into()).map_or(Ok(()), |moment| write!(out, "{}", moment.time())),
            Self::Days(days) => {
                moment(i128::from(days) * 86_400_000_000_000).map_or(Ok(()), |moment| write!(out, "{}", moment.date()))
            }
            Self::Bytes(bytes) => match str::from_utf8(bytes) {
                Ok(text) => out.write_str(text.trim()),
                Err(_) => out.write_str("0x").and(bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))),
            },
        };
    }

    #[inline]
    fn put(&self, row: &mut Row, column: usize) {
        match *self {
            Self::Number(number) => row.put_number(column, number),
            Self::Integer(integer) => row.put_integer(column, integer, integer as f64),
            _ => row.put_with(column, |out| self.write(out)),
        }
    }
}

/// One column of one row group.
struct Leaf<'a> {
    column: usize,
    schema: &'a ColumnDescriptor,
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
}

impl Leaf<'_> {
    /// Fills this column of each row.
    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: &mut [Row],
        cell: impl Fn(&T::T) -> Cell<'_>,
    ) -> Result<(), ParquetError> {
        let (mut values, short) =
            (Vec::with_capacity(rows.len()), || ParquetError::General("a column is short of values".into()));
        self.definitions.clear();
        self.repetitions.clear();
        let (records, ..) =
            reader.read_records(rows.len(), Some(&mut self.definitions), Some(&mut self.repetitions), &mut values)?;
        if records != rows.len() {
            return Err(short());
        }
        let (full, mut values) = (self.schema.max_def_level(), values.iter());
        if self.schema.max_rep_level() == 0 {
            for (_, row) in rows.iter_mut().enumerate().filter(|(at, _)| full == 0 || self.definitions[*at] == full) {
                cell(values.next().ok_or_else(short)?).put(row, self.column);
            }
            return Ok(());
        }
        let (mut definitions, listed) = (self.definitions.iter(), self.schema.repeated_ancestor_def_level());
        for (row, items) in rows.iter_mut().zip(self.repetitions.chunk_by(|_, &next| next > 0)) {
            row.put_with(self.column, |out| {
                let start = out.len();
                for &definition in definitions.by_ref().take(items.len()) {
                    // Lower levels stand for a missing list, and the one below `listed` for an empty one.
                    if definition + 1 >= listed {
                        out.push(if out.len() == start { '[' } else { ',' });
                    }
                    match (definition == full).then(|| values.next().map(&cell).ok_or_else(short)).transpose()? {
                        Some(Cell::Bytes(bytes)) => list::push_quoted(&String::from_utf8_lossy(bytes), out),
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

    fn read(&mut self, reader: &mut ColumnReader, rows: &mut [Row]) -> Result<(), ParquetError> {
        let meaning = Meaning::of(self.schema);
        match reader {
            ColumnReader::BoolColumnReader(reader) => self.fill(reader, rows, |&flag| Cell::Flag(flag)),
            ColumnReader::Int32ColumnReader(reader) => {
                self.fill(reader, rows, |&value| meaning.integer(value.into(), (value as u32).into()))
            }
            ColumnReader::Int64ColumnReader(reader) => {
                self.fill(reader, rows, |&value| meaning.integer(value, value as u64))
            }
            ColumnReader::Int96ColumnReader(reader) => {
                self.fill(reader, rows, |value| Cell::Nanoseconds(1000 * i128::from(value.to_micros())))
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

fn read_groups(file: &SerializedFileReader<File>, sink: &mut Sink<'_>) -> Result<(), ParquetError> {
    let columns = file.metadata().file_metadata().schema_descr().columns();
    let leaves = columns.iter().enumerate().map(|(column, schema)| Leaf {
        column,
        schema,
        definitions: Vec::new(),
        repetitions: Vec::new(),
    });
    let (mut leaves, mut line): (Vec<_>, _) = (leaves.collect(), 0);
    let mut rows = vec![Row::default(); (CELLS_AT_ONCE / columns.len().max(1)).clamp(1, 256)];
    for group in 0..if columns.is_empty() { 0 } else { file.num_row_groups() } {
        let group = file.get_row_group(group)?;
        let mut readers =
            (0..columns.len()).map(|column| group.get_column_reader(column)).collect::<Result<Vec<_>, _>>()?;
        let mut left = usize::try_from(group.metadata().num_rows())
            .map_err(|_| ParquetError::General("a negative number of rows".into()))?;
        while left > 0 {
            let count = left.min(rows.len());
            for row in &mut rows[..count] {
                line += 1;
                row.start_typed(line, columns.len());
            }
            leaves.iter_mut().zip(&mut readers).try_for_each(|(leaf, reader)| leaf.read(reader, &mut rows[..count]))?;
            if !rows[..count].iter_mut().all(|row| sink.take(row)) {
                return Ok(());
            }
            left -= count;
        }
    }
    Ok(())
}

pub(super) fn read(source: &Source, sink: &mut Sink<'_>) -> Result<(), Error> {
    with_file(source, |file| read_groups(file, sink).map_err(damaged(source)))
}
