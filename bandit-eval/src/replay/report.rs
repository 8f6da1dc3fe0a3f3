//! What a replay found, and how tallies become that.

use bandit_core::running::RunningStats;
use bandit_envs::{Log, Skipped};
use serde::Serialize;

use super::tally::Tally;
use super::{Answer, Estimates};
use crate::scores::{BEYOND_CHANCE, MOST_UNSUPPORTED};
use crate::{Finding, Interval};

/// In a log of this many events or more, so few matches are no estimate.
const TOO_FEW: (u64, f64) = (100, 2.5);

/// What a replay found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The most events that any policy saw.
    pub events: u64,
    /// One entry for each policy, in the order given, and then for each fixed policy that the log carries.
    pub policies: Vec<PolicyReport>,
    /// What the reader passed over.
    pub skipped: Skipped,
    /// Reasons to doubt the figures.
    pub warnings: Vec<String>,
    /// The same as data.
    pub findings: Vec<Finding>,
    /// The actual reward per event that the log itself earned, if it has logged arms.
    pub logging_policy: Option<Interval>,
    /// `uniform`, `logged`, `estimated`, or `none needed` if every reward is known.
    pub propensities: &'static str,
    /// The same arm at every event, or the same slate.
    pub best_single_arm: Option<SingleArm>,
    /// Which policy is best.
    pub answer: Answer,
}

/// What always choosing the best arm would have earned. It is the best of the whole log, so luck favours it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SingleArm {
    /// The best arm of the whole log. For a slate, its arms in order.
    pub arm: String,
    /// Actual reward per event.
    pub estimates: Estimates,
    /// The same less the baseline's.
    pub difference: Option<Estimates>,
}

/// One policy's replay.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PolicyReport {
    /// Its name.
    pub policy: String,
    /// The events that it saw.
    pub events: u64,
    /// Those at which it chose the logged arm.
    pub matches: u64,
    /// The length of the live run that its replay stands for: the matches that it learnt from.
    pub live_rounds: u64,
    /// The sum of the matches' nominal rewards.
    pub reward: f64,
    /// The sum of their actual rewards.
    pub actual_reward: f64,
    /// Actual reward per event.
    pub estimates: Estimates,
    /// The same less the baseline's, paired on the events that both saw. `None` for the baseline.
    pub difference: Option<Estimates>,
    /// Its `dr` less that of the same policy blind to the load, if it heeds a load that varies.
    pub gain_from_load: Option<Interval>,
    /// The share of its choices that the logging policy never or hardly ever made there, as far as it is beyond chance.
    pub unsupported: f64,
    /// (Σ w)² / Σ w², where w is its probability of the logged arm over the propensity.
    pub effective_sample_size: f64,
    /// The actual reward so far, at up to 128 evenly spaced events and the last.
    #[serde(skip)]
    pub curve: Vec<(u64, f64)>,
    /// For each band of loads, its mean load and the share of decisions that passed over a better mean.
    #[serde(skip)]
    pub exploration: Vec<(f64, Interval)>,
}

/// How far the log supports one run's estimates.
#[derive(Clone, Copy)]
pub(super) struct Support {
    pub unsupported: f64,
    /// What the unsupported choices may add or take away, per event.
    pub unknown: f64,
    pub is_withheld: bool,
    /// The least and the most that an event can be worth, on average.
    pub range: (f64, f64),
}

impl Support {
    pub fn of(tally: &Tally, rewards: &RunningStats, is_uniform: bool) -> Self {
        let (shortfall, error) = tally.shortfall();
        let load = tally.loads / tally.events.max(1) as f64;
        let unsupported = if shortfall > BEYOND_CHANCE * error { shortfall } else { 0.0 };
        // Where propensities vary, a shortfall that chance may explain can still be real.
        let suspect = if is_uniform || tally.events < TOO_FEW.0 { 0.0 } else { shortfall - 2.0 * error };
        let is_starved = tally.events >= TOO_FEW.0 && tally.evidence().effective_size < TOO_FEW.1;
        let is_withheld =
            unsupported > MOST_UNSUPPORTED || is_starved || shortfall < -MOST_UNSUPPORTED - 2.0 * BEYOND_CHANCE * error;
        Self {
            unsupported,
            unknown: unsupported.max(suspect) * load * rewards.range(),
            // Rewards that never vary get no interval in any case.
            is_withheld: is_withheld && rewards.range() > 0.0,
            range: (load * rewards.least, load * rewards.greatest),
        }
    }

    /// That for the difference of two policies.
    pub fn less(self, other: Self) -> Self {
        let range = (self.range.0 - other.range.1, self.range.1 - other.range.0);
        Self {
            unknown: self.unknown + other.unknown,
            is_withheld: self.is_withheld || other.is_withheld,
            range,
            ..self
        }
    }

    /// Widens an interval by what is unknown, and keeps it within the rewards' range.
    pub fn bound(self, Interval { value, low, high }: Interval) -> Interval {
        let within = |value: f64| value.min(self.range.1).max(self.range.0);
        // Rewards that never vary say nothing of how they could.
        let end = |end: Option<f64>, unknown: f64| {
            end.filter(|_| self.range.0 < self.range.1).map(|end| within(end + unknown))
        };
        Interval { value: within(value), low: end(low, -self.unknown), high: end(high, self.unknown) }
    }

    pub fn apply(self, estimates: Estimates) -> Estimates {
        if self.is_withheld { Estimates::default() } else { estimates.map(|interval| self.bound(interval)) }
    }

    pub fn finding(self, policy: &str, tally: &Tally, log: &dyn Log) -> Option<Finding> {
        let shortfall = tally.shortfall().0;
        let is_large = |(_, missing): &(_, &f64)| **missing > 0.1 * shortfall.abs() * tally.events as f64;
        let mut arms: Vec<_> = tally.shortfalls.iter().filter(is_large).collect();
        arms.sort_by(|a, b| b.1.total_cmp(a.1).then(a.0.cmp(b.0)));
        let arms = arms.into_iter().map(|(&arm, _)| log.arm_name(arm)).collect();
        let policy = policy.to_owned();
        if self.unsupported > 0.0 {
            Some(Finding::Unsupported { policy, share: self.unsupported, arms, is_withheld: self.is_withheld })
        } else if shortfall < 0.0 {
            self.is_withheld.then_some(Finding::WeightsTooLarge { policy, mean: 1.0 - shortfall })
        } else {
            self.is_withheld.then_some(Finding::FewMatches { policy, arms })
        }
    }
}

impl PolicyReport {
    pub(super) fn of(policy: String, tally: &Tally, support: Support) -> Self {
        let mut curve = [&tally.curve[..], &[(tally.events, tally.actual_reward)]].concat();
        curve.dedup();
        let band = |&[loads, count, explored]: &[f64; 3]| {
            (
                loads / count,
                Interval::around(explored / count, 1.96 * (explored * (1.0 - explored / count)).sqrt() / count),
            )
        };
        Self {
            policy,
            events: tally.events,
            matches: tally.matches,
            live_rounds: tally.live_rounds,
            reward: tally.reward,
            actual_reward: tally.actual_reward,
            estimates: support.apply(tally.moments.estimates(tally.evidence())),
            difference: None,
            gain_from_load: None,
            unsupported: support.unsupported,
            effective_sample_size: tally.evidence().effective_size,
            curve,
            exploration: tally.exploration.iter().filter(|[_, count, _]| *count >= 20.0).map(band).collect(),
        }
    }
}
