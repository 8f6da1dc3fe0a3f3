//! Which slot holds which arm, and which blocks of slots a round needs.

use rustc_hash::FxHashMap;

use crate::ArmId;

#[derive(Debug, Clone, Default)]
pub(super) struct Roster {
    slots: FxHashMap<ArmId, u32>,
    free: Vec<u32>,
    /// The arm list that the plan below was made for. Lists seldom change between rounds.
    planned: Vec<ArmId>,
    /// The blocks that hold the listed arms.
    pub blocks: Vec<u32>,
    /// For each lane of those blocks, its arm's place in the list; 0 for an arm that is not listed.
    pub positions: Vec<u32>,
    /// For each listed arm, its index in `positions`.
    pub sources: Vec<u32>,
    /// Whether `sources` is 0, 1, 2, …, so that scores need no reordering.
    pub in_order: bool,
    by_slot: Vec<(u32, u32)>,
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

    pub fn admit(&mut self, arm: ArmId) -> usize {
        let next = self.extent() as u32;
        *self.slots.entry(arm).or_insert_with(|| self.free.pop().unwrap_or(next)) as usize
    }

    pub fn remove(&mut self, arm: ArmId) -> Option<usize> {
        let slot = self.slots.remove(&arm)?;
        self.free.push(slot);
        self.planned.clear();
        Some(slot as usize)
    }

    #[inline]
    pub fn is_planned(&self, arms: &[ArmId]) -> bool {
        // A fold has no early exit, so it vectorises.
        self.planned.len() == arms.len()
            && self.planned.iter().zip(arms).fold(0, |bits, (a, b)| bits | (a.0 ^ b.0)) == 0
    }

    /// Plans the scoring of arms that have all been admitted.
    pub fn plan(&mut self, arms: &[ArmId], lanes: usize) {
        arms.clone_into(&mut self.planned);
        self.by_slot.clear();
        self.by_slot.extend(arms.iter().zip(0..).map(|(arm, position)| (self.slots[arm], position)));
        self.by_slot.sort_unstable();
        self.blocks.clear();
        self.positions.clear();
        self.positions.reserve(arms.len() * lanes);
        self.blocks.reserve(arms.len());
        self.sources.resize(arms.len(), 0);
        for &(slot, position) in &self.by_slot {
            let (block, lane) = (slot / lanes as u32, slot as usize % lanes);
            if self.blocks.last() != Some(&block) {
                self.blocks.push(block);
                self.positions.resize(self.blocks.len() * lanes, 0);
            }
            let source = self.positions.len() - lanes + lane;
            self.positions[source] = position;
            self.sources[position as usize] = source as u32;
        }
        self.in_order = self.sources.iter().zip(0..).all(|(&source, position)| source == position);
    }
}
