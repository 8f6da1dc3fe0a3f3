//! Passes over a log.

use std::ops::{ControlFlow, Range};

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::{Event, Load, Log, Outcome, Round, Seed, Skipped};

use crate::error::Result;

/// Cross-fitting splits a log into so many parts.
pub(crate) const FOLDS: usize = 5;

/// Visits the events in a range, with their numbers, until `visit` returns false.
pub(crate) fn scan(
    log: &dyn Log,
    seed: Seed,
    events: &Range<u64>,
    mut visit: impl FnMut(u64, &Event<'_>) -> Result<bool>,
) -> Result<Skipped> {
    let (mut next, mut outcome) = (0, Ok(true));
    let skipped = log.scan(seed, &mut |event| {
        next += 1;
        if events.contains(&(next - 1)) {
            outcome = visit(next - 1, event);
        }
        if matches!(outcome, Ok(true)) && next < events.end {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    outcome.map(|_| skipped)
}

/// Some events of a log, under their loads.
#[derive(Clone)]
pub(crate) struct Events<'a> {
    pub log: &'a dyn Log,
    /// In place of the log's own.
    pub load: Option<&'a Load>,
    pub seed: Seed,
    pub range: Range<u64>,
    /// Whether neighbours with the same arm make a group, where the log names none.
    pub groups_runs: bool,
}

/// An event under its load.
pub(crate) struct Seen<'a> {
    pub number: u64,
    pub event: &'a Event<'a>,
    pub round: Round<'a>,
    /// The same for events that may depend on each other.
    pub group: u64,
}

impl Seen<'_> {
    #[inline]
    pub fn fold(&self) -> usize {
        (mixed(self.group ^ 0x5eed) % FOLDS as u64) as usize
    }

    /// The logged arm's index, its reward and its propensity, which is uniform by default.
    #[inline]
    pub fn logged(&self) -> Option<(usize, f64, f64)> {
        let Outcome::Logged { index, reward, propensity } = self.event.outcome() else { return None };
        Some((index, reward, propensity.unwrap_or(1.0 / self.round.arms().len() as f64)))
    }

    /// The indices of the arms whose rewards are known, with those.
    #[inline]
    pub fn rewards(&self) -> impl Iterator<Item = (usize, f64)> {
        let known = self.logged().map_or(0..self.round.arms().len(), |(index, ..)| index..index + 1);
        known.filter_map(|index| Some((index, self.event.reward(index)?)))
    }
}

impl Events<'_> {
    /// Visits them until `visit` returns false.
    pub fn visit_while(&self, mut visit: impl FnMut(&Seen<'_>) -> Result<bool>) -> Result<Skipped> {
        let length = if self.load.is_some_and(Load::needs_length) { self.log.count()? } else { 0 };
        let (mut loads, mut run) = (self.load.map(|load| load.process(self.seed, length)), (0, None));
        scan(self.log, self.seed, &(0..self.range.end), |number, event| {
            let round =
                loads.as_mut().map_or(Ok(*event.round()), |loads| event.round().with_load(loads.next_load()))?;
            let arm = if let (true, Outcome::Logged { index, .. }) = (self.groups_runs, event.outcome()) {
                Some(round.arms()[index])
            } else {
                None
            };
            run = (run.0 + u64::from(arm.is_none() || arm != run.1), arm);
            if number < self.range.start {
                Ok(true)
            } else {
                visit(&Seen { number, event, round, group: event.group().unwrap_or(run.0) })
            }
        })
    }

    pub fn each(&self, mut visit: impl FnMut(&Seen<'_>) -> Result<()>) -> Result<Skipped> {
        let place = |seen: &Seen<'_>| {
            self.log.place(seen.event.origin()).unwrap_or_else(|| format!("event {}", seen.number + 1))
        };
        self.visit_while(|seen| visit(seen).map(|()| true).map_err(|error| error.within(place(seen))))
    }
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
