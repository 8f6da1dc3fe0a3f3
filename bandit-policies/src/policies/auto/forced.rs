//! The trials that `auto` makes whatever the scores say, so that no arm is given up for ever.

use std::f64::consts::GOLDEN_RATIO;

use bandit_core::{ArmId, Calibration, Estimates, Trials};

use super::pending::Pending;

/// After a change, no arm among K stays idle for over this many times K √T rewards.
const LONGEST_IDLE: f64 = 3.0;
/// Before any change the limit is this many times T. Only an arm whose last rewards hinted at a change can reach it.
const LONGEST_CALM_IDLE: f64 = 10.0;

/// The trial that may be due in a round.
#[derive(Clone, Copy)]
pub(super) enum Due {
    /// That of the arm in this place.
    Place(usize),
    /// That of an arm which has had too few, where each is allowed about so many.
    Neglected { allowance: f64 },
}

/// What may be due among so many arms. It needs no estimates, so most rounds can do without the arms' trials.
#[inline]
pub(super) fn due(
    arms: usize,
    is_joint: bool,
    calibration: &Calibration,
    pending: &Pending,
    is_cheap: bool,
) -> Option<Due> {
    // A policy that hears of no decisions would force the same trial in every round.
    if !pending.has_heard_of_decisions() {
        return None;
    }
    if calibration.possible_outage > 0 {
        return outage_probe(arms, calibration.possible_outage + pending.total() as u64).map(Due::Place);
    }
    // A joint line is best at its ends, so only trials in between can show that it should be a curve. They come when
    // the time is 2 or 3 times a power of 2.
    let time = (calibration.rewards + pending.total()) as u64;
    if calibration.may_curve && is_joint && time > 0 && time >> time.trailing_zeros() <= 3 {
        return Some(Due::Place(in_turn(arms, u64::from(2 * time.ilog2() + time.count_ones()))));
    }
    // All arms together are allowed √T trials (Abbasi-Yadkori, Antos and Szepesvári, 2009).
    let allowance = calibration.rewards.sqrt() / arms as f64;
    (allowance > 1.0 && is_cheap).then_some(Due::Neglected { allowance })
}

impl Due {
    /// The place of the arm that must be tried now, if any.
    #[inline]
    pub fn place(
        self,
        arms: &[ArmId],
        estimates: &Estimates,
        calibration: &Calibration,
        pending: &Pending,
    ) -> Option<usize> {
        match self {
            Self::Place(place) => Some(place),
            Self::Neglected { allowance } if estimates.trials().is_empty() => {
                least_known(estimates, calibration, pending, allowance)
            }
            Self::Neglected { allowance } => least_tried(arms, estimates, pending, allowance)
                .or_else(|| longest_idle(arms, estimates, calibration, pending)),
        }
    }
}

/// Only another arm's reward can tell an outage from a broken leader. Such trials cost nothing in an outage, but teach
/// the arms its rewards, so a run of length n gets 2 √n of them.
#[cold]
fn outage_probe(arms: usize, length: u64) -> Option<usize> {
    let probes_by = |length: u64| length.saturating_mul(4).isqrt();
    (probes_by(length) > probes_by(length - 1)).then(|| in_turn(arms, probes_by(length)))
}

/// The golden ratio spreads successive turns evenly over a list of arms.
fn in_turn(arms: usize, turn: u64) -> usize {
    ((turn as f64 * GOLDEN_RATIO).fract() * arms as f64) as usize
}

/// An arm is due log₄(`allowance`) rewards, however poor its first ones were (after Lai and Robbins, 1985). One that has
/// only repeated one reward may pay much but seldom, so such arms share the allowance of all.
#[inline]
fn least_tried(arms: &[ArmId], estimates: &Estimates, pending: &Pending, allowance: f64) -> Option<usize> {
    // This is the logarithm, rounded up.
    let usually_due = f64::from((allowance as u64).ilog2() / 2 + 1);
    let alike = estimates.trials().iter().filter(|trials| trials.are_alike).count();
    let due_if_alike = allowance * arms.len() as f64 / alike as f64;
    let mut least = None;
    for (place, trials) in estimates.trials().iter().enumerate() {
        let due = if trials.are_alike { due_if_alike } else { usually_due };
        if trials.count < due {
            let count = trials.count + pending.account(arms[place]).unanswered();
            if count < least.map_or(due, |(_, fewest)| due.min(fewest)) {
                least = Some((place, count));
            }
        }
    }
    least.map(|(place, _)| place)
}

/// An idle arm may have changed unseen, as when it is repaired.
fn longest_idle(arms: &[ArmId], estimates: &Estimates, calibration: &Calibration, pending: &Pending) -> Option<usize> {
    let longest = match calibration.change_interval {
        Some(_) => LONGEST_IDLE * arms.len() as f64 * calibration.rewards.sqrt(),
        // The level's move may since have been undone for the idle arms alone.
        None if calibration.has_level_moved => calibration.rewards / 2.0,
        None => LONGEST_CALM_IDLE * calibration.rewards,
    };
    let is_due =
        |(place, trials): &(usize, &Trials)| trials.idle > longest && pending.account(arms[*place]).unanswered() == 0.0;
    estimates.trials().iter().enumerate().find(is_due).map(|(place, _)| place)
}

/// The joint model counts no trials, but a context whose variance is v is as well known as after noise² / v of them.
#[inline]
fn least_known(estimates: &Estimates, calibration: &Calibration, pending: &Pending, allowance: f64) -> Option<usize> {
    let widths = estimates.spreads().iter().copied().enumerate();
    let (place, width) = widths.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let trials = (calibration.noise / width).powi(2) + pending.total();
    (trials < 1.5 * f64::from((allowance as u64).ilog2())).then_some(place)
}
