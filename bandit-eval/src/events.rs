//! A log's events as its design has them, under their loads.

use std::ops::Range;

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::{ArmId, Event, Load, Log, Outcome, Round, Seed, Skipped, fold_batches};

use crate::design::View;
use crate::error::Result;
use crate::scan::scan;

/// Cross-fitting splits a log into so many parts.
pub(crate) const FOLDS: usize = 5;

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
    /// If set, its stray arms are not on offer, and its strata's levels are taken off the rewards.
    pub design: Option<View<'a>>,
    /// −1 if lower rewards are better, and else 1.
    pub sign: f64,
}

/// An event under its load.
pub(crate) struct Seen<'a> {
    pub number: u64,
    pub event: &'a Event<'a>,
    pub round: Round<'a>,
    /// The same for events that may depend on each other.
    pub group: u64,
    logged: Option<(usize, f64, f64)>,
}

impl Seen<'_> {
    #[inline]
    pub fn fold(&self) -> usize {
        (mixed(self.group ^ 0x5eed) % FOLDS as u64) as usize
    }

    /// The logged arm's index, its reward and its propensity, which is uniform by default.
    #[inline]
    pub fn logged(&self) -> Option<(usize, f64, f64)> {
        self.logged
    }

    /// The indices of the arms whose rewards are known, with those.
    #[inline]
    pub fn rewards(&self) -> impl Iterator<Item = (usize, f64)> {
        let every = 0..if self.logged.is_some() { 0 } else { self.round.arms().len() };
        let every = every.filter_map(|index| Some((index, self.event.reward(index)?)));
        self.logged.map(|(index, reward, _)| (index, reward)).into_iter().chain(every)
    }

    /// The index of the arm that the caller's own rule would have chosen.
    pub fn baseline(&self) -> Option<usize> {
        self.index_of(self.event.round().arms()[self.event.baseline()?])
    }

    #[inline]
    pub fn index_of(&self, arm: ArmId) -> Option<usize> {
        self.round.arms().iter().position(|&offered| offered == arm)
    }
}

impl Events<'_> {
    /// An event as the design has it, in a group of its own unless the log names one. `kept` takes the arms on offer.
    #[inline(always)]
    fn see<'e>(&self, number: u64, event: &'e Event<'e>, kept: &'e mut Vec<ArmId>) -> Result<Seen<'e>> {
        let mut round = *event.round();
        let mut logged = None;
        if let Outcome::Logged { mut index, reward, propensity } = event.outcome() {
            if let Some(strays) = self.design.map(|design| design.strays()).filter(|strays| !strays.is_empty()) {
                index -= round.arms()[..index].iter().filter(|arm| strays.contains_key(arm)).count();
                kept.clear();
                kept.extend(round.arms().iter().filter(|arm| !strays.contains_key(arm)));
                // Only a log whose arms share one context has strays.
                if !kept.is_empty() {
                    round = Round::shared(kept, round.values(), round.load())?;
                }
            }
            let level = self.design.map_or(0.0, |design| design.level(event));
            logged = Some((index, reward - level, propensity.unwrap_or(1.0 / round.arms().len() as f64)));
        }
        Ok(Seen { number, event, round, group: event.group().unwrap_or(number + 1), logged })
    }

    /// Visits them until `visit` returns false.
    pub fn visit_while(&self, mut visit: impl FnMut(&Seen<'_>) -> Result<bool>) -> Result<Skipped> {
        let length = if self.load.is_some_and(Load::needs_length) { self.log.count()? } else { 0 };
        let mut loads = self.load.map(|load| load.process(self.seed, length));
        let mut kept = Vec::new();
        let mut runs = 0;
        let mut last_arm = None;
        // Loads and runs are counted from the first event.
        let first = if loads.is_some() || self.groups_runs { 0 } else { self.range.start };
        scan(self.log, self.seed, &(first..self.range.end), |number, event| {
            let mut seen = self.see(number, event, &mut kept)?;
            if let Some(loads) = &mut loads {
                seen.round = seen.round.with_load(loads.next_load())?;
            }
            if self.groups_runs {
                let arm = seen.logged.map(|(index, ..)| seen.round.arms()[index]);
                runs += u64::from(arm.is_none() || arm != last_arm);
                last_arm = arm;
                seen.group = event.group().unwrap_or(runs);
            }
            if number < self.range.start { Ok(true) } else { visit(&seen) }
        })
    }

    /// Folds batches of them on all cores, and merges the results in order. They have the log's own loads.
    pub fn fold<T: Send>(
        &self,
        start: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, &Seen<'_>) -> Result<()> + Sync,
        mut merge: impl FnMut(&mut T, T) -> Result<()>,
    ) -> Result<T> {
        const BATCH: usize = 1 << 16;
        let mut total = start();
        if self.groups_runs {
            // Where a run begins can be told only in order.
            return self.each(|seen| add(&mut total, seen)).map(|_| total);
        }
        let add_event = |(batch, kept): &mut (T, Vec<ArmId>), event: &Event<'_>| {
            let number = event.number();
            if self.range.contains(&number) { add(batch, &self.see(number, event, kept)?) } else { Ok(()) }
        };
        let mut outcome = Ok(());
        let merge_batch = |(batch, _)| {
            if outcome.is_ok() {
                outcome = merge(&mut total, batch);
            }
        };
        fold_batches(self.log, self.seed, BATCH, || (start(), Vec::new()), add_event, merge_batch)?;
        outcome.map(|()| total)
    }

    pub fn each(&self, mut visit: impl FnMut(&Seen<'_>) -> Result<()>) -> Result<Skipped> {
        let place = |seen: &Seen<'_>| {
            self.log.place(seen.event.origin()).unwrap_or_else(|| format!("event {}", seen.number + 1))
        };
        self.visit_while(|seen| visit(seen).map(|()| true).map_err(|error| error.within(place(seen))))
    }
}
