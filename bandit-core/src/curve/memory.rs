//! The latest observations, from which landmarks are chosen and a new model is taught.

use std::collections::VecDeque;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::learner::Observation;
use crate::round::Rows;
use crate::{ArmId, Error};

pub(super) const CAPACITY: usize = 8192;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Entry {
    pub arm: ArmId,
    lead: Option<f64>,
    pub context: Vec<f64>,
    pub reward: f64,
    pub weight: f64,
}

impl Entry {
    pub fn observation(&self) -> Observation<'_> {
        Observation {
            arm: self.arm,
            row: Rows::single(&self.context, self.lead),
            reward: self.reward,
            weight: self.weight,
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Memory {
    pub entries: VecDeque<Entry>,
    /// The number of the oldest entry among all observations.
    first: u64,
    /// The weight of the entries that have left, less what was forgotten since.
    pub departed: f64,
}

impl Memory {
    /// The entries' numbers.
    pub fn numbers(&self) -> Range<u64> {
        self.first..self.first.saturating_add(self.entries.len() as u64)
    }

    /// The entries with these numbers that are still here.
    pub fn range(&self, numbers: Range<u64>) -> impl DoubleEndedIterator<Item = &Entry> {
        let place = |number: u64| number.saturating_sub(self.first).min(self.entries.len() as u64) as usize;
        self.entries.range(place(numbers.start.min(numbers.end))..place(numbers.end)).filter(|entry| entry.weight > 0.0)
    }

    pub fn push(&mut self, Observation { arm, row, reward, weight }: Observation<'_>) {
        let mut context = Vec::new();
        if self.entries.len() >= CAPACITY
            && let Some(oldest) = self.entries.pop_front()
        {
            (context, self.first, self.departed) = (oldest.context, self.first + 1, self.departed + oldest.weight);
        }
        row.row(0).clone_into(&mut context);
        self.entries.push_back(Entry { arm, lead: row.lead, context, reward, weight });
    }

    pub fn scale(&mut self, factor: impl Fn(ArmId) -> f64) {
        let total = |entries: &VecDeque<Entry>| entries.iter().map(|entry| entry.weight).sum::<f64>();
        let before = total(&self.entries);
        self.entries
            .iter_mut()
            .for_each(|entry| entry.weight = crate::linear::decayed(entry.weight, factor(entry.arm)));
        self.departed *= if before > 0.0 { total(&self.entries) / before } else { 0.0 };
    }

    pub fn check(&self, dim: usize, lead: usize) -> Result<(), Error> {
        let fits = |entry: &Entry| (entry.context.len(), entry.lead.iter().len()) == (dim, lead) && entry.weight >= 0.0;
        require(self.entries.iter().all(fits), || "the remembered observations do not fit the model".into())
    }
}
