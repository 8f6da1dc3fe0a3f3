//! A small trace of the events that a model has learnt, so that it is never valued on them.
//!
//! Single events repeat between logs by chance, so one in common proves nothing. Two things do:
//!
//! - a common run of 64 events, which shows any overlap of logs that kept their order;
//! - that every rewarded event of one log is in the other, which shows a copy or a part in any order.
//!
//! Both are looked for in a sample: the least hashes, which are the same ones in every log (Broder, 1997).

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::text::mixed;

const KEPT_RUNS: usize = 256;
const KEPT_EVENTS: usize = 512;
/// A run counts if its events differ from the one before this often. Duller runs also come about by chance.
const LEAST_CHANGES: u32 = 24;
/// So many sampled events must come just once in both logs. Events that repeat by chance do not all manage that.
const LEAST_UNIQUE: usize = 32;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fingerprint {
    /// Each event shifts these by a bit, so they forget it after 64 more.
    run: u64,
    changes: u64,
    last: u64,
    /// The least hashes of runs.
    least: BTreeSet<u64>,
    /// The least hashes of events whose reward is not 0, with their counts. Users who come back often repeat a 0.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    rewarded: BTreeMap<u64, u64>,
}

impl Fingerprint {
    /// An empty one for the events that follow these, so that two logs leave the trace of one.
    pub fn continued(&self) -> Self {
        Self { least: BTreeSet::new(), rewarded: BTreeMap::new(), ..*self }
    }

    #[inline]
    pub fn add(&mut self, event: impl Iterator<Item = u64>, is_rewarded: bool) {
        let event =
            mixed(event.fold(0, |hash: u64, word| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
        self.changes = self.changes << 1 | u64::from(event != self.last);
        self.run = (self.run << 1).wrapping_add(event);
        self.last = event;
        if self.changes.count_ones() >= LEAST_CHANGES {
            self.keep_run(mixed(self.run));
        }
        if is_rewarded {
            self.keep_event(event, 1);
        }
    }

    #[inline]
    fn keep_run(&mut self, hash: u64) {
        if (self.least.len() < KEPT_RUNS || self.least.last().is_some_and(|&last| hash < last))
            && self.least.insert(hash)
            && self.least.len() > KEPT_RUNS
        {
            self.least.pop_last();
        }
    }

    /// The sample has all rewarded events whose hashes are no greater than this.
    #[inline]
    fn sampled_up_to(&self) -> u64 {
        self.rewarded.keys().next_back().filter(|_| self.rewarded.len() >= KEPT_EVENTS).map_or(u64::MAX, |&hash| hash)
    }

    #[inline]
    fn keep_event(&mut self, hash: u64, count: u64) {
        if hash <= self.sampled_up_to() {
            let total = self.rewarded.entry(hash).or_default();
            *total = total.saturating_add(count);
            if self.rewarded.len() > KEPT_EVENTS {
                self.rewarded.pop_last();
            }
        }
    }

    /// Adds the events of another.
    pub fn absorb(&mut self, other: &Self) {
        other.least.iter().for_each(|&hash| self.keep_run(hash));
        other.rewarded.iter().for_each(|(&hash, &count)| self.keep_event(hash, count));
    }

    fn is_part_of(&self, whole: &Self) -> bool {
        let mut unique = 0;
        for (hash, &count) in self.rewarded.range(..=whole.sampled_up_to()) {
            let count_in_whole = whole.rewarded.get(hash).copied().unwrap_or(0);
            if count_in_whole < count {
                return false;
            }
            unique += usize::from(count_in_whole == 1);
        }
        unique >= LEAST_UNIQUE
    }

    /// Whether the two have events in common, beyond chance.
    pub fn overlaps(&self, other: &Self) -> bool {
        !self.least.is_disjoint(&other.least) || self.is_part_of(other) || other.is_part_of(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fingerprint of rewarded events that are each one number.
    fn of(events: impl Iterator<Item = u64>) -> Fingerprint {
        let mut fingerprint = Fingerprint::default();
        events.for_each(|event| fingerprint.add([event].into_iter(), true));
        fingerprint
    }

    #[test]
    fn a_copy_a_part_and_a_longer_log_are_found_in_any_order() {
        let learnt = of(0..10_000);
        assert!(learnt.overlaps(&of((0..10_000).rev())));
        assert!(learnt.overlaps(&of((0..10_000).step_by(7))));
        assert!(learnt.overlaps(&of((0..50_000).rev())));
        assert!(!learnt.overlaps(&of(10_000..20_000)));
    }

    #[test]
    fn events_that_repeat_by_chance_are_not_taken_for_a_copy() {
        let mut draws = 0..;
        for kinds in [3, 30, 300, 1000, 3000, 30_000] {
            for [first, second] in [[100, 100], [100, 3000], [300, 10_000], [3000, 3000], [1000, 30_000]] {
                let mut log = |events| of(draws.by_ref().take(events).map(|draw| mixed(draw) % kinds));
                assert!(!log(first).overlaps(&log(second)), "{kinds} kinds in logs of {first} and {second}");
            }
        }
    }
}
