//! Numbers as people write them.

use super::Decimal;

/// Whether a cell is one of the usual spellings of "no value".
pub(crate) fn is_missing(cell: &str) -> bool {
    const SPELLINGS: [&str; 13] = ["", "?", "-", "--", ".", "–", "—", "na", "n/a", "nan", "null", "none", "\\n"];
    let is_spreadsheet_error = cell.starts_with('#') && (cell.ends_with(['!', '?']) || cell == "#N/A");
    is_spreadsheet_error || (cell.len() <= 4 && SPELLINGS.iter().any(|spelling| cell.eq_ignore_ascii_case(spelling)))
}

/// Reads a number under one convention. Thousands must be grouped in threes. A currency sign is
/// dropped, and a percentage is its fraction.
pub(crate) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    if (decimal == Decimal::Point || !cell.contains('.'))
        && let Ok(value) = fast_float2::parse::<f64, _>(cell)
    {
        return (!value.is_nan()).then_some(value);
    }
    if let Some(truth) = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)) {
        return Some(truth as f64);
    }
    if let Some(percent) = cell.strip_suffix('%').filter(|rest| !rest.contains('%')) {
        return parse(percent.trim_end(), decimal).map(|value| value / 100.0);
    }
    let bracketed = cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')'));
    let negative = bracketed.or(cell.strip_prefix(['-', '\u{2212}'])).or(cell.strip_suffix('-'));
    let digits = negative.or(cell.strip_prefix('+')).unwrap_or(cell).trim_matches(['$', '€', '£', '¥', ' ', '\u{a0}']);
    let (mark, grouping) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return None;
    }
    let (whole, fraction) = digits.split_once(mark).map_or((digits, None), |(whole, rest)| (whole, Some(rest)));
    let is_separator = |c: char| c == grouping || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’');
    if let Some((first, rest)) = whole.split_once(is_separator) {
        let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        let first_fits = (1..=3).contains(&first.len()) && !first.starts_with('0') && is_digits(first);
        if !first_fits || !rest.split(is_separator).all(|group| group.len() == 3 && is_digits(group)) {
            return None;
        }
    }
    let mut plain = whole.replace(is_separator, "");
    if let Some(fraction) = fraction {
        if fraction.is_empty() {
            return None;
        }
        plain = format!("{plain}.{fraction}");
    }
    let value: f64 = fast_float2::parse(plain).ok()?;
    Some(if negative.is_some() { -value } else { value })
}

/// A cell's value with a decimal point and with a decimal comma.
pub(crate) fn readings(cell: &str) -> (Option<f64>, Option<f64>) {
    let point = parse(cell, Decimal::Point);
    (point, if cell.contains([',', '.']) { parse(cell, Decimal::Comma) } else { point })
}

pub(crate) fn is_number(cell: &str) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}
