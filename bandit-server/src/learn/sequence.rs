//! Confidence sequences: intervals that hold at all looks together, however often people look.
//!
//! This is the empirical Bernstein sequence for a policy's running mean value of Waudby-Smith, Wu, Ramdas, Karampatziakis
//! and Mineiro, "Anytime-valid off-policy inference for contextual bandits". Each decision gives an unbiased score. Let
//! S be the sum of the scores' errors, V the sum of their squared distances from their predictions, and c a bound on such
//! a distance. Then exp(λ S / c − ψ(λ) V / c²), with ψ(λ) = −ln(1 − λ) − λ, is a supermartingale for each λ below 1.
//! So is the mean over several λ, and by Ville's inequality it ever passes 1 / α with a chance of at most α.
//!
//! The paper takes rewards from 0 to 1. Here their range is the one seen so far, so no interval is given while a single
//! reward still sets it.

use bandit_core::running::RunningStats;
use bandit_core::words::Interval;
use serde::{Deserialize, Serialize};

/// The chance that one end of an interval is ever wrong.
const ALPHA: f64 = 0.025;
/// The mixture's λ: the first, and so many halvings. They suit sums of up to billions of scores.
const FIRST_BET: f64 = 0.8;
const BETS: i32 = 14;
/// An interval needs so many scores.
const LEAST_SCORES: f64 = 100.0;
/// While the most extreme reward makes up more of the rewards' variance, their tail has not yet shown itself.
const MOST_SHARE_OF_EXTREME: f64 = 0.1;

/// One decision's unbiased estimate of some value.
#[derive(Clone, Copy)]
pub struct Score {
    /// What was predicted for it, before the draw.
    pub prediction: f64,
    pub surprise: f64,
    /// The greatest importance weight that any draw would have had.
    pub weight: f64,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sequence {
    pub count: f64,
    sum: f64,
    squares: f64,
    weight: f64,
}

/// The sum S at which the mixture reaches 1 / α, for this V. Both are in units of c.
fn boundary(variance: f64) -> f64 {
    let bets = || (0..BETS).map(|halvings| FIRST_BET / 2f64.powi(halvings));
    let penalty = |bet: f64| (-(-bet).ln_1p() - bet) * variance;
    let threshold = f64::from(BETS) / ALPHA;
    // Where one term reaches the threshold alone, their sum has passed it.
    let mut high = bets().map(|bet| (threshold.ln() + penalty(bet)) / bet).fold(f64::INFINITY, f64::min);
    let mut low = 0.0;
    for _ in 0..30 {
        let middle = 0.5 * (low + high);
        if bets().map(|bet| (bet * middle - penalty(bet)).exp()).sum::<f64>() < threshold {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

impl Sequence {
    pub fn add(&mut self, score: Score) {
        self.merge(&Self {
            count: 1.0,
            sum: score.prediction + score.surprise,
            squares: score.surprise.powi(2),
            weight: score.weight,
        });
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.squares += other.squares;
        self.weight = self.weight.max(other.weight);
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }

    /// The mean with its 95% interval, unless that would be unsafe, or wider than the rewards' whole range.
    pub fn interval(&self, rewards: &RunningStats) -> Option<Interval> {
        let range = settled_range(rewards).filter(|_| self.count >= LEAST_SCORES)?;
        let bound = range * self.weight;
        // The weight is 0 where the model has never differed from the baseline.
        let margin = if bound > 0.0 { bound * boundary(self.squares / bound.powi(2)) / self.count } else { 0.0 };
        (margin < range).then(|| Interval::around(self.sum / self.count, margin))
    }
}

/// The rewards' range, once no single one of them makes up much of their variance.
fn settled_range(rewards: &RunningStats) -> Option<f64> {
    let extreme = (rewards.greatest - rewards.mean).max(rewards.mean - rewards.least);
    (extreme.powi(2) < MOST_SHARE_OF_EXTREME * rewards.squares).then_some(rewards.range())
}
