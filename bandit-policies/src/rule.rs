//! Exploration rules: from estimates to a score for each arm, and from scores to a decision.

use bandit_core::{Error, Estimates, Estimator, Rising, Round, Spread};
use rand_chacha::ChaCha8Rng;

use crate::auto::{self, Progress};
use crate::choice::{self, Scores};
use crate::response::Response;
use crate::{Decision, Ties};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    Uniform,
    Greedy,
    UpperBound,
    Thompson,
    Ucb1,
    Auto,
}

impl Rule {
    /// Rises whenever the rule's choices change.
    pub fn revision(self) -> u32 {
        if self == Self::Auto { auto::REVISION } else { 1 }
    }

    /// Whether it reads the whole distribution of the loads, and not thresholds.
    pub fn reads_loads(self) -> bool {
        self == Self::Auto
    }
}

/// All that a rule needs in one round besides the estimates.
#[derive(Clone, Copy)]
pub(crate) struct Stance {
    pub rule: Rule,
    /// What means and spreads are multiplied by.
    pub gain: f64,
    pub scale: f64,
    pub normalised_load: Option<f64>,
    pub ties: Ties,
    /// The probability of a uniformly random choice.
    pub random_share: f64,
    /// Whether every score must be exact, and not only the best.
    pub is_explained: bool,
}

impl Stance {
    /// Adds what depends on the rounds so far.
    #[inline(always)]
    pub fn after(mut self, progress: Progress, estimator: &Estimator, response: &Response, round: &Round<'_>) -> Self {
        if self.rule == Rule::Auto
            && let (Some(calibration), Some(loads)) = (estimator.calibration(), response.loads())
        {
            self.scale = auto::worth(&calibration, round, progress, loads);
        }
        self
    }

    /// Whether the scores are random draws.
    #[inline]
    pub fn draws(&self) -> bool {
        self.rule == Rule::Thompson && self.scale > 0.0
    }

    /// The spread that the scores need.
    #[inline]
    pub fn spread<'a>(&self, normal: &'a mut dyn FnMut() -> f64) -> Spread<'a> {
        match self.rule {
            Rule::Auto if !self.is_explained => Spread::Rising(Rising {
                bonuses: auto::bonuses,
                count: 1,
                scales: (self.scale, self.scale),
                trials: None,
            }),
            Rule::Ucb1 | Rule::Auto => Spread::Width,
            Rule::UpperBound if self.scale > 0.0 && self.is_explained => Spread::Width,
            Rule::UpperBound if self.scale > 0.0 => Spread::Contending { gain: self.gain, scale: self.scale },
            Rule::Thompson if self.scale > 0.0 => Spread::Draw(normal),
            _ => Spread::Zero,
        }
    }

    /// Scores the arms. `bonuses` is scratch, for rules whose bonus is no multiple of the spread.
    #[inline(always)]
    pub fn scores<'e>(&self, estimates: &'e Estimates, bonuses: &'e mut Vec<f64>) -> Scores<'e> {
        let (means, spreads, scale) = (estimates.means(), estimates.spreads(), self.scale);
        match self.rule {
            Rule::Auto => auto::scores(scale, estimates, bonuses),
            Rule::Ucb1 => {
                bonuses.clear();
                // An untried arm comes first at any load; scaling would turn its infinity into NaN.
                bonuses.extend(spreads.iter().map(|&width| if width.is_finite() { scale * width } else { width }));
                Scores { gain: self.gain, means, scale: 1.0, spreads: bonuses }
            }
            _ => Scores { gain: self.gain, means, scale, spreads },
        }
    }

    /// One arm's score, except that an arm which must be tried gets infinity.
    #[inline]
    pub fn score(&self, estimates: &Estimates, index: usize) -> f64 {
        match (self.rule, estimates.spreads()[index]) {
            (Rule::Auto, _) if estimates.probe() == Some(index) => f64::INFINITY,
            (Rule::Auto, _) => auto::score(self.scale, estimates, index),
            (Rule::Ucb1, f64::INFINITY) => f64::INFINITY,
            (_, spread) => self.gain * estimates.means()[index] + self.scale * spread,
        }
    }

    /// The place of the first best score.
    #[inline]
    pub fn best(&self, scores: Scores<'_>) -> Result<usize, Error> {
        let (best, top) = scores.first_best();
        if top.is_finite() || self.rule == Rule::Ucb1 { Ok(best) } else { Err(Error::Overflow) }
    }

    #[inline]
    pub fn decide(&self, round: &Round<'_>, scores: Scores<'_>, rng: &mut ChaCha8Rng) -> Result<Decision, Error> {
        let best = self.best(scores)?;
        let (index, probability) = match (self.ties, self.random_share) {
            (Ties::First, 0.0) => (best, 1.0),
            (ties, share) => choice::randomise(scores, best, ties, share, rng),
        };
        let probability = (!self.draws()).then_some(probability);
        Ok(Decision {
            arm: round.arms()[index],
            index,
            probability,
            normalised_load: self.normalised_load,
            explored: None,
        })
    }

    /// Adds `weight` times each arm's probability under these scores to `out`.
    pub fn add_probabilities(&self, scores: Scores<'_>, weight: f64, out: &mut [f64]) -> Result<(), Error> {
        let best = self.best(scores)?;
        let is_best = |index: &usize| scores.is_candidate(*index, best, self.ties);
        let (arms, count) = (out.len(), (best..out.len()).filter(is_best).count());
        out.iter_mut().for_each(|probability| *probability += weight * self.random_share / arms as f64);
        (best..arms).filter(is_best).for_each(|index| out[index] += weight * (1.0 - self.random_share) / count as f64);
        Ok(())
    }
}
