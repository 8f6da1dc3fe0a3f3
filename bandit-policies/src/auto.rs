//! The rule of `auto`: choose the arm with the best load × mean + value of what it would teach.
//!
//! Two arms whose means are Δ apart, give or take s, cost s · ψ(Δ/s) in expected regret each time
//! they meet, where ψ is the expected shortfall. One more trial of an arm with variance v lowers s²
//! by about v² / (noise² + v), and so that regret by a multiple of φ(Δ/s) · v² / (noise² + v) / s. This
//! knowledge gradient counts for every round still to come, at the mean load. Divided by the
//! present load it is a bonus in units of reward.
//!
//! The constants were fitted once, for all cells together, on design seeds of the suite.

use bandit_core::{Calibration, Estimates};

use crate::load_sketch::LoadSketch;

/// See [`PolicyKind::revision`](crate::PolicyKind::revision).
pub(crate) const REVISION: u32 = 2;
/// The horizon is unknown, so the future is taken to be as long as the past and this much more.
const ROUNDS_AHEAD: f64 = 15_000.0;
/// A lesson applies to a share of later rounds: this, over the number of coefficients to the 3/2.
const RELEVANCE: f64 = 0.09;
/// The leader is compared with every other arm, so its trials teach more.
const LEADER_WEIGHT: f64 = 2.0;
/// φ is (1 + z²/5)⁻⁴, a Student's t. Its tails keep a wrong prior from ruling an arm out for good.
const TAIL_SCALE: f64 = 5.0;
/// A trial also teaches about other contexts, where the arm may be close to the best. This is added
/// to φ for that, but only in free rounds: where contexts recur it is not worth paying for.
const SPILLOVER: f64 = 0.03;
/// A round counts as half free at this share of the mean load.
const NEGLIGIBLE_LOAD: f64 = 2e-4;
/// Added to both sides when the load is compared with a cheap one, as a share of the mean load.
const LOAD_SOFTENING: f64 = 0.05;
/// A load of 0 counts as this share of the mean load, so that bonuses stay finite.
const LEAST_LOAD: f64 = 1e-6;

/// How much more a lesson is worth than it costs at this load, relative to a constant load.
fn opportunity(load: f64, loads: &LoadSketch) -> f64 {
    let mean = loads.mean();
    if mean <= 0.0 {
        return 1.0;
    }
    // A trial that can wait for a cheaper round should.
    let urgency = (loads.cheap() + LOAD_SOFTENING * mean) / (load + LOAD_SOFTENING * mean);
    urgency * mean / (load + LEAST_LOAD * mean)
}

/// What is added to φ at this load.
pub(crate) fn spillover(load: f64, loads: &LoadSketch) -> f64 {
    let negligible = NEGLIGIBLE_LOAD * loads.mean();
    if negligible > 0.0 { SPILLOVER * negligible / (load + negligible) } else { 0.0 }
}

/// The factor that all arms' bonuses share in one round.
pub(crate) fn worth(calibration: Calibration, dim: usize, observations: f64, load: f64, loads: &LoadSketch) -> f64 {
    let coefficients = (dim + 1) as f64;
    let lessons = (observations + ROUNDS_AHEAD) * RELEVANCE / (coefficients * coefficients.sqrt());
    // Where one arm's reward gives away another's, the leader teaches the same for free.
    lessons * calibration.distinctness * opportunity(load, loads)
}

/// Appends each arm's knowledge gradient: against the leader, or for the leader, against the runner-up.
pub(crate) fn gradients(estimates: &Estimates, noise: f64, spillover: f64, out: &mut Vec<f64>) {
    let (means, widths) = (estimates.means(), estimates.spreads());
    let best_but = |excluded: usize| {
        let others = means.iter().enumerate().filter(|&(index, _)| index != excluded);
        others.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(index, _)| index)
    };
    let (leader, noise_variance) = (best_but(usize::MAX).unwrap_or_default(), noise * noise);
    let gradient = |mean: f64, width: f64, rival: usize| {
        let variance = width * width;
        let joint = (variance + widths[rival] * widths[rival]).max(f64::MIN_POSITIVE);
        let closeness = joint / (joint + (mean - means[rival]).powi(2) / TAIL_SCALE);
        (closeness.powi(4) + spillover) * variance * variance / ((noise_variance + variance / 2.0) * joint.sqrt())
    };
    out.extend(means.iter().zip(widths).map(|(&mean, &width)| gradient(mean, width, leader)));
    out[leader] =
        best_but(leader).map_or(0.0, |runner_up| LEADER_WEIGHT * gradient(means[leader], widths[leader], runner_up));
}
