//! Parquet's physical values, as what their columns' logical types make of them.

use std::fmt::Write;

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;

use super::Row;

/// A value, as its column's logical type has it.
pub(super) enum Cell<'a> {
    Flag(bool),
    Integer(i64),
    Unsigned(u64),
    Number(f64),
    /// Too long for an `i64`.
    Long(i128),
    Nanoseconds(i128, Option<Offset>),
    TimeOfDay(i64),
    Days(i64),
    Bytes(&'a [u8]),
    Uuid(u128),
    /// A whole number that stands for a category.
    Code(i64),
}

#[derive(Clone)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    /// With this many decimals.
    Decimal(i32),
    Date,
    /// In units of this many nanoseconds.
    Timestamp(i64, Option<TimeZone>),
    Time(i64),
    Half,
    Uuid,
    /// Categories that are whole numbers.
    Codes,
}

/// The number that its shortest text stands for, which is what the same data holds as CSV.
pub(super) fn widened(number: f32) -> f64 {
    if number.fract() == 0.0 && number.abs() < 1e7 {
        number.into()
    } else {
        fast_float2::parse(zmij::Buffer::new().format(number)).unwrap_or(f64::NAN)
    }
}

impl Meaning {
    pub fn of(column: &ColumnDescriptor, zone: Option<TimeZone>, is_from_polars: bool) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => {
                Self::Timestamp(nanoseconds(&time.unit), zone.or(time.is_adjusted_to_u_t_c.then_some(TimeZone::UTC)))
            }
            (Some(LogicalType::Time(time)), _) => Self::Time(nanoseconds(&time.unit)),
            (Some(LogicalType::Float16), _) => Self::Half,
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Timestamp(1_000_000, zone),
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Timestamp(1000, zone),
            (_, ConvertedType::DATE) => Self::Date,
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            // Parquet has no integers of 128 bits, and Polars leaves its own unmarked.
            (None, _)
                if is_from_polars
                    && column.physical_type() == Type::FIXED_LEN_BYTE_ARRAY
                    && column.type_length() == 16 =>
            {
                Self::Decimal(0)
            }
            _ => Self::Plain,
        }
    }

    fn decimal(digits: i128, scale: i32) -> Cell<'static> {
        match i64::try_from(digits) {
            Ok(whole) if scale == 0 => Cell::Integer(whole),
            _ if scale == 0 => Cell::Long(digits),
            _ => Cell::Number(format!("{digits}e{}", -i64::from(scale)).parse().unwrap_or(f64::NAN)),
        }
    }

    #[inline]
    pub fn integer(&self, value: i64, unsigned: u64) -> Cell<'static> {
        match *self {
            Self::Unsigned => Cell::Unsigned(unsigned),
            Self::Decimal(scale) => Self::decimal(value.into(), scale),
            Self::Date => Cell::Days(value),
            Self::Timestamp(unit, ref zone) => {
                let count = i128::from(value) * i128::from(unit);
                Cell::Nanoseconds(
                    count,
                    zone.as_ref().and_then(|zone| Some(zone.to_offset(Timestamp::from_nanosecond(count).ok()?))),
                )
            }
            Self::Time(unit) => Cell::TimeOfDay(value.saturating_mul(unit)),
            Self::Codes => Cell::Code(value),
            Self::Plain | Self::Half | Self::Uuid => Cell::Integer(value),
        }
    }

    #[inline]
    pub fn bytes<'a>(&self, bytes: &'a [u8]) -> Cell<'a> {
        match (self, bytes) {
            (&Self::Decimal(scale), [first, rest @ ..]) => {
                let first = *first as i8;
                match rest
                    .iter()
                    .try_fold(i128::from(first), |digits, &byte| Some(digits.checked_mul(256)? | i128::from(byte)))
                {
                    Some(digits) => Self::decimal(digits, scale),
                    None => Cell::Number(
                        rest.iter().fold(f64::from(first), |digits, &byte| digits * 256.0 + f64::from(byte))
                            / 10f64.powi(scale),
                    ),
                }
            }
            (Self::Half, &[low, high]) => Cell::Number(half::f16::from_le_bytes([low, high]).into()),
            (Self::Uuid, _) if let Ok(bytes) = bytes.try_into() => Cell::Uuid(u128::from_be_bytes(bytes)),
            _ => Cell::Bytes(bytes),
        }
    }
}

/// What a clock shows so many nanoseconds after 1970 began. Unlike a `Timestamp`, it reaches the end of the year 9999,
/// which databases write for "never".
fn clock_time(nanoseconds: i128) -> Option<DateTime> {
    let seconds = i64::try_from(nanoseconds / 1_000_000_000).ok()?;
    let since = SignedDuration::new(seconds, (nanoseconds % 1_000_000_000) as i32);
    DateTime::constant(1970, 1, 1, 0, 0, 0, 0).checked_add(since).ok()
}

impl Cell<'_> {
    pub fn write(&self, out: &mut String) {
        _ = match *self {
            Self::Flag(flag) => out.write_str(if flag { "True" } else { "False" }),
            Self::Integer(integer) | Self::Code(integer) => out.write_str(itoa::Buffer::new().format(integer)),
            Self::Unsigned(integer) => out.write_str(itoa::Buffer::new().format(integer)),
            Self::Number(number) => out.write_str(zmij::Buffer::new().format(number)),
            Self::Long(integer) => out.write_str(itoa::Buffer::new().format(integer)),
            Self::Nanoseconds(count, Some(offset)) => Timestamp::from_nanosecond(count)
                .map_or(Ok(()), |moment| write!(out, "{}", moment.display_with_offset(offset))),
            Self::Nanoseconds(count, None) => {
                clock_time(count).map_or(Ok(()), |moment| write!(out, "{} {}", moment.date(), moment.time()))
            }
            Self::TimeOfDay(count) => {
                clock_time(count.into()).map_or(Ok(()), |moment| write!(out, "{}", moment.time()))
            }
            Self::Days(days) => clock_time(i128::from(days) * 86_400_000_000_000)
                .map_or(Ok(()), |moment| write!(out, "{}", moment.date())),
            Self::Uuid(bits) => {
                let digits = format!("{bits:032x}");
                write!(
                    out,
                    "{}-{}-{}-{}-{}",
                    &digits[..8],
                    &digits[8..12],
                    &digits[12..16],
                    &digits[16..20],
                    &digits[20..]
                )
            }
            Self::Bytes(bytes) => match str::from_utf8(bytes) {
                Ok(text) => out.write_str(text.trim()),
                Err(_) => out.write_str("0x").and(bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))),
            },
        };
    }

    #[inline(always)]
    pub fn put(&self, row: &mut Row, column: usize) {
        if let Self::Number(number) = *self { row.put_number(column, number) } else { self.put_with_text(row, column) }
    }

    fn put_with_text(&self, row: &mut Row, column: usize) {
        match *self {
            Self::Integer(integer) => row.put_integer(column, integer, integer as f64),
            Self::Code(code) => row.put_declared_text(column, itoa::Buffer::new().format(code)),
            Self::Bytes(bytes) if let Ok(text) = str::from_utf8(bytes) => row.put_declared_text(column, text),
            _ => row.put_with(column, |out| self.write(out)),
        }
    }
}
