//! Copies of rounds. They were checked when they were made, so lending them out again costs nothing.

use super::Round;
use crate::{ArmId, Error};

/// A copy of a round's arms and contexts, which can be offered again without being checked again.
#[derive(Debug, Clone)]
pub struct OwnedRound {
    arms: Vec<ArmId>,
    values: Vec<f64>,
    dim: usize,
    stride: usize,
}

impl From<&Round<'_>> for OwnedRound {
    fn from(round: &Round<'_>) -> Self {
        Self { arms: round.arms.into(), values: round.values.into(), dim: round.dim, stride: round.stride }
    }
}

impl OwnedRound {
    /// The round under this load.
    #[inline]
    pub fn under(&self, load: f64) -> Result<Round<'_>, Error> {
        Round { arms: &self.arms, values: &self.values, dim: self.dim, stride: self.stride, load }.with_load(load)
    }
}

/// Copies of many rounds, side by side in memory.
#[derive(Debug, Clone, Default)]
pub struct RoundList {
    entries: Vec<Entry>,
    /// Neighbouring rounds that offer the same arms share one list.
    arms: Vec<ArmId>,
    values: Vec<f64>,
}

/// Where one round's parts are. The limits on arms and features keep their counts within 32 bits.
#[derive(Debug, Clone, Copy)]
struct Entry {
    first_arm: usize,
    first_value: usize,
    arm_count: u32,
    dim: u32,
    is_shared: bool,
    load: f64,
}

impl RoundList {
    /// An empty list with room for so many rounds, each with so many values.
    pub fn with_capacity(rounds: usize, values_each: usize) -> Self {
        Self { entries: Vec::with_capacity(rounds), arms: Vec::new(), values: Vec::with_capacity(rounds * values_each) }
    }

    /// Appends a copy of a round.
    #[inline]
    pub fn push(&mut self, round: &Round<'_>) {
        if !self.arms.ends_with(round.arms) {
            self.arms.extend_from_slice(round.arms);
        }
        self.entries.push(Entry {
            first_arm: self.arms.len() - round.arms.len(),
            first_value: self.values.len(),
            arm_count: round.arms.len() as u32,
            dim: round.dim as u32,
            is_shared: round.is_shared(),
            load: round.load,
        });
        self.values.extend_from_slice(round.values);
    }

    /// The round at `index`. Like a slice, it panics if there is none.
    #[inline]
    pub fn get(&self, index: usize) -> Round<'_> {
        let entry = &self.entries[index];
        let arms = &self.arms[entry.first_arm..][..entry.arm_count as usize];
        let dim = entry.dim as usize;
        let stride = if entry.is_shared { 0 } else { dim };
        let values = &self.values[entry.first_value..][..dim + stride * (arms.len() - 1)];
        Round { arms, values, dim, stride, load: entry.load }
    }

    /// The memory that the rounds take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.arms[..]) + size_of_val(&self.values[..])
    }

    /// Removes the rounds, and keeps the memory for the next ones.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.arms.clear();
        self.values.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_gives_back_the_rounds_that_it_was_given() {
        let arms = [ArmId(7), ArmId(3), ArmId(5)];
        let rounds = [
            Round::shared(&arms, &[1.0, 2.0], 0.5).unwrap(),
            Round::per_arm(&arms[1..], &[3.0, 4.0, 5.0, 6.0], 1.0).unwrap(),
            Round::shared(&arms[..1], &[], 0.0).unwrap(),
        ];
        let mut list = RoundList::default();
        rounds.iter().for_each(|round| list.push(round));
        for (index, round) in rounds.iter().enumerate() {
            assert_eq!(format!("{:?}", list.get(index)), format!("{round:?}"));
        }
    }
}
