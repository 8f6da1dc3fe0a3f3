//! Propensities for a log whose arms had fixed shares of the traffic, in the whole log or in each of its strata.

use bandit_envs::{ArmId, Log, LogFile, Outcome};
use rustc_hash::FxHashMap;

use super::strata::Key;
use crate::Finding;
use crate::error::Result;
use crate::profile::{LogProfile, Windows};
use crate::scan::scan_all;

/// An arm's absence from a stretch is no chance if it was due so often.
const DUE: f64 = 5.0;
/// Strata that lack an arm are left out only if this share of the events remains. For places it is the second share.
const LEAST_KEPT: f64 = 0.1;
const LEAST_KEPT_OF_PLACES: f64 = 0.5;

/// The probabilities with which a log's arms were chosen, if those did not depend on the context.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum LoggerShares {
    /// Each arm's name with its share. They need not add up to 1.
    Stated(Vec<(String, f64)>),
    /// Those that the arms' counts show.
    Observed,
}

#[derive(Default)]
struct Stratum {
    /// Each arm's events, or its stated share.
    counts: FxHashMap<ArmId, f64>,
    total: f64,
    rewards: FxHashMap<ArmId, f64>,
    /// How much more all arms pay here than in the whole log.
    level: f64,
    is_left_out: bool,
}

pub(crate) struct Shares {
    pub key: Key,
    strata: FxHashMap<u64, Stratum>,
    pub are_observed: bool,
}

impl Shares {
    /// The inner error is the finding that refuses them.
    pub fn stated(stated: &[(String, f64)], log: &LogFile, profile: &LogProfile) -> Result<Result<Self, Finding>> {
        let mut stratum = Stratum::default();
        for (name, share) in stated {
            stratum.total += bandit_core::Error::check("an arm's share", *share, 1e-12..=1e12, "above 0")?;
            if stratum.counts.insert(bandit_envs::named_arm(log.encoder(), "the shares", name)?, *share).is_some() {
                return Ok(Err(Finding::MisstatedShares { arm: name.clone(), is_repeated: true }));
            }
        }
        let lacking = profile.arms.counts().find(|(arm, logged)| *logged > 0.0 && !stratum.counts.contains_key(arm));
        Ok(match lacking {
            Some((arm, _)) => Err(Finding::MisstatedShares { arm: log.arm_name(arm), is_repeated: false }),
            None => Ok(Self { key: Key::Nothing, strata: [(0, stratum)].into_iter().collect(), are_observed: false }),
        })
    }

    /// Counts the arms in each stratum.
    pub fn observed(log: &LogFile, key: Key, strays: &Windows) -> Result<Self> {
        let mut strata = FxHashMap::<u64, Stratum>::default();
        scan_all(log, |number, event| {
            if let Outcome::Logged { index, reward, .. } = event.outcome()
                && let arm = event.round().arms()[index]
                && !strays.contains_key(&arm)
            {
                let stratum = strata.entry(key.stratum(number, event, log.columns())).or_default();
                *stratum.counts.entry(arm).or_default() += event.weight();
                *stratum.rewards.entry(arm).or_default() += event.weight() * reward;
                stratum.total += event.weight();
            }
        })?;
        let mut shares = Self { key, strata, are_observed: true };
        if shares.strata.len() > 1 {
            shares.leave_out_strata_that_lack_an_arm();
            shares.find_levels();
        }
        Ok(shares)
    }

    fn kept(&self) -> impl Iterator<Item = &Stratum> {
        self.strata.values().filter(|stratum| !stratum.is_left_out)
    }

    fn total(&self) -> f64 {
        self.strata.values().map(|stratum| stratum.total).sum()
    }

    /// The strata that lack an arm. In a small place, even an absence by chance says something about the place.
    fn incomplete(&self) -> Vec<u64> {
        let mut whole = FxHashMap::<ArmId, f64>::default();
        self.strata
            .values()
            .flat_map(|stratum| &stratum.counts)
            .for_each(|(&arm, count)| *whole.entry(arm).or_default() += count);
        let due = if matches!(self.key, Key::Value(_)) { 0.0 } else { DUE * self.total() };
        let lacks = |stratum: &Stratum| {
            whole.iter().any(|(arm, count)| count * stratum.total > due && !stratum.counts.contains_key(arm))
        };
        self.strata.iter().filter(|(_, stratum)| lacks(stratum)).map(|(&id, _)| id).collect()
    }

    /// Whether enough events lie in strata that have every arm.
    pub fn overlap(&self) -> bool {
        let least = if matches!(self.key, Key::Value(_)) { LEAST_KEPT_OF_PLACES } else { LEAST_KEPT };
        self.incomplete().iter().map(|id| self.strata[id].total).sum::<f64>() <= (1.0 - least) * self.total()
    }

    /// Without overlap all strata stay, and the arms that they lack cannot be judged.
    fn leave_out_strata_that_lack_an_arm(&mut self) {
        for id in if self.overlap() { self.incomplete() } else { Vec::new() } {
            self.strata.entry(id).or_default().is_left_out = true;
        }
    }

    fn find_levels(&mut self) {
        let mut sums = FxHashMap::<ArmId, (f64, f64)>::default();
        for stratum in self.kept() {
            for (arm, count) in stratum.counts.iter().filter(|(_, count)| **count > 0.0) {
                let (sum, weight) = sums.entry(*arm).or_default();
                *sum += stratum.total * stratum.rewards[arm] / count;
                *weight += stratum.total;
            }
        }
        let value = |arm: &ArmId| sums.get(arm).map_or(0.0, |(sum, weight)| sum / weight);
        for stratum in self.strata.values_mut() {
            let excess: f64 = stratum.counts.iter().map(|(arm, count)| stratum.rewards[arm] - count * value(arm)).sum();
            stratum.level = excess / stratum.total.max(f64::MIN_POSITIVE);
        }
        // The levels must average to 0, so that taking them off changes no arm's value.
        let events: f64 = self.kept().map(|stratum| stratum.total).sum();
        let mean = self.kept().map(|stratum| stratum.total * stratum.level).sum::<f64>() / events;
        self.strata.values_mut().for_each(|stratum| stratum.level -= mean);
    }

    pub fn are_moving(&self) -> bool {
        self.strata.len() > 1
    }

    pub fn stratum_count(&self) -> usize {
        self.kept().count()
    }

    pub fn events_left_out(&self) -> u64 {
        self.strata.values().filter(|stratum| stratum.is_left_out).map(|stratum| stratum.total).sum::<f64>() as u64
    }

    /// An arm's share of a stratum, unless that is left out.
    #[inline]
    pub fn share(&self, stratum: u64, arm: ArmId) -> Option<f64> {
        let stratum = self.strata.get(&stratum).filter(|stratum| !stratum.is_left_out)?;
        Some(stratum.counts.get(&arm)? / stratum.total)
    }

    pub fn level(&self, stratum: u64) -> f64 {
        self.strata.get(&stratum).map_or(0.0, |stratum| stratum.level)
    }

    /// The propensity of the arm at this index of those on offer, unless the stratum is left out.
    #[inline]
    pub fn propensity(&self, stratum: u64, arms: &[ArmId], index: usize) -> Option<f64> {
        let share = self.share(stratum, arms[index])?;
        if self.are_observed {
            return Some(share);
        }
        Some(share / arms.iter().filter_map(|&arm| self.share(stratum, arm)).sum::<f64>())
    }
}
