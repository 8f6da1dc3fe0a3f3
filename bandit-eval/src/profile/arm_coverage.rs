//! When each arm was on offer and when it was logged, which shows the arms that a log cannot support.

use std::ops::Range;

use bandit_envs::{ArmId, Log};
use rustc_hash::FxHashMap;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::{Absence, Finding, StrayArm};

/// An absence is no chance if the arm was due this many times.
const DUE: f64 = 20.0;
/// An arm is too rare with fewer logs than this, if that is also under this share of a uniform log's.
const RARE: (f64, f64) = (10.0, 0.02);
/// It is also too rare if its own propensities account for less than this share of the events that offer it.
const COVERED: f64 = 0.1;
/// It is a stray with fewer than so many, under the first of those shares; or with so few, under the second share.
const STRAY: f64 = 30.0;
const VERY_FEW: (f64, f64) = (3.0, 0.1);
/// A name that differs only in case from one that is so many times as common is a misspelling.
const MISSPELT: f64 = 20.0;
/// Rare arms that together hold more than this share of the events are a long tail, and no strays.
const MOST_STRAY_EVENTS: f64 = 0.05;

/// A name without its case and its marks between words.
fn plain_name(name: &str) -> String {
    name.to_lowercase().replace([' ', '_', '-'], "")
}

/// Arm counts are called uneven if uniform logging would give them less often than this.
const UNEVEN_LEVEL: f64 = 1e-4;

/// For each arm that the log supports only for a time, or never: the events at which it does.
pub(crate) type Windows = FxHashMap<ArmId, Range<u64>>;

#[derive(Debug, Clone, Copy, Default)]
struct Entry {
    arm: ArmId,
    offered: f64,
    /// How often a uniform log would have it.
    expected: f64,
    logged: f64,
    /// At its first and its last log: the event's number, and how often it had been offered.
    first: (u64, f64),
    last: (u64, f64),
    least_probability: f64,
    /// Σ 1/p and Σ 1/p².
    weights: (f64, f64),
}

#[derive(Default)]
pub(crate) struct ArmCoverage {
    entries: Vec<Entry>,
    places: FxHashMap<ArmId, usize>,
    /// The arms on offer now, their places, and the events since they changed.
    offer: (Vec<ArmId>, Vec<usize>, f64),
}

impl ArmCoverage {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Brings the counts up to date.
    pub fn settle(&mut self) {
        let (_, places, events) = &mut self.offer;
        for &place in places.iter() {
            self.entries[place].offered += *events;
            self.entries[place].expected += *events / places.len() as f64;
        }
        *events = 0.0;
    }

    #[inline]
    pub fn add(&mut self, number: u64, arms: &[ArmId], index: usize, probability: f64) {
        if self.offer.0 != arms {
            self.settle();
            let place = |&arm: &ArmId| {
                *self.places.entry(arm).or_insert_with(|| {
                    self.entries.push(Entry { arm, least_probability: 1.0, ..Entry::default() });
                    self.entries.len() - 1
                })
            };
            self.offer = (arms.into(), arms.iter().map(place).collect(), 0.0);
        }
        self.offer.2 += 1.0;
        let entry = &mut self.entries[self.offer.1[index]];
        entry.last = (number, entry.offered + self.offer.2);
        if entry.logged == 0.0 {
            entry.first = entry.last;
        }
        entry.logged += 1.0;
        entry.least_probability = entry.least_probability.min(probability);
        entry.weights = (entry.weights.0 + probability.recip(), entry.weights.1 + probability.powi(-2));
    }

    /// Each arm, and how often it was logged.
    pub fn counts(&self) -> impl Iterator<Item = (ArmId, f64)> {
        self.entries.iter().map(|entry| (entry.arm, entry.logged))
    }

    /// The number of arms on offer at an average one of so many events.
    pub fn mean_offer(&self, events: u64) -> f64 {
        self.entries.iter().map(|entry| entry.offered).sum::<f64>() / events.max(1) as f64
    }

    pub fn has_changing_offers(&self) -> bool {
        self.entries.iter().any(|entry| entry.offered != self.entries[0].offered)
    }

    /// How often an event's arm would differ from the one before, if the arms were shuffled.
    pub fn expected_changes(&self) -> f64 {
        let total: f64 = self.entries.iter().map(|entry| entry.logged).sum();
        self.entries
            .iter()
            .map(|entry| entry.logged * (1.0 - entry.logged / entry.offered.max(1.0)))
            .sum::<f64>()
            .min(total)
    }

    fn entry(&self, arm: ArmId) -> Option<&Entry> {
        self.places.get(&arm).map(|&place| &self.entries[place])
    }

    /// An arm's typical 1 / propensity.
    pub fn usual_weight(&self, arm: ArmId) -> f64 {
        self.entry(arm).map_or(1.0, |&Entry { weights: (sum, squares), .. }| squares / sum.max(1.0))
    }

    /// Whether an arm's weights add up to the events that offer it, as they should.
    pub fn weights_add_up(&self, arm: ArmId) -> bool {
        self.entry(arm).is_some_and(|&Entry { weights: (sum, squares), offered, .. }| {
            (sum - offered).abs() < (0.03 * offered).max(4.0 * (squares - sum).max(0.0).sqrt())
        })
    }

    /// Whether the propensities show that every arm could have been logged at every event.
    pub fn cover_all_events(&self) -> bool {
        !self.has_changing_offers() && self.entries.iter().all(|entry| self.weights_add_up(entry.arm))
    }

    /// The arm whose weights most exceed the events that offer it, beyond chance and rounding, with their ratio.
    pub fn most_overcounted(&self, design_effect: f64) -> Option<(ArmId, f64)> {
        let is_beyond = |entry: &&Entry| {
            entry.weights.0 - entry.offered > (0.06 * entry.offered).max(5.0 * (design_effect * entry.weights.1).sqrt())
        };
        self.entries
            .iter()
            .filter(is_beyond)
            .map(|entry| (entry.arm, entry.weights.0 / entry.offered))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn is_uneven(&self, design_effect: f64) -> bool {
        // Pearson's test fails for rare arms, so those are pooled.
        let (common, rare): (Vec<_>, Vec<_>) =
            self.entries.iter().map(|entry| (entry.logged, entry.expected)).partition(|(_, expected)| *expected >= 5.0);
        let pooled = rare.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1)).filter(|(_, expected)| *expected >= 5.0);
        let terms: Vec<f64> =
            common.into_iter().chain(pooled).map(|(logged, expected)| (logged - expected).powi(2) / expected).collect();
        ChiSquared::new(terms.len() as f64 - 1.0)
            .is_ok_and(|law| law.sf(terms.iter().sum::<f64>() / design_effect) < UNEVEN_LEVEL)
    }

    /// The arms that have too few events to be judged, or are a misspelling of another.
    pub fn strays(&self, log: &dyn Log) -> Vec<(ArmId, StrayArm)> {
        let plain = |entry: &Entry| plain_name(&log.arm_name(entry.arm));
        let mut commonest: FxHashMap<String, &Entry> = FxHashMap::default();
        for entry in &self.entries {
            let best = commonest.entry(plain(entry)).or_insert(entry);
            if entry.logged > best.logged {
                *best = entry;
            }
        }
        let stray = |entry: &Entry| {
            let name = log.arm_name(entry.arm);
            let twin = commonest[&plain(entry)];
            let is_misspelt = MISSPELT * entry.logged < twin.logged && name.contains(char::is_alphabetic);
            let is_rare = entry.logged < STRAY.min(RARE.1 * entry.expected)
                || entry.logged < VERY_FEW.0.min(VERY_FEW.1 * entry.expected);
            let twin = is_misspelt.then(|| log.arm_name(twin.arm));
            (is_misspelt || is_rare).then_some((entry.arm, StrayArm { name, events: entry.logged as u64, twin }))
        };
        let strays: Vec<_> = self.entries.iter().filter(|entry| entry.logged > 0.0).filter_map(stray).collect();
        let events: u64 = strays.iter().map(|(_, stray)| stray.events).sum();
        let total: f64 = self.entries.iter().map(|entry| entry.logged).sum();
        if events as f64 <= MOST_STRAY_EVENTS * total { strays } else { Vec::new() }
    }

    /// Two arms that are no strays, and whose names differ only in spelling.
    pub fn twins(&self, log: &dyn Log, strays: &Windows) -> Option<[String; 2]> {
        let mut names = FxHashMap::default();
        let kept = self.entries.iter().filter(|entry| entry.logged > 0.0 && !strays.contains_key(&entry.arm));
        // Ids in mixed case, and numbers with a sign, differ on purpose.
        let is_words = |name: &String| !name.contains(|c: char| c.is_ascii_digit());
        let twin = |name: String| Some([names.insert(plain_name(&name), name.clone())?, name]);
        kept.map(|entry| log.arm_name(entry.arm)).filter(is_words).find_map(twin)
    }

    /// The arms that a replay must leave out, for a time or for good. `is_whole` says that the pass reached the last event.
    pub fn windows(&self, log: &dyn Log, is_whole: bool) -> (Windows, Vec<Finding>) {
        let mut windows = Windows::default();
        let [mut never, mut rare, mut late, mut early] = [const { Vec::new() }; 4];
        for entry in &self.entries {
            let name = format!("{:?}", log.arm_name(entry.arm));
            let rate = (entry.logged / (entry.last.1 - entry.first.1 + 1.0)).min(entry.least_probability);
            let is_absence = |offers: f64| entry.logged >= RARE.0 && offers * rate > DUE;
            let is_late = is_absence(entry.first.1 - 1.0);
            let ends_early = is_whole && is_absence(entry.offered - entry.last.1);
            let is_uncovered = entry.weights.0 + 4.0 * entry.weights.1.sqrt() < COVERED * entry.offered;
            if entry.logged == 0.0 && entry.expected > DUE / 2.0 + (self.len() as f64).ln() {
                never.push(name);
                windows.insert(entry.arm, 0..0);
            } else if is_late || ends_early {
                late.extend(is_late.then(|| format!("{name} (from event {})", entry.first.0 + 1)));
                early.extend(ends_early.then(|| format!("{name} (until event {})", entry.last.0 + 1)));
                let start = if is_late { entry.first.0 } else { 0 };
                windows.insert(entry.arm, start..if ends_early { entry.last.0 + 1 } else { u64::MAX });
            } else if entry.logged > 0.0 && (is_uncovered || entry.logged < RARE.0.min(RARE.1 * entry.expected)) {
                rare.push(format!("{name} (in {} of {} events)", entry.logged, entry.offered));
                windows.insert(entry.arm, 0..0);
            }
        }
        if windows.values().filter(|window| window.is_empty()).count() == self.len() {
            return Default::default();
        }
        let kinds = [
            (Absence::NeverLogged, never),
            (Absence::HardlyLogged, rare),
            (Absence::LoggedLate, late),
            (Absence::EndedEarly, early),
        ];
        let findings = kinds.into_iter().filter(|(_, arms)| !arms.is_empty());
        (windows, findings.map(|(absence, arms)| Finding::AbsentArms { absence, arms }).collect())
    }
}
