//! A first pass over a log, which checks what the estimates assume of it.

mod arm_coverage;
mod dependence;
mod extremes;

use std::collections::BTreeMap;

use bandit_core::encoder_parts::text::mixed;
use bandit_core::running::RunningStats;
use bandit_envs::{ArmId, Event, Load, Log, Outcome, Seed};

use crate::{Finding, Predictor, SortKey};
pub(crate) use arm_coverage::{ArmCoverage, Windows};
pub(crate) use dependence::{Dependence, Signal};
use extremes::Extremes;

/// A propensity this close to 1 / arms, relatively, is taken for a rounded uniform one.
const UNIFORM_TOLERANCE: f64 = 0.05;
/// So large a share of all arms at all events may be logged less often than policies learn.
const RARER_SHARE: f64 = 0.05;
/// One event counts for at most this share, so that a few tiny propensities decide nothing.
const EVENT_SHARE: f64 = 0.005;
/// A feature that gives the arm away shows soon, so the search for one ends after this many terms.
const LEAK_TERMS: u64 = 3_000_000;
/// Rows are sorted if they change this much less often than by chance.
const SORTED: f64 = 0.02;
/// A last run of one reward is suspect if it should have been broken so many times, and is so many times as long as any other.
const FLAT_END: (f64, f64) = (20.0, 2.0);

/// The sizes of groups are summed in so many buckets.
const GROUP_BUCKETS: usize = 1024;

/// How often a row differs from the one before.
#[derive(Default)]
struct Order {
    last: Option<(ArmId, f64)>,
    arm_changes: f64,
    /// What the propensities lead one to expect of that.
    expected_changes: f64,
    rises: f64,
    falls: f64,
    /// The rewards that differ from the first, and those that differ from the last.
    unlike: (f64, f64),
    first_reward: f64,
    /// The length of the last run of one reward, and of the longest before it.
    run: f64,
    longest_run: f64,
}

impl Order {
    #[inline]
    fn add(&mut self, arm: ArmId, reward: f64, probability: f64, count: f64) {
        let Some((last_arm, last_reward)) = self.last.replace((arm, reward)) else {
            self.first_reward = reward;
            self.run = 1.0;
            return;
        };
        let one_if = |condition: bool| f64::from(u8::from(condition));
        self.arm_changes += one_if(arm != last_arm);
        self.expected_changes += 1.0 - probability;
        self.rises += one_if(reward > last_reward);
        self.falls += one_if(reward < last_reward);
        self.longest_run = self.longest_run.max(one_if(reward != last_reward) * self.run);
        self.run = 1.0 + one_if(reward == last_reward) * self.run;
        self.unlike = (self.unlike.0 + one_if(reward != self.first_reward), count - self.run);
    }
}

/// What the first pass found.
#[derive(Default)]
pub(crate) struct LogProfile {
    pub events: u64,
    pub rewards: RunningStats,
    pub loads: RunningStats,
    /// The events that show one arm's reward only, and those of them that have a propensity.
    pub logged: u64,
    with_propensity: u64,
    not_uniform: u64,
    /// Over those with a propensity: Σ 1/p, Σ 1/p², and the sum of the numbers of arms.
    coverage: (f64, f64, f64),
    /// For each narrow band of propensities: the least, the events, and Σ 1 / (p · arms).
    bands: BTreeMap<u64, (f64, f64, f64)>,
    order: Order,
    pub(crate) arms: ArmCoverage,
    /// `None` if the features are not to be tested.
    dependence: Option<Dependence>,
    extremes: Extremes,
    /// Each event adds ±1 by its group and arm, so the squares add up to those of the groups' sizes (Alon, Matias and Szegedy, 1996).
    group_sums: Vec<f64>,
    /// The events in the first position of a slate.
    first_items: u64,
    /// The arms on offer that the log supports, with their places in the event.
    kept: (Vec<ArmId>, Vec<usize>),
}

/// Replaces `places` with those of the arms that the log supports at this event; if none, with all.
#[inline]
pub(crate) fn supported(windows: &Windows, number: u64, arms: &[ArmId], places: &mut Vec<usize>) {
    places.clear();
    places.extend((0..arms.len()).filter(|&at| windows.get(&arms[at]).is_none_or(|window| window.contains(&number))));
    if places.is_empty() {
        places.extend(0..arms.len());
    }
}

impl LogProfile {
    /// Profiles a range of events, with the arms that the windows leave. `matches` bounds the pass, since a log may have no end.
    /// Also tells whether it reached the end.
    pub fn of(
        log: &dyn Log,
        seed: Seed,
        events: &std::ops::Range<u64>,
        windows: &Windows,
        matches: f64,
        tests_features: bool,
    ) -> crate::error::Result<(Self, bool)> {
        let mut profile = Self { dependence: tests_features.then(|| Dependence::new(true)), ..Self::default() };
        let mut left = matches;
        crate::scan::scan(log, seed, events, |number, event| {
            profile.add(number, event, windows);
            left -= 1.0 / event.round().arms().len() as f64;
            Ok(left > 0.0)
        })?;
        profile.arms.settle();
        Ok((profile, left > 0.0))
    }

    /// Profiles a whole log, and leaves its features alone.
    pub fn of_outcomes(log: &dyn Log, windows: &Windows) -> crate::error::Result<Self> {
        Ok(Self::of(log, Seed::new(1, 0), &(0..u64::MAX), windows, f64::INFINITY, false)?.0)
    }

    #[inline]
    fn add(&mut self, number: u64, event: &Event<'_>, windows: &Windows) {
        let round = event.round();
        self.events += 1;
        self.loads.add(round.load());
        let (mut index, reward, propensity) = match event.outcome() {
            Outcome::Logged { index, reward, propensity } => (index, reward, propensity),
            Outcome::Label(index) => {
                [0.0, 1.0].into_iter().for_each(|reward| self.rewards.add(reward));
                // A label costs nothing to repeat if one class is most of the data, so count on few changes.
                return self.order.add(round.arms()[index], 0.0, 0.9, self.events as f64);
            }
            _ => return event.rewards().iter().for_each(|&reward| self.rewards.add(reward)),
        };
        self.logged += 1;
        self.rewards.add(reward);
        self.first_items += u64::from(event.position() == Some(0));
        self.extremes.add(reward, number, event.origin());
        if let Some(group) = event.group() {
            let hash = mixed(group ^ mixed(round.arms()[index].0));
            self.group_sums.resize(GROUP_BUCKETS, 0.0);
            self.group_sums[hash as usize % GROUP_BUCKETS] += if hash >> 63 == 0 { 1.0 } else { -1.0 };
        }
        let mut arms = round.arms();
        let (kept, places) = &mut self.kept;
        if !windows.is_empty() {
            supported(windows, number, arms, places);
            let Ok(place) = places.binary_search(&index) else { return };
            kept.clear();
            kept.extend(places.iter().map(|&at| arms[at]));
            arms = kept;
            index = place;
        }
        let count = arms.len() as f64;
        let probability = propensity.unwrap_or(1.0 / arms.len() as f64);
        self.order.add(arms[index], reward, probability, self.logged as f64);
        self.arms.add(number, arms, index, probability);
        if let Some(dependence) = &mut self.dependence
            && (propensity.is_none() || (self.not_uniform == 0 && dependence.terms < LEAK_TERMS))
        {
            dependence.add(round, arms, (!windows.is_empty()).then_some(places), (index, count), |_| count);
        }
        if propensity.is_none() {
            return;
        }
        self.with_propensity += 1;
        self.not_uniform += u64::from((probability * count - 1.0).abs() > UNIFORM_TOLERANCE);
        let weight = probability.recip();
        let (sum, squares, offered) = self.coverage;
        self.coverage = (sum + weight, squares + weight * weight, offered + count);
        // The exponent and five more bits.
        let (least, events, share) = self.bands.entry(probability.to_bits() >> 47).or_insert((1.0, 0.0, 0.0));
        *least = least.min(probability);
        *events += 1.0;
        *share += weight / count;
    }

    /// The probability with which any arm's reward reaches a policy, unless the log is uniform. It is the
    /// greatest propensity that nearly all arms reach at nearly all events.
    pub fn acceptance(&self) -> Option<f64> {
        let events = self.with_propensity as f64;
        let mut rarer = 0.0;
        let mut bands = self.bands.values().filter(|_| self.not_uniform > 0);
        let last = bands.clone().next_back();
        let found = bands.find(|(_, count, share)| {
            rarer += share.min(count * (EVENT_SHARE * events).max(1.0));
            rarer > RARER_SHARE * events
        });
        found.or(last).map(|(least, ..)| *least)
    }

    /// The most that one event may count. A larger weight would let it swamp the rest, so what is cut off counts as unsupported.
    pub fn greatest_weight(&self) -> f64 {
        self.acceptance().map_or(f64::INFINITY, |rate| rate.recip().max((self.events as f64).sqrt()))
    }

    /// Whether the same arm comes again and again more often than by chance, as if chosen once for each household or period.
    pub fn has_runs(&self) -> bool {
        let expected = if self.has_propensities() { self.order.expected_changes } else { self.arms.expected_changes() };
        self.logged > 0 && self.sorted_by().is_none() && self.order.arm_changes < expected - 6.0 * expected.sqrt()
    }

    /// About how many times more the arms' counts vary than those of independent events (Kish, 1965).
    pub fn design_effect(&self) -> f64 {
        let of_groups = self.group_sums.iter().map(|sum| sum * sum).sum::<f64>() / self.logged.max(1) as f64;
        // Where groups' sizes vary, an event's own group is about twice as large as the average one.
        let run = if self.has_runs() { self.arms.expected_changes() / self.order.arm_changes.max(1.0) } else { 1.0 };
        of_groups.max(2.0 * run - 1.0).max(1.0)
    }

    /// What the mean of an item is multiplied by to give that of a whole slate.
    pub fn slate_size(&self, log: &dyn Log) -> f64 {
        match log.shape() {
            shape if shape.has_requests && self.first_items > 0 => {
                (self.logged as f64 / self.first_items as f64).min(shape.positions.unwrap_or(1) as f64)
            }
            shape => shape.positions.unwrap_or(1) as f64,
        }
    }

    /// What is odd about the rewards: a few that lie so far out that they decide every mean, or a flat end.
    pub fn odd_rewards(&self, log: &dyn Log) -> Vec<Finding> {
        self.extremes.finding(&self.rewards, log).into_iter().chain(self.flat_end()).collect()
    }

    /// Whether the log ends in a run of one reward that is far longer than any before it.
    fn flat_end(&self) -> Option<Finding> {
        let Order { last, run, longest_run, rises, falls, .. } = self.order;
        // A rare reward makes one rise and one fall.
        let expected = run * (rises + falls) / 2.0 / (self.logged as f64 - run).max(1.0);
        let is_flat = self.logged > 0 && expected > FLAT_END.0 && run > FLAT_END.1 * longest_run;
        last.filter(|_| is_flat).map(|(_, reward)| Finding::FlatEnd { run: run as u64, reward })
    }

    /// Why the propensities must be wrong, if some arm is logged more often than they allow.
    pub fn disagreement(&self, log: &dyn Log) -> Option<Finding> {
        let can_tell = self.with_propensity > 0 && !log.shape().has_weights;
        let (arm, ratio) = self.arms.most_overcounted(self.design_effect()).filter(|_| can_tell)?;
        Some(Finding::PropensitiesDisagree { arm: log.arm_name(arm), ratio })
    }

    /// The share of the arms on offer that the propensities account for, if it is clearly less than all.
    pub fn share_tried(&self) -> Option<f64> {
        // 1/p has the number of arms that can be logged as its mean.
        let (sum, squares, offered) = self.coverage;
        (sum + 4.0 * squares.sqrt() < 0.9 * offered).then_some(sum / offered)
    }

    fn predictor(&self, log: &dyn Log) -> Option<Predictor> {
        self.dependence.as_ref()?.signals(self.design_effect()).first().map(|signal| signal.describe(log))
    }

    /// Whether the load varies: this one, or else the log's own.
    pub fn has_varying_load(&self, load: Option<&Load>) -> bool {
        load.map_or(self.loads.range() > 0.0, |load| load.quantile(0.0) < load.quantile(1.0))
    }

    pub fn has_propensities(&self) -> bool {
        self.with_propensity > 0 || self.logged == 0
    }

    /// Why the features cannot be trusted, if they predict an arm that the propensities call uniform.
    pub(crate) fn leak(&self, log: &dyn Log) -> Option<Finding> {
        let is_uniform = self.with_propensity > 0 && self.not_uniform == 0 && self.sorted_by().is_none();
        self.predictor(log).filter(|_| is_uniform).map(Finding::LeakingFeature)
    }

    /// What the rows are sorted by, if they are.
    pub fn sorted_by(&self) -> Option<SortKey> {
        let Order { arm_changes, expected_changes, rises, falls, unlike, .. } = self.order;
        let unlike = unlike.0.min(unlike.1);
        // Sorting leaves one change for each arm.
        let few = (SORTED * expected_changes).max(self.arms.len().max(if self.logged == 0 { 30 } else { 0 }) as f64);
        if arm_changes > 0.0 && arm_changes < few && expected_changes > 30.0 + 3.0 * arm_changes {
            Some(if self.logged == 0 { SortKey::Class } else { SortKey::Arm })
        } else {
            (unlike >= 20.0 && rises.min(falls) <= SORTED * unlike.min(self.logged as f64 / 50.0))
                .then_some(SortKey::Reward)
        }
    }

    /// Whether the reward turns far less often than by chance, as when each day lists its clicks first.
    pub fn is_sorted_by_reward_in_parts(&self) -> bool {
        let Order { rises, falls, .. } = self.order;
        // Rewards of two values rise this often by chance, and any others more often.
        let by_chance = self.logged as f64 * (self.rewards.deviation() / self.rewards.range()).powi(2);
        rises + falls > 0.0 && rises.min(falls) + 1.0 <= SORTED * by_chance.max((rises + falls) / 2.0)
    }

    /// What stands in the way of a replay, or casts doubt on it.
    pub(crate) fn findings(&self, log: &dyn Log) -> Vec<Finding> {
        let mut findings = Vec::from_iter(self.sorted_by().map(|key| Finding::Sorted { key }));
        // Sorting by arm makes the features seem to predict it.
        if !self.has_propensities() && findings.is_empty() {
            findings.extend(self.predictor(log).map(Finding::FeaturesPredictArm));
            findings.extend(self.arms.is_uneven(self.design_effect()).then_some(Finding::UnevenCounts));
            if findings.is_empty() && self.has_runs() && !log.shape().has_groups {
                findings.push(Finding::Runs);
            }
        }
        findings.extend(self.acceptance().map(|rate| Finding::NotUniform {
            other: self.not_uniform,
            events: self.logged,
            rate,
        }));
        findings.extend(self.share_tried().map(|share| Finding::ArmsUntried { share }));
        findings.extend(self.flat_rewards().filter(|_| self.events > 1));
        findings
    }

    pub fn flat_rewards(&self) -> Option<Finding> {
        (self.rewards.range() == 0.0).then_some(Finding::FlatRewards { value: self.rewards.least })
    }
}
