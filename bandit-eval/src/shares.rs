//! Propensities for a log whose arms had fixed shares of the traffic.

use std::collections::BTreeMap;
use std::ops::Range;

use bandit_envs::{ArmId, Event, Log, LogFile, Outcome, Seed};
use rustc_hash::FxHashMap;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::error::{Result, refuse};
use crate::profile::LogProfile;
use crate::scan::scan;

/// To see whether shares moved, a log is cut into at most so many stretches, each with this many events for an average arm.
const STRETCHES: u64 = 40;
const EVENTS_PER_ARM: u64 = 100;
/// The chance of taking fixed shares for moving ones.
const LEVEL: f64 = 1e-4;

/// The probabilities with which a log's arms were chosen, if those did not depend on the context.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum LoggerShares {
    /// Each arm's name with its share. They need not add up to 1.
    Stated(Vec<(String, f64)>),
    /// Those that the arms' counts show.
    Observed,
}

pub(crate) struct ShareTable {
    /// The events in one stretch.
    length: u64,
    stretches: Vec<FxHashMap<ArmId, f64>>,
    pub are_observed: bool,
}

impl ShareTable {
    pub fn of(shares: &LoggerShares, log: &LogFile, profile: &LogProfile) -> Result<Self> {
        if profile.has_propensities() {
            refuse!("this log needs no --shares: it has propensities, or every arm's reward");
        }
        let LoggerShares::Stated(stated) = shares else { return Self::observed(log, profile) };
        let (encoder, mut table) = (log.encoding().encoder()?, FxHashMap::default());
        for (name, share) in stated {
            bandit_core::Error::check("a share of --shares", *share, 1e-12..=1e12, "above 0")?;
            if table.insert(bandit_envs::named_arm(&encoder, "--shares", name)?, *share).is_some() {
                refuse!("--shares lists {name:?} twice");
            }
        }
        if let Some((arm, _)) = profile.arms.counts().find(|(arm, logged)| *logged > 0.0 && !table.contains_key(arm)) {
            refuse!("--shares lacks the arm {:?}; list every arm, or give --shares observed", log.arm_name(arm));
        }
        Ok(Self { length: u64::MAX, stretches: vec![table], are_observed: false })
    }

    /// The shares of the whole log or, if those of its stretches differ beyond chance, each stretch's own.
    pub fn observed(log: &dyn Log, profile: &LogProfile) -> Result<Self> {
        if profile.arms.has_changing_offers() {
            refuse!(
                "the arms on offer change, so their counts do not show their shares; state them with --shares ARM=P,…, or give --propensity"
            );
        }
        let count = (profile.events / (EVENTS_PER_ARM * profile.arms.len().max(1) as u64)).clamp(1, STRETCHES);
        let count = if profile.sorted_by().is_some() { 1 } else { count };
        let (length, mut stretches) =
            (profile.events.div_ceil(count).max(1), vec![FxHashMap::default(); count as usize]);
        scan(log, Seed::new(1, 0), &(0..profile.events), |number, event| {
            if let Outcome::Logged { index, .. } = event.outcome() {
                *stretches[(number / length) as usize].entry(event.round().arms()[index]).or_default() +=
                    event.weight();
            }
            Ok(true)
        })?;
        let mut whole = BTreeMap::<ArmId, f64>::new();
        stretches.iter().flatten().for_each(|(&arm, count)| *whole.entry(arm).or_default() += count);
        let (total, mut terms) = (whole.values().sum::<f64>(), Vec::new());
        for stretch in &stretches {
            let size = stretch.values().sum::<f64>();
            let cells = whole.iter().map(|(arm, own)| (stretch.get(arm).copied().unwrap_or(0.0), own * size / total));
            terms.extend(
                cells
                    .filter(|(_, expected)| *expected >= 5.0)
                    .map(|(seen, expected)| (seen - expected).powi(2) / expected),
            );
        }
        let law = ChiSquared::new(terms.len() as f64 * (1.0 - 1.0 / count as f64) * (1.0 - 1.0 / whole.len() as f64));
        let moves = !log.shape().has_weights
            && law.is_ok_and(|law| law.sf(terms.iter().sum::<f64>() / profile.design_effect()) < LEVEL);
        let (length, stretches) =
            if moves { (length, stretches) } else { (u64::MAX, vec![whole.into_iter().collect()]) };
        Ok(Self { length, stretches, are_observed: true })
    }

    pub fn doubt(&self) -> Option<String> {
        (self.stretches.len() > 1).then(|| {
            format!(
                "the arms' shares change along the log, so each of {} stretches has its own, which is only roughly right; give --propensity if it was recorded",
                self.stretches.len()
            )
        })
    }
}

/// The propensities of the arms last on offer, which seldom change.
#[derive(Default)]
struct Offer {
    /// The events for which they hold.
    numbers: Range<u64>,
    arms: Vec<ArmId>,
    propensities: Vec<f64>,
}

impl Offer {
    /// The propensity of an event's logged arm.
    #[inline]
    fn propensity(&mut self, table: &ShareTable, number: u64, event: &Event<'_>) -> Option<f64> {
        let (Outcome::Logged { index, .. }, arms) = (event.outcome(), event.round().arms()) else { return None };
        if !self.numbers.contains(&number) || self.arms != arms {
            let (stretch, start) =
                (table.stretches.get((number / table.length) as usize)?, number - number % table.length);
            let share = |arm: &ArmId| stretch.get(arm).copied().unwrap_or(0.0);
            let total: f64 = arms.iter().map(share).sum();
            self.numbers = start..start + table.length;
            arms.clone_into(&mut self.arms);
            self.propensities.clear();
            self.propensities.extend(arms.iter().map(|arm| share(arm) / total));
        }
        Some(self.propensities[index])
    }
}

/// A log whose events get their propensities from a table.
pub(crate) struct WithShares<'a, L: ?Sized>(pub &'a L, pub Option<&'a ShareTable>);

impl<L: Log + ?Sized> Log for WithShares<'_, L> {
    fn shape(&self) -> bandit_envs::Shape {
        self.0.shape()
    }

    fn scan(
        &self,
        seed: Seed,
        visit: &mut dyn FnMut(&Event<'_>) -> std::ops::ControlFlow<()>,
    ) -> Result<bandit_envs::Skipped, bandit_envs::Error> {
        let (Some(shares), mut numbers) = (self.1, 0..) else { return self.0.scan(seed, visit) };
        let mut offer = Offer::default();
        self.0.scan(seed, &mut |event| {
            let propensity = offer.propensity(shares, numbers.next().unwrap_or(0), event);
            match propensity.map(|propensity| event.with_propensity(propensity)) {
                Some(Ok(ref weighed)) => visit(weighed),
                _ => visit(event),
            }
        })
    }

    crate::scan::names_from!(0);
}
