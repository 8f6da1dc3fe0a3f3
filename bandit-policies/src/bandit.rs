//! The one loop that all built-in policies share.

use std::sync::Arc;

use bandit_core::{ArmId, Encoder, Error, Estimator, Feedback, Health, Model, Round, SimdLevel, Workspace};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::auto::Progress;
use crate::catalogue::{Learning, PolicyKind};
use crate::choice::Scores;
use crate::config::Config;
use crate::positions::Positions;
use crate::response::Response;
use crate::rule::{Rule, Stance};
use crate::{ArmScore, Decision, Explanation, Policy, Thresholds, Ties};

/// Forgetting is applied in this many steps per half-life.
const DECAY_STEPS: f64 = 16.0;

/// In a replay, Thompson sampling is weighed by this many draws.
const REPLAY_DRAWS: usize = 16;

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
    pub(crate) stray_loads: u64,
    pub(crate) encoder: Option<Arc<Encoder>>,
    pub(crate) positions: Positions,
    pub(crate) bonuses: Vec<f64>,
}

impl Policy for Bandit {
    fn select(&mut self, round: &Round<'_>) -> Result<Decision, Error> {
        self.decide(round, false, |_, _, _| Ok(()))
    }

    fn select_with_probabilities(
        &mut self,
        round: &Round<'_>,
        probabilities: &mut Vec<f64>,
    ) -> Result<Decision, Error> {
        probabilities.clear();
        probabilities.resize(round.arms().len(), 0.0);
        if self.kind.rule == Rule::Thompson && self.stance(round).draws() {
            self.add_drawn_probabilities(
                self.stance(round),
                round,
                REPLAY_DRAWS,
                &mut Workspace::default(),
                probabilities,
            )?;
        }
        let mut explored = None;
        let decision = self.decide(round, false, |stance, scores, index| {
            explored = Some(scores.means.iter().fold(false, |any, &mean| any | (mean > scores.means[index])));
            match (stance.draws(), stance.ties, stance.random_share) {
                (true, ..) => {}
                (_, Ties::First, 0.0) => probabilities[index] = 1.0,
                _ => stance.add_probabilities(scores, 1.0, probabilities)?,
            }
            Ok(())
        })?;
        Ok(Decision { explored, ..decision })
    }

    fn replica(&self, seed: u64) -> Option<Box<dyn Policy>> {
        Some(Box::new(Self { rng: ChaCha8Rng::seed_from_u64(seed), ..self.clone() }))
    }

    fn built_in_spec(&self) -> Option<crate::PolicySpec> {
        Some(self.spec())
    }

    fn as_bandit(&mut self) -> Option<&mut Bandit> {
        Some(self)
    }

    fn withdraw_decision(&mut self) {
        self.estimator.withdraw();
    }

    fn look_ahead(&mut self, rounds: &[Round<'_>]) -> usize {
        // The means alone are too little work to gain from it.
        if matches!(self.kind.rule, Rule::UpperBound | Rule::Thompson) { self.estimator.look_ahead(rounds) } else { 0 }
    }

    fn update(&mut self, feedback: &Feedback<'_>) -> Result<(), Error> {
        self.learn(feedback, 1.0)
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
            stray_loads: 0,
            encoder: None,
            positions: Positions::default(),
            config,
        })
    }

    #[inline(always)]
    pub(crate) fn stance(&self, round: &Round<'_>) -> Stance {
        let (config, rule, load) = (&self.config, self.kind.rule, round.load());
        let normalised_load = self.response.normalise(load);
        // Scoring the context L · x is the same as scaling the scores of x.
        let gain = if self.kind.learning == Learning::Multiplied { load } else { 1.0 };
        let scale = gain * config.alpha * normalised_load.map_or(1.0, |load| (1.0 - load).sqrt());
        let scale = scale * config.algorithm.schedule(self.observations);
        let (ties, random_share) = (config.ties, self.random_share);
        let progress = Progress { updates: self.updates, observations: self.observations, horizon: config.horizon };
        Stance { rule, gain, scale, normalised_load, ties, random_share, is_explained: false }.after(
            progress,
            &self.estimator,
            &self.response,
            round,
        )
    }

    /// Decides, and lets `inspect` see the scores and the index of the choice.
    #[inline]
    fn decide(
        &mut self,
        round: &Round<'_>,
        is_explained: bool,
        inspect: impl FnOnce(&Stance, Scores<'_>, usize) -> Result<(), Error>,
    ) -> Result<Decision, Error> {
        let (stance, rng) = (Stance { is_explained, ..self.stance(round) }, &mut self.rng);
        let estimates = self.estimator.estimate(round, stance.spread(&mut || rng.sample(StandardNormal)))?;
        let scores = stance.scores(estimates, &mut self.bonuses);
        let decision = stance.decide(round, scores, rng)?;
        inspect(&stance, scores, decision.index)?;
        if self.response.loads().is_some() {
            self.note(decision.arm, round.load());
        }
        Ok(decision)
    }

    /// Takes note of a decision that was made here or by a handle.
    #[inline]
    pub(crate) fn note(&mut self, arm: ArmId, load: f64) {
        self.stray_loads += u64::from(self.response.is_stray(load));
        self.estimator.note_choice(arm);
        self.response.observe(load);
    }

    #[inline(always)]
    fn learn(&mut self, feedback: &Feedback<'_>, count: f64) -> Result<(), Error> {
        let (feedback, weight) = self.as_observation(feedback)?;
        self.estimator.learn(&feedback, weight * count)?;
        self.updates = self.updates.saturating_add(1);
        self.observations += count;
        match self.config.half_life {
            Some(half_life) => self.forget_if_due(half_life),
            None => Ok(()),
        }
    }

    /// Like [`update`](Policy::update), for feedback that stands for `weight` events, from 0 to 1e15. A half-life
    /// and [`updates`](Self::updates) count it as one.
    pub fn update_weighted(&mut self, feedback: &Feedback<'_>, weight: f64) -> Result<(), Error> {
        self.learn(feedback, Error::check("the weight", weight, 0.0..=1e15, "a number from 0 to 1e15")?)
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
        let decision = self.decide(round, true, |_, own, _| {
            scores.extend(round.arms().iter().zip(own.parts()).map(|(&arm, (mean, bonus))| ArmScore {
                arm,
                mean,
                bonus,
            }));
            Ok(())
        })?;
        Ok(Explanation { decision, scores })
    }

    /// The decisions that [`select`](Policy::select) would make one by one. They are made several times
    /// as fast by the disjoint ridge policies, where rounds offer the same arms on a shared context.
    ///
    /// A context of the wrong length is refused before any decision is made.
    pub fn select_many(&mut self, rounds: &[Round<'_>]) -> Result<Vec<Decision>, Error> {
        rounds.iter().try_for_each(|round| self.estimator.check_dim(round.dim()))?;
        let mut decisions = Vec::with_capacity(rounds.len());
        while let rest @ [_, ..] = &rounds[decisions.len()..] {
            for round in &rest[..self.look_ahead(rest).max(1)] {
                decisions.push(self.select(round)?);
            }
        }
        Ok(decisions)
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
            || self.estimator.memory_for(self.estimator.arm_count() + batch.len()).is_err();
        let before = may_fill.then(|| self.clone());
        let outcome = batch.iter().try_for_each(|feedback| self.update(feedback));
        if let (Err(_), Some(before)) = (&outcome, before) {
            *self = before;
        }
        outcome
    }

    /// Takes note of a load without deciding, as when training on a log. `e-ada-linucb` and the `auto`
    /// policies learn the loads' distribution, which they otherwise do in `select`.
    pub fn observe_load(&mut self, load: f64) -> Result<(), Error> {
        Error::check_non_negative("the load", load).map(|load| self.response.observe(load))
    }

    /// Adds all that `other` has learnt, as if this policy had received its feedback too.
    ///
    /// Both must be the same policy, with the same model, dimension and ridge weight. Feedback that
    /// both have seen counts twice, so merge models that were trained on different feedback.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if self.name() != other.name() {
            return Err(Error::Incompatible(format!("cannot merge {} into {}", other.name(), self.name())));
        }
        if self.encoder.as_ref().zip(other.encoder.as_ref()).is_some_and(|(ours, theirs)| ours != theirs) {
            let problem = "cannot merge models whose features or arms are encoded differently; train both from one snapshot's encoding";
            return Err(Error::Incompatible(problem.into()));
        }
        self.estimator.merge(&other.estimator)?;
        if let (Some(ours), Some(theirs)) = (self.response.loads_mut(), other.response.loads()) {
            ours.merge(theirs);
            self.response.refresh();
        }
        match (&mut self.encoder, &other.encoder) {
            (Some(ours), Some(theirs)) => Arc::make_mut(ours).add_learnt(theirs),
            (ours, theirs) => *ours = ours.take().or_else(|| theirs.clone()),
        }
        self.positions.merge(&other.positions);
        self.updates = self.updates.saturating_add(other.updates);
        self.observations += other.observations;
        self.stray_loads = self.stray_loads.saturating_add(other.stray_loads);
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

    /// What an `auto` policy has met: stray records, outages, changes and late rewards. `None` for the others.
    pub fn health(&self) -> Option<Health> {
        let mut health = self.estimator.health()?;
        health.stray_loads = self.stray_loads;
        Some(health)
    }

    /// How named values become this policy's input, if it was trained on a log or given an encoder.
    pub fn encoder(&self) -> Option<&Encoder> {
        self.encoder.as_deref()
    }

    /// The same, for adding arms.
    pub fn encoder_mut(&mut self) -> Option<&mut Encoder> {
        self.encoder.as_mut().map(Arc::make_mut)
    }

    /// Attaches an encoder, which snapshots then carry.
    pub fn set_encoder(&mut self, encoder: Encoder) -> Result<(), Error> {
        encoder.dim().map_or(Ok(()), |dim| self.estimator.check_dim(dim))?;
        self.encoder = Some(Arc::new(encoder));
        Ok(())
    }

    /// Changes the [floor](crate::Builder::floor), as when a trained policy goes live.
    pub fn set_floor(&mut self, floor: f64) -> Result<(), Error> {
        self.config.floor = crate::Setting::Floor.check(floor)?;
        self.random_share = self.config.random_share(self.kind);
        Ok(())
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
