//! The parts of the model, and the way of one reward through them.

use serde::{Deserialize, Serialize};

use super::change::{Changes, Lesson, Watch};
use super::curve::Curves;
use super::evidence::Innovation;
use super::features::Features;
use super::level::{Footing, Level};
use super::lines::{Lines, Settings};
use super::outliers::Outliers;
use super::prior::Tails;
use super::record::{FirstRecords, Record};
use super::runs::{Run, Runs};
use crate::estimates::{Spread, Trials};
use crate::learners::Learn;
use crate::regression::{Linear, Scratch};
use crate::round::{Observation, Offer, Rows};
use crate::{ArmId, Calibration, Error, Estimates, Health};

/// What is kept for one arm, beside its line.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ArmState {
    /// The number of its rewards, and the one value that they all had, if they did.
    pub rewards: f64,
    pub sole_reward: Option<f64>,
    pub footing: Footing,
    pub watch: Watch,
}

impl ArmState {
    #[inline]
    pub fn trials(&self, changes: &Changes) -> Trials {
        let are_alike = self.rewards > 1.0 && self.sole_reward.is_some();
        Trials { count: self.rewards, are_alike, idle: changes.overdue(&self.watch) }
    }
}

/// All that is learnt about the arms together.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Shared {
    pub rewards: f64,
    /// One of the first rewards. The lines learn the others less this one, so that a large offset loses no digits.
    pub origin: Option<f64>,
    pub features: Features,
    pub curves: Curves,
    pub level: Level,
    pub changes: Changes,
    pub runs: Runs,
    pub outliers: Outliers,
    pub stray_features: u64,
    pub first_records: Option<FirstRecords>,
}

impl Shared {
    /// What a reward at this level has before its arm's line is added.
    #[inline]
    pub fn base(&self, level: f64, features: &[f64]) -> f64 {
        self.origin.unwrap_or(0.0) + level + self.curves.at(features)
    }

    /// The records that are kept to be learnt again.
    fn records_mut(&mut self) -> impl Iterator<Item = &mut Record> {
        self.outliers.records_mut().chain(self.first_records.iter_mut().flat_map(|first| &mut first.records))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Auto {
    pub(super) settings: Settings,
    pub(super) shared: Shared,
    pub(super) lines: Lines,
    /// By the slots of the lines. Arms that have had no reward may be missing at the end.
    pub(super) arms: Vec<ArmState>,
    /// Room for the features of one context.
    buffer: Vec<f64>,
}

impl Auto {
    pub fn new(settings: Settings) -> Self {
        let shared = Shared {
            rewards: 0.0,
            origin: None,
            features: Features::new(settings.features),
            curves: Curves::default(),
            level: Level::at(0.0),
            changes: Changes::default(),
            runs: Runs::default(),
            outliers: Outliers::default(),
            stray_features: 0,
            first_records: Some(FirstRecords::default()),
        };
        Self { settings, shared, lines: Lines::new(settings), arms: Vec::new(), buffer: Vec::new() }
    }

    /// Counts a reward, and returns the slot of its arm.
    #[inline]
    fn count(&mut self, arm: ArmId, reward: f64) -> Result<usize, Error> {
        let slot = self.lines.linear.admit_one(arm)?;
        if slot >= self.arms.len() {
            self.arms.resize_with(self.lines.linear.bank.slots(), ArmState::default);
        }
        let state = &mut self.arms[slot];
        if state.rewards == 0.0 {
            state.sole_reward = Some(reward);
            state.footing = self.shared.level.footing();
            state.watch = self.shared.changes.up_to_date();
        }
        state.sole_reward.take_if(|sole| *sole != reward);
        state.rewards += 1.0;
        self.shared.rewards += 1.0;
        Ok(slot)
    }

    /// Moves the fences of the features and of the reward, and returns the reward within its fences.
    #[inline]
    fn bound(&mut self, observation: Observation<'_>) -> f64 {
        let shared = &mut self.shared;
        shared.stray_features += u64::from(shared.features.fences.observe(observation.row.row(0)));
        shared.outliers.range.add(observation.reward);
        let clipped = shared.outliers.range.clip(observation.reward);
        if clipped != observation.reward {
            shared.outliers.keep(Record::new(observation, shared.level.value()), clipped);
        }
        clipped
    }

    /// Discounts an arm's rewards for the changes since its last one.
    #[inline]
    fn allow_for_changes(&mut self, arm: ArmId, slot: usize) {
        if let Some(factor) = self.shared.changes.discount(&mut self.arms[slot].watch, self.lines.variance(slot)) {
            self.lines.discount(arm, slot, factor);
            let is_of_line = |record: &&mut Record| self.settings.joint || record.arm == arm;
            self.shared.records_mut().filter(is_of_line).for_each(|record| record.weight *= factor);
        }
    }

    /// Teaches the arm's line and the curves, and returns what that line predicted, and what the reward said of that.
    #[inline]
    fn regress(&mut self, slot: usize, observation: Observation<'_>) -> (f64, Innovation) {
        let shared = &mut self.shared;
        shared.origin.get_or_insert(observation.reward);
        let row = shared.features.of_rows(observation.row, 1, &mut self.buffer);
        let reward = observation.reward - shared.base(shared.level.value(), row.row(0));
        let residual = self.lines.learn(slot, Observation { row, reward, ..observation });
        let weight = observation.weight * residual.shrink;
        shared.curves.observe(row.row(0), residual.error, weight / self.lines.linear.bank.noises[slot]);
        let precision = weight / self.lines.noise(slot) * shared.runs.trust_in_order();
        let innovation = Innovation::new(residual.error, precision, residual.shrink, self.lines.tails.kurtosis());
        (reward - residual.error, innovation)
    }

    /// Lets the level and the change detector learn from the reward that the lines have just learnt.
    #[inline(always)]
    fn follow_time(&mut self, slot: usize, reward: f64, prediction: f64, innovation: Innovation) {
        let Shared { level, changes, .. } = &mut self.shared;
        let arm = &mut self.arms[slot];
        if self.settings.joint {
            level.follow_context(&mut arm.footing, prediction, self.lines.weight(slot), innovation);
        } else {
            level.follow_arm(&mut arm.footing, self.lines.weight(slot), innovation);
        }
        level.learn(innovation);
        // Under a prior that is out of date the lines may fit noise, which looks like change.
        if self.settings.guards.drift_detector && self.lines.upkeep.is_current() {
            let gain = self.lines.linear.bank.last_gain();
            let variance = self.lines.variance(slot);
            let lesson = Lesson { reward, features: &self.lines.row, gain, innovation, variance };
            if let Some(size) = changes.watch(&mut arm.watch, &lesson) {
                level.restart();
                arm.footing.known_at = level.value();
                // The large errors came from the change, and say nothing of the noise's tails.
                self.lines.tails = Tails::default();
                // A search for landmarks is dear, and the misfit of a model that has some often passes for a small change.
                if size > self.lines.noise(slot) || self.lines.landmarks.count() == 0 {
                    self.lines.landmarks.look_again();
                }
            }
        }
    }

    /// Learns the rest of those clipped rewards that have proved to recur.
    #[inline]
    pub(super) fn release_outliers(&mut self) {
        while let Some((record, cut_off)) = self.shared.outliers.release() {
            let features = self.shared.features.of_context(&record.context);
            let reward = record.reward - cut_off - self.shared.base(record.level, &features);
            let row = Rows::single(&features, Some(1.0));
            self.lines.amend(Observation { row, reward, ..record.observation() }, cut_off);
        }
    }

    /// Does one update's share of the work that is not tied to a reward.
    #[inline]
    pub(super) fn keep_up(&mut self) {
        if self.lines.keep_up() {
            self.shared.curves.refit(self.lines.hyperparameters.noise());
        }
        if let Some(old) = self.lines.advance_landmarks() {
            self.follow_arms(&old);
        }
    }

    /// The lines have taken the place of the `old` ones, so each arm's state moves to its new slot.
    pub(super) fn follow_arms(&mut self, old: &Linear) {
        let mut states = vec![ArmState::default(); self.lines.linear.bank.slots()];
        for (arm, slot) in self.lines.linear.members() {
            if let Some(state) = old.slot(arm).and_then(|old_slot| self.arms.get_mut(old_slot)) {
                states[slot] = std::mem::take(state);
                states[slot].watch.reset();
            }
        }
        self.arms = states;
    }

    pub fn extend(&mut self, features: usize) -> Result<(), Error> {
        let old = self.lines.extend(features)?;
        self.follow_arms(&old);
        self.settings.features = features;
        self.shared.features.extend(features);
        self.shared.records_mut().for_each(|record| record.context.resize(features, 0.0));
        Ok(())
    }

    pub fn is_untrained(&self) -> bool {
        self.shared.origin.is_none()
    }

    pub fn linear(&self) -> &Linear {
        &self.lines.linear
    }

    pub fn linear_mut(&mut self) -> &mut Linear {
        &mut self.lines.linear
    }

    #[inline]
    pub fn calibration(&self) -> Calibration {
        Calibration {
            noise: self.lines.hyperparameters.noise().sqrt(),
            rewards: self.shared.rewards,
            change_interval: self.shared.changes.interval(),
            has_level_moved: self.shared.level.value() != 0.0,
            possible_outage: self.shared.runs.possible_outage(),
            landmarks: self.lines.landmarks.count(),
            may_curve: self.settings.landmarks > 0,
            coefficients: self.lines.coefficients,
        }
    }

    pub fn health(&self) -> Health {
        let shared = &self.shared;
        Health {
            stray_rewards: shared.outliers.range.strays(),
            stray_features: shared.stray_features,
            stuck_rewards: shared.runs.passed_over,
            changes: shared.changes.count(),
            landmarks: self.lines.landmarks.count(),
            shared_level: shared.level.value(),
            uses_ranks: shared.features.uses_ranks(),
            shared_curves: shared.curves.0.len(),
            // Only the policy knows of loads and decisions.
            stray_loads: 0,
            unanswered: 0.0,
        }
    }
}

impl Learn for Auto {
    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error> {
        let guards = self.settings.guards;
        let slot = self.count(observation.arm, observation.reward)?;
        let run = if guards.outage_detector { self.shared.runs.observe(observation.reward) } else { Run::Ordinary };
        if run == Run::Stuck {
            return Ok(());
        }
        self.allow_for_changes(observation.arm, slot);
        let reward = if guards.outlier_filter { self.bound(observation) } else { observation.reward };
        if let Some(first) = &mut self.shared.first_records {
            first.records.push(Record::new(observation, self.shared.level.value()));
        }
        let (prediction, innovation) = self.regress(slot, Observation { reward, ..observation });
        if self.lines.hyperparameters.noise.is_none() {
            // The first refit is due as soon as two rewards differ.
            self.lines.upkeep.hasten();
        } else if run == Run::Ordinary {
            self.settings.simd.vectorised(
                #[inline(always)]
                || self.follow_time(slot, reward, prediction, innovation),
            );
        }
        self.release_outliers();
        self.keep_up();
        self.review_if_due();
        Ok(())
    }

    #[inline]
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.admit_some(arms, scratch)
    }

    #[inline]
    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        self.score(offer, spread, scratch, out);
        Ok(())
    }

    fn decay(&mut self, factor: f64) {
        self.lines.decay(factor);
        self.shared.curves.decay(factor);
        self.shared.records_mut().for_each(|record| record.weight *= factor);
    }

    fn arms(&self) -> Vec<ArmId> {
        self.lines.linear.arms()
    }

    fn arm_count(&self) -> usize {
        self.lines.linear.arm_count()
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        let Some(slot) = self.lines.linear.release(arm) else { return false };
        self.lines.landmarks.remove(arm);
        self.shared.outliers.remove(arm);
        if let Some(first) = &mut self.shared.first_records {
            first.records.retain(|record| record.arm != arm);
        }
        if let Some(state) = self.arms.get_mut(slot) {
            *state = ArmState::default();
        }
        true
    }

    fn floats(&self, arms: usize) -> u64 {
        self.lines.landmarks.floats(&self.lines.linear, arms)
    }
}
