//! The latest observations, from which landmarks are chosen and a new model is taught.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{is_zero, require};
use crate::regression::decayed;
use crate::round::{Observation, Rows};
use crate::{ArmId, Error};

pub(super) const CAPACITY: usize = 8192;
/// So many of each arm's entries are kept after they have left, to stand for all that did.
const ARCHIVED: usize = 128;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Entry {
    pub arm: ArmId,
    lead: Option<f64>,
    pub context: Vec<f64>,
    pub reward: f64,
    pub weight: f64,
    /// Only models of earlier releases have this, and it is not read.
    #[serde(default, skip_serializing_if = "is_zero")]
    forgotten: f64,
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

/// The last entries of one arm that have left the memory.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Archive {
    arm: ArmId,
    entries: VecDeque<Entry>,
    /// How many have left in all.
    count: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Memory {
    pub entries: VecDeque<Entry>,
    /// The number of the oldest entry among all observations.
    first: u64,
    /// The weight of the entries that have left, less what was forgotten since.
    pub departed: f64,
    /// In order of id.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    archives: Vec<Archive>,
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

    pub fn push(&mut self, Observation { arm, row, reward, weight }: Observation<'_>, archives: bool) {
        let mut context = Vec::new();
        if self.entries.len() >= CAPACITY
            && let Some(oldest) = self.entries.pop_front()
        {
            self.first += 1;
            self.departed += oldest.weight;
            let dropped = if archives && oldest.weight > 0.0 { self.archive(oldest) } else { Some(oldest) };
            context = dropped.map_or(context, |entry| entry.context);
        }
        row.row(0).clone_into(&mut context);
        self.entries.push_back(Entry { arm, lead: row.lead, context, reward, weight, forgotten: 0.0 });
    }

    /// Returns the entry that had to make room.
    fn archive(&mut self, entry: Entry) -> Option<Entry> {
        let at = self.archives.binary_search_by_key(&entry.arm, |archive| archive.arm).unwrap_or_else(|at| {
            self.archives.insert(at, Archive { arm: entry.arm, entries: VecDeque::new(), count: 0.0 });
            at
        });
        let Archive { entries, count, .. } = &mut self.archives[at];
        let dropped = if entries.len() >= ARCHIVED { entries.pop_front() } else { None };
        *count += 1.0;
        entries.push_back(entry);
        dropped
    }

    fn archive_of(&self, arm: ArmId) -> Option<&Archive> {
        self.archives.get(self.archives.binary_search_by_key(&arm, |archive| archive.arm).ok()?)
    }

    /// Those of `arms` that are not `offered`, and of which too little is left here to teach a new model.
    pub fn absent(&self, mut arms: Vec<ArmId>, offered: &[ArmId]) -> Vec<ArmId> {
        let offered = BTreeSet::from_iter(offered);
        let mut counts = BTreeMap::new();
        self.entries.iter().for_each(|entry| *counts.entry(entry.arm).or_insert(0) += 1);
        let is_thin =
            |arm: &ArmId| counts.get(arm).is_none_or(|&count| count < ARCHIVED && self.archive_of(*arm).is_some());
        arms.retain(|arm| !offered.contains(arm) && is_thin(arm));
        arms
    }

    /// The archived entries of the absent arms.
    pub fn of_absent(&self, offered: &[ArmId]) -> impl Iterator<Item = &Entry> {
        let absent = self.absent(self.archives.iter().map(|archive| archive.arm).collect(), offered);
        absent.into_iter().filter_map(|arm| self.archive_of(arm)).flat_map(|archive| &archive.entries)
    }

    /// Contexts that stand for all of an arm's that have left, with their weights. An arm that left before
    /// there were archives gets the oldest contexts at hand, unless it never learnt anything.
    pub fn rehearsals(&self, arm: ArmId, is_untried: bool) -> impl Iterator<Item = (Rows<'_>, f64)> {
        let archive = self.archive_of(arm);
        let entries = archive.map_or(&self.entries, |archive| &archive.entries);
        let weight = move |entry: &Entry| {
            archive.map_or(1.0, |archive| entry.weight * archive.count / entries.len() as f64).max(1.0)
        };
        let count = if is_untried { 0 } else { ARCHIVED };
        entries.iter().take(count).map(move |entry| (entry.observation().row, weight(entry)))
    }

    pub fn total(&self) -> f64 {
        self.entries.iter().map(|entry| entry.weight).sum()
    }

    fn entries_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.entries.iter_mut().chain(self.archives.iter_mut().flat_map(|archive| &mut archive.entries))
    }

    /// Multiplies the weight of the entries of those arms that are `chosen`.
    pub fn discount(&mut self, chosen: impl Fn(ArmId) -> bool, factor: f64) {
        let before = self.total();
        for entry in self.entries_mut().filter(|entry| chosen(entry.arm)) {
            entry.weight = decayed(entry.weight, factor);
        }
        // The weight that has left changes as that of the rest does.
        self.departed *= if before > 0.0 { self.total() / before } else { 0.0 };
    }

    pub fn remove(&mut self, arm: ArmId) {
        self.archives.retain(|archive| archive.arm != arm);
        self.discount(|other| other == arm, 0.0);
    }

    /// Pads every context with zeros.
    pub fn extend(&mut self, dim: usize) {
        self.entries_mut().for_each(|entry| entry.context.resize(dim, 0.0));
    }

    pub fn check(&self, dim: usize, lead: usize) -> Result<(), Error> {
        let fits = |entry: &Entry| entry.context.len() == dim && entry.lead.iter().len() == lead && entry.weight >= 0.0;
        let is_sound = |archive: &Archive| (0.0..1e30).contains(&archive.count) && archive.entries.iter().all(fits);
        let all_fit = self.entries.iter().all(fits) && self.archives.iter().all(is_sound);
        require(all_fit, || "the remembered observations do not fit the model".into())
    }
}
