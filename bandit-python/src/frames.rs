//! Data frames, through the Arrow stream interface. They are written as JSON Lines, so that the readers
//! treat them exactly as they do a file, and can pass over them more than once.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::types::{self, ArrowPrimitiveType};
use arrow_array::{Array, StructArray};
use arrow_pyarrow::FromPyArrow;
use arrow_schema::{DataType, TimeUnit};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::errors::{guarded, refuse};

const ROWS_BETWEEN_SIGNALS: usize = 20_000;

/// Writes the value in one row of a column.
type Cells<'a> = Box<dyn Fn(usize, &mut dyn Write) -> io::Result<()> + Sync + 'a>;

fn primitive<'a, T: ArrowPrimitiveType>(
    array: &'a dyn Array,
    write: impl Fn(T::Native, &mut dyn Write) -> io::Result<()> + Sync + 'a,
) -> Cells<'a> {
    let array = array.as_primitive::<T>();
    Box::new(move |row, out| write(array.value(row), out))
}

fn integer(value: impl std::fmt::Display, out: &mut dyn Write) -> io::Result<()> {
    write!(out, "{value}")
}

fn float<F: Into<f64> + Copy + std::fmt::Debug>(value: F, out: &mut dyn Write) -> io::Result<()> {
    match value.into() {
        number if number.is_nan() => out.write_all(b"null"),
        number if number.is_finite() => write!(out, "{value:?}"),
        number => write!(out, "\"{number}\""),
    }
}

fn moment(count: i64, nanoseconds_each: i64, out: &mut dyn Write) -> io::Result<()> {
    let moment =
        jiff::Timestamp::from_nanosecond(i128::from(count) * i128::from(nanoseconds_each)).map_err(io::Error::other)?;
    write!(out, "\"{}\"", jiff::tz::Offset::UTC.to_datetime(moment))
}

fn text<'a>(value: impl Fn(usize) -> &'a str + Sync + 'a) -> Cells<'a> {
    Box::new(move |row, out| Ok(serde_json::to_writer(out, value(row))?))
}

fn list<'a>(items: Cells<'a>, range: impl Fn(usize) -> std::ops::Range<usize> + Sync + 'a) -> Cells<'a> {
    Box::new(move |row, out| {
        out.write_all(b"[")?;
        range(row)
            .enumerate()
            .try_for_each(|(place, item)| out.write_all(&b","[..place.min(1)]).and_then(|()| items(item, out)))?;
        out.write_all(b"]")
    })
}

fn object<'a>(array: &'a StructArray) -> PyResult<Cells<'a>> {
    // The index of a pandas frame is no column of the user's.
    let columns =
        array.column_names().into_iter().zip(array.columns()).filter(|(name, _)| !name.starts_with("__index_level_"));
    let fields = columns
        .map(|(name, column)| Ok((serde_json::json!(name).to_string(), cells(name, column.as_ref())?)))
        .collect::<PyResult<Vec<_>>>()?;
    Ok(Box::new(move |row, out| {
        out.write_all(b"{")?;
        for (place, (key, cells)) in fields.iter().enumerate() {
            [&b","[..place.min(1)], key.as_bytes(), b":"].into_iter().try_for_each(|bytes| out.write_all(bytes))?;
            cells(row, out)?;
        }
        out.write_all(b"}")
    }))
}

fn cells<'a>(name: &str, array: &'a dyn Array) -> PyResult<Cells<'a>> {
    let values: Cells<'a> = match array.data_type() {
        DataType::Null => Box::new(|_, out| out.write_all(b"null")),
        // Spelt as pandas and Parquet spell them, so that categories and arms have the same names.
        DataType::Boolean => text(move |row| if array.as_boolean().value(row) { "True" } else { "False" }),
        DataType::Int8 => primitive::<types::Int8Type>(array, integer),
        DataType::Int16 => primitive::<types::Int16Type>(array, integer),
        DataType::Int32 => primitive::<types::Int32Type>(array, integer),
        DataType::Int64 => primitive::<types::Int64Type>(array, integer),
        DataType::UInt8 => primitive::<types::UInt8Type>(array, integer),
        DataType::UInt16 => primitive::<types::UInt16Type>(array, integer),
        DataType::UInt32 => primitive::<types::UInt32Type>(array, integer),
        DataType::UInt64 => primitive::<types::UInt64Type>(array, integer),
        DataType::Float16 => primitive::<types::Float16Type>(array, |value, out| float(value.to_f32(), out)),
        DataType::Float32 => primitive::<types::Float32Type>(array, float),
        DataType::Float64 => primitive::<types::Float64Type>(array, float),
        &DataType::Decimal128(_, scale) => {
            primitive::<types::Decimal128Type>(array, move |digits, out| write!(out, "{digits}e{}", -i32::from(scale)))
        }
        DataType::Date32 => {
            primitive::<types::Date32Type>(array, |days, out| moment(days.into(), 86_400_000_000_000, out))
        }
        DataType::Date64 => primitive::<types::Date64Type>(array, |count, out| moment(count, 1_000_000, out)),
        DataType::Timestamp(TimeUnit::Second, _) => {
            primitive::<types::TimestampSecondType>(array, |count, out| moment(count, 1_000_000_000, out))
        }
        DataType::Timestamp(TimeUnit::Millisecond, _) => {
            primitive::<types::TimestampMillisecondType>(array, |count, out| moment(count, 1_000_000, out))
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            primitive::<types::TimestampMicrosecondType>(array, |count, out| moment(count, 1000, out))
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            primitive::<types::TimestampNanosecondType>(array, |count, out| moment(count, 1, out))
        }
        DataType::Utf8 => text(move |row| array.as_string::<i32>().value(row)),
        DataType::LargeUtf8 => text(move |row| array.as_string::<i64>().value(row)),
        DataType::Utf8View => text(move |row| array.as_string_view().value(row)),
        DataType::Dictionary(..) if array.as_any_dictionary().values().is_empty() => {
            Box::new(|_, out| out.write_all(b"null"))
        }
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let (keys, words) = (dictionary.normalized_keys(), cells(name, dictionary.values().as_ref())?);
            Box::new(move |row, out| words(keys[row], out))
        }
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            list(cells(name, lists.values().as_ref())?, |row| {
                lists.offsets()[row] as usize..lists.offsets()[row + 1] as usize
            })
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            list(cells(name, lists.values().as_ref())?, |row| {
                lists.offsets()[row] as usize..lists.offsets()[row + 1] as usize
            })
        }
        &DataType::FixedSizeList(_, length) => {
            list(cells(name, array.as_fixed_size_list().values().as_ref())?, move |row| {
                row * length as usize..(row + 1) * length as usize
            })
        }
        DataType::Struct(_) => object(array.as_struct())?,
        other => {
            return Err(PyTypeError::new_err(format!(
                "the column {name:?} has the type {other}, which is not read; drop it or convert it"
            )));
        }
    };
    Ok(Box::new(move |row, out| if array.is_null(row) { out.write_all(b"null") } else { values(row, out) }))
}

/// Writes an object that has `__arrow_c_stream__` to a file.
#[pyfunction]
pub fn write_frame(frame: &Bound<'_, PyAny>, path: PathBuf) -> PyResult<()> {
    guarded(|| {
        let (py, mut out, mut rows) = (frame.py(), BufWriter::new(File::create(path)?), 0);
        for batch in RecordBatchStreamReader::from_pyarrow_bound(frame)? {
            let table = StructArray::from(batch.map_err(|error| PyValueError::new_err(error.to_string()))?);
            let cells = object(&table)?;
            for start in (0..table.len()).step_by(ROWS_BETWEEN_SIGNALS) {
                py.detach(|| {
                    (start..table.len().min(start + ROWS_BETWEEN_SIGNALS))
                        .try_for_each(|row| cells(row, &mut out).and_then(|()| out.write_all(b"\n")))
                })?;
                py.check_signals()?;
            }
            rows += table.len();
        }
        if rows == 0 { refuse("the frame has no rows") } else { Ok(out.flush()?) }
    })
}
