//! Rows that stand for many events each.

use std::hash::BuildHasher;
use std::ops::ControlFlow;

use bytemuck::cast_slice;
use rand::RngExt;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::spool::Cached;
use super::try_scan;
use crate::{Error, Outcome, Purpose, Seed};

/// Counts become at most about this many values on disk.
const MOST_VALUES: f64 = 60e6;
const MOST_CELLS: usize = 1 << 20;

/// Turns whole counts into so many events, in a random order, as a policy would have met them. Other weights say that
/// the rows are a sample or means, and stay. Returns what it did, in words.
pub(super) fn expand(events: &mut Cached, warnings: &mut Vec<String>) -> Result<String, Error> {
    let (mut total, mut values, mut are_whole) = (0.0, 0.0, true);
    // Counted events show as one context and arm with several rewards. Rates times their counts are whole.
    let (mut rewards, mut has_twins, mut are_rates, mut has_fractions) = (FxHashMap::default(), false, true, false);
    try_scan(events, |event| {
        if let Outcome::Logged { index, reward, .. } = event.outcome {
            let cell =
                FxBuildHasher.hash_one((event.round.arms()[index], cast_slice::<f64, u64>(event.round.values())));
            has_twins = has_twins || (rewards.len() < MOST_CELLS && *rewards.entry(cell).or_insert(reward) != reward);
            are_rates &= ((reward * event.weight()).round() - reward * event.weight()).abs() < 1e-6;
            has_fractions |= (1000.0 * reward).fract() != 0.0;
        }
        (total, are_whole) = (total + event.weight(), are_whole && event.weight().fract() == 0.0);
        values += event.weight() * (event.round.values().len() + 12) as f64;
        Ok(ControlFlow::Continue(()))
    })?;
    if !are_whole {
        return Ok("the weights are not whole, so each row counts as one event drawn from so many".into());
    }
    if total > rewards.len() as f64 && !rewards.is_empty() && (!has_twins || (are_rates && has_fractions)) {
        warnings.push("each row's reward is taken for the mean of its events, whose spread is unknown, so the intervals go by rows; \
 if it is their sum, divide it by the weight; for exact intervals, give each reward its own row, as with one for clicks and one for the rest".into());
        return Ok("each row counts as the mean of so many events".into());
    }
    let (unit, mut rng) = ((values / MOST_VALUES).ceil().max(1.0), Seed::new(0, 0).stream(Purpose::Contexts));
    events.split(unit, |_| rng.random())?;
    let pieces = if unit > 1.0 {
        format!("; they are taken up to {unit} at a time, which makes the intervals too wide")
    } else {
        String::new()
    };
    Ok(format!("the rows stand for {total} independent events, in a random order{pieces}"))
}
