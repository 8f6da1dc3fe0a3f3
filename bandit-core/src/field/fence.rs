//! Sets aside records with a value far beyond all others, until such values prove to recur.
//!
//! Nothing is clipped, so a real heavy tail counts at its full mean once it is admitted.

use serde::{Deserialize, Serialize};

use crate::error::{check_stored, require};
use crate::{ArmId, Error};

/// The first records are learnt unchecked, and then reviewed against one another.
const WARM_UP: u64 = 32;
/// In that review, a value is stray at this many times the range of all but the outermost few.
const REVIEW_REACH: f64 = 30.0;
const REVIEW_TRIM: usize = 2;
/// Later, a reward or a feature is stray at this many times its range beyond that range.
const REWARD_REACH: f64 = 2.0;
const FEATURE_REACH: f64 = 8.0;
/// A feature that has never varied is stray at this many times the size of the largest feature.
const CONSTANT_REACH: f64 = 300.0;
/// Two strays are alike if their sizes differ by at most this factor.
const ALIKE: f64 = 8.0;
const MOST_HELD: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    pub arm: ArmId,
    pub context: Vec<f64>,
    pub reward: f64,
    pub weight: f64,
    /// Its number among all records.
    number: u64,
}

impl Record {
    /// A feature, or after those the reward.
    fn value(&self, index: usize) -> f64 {
        self.context.get(index).copied().unwrap_or(self.reward)
    }
}

/// The first records without their strays, from which to learn afresh.
pub(crate) struct Review(pub Vec<Record>);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fence {
    seen: u64,
    /// The range of each feature and then of the reward, over the records that were let in.
    least: Vec<f64>,
    greatest: Vec<f64>,
    /// The records of the warm-up, while they are all that the model has learnt.
    first: Vec<Record>,
    /// With the index of the value that is out of bounds.
    held: Vec<(usize, Record)>,
    pub stray_rewards: u64,
    pub stray_features: u64,
}

/// Whether `count` alike strays within `span` records are part of the data. `size` is theirs over the usual range.
fn recurs(count: usize, span: f64, size: f64) -> bool {
    let adds_to_mean = size * count as f64 / span;
    (count >= 3 && span <= 3000.0 && size <= 100.0) || (count >= 8 && (span <= 2000.0 || adds_to_mean <= 10.0))
}

impl Fence {
    pub fn new(dim: usize) -> Self {
        Self::after(0, vec![0.0; dim + 1], vec![0.0; dim + 1])
    }

    /// A fence for a model that has already learnt `seen` records, of about these ranges.
    pub fn after(seen: u64, least: Vec<f64>, greatest: Vec<f64>) -> Self {
        Self { seen, least, greatest, first: Vec::new(), held: Vec::new(), stray_rewards: 0, stray_features: 0 }
    }

    fn dim(&self) -> usize {
        self.least.len() - 1
    }

    #[inline]
    fn is_within_range(&self, context: &[f64]) -> bool {
        let ranges = self.least.iter().zip(&self.greatest);
        context
            .iter()
            .zip(ranges)
            .fold(true, |all, (value, (least, greatest))| all & (least <= value) & (value <= greatest))
    }

    /// Whether a reward of this size lies clearly outside all that were let in.
    #[inline]
    pub fn is_beyond_rewards(&self, reward: f64) -> bool {
        let (least, greatest) = (self.least[self.dim()], self.greatest[self.dim()]);
        (reward - greatest).max(least - reward) > 0.02 * (greatest - least)
    }

    fn is_stray(&self, index: usize, value: f64) -> bool {
        let (least, greatest, dim) = (self.least[index], self.greatest[index], self.dim());
        let largest =
            || self.least[..dim].iter().chain(&self.greatest[..dim]).fold(0.0, |most, end| end.abs().max(most));
        let beyond = (value - greatest).max(least - value);
        if beyond <= 0.0 {
            return false;
        }
        let reach = match (index == dim, greatest > least) {
            (true, _) => REWARD_REACH * (greatest - least),
            (false, true) => FEATURE_REACH * (greatest - least),
            (false, false) => CONSTANT_REACH * largest(),
        };
        reach > 0.0 && beyond > reach
    }

    /// The index of a feature that is out of bounds.
    #[inline]
    pub fn stray_feature(&self, context: &[f64]) -> Option<usize> {
        if self.seen < WARM_UP || self.is_within_range(context) {
            return None;
        }
        (0..context.len()).find(|&index| self.is_stray(index, context[index]))
    }

    fn stray_value(&self, context: &[f64], reward: f64) -> Option<usize> {
        let is_stray_reward = || self.seen >= WARM_UP && self.is_stray(self.dim(), reward);
        self.stray_feature(context).or_else(|| is_stray_reward().then_some(self.dim()))
    }

    fn widen(&mut self, context: &[f64], reward: f64, is_first: bool) {
        for ((least, greatest), &value) in
            self.least.iter_mut().zip(&mut self.greatest).zip(context.iter().chain([&reward]))
        {
            (*least, *greatest) = if is_first { (value, value) } else { (least.min(value), greatest.max(value)) };
        }
    }

    fn count_of(&mut self, index: usize) -> &mut u64 {
        if index == self.dim() { &mut self.stray_rewards } else { &mut self.stray_features }
    }

    fn hold(&mut self, index: usize, record: Record) {
        *self.count_of(index) += 1;
        if self.held.len() == MOST_HELD {
            self.held.remove(0);
        }
        self.held.push((index, record));
    }

    /// Tells whether a record may be learnt. Earlier ones that now may be are added to `released`.
    #[inline]
    pub fn admit(&mut self, arm: ArmId, context: &[f64], reward: f64, weight: f64, released: &mut Vec<Record>) -> bool {
        let dim = self.dim();
        if self.seen >= WARM_UP
            && (self.least[dim]..=self.greatest[dim]).contains(&reward)
            && self.is_within_range(context)
        {
            self.seen = self.seen.saturating_add(1);
            return true;
        }
        self.admit_unusual(Record { arm, context: Vec::new(), reward, weight, number: self.seen }, context, released)
    }

    #[cold]
    fn admit_unusual(&mut self, bare: Record, context: &[f64], released: &mut Vec<Record>) -> bool {
        let (stray, reward, number) = (self.stray_value(context, bare.reward), bare.reward, bare.number);
        let record = || Record { context: context.into(), ..bare };
        self.seen = self.seen.saturating_add(1);
        match stray {
            Some(index) => {
                let record = record();
                if !self.has_company(index, &record) {
                    self.hold(index, record);
                    return false;
                }
            }
            None if number < WARM_UP && self.first.len() as u64 == number => self.first.push(record()),
            None => {}
        }
        self.widen(context, reward, number == 0);
        while let Some(at) =
            self.held.iter().position(|(_, held)| self.stray_value(&held.context, held.reward).is_none())
        {
            let (index, held) = self.held.remove(at);
            *self.count_of(index) = self.count_of(index).saturating_sub(1);
            self.widen(&held.context, held.reward, false);
            released.push(held);
        }
        true
    }

    fn has_company(&self, index: usize, record: &Record) -> bool {
        let (least, greatest) = (self.least[index], self.greatest[index]);
        let size = |record: &Record| record.value(index) - (least + greatest) / 2.0;
        let alike = self
            .held
            .iter()
            .rev()
            .filter(|(own, held)| *own == index && (1.0 / ALIKE..=ALIKE).contains(&(size(held) / size(record))));
        let spans = alike.map(|(_, held)| record.number.saturating_sub(held.number) as f64);
        spans.zip(2..).any(|(span, count)| recurs(count, span, size(record).abs() / (greatest - least)))
    }

    /// At the end of the warm-up, looks for strays among its records.
    #[inline]
    pub fn review(&mut self) -> Option<Review> {
        if self.seen < WARM_UP || self.first.is_empty() { None } else { self.review_first() }
    }

    #[cold]
    fn review_first(&mut self) -> Option<Review> {
        let mut records = std::mem::take(&mut self.first);
        let count = records.len();
        for index in 0..=self.dim() {
            let mut values: Vec<f64> = records.iter().map(|record| record.value(index)).collect();
            values.sort_by(f64::total_cmp);
            let Some(&[least, .., greatest]) = values.get(REVIEW_TRIM..values.len().saturating_sub(REVIEW_TRIM)) else {
                continue;
            };
            let reach = REVIEW_REACH * (greatest - least);
            let is_stray =
                |record: &mut Record| reach > 0.0 && !(least - reach..=greatest + reach).contains(&record.value(index));
            records.extract_if(.., is_stray).for_each(|record| self.hold(index, record));
        }
        (records.len() < count).then(|| {
            records.iter().enumerate().for_each(|(at, record)| self.widen(&record.context, record.reward, at == 0));
            Review(records)
        })
    }

    /// The model now holds more or less than the warm-up's records, so it cannot be rebuilt from them.
    pub fn skip_review(&mut self) {
        self.first.clear();
    }

    pub fn remove(&mut self, arm: ArmId) {
        self.skip_review();
        self.held.retain(|(_, record)| record.arm != arm);
    }

    pub fn merge(&mut self, other: &Self) {
        let dim = self.dim();
        if other.seen > 0 {
            self.widen(&other.least[..dim], other.least[dim], self.seen == 0);
            self.widen(&other.greatest[..dim], other.greatest[dim], false);
        }
        self.skip_review();
        self.held.extend(other.held.iter().take(MOST_HELD - self.held.len()).cloned());
        self.seen = self.seen.saturating_add(other.seen);
        self.stray_rewards += other.stray_rewards;
        self.stray_features += other.stray_features;
    }

    pub fn check(&self, dim: usize) -> Result<(), Error> {
        check_stored("least", &self.least, dim + 1)?;
        check_stored("greatest", &self.greatest, dim + 1)?;
        let is_sound = self.held.len() <= MOST_HELD && self.held.iter().all(|(index, _)| *index <= dim);
        require(is_sound, || "the records that were set aside do not fit the model".into())?;
        let mut records = self.first.iter().chain(self.held.iter().map(|(_, record)| record));
        records.try_for_each(|record| check_stored("context", &record.context, dim))
    }
}
