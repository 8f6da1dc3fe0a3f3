//! The arms' means and widths in a round.

use super::model::{ArmState, Auto};
use crate::cholesky::dot;
use crate::estimates::{Rising, Spread, Trials};
use crate::regression::Scratch;
use crate::round::{Offer, Rows};
use crate::{ArmId, Error, Estimates};

/// One round gives new arms at most this many `f64`s, or copies so many to the screen, so that it makes no long pause.
/// The other arms are scored all the same.
const ADMITTED_FLOATS: usize = 1 << 18;

impl Auto {
    #[inline]
    pub(super) fn admit_some(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        let linear = &mut self.lines.linear;
        let most = (ADMITTED_FLOATS / linear.bank.dim().pow(2)).max(1);
        linear.admit_and_plan(arms, most, scratch)
    }

    #[inline]
    pub(super) fn score(&self, offer: Offer<'_>, spread: &mut Spread<'_>, scratch: &mut Scratch, out: &mut Estimates) {
        let linear = &self.lines.linear;
        let count = offer.arms.len();
        let mut transformed = std::mem::take(&mut scratch.transformed);
        let mut expanded = std::mem::take(&mut scratch.derived);
        let rows = self.shared.features.of_rows(offer.rows, count, &mut transformed);
        let mut whole = std::mem::take(&mut scratch.whole);
        let mut offer = Offer { rows: self.lines.landmarks.expand(rows, count, &mut expanded), ..offer };
        if rows.stride == 0 {
            // Each kernel would otherwise make its own copy.
            offer.rows = Rows::single(offer.rows.whole(0, &mut whole), None);
        }
        linear.plan(offer.arms, scratch);
        self.describe_arms(count, spread, scratch, out);
        let noises = std::mem::take(&mut out.noises);
        let doubts = std::mem::take(&mut scratch.doubts);

        // What is added to the lines is the same for all arms, unless a curve meets contexts that differ.
        let base_at = |place: usize| self.shared.base(self.shared.level.value(), rows.row(place));
        let same_base = (rows.stride == 0 || self.shared.curves.is_empty()).then(|| base_at(0));
        let base = |place: usize| same_base.unwrap_or_else(|| base_at(place));
        // The regressions give widths in units of each arm's noise.
        let level = &self.shared.level;
        let joint_line =
            self.arms.first().filter(|_| self.settings.joint && spread.is_width() && level.has_ever_moved());
        let in_rewards = |first: usize, means: &[f64], widths: &mut [f64]| {
            if let Some(line) = joint_line {
                for ((width, noise), &mean) in widths.iter_mut().zip(&noises[first..]).zip(means) {
                    *width = (*width * *width * noise + level.doubt_of_context(line.footing, mean)).sqrt();
                }
                return;
            }
            self.settings.simd.vectorised(
                #[inline(always)]
                || add_noises_and_doubts(widths, &noises[first..], doubts.get(first..).unwrap_or_default()),
            );
        };
        match *spread {
            Spread::Rising(Rising { bonuses, count, scales, .. }) if linear.has_bounds() => {
                let scores = |scale: f64, first: usize, means: &[f64], widths: &mut [f64]| {
                    in_rewards(first, means, widths);
                    bonuses(scale, first, widths, &noises[first..]);
                    for ((bonus, mean), place) in widths.iter_mut().zip(means).zip(first..) {
                        *bonus += mean + base(place);
                    }
                };
                linear.bound(offer, scratch, out);
                if count == 1 && scales.0 == scales.1 {
                    out.winner = linear.settle_best(offer, scales.0, scores, scratch, out);
                } else {
                    linear.settle_leaders(offer, (count, scales), scores, scratch, out);
                }
            }
            // Bounds on the regressions' widths say nothing of a contest among the widths in rewards.
            _ if spread.is_width() => linear.score(offer, &mut Spread::Width, scratch, out),
            _ => linear.score(offer, spread, scratch, out),
        }
        if out.winner.is_none() {
            in_rewards(0, &out.means, &mut out.spreads);
        }
        out.means.iter_mut().enumerate().for_each(|(place, mean)| *mean += base(place));
        out.noises = noises;
        scratch.doubts = doubts;
        scratch.whole = whole;
        scratch.derived = expanded;
        scratch.transformed = transformed;
    }

    /// Finds the noise, the trials and the doubt of so many planned arms, as far as the spread needs them.
    #[inline]
    fn describe_arms(&self, count: usize, spread: &Spread<'_>, scratch: &mut Scratch, out: &mut Estimates) {
        let Scratch { plan, doubts, .. } = scratch;
        let bank = &self.lines.linear.bank;
        let noise = self.lines.hyperparameters.noise();
        doubts.clear();
        out.clear_extras();
        out.noises.resize(if spread.is_wanted() { count } else { 0 }, noise);
        if self.settings.joint || !spread.is_wanted() {
            return;
        }
        plan.gather(bank.lanes, &bank.noises, &mut out.noises, |ratio| noise * ratio);
        if !matches!(spread, Spread::Rising(Rising { with_trials: false, .. })) {
            out.trials.resize(count, Trials::default());
            plan.gather(bank.lanes, &self.arms, &mut out.trials, |arm| arm.trials(&self.shared.changes));
        }
        if spread.is_width() && (self.shared.level.has_ever_moved() || self.shared.changes.count() > 0) {
            let doubt =
                |arm: &ArmState| self.shared.level.doubt_of(arm.footing) + self.shared.changes.doubt(&arm.watch);
            doubts.resize(count, 0.0);
            plan.gather(bank.lanes, &self.arms, doubts, |arm| if arm.rewards > 0.0 { doubt(arm) } else { 0.0 });
        }
    }

    /// An arm's intercept and slopes in the units of the context, unless its mean is no line in those.
    pub fn line(&self, arm: ArmId) -> Option<Vec<f64>> {
        let features = &self.shared.features;
        (!features.uses_ranks() && self.lines.landmarks.count() == 0).then(|| {
            let mut line = self.lines.linear.coefficients(arm);
            line[0] +=
                self.shared.origin.unwrap_or(0.0) + self.shared.level.value() - dot(&features.offsets, &line[1..]);
            line
        })
    }
}

/// `doubts` are variances, or there are none.
#[inline(always)]
fn add_noises_and_doubts(widths: &mut [f64], noises: &[f64], doubts: &[f64]) {
    if doubts.is_empty() {
        widths.iter_mut().zip(noises).for_each(|(width, noise)| *width *= noise.sqrt());
    }
    for ((width, noise), doubt) in widths.iter_mut().zip(noises).zip(doubts) {
        *width = (*width * *width * noise + doubt).sqrt();
    }
}
