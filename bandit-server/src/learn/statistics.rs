//! What the status shows, summed over the decisions that were learnt. Its size is bounded.

use std::collections::{HashMap, VecDeque};

use bandit_core::running::RunningStats;
use bandit_core::words::Interval;
use serde::{Deserialize, Serialize};

use super::sequence::{Score, Sequence};
use crate::clock::{DAY, HOUR, SECOND};
use crate::store::Decision;

const MOST_PERIODS: usize = 60;
const LONGEST_PERIOD: i64 = SECOND << 17;
/// An hour's figures cover only the first so many arms that were chosen in it.
const MOST_ARMS_IN_HOUR: usize = 100;
/// An estimate is withheld if it had to leave out a greater share of its decisions.
const MOST_LEFT_OUT: f64 = 0.01;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct ArmTally {
    pub chosen: u64,
    value: Sequence,
}

/// The figures of some span of time.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    pub decisions: u64,
    /// Those that got a reward in time, those that named a baseline, and those whose spend is known.
    pub rewarded: u64,
    pub with_baseline: u64,
    with_spend: u64,
    spend: f64,
    pub items: u64,
    /// The rewards of whole decisions, and those of their first positions.
    totals: RunningStats,
    firsts: RunningStats,
    reward: Sequence,
    over_uniform: Sequence,
    over_baseline: Sequence,
    pub arms: HashMap<String, ArmTally>,
}

/// What one decision says of each figure. The scores are doubly robust, with running means for a model of the rewards.
struct Scores {
    first: f64,
    total: f64,
    reward: Score,
    over_uniform: Option<Score>,
    over_baseline: Option<Score>,
    /// By the arms' places in the request.
    arms: Vec<Option<Score>>,
}

impl Tally {
    fn score(&self, decision: &Decision) -> Scores {
        let arms = &decision.ask.arms;
        let odds = decision.choice.odds(arms.len());
        let chosen = decision.choice.items[0].index;
        let first = decision.outcome.reward(0).unwrap_or(decision.silence);
        let total = decision.earnings().map(|(.., reward)| reward).sum();
        let [usual_first, usual_total] =
            if self.decisions > 0 { [self.firsts.mean, self.totals.mean] } else { [first, total] };
        let difference = |(weight, greatest): (f64, f64)| Score {
            prediction: 0.0,
            surprise: weight * (first - usual_first),
            weight: greatest,
        };
        let uniform = 1.0 / arms.len() as f64;
        // In a slate, an item's reward may depend on the others, so its probability cannot tell what another slate earns.
        let judges_uniform = odds.least > 0.0 && decision.choice.items.len() == 1;
        // An arm is scored from the decision after its first one, so that no draw selects itself.
        let value = |place: usize| {
            let tally = self.arms.get(&arms[place].id.text).filter(|_| odds.least > 0.0)?;
            let prediction = self.firsts.confine(tally.value.mean().unwrap_or(usual_first));
            let surprise = if place == chosen { (first - prediction) / odds.chosen } else { 0.0 };
            Some(Score { prediction, surprise, weight: 1.0 / if place == chosen { odds.chosen } else { odds.least } })
        };
        Scores {
            first,
            total,
            reward: Score { prediction: usual_total, surprise: total - usual_total, weight: 1.0 },
            over_uniform: judges_uniform
                .then(|| difference((1.0 - uniform / odds.chosen, (uniform / odds.least).max(1.0)))),
            over_baseline: odds.contrast.map(difference),
            arms: (0..arms.len()).map(value).collect(),
        }
    }

    fn add(&mut self, decision: &Decision, scores: &Scores, spend: Option<f64>, most_arms: usize) {
        self.decisions += 1;
        self.rewarded += u64::from(decision.outcome.is_rewarded());
        self.with_baseline += u64::from(decision.ask.baseline.is_some());
        self.with_spend += u64::from(spend.is_some());
        self.spend += spend.unwrap_or(0.0);
        self.items += decision.choice.items.len() as u64;
        self.totals.add(scores.total);
        self.firsts.add(scores.first);
        self.reward.add(scores.reward);
        scores.over_uniform.into_iter().for_each(|score| self.over_uniform.add(score));
        scores.over_baseline.into_iter().for_each(|score| self.over_baseline.add(score));
        for (arm, score) in decision.ask.arms.iter().zip(&scores.arms) {
            let Some(score) = score else { continue };
            if let Some(tally) = self.arm(&arm.id.text, most_arms) {
                tally.value.add(*score);
            }
        }
        for item in &decision.choice.items {
            if let Some(tally) = self.arm(&item.arm, most_arms) {
                tally.chosen += 1;
            }
        }
    }

    fn arm(&mut self, name: &str, most_arms: usize) -> Option<&mut ArmTally> {
        if self.arms.len() < most_arms && !self.arms.contains_key(name) {
            self.arms.insert(name.into(), ArmTally::default());
        }
        self.arms.get_mut(name)
    }

    fn merge(mut self, other: &Self) -> Self {
        self.decisions += other.decisions;
        self.rewarded += other.rewarded;
        self.with_baseline += other.with_baseline;
        self.with_spend += other.with_spend;
        self.spend += other.spend;
        self.items += other.items;
        self.totals.merge(&other.totals);
        self.firsts.merge(&other.firsts);
        self.reward.merge(&other.reward);
        self.over_uniform.merge(&other.over_uniform);
        self.over_baseline.merge(&other.over_baseline);
        for (name, arm) in &other.arms {
            let sum = self.arms.entry(name.clone()).or_default();
            sum.chosen += arm.chosen;
            sum.value.merge(&arm.value);
        }
        self
    }

    pub fn join_rate(&self) -> Option<f64> {
        (self.decisions > 0).then(|| self.rewarded as f64 / self.decisions as f64)
    }

    pub fn mean_spend(&self) -> Option<f64> {
        (self.with_spend > 0).then(|| self.spend / self.with_spend as f64)
    }

    pub fn reward(&self) -> Option<Interval> {
        self.reward.interval(&self.totals)
    }

    fn gain(&self, sequence: &Sequence, decisions: u64) -> Option<Interval> {
        sequence.interval(&self.firsts).filter(|_| sequence.count >= (1.0 - MOST_LEFT_OUT) * decisions as f64)
    }

    /// What the decisions earned, less what a uniform choice would have.
    pub fn over_uniform(&self) -> Option<Interval> {
        self.gain(&self.over_uniform, self.decisions)
    }

    /// What the model would have earned with no holdout, less what the baseline would have.
    pub fn over_baseline(&self) -> Option<Interval> {
        self.gain(&self.over_baseline, self.with_baseline)
    }

    /// What an arm would have earned in the first position of the decisions that offered it.
    pub fn value(&self, arm: &str) -> Option<Interval> {
        let Interval { value, low, high } = self.arms.get(arm)?.value.interval(&self.firsts)?;
        let confine = |end| self.firsts.confine(end);
        Some(Interval::between(confine(value), low.map(confine), high.map(confine)))
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ArmCounts {
    /// How many decisions had been learnt when it was last offered.
    last: u64,
    pub chosen: u64,
}

/// The decisions of one bar of the page's charts.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Period {
    /// In milliseconds since 1970.
    pub start: i64,
    pub decisions: u64,
    pub reward: f64,
}

/// The counts go back to the database's first version. The tallies of a migrated one cover the decisions that it still had.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Statistics {
    pub learnt: u64,
    pub rewarded: u64,
    pub items: u64,
    /// Decisions that were never activated, that were damaged or did not fit the model, and that were set aside.
    pub inactive: u64,
    pub unusable: u64,
    pub set_aside: u64,
    pub is_simulated: bool,
    pub arms: HashMap<String, ArmCounts>,
    pub life: Tally,
    /// Each of the latest hours that had decisions, with its start.
    hours: VecDeque<(i64, Tally)>,
    /// The periods that had any decisions. Their length in milliseconds doubles as they grow many.
    pub periods: Vec<Period>,
    pub period: i64,
}

impl Statistics {
    pub fn add(&mut self, decision: &Decision, spend: Option<f64>) {
        self.learnt += 1;
        self.rewarded += u64::from(decision.outcome.is_rewarded());
        self.items += decision.choice.items.len() as u64;
        self.is_simulated =
            self.is_simulated || decision.ask.context.values().iter().any(|(name, _)| *name == "_simulated");
        for item in &decision.choice.items {
            self.arms.entry(item.arm.clone()).or_default().chosen += 1;
        }
        for arm in &decision.ask.arms {
            if let Some(counts) = self.arms.get_mut(&arm.id.text) {
                counts.last = self.learnt;
            }
        }
        let reward = decision.earnings().map(|(.., reward)| reward).sum();
        self.add_period(Period { start: decision.time, decisions: 1, reward });
        self.add_to_tallies(decision, spend);
    }

    pub fn add_to_tallies(&mut self, decision: &Decision, spend: Option<f64>) {
        let scores = self.life.score(decision);
        self.life.add(decision, &scores, spend, usize::MAX);
        let hour = decision.time - decision.time % HOUR;
        if self.hours.back().is_none_or(|(start, _)| *start < hour) {
            self.hours.retain(|(start, _)| hour - start <= DAY);
            self.hours.push_back((hour, Tally::default()));
        }
        if let Some((_, tally)) = self.hours.back_mut() {
            tally.add(decision, &scores, spend, MOST_ARMS_IN_HOUR);
        }
    }

    /// The decisions that were made in the day before `end`, to the hour.
    pub fn day_before(&self, end: i64) -> Tally {
        let hours = self.hours.iter().filter(|(start, _)| end - start < DAY + HOUR);
        hours.fold(Tally::default(), |sum, (_, tally)| sum.merge(tally))
    }

    fn add_period(&mut self, period: Period) {
        self.period = self.period.max(SECOND);
        let start = period.start - period.start % self.period;
        match self.periods.last_mut().filter(|last| last.start >= start) {
            Some(last) => {
                last.decisions += period.decisions;
                last.reward += period.reward;
            }
            None => self.periods.push(Period { start, ..period }),
        }
        if self.periods.len() > MOST_PERIODS && self.period < LONGEST_PERIOD {
            self.period *= 2;
            std::mem::take(&mut self.periods).into_iter().for_each(|shorter| self.add_period(shorter));
        }
        self.periods.drain(..self.periods.len().saturating_sub(MOST_PERIODS));
    }

    /// Drops the arms that have not been on offer for longest, and returns their names.
    pub fn drop_oldest_arms(&mut self, count: usize) -> Vec<String> {
        let mut ages: Vec<_> =
            self.arms.iter().map(|(name, counts)| (counts.last, counts.chosen, name.clone())).collect();
        ages.sort_unstable();
        let names: Vec<String> = ages.into_iter().take(count).map(|(.., name)| name).collect();
        for name in &names {
            self.arms.remove(name);
            self.life.arms.remove(name);
        }
        names
    }
}
