//! From scores to a choice, and to each arm's probability.

use std::hint::select_unpredictable;

use bandit_core::Error;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

/// Scores are tied under a budget if the price would have to move by less than this share to change their order.
const PRICE_TOLERANCE: f64 = 1e-7;

/// What to do when several arms have the best score.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ties {
    /// Take the first one listed.
    #[default]
    #[serde(alias = "first")]
    First,
    /// Take one at random, from the policy's seeded stream.
    #[serde(alias = "random")]
    Random,
}

/// Every arm's score, as `mean_weight` · mean + `bonus_weight` · spread − charge. The greatest is the best.
#[derive(Clone, Copy)]
pub(crate) struct Scores<'a> {
    pub mean_weight: f64,
    pub means: &'a [f64],
    pub bonus_weight: f64,
    pub spreads: &'a [f64],
    /// It is empty unless a budget binds.
    pub charges: &'a [f64],
    /// The place of an arm that wins whatever its score.
    pub forced: Option<usize>,
}

impl Scores<'_> {
    #[inline]
    pub fn charge(&self, place: usize) -> f64 {
        self.charges.get(place).copied().unwrap_or(0.0)
    }

    #[inline]
    pub fn of(&self, place: usize) -> f64 {
        self.mean_weight * self.means[place] + self.bonus_weight * self.spreads[place] - self.charge(place)
    }

    #[inline(always)]
    fn uncharged(&self) -> impl Iterator<Item = f64> {
        self.means.iter().zip(self.spreads).map(|(mean, spread)| self.mean_weight * mean + self.bonus_weight * spread)
    }

    pub fn all(&self) -> Vec<f64> {
        let mut scores: Vec<f64> = self.uncharged().collect();
        scores.iter_mut().zip(self.charges).for_each(|(score, charge)| *score -= charge);
        scores
    }

    /// The place of the first best score, with all charges raised by the share `markup`.
    #[inline(always)]
    fn best(&self, markup: f64) -> Result<usize, Error> {
        if let Some(forced) = self.forced {
            return Ok(forced);
        }
        let uncharged = self.uncharged();
        let (best, top) = if self.charges.is_empty() {
            first_greatest(uncharged)
        } else {
            first_greatest(uncharged.zip(self.charges).map(|(score, charge)| score - (1.0 + markup) * charge))
        };
        // A rule may give an untried arm an infinite bonus on purpose, and then leaves its weight at 1.
        let is_meant = top == f64::INFINITY && self.bonus_weight == 1.0 && self.spreads[best] == top;
        if top.is_finite() || is_meant { Ok(best) } else { Err(Error::Overflow) }
    }
}

/// The place of the first greatest number, and that number; NaN if any is.
#[inline(always)]
fn first_greatest(scores: impl Iterator<Item = f64>) -> (usize, f64) {
    let mut best = 0;
    let mut top = f64::NEG_INFINITY;
    let mut sum = 0.0;
    for (place, score) in scores.enumerate() {
        best = select_unpredictable(score > top, place, best);
        top = if top > score { top } else { score };
        sum += score;
    }
    (best, if sum.is_nan() { sum } else { top })
}

/// A uniform index. Drawn as `u32`, so that the stream is the same on every platform.
pub(crate) fn below(count: usize, rng: &mut ChaCha8Rng) -> usize {
    rng.random_range(0..count as u32) as usize
}

/// How the choice is drawn: any arm with probability `random_share`, and else one of the best.
#[derive(Clone, Copy)]
pub(crate) struct Lottery<'a> {
    pub scores: Scores<'a>,
    pub best: usize,
    /// The number of arms from `best` on that share its turn.
    winners: usize,
    /// A dearer arm that ties with the best at a budget's price, and its share of the best's turns.
    dearer: Option<(usize, f64)>,
    random_share: f64,
}

impl<'a> Lottery<'a> {
    /// `tie_share` is the [budget's](crate::Bandit::set_price).
    #[inline(always)]
    pub fn new(scores: Scores<'a>, ties: Ties, random_share: f64, tie_share: f64) -> Result<Self, Error> {
        let best = scores.best(PRICE_TOLERANCE)?;
        let mut lottery = Self { scores, best, winners: 1, dearer: None, random_share };
        if ties == Ties::Random && scores.forced.is_none() {
            lottery.winners = lottery.tied().count();
        }
        if tie_share > 0.0 {
            lottery.dearer = Some((scores.best(-PRICE_TOLERANCE)?, tie_share)).filter(|&(dearer, _)| dearer != best);
        }
        Ok(lottery)
    }

    fn tied(&self) -> impl Iterator<Item = usize> {
        let top = self.scores.of(self.best);
        (self.best..self.scores.means.len()).filter(move |&place| self.scores.of(place) == top)
    }

    #[inline(always)]
    pub fn draw(&self, rng: &mut ChaCha8Rng) -> usize {
        if self.random_share > 0.0 && rng.random::<f64>() < self.random_share {
            return below(self.scores.means.len(), rng);
        }
        match self.dearer {
            Some((dearer, share)) if rng.random::<f64>() < share => dearer,
            _ if self.winners > 1 => self.tied().nth(below(self.winners, rng)).unwrap_or(self.best),
            _ => self.best,
        }
    }

    #[inline(always)]
    pub fn probability(&self, place: usize) -> f64 {
        if self.random_share == 0.0 && self.winners == 1 && self.dearer.is_none() {
            return f64::from(place == self.best);
        }
        let is_tied = self.winners > 1 && place > self.best && self.scores.of(place) == self.scores.of(self.best);
        let (dearer, dearer_share) = self.dearer.unwrap_or((self.best, 0.0));
        let as_best = f64::from(place == self.best || is_tied) * (1.0 - dearer_share) / self.winners as f64;
        let as_dearer = f64::from(place == dearer) * dearer_share;
        self.random_share / self.scores.means.len() as f64 + (1.0 - self.random_share) * (as_best + as_dearer)
    }

    /// Adds `weight` times each arm's probability to `out`.
    pub fn add_probabilities(&self, weight: f64, out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(place, sum)| *sum += weight * self.probability(place));
    }
}
