//! A small trace of the events that a model has learnt, so that it is never valued on them.
//!
//! Single events repeat between logs, so it hashes each run of 64, and keeps the least of those hashes (Broder, 1997).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::text::mixed;

const KEPT: usize = 256;
/// A run counts if its events differ from the one before this often. Duller runs also come about by chance.
const LEAST_CHANGES: u32 = 24;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fingerprint {
    /// Each event shifts these by a bit, so they forget it after 64 more.
    run: u64,
    changes: u64,
    last: u64,
    least: BTreeSet<u64>,
}

impl Fingerprint {
    /// An empty one for the events that follow these, so that two logs leave the trace of one.
    pub fn continued(&self) -> Self {
        Self { least: BTreeSet::new(), ..*self }
    }

    #[inline]
    pub fn add(&mut self, event: impl Iterator<Item = u64>) {
        let event =
            mixed(event.fold(0, |hash: u64, word| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
        self.changes = self.changes << 1 | u64::from(event != self.last);
        self.run = (self.run << 1).wrapping_add(event);
        self.last = event;
        if self.changes.count_ones() >= LEAST_CHANGES {
            self.keep(mixed(self.run));
        }
    }

    #[inline]
    fn keep(&mut self, hash: u64) {
        if (self.least.len() < KEPT || self.least.last().is_some_and(|&last| hash < last))
            && self.least.insert(hash)
            && self.least.len() > KEPT
        {
            self.least.pop_last();
        }
    }

    /// Adds the runs of another.
    pub fn absorb(&mut self, other: &Self) {
        other.least.iter().for_each(|&hash| self.keep(hash));
    }

    /// Whether the two have a run of events in common.
    pub fn overlaps(&self, other: &Self) -> bool {
        !self.least.is_disjoint(&other.least)
    }
}
