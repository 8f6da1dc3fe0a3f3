//! Holding the adjusted differences to the plain ones, which are unbiased once the rows are weighted by their propensities.
//!
//! A column that was known before the choice is balanced among the arms, and so is any function of such columns
//! (Hansen, 2008). Adjusting for them then moves no difference beyond chance (Hausman, 1978). A later outcome that
//! follows the reward does: it takes over the arms' differences, and leaves no evidence of them.
//!
//! Say that an arm leads by 4 standard errors in spend. Adjusting for last year's spend keeps that lead, with a smaller
//! error. Adjusting for the tax on the order shifts it to about 0, and so takes nearly all of its χ² of 16.

use rayon::prelude::*;
use statrs::distribution::{ContinuousCDF, Normal};

use super::frame::{ByArm, Column, Frame, Mean};
use super::regression::{Fit, Regression, difference};

/// The chance of doubting an adjustment that is sound.
const LEVEL: f64 = 0.01;
/// The same where that doubt is taken for certain, so that no model keeps the column.
const SURE_LEVEL: f64 = 1e-4;
/// An adjustment that takes this much off a difference's χ² is doubted at this share of the usual shift. Both were
/// chosen on simulated logs; `docs/estimates.md` has the coverage that they give.
const LOST_EVIDENCE: f64 = 5.0;
const SHIFT_WITH_LOST_EVIDENCE: f64 = 0.75;
/// A shift of fewer standard errors than this changes no answer.
pub(super) const MATERIAL: f64 = 0.5;
/// At most so many columns are taken out for moving a difference, and so many strong ones are tested alone.
const MOST_MOVERS: usize = 12;
const MOST_STRONG: usize = 4;
/// Of a column of categories, so many of the commonest are tested for what they do to the arms' differences.
const MOST_CATEGORIES: usize = 4;

/// What an adjustment does to the difference between one arm and the others.
struct Adjustment {
    before: Mean,
    shift: Mean,
    after: Mean,
}

impl Adjustment {
    /// One for each arm, given each row's reward before and after it.
    fn of_arms(by_arm: &ByArm<'_>, before: &[f64], after: &[f64]) -> Vec<Self> {
        let [before, shifts, after] = [before, &difference(before, after), after].map(|rows| by_arm.contrasts(rows));
        (0..shifts.len()).map(|arm| Self { before: before[arm], shift: shifts[arm], after: after[arm] }).collect()
    }

    fn shifts_by(&self, errors: f64) -> bool {
        self.shift.z().abs() > errors && self.shift.value.abs() > MATERIAL * self.before.variance.sqrt()
    }

    /// How much it takes off the difference's χ².
    fn lost_evidence(&self) -> f64 {
        self.before.z().powi(2) - self.after.z().powi(2)
    }

    /// Whether it acts as a copy of the reward would. The greatest of so many `tests` has 2 ln(tests) more χ² by chance.
    fn takes_evidence(&self, tests: f64) -> bool {
        self.lost_evidence() > LOST_EVIDENCE + 2.0 * tests.ln()
            && self.shifts_by(SHIFT_WITH_LOST_EVIDENCE * bar(LEVEL, tests))
    }
}

/// The standard errors that any of so many tests passes with this chance.
fn bar(level: f64, tests: f64) -> f64 {
    Normal::standard().inverse_cdf(1.0 - level / 2.0 / tests)
}

/// Two arms have one difference.
fn differences(frame: &Frame<'_>) -> f64 {
    if frame.arm_count() == 2 { 1.0 } else { frame.arm_count() as f64 }
}

fn fit(frame: &Frame<'_>, columns: &[usize]) -> Fit {
    Regression::pooled(frame, &frame.reward, &frame.weight, columns.len()).fit(columns)
}

/// The column that does most to move a difference, if adjusting for all of them moves one by more than chance allows.
fn joint_mover(by_arm: &ByArm<'_>, rewards: &[f64], fit: &Fit, tests: f64) -> Option<usize> {
    let adjustments = Adjustment::of_arms(by_arm, rewards, &fit.adjusted(rewards));
    let is_moved =
        |adjustment: &Adjustment| adjustment.shifts_by(bar(LEVEL, tests)) || adjustment.takes_evidence(tests);
    let moved = adjustments.iter().enumerate().filter(|(_, adjustment)| is_moved(adjustment));
    let (arm, Adjustment { shift, .. }) = moved.max_by(|a, b| a.1.shift.z().abs().total_cmp(&b.1.shift.z().abs()))?;
    let shares =
        fit.parts().into_iter().map(|(column, part)| (column, by_arm.contrasts(&part)[arm].value / shift.value));
    shares.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(column, _)| column)
}

/// A column whose part alone does so. A true covariate's luck can hide that in the sum of all parts.
fn lone_mover(by_arm: &ByArm<'_>, rewards: &[f64], fit: &Fit, tests: f64) -> Option<usize> {
    let parts = fit.parts();
    // This is a second look at the same data, so it gets half the level, shared among the columns (Bonferroni).
    let bar = bar(LEVEL / 2.0, tests * parts.len().max(1) as f64);
    let shifts = parts.iter().flat_map(|(column, part)| {
        let adjustments = Adjustment::of_arms(by_arm, rewards, &difference(rewards, part)).into_iter();
        adjustments
            .filter(|adjustment| adjustment.shifts_by(bar))
            .map(|adjustment| (*column, adjustment.shift.z().abs()))
    });
    shifts.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(column, _)| column)
}

/// Those of the columns that move a difference by more than chance allows.
pub(super) fn movers(frame: &Frame<'_>, mut columns: Vec<usize>) -> Vec<usize> {
    let by_arm = frame.by_arm(&frame.weight);
    let next = || {
        let fit = fit(frame, &columns);
        let tests = differences(frame);
        let found = joint_mover(&by_arm, &frame.reward, &fit, tests)
            .or_else(|| lone_mover(&by_arm, &frame.reward, &fit, tests))?;
        columns.retain(|&column| column != found);
        Some(found)
    };
    std::iter::from_fn(next).take(MOST_MOVERS).collect()
}

fn centred(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let known = values.clone().filter(|value| !value.is_nan());
    let mean = known.clone().sum::<f64>() / known.count().max(1) as f64;
    values.map(|value| if value.is_nan() { 0.0 } else { value - mean }).collect()
}

/// The ways in which the arms' differences may vary with a column: along its numbers, or by its commonest categories.
fn moderators(column: &Column<'_>) -> Vec<Vec<f64>> {
    if column.is_number() {
        return vec![centred(column.values.iter().copied())];
    }
    let indicator = |bin: usize| centred(column.bins.iter().map(move |&cell| f64::from(usize::from(cell) == bin)));
    (0..MOST_CATEGORIES.min(column.bin_count - 1)).map(indicator).collect()
}

/// A column that acts as a noisy copy of the reward.
pub(super) struct NoisyCopy {
    pub column: usize,
    /// Whether chance is ruled out, and so is a logger that went by the column.
    pub is_sure: bool,
    lost_evidence: f64,
}

/// Tests what adjusting for one column adds to adjusting for the `others`.
///
/// A copy takes over a difference between the arms' means. Where those are equal, it takes over how the arms' rewards vary
/// with one of the `features`, which is the gain from personalising.
fn as_copy(
    frame: &Frame<'_>,
    by_arm: &ByArm<'_>,
    column: usize,
    others: &[usize],
    features: &[usize],
) -> Option<NoisyCopy> {
    let adjusted = |columns: &[usize]| centred(fit(frame, columns).adjusted(&frame.reward).into_iter());
    let before = adjusted(others);
    let after = adjusted(&[others, &[column]].concat());
    let tests = differences(frame);

    // A feature times a reward has, as its mean in an arm, that arm's slope along the feature.
    let of_slope = |moderator: Vec<f64>| {
        let times = |rows: &[f64]| -> Vec<f64> { rows.iter().zip(&moderator).map(|(row, by)| row * by).collect() };
        Adjustment::of_arms(by_arm, &times(&before), &times(&after))
    };
    let of_feature = |&feature: &usize| moderators(&frame.columns[feature]).into_iter().flat_map(&of_slope);
    let of_slopes: Vec<Adjustment> = features.par_iter().flat_map_iter(of_feature).collect();
    // A slope must pass the test that a mean would, and also a stricter bar that allows for the number of slopes.
    let sure_bar = bar(SURE_LEVEL, of_slopes.len().max(1) as f64);
    let sure = of_slopes.iter().filter(|slope| slope.takes_evidence(tests) && slope.shifts_by(sure_bar));

    // A logger that went by the column would shift the means too, so these leave some doubt.
    let of_means = Adjustment::of_arms(by_arm, &before, &after);
    let likely = of_means.iter().filter(|mean| mean.takes_evidence(tests));

    let copy = |is_sure| move |found: &Adjustment| NoisyCopy { column, is_sure, lost_evidence: found.lost_evidence() };
    clearest(sure.map(copy(true)).chain(likely.map(copy(false))))
}

fn clearest(copies: impl Iterator<Item = NoisyCopy>) -> Option<NoisyCopy> {
    copies.max_by(|a, b| a.is_sure.cmp(&b.is_sure).then(a.lost_evidence.total_cmp(&b.lost_evidence)))
}

/// Those of the columns that act as copies of the reward.
pub(super) fn copies(frame: &Frame<'_>, mut columns: Vec<usize>) -> Vec<NoisyCopy> {
    let by_arm = frame.by_arm(&frame.weight);
    let next = || {
        let strong = fit(frame, &columns).strong_columns();
        let without = |left_out: &[usize]| -> Vec<usize> {
            columns.iter().copied().filter(|column| !left_out.contains(column)).collect()
        };
        // A true covariate's noise hides a copy unless it is adjusted for, and another copy hides it if that is. So each
        // column is tested both alone and after all the others.
        let test = |&column: &usize| {
            let others = without(&[column]);
            let alone = as_copy(frame, &by_arm, column, &[], &without(&strong));
            // The others are both what is adjusted for first, and the features along which the arms may differ.
            let after_others = as_copy(frame, &by_arm, column, &others, &others);
            after_others.into_iter().chain(alone)
        };
        let found = clearest(strong.iter().take(MOST_STRONG).flat_map(test))?;
        columns = without(&[found.column]);
        Some(found)
    };
    std::iter::from_fn(next).take(MOST_MOVERS).collect()
}
