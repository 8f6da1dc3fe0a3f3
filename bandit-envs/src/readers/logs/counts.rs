//! Rows that stand for many events each.

use std::ops::ControlFlow;

use rand::RngExt;

use super::spool::Cached;
use super::try_scan;
use crate::{Error, Purpose, Seed};

/// Counts become at most about this many values on disk.
const MOST_VALUES: f64 = 60e6;

/// Turns whole counts into so many events, in a random order, as a policy would have met them. Other weights say that
/// the rows are a sample, and stay. Returns what it did, in words.
pub(super) fn expand(events: &mut Cached) -> Result<String, Error> {
    let (mut total, mut values, mut are_whole) = (0.0, 0.0, true);
    try_scan(events, |event| {
        (total, are_whole) = (total + event.weight(), are_whole && event.weight().fract() == 0.0);
        values += event.weight() * (event.round.values().len() + 12) as f64;
        Ok(ControlFlow::Continue(()))
    })?;
    if !are_whole {
        return Ok("the weights are not whole, so each row counts as one event drawn from so many".into());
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
