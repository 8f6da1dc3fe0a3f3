//! The guards, in front of a model on the features as they come and, where those have long tails, one on their ranks.

use serde::{Deserialize, Serialize};

use super::model::{Pace, RewardModel, Shape};
use super::model_state::ModelState;
use super::ranks::Ranks;
use super::stream::{Stream, awaited_width, is_time_for_probe};
use crate::constants::{company, evidence};
use crate::error::check_stored;
use crate::estimates::Spread;
use crate::guards::Record;
use crate::learners::learner::Learner;
use crate::regression::{Detail, Linear, Scratch};
use crate::round::{Observation, Offer, Rows};
use crate::{ArmId, Calibration, Error, Estimates, Guards, Health};

#[derive(Debug, Clone)]
pub(super) struct Ranked {
    pub ranks: Ranks,
    pub model: RewardModel,
    /// The evidence that it predicts better than the plain model. It is used unless this is negative.
    pub lead: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct EmpiricalBayes {
    pub(super) shape: Shape,
    pub(super) guards: Guards,
    pub(super) stream: Stream,
    pub(super) plain: RewardModel,
    pub(super) ranked: Option<Box<Ranked>>,
    pub(super) transformed: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EmpiricalBayesState {
    stream: Stream,
    plain: ModelState,
    ranked: Option<(Ranks, ModelState, f64)>,
}

impl EmpiricalBayesState {
    /// The number of the plain model's regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.plain.regressions.len(), self.plain.landmarks.as_ref().map_or(0, |landmarks| landmarks.count()))
    }
}

impl EmpiricalBayes {
    pub fn new(shape: Shape, guards: Guards) -> Self {
        Self {
            shape,
            guards,
            stream: Stream::new(shape.features),
            plain: RewardModel::new(shape),
            ranked: None,
            transformed: Vec::new(),
        }
    }

    /// The model that decides, with the ranks that it takes.
    #[inline]
    fn leader(&self) -> (&RewardModel, Option<&Ranks>) {
        match &self.ranked {
            Some(ranked) if ranked.lead >= 0.0 => (&ranked.model, Some(&ranked.ranks)),
            _ => (&self.plain, None),
        }
    }

    fn models(&mut self) -> impl Iterator<Item = &mut RewardModel> {
        [&mut self.plain].into_iter().chain(self.ranked.as_mut().map(|ranked| &mut ranked.model))
    }

    /// Notes a decision whose reward is still to come.
    #[inline]
    pub fn expect(&mut self, arm: ArmId) {
        if std::mem::take(&mut self.stream.is_answered) {
            // After a batch nothing is owed, so its order cannot matter.
            // At first, late rewards cannot be told from lost ones.
            let Stream { pending, backlog, first, .. } = &mut self.stream;
            let owed = if first.is_some() { pending.unmatched() } else { pending.total() };
            *backlog = owed.max(*backlog - 1.0 / (1.0 + *backlog).sqrt());
        }
        self.stream.pending.expect(arm);
        self.stream.is_probe_due = false;
        self.models().for_each(|model| model.fit.level.note_decision());
    }

    /// Takes the last such note back.
    pub fn withdraw(&mut self) {
        self.stream.pending.withdraw();
    }

    pub(super) fn leverage_weight(&self, observation: Observation<'_>) -> f64 {
        if self.guards.outlier_filter { self.stream.outliers.leverage_weight(observation.row.row(0)) } else { 1.0 }
    }

    /// Learns a record that has passed the guards. `leverage` is the factor on its weight in the plain model.
    #[inline]
    fn absorb(&mut self, observation: Observation<'_>, leverage: f64, pace: Pace) -> Result<(), Error> {
        let level = self.plain.fit.level.applied;
        let plain_error =
            self.plain.learn(Observation { weight: observation.weight * leverage, ..observation }, pace)?;
        if let Some(ranked) = &mut self.ranked {
            let row = ranked.ranks.apply(observation.row, 1, &mut self.transformed);
            let error = ranked.model.learn(Observation { row, ..observation }, pace).unwrap_or(plain_error);
            let variance = self.plain.fit.noise().max(ranked.model.fit.noise()).powi(2);
            let gain = ((plain_error * plain_error - error * error) / (2.0 * variance)).clamp(-evidence(), evidence());
            // The later rewards count for more, since both models knew little at first.
            ranked.lead += gain - ranked.lead / self.stream.rewards.max(1) as f64;
            if ranked.lead < -evidence() && self.stream.first.is_none() {
                self.ranked = None;
            }
        }
        if let Some(first) = &mut self.stream.first {
            first.push(Record { level, ..Record::of(observation) });
            if first.len().is_power_of_two() && first.len() as f64 > company() {
                self.review_first()?;
            }
        }
        Ok(())
    }

    /// Learns the held rewards that have proved to recur. They are out of order, so they are not watched.
    #[inline]
    fn release(&mut self) {
        while let Some(record) = self.stream.outliers.release() {
            // A tail that was held back changes the noise. An arm that has lost its room loses the record.
            self.models().for_each(|model| model.fit.schedule.updates_until_refit = 0);
            _ = self.absorb(record.observation(), self.leverage_weight(record.observation()), Pace::Bulk);
        }
    }

    /// Brings the screen up to date.
    pub fn prepare(&mut self) {
        self.models().for_each(|model| model.linear.bank.renew_screen(usize::MAX));
    }

    #[inline]
    pub fn calibration(&self) -> Calibration {
        let (model, _) = self.leader();
        let history = &model.forgetting.history;
        Calibration {
            noise: model.fit.noise(),
            distinctness: model.fit.hyperparameters.distinctness,
            since_change: (history.changes > 0).then_some(history.rewards - history.changed_at),
            change_interval: (history.changes > 0).then(|| history.changed_at / history.changes as f64),
            unanswered: self.stream.pending.total(),
            landmarks: model.landmarks.count(),
            coefficients: model.coefficients,
        }
    }

    pub fn health(&self) -> Health {
        let (model, ranks) = self.leader();
        let history = &model.forgetting.history;
        Health {
            stray_rewards: self.stream.outliers.held() as u64,
            stray_features: self.stream.outliers.stray_features,
            stray_loads: 0,
            stuck_rewards: self.stream.outages.passed_over,
            changes: history.changes,
            unanswered: self.stream.pending.total(),
            landmarks: model.landmarks.count(),
            unconfirmed_changes: history.alarms.saturating_sub(history.changes),
            shared_level: model.fit.level.applied,
            uses_ranks: ranks.is_some(),
            shared_curves: model.fit.curve.len(),
        }
    }

    /// The part of every arm's mean in this context that is the shared curve.
    pub fn shared_curve(&self, context: &[f64]) -> f64 {
        let ((model, ranks), row, mut buffer) = (self.leader(), Rows::single(context, None), Vec::new());
        model.fit.curve.at(ranks.map_or(row, |ranks| ranks.apply(row, 1, &mut buffer)).row(0))
    }

    pub fn bulk(&self) -> &Linear {
        &self.plain.linear
    }

    pub fn bulk_mut(&mut self) -> &mut Linear {
        &mut self.plain.linear
    }

    pub fn state(&self, detail: Detail) -> EmpiricalBayesState {
        let ranked = self.ranked.as_ref().map(|own| (own.ranks.clone(), own.model.state(Detail::Whole), own.lead));
        EmpiricalBayesState { stream: self.stream.clone(), plain: self.plain.state(detail), ranked }
    }

    pub fn restore(&mut self, state: &EmpiricalBayesState, detail: Detail) -> Result<(), Error> {
        let (stream, features) = (&state.stream, self.shape.features);
        stream.outliers.check(features).and(stream.pending.check()).and(check_stored(
            "backlog",
            &[stream.backlog],
            1,
        ))?;
        stream.first.iter().flatten().try_for_each(|record| record.check(features))?;
        (self.stream, self.plain) = (stream.clone(), RewardModel::restore(self.shape, &state.plain, detail)?);
        if let Some((ranks, model, lead)) = &state.ranked {
            ranks.check(features).and(check_stored("lead", &[*lead], 1))?;
            let model = RewardModel::restore(self.shape, model, Detail::Whole)?;
            self.ranked = Some(Box::new(Ranked { ranks: ranks.clone(), model, lead: *lead }));
        }
        Ok(())
    }
}

impl Learner for EmpiricalBayes {
    #[inline]
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        // The ranked model scores an arm that it has not met by its prior, so it need not admit it.
        self.plain.admit(arms, scratch)?;
        if let Some(Ranked { model, lead: 0.0.., .. }) = self.ranked.as_deref_mut() {
            model.linear.bank.renew_screen(model.arms_at_once());
        }
        if !self.shape.joint {
            self.models().for_each(|model| arms.clone_into(&mut model.forgetting.offered));
        }
        Ok(())
    }

    #[inline]
    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        let (pending, trials) =
            (&self.stream.pending, if let Spread::Rising(own) = spread { own.trials } else { None });
        let calibration = (trials.is_some() || !pending.is_empty()).then(|| self.calibration());
        let awaited = |from: usize, widths: &mut [f64], noises: &[f64]| {
            let Some(calibration) = &calibration else { return };
            for ((width, &noise), at) in widths.iter_mut().zip(noises).zip(from..) {
                *width = awaited_width(calibration, pending.account(offer.arms[at]), 0.0, *width, noise);
                *width = trials.map_or(*width, |trials| calibration.narrowed(*width, trials(at), noise));
            }
        };
        let gains =
            if spread.is_width() && self.stream.outliers.held() > 0 { self.held_gains(offer.arms) } else { Vec::new() };
        match self.leader() {
            (model, None) => model.estimate(offer, spread, awaited, &gains, scratch, out),
            (model, Some(ranks)) => {
                let mut transformed = std::mem::take(&mut scratch.transformed);
                let rows = ranks.apply(offer.rows, offer.arms.len(), &mut transformed);
                std::mem::swap(&mut scratch.plan, &mut scratch.second_plan);
                model.estimate(Offer { rows, ..offer }, spread, awaited, &gains, scratch, out);
                std::mem::swap(&mut scratch.plan, &mut scratch.second_plan);
                scratch.transformed = transformed;
            }
        }
        if spread.is_width() {
            if !self.stream.pending.is_empty() {
                self.narrow(offer.arms, out);
            }
            out.probe = if self.stream.is_probe_due { self.probe(offer) } else { None };
        }
        Ok(())
    }

    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error> {
        let (Observation { arm, row, reward, .. }, stream) = (observation, &mut self.stream);
        self.plain.linear.admit_one(arm)?;
        stream.rewards = stream.rewards.saturating_add(1);
        // Rewards from a log ask for no probe, or a model that is then frozen would make it for everyone.
        let is_live = stream.pending.unmatched() > 0.0;
        stream.pending.answer(arm, !self.shape.joint);
        stream.is_answered = true;
        if self.guards.outage_detector && stream.outages.passes_over(reward) {
            stream.request_probe(is_live && stream.outages.asks_for_probe());
            return Ok(());
        }
        stream.request_probe(is_live && is_time_for_probe(stream.rewards, self.shape.joint));
        // A flat line may be an outage, which is no reason to forget. If another arm breaks it, the leader has changed.
        let is_flat = self.guards.outage_detector && stream.outages.is_flat();
        stream.request_probe(is_live && is_flat && stream.outages.asks_for_probe());
        // Late rewards may come in an order that mimics a change, as when clicks come first.
        let pace = Pace::Live { slack: stream.backlog, may_forget: self.guards.drift_detector && !is_flat };
        if !self.guards.outlier_filter || stream.outliers.observe(row.row(0), reward) {
            self.absorb(observation, 1.0, pace)?;
        } else if !stream.outliers.holds(observation) {
            stream.outliers.stray_features += u64::from(stream.outliers.has_stray_feature(row.row(0)));
            self.absorb(observation, self.leverage_weight(observation), pace)?;
        }
        self.release();
        Ok(())
    }

    fn decay(&mut self, factor: f64) {
        self.models().for_each(|model| model.decay(factor));
        self.stream.outliers.decay(factor);
        self.stream.first.iter_mut().flatten().for_each(|record| record.weight *= factor);
    }

    /// Each side has ranks of its own, so only the plain models can be pooled.
    fn merge(&mut self, other: &dyn Learner) -> Result<(), Error> {
        let other = other.downcast::<Self>()?;
        self.plain.merge(&other.plain)?;
        if other.stream.rewards > 0 {
            let stream = &mut self.stream;
            stream.outliers.merge(&other.stream.outliers);
            stream.rewards = stream.rewards.saturating_add(other.stream.rewards);
            stream.outages.passed_over = stream.outages.passed_over.saturating_add(other.stream.outages.passed_over);
            (stream.first, self.ranked) = (None, None);
            self.release();
        }
        Ok(())
    }

    fn arms(&self) -> Vec<ArmId> {
        self.plain.linear.arms()
    }

    fn arm_count(&self) -> usize {
        self.plain.linear.arm_count()
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        self.stream.pending.remove(arm);
        if !self.shape.joint {
            self.stream.outliers.remove(arm);
            self.stream.first.iter_mut().for_each(|first| first.retain(|record| record.arm != arm));
        }
        self.models().fold(false, |any, model| model.remove(arm) | any)
    }

    fn floats(&self, arms: usize) -> u64 {
        self.plain.landmarks.floats(&self.plain.linear, arms)
    }
}
