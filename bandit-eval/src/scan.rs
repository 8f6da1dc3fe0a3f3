//! One pass over a range of a log's events.

use std::ops::{ControlFlow, Range};

use bandit_envs::{Event, Log, Seed, Skipped};

use crate::error::Result;

/// Visits the events in a range, with their numbers, until `visit` returns false.
pub(crate) fn scan(
    log: &dyn Log,
    seed: Seed,
    events: &Range<u64>,
    mut visit: impl FnMut(u64, &Event<'_>) -> Result<bool>,
) -> Result<Skipped> {
    let is_in_memory = log.in_memory().is_some();
    let mut next = if is_in_memory { events.start } else { 0 };
    let mut failure = None;
    let mut visitor = |event: &Event<'_>| {
        let number = next;
        next += 1;
        let goes_on = !events.contains(&number)
            || visit(number, event).unwrap_or_else(|error| {
                failure = Some(error);
                false
            });
        if goes_on && next < events.end { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let skipped =
        if is_in_memory { log.scan_range(events.clone(), &mut visitor) } else { log.scan(seed, &mut visitor) }?;
    failure.map_or(Ok(skipped), Err)
}

/// The methods of [`Log`] that give names, for a log that wraps the one in this field.
macro_rules! names_from {
    ($field:tt) => {
        fn arm_name(&self, arm: bandit_envs::ArmId) -> String {
            self.$field.arm_name(arm)
        }

        fn feature_name(&self, index: usize) -> String {
            self.$field.feature_name(index)
        }

        fn place(&self, origin: u64) -> Option<String> {
            self.$field.place(origin)
        }

        fn target_names(&self) -> Vec<String> {
            self.$field.target_names()
        }
    };
}
pub(crate) use names_from;

/// Visits every event of a log that has no draws of its own, with its number.
pub(crate) fn scan_all(log: &dyn Log, mut visit: impl FnMut(u64, &Event<'_>)) -> Result<()> {
    let visit = |number, event: &Event<'_>| {
        visit(number, event);
        Ok(true)
    };
    scan(log, Seed::new(1, 0), &(0..u64::MAX), visit).map(drop)
}
