//! Which slot holds which arm, and which blocks of slots a round needs.

use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::FxHashMap;

use crate::ArmId;

#[derive(Debug, Clone, Default)]
pub(super) struct Roster {
    slots: FxHashMap<ArmId, u32>,
    free: Vec<u32>,
    /// Rosters with the same stamp are copies of one another, so a plan for one suits all.
    stamp: u64,
}

fn new_stamp() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) + 1
}

impl Roster {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// The number of slots ever handed out.
    pub fn extent(&self) -> usize {
        self.slots.len() + self.free.len()
    }

    #[inline]
    pub fn slot(&self, arm: ArmId) -> Option<usize> {
        self.slots.get(&arm).map(|&slot| slot as usize)
    }

    /// Every arm with its slot, in order of id.
    pub fn sorted(&self) -> Vec<(ArmId, usize)> {
        let mut arms: Vec<_> = self.slots.iter().map(|(&arm, &slot)| (arm, slot as usize)).collect();
        arms.sort_unstable();
        arms
    }

    /// Gives a slot to an arm that has none.
    pub fn admit(&mut self, arm: ArmId) -> usize {
        let next = self.extent() as u32;
        let slot = self.free.pop().unwrap_or(next);
        self.slots.insert(arm, slot);
        self.stamp = new_stamp();
        slot as usize
    }

    pub fn remove(&mut self, arm: ArmId) -> Option<usize> {
        let slot = self.slots.remove(&arm)?;
        self.free.push(slot);
        self.stamp = new_stamp();
        Some(slot as usize)
    }
}

/// How to score one list of arms. Lists seldom change between rounds.
#[derive(Debug, Clone, Default)]
pub(crate) struct Plan {
    stamp: u64,
    arms: Vec<ArmId>,
    /// The blocks that hold the listed arms.
    pub(super) blocks: Vec<u32>,
    /// For each lane of those blocks, its arm's place in the list; 0 for an arm that is not listed.
    pub(super) positions: Vec<u32>,
    /// Each listed arm that has a slot: its index in `positions`, and its place in the list.
    pub(super) sources: Vec<(u32, u32)>,
    /// The places of the arms that have none.
    pub(super) strangers: Vec<u32>,
    /// Whether each arm's index is its place, so that scores need no reordering.
    pub(super) in_order: bool,
}

impl Plan {
    /// Sets each listed arm's entry of `out` from its entry of `by_slot`, if it has one.
    #[inline(always)]
    pub fn gather<T, U>(&self, lanes: usize, by_slot: &[T], out: &mut [U], value: impl Fn(&T) -> U) {
        if self.in_order && self.blocks.last().is_some_and(|&last| last as usize + 1 == self.blocks.len()) {
            return out.iter_mut().zip(by_slot).for_each(|(out, entry)| *out = value(entry));
        }
        let shift = lanes.trailing_zeros();
        for &(source, place) in &self.sources {
            let block = self.blocks[(source >> shift) as usize] as usize;
            if let Some(entry) = by_slot.get((block << shift) + (source as usize & (lanes - 1))) {
                out[place as usize] = value(entry);
            }
        }
    }

    #[inline(always)]
    pub(super) fn suits(&self, roster: &Roster, arms: &[ArmId]) -> bool {
        // A fold has no early exit, so it vectorises.
        (self.stamp, self.arms.len()) == (roster.stamp, arms.len())
            && self.arms.iter().zip(arms).fold(0, |bits, (a, b)| bits | (a.0 ^ b.0)) == 0
    }

    #[inline(never)]
    pub(super) fn make(&mut self, roster: &Roster, arms: &[ArmId], lanes: usize) {
        self.stamp = roster.stamp;
        arms.clone_into(&mut self.arms);
        self.sources.clear();
        self.strangers.clear();
        for (arm, position) in arms.iter().zip(0..) {
            match roster.slots.get(arm) {
                Some(&slot) => self.sources.push((slot, position)),
                None => self.strangers.push(position),
            }
        }
        self.sources.sort_unstable();
        self.blocks.clear();
        self.positions.clear();
        self.positions.reserve(arms.len() * lanes);
        self.blocks.reserve(arms.len());
        for (source, position) in &mut self.sources {
            let block = *source / lanes as u32;
            let lane = *source as usize % lanes;
            if self.blocks.last() != Some(&block) {
                self.blocks.push(block);
                self.positions.resize(self.blocks.len() * lanes, 0);
            }
            *source = (self.positions.len() - lanes + lane) as u32;
            self.positions[*source as usize] = *position;
        }
        self.in_order = self.strangers.is_empty() && self.sources.iter().all(|(source, position)| source == position);
    }
}
