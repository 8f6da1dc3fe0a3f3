//! A log: events that can be read again and again.

use std::ops::{ControlFlow, Range};

use bandit_core::{ArmId, Model};

use crate::{Error, Event, EventBatch, Seed, Skipped};

/// A batch that is made by copying ends when it has so many values.
const BATCH_VALUES: usize = 32 << 10;

/// A sequence of logged events that can be read any number of times, in bounded memory.
pub trait Log: Send + Sync {
    /// What its events look like.
    fn shape(&self) -> Shape;

    /// Visits the events in order until `visit` breaks. Only a simulated log uses `seed`.
    fn scan(&self, seed: Seed, visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>) -> Result<Skipped, Error>;

    /// Like [`scan`](Self::scan), but hands the events over in batches of any size.
    fn scan_batches(&self, seed: Seed, visit: &mut dyn FnMut(EventBatch) -> ControlFlow<()>) -> Result<Skipped, Error> {
        let mut batch = EventBatch::default();
        let outcome = self.scan(seed, &mut |event| {
            batch.push(event);
            if batch.values() < BATCH_VALUES { ControlFlow::Continue(()) } else { visit(std::mem::take(&mut batch)) }
        });
        // A fault beyond the last event that was wanted does not count.
        if !batch.is_empty() && visit(batch).is_break() { Ok(outcome.unwrap_or_default()) } else { outcome }
    }

    /// The number of events, if all are in memory, so that [`scan_range`](Self::scan_range) is cheap for any range.
    fn in_memory(&self) -> Option<u64> {
        None
    }

    /// Visits the events whose [numbers](Event::number), counted from 0, are in a range.
    fn scan_range(
        &self,
        range: Range<u64>,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, Error> {
        scan_from_start(self, range, visit)
    }

    /// The number of events, by a scan if it is not known.
    fn count(&self) -> Result<u64, Error> {
        if let Some(events) = self.shape().events {
            return Ok(events);
        }
        let mut events = 0;
        self.scan(Seed::new(0, 0), &mut |_| {
            events += 1;
            ControlFlow::Continue(())
        })?;
        Ok(events)
    }

    /// An arm's name in the log.
    fn arm_name(&self, arm: ArmId) -> String {
        arm.to_string()
    }

    /// The name of the feature at this index of a context.
    fn feature_name(&self, index: usize) -> String {
        format!("feature {}", index + 1)
    }

    /// The file and the line of an event with this [origin](Event::origin).
    fn place(&self, _origin: u64) -> Option<String> {
        None
    }

    /// The names of the fixed policies whose decisions its events carry, as [`Event::targets`].
    fn target_names(&self) -> Vec<String> {
        Vec::new()
    }
}

/// [`Log::scan_range`] for a log that can only be read from its start.
pub fn scan_from_start(
    log: &(impl Log + ?Sized),
    range: Range<u64>,
    visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
) -> Result<Skipped, Error> {
    let mut count = 0;
    log.scan(Seed::new(0, 0), &mut |event| {
        let number = count;
        count += 1;
        match number {
            _ if number < range.start => ControlFlow::Continue(()),
            _ if number < range.end => visit(&event.with_number(number)),
            _ => ControlFlow::Break(()),
        }
    })
}

/// What is known of a log before it is replayed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Shape {
    /// The number of features in a context.
    pub dim: usize,
    /// Whether all arms of an event share one context.
    pub shared_context: bool,
    /// The hybrid model that suits these features.
    pub hybrid: Model,
    /// The number of different arms.
    pub arms: Option<usize>,
    /// The number of events.
    pub events: Option<u64>,
    /// Whether events have their own loads. If not, their load is 1.
    pub has_load: bool,
    /// Whether the log is marked as simulated: by a column whose name starts with `simulated`, or
    /// by the clock of a generated R6A file.
    pub simulated: bool,
    /// Whether its arms are known to be chosen uniformly, as in Yahoo!'s logs.
    pub uniform: bool,
    /// Whether events have [weights](Event::weight) other than 1.
    pub has_weights: bool,
    /// Whether events come in [groups](Event::group).
    pub has_groups: bool,
    /// In a log of slates, the number of positions.
    pub positions: Option<usize>,
    /// Whether it tells which items made one slate. Those then are in one group.
    pub has_requests: bool,
    /// Whether some events name a [baseline](Event::baseline).
    pub has_baseline: bool,
}

impl Shape {
    /// A shape whose hybrid model gives every feature both a shared and a per-arm coefficient.
    pub fn new(dim: usize, shared_context: bool) -> Self {
        let hybrid = Model::Hybrid { shared: dim, per_arm: dim };
        Self {
            dim,
            shared_context,
            hybrid,
            arms: None,
            events: None,
            has_load: false,
            simulated: false,
            uniform: false,
            has_weights: false,
            has_groups: false,
            positions: None,
            has_requests: false,
            has_baseline: false,
        }
    }
}
