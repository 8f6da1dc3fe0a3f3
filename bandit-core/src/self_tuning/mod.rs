//! Bayesian linear regression whose prior and noise level are fitted to the data (empirical Bayes).
//!
//! Each arm's coefficients, an intercept first, are taken as a draw from one Gaussian prior. Its
//! mean is what the arms have in common. Its spread has two numbers: how far arms differ in level,
//! at the average context, and in slope, per standard deviation of a feature. With landmarks a third
//! says how far they differ in their curves. All of it is refitted from the arms' moments each time
//! the data has grown by a fixed share. Every quantity scales with the rewards, so their unit and
//! offset do not matter.

mod common;
mod fit;
mod hyperparameters;
mod standard;
mod upkeep;

use serde::{Deserialize, Serialize};

use hyperparameters::Hyperparameters;
use upkeep::{Parts, Tuning, Upkeep};

use crate::curve::{Curve, CurveState};
use crate::error::require;
use crate::estimates::Spread;
use crate::field::{Backlog, BacklogState, Fence, Miss, Review, Stuck, Watch};
use crate::learner::{Detail, Learner, Observation, Offer, State};
use crate::linear::{Linear, LinearState, Prior};
use crate::round::Rows;
use crate::workspace::Scratch;
use crate::{ArmId, Error, Estimates, Health, SimdLevel};

/// One round gives new arms at most this many `f64`s, so that many new arms make no long pause.
const ADMITTED_FLOATS: usize = 1 << 18;
/// After a change the prior is refitted within so many updates.
const REFIT_AFTER_CHANGE: u64 = 30;
/// A merge may multiply the data, and one refit moves the prior only so far.
const REFITS_AFTER_MERGE: usize = 8;

/// What the self-tuning method has learnt besides each arm's coefficients.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The noise's standard deviation. Until two rewards differ all means are equal, and it is 1.
    pub noise: f64,
    /// From 1 down to near 0 as one arm's reward gives away another's, as with two classes.
    pub distinctness: f64,
    /// The number of rewards since it last found that they had changed, if it ever did.
    pub since_change: Option<f64>,
    /// The usual number of rewards between two changes, once there was one.
    pub change_interval: Option<f64>,
    /// The rewards that are still to come.
    pub unanswered: f64,
    /// The number of landmark features in use.
    pub landmarks: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct SelfTuning {
    features: usize,
    linear: Linear,
    tuning: Tuning,
    upkeep: Upkeep,
    fence: Fence,
    stuck: Stuck,
    watch: Watch,
    backlog: Backlog,
    curve: Curve,
    expanded: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SelfTuningState {
    tuning: Tuning,
    prior: Prior,
    regressions: LinearState,
    /// The first release had none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    field: Option<FieldState>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    curve: Option<CurveState>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct FieldState {
    upkeep: Upkeep,
    fence: Fence,
    stuck: Stuck,
    watch: Watch,
    backlog: BacklogState,
}

impl SelfTuningState {
    /// The number of regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.regressions.len(), self.curve.as_ref().map_or(0, CurveState::landmarks))
    }
}

impl SelfTuning {
    pub fn new(dim: usize, joint: bool, landmarks: usize, simd: SimdLevel) -> Self {
        let curve = Curve::new(dim, landmarks, joint, simd);
        Self {
            features: dim,
            linear: Linear::new(dim + 1, 1.0, joint, simd),
            tuning: Tuning { origin: None, fitted: Hyperparameters::initial(dim), updates_until_refit: 0 },
            upkeep: Upkeep::default(),
            fence: Fence::new(dim),
            stuck: Stuck::default(),
            watch: Watch::default(),
            backlog: Backlog::default(),
            curve,
            expanded: Vec::new(),
        }
    }

    fn work(&mut self, finish: bool) {
        let Self { linear: model, backlog, tuning, features, .. } = self;
        self.upkeep.work(Parts { model, backlog, tuning, features: *features }, finish);
    }

    /// Learns a record that has passed the fence.
    #[inline]
    fn absorb(&mut self, arm: ArmId, context: &[f64], reward: f64, weight: f64) -> Result<(), Error> {
        let origin = *self.tuning.origin.get_or_insert(reward);
        let raw = Observation { arm, row: Rows::single(context, Some(1.0)), reward: reward - origin, weight };
        let surprise =
            self.linear.absorb(Observation { row: self.curve.expand(raw.row, 1, &mut self.expanded), ..raw })?;
        self.curve.remember(raw);
        self.tuning.updates_until_refit = self.tuning.updates_until_refit.saturating_sub(1);
        match self.tuning.fitted.noise {
            Some(noise) => {
                let (error, key) = (surprise.error * (weight * surprise.shrink).sqrt(), self.linear.key(arm));
                self.stuck.add_miss(error / noise);
                let (is_impossible, follows_outage) =
                    (self.fence.is_beyond_rewards(reward - surprise.error), self.stuck.dominates());
                // A large model takes many updates to settle after a change. Alarms meanwhile would start that
                // work over and over, and a poor prior would never be replaced.
                let is_settling = !self.upkeep.is_idle()
                    && self.watch.since_change().is_some_and(|rewards| rewards <= REFIT_AFTER_CHANGE as f64);
                if !is_settling
                    && let Some(alarm) = self.watch.observe(Miss {
                        arm: key,
                        context,
                        error,
                        variance: noise * noise,
                        uncertainty: 1.0 - surprise.shrink,
                        is_impossible,
                        follows_outage,
                    })
                {
                    self.curve.forget(&self.upkeep.forget(&self.linear, key, &alarm));
                    self.tuning.updates_until_refit = self.tuning.updates_until_refit.min(REFIT_AFTER_CHANGE);
                } else if self.upkeep.is_idle()
                    && let Some(changes) = self.watch.ageing()
                {
                    self.curve.age(&self.upkeep.age(&self.linear, changes, self.tuning.fitted));
                }
            }
            None if reward != origin => self.tuning.updates_until_refit = 0,
            None => {}
        }
        if self.tuning.updates_until_refit == 0 && self.upkeep.is_idle() {
            self.upkeep.begin_refit(&self.linear, &mut self.tuning);
        }
        if !self.upkeep.is_idle() {
            self.work(false);
        }
        if self.curve.is_busy() {
            self.advance_curve();
        }
        Ok(())
    }

    #[cold]
    fn advance_curve(&mut self) {
        let Some((model, curve_ridge)) = self.curve.advance(&self.linear, 1, |ridge| ridge) else { return };
        (self.linear, self.tuning.fitted.curve_ridge) = (model, curve_ridge);
        (self.upkeep, self.tuning.updates_until_refit) = (Upkeep::default(), 0);
        self.backlog.clear();
        self.watch.restart();
    }

    #[cold]
    fn relearn(&mut self, Review(records): Review) -> Result<(), Error> {
        let fresh = Self::new(self.features, self.linear.joint, self.curve.budget(), self.linear.bank.simd());
        (self.linear, self.tuning, self.upkeep, self.curve) = (fresh.linear, fresh.tuning, fresh.upkeep, fresh.curve);
        self.backlog.clear();
        self.watch.restart();
        records.iter().try_for_each(|record| self.absorb(record.arm, &record.context, record.reward, record.weight))
    }

    /// A fence for a model of the first release, which kept no ranges: three deviations around each mean.
    fn fence_from_moments(&self) -> Fence {
        let members = self.linear.members();
        let total = |i, j| members.iter().map(|&(_, slot)| self.linear.bank.moment(slot, i, j)).sum::<f64>();
        let count = total(0, 0).max(1e-9);
        let range = |i| {
            let mean = total(i, 0) / count;
            let reach = 3.0 * (total(i, i) / count - mean * mean).max(0.0).sqrt();
            let centre = mean + if i > self.features { self.tuning.origin.unwrap_or(0.0) } else { 0.0 };
            (centre - reach, centre + reach)
        };
        let (least, greatest) = (1..=self.features + 1).map(range).unzip();
        Fence::after((count.round() as u64).max(self.tuning.origin.is_some().into()), least, greatest)
    }
}

impl Learner for SelfTuning {
    #[inline]
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.linear.admit_and_plan(arms, (ADMITTED_FLOATS / self.linear.bank.dim().pow(2)).max(1), scratch)
    }

    #[inline]
    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        let mut expanded = std::mem::take(&mut scratch.derived);
        let rows = self.curve.expand(Rows { lead: Some(1.0), ..offer.rows }, offer.arms.len(), &mut expanded);
        self.linear.estimate(Offer { rows, ..offer }, spread, scratch, out)?;
        out.clear_extras();
        if spread.is_width() {
            self.backlog.narrow(&self.linear, Offer { rows, ..offer }, &mut scratch.second, out);
            out.probe = self.stuck.probe(offer.arms, &out.means).filter(|_| !self.linear.joint);
        }
        scratch.derived = expanded;
        let (origin, noise) = (self.tuning.origin.unwrap_or(0.0), self.tuning.fitted.noise.unwrap_or(1.0));
        out.means.iter_mut().for_each(|mean| *mean += origin);
        out.spreads.iter_mut().for_each(|spread| *spread *= noise);
        out.awaited.iter_mut().for_each(|spread| *spread *= noise);
        Ok(())
    }

    fn learn(&mut self, Observation { arm, row, reward, weight }: Observation<'_>) -> Result<(), Error> {
        self.linear.admit_one(arm)?;
        self.backlog.answer(&self.linear, arm);
        let (context, mut released) = (row.row(0), Vec::new());
        if self.stuck.passes_over(reward, !self.linear.joint)
            || !self.fence.admit(arm, context, reward, weight, &mut released)
        {
            return Ok(());
        }
        for record in released {
            // A tail that was held back changes the noise. An arm that has lost its room loses the record.
            self.tuning.updates_until_refit = self.tuning.updates_until_refit.min(2);
            _ = self.absorb(record.arm, &record.context, record.reward, record.weight);
        }
        self.absorb(arm, context, reward, weight)?;
        self.fence.review().map_or(Ok(()), |review| self.relearn(review))
    }

    #[inline]
    fn expect(&mut self, arm: ArmId, row: Rows<'_>) {
        self.stuck.note_choice(arm);
        if self.fence.stray_feature(row.row(0)).is_none() {
            self.backlog.expect(&self.linear, arm, self.curve.expand(row, 1, &mut self.expanded).row(0));
        }
    }

    fn withdraw(&mut self) {
        self.backlog.withdraw();
    }

    fn decay(&mut self, factor: f64) {
        self.linear.decay(factor);
        self.backlog.awaited_mut().into_iter().for_each(|awaited| awaited.decay(factor));
        self.curve.decay(factor);
    }

    fn merge(&mut self, other: &dyn Learner) -> Result<(), Error> {
        self.curve.refuse_merge()?;
        let mut other = other.downcast::<Self>()?.clone();
        let Some(theirs) = other.tuning.origin else { return Ok(()) };
        self.work(true);
        other.work(true);
        let shift = theirs - *self.tuning.origin.get_or_insert(theirs);
        let (bank, reward) = (&mut other.linear.bank, self.linear.bank.dim());
        for slot in 0..bank.slots() {
            // Feature 0 is the intercept, so its moments are the plain sums.
            let squares = shift * (2.0 * bank.moment(slot, reward, 0) + shift * bank.moment(slot, 0, 0));
            bank.add_to_moment(slot, reward, reward, squares);
            (0..reward).for_each(|i| bank.add_to_moment(slot, reward, i, shift * bank.moment(slot, i, 0)));
        }
        self.linear.merge(&other.linear)?;
        self.fence.merge(&other.fence);
        self.backlog.clear();
        self.watch.restart();
        for _ in 0..REFITS_AFTER_MERGE {
            self.upkeep.begin_refit(&self.linear, &mut self.tuning);
            self.work(true);
        }
        Ok(())
    }

    fn arms(&self) -> Vec<ArmId> {
        self.linear.arms()
    }

    fn arm_count(&self) -> usize {
        self.linear.arm_count()
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        if !self.linear.joint {
            self.fence.remove(arm);
            self.watch.remove(arm);
            self.backlog.remove(arm);
            self.curve.remove(arm);
        }
        self.linear.remove(arm)
    }

    fn floats(&self, arms: usize) -> u64 {
        self.curve.floats(&self.linear, arms)
    }

    fn state(&self, detail: Detail) -> State {
        let (upkeep, fence, stuck, watch) =
            (self.upkeep.clone(), self.fence.clone(), self.stuck.clone(), self.watch.clone());
        State::SelfTuning(Box::new(SelfTuningState {
            tuning: self.tuning,
            prior: self.linear.bank.prior().clone(),
            regressions: self.linear.store(detail, |_| true),
            field: Some(FieldState { upkeep, fence, stuck, watch, backlog: self.backlog.state() }),
            curve: self.curve.state(),
        }))
    }

    fn restore(&mut self, state: &State, detail: Detail) -> Result<(), Error> {
        let State::SelfTuning(state) = state else { return Err(State::misfit()) };
        self.curve.restore(state.curve.as_ref(), &self.linear, 1)?;
        let dim = 1 + self.features + self.curve.landmarks();
        state.prior.check(dim)?;
        let is_sound = state.tuning.fitted.is_sound() && state.tuning.origin.is_none_or(f64::is_finite);
        require(is_sound, || "the fitted prior is not positive and finite".into())?;
        (self.tuning, self.linear) = (state.tuning, self.linear.fresh(state.prior.clone()));
        self.linear.fill(&state.regressions, detail)?;
        let Some(FieldState { upkeep, fence, stuck, watch, backlog }) = &state.field else {
            self.fence = self.fence_from_moments();
            return Ok(());
        };
        upkeep.check(dim).and(fence.check(self.features))?;
        (self.upkeep, self.fence, self.stuck, self.watch) =
            (upkeep.clone(), fence.clone(), stuck.clone(), watch.clone());
        self.backlog = Backlog::restore(backlog, &self.linear)?;
        Ok(())
    }

    fn bulk(&self) -> Option<&Linear> {
        Some(&self.linear)
    }

    fn bulk_mut(&mut self) -> Option<&mut Linear> {
        Some(&mut self.linear)
    }

    #[inline]
    fn calibration(&self) -> Option<Calibration> {
        let (fitted, since_change, landmarks) = (self.tuning.fitted, self.watch.since_change(), self.curve.landmarks());
        Some(Calibration {
            noise: fitted.noise.unwrap_or(1.0),
            distinctness: fitted.distinctness,
            since_change,
            landmarks,
            change_interval: self.watch.interval(),
            unanswered: self.backlog.unanswered(),
        })
    }

    fn health(&self) -> Option<Health> {
        Some(Health {
            stray_rewards: self.fence.stray_rewards,
            stray_features: self.fence.stray_features,
            stray_loads: 0,
            stuck_rewards: self.stuck.passed_over,
            changes: self.watch.changes,
            unanswered: self.backlog.unanswered(),
            landmarks: self.curve.landmarks(),
        })
    }
}
