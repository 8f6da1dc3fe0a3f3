//! How numbers and lists are written for people.

mod control;
mod interval;

pub use control::control_rank;
pub use interval::{Interval, critical_value, mean, standard_error};

/// Numbers outside this range of sizes are written with an exponent.
const PLAIN_SIZES: std::ops::Range<f64> = 1e-4..1e9;

/// The number of decimals that gives a number of this size so many significant digits.
fn decimals(size: f64, digits: u8) -> usize {
    (f64::from(digits) - 1.0 - size.log10().floor()).max(0.0) as usize
}

/// A number with three significant digits, or with all of its whole part.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if PLAIN_SIZES.contains(&size) => format!("{value:.*}", decimals(size, 3)),
        _ => format!("{value:.2e}"),
    }
}

/// A share as a whole percentage. One that would round to 0% or 100% gets a decimal, or a bound.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0%".into(),
        0.0..0.05 => "under 0.1%".into(),
        percentage if (99.95..100.0 - 1e-9).contains(&percentage) => "over 99.9%".into(),
        percentage @ (0.05..0.95 | 99.5..99.95) => format!("{percentage:.1}%"),
        percentage => format!("{percentage:.0}%"),
    }
}

/// A count with its thousands marked.
pub fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Such as "1 reward" and "2,000 rewards".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// A count that is only an estimate, rounded up to two significant digits.
pub fn roughly(count: f64) -> String {
    let unit = 10f64.powf((count.log10().floor() - 1.0).max(0.0));
    grouped(((count / unit).ceil() * unit) as u64)
}

/// A user's text without the control characters that XML forbids and terminals obey.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

/// Names for a message. A long list is cut short, and so is a long name.
pub fn listed(names: &[String]) -> String {
    const MOST_NAMES: usize = 12;
    const MOST_CHARACTERS: usize = 120;
    let shorten = |name: &String| name.chars().take(MOST_CHARACTERS).collect();
    let shown: Vec<String> = names.iter().take(MOST_NAMES).map(shorten).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let written = [0.0, 0.17149, -12.34, 123_456.7, 6.72e-6].map(number);
        assert_eq!(written, ["0", "0.171", "-12.3", "123457", "6.72e-6"]);
        assert_eq!([grouped(1_234_567), roughly(12_345.0)], ["1,234,567", "13,000"]);
    }

    #[test]
    fn a_share_is_never_rounded_to_none_or_all() {
        let written = [0.0, 1e-5, 0.004, 0.187, 0.996, 0.99999, 1.0].map(percent);
        assert_eq!(written, ["0%", "under 0.1%", "0.4%", "19%", "99.6%", "over 99.9%", "100%"]);
    }
}
