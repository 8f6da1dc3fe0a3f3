//! What changes a policy: rewards, word of decisions, and other policies' data.

use std::sync::Arc;

use bandit_core::{ArmId, Error, Estimator, Feedback};

use crate::bandit::State;
use crate::{Bandit, Policy, RewardTally, Setting};

/// Forgetting is applied in this many steps per half-life.
const DECAY_STEPS: f64 = 16.0;

impl State {
    #[inline(always)]
    pub fn learn(&mut self, feedback: &Feedback<'_>, count: f64) -> Result<(), Error> {
        let (reward, weight) = self.rule.reward_and_weight(feedback);
        self.estimator.learn(&feedback.with_reward(reward)?, weight * count)?;
        if self.rule_has_state {
            self.rule.note_reward(feedback, &self.estimator);
        }
        self.rewards.add(reward);
        self.updates = self.updates.saturating_add(1);
        self.observations += count;
        match self.spec.half_life {
            Some(half_life) => self.forget_if_due(half_life),
            None => Ok(()),
        }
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

    /// Whether it needs to hear of decisions at all.
    #[inline]
    pub fn follows_decisions(&self) -> bool {
        !self.is_frozen && (self.rule_has_state || self.spec.floor > 0.0 || self.budget.is_some())
    }

    #[inline]
    fn observe_load(&mut self, load: f64) {
        self.rule.observe_load(load);
        if self.spec.floor > 0.0 {
            self.floor.observe(load, self.spec.load_half_life);
        }
    }

    /// Takes note of a decision for these arms, wherever it was made. There are several in a slate.
    #[inline]
    pub fn note(&mut self, arms: &[ArmId], load: f64) {
        if self.follows_decisions() {
            self.observe_load(load);
            arms.iter().for_each(|&arm| self.rule.expect_reward(arm));
            if let Some(budget) = &mut self.budget {
                budget.note(arms);
            }
        }
    }
}

impl Bandit {
    /// Like [`update`](Policy::update), for feedback that stands for `weight` events, from 0 to 1e15. A half-life
    /// and [`updates`](Self::updates) count it as one.
    pub fn update_weighted(&mut self, feedback: &Feedback<'_>, weight: f64) -> Result<(), Error> {
        self.state.learn(feedback, Error::check("the weight", weight, 0.0..=1e15, "a number from 0 to 1e15")?)
    }

    /// Learns from all of the feedback, or from none of it if any is refused.
    pub fn update_batch(&mut self, batch: &[Feedback<'_>]) -> Result<(), Error> {
        let State { estimator, rule, spec, .. } = &self.state;
        for feedback in batch {
            estimator.check_dim(feedback.context().len())?;
            feedback.with_reward(rule.reward_and_weight(feedback).0)?;
        }
        // Only a size limit can refuse now. Where one may be in reach, keep a copy to go back to.
        let may_fill =
            spec.policy.has(Setting::Kernel) || estimator.memory_for(estimator.arm_count() + batch.len()).is_err();
        let before = may_fill.then(|| self.state.clone());
        let outcome = batch.iter().try_for_each(|feedback| self.update(feedback));
        if let (Err(_), Some(before)) = (&outcome, before) {
            self.state = before;
        }
        outcome
    }

    /// Takes note of a load without deciding, as when training on a log. Learnt thresholds, the `auto` policies and the
    /// floor follow the loads' distribution, which they otherwise learn in `select`.
    pub fn observe_load(&mut self, load: f64) -> Result<(), Error> {
        Error::check_non_negative("the load", load).map(|load| self.state.observe_load(load))
    }

    /// Tells the policy of a decision that [`select_keyed`](Self::select_keyed) or another copy made. It learns the loads'
    /// distribution from it, counts its reward as pending, and charges it to any budget.
    pub fn note_decision(&mut self, arm: ArmId, load: f64) -> Result<(), Error> {
        self.note_slate(&[arm], load)
    }

    /// The same for the arms of a slate.
    pub fn note_slate(&mut self, arms: &[ArmId], load: f64) -> Result<(), Error> {
        self.state.note(arms, Error::check_non_negative("the load", load)?);
        self.last_choice = arms.last().copied();
        Ok(())
    }

    /// The same for a decision that another rule made, while this policy would have chosen `own_choice`. That is what
    /// counts towards its budget.
    pub fn note_shadowed(&mut self, served: ArmId, own_choice: ArmId, load: f64) -> Result<(), Error> {
        self.observe_load(load)?;
        self.state.rule.expect_reward(served);
        if let Some(budget) = &mut self.state.budget {
            budget.note_unserved(own_choice);
        }
        Ok(())
    }

    /// Tells the policy that one of an arm's rewards will never come, so that it is not waited for.
    pub fn cancel_reward(&mut self, arm: ArmId) {
        self.state.rule.cancel_reward(arm);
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
        let ours = &mut self.state;
        let theirs = &other.state;
        let mut rule = ours.rule.clone();
        rule.merge(&theirs.rule.state())?;
        ours.estimator.merge(&theirs.estimator)?;
        ours.rule = rule;
        ours.floor.merge(&theirs.floor);
        ours.positions.merge(&theirs.positions);
        ours.rewards.merge(&theirs.rewards);
        ours.updates = ours.updates.saturating_add(theirs.updates);
        ours.observations += theirs.observations;
        match (&mut self.encoder, &other.encoder) {
            (Some(ours), Some(theirs)) => Arc::make_mut(ours).add_learnt(theirs),
            (ours, theirs) => *ours = ours.take().or_else(|| theirs.clone()),
        }
        Ok(())
    }

    /// Drops what an arm has learnt, and tells whether there was anything. Listing it again, or
    /// late feedback for it, starts it afresh.
    pub fn remove_arm(&mut self, arm: ArmId) -> bool {
        self.state.rule.remove_arm(arm);
        self.state.estimator.remove_arm(arm)
    }

    /// Adds features at the end of the context, up to `dim` in all, as if they had been 0 so far. Nothing that was learnt
    /// is lost. An encoder gets as many free places.
    pub fn extend(&mut self, dim: usize) -> Result<(), Error> {
        let mut encoder = self.encoder.clone();
        if let Some(encoder) = &mut encoder {
            Arc::make_mut(encoder).extend(dim)?;
        }
        self.state.estimator.extend(dim)?;
        self.encoder = encoder;
        Ok(())
    }

    /// What it has learnt of the rewards.
    pub fn estimator(&self) -> &Estimator {
        &self.state.estimator
    }

    /// Replaces that with an estimator of the same kind, which was fitted to these rewards of this total weight.
    pub fn set_estimator(&mut self, estimator: Estimator, rewards: RewardTally, weight: f64) -> Result<(), Error> {
        let state = &mut self.state;
        state.estimator.check_dim(estimator.dim())?;
        if estimator.method() != state.estimator.method() {
            return Err(Error::Incompatible("the estimator is that of another policy".into()));
        }
        state.observations = Error::check_non_negative("the rewards' weight", weight)?;
        state.estimator = estimator;
        state.updates = rewards.count() as u64;
        state.rewards = rewards;
        Ok(())
    }
}
