//! Rows that count the successes among many trials.

use crate::event::Extras;
use crate::{Event, EventBatch, Outcome};

pub(super) fn check_trials(trials: f64) -> Result<f64, bandit_core::Error> {
    let allowed = if trials.fract() == 0.0 { 0.0..=1e15 } else { 0.0..=0.0 };
    bandit_core::Error::check("the number of trials", trials, allowed, "a whole number from 0 to 1e15")
}

/// An event whose reward counts successes and whose weight counts trials becomes one for the successes and one for the rest.
pub(super) fn push_trials(counted: &Event<'_>, events: &mut EventBatch) {
    let Outcome::Logged { index, reward: successes, propensity } = counted.outcome else { return };
    for (reward, weight) in [(1.0, successes), (0.0, counted.weight() - successes)] {
        if weight > 0.0 {
            let outcome = Outcome::Logged { index, reward, propensity };
            events.push(&Event { outcome, extras: Extras { weight, ..counted.extras }, ..*counted });
        }
    }
}
