//! What the status page shows, summed over the decisions whose wait is over. Its size is bounded.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::records::Decision;

const MOST_PERIODS: usize = 60;
const LONGEST_PERIOD: i64 = 1000 << 17;
/// An interval needs so many decisions, and so many that earned other than the default reward.
const LEAST_FOR_INTERVAL: (f64, f64) = (100.0, 10.0);

/// A mean with its 95% interval.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Interval {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

/// The sums for a weighted mean and its standard error.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Mean {
    count: f64,
    rewarded: f64,
    weights: f64,
    values: f64,
    /// Each squared weight, times 1, the value and its square.
    squares: [f64; 3],
}

impl Mean {
    fn add(&mut self, value: f64, weight: f64, is_rewarded: bool) {
        (self.count, self.rewarded) = (self.count + 1.0, self.rewarded + f64::from(is_rewarded));
        (self.weights, self.values) = (self.weights + weight, self.values + weight * value);
        self.squares.iter_mut().zip([1.0, value, value * value]).for_each(|(sum, own)| *sum += weight * weight * own);
    }

    fn mean(&self) -> f64 {
        if self.weights > 0.0 { self.values / self.weights } else { 0.0 }
    }

    pub fn interval(&self) -> Option<Interval> {
        let (value, [ones, values, squares]) = (self.mean(), self.squares);
        let margin = 1.96 * (squares - 2.0 * value * values + value * value * ones).max(0.0).sqrt() / self.weights;
        let is_enough = self.count >= LEAST_FOR_INTERVAL.0 && self.rewarded >= LEAST_FOR_INTERVAL.1;
        is_enough.then_some(Interval { value, low: value - margin, high: value + margin })
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ArmTotals {
    /// The number of the last decision that offered it.
    last: i64,
    pub chosen: u64,
    /// Its rewards in the first position, weighted by the inverse of their probabilities.
    pub value: Mean,
}

/// The decisions of one stretch of time.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Period {
    /// In milliseconds since 1970.
    pub start: i64,
    pub decisions: u64,
    pub reward: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Statistics {
    pub learnt: u64,
    /// Those that got a reward in time.
    pub rewarded: u64,
    /// Decisions that were never activated, and those that the model could not take.
    pub inactive: u64,
    pub unusable: u64,
    /// How often a feature was left out for want of room.
    pub crowded_out: u64,
    /// Decisions that gave some arm no chance, and so say nothing of a uniform choice.
    pub with_gaps: u64,
    pub is_simulated: bool,
    pub items: u64,
    pub reward: Mean,
    /// What the decisions earned, less what a uniform choice would have.
    pub gain: Mean,
    pub arms: HashMap<String, ArmTotals>,
    /// The periods that had any decisions. Their length in milliseconds doubles as they grow many.
    pub periods: Vec<Period>,
    pub period: i64,
}

impl Statistics {
    pub fn add(&mut self, decision: &Decision) {
        let (ask, choice) = (&decision.ask, &decision.choice);
        let is_rewarded = decision.outcome.rewards.iter().any(Option::is_some);
        let is_unusual = decision.earnings().any(|(.., reward)| reward != choice.default_reward);
        let (mut total, mut gain, baseline) = (0.0, 0.0, self.reward.values / self.items.max(1) as f64);
        for (position, item, reward) in decision.earnings() {
            // Inverse propensity weighting. The mean of earlier rewards is taken off first, which lowers the variance.
            gain += (reward - baseline) * (1.0 - 1.0 / (ask.arms.len() as f64 * item.probability));
            total += reward;
            let arm = self.arms.entry(item.arm.clone()).or_default();
            arm.chosen += 1;
            if position == 0 && !choice.has_gaps {
                arm.value.add(reward, 1.0 / item.probability, reward != choice.default_reward);
            }
        }
        for arm in &ask.arms {
            self.arms.get_mut(&arm.id.text).into_iter().for_each(|own| own.last = decision.number);
        }
        if choice.has_gaps {
            self.with_gaps += 1;
        } else {
            self.gain.add(gain, 1.0, is_unusual);
        }
        self.reward.add(total, 1.0, is_unusual);
        (self.learnt, self.rewarded) = (self.learnt + 1, self.rewarded + u64::from(is_rewarded));
        self.items += choice.items.len() as u64;
        self.is_simulated = self.is_simulated || ask.context.values().iter().any(|(name, _)| *name == "_simulated");
        self.add_period(Period { start: decision.time, decisions: 1, reward: total });
    }

    fn add_period(&mut self, period: Period) {
        self.period = self.period.max(1000);
        let start = period.start - period.start % self.period;
        match self.periods.last_mut().filter(|last| last.start >= start) {
            Some(last) => {
                (last.decisions, last.reward) = (last.decisions + period.decisions, last.reward + period.reward)
            }
            None => self.periods.push(Period { start, ..period }),
        }
        if self.periods.len() > MOST_PERIODS && self.period < LONGEST_PERIOD {
            self.period *= 2;
            std::mem::take(&mut self.periods).into_iter().for_each(|own| self.add_period(own));
        }
        self.periods.drain(..self.periods.len().saturating_sub(MOST_PERIODS));
    }

    /// Drops the arms that have not been on offer for longest, and returns their names.
    pub fn drop_oldest_arms(&mut self, count: usize) -> Vec<String> {
        let mut ages: Vec<_> = self.arms.iter().map(|(name, own)| (own.last, own.chosen, name.clone())).collect();
        ages.sort_unstable();
        ages.into_iter().take(count).map(|(.., name)| name).inspect(|name| _ = self.arms.remove(name)).collect()
    }
}
