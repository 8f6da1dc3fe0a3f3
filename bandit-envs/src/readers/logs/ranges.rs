//! An arm that is an amount, such as a price or a dose, is cut into a few ranges with about equally many rows.

use std::ops::ControlFlow;

use bandit_core::encoder_parts::text::each_word;

use crate::Error;
use crate::readers::table::Survey;

/// With no more values than this, each can be an arm.
const FEW_VALUES: f64 = 20.0;
/// Values that have so many rows each can be judged as they are.
const ENOUGH_ROWS: f64 = 1000.0;
/// Whole numbers are usually the ids of items, unless the column's name has one of these words.
const AMOUNTS: [&str; 14] = [
    "price",
    "dose",
    "dosage",
    "discount",
    "amount",
    "bid",
    "fee",
    "rate",
    "percent",
    "pct",
    "incentive",
    "bonus",
    "duration",
    "timeout",
];
/// The quantiles come from at most so many evenly spaced rows.
const SAMPLE: u64 = 100_000;

/// A range of amounts that counts as one arm. It holds its lower end, and only the last range holds its upper end.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ArmRange {
    /// The arm's name, such as `10 to 12.5`.
    pub name: String,
    /// Its lower end.
    pub low: f64,
    /// Its upper end. The two are equal for a common least value, such as a dose of 0, which is an arm by itself.
    pub high: f64,
    /// The median of the logged amounts in it.
    pub median: f64,
}

impl ArmRange {
    /// Whether an amount lies in it or below it.
    fn reaches(&self, amount: f64) -> bool {
        amount < self.high || amount <= self.low
    }
}

/// The ends of a range with this name.
pub(super) fn ends(name: &str) -> Option<(f64, f64)> {
    let (low, high) = name.split_once(" to ").unwrap_or((name, name));
    Some((low.parse().ok()?, high.parse().ok()?))
}

/// The ends of a saved policy's arms, if those are ranges.
pub(super) fn of_saved(arms: &[(String, u64)]) -> Option<Vec<(f64, f64)>> {
    let all: Vec<(f64, f64)> = arms.iter().map(|(name, _)| ends(name)).collect::<Option<_>>()?;
    all.iter().any(|(low, high)| low < high).then_some(all)
}

/// The range that holds an amount. One beyond either end goes to the nearest.
pub(super) fn find(ranges: &[ArmRange], amount: f64) -> Option<&ArmRange> {
    ranges.iter().find(|range| range.reaches(amount)).or(ranges.last())
}

/// Whether a column of arms holds amounts, too many to be judged one by one.
pub(super) fn holds_amounts(survey: &Survey<'_>, column: usize) -> bool {
    let cells = &survey.columns[column];
    let mut is_named = false;
    let mut is_id = false;
    each_word(&survey.table.name(column), |word| {
        is_named |= AMOUNTS.contains(&word);
        is_id |= word == "id";
    });
    // Long ids count as fractions, since they do not fit an integer.
    let has_fractions = cells.has_fraction && cells.ends.greatest() < 1e15;
    cells.is_all_numbers()
        && (has_fractions || is_named)
        && !is_id
        && cells.distinct() > FEW_VALUES
        && (survey.rows as f64) < ENOUGH_ROWS * cells.distinct()
}

/// The ranges of a column. If the arms of a saved policy are ranges, those are kept.
pub(super) fn cut(survey: &Survey<'_>, column: usize, saved: Option<Vec<(f64, f64)>>) -> Result<Vec<ArmRange>, Error> {
    let amounts = sorted_sample(survey, column)?;
    let ends = saved.unwrap_or_else(|| choose_ends(&amounts));
    let range = |(low, high): (f64, f64)| {
        let name = if low == high { low.to_string() } else { format!("{low} to {high}") };
        ArmRange { name, low, high, median: low.midpoint(high) }
    };
    let mut ranges: Vec<ArmRange> = ends.into_iter().map(range).collect();
    let mut rest = amounts.as_slice();
    for range in &mut ranges {
        let (inside, after) = rest.split_at(rest.partition_point(|&amount| range.reaches(amount)));
        range.median = inside.get(inside.len() / 2).copied().unwrap_or(range.median);
        rest = after;
    }
    Ok(ranges)
}

/// Evenly spaced amounts with the least and the greatest, in order.
fn sorted_sample(survey: &Survey<'_>, column: usize) -> Result<Vec<f64>, Error> {
    let decimal = survey.decimal(column)?;
    let step = survey.columns[column].numbers.div_ceil(SAMPLE).max(1);
    let mut amounts = Vec::new();
    let mut seen = 0u64;
    let mut least = f64::MAX;
    let mut greatest = f64::MIN;
    survey.table.scan(&mut |record| {
        let amount = record.number_or_nan(column, decimal)?;
        if !amount.is_nan() {
            amounts.extend(seen.is_multiple_of(step).then_some(amount));
            seen += 1;
            least = least.min(amount);
            greatest = greatest.max(amount);
        }
        Ok(ControlFlow::Continue(()))
    })?;
    if step > 1 {
        amounts.extend([least, greatest]);
    }
    amounts.sort_by(f64::total_cmp);
    Ok(amounts)
}

/// `amount` as a multiple of the greatest power of ten that is at most half of `width`.
fn rounded(amount: f64, width: f64, round: fn(f64) -> f64) -> f64 {
    let exponent = (width / 2.0).log10().floor() as i32;
    // Reading the decimal gives 0.3, where a product would give 0.30000000000000004.
    format!("{}e{exponent}", round(amount / 10f64.powi(exponent))).parse().unwrap_or(amount) + 0.0
}

/// Cuts sorted amounts at round numbers near their quantiles.
fn choose_ends(amounts: &[f64]) -> Vec<(f64, f64)> {
    // As for a histogram, the number of ranges grows with the cube root of the number of rows.
    let count = ((amounts.len() as f64).cbrt() / 4.0).round().clamp(4.0, 8.0) as usize;
    let least = amounts[0];
    let at_least = amounts.partition_point(|&amount| amount == least);
    let has_control = at_least * 2 * count >= amounts.len() && at_least < amounts.len();
    let rest = if has_control { &amounts[at_least..] } else { amounts };

    let mut quantiles: Vec<f64> = (1..count).map(|step| rest[step * rest.len() / count]).collect();
    quantiles.insert(0, least);
    quantiles.push(amounts[amounts.len() - 1]);
    quantiles.dedup();
    let last = quantiles.len() - 1;
    let gap = |index: usize| quantiles[index + 1] - quantiles[index];
    let round_cut = |index: usize| match index {
        0 if has_control || last == 0 => least,
        0 => rounded(quantiles[0], gap(0), f64::floor),
        _ if index == last => rounded(quantiles[last], gap(last - 1), f64::ceil),
        _ => rounded(quantiles[index], gap(index - 1).min(gap(index)), f64::round),
    };
    let cuts: Vec<f64> = (0..=last).map(round_cut).collect();
    let control = (has_control || last == 0).then_some((least, least));
    control.into_iter().chain(cuts.windows(2).map(|pair| (pair[0], pair[1]))).collect()
}
