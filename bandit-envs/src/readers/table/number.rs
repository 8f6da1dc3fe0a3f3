//! Numbers as people write them.

use bandit_core::encoder_parts::text;
pub(crate) use bandit_core::encoder_parts::text::is_missing;

use super::Decimal;

/// The cell at `start..end` of `text`, if it is a number as programs write it, such as -1.5 or 2e3. Any other gives NaN.
#[inline(always)]
pub(super) fn plain(text: &[u8], start: usize, end: usize) -> f64 {
    // Signs come at random, so a branch on them would be mispredicted.
    let is_negative = text[start..end].first() == Some(&b'-');
    let digits @ [b'0'..=b'9', ..] = &text[start + usize::from(is_negative)..end] else { return f64::NAN };
    let size = text[..end].last_chunk().and_then(|&last| short_decimal(last, digits.len()));
    let size = size.unwrap_or_else(|| any_decimal(digits));
    f64::from_bits(size.to_bits() | u64::from(is_negative) << 63)
}

#[inline(never)]
fn any_decimal(digits: &[u8]) -> f64 {
    fast_float2::parse(digits).unwrap_or(f64::NAN)
}

/// The value of the last `length` of eight bytes, if those are digits with at most one point.
///
/// A general parser branches on each digit, and the lengths of cells are hard to predict. Here the digits and the power
/// of ten are both exact, so their quotient is rounded correctly (Clinger, 1990).
#[inline(always)]
fn short_decimal(bytes: [u8; 8], length: usize) -> Option<f64> {
    const ONES: u64 = u64::MAX / 255;
    const POWERS: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
    let mut digits =
        (u64::from_le_bytes(bytes) ^ (ONES * u64::from(b'0'))) & (u64::MAX << (8 * 8usize.checked_sub(length)?));
    // The top bit of each byte that is above 9.
    let (others, mut decimals) = ((digits.wrapping_add(ONES * (0x80 - 10)) | digits) & (ONES * 0x80), 0);
    if others != 0 {
        let point = others.trailing_zeros() as usize / 8;
        if !others.is_power_of_two() || bytes[point] != b'.' {
            return None;
        }
        let before = (1 << (8 * point)) - 1;
        (digits, decimals) = ((digits & before) << 8 | digits & (!before << 8), 7 - point);
    }
    // Neighbours are joined into pairs, those into fours, and those into the whole.
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some(f64::from((fours as u32) * 10_000 + (fours >> 32) as u32) / POWERS[decimals])
}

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

#[cfg(test)]
mod tests {
    use super::*;

    /// A cell at the start of its row and one further on take different paths.
    fn read(cell: &str) -> [f64; 2] {
        ["", "9.9-é999"]
            .map(|before| plain([before, cell, "9"].concat().as_bytes(), before.len(), before.len() + cell.len()))
    }

    #[test]
    fn short_cells_are_read_as_the_standard_parser_reads_them() {
        let letters = ['0', '1', '2', '3', '4', '5', '6', '7', '8', '9', '.', '.', '-', '/', ':', 'é'];
        for seed in 0..300_000 {
            let draw = text::mixed(seed);
            let cell: String = (0..=seed % 10).map(|at| letters[(draw >> (4 * at)) as usize % 16]).collect();
            let is_plain = cell.strip_prefix('-').unwrap_or(&cell).starts_with(|c: char| c.is_ascii_digit());
            let expected = cell.parse::<f64>().ok().filter(|_| is_plain).map(f64::to_bits);
            assert_eq!(read(&cell).map(|value| (!value.is_nan()).then_some(value.to_bits())), [expected; 2], "{cell}");
        }
    }

    #[test]
    fn a_plain_number_has_the_bits_of_the_standard_parser() {
        for cell in ["0", "-0", "-0.0", "7.", "-1.25", "2e3", "-2E-3", "0.1234567890123456789", "1e999", "-1e-999"] {
            assert_eq!(read(cell).map(f64::to_bits), [cell.parse::<f64>().unwrap().to_bits(); 2], "{cell}");
        }
        for cell in ["", "-", "--1", "-+1", "- 1", "1,5", "1.2.3", "1-", "nan", "-inf", "0x10"] {
            assert!(read(cell).iter().all(|value| value.is_nan()), "{cell}");
        }
    }
}
