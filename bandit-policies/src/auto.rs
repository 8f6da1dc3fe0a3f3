//! The rule of `auto`: choose the arm with the best load × mean + value of what it would teach.
//!
//! Two arms whose means are Δ apart, give or take s, cost s · ψ(Δ/s) in expected regret each time
//! they meet, where ψ is the expected shortfall. One more trial of an arm with variance v lowers s²
//! by about v² / (noise² + v), and so that regret by a multiple of φ(Δ/s) · v² / (noise² + v) / s. This
//! knowledge gradient counts for every round still to come, at the mean load. Divided by the
//! present load it is a bonus in units of reward.
//!
//! While rewards are late, s is what is known now, and v is what will be left once they have come.
//!
//! The constants were fitted once, for all cells together, on design seeds of the suite.

use bandit_core::{Calibration, Estimates, Round};

use crate::choice::Scores;
use crate::load_sketch::LoadSketch;
use crate::rule::Stance;

/// See [`PolicyKind::revision`](crate::PolicyKind::revision).
pub(crate) const REVISION: u32 = 2;
/// The horizon is unknown, so the future is taken to be as long as the past and this much more.
const ROUNDS_AHEAD: f64 = 15_000.0;
/// A lesson applies to a share of later rounds: this, over the number of coefficients to the 3/2.
const RELEVANCE: f64 = 0.09;
/// With landmarks a lesson is local, and applies to a share of those: the square of the number of arms over
/// `MANY_ARMS`, within this range. Among few arms, the greedy choices already try each of them nearby.
const CURVED_RELEVANCE: (f64, f64) = (0.01, 0.1);
const MANY_ARMS: f64 = 80.0;
/// Lessons count less by the number of unanswered decisions, in units of the first number, to the power of the second.
const LATE: (f64, f64) = (100.0, 0.2);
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
pub(crate) fn worth(calibration: Calibration, round: &Round<'_>, observations: f64, loads: &LoadSketch) -> f64 {
    let coefficients = (round.dim() + 1) as f64;
    let ahead = match calibration.change_interval.zip(calibration.since_change) {
        // A lesson lasts only until the next change.
        Some((interval, since)) => (interval + since / 2.0).min(observations + ROUNDS_AHEAD),
        None => observations + ROUNDS_AHEAD,
    };
    // A late lesson serves fewer rounds, and the rewards on their way will teach much of it.
    let lateness =
        if calibration.unanswered > 1.0 { (1.0 + (calibration.unanswered - 1.0) / LATE.0).powf(-LATE.1) } else { 1.0 };
    let curved = if calibration.landmarks > 0 {
        (round.arms().len() as f64 / MANY_ARMS).powi(2).clamp(CURVED_RELEVANCE.0, CURVED_RELEVANCE.1)
    } else {
        1.0
    };
    let lessons = lateness * curved * ahead * RELEVANCE / (coefficients * coefficients.sqrt());
    // Where one arm's reward gives away another's, the leader teaches the same for free.
    lessons * calibration.distinctness * opportunity(round.load(), loads)
}

/// Roughly the width that is left after so many more trials, in contexts that are not known.
pub(crate) fn narrowed(width: f64, trials: f64, noise: f64, dim: usize) -> f64 {
    width / (1.0 + trials * (width / noise).powi(2) / ((dim + 1) as f64).sqrt()).sqrt()
}

/// Each arm's bonus is its knowledge gradient: against the leader, or for the leader, against the runner-up.
pub(crate) fn scores<'e>(
    stance: &Stance,
    estimates: &'e Estimates,
    awaited: &[f64],
    probe: Option<usize>,
    out: &'e mut Vec<f64>,
) -> Scores<'e> {
    let (means, widths, noise_variance) = (estimates.means(), estimates.spreads(), stance.noise * stance.noise);
    let (mut leader, mut runner_up) = ((0, means[0]), (0, f64::NEG_INFINITY));
    for (index, &mean) in means.iter().enumerate().skip(1) {
        if mean > runner_up.1 {
            (leader, runner_up) = if mean > leader.1 { ((index, mean), leader) } else { (leader, (index, mean)) };
        }
    }
    let first = leader.0;
    let [leader, runner_up] = [leader, runner_up].map(|(index, mean)| (widths[index], mean));
    let spillover = stance.spillover;
    let gradient = |mean: f64, width: f64, awaited: f64, (rival_width, rival_mean): (f64, f64)| {
        let (variance, joint) = (awaited * awaited, (width * width + rival_width * rival_width).max(f64::MIN_POSITIVE));
        let closeness = joint / (joint + (mean - rival_mean).powi(2) * TAIL_SCALE.recip());
        (closeness.powi(4) + spillover) * variance * variance / ((noise_variance + variance / 2.0) * joint.sqrt())
    };
    out.resize(means.len(), 0.0);
    for (((out, &mean), &width), &awaited) in out.iter_mut().zip(means).zip(widths).zip(awaited) {
        *out = gradient(mean, width, awaited, leader);
    }
    out[first] = if means.len() > 1 {
        LEADER_WEIGHT * gradient(leader.1, widths[first], awaited[first], runner_up)
    } else {
        0.0
    };
    if let Some(probe) = probe.filter(|_| stance.scale > 0.0) {
        out[probe] = out.iter().copied().fold(0.0, f64::max) + (leader.1 - means[probe] + stance.noise) / stance.scale;
    }
    Scores { gain: 1.0, means, scale: stance.scale, spreads: out }
}
