//! The one loop that all built-in policies share.

use bandit_core::{ArmId, Error, Estimator, Feedback, Model, Round, SimdLevel};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::catalogue::{Learning, PolicyKind};
use crate::choice::Scores;
use crate::config::Config;
use crate::response::Response;
use crate::rule::{Rule, Situation};
use crate::{ArmScore, Decision, Explanation, Policy, Thresholds, Ties, choice};

/// Forgetting is applied in this many steps per half-life.
const DECAY_STEPS: f64 = 16.0;

/// A built-in policy: an estimator, a response to load and an exploration rule.
///
/// An arm is added by listing it in a round or by giving it feedback. It starts from the prior,
/// and keeps what it learnt while it is left out.
#[derive(Debug, Clone)]
pub struct Bandit {
    pub(crate) config: Config,
    pub(crate) kind: &'static PolicyKind,
    random_share: f64,
    pub(crate) estimator: Estimator,
    pub(crate) response: Response,
    pub(crate) rng: ChaCha8Rng,
    pub(crate) updates: u64,
    /// `updates`, less what was forgotten.
    pub(crate) observations: f64,
    bonuses: Vec<f64>,
}

impl Policy for Bandit {
    fn select(&mut self, round: &Round<'_>) -> Result<Decision, Error> {
        self.decide(round, None)
    }

    fn update(&mut self, feedback: &Feedback<'_>) -> Result<(), Error> {
        let (feedback, weight) = self.as_observation(feedback)?;
        self.estimator.learn(&feedback, weight)?;
        self.updates = self.updates.saturating_add(1);
        self.observations += 1.0;
        match self.config.half_life {
            Some(half_life) => self.forget_if_due(half_life),
            None => Ok(()),
        }
    }
}

impl Bandit {
    pub(crate) fn new(config: Config, simd: SimdLevel) -> Result<Self, Error> {
        config.check()?;
        let kind = PolicyKind::of(config.algorithm);
        Ok(Self {
            estimator: Estimator::with_simd(config.method(kind), config.dim, simd)?,
            response: config.response(kind),
            kind,
            random_share: config.random_share(kind),
            rng: ChaCha8Rng::seed_from_u64(config.seed),
            updates: 0,
            observations: 0.0,
            bonuses: Vec::new(),
            config,
        })
    }

    #[inline]
    fn decide(&mut self, round: &Round<'_>, explained: Option<&mut Vec<ArmScore>>) -> Result<Decision, Error> {
        let (config, load) = (&self.config, round.load());
        let normalised_load = self.response.normalise(load);
        // Scoring the context L · x is the same as scaling the scores of x.
        let gain = if self.kind.learning == Learning::Multiplied { load } else { 1.0 };
        let scale = gain * config.alpha * normalised_load.map_or(1.0, |load| (1.0 - load).sqrt());
        let rule = self.kind.rule;
        let situation =
            Situation { scale, observations: self.observations, loads: self.response.loads(), rng: &mut self.rng };
        let scores = Scores { gain, ..rule.apply(&mut self.estimator, round, situation, &mut self.bonuses)? };

        let (best, top) = scores.first_best();
        if !top.is_finite() && rule != Rule::Ucb1 {
            return Err(Error::Overflow);
        }
        let (index, probability) = match (config.ties, self.random_share) {
            (Ties::First, 0.0) => (best, 1.0),
            (ties, epsilon) => choice::randomise(scores, best, ties, epsilon, &mut self.rng),
        };
        if let Some(explained) = explained {
            let parts = round.arms().iter().zip(scores.parts());
            explained.extend(parts.map(|(&arm, (mean, bonus))| ArmScore { arm, mean, bonus }));
        }
        self.response.observe(load);
        let probability = (rule != Rule::Thompson || scale == 0.0).then_some(probability);
        Ok(Decision { arm: round.arms()[index], index, probability, normalised_load })
    }

    /// What the estimator should learn from this feedback, and with which weight.
    #[inline]
    fn as_observation<'a>(&self, feedback: &Feedback<'a>) -> Result<(Feedback<'a>, f64), Error> {
        let load = feedback.load();
        Ok(match self.kind.learning {
            // Regressing L · r on L · x is regressing r on x with weight L².
            Learning::Multiplied => (*feedback, load * load),
            Learning::Combined => (feedback.with_reward(load * feedback.reward())?, 1.0),
            _ => (*feedback, 1.0),
        })
    }

    fn forget_if_due(&mut self, half_life: f64) -> Result<(), Error> {
        let period = (half_life / DECAY_STEPS).floor().max(1.0);
        if self.updates.is_multiple_of(period as u64) {
            let factor = 0.5f64.powf(period / half_life);
            self.estimator.decay(factor)?;
            self.observations *= factor;
        }
        Ok(())
    }

    /// Makes a decision, just as [`select`](Policy::select) does, and tells each arm's mean and bonus.
    pub fn select_explained(&mut self, round: &Round<'_>) -> Result<Explanation, Error> {
        let mut scores = Vec::new();
        let decision = self.decide(round, Some(&mut scores))?;
        Ok(Explanation { decision, scores })
    }

    /// Ranks the best `k` arms, or all if there are fewer. The first is the arm that
    /// [`select`](Policy::select) would choose, and the rest follow by score; for `random`, at random.
    pub fn select_top(&mut self, round: &Round<'_>, k: usize) -> Result<Vec<ArmScore>, Error> {
        let Explanation { decision, scores: mut ranking } = self.select_explained(round)?;
        ranking[..=decision.index].rotate_right(1);
        let rest = &mut ranking[1..];
        let is_random = self.kind.rule == Rule::Uniform;
        if is_random || self.config.ties == Ties::Random {
            rest.shuffle(&mut self.rng);
        }
        if !is_random {
            // Adding 0 makes −0 tie with 0.
            rest.sort_by(|a, b| (b.score() + 0.0).total_cmp(&(a.score() + 0.0)));
        }
        ranking.truncate(k);
        Ok(ranking)
    }

    /// Learns from all of the feedback, or from none of it if any is refused.
    pub fn update_batch(&mut self, batch: &[Feedback<'_>]) -> Result<(), Error> {
        for feedback in batch {
            self.estimator.check_dim(feedback.context().len())?;
            self.as_observation(feedback)?;
        }
        // Only a size limit can refuse now. Where one may be in reach, keep a copy to go back to.
        let may_fill = self.kind.learning == Learning::Kernel
            || self.estimator.memory_for(self.arms().len() + batch.len()).is_err();
        let before = may_fill.then(|| self.clone());
        let outcome = batch.iter().try_for_each(|feedback| self.update(feedback));
        if let (Err(_), Some(before)) = (&outcome, before) {
            *self = before;
        }
        outcome
    }

    /// Adds all that `other` has learnt, as if this policy had received its feedback too.
    ///
    /// Both must be the same policy, with the same model, dimension and ridge weight. Feedback that
    /// both have seen counts twice, so merge models that were trained on different feedback.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if self.name() != other.name() {
            return Err(Error::Incompatible(format!("cannot merge {} into {}", other.name(), self.name())));
        }
        self.estimator.merge(&other.estimator)?;
        if let (Some(ours), Some(theirs)) = (self.response.loads_mut(), other.response.loads()) {
            ours.merge(theirs);
            self.response.refresh();
        }
        self.updates = self.updates.saturating_add(other.updates);
        self.observations += other.observations;
        Ok(())
    }

    /// Drops what an arm has learnt, and tells whether there was anything. Listing it again, or
    /// late feedback for it, starts it afresh.
    pub fn remove_arm(&mut self, arm: ArmId) -> bool {
        self.estimator.remove_arm(arm)
    }

    /// The arms that have state of their own, in order of id. A joint model has none.
    pub fn arms(&self) -> Vec<ArmId> {
        self.estimator.arms()
    }

    /// The policy's name on the command line, such as `ada-linucb`.
    pub fn name(&self) -> &'static str {
        self.kind.name()
    }

    /// The number of features in a context.
    pub fn dim(&self) -> usize {
        self.config.dim
    }

    /// Which coefficients the arms share.
    pub fn model(&self) -> Model {
        self.config.model
    }

    /// How much feedback the policy has received.
    pub fn updates(&self) -> u64 {
        self.updates
    }

    /// The thresholds in force, fixed or learnt.
    pub fn thresholds(&self) -> Option<Thresholds> {
        self.response.thresholds()
    }

    /// The coefficients that score `arm`, for policies on joint or disjoint ridge regression.
    pub fn coefficients(&self, arm: ArmId) -> Option<Vec<f64>> {
        self.estimator.coefficients(arm)
    }

    /// The bytes that the model would take with this many arms, or an error if that is past the
    /// [limits](crate::limits).
    pub fn memory_for(&self, arms: usize) -> Result<u64, Error> {
        self.estimator.memory_for(arms)
    }
}
