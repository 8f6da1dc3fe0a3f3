//! Numbers as people write them.

use bandit_core::encoder_parts::text;
pub(crate) use bandit_core::encoder_parts::text::is_missing;

use super::Decimal;

/// Reads a number under one convention, as the encoder does.
#[inline]
pub(crate) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    match (decimal, fast_float2::parse::<f64, _>(cell)) {
        (Decimal::Point, Ok(value)) => (!value.is_nan()).then_some(value),
        (Decimal::Point, _) => text::number(cell, '.'),
        (Decimal::Comma, _) => text::number(cell, ','),
    }
}

/// `7` for `7.0`, as a whole number is written once it has passed through a column of fractions.
pub(crate) fn without_zero_fraction(cell: &str) -> &str {
    let is_whole = |digits: &str| digits.parse::<i64>().is_ok_and(|number| number.to_string() == digits);
    match cell.split_once(['.', ',']) {
        Some((whole, "0" | "00")) if is_whole(whole) => whole,
        _ => cell,
    }
}

/// A cell's value with a decimal point and with a decimal comma.
pub(crate) fn readings(cell: &str) -> (Option<f64>, Option<f64>) {
    let point = parse(cell, Decimal::Point);
    (point, if cell.contains([',', '.']) { parse(cell, Decimal::Comma) } else { point })
}

pub(crate) fn is_number(cell: &str) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}
