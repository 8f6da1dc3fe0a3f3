//! When each arm was on offer and when it was logged, which shows the arms that a log cannot support.

use std::ops::Range;

use bandit_envs::{ArmId, Log};
use rustc_hash::FxHashMap;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::words::listed;

/// An absence is no chance if the arm was due this many times.
const DUE: f64 = 20.0;
/// An arm is too rare with fewer logs than this, if that is also under this share of a uniform log's.
const RARE: (f64, f64) = (10.0, 0.02);
/// Or if its own propensities account for less than this share of the events that offer it.
const COVERED: f64 = 0.1;
/// Arm counts are called uneven if uniform logging would give them less often than this.
const UNEVEN_LEVEL: f64 = 1e-4;

/// For each arm that the log supports only for a time, or never: the events at which it does.
pub(crate) type Windows = FxHashMap<ArmId, Range<u64>>;

#[derive(Debug, Clone, Copy)]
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
                    let (first, last, weights) = Default::default();
                    self.entries.push(Entry {
                        arm,
                        offered: 0.0,
                        expected: 0.0,
                        logged: 0.0,
                        first,
                        last,
                        least_probability: 1.0,
                        weights,
                    });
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

    /// An arm's typical 1 / propensity, and whether its weights add up to the events that offer it, as they should.
    pub fn weight(&self, arm: ArmId) -> (f64, bool) {
        let Some(Entry { weights: (sum, squares), offered, .. }) =
            self.places.get(&arm).map(|&place| self.entries[place])
        else {
            return (1.0, false);
        };
        (squares / sum.max(1.0), (sum - offered).abs() < (0.03 * offered).max(4.0 * (squares - sum).max(0.0).sqrt()))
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

    /// The arms to leave out, for a time or for good, and what to tell the user. `is_whole` says that
    /// the pass reached the last event.
    pub fn windows(&self, log: &dyn Log, is_whole: bool) -> (Windows, Vec<String>) {
        let (mut windows, mut kinds): (Windows, [Vec<String>; 4]) = Default::default();
        let [never, rare, late, early] = &mut kinds;
        let plain = |entry: &Entry| log.arm_name(entry.arm).to_lowercase().replace([' ', '_', '-'], "");
        let mut commonest: FxHashMap<String, &Entry> = FxHashMap::default();
        for entry in &self.entries {
            commonest
                .entry(plain(entry))
                .and_modify(|best| *best = if entry.logged > best.logged { entry } else { best })
                .or_insert(entry);
        }
        for entry in &self.entries {
            let (name, span) = (format!("{:?}", log.arm_name(entry.arm)), entry.last.1 - entry.first.1 + 1.0);
            let is_absence = |offers: f64| {
                entry.logged >= RARE.0 && offers * (entry.logged / span).min(entry.least_probability) > DUE
            };
            let (is_late, ends_early) =
                (is_absence(entry.first.1 - 1.0), is_whole && is_absence(entry.offered - entry.last.1));
            let twin = commonest.get(&plain(entry)).filter(|twin| {
                20.0 * entry.logged < twin.logged && entry.logged > 0.0 && name.contains(char::is_alphabetic)
            });
            let is_uncovered =
                entry.logged > 0.0 && entry.weights.0 + 4.0 * entry.weights.1.sqrt() < COVERED * entry.offered;
            if entry.logged == 0.0 && entry.expected > DUE / 2.0 + (self.len() as f64).ln() {
                never.push(name);
            } else if twin.is_none() && (is_late || ends_early) {
                late.extend(is_late.then(|| format!("{name} (from event {})", entry.first.0 + 1)));
                early.extend(ends_early.then(|| format!("{name} (until event {})", entry.last.0 + 1)));
                windows.insert(
                    entry.arm,
                    if is_late { entry.first.0 } else { 0 }..if ends_early { entry.last.0 + 1 } else { u64::MAX },
                );
                continue;
            } else if twin.is_some()
                || is_uncovered
                || (entry.logged > 0.0 && entry.logged < RARE.0.min(RARE.1 * entry.expected))
            {
                let hint = twin
                    .map(|twin| format!(", and perhaps a misspelling of {:?}", log.arm_name(twin.arm)))
                    .unwrap_or_default();
                rare.push(format!("{name} (in {} of {} events{hint})", entry.logged, entry.offered));
            } else {
                continue;
            }
            windows.insert(entry.arm, 0..0);
        }
        if windows.values().filter(|window| window.is_empty()).count() == self.len() {
            return Default::default();
        }
        let sayings = [
            (
                "never logged, and so left out of every policy's choice",
                "log them with some probability to learn what they pay",
            ),
            ("hardly ever logged, and so left out of every policy's choice", "correct their names, or give --offered"),
            ("first logged late, and so offered only from then on", "give --offered to say when they were on offer"),
            ("last logged early, and so offered only until then", "give --offered to say when they were on offer"),
        ];
        let say = |(arms, (what, cure)): (&Vec<String>, (&str, &str))| {
            (!arms.is_empty()).then(|| format!("arms that are {what}: {}; {cure}", listed(arms)))
        };
        (windows, kinds.iter().zip(sayings).filter_map(say).collect())
    }
}
