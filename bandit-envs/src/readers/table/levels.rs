//! The commonest of any number of strings, and how many differ, in bounded memory.

use std::collections::BTreeSet;

use bandit_core::encoder_parts::text::{hash, mixed};
use rustc_hash::FxHashMap;

/// The number of different strings is estimated from so many least hashes (Bar-Yossef et al., 2002), to about 3%.
const HASHES: usize = 1024;

/// Strings with their counts, each with a note. When they are too many the rarer half goes (Misra and Gries, 1982).
#[derive(Debug, Clone)]
pub(crate) struct Levels<T> {
    counts: FxHashMap<String, (u64, T)>,
    /// Empty until a string has been dropped.
    least_hashes: BTreeSet<u64>,
}

impl<T> Default for Levels<T> {
    fn default() -> Self {
        Self { counts: FxHashMap::default(), least_hashes: BTreeSet::new() }
    }
}

fn keep_least(hashes: &mut BTreeSet<u64>, text: &str) {
    let hash = mixed(hash(text));
    if (hashes.len() < HASHES || hashes.last().is_some_and(|&last| hash < last))
        && hashes.insert(hash)
        && hashes.len() > HASHES
    {
        hashes.pop_last();
    }
}

impl<T: Copy> Levels<T> {
    #[inline]
    pub fn note(&self, text: &str) -> Option<T> {
        self.counts.get(text).map(|(_, note)| *note)
    }

    /// Returns the bytes that it newly keeps.
    #[inline]
    pub fn add(&mut self, text: &str, note: T, capacity: usize) -> usize {
        if let Some((count, _)) = self.counts.get_mut(text) {
            *count += 1;
            return 0;
        }
        if self.counts.len() >= capacity {
            self.drop_rarer_half();
        }
        self.counts.insert(text.into(), (1, note));
        if self.is_whole() {
            return text.len() + 48;
        }
        keep_least(&mut self.least_hashes, text);
        0
    }

    fn drop_rarer_half(&mut self) {
        if self.is_whole() {
            self.counts.keys().for_each(|text| keep_least(&mut self.least_hashes, text));
        }
        let mut counts: Vec<u64> = self.counts.values().map(|(count, _)| *count).collect();
        let median = *counts.select_nth_unstable(self.counts.len() / 2).1;
        self.counts.retain(|_, (count, _)| {
            *count = count.saturating_sub(median);
            *count > 0
        });
    }

    /// Whether it still has every string.
    pub fn is_whole(&self) -> bool {
        self.least_hashes.is_empty()
    }

    /// The number that it holds.
    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// The number of different strings that it has met.
    pub fn distinct(&self) -> f64 {
        match self.least_hashes.last() {
            None => self.counts.len() as f64,
            Some(_) if self.least_hashes.len() < HASHES => self.least_hashes.len() as f64,
            Some(&last) => (HASHES - 1) as f64 * u64::MAX as f64 / last as f64,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &String> {
        self.counts.keys()
    }

    /// The commonest that are `wanted`, in the order of their spelling. Those that came once are not common.
    pub fn commonest(&self, count: usize, wanted: impl Fn(&str) -> bool) -> Vec<String> {
        let mut all: Vec<_> = self.counts.iter().filter(|(text, (count, _))| *count > 1 && wanted(text)).collect();
        all.sort_unstable_by_key(|(text, (count, _))| (std::cmp::Reverse(*count), *text));
        let kept: BTreeSet<&String> = all.into_iter().take(count).map(|(text, _)| text).collect();
        kept.into_iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_strings_outlast_a_flood_of_rare_ones() {
        let mut levels = Levels::default();
        for row in 0..300_000 {
            levels.add(&if row % 3 == 0 { format!("common {}", row % 7) } else { row.to_string() }, (), 500);
        }
        assert_eq!(levels.commonest(7, |_| true), (0..7).map(|at| format!("common {at}")).collect::<Vec<_>>());
        assert!(levels.len() <= 500 && (levels.distinct() / 200_007.0 - 1.0).abs() < 0.1);
    }
}
