//! The regressions with their fitted prior, the shared level and forgetting, on one form of the features.

use serde::{Deserialize, Serialize};

use super::fit::Fitted;
use super::forgetting::{Forgetting, Forgot, Verdict};
use super::hyperparameters::Hyperparameters;
use super::refit_schedule::{RefitSchedule, Task};
use super::shared_curve::SharedCurve;
use super::shared_level::{Anchor, SharedLevel};
use crate::cholesky::dot;
use crate::constants::{evidence, first_records, refit_growth};
use crate::guards::{FeatureScales, Innovation, Record, gains};
use crate::landmarks::Landmarks;
use crate::regression::{Linear, decayed};
use crate::round::{Observation, Rows};
use crate::{ArmId, Error, SimdLevel};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Shape {
    pub features: usize,
    pub joint: bool,
    pub landmarks: usize,
    pub simd: SimdLevel,
}

/// What is fitted besides the regressions.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fit {
    /// The first reward. The rest are stored relative to it, so that a large offset loses no digits.
    pub origin: Option<f64>,
    pub hyperparameters: Hyperparameters,
    pub schedule: RefitSchedule,
    pub level: SharedLevel,
    #[serde(default, skip_serializing_if = "SharedCurve::is_empty")]
    pub curve: SharedCurve,
    pub scales: FeatureScales,
    /// The count of the errors, and the sums of their second and fourth powers.
    errors: [f64; 3],
    /// The recent mean square of the errors, over what was expected.
    loudness: f64,
}

#[derive(Debug, Clone)]
pub(super) struct RewardModel {
    pub linear: Linear,
    pub fit: Fit,
    pub forgetting: Forgetting,
    pub landmarks: Landmarks,
    /// By slot.
    pub anchors: Vec<Anchor>,
    /// That of the hyperparameters, which each decision needs.
    pub coefficients: f64,
    expanded: Vec<f64>,
}

/// How a record is to be learnt.
#[derive(Debug, Clone, Copy)]
pub(super) enum Pace {
    /// With no refit, as one of many that come before [`RewardModel::settle`].
    Bulk,
    /// As it comes. Any sign that something has moved needs `slack` more evidence.
    Live { slack: f64, may_forget: bool },
}

#[derive(Debug, Clone, Copy)]
enum Event {
    /// An arm's errors show a change of this size.
    Alarm(f64),
    /// The errors show that all arms have changed by this much.
    Restart(f64),
    Verdict(Verdict),
}

impl Fit {
    pub fn new(features: usize) -> Self {
        Self {
            origin: None,
            hyperparameters: Hyperparameters::initial(features),
            schedule: RefitSchedule::default(),
            level: SharedLevel::new(),
            curve: SharedCurve::default(),
            scales: FeatureScales::default(),
            errors: [0.0; 3],
            loudness: 1.0,
        }
    }

    #[inline]
    pub fn noise(&self) -> f64 {
        self.hyperparameters.noise.unwrap_or(1.0)
    }

    fn kurtosis(&self) -> f64 {
        let [count, squares, fourths] = self.errors;
        Some(count * (fourths / squares) / squares).filter(|kurtosis| kurtosis.is_finite()).unwrap_or(count)
    }
}

impl RewardModel {
    pub fn new(Shape { features, joint, landmarks, simd }: Shape) -> Self {
        let fit = Fit::new(features);
        Self {
            // The screen does not count towards the limit, so that every model that was ever saved still fits.
            linear: Linear::new(features + 1, 1.0, joint, simd).screened(true),
            coefficients: fit.hyperparameters.coefficients(),
            fit,
            forgetting: Forgetting::default(),
            landmarks: Landmarks::new(features, landmarks, joint, simd),
            anchors: Vec::new(),
            expanded: Vec::new(),
        }
    }

    /// Learns a record, and returns the error of its prediction.
    #[inline]
    pub fn learn(
        &mut self,
        Observation { arm, row, reward, weight }: Observation<'_>,
        pace: Pace,
    ) -> Result<f64, Error> {
        let (slot, context, fit) = (self.linear.admit_one(arm)?, row.row(0), &mut self.fit);
        let (origin, count) = (*fit.origin.get_or_insert(reward), self.linear.bank.moment(slot, 0, 0));
        let plain = Observation {
            arm,
            row: Rows::single(context, Some(1.0)),
            reward: reward - origin - fit.level.applied - fit.curve.at(context),
            weight,
        };
        let observation = Observation { row: self.landmarks.expand(plain.row, 1, &mut self.expanded), ..plain };
        let residual = self.linear.absorb(observation)?;
        self.landmarks.remember(plain);
        self.anchors.resize(self.linear.bank.slots(), Anchor::default());
        let sole = &mut self.anchors[slot].sole_reward;
        *sole = (count == 0.0 || *sole == Some(reward)).then_some(reward);
        // While an arm is hardly known, its errors say little about the noise.
        if residual.shrink > 0.5 {
            let square = weight * residual.shrink * residual.error * residual.error;
            fit.errors = [fit.errors[0] + 1.0, fit.errors[1] + square, fit.errors[2] + square * square];
        }
        let Pace::Live { slack, may_forget } = pace else { return Ok(residual.error) };
        let (lag, mut event, simd) = (fit.level.lag(), None, self.linear.bank.simd);
        fit.schedule.updates_until_refit = fit.schedule.updates_until_refit.saturating_sub(1);
        if let Some(noise) = fit.hyperparameters.noise {
            let (trust, ratio) = (weight * residual.shrink, self.linear.bank.noises[slot]);
            // Errors come in loud spells, as while it explores. Those must not pass for evidence of anything.
            let (precision, [_, gain]) = (trust / (noise * noise * ratio), gains());
            let square = (residual.error - lag).powi(2) * precision;
            let precision = precision / fit.loudness.max(1.0);
            fit.curve.observe(context, residual.error - lag, precision * noise * noise);
            fit.loudness = decayed(fit.loudness, 1.0 - gain) + gain * square.min(evidence());
            let innovation = Innovation { error: residual.error - lag, precision, trust: (trust / ratio).min(1.0) };
            let (innovation, verdict) =
                self.forgetting.judge(&mut self.linear, slot, observation, innovation, (lag, slack));
            // The level gets the error as it came. Whitening would hide a tide that is large beside the noise.
            let (anchor, unlagged) = (&mut self.anchors[slot], Innovation { error: residual.error, ..innovation });
            // One regression has no idle arm to tell if a move of the level is shared, so it must suspect a change.
            let unverified = if self.linear.joint { fit.level.applied + lag - anchor.known_at } else { 0.0 };
            simd.vectorised(
                #[inline(always)]
                || fit.level.observe_arm((!self.linear.joint).then_some(anchor), count, unlagged, slack),
            );
            self.forgetting.history.misfit.observe(reward - residual.error, reward);
            event = verdict.map(Event::Verdict);
            if may_forget && event.is_none() && fit.schedule.to_rebuild.is_empty() {
                let (history, prior) = (&mut self.forgetting.history, &self.linear.bank.prior().mean);
                let lead = observation.reward - residual.error - prior[0] - dot(&prior[1..], observation.row.row(0));
                let proof = (history.alarm_bar(), slack);
                // Under a prior that is out of date the arms may fit noise, and each alarm would delay its refit further.
                let restart = if fit.schedule.is_behind() {
                    None
                } else {
                    history.restart.observe(innovation, lead, fit.level.applied + lag, proof)
                };
                // The more often such a suspicion was wrong, the less it counts.
                let innovation =
                    Innovation { error: innovation.error + unverified * history.credit().powi(2), ..innovation };
                let alarm = simd.vectorised(
                    #[inline(always)]
                    || self.forgetting.watch(slot, innovation, context, &fit.scales, proof),
                );
                event = restart.map(Event::Restart).or(alarm.map(Event::Alarm));
            }
        } else if reward != origin {
            fit.schedule.updates_until_refit = 0;
        }
        if event.is_some()
            || fit.schedule.updates_until_refit == 0
            || !fit.schedule.is_idle()
            || self.landmarks.is_busy()
        {
            self.maintain((arm, slot), event);
        }
        Ok(residual.error)
    }

    /// What is left of a record's reward by its level and its arm's line.
    pub fn error_of_line(&self, record: &Record) -> f64 {
        let (line, offset) = (self.linear.coefficients(record.arm), self.fit.origin.unwrap_or(0.0));
        record.reward - offset - record.level - line[0] - dot(&record.context, &line[1..])
    }

    #[cold]
    fn maintain(&mut self, (arm, slot): (ArmId, usize), event: Option<Event>) {
        let forgot = match event {
            Some(Event::Alarm(size)) => self.suspect(Some((arm, slot)), size),
            Some(Event::Restart(size)) => self.suspect(None, size),
            Some(Event::Verdict(Verdict::Confirmed(size))) => {
                self.landmarks.look_again();
                self.forgetting.spread(&mut self.linear, size)
            }
            Some(Event::Verdict(Verdict::Undone)) => {
                self.landmarks.recall(arm);
                Vec::new()
            }
            None => Vec::new(),
        };
        if !forgot.is_empty() {
            self.pass_on(&forgot);
            self.fit.schedule.rebuild_soon(&self.linear, forgot.iter().map(|own| own.arm));
        } else if self.fit.schedule.updates_until_refit == 0 && self.fit.schedule.is_idle() {
            let forgot = self.forgetting.age(&mut self.linear, &self.fit.hyperparameters);
            self.pass_on(&forgot);
            self.fit.curve.refit();
            self.fit.schedule.begin(&self.linear);
        }
        // Arms age at each refit, so those must keep up with the changes.
        self.forgetting.history.interval().into_iter().for_each(|interval| self.fit.schedule.hasten(interval));
        self.work(false);
        if self.landmarks.is_busy()
            && let Some((linear, curve_ridge)) = self.landmarks.advance(&self.linear, 1, true, |ridge| ridge)
        {
            self.change_features(linear, curve_ridge);
        }
    }

    /// Lets this arm forget on trial, or all arms.
    fn suspect(&mut self, member: Option<(ArmId, usize)>, size: f64) -> Vec<Forgot> {
        let anchors = member.map_or(0..self.anchors.len(), |(_, slot)| slot..slot + 1);
        let level = self.fit.level.applied + self.fit.level.lag();
        self.anchors[anchors].iter_mut().for_each(|anchor| anchor.known_at = level);
        self.forgetting.suspect(&mut self.linear, member, size, &self.fit.hyperparameters)
    }

    /// The records that the landmarks remember forget as the regressions do.
    fn pass_on(&mut self, forgot: &[Forgot]) {
        if !forgot.is_empty() {
            self.landmarks.forget(&forgot.iter().map(|own| (own.arm, own.factor, own.is_final)).collect::<Vec<_>>());
        }
    }

    fn change_features(&mut self, linear: Linear, curve_ridge: Option<f64>) {
        let old = std::mem::replace(&mut self.linear, linear);
        let anchors = std::mem::replace(&mut self.anchors, vec![Anchor::default(); self.linear.bank.slots()]);
        for (arm, slot) in self.linear.members() {
            self.anchors[slot] = old.slot(arm).and_then(|slot| anchors.get(slot).copied()).unwrap_or_default();
        }
        (self.fit.hyperparameters.curve_ridge, self.fit.schedule) = (curve_ridge, RefitSchedule::default());
        self.forgetting.restart();
    }

    /// Does one update's share of a refit, or all of it.
    fn work(&mut self, all: bool) {
        self.fit.schedule.allow(&self.linear, all);
        while let Some(task) = self.fit.schedule.next(&self.linear, &self.fit.hyperparameters, self.fit.kurtosis()) {
            match task {
                Task::Adopt(fitted) => self.adopt(fitted),
                Task::Rebuild(arm) => {
                    for linear in [&mut self.linear].into_iter().chain(&mut self.forgetting.copies) {
                        linear.slot(arm).into_iter().for_each(|slot| linear.bank.refactorise(slot));
                    }
                }
            }
        }
    }

    fn adopt(&mut self, Fitted { prior, hyperparameters, scales, residuals }: Fitted) {
        (self.coefficients, self.fit.hyperparameters, self.fit.scales) =
            (hyperparameters.coefficients(), hyperparameters, scales);
        self.linear.bank.set_prior(prior);
        self.forgetting.copies.iter_mut().for_each(|copies| copies.bank.copy_prior(&self.linear.bank));
        let (variance, kurtosis) = (self.fit.noise().powi(2), self.fit.kurtosis());
        for linear in [&mut self.linear].into_iter().chain(&mut self.forgetting.copies).filter(|linear| !linear.joint) {
            for &(arm, residuals) in &residuals {
                linear
                    .slot(arm)
                    .into_iter()
                    .for_each(|slot| linear.bank.noises[slot] = residuals.noise_ratio(variance, kurtosis));
            }
        }
    }

    /// Refits after the data has changed all at once. One refit moves the prior only so far, so it takes as many
    /// as there are in a doubling of the data, this many times over, or the `most` that is allowed.
    pub fn settle(&mut self, doublings: f64, most: usize) {
        for _ in 0..most.min((doublings * 2f64.ln() / refit_growth().ln_1p()).ceil() as usize) {
            self.fit.schedule.begin(&self.linear);
            self.work(true);
        }
    }

    pub fn decay(&mut self, factor: f64) {
        [&mut self.linear].into_iter().chain(&mut self.forgetting.copies).for_each(|linear| linear.decay(factor));
        self.landmarks.decay(factor);
        self.fit.curve.decay(factor);
    }

    /// Both are taken to stand at the same time, so their present levels are lined up.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.landmarks.refuse_merge()?;
        let (Some(theirs), mut linear) = (other.fit.origin, other.linear.clone()) else { return Ok(()) };
        if self.fit.origin.is_none() {
            self.fit.level = other.fit.level.clone();
        }
        // A curve has no mean or trend, so the lines of both sides suit either.
        if self.fit.curve.is_empty() {
            self.fit.curve = other.fit.curve.clone();
        }
        let shift =
            theirs - *self.fit.origin.get_or_insert(theirs) + (other.fit.level.applied - self.fit.level.applied);
        let (bank, reward) = (&mut linear.bank, self.linear.bank.dim());
        for slot in 0..bank.slots() {
            // Feature 0 is the intercept, so its moments are the plain sums.
            let squares = shift * (2.0 * bank.moment(slot, reward, 0) + shift * bank.moment(slot, 0, 0));
            bank.add_to_moment(slot, reward, reward, squares);
            (0..reward).for_each(|i| bank.add_to_moment(slot, reward, i, shift * bank.moment(slot, i, 0)));
        }
        self.linear.merge(&linear)?;
        let applied = self.fit.level.applied;
        self.anchors
            .resize(self.linear.bank.slots(), Anchor { known_at: applied, last_level: applied, sole_reward: None });
        for (arm, theirs) in
            other.linear.members().into_iter().filter(|&(_, slot)| !other.linear.bank.is_at_prior(slot))
        {
            let sole = other.anchors.get(theirs).and_then(|anchor| anchor.sole_reward);
            self.linear
                .slot(arm)
                .into_iter()
                .for_each(|slot| _ = self.anchors[slot].sole_reward.take_if(|own| Some(*own) != sole));
        }
        self.fit.errors = std::array::from_fn(|k| self.fit.errors[k] + other.fit.errors[k]);
        self.forgetting.merge(&other.forgetting);
        // By the end of its first records, the prior of a new model has settled.
        self.settle(first_records().log2(), usize::MAX);
        Ok(())
    }

    pub fn remove(&mut self, arm: ArmId) -> bool {
        self.landmarks.remove(arm);
        let Some(slot) = self.linear.release(arm) else { return false };
        self.anchors.get_mut(slot).into_iter().for_each(|anchor| *anchor = Anchor::default());
        self.forgetting.remove(arm, slot);
        true
    }
}
