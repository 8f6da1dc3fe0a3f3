//! The rule of `auto`: an upper confidence bound whose level follows what a lesson is worth.
//!
//! One more trial of an arm with variance v removes the share v / (noise² + v) of it. That lesson serves some of the
//! rounds to come, at their mean load, and is paid for at the present one. With x the product of all that, the bonus is
//! about √(v ln(1 + x)), as in Lai's (1987) approximation to the best index for a finite horizon.
//!
//! While rewards are late, v is what will be left once they have come.

use bandit_core::constants::{bonus_power, lesson_reach, load_softening, rounds_ahead};
use bandit_core::{Calibration, Estimates, Round, SimdLevel};

use crate::choice::Scores;
use crate::load_sketch::LoadSketch;

/// See [`PolicyKind::revision`](crate::PolicyKind::revision).
pub(crate) const REVISION: u32 = 8;
/// With landmarks a lesson is local, and reaches a share of its usual rounds: the number of arms over `MANY_ARMS`, to
/// the fourth power, within this range. Among few arms, the greedy choices already try each of them nearby.
const CURVED_REACH: (f64, f64) = (3e-4, 0.2);
const MANY_ARMS: f64 = 40.0;

/// How far a policy has come.
#[derive(Clone, Copy)]
pub(crate) struct Progress {
    /// The rewards so far, and those less what was forgotten.
    pub updates: u64,
    pub observations: f64,
    pub horizon: Option<f64>,
}

impl Progress {
    /// The rounds that a lesson will serve.
    #[inline]
    fn ahead(self, calibration: &Calibration) -> f64 {
        let past = self.updates as f64 + calibration.unanswered;
        let ahead = match self.horizon {
            // A run that outlasts its horizon is taken to go on for as long again as it has overrun.
            Some(horizon) => (horizon - past).abs(),
            None => self.observations + rounds_ahead(),
        };
        // A lesson lasts only until the next change.
        let lifetime = calibration.change_interval.zip(calibration.since_change).map(|(usual, since)| usual + since);
        lifetime.map_or(ahead, |lifetime| lifetime.min(ahead))
    }
}

/// What a lesson is worth in this round, over what a mistake costs in it.
#[inline]
pub(crate) fn worth(calibration: &Calibration, round: &Round<'_>, progress: Progress, loads: &LoadSketch) -> f64 {
    let curved = if calibration.landmarks > 0 {
        (round.arms().len() as f64 / MANY_ARMS).powi(4).clamp(CURVED_REACH.0, CURVED_REACH.1)
    } else {
        1.0
    };
    let lessons = curved * progress.ahead(calibration) * lesson_reach()
        / (calibration.coefficients * calibration.coefficients.sqrt());
    // Where one arm's reward gives away another's, the leader teaches the same for free.
    let worth = lessons * calibration.distinctness;
    if loads.mean() <= 0.0 {
        return worth;
    }
    let (load, cheap, softening) = (round.load() / loads.mean(), loads.cheap() / loads.mean(), load_softening());
    // A trial that can wait for a cheaper round should.
    let urgency = (cheap + softening) / (load + softening);
    // Even a free round counts as one with a tiny load, so that bonuses stay finite.
    worth * urgency / (load + softening * softening)
}

#[inline(always)]
fn bonus(worth: f64, width: f64, noise: f64) -> f64 {
    let (variance, roots) = (width * width, (bonus_power().recip() as u32).ilog2());
    let power = (0..roots).fold(1.0 + worth * variance / (noise + variance), |value, _| value.sqrt());
    (variance * (power - 1.0) / bonus_power()).sqrt()
}

/// Turns widths into bonuses.
pub(crate) fn bonuses(worth: f64, widths: &mut [f64], noises: &[f64]) {
    SimdLevel::default().vectorised(
        #[inline(always)]
        || widths.iter_mut().zip(noises).for_each(|(width, &noise)| *width = bonus(worth, *width, noise)),
    );
}

/// One arm's score, if it is no probe.
#[inline]
pub(crate) fn score(worth: f64, estimates: &Estimates, index: usize) -> f64 {
    estimates.means()[index] + bonus(worth, estimates.awaited_widths()[index], estimates.noise_variances()[index])
}

/// Scores the arms. `out` is scratch for their bonuses.
#[inline]
pub(crate) fn scores<'e>(worth: f64, estimates: &'e Estimates, out: &'e mut Vec<f64>) -> Scores<'e> {
    let (means, noises) = (estimates.means(), estimates.noise_variances());
    estimates.awaited_widths().clone_into(out);
    bonuses(worth, out, noises);
    if let Some(probe) = estimates.probe() {
        let best = means.iter().zip(&*out).map(|(mean, bonus)| mean + bonus).fold(f64::MIN, f64::max);
        out[probe] = best - means[probe] + noises[probe].sqrt();
    }
    Scores { gain: 1.0, means, scale: 1.0, spreads: out }
}
