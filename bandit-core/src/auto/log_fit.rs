//! Fits a whole log at once, so that the order of its rows cannot matter. That takes two passes.
//!
//! 1. A [`LogSample`] of the events settles how contexts and rewards are read. That gives a [`LogModel`].
//! 2. All events are added to [`LogSums`], on as many threads as one likes, and the prior is fitted to those.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};

use rustc_hash::FxHashMap;

use super::change::Changes;
use super::lines::Lines;
use super::model::{ArmState, Auto};
use super::outliers::{Outliers, RewardRange};
use super::prior::Tails;
use super::record::Record;
use super::upkeep::{REFITS_TO_SETTLE, affordable_refits};
use crate::cholesky::dot;
use crate::limits::{check_arms, check_memory};
use crate::regression::{Bank, EVERY_ARM, Moments};
use crate::round::{Observation, Rows};
use crate::{ArmId, Error, Feedback};

/// The sample has as many events as take so many multiply-adds to learn, within this range.
const SAMPLE_WORK: usize = 1 << 23;
const SAMPLE_SIZE: (usize, usize) = (512, 4096);
/// A fit may spend as much on its prior as so many live updates would. Only models of hundreds of features need more.
const UPDATES_FOR_PRIOR: usize = 2000;

/// The events of a log with the least hashes, which are the same in any order (a bottom-k sample; Cohen and Kaplan, 2007).
#[derive(Debug, Clone)]
pub struct LogSample {
    dim: usize,
    /// Equal events have one entry, with their number.
    events: BTreeMap<u64, (Record, u64)>,
    /// No greater hash can enter.
    bar: u64,
    range: RewardRange,
}

/// A hash that is quick on long contexts, and well mixed.
#[inline]
fn hash(feedback: &Feedback<'_>) -> u64 {
    let mix = |hash: u64, bits: u64| (hash.rotate_left(23) ^ bits ^ (bits >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let values = feedback.context().iter().map(|value| value.to_bits());
    let mut hasher = DefaultHasher::new();
    hasher.write_u64(values.fold(mix(feedback.arm().0, 1), mix));
    hasher.write_u64(feedback.reward().to_bits());
    hasher.finish()
}

impl LogSample {
    /// An empty sample of events with so many features.
    pub fn new(dim: usize) -> Self {
        Self { dim, events: BTreeMap::new(), bar: u64::MAX, range: RewardRange::default() }
    }

    pub(crate) fn dim(&self) -> usize {
        self.dim
    }

    /// Takes note of an event that counts `weight` times.
    #[inline]
    pub fn add(&mut self, feedback: &Feedback<'_>, weight: f64) -> Result<(), Error> {
        let observation = checked(feedback, weight, self.dim)?;
        self.range.add(observation.reward);
        let hash = hash(feedback);
        if hash <= self.bar {
            self.insert(hash, Record::new(observation, 0.0), 1);
        }
        Ok(())
    }

    fn insert(&mut self, hash: u64, record: Record, count: u64) {
        let weight = record.weight;
        let entry = self.events.entry(hash).or_insert((Record { weight: 0.0, ..record }, 0));
        entry.0.weight += weight;
        entry.1 += count;
        if self.events.len() > (SAMPLE_WORK / self.dim.max(1).pow(2)).clamp(SAMPLE_SIZE.0, SAMPLE_SIZE.1) {
            self.events.pop_last();
            self.bar = self.events.last_key_value().map_or(u64::MAX, |(&hash, _)| hash);
        }
    }

    /// Adds the sample of another part of the log.
    pub fn merge(&mut self, other: Self) {
        self.range.merge(&other.range);
        for (hash, (record, count)) in other.events {
            if hash <= self.bar && other.dim == self.dim {
                self.insert(hash, record, count);
            }
        }
    }

    /// The events as records. Equal ones come in turn, as many as fit the sample, so that they count as often as they came.
    fn records(&self) -> Vec<Record> {
        let total: u64 = self.events.values().map(|(_, count)| count).sum();
        let kept_share = (SAMPLE_SIZE.1 as f64 / total as f64).min(1.0);
        let mut copies = Vec::new();
        for (record, count) in self.events.values() {
            let kept = (*count as f64 * kept_share).ceil();
            let copy = Record { weight: record.weight * kept_share / kept, ..record.clone() };
            copies.extend((0..kept as u64).map(|index| ((index as f64 + 0.5) / kept, copy.clone())));
        }
        copies.sort_by(|a, b| a.0.total_cmp(&b.0));
        copies.into_iter().map(|(_, record)| record).collect()
    }
}

#[inline]
fn checked<'a>(feedback: &Feedback<'a>, weight: f64, dim: usize) -> Result<Observation<'a>, Error> {
    if feedback.context().len() != dim {
        return Err(Error::Dimension { expected: dim, found: feedback.context().len() });
    }
    Error::check("the weight", weight, 0.0..=1e61, "a number from 0 to 1e61")?;
    Ok(Observation {
        arm: feedback.arm(),
        row: Rows::single(feedback.context(), None),
        reward: feedback.reward(),
        weight,
    })
}

/// How the events of one log are read: its fences, ranks, curves and landmarks, with a first fit to its sample.
#[derive(Debug, Clone)]
pub struct LogModel {
    model: Auto,
    /// Each arm's coefficients in that fit.
    lines: FxHashMap<ArmId, Vec<f64>>,
}

/// The sums of some events of a log.
#[derive(Debug, Clone)]
pub struct LogSums {
    moments: Moments,
    /// Each arm's slot among those, and the state that its rewards leave it in.
    arms: FxHashMap<ArmId, (usize, ArmState)>,
    tails: Tails,
    stray_features: u64,
    buffers: [Vec<f64>; 4],
}

impl LogModel {
    pub(crate) fn new(untrained: &Auto, sample: &LogSample) -> Result<Self, Error> {
        let mut model = Auto::new(untrained.settings);
        let records = sample.records();
        if model.settings.guards.outlier_filter {
            model.shared.outliers = Outliers::among(sample.range.clone(), &[]);
            records.iter().for_each(|record| _ = model.shared.features.fences.observe(&record.context));
        }
        if !records.is_empty() {
            model.review(&records, true)?;
            // Each trial of landmarks starts from the kernel's width in the last, so it takes a few to find the best.
            for _ in 0..if model.settings.landmarks > 0 { 3 } else { 0 } {
                if !model.lines.choose_landmarks() {
                    break;
                }
            }
        }
        let linear = &model.lines.linear;
        let lines = linear.members().into_iter().map(|(arm, _)| (arm, linear.coefficients(arm))).collect();
        Ok(Self { model, lines })
    }

    /// Whether the rewards proved curved, so that the model has landmarks.
    pub fn has_landmarks(&self) -> bool {
        self.model.lines.landmarks.count() > 0
    }

    /// The sums of no events.
    pub fn sums(&self) -> LogSums {
        LogSums {
            moments: Moments::new(self.model.lines.linear.bank.dim(), self.model.settings.simd),
            arms: FxHashMap::default(),
            tails: Tails::default(),
            stray_features: 0,
            buffers: Default::default(),
        }
    }

    /// Adds an event that counts `weight` times to the sums. Returns its reward less what the first fit predicts.
    #[inline]
    pub fn add(&self, sums: &mut LogSums, feedback: &Feedback<'_>, weight: f64) -> Result<f64, Error> {
        let Auto { settings, shared, lines, .. } = &self.model;
        let Observation { arm, row, reward, .. } = checked(feedback, weight, settings.features)?;
        let arm = if settings.joint { EVERY_ARM } else { arm };
        let slot = sums.count(arm, 1.0, Some(reward), lines.linear.bank.dim())?;
        let fences = &shared.features.fences;
        sums.stray_features += u64::from(!fences.is_usual(row.row(0)) && fences.has_far_value(row.row(0)));

        let [features, expanded, whole, padded] = &mut sums.buffers;
        let row = shared.features.of_rows(row, 1, features);
        let target = shared.outliers.range.clip(reward) - shared.base(0.0, row.row(0));
        let row = lines.landmarks.expand(row, 1, expanded).whole(0, whole);
        sums.moments.add(slot, row, target, weight, padded);
        let error = target - dot(row, self.lines.get(&arm).unwrap_or(&lines.linear.bank.prior().mean));
        sums.tails.add(weight * error * error);
        Ok(error)
    }

    /// The model that has learnt just these sums. It is `like` another in its settings.
    pub(crate) fn fitted(&self, like: &Auto, sums: &LogSums) -> Result<Auto, Error> {
        let kind = |model: &Auto| (model.settings.features, model.settings.joint, model.settings.landmarks);
        if kind(like) != kind(&self.model) || sums.moments.dim() != self.model.lines.linear.bank.dim() {
            return Err(Error::Incompatible("the sums are those of another model".into()));
        }
        let mut model = self.model.clone();
        let Lines { linear, hyperparameters, tails, upkeep, .. } = &mut model.lines;
        *linear = linear.fresh(linear.bank.prior().clone());
        let mut arms: Vec<ArmId> = sums.arms.keys().copied().collect();
        arms.sort_unstable();
        linear.admit_some(&arms, usize::MAX)?;
        model.arms = vec![ArmState::default(); linear.bank.slots()];
        let mut moments = Vec::new();
        for (arm, slot) in linear.members() {
            let Some((slot_of_sums, state)) = sums.arms.get(&arm) else { continue };
            sums.moments.packed(*slot_of_sums, &mut moments);
            linear.bank.add_moments(slot, &moments);
            model.arms[slot] = state.clone();
        }
        // The sample may hold events that these sums leave out, so nothing of it may bear on which features matter.
        let ridge = hyperparameters.typical_ridge();
        hyperparameters.ridges[1..].fill(ridge);
        *tails = sums.tails;
        upkeep.restart(arms);
        let refits = affordable_refits(linear, UPDATES_FOR_PRIOR).clamp(2, REFITS_TO_SETTLE);
        model.lines.settle(refits);

        let shared = &mut model.shared;
        shared.rewards = model.arms.iter().map(|arm| arm.rewards).sum();
        shared.changes = Changes::default();
        shared.stray_features = sums.stray_features;
        shared.first_records = None;
        shared.outliers = Outliers::among(shared.outliers.range.clone(), &[]);
        model.lines.landmarks.stand_for(model.lines.total_weight());
        Ok(model)
    }
}

impl LogSums {
    /// Counts so many rewards of an arm, all of one value or not, and returns its slot.
    #[inline]
    fn count(&mut self, arm: ArmId, rewards: f64, sole_reward: Option<f64>, dim: usize) -> Result<usize, Error> {
        if let Some((slot, state)) = self.arms.get_mut(&arm) {
            state.rewards += rewards;
            state.sole_reward.take_if(|sole| Some(*sole) != sole_reward);
            return Ok(*slot);
        }
        let slot = self.arms.len();
        check_arms(slot + 1)?;
        check_memory((slot as u64 + 1) * Bank::floats_per_slot(dim))?;
        self.moments.grow(slot + 1);
        self.arms.insert(arm, (slot, ArmState { rewards, sole_reward, ..ArmState::default() }));
        Ok(slot)
    }

    /// Adds the sums of other events of the same log.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if other.moments.dim() != self.moments.dim() {
            return Err(Error::Incompatible("the sums are those of another model".into()));
        }
        let mut moments = Vec::new();
        for (&arm, (their_slot, state)) in &other.arms {
            let slot = self.count(arm, state.rewards, state.sole_reward, self.moments.dim())?;
            other.moments.packed(*their_slot, &mut moments);
            self.moments.add_packed(slot, &moments);
        }
        self.tails.merge(other.tails);
        self.stray_features += other.stray_features;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::{Uniforms, test_settings};

    /// The second arm's line, fitted from the sums of parts with so many events.
    fn line(events: &[(u64, [f64; 1], f64)], part_size: usize) -> Vec<f64> {
        let untrained = Auto::new(test_settings(1));
        let mut sample = LogSample::new(1);
        for (arm, context, reward) in events {
            sample.add(&Feedback::new(ArmId(*arm), context, 1.0, *reward).unwrap(), 1.0).unwrap();
        }
        let model = LogModel::new(&untrained, &sample).unwrap();
        let mut total = model.sums();
        for part in events.chunks(part_size) {
            let mut sums = model.sums();
            for (arm, context, reward) in part {
                model.add(&mut sums, &Feedback::new(ArmId(*arm), context, 1.0, *reward).unwrap(), 1.0).unwrap();
            }
            total.merge(&sums).unwrap();
        }
        model.fitted(&untrained, &total).unwrap().line(ArmId(1)).unwrap()
    }

    #[test]
    fn neither_the_order_nor_the_parts_of_a_log_change_its_fit() {
        let mut draws = Uniforms(4);
        let event = |at: u64| {
            let feature = draws.standard();
            (at % 2, [feature], 3.0 + (at % 2) as f64 * feature + draws.standard())
        };
        let mut events: Vec<_> = (0..10_000).map(event).collect();
        let whole = line(&events, events.len());
        events.sort_by(|a, b| a.2.total_cmp(&b.2));
        assert!(whole.iter().zip(line(&events, 777)).all(|(a, b)| (a - b).abs() < 1e-9));
        assert!((whole[0] - 3.0).abs() < 0.05 && (whole[1] - 1.0).abs() < 0.05, "{whole:?}");
    }
}
