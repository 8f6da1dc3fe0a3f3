//! Bounds the harm of a record with a value far beyond all others.
//!
//! The fences are Tukey's (1977), around all but the few outermost values. A reward beyond them is held until
//! enough like it have come, and then counts in full, so a real heavy tail keeps its mean. A record with a far
//! feature is learnt at once with a smaller weight (Mallows, 1975), which biases no line.

use serde::{Deserialize, Serialize};

use crate::constants::{company, outlier_reach};
use crate::error::{check_stored, is_zero, require};
use crate::round::{Observation, Rows};
use crate::{ArmId, Error};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    pub arm: ArmId,
    pub context: Vec<f64>,
    pub reward: f64,
    pub weight: f64,
    /// The part of the reward that was put down to its time.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub level: f64,
}

impl Record {
    pub fn of(Observation { arm, row, reward, weight }: Observation<'_>) -> Self {
        Self { arm, context: row.row(0).into(), reward, weight, level: 0.0 }
    }

    pub fn observation(&self) -> Observation<'_> {
        Observation { arm: self.arm, row: Rows::single(&self.context, None), reward: self.reward, weight: self.weight }
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        check_stored("context", &self.context, features)?;
        require((self.reward - self.level).is_finite() && (0.0..=1e61).contains(&self.weight), || {
            "a record is not finite".into()
        })
    }
}

/// The outermost values of one feature, or of the reward, from the outside in.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Extremes {
    least: Vec<f64>,
    greatest: Vec<f64>,
}

impl Extremes {
    fn add(&mut self, value: f64) {
        for (list, sign) in [(&mut self.least, -1.0), (&mut self.greatest, 1.0)] {
            list.insert(list.partition_point(|other| sign * other >= sign * value), value);
            list.truncate(company() as usize);
        }
    }

    /// Values in this range change nothing. It is empty while the lists are filling.
    fn inner(&self) -> (f64, f64) {
        let innermost = |list: &[f64]| list.get(company() as usize - 1).copied();
        innermost(&self.least).zip(innermost(&self.greatest)).unwrap_or((1.0, 0.0))
    }

    /// The range of `seen` values, but for the outermost.
    fn bulk(&self, seen: u64) -> Option<(f64, f64)> {
        // At most one value in `company` is left out on each side.
        let trim = (seen.saturating_sub(1) / company() as u64) as usize;
        let edge = |list: &[f64]| list.get(trim).or(list.last()).copied();
        edge(&self.least).zip(edge(&self.greatest))
    }

    /// How far a value lies beyond that bulk, in units of its range.
    fn excess(&self, value: f64, seen: u64) -> f64 {
        let (low, high) = self.bulk(seen).unwrap_or((value, value));
        let beyond = (value - high).max(low - value);
        // Where nearly all values are the same, as with rare clicks, the nearest other one sets the scale.
        let others = self.least.iter().chain(&self.greatest).map(|other| (other - low).abs()).filter(|&gap| gap > 0.0);
        if beyond > 0.0 { beyond / if high > low { high - low } else { others.fold(beyond, f64::min) } } else { 0.0 }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OutlierFilter {
    seen: u64,
    /// For each feature and then the reward.
    extremes: Vec<Extremes>,
    /// Their inner ranges, side by side so that the usual check vectorises.
    inner: (Vec<f64>, Vec<f64>),
    /// Each is among the outermost rewards, so there are only a few.
    held: Vec<Record>,
    pub stray_features: u64,
}

impl OutlierFilter {
    pub fn new(features: usize) -> Self {
        let (extremes, inner) =
            (vec![Extremes::default(); features + 1], (vec![1.0; features + 1], vec![0.0; features + 1]));
        Self { seen: 0, extremes, inner, held: Vec::new(), stray_features: 0 }
    }

    /// A filter for a model that has learnt `seen` records, whose features and reward had these ranges.
    pub fn after(seen: u64, least: &[f64], greatest: &[f64]) -> Self {
        let mut filter = Self { seen, ..Self::new(least.len() - 1) };
        for _ in 0..seen.min(company() as u64) {
            least.iter().enumerate().chain(greatest.iter().enumerate()).for_each(|(at, &value)| filter.add(at, value));
        }
        filter
    }

    fn add(&mut self, column: usize, value: f64) {
        self.extremes[column].add(value);
        (self.inner.0[column], self.inner.1[column]) = self.extremes[column].inner();
    }

    /// Takes note of a record, and tells whether all its values are ordinary, so that it needs no judging.
    #[inline]
    pub fn observe(&mut self, context: &[f64], reward: f64) -> bool {
        self.seen = self.seen.saturating_add(1);
        let ((least, greatest), last) = (&self.inner, context.len());
        let ranges = context.iter().zip(least.iter().zip(greatest));
        let is_ordinary = ranges
            .fold((least[last]..=greatest[last]).contains(&reward), |all, (value, (least, greatest))| {
                all & (least <= value) & (value <= greatest)
            });
        if !is_ordinary {
            for (column, &value) in context.iter().chain([&reward]).enumerate() {
                if !(self.inner.0[column]..=self.inner.1[column]).contains(&value) {
                    self.add(column, value);
                }
            }
        }
        is_ordinary
    }

    pub fn is_stray_reward(&self, reward: f64) -> bool {
        self.extremes.last().is_some_and(|extremes| extremes.excess(reward, self.seen) > outlier_reach())
    }

    fn feature_excess(&self, context: &[f64]) -> f64 {
        context
            .iter()
            .zip(&self.extremes)
            .map(|(&value, extremes)| extremes.excess(value, self.seen))
            .fold(0.0, f64::max)
    }

    pub fn has_stray_feature(&self, context: &[f64]) -> bool {
        self.feature_excess(context) > outlier_reach()
    }

    /// The factor on a record's weight that leaves it the leverage of one that lies a range beyond the bulk.
    pub fn leverage_weight(&self, context: &[f64]) -> f64 {
        self.feature_excess(context).max(1.0).powi(-2)
    }

    /// Holds a record if its reward is stray, and tells whether it did.
    pub fn holds(&mut self, observation: Observation<'_>) -> bool {
        let is_stray = self.is_stray_reward(observation.reward);
        self.held.extend(is_stray.then(|| Record::of(observation)));
        is_stray
    }

    /// The held records whose rewards are high, each with how far that is above the bulk, but no further than the fence.
    pub fn held_gains(&self) -> impl Iterator<Item = (&Record, f64)> {
        self.held.iter().filter_map(move |record| {
            let extremes = self.extremes.last()?;
            let beyond = record.reward - extremes.bulk(self.seen)?.1;
            (beyond > 0.0)
                .then(|| (record, beyond * (outlier_reach() / extremes.excess(record.reward, self.seen)).min(1.0)))
        })
    }

    /// Takes over a record that an earlier filter held.
    pub fn adopt(&mut self, record: Record) {
        self.observe(&record.context, record.reward);
        self.held.push(record);
    }

    /// The oldest held record whose reward is no longer stray.
    #[inline]
    pub fn release(&mut self) -> Option<Record> {
        let at = self.held.iter().position(|record| !self.is_stray_reward(record.reward))?;
        Some(self.held.remove(at))
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    pub fn remove(&mut self, arm: ArmId) {
        self.held.retain(|record| record.arm != arm);
    }

    pub fn decay(&mut self, factor: f64) {
        self.held.iter_mut().for_each(|record| record.weight *= factor);
    }

    pub fn merge(&mut self, other: &Self) {
        for (column, theirs) in other.extremes.iter().enumerate() {
            let own = &mut self.extremes[column];
            for (list, more, sign) in
                [(&mut own.least, &theirs.least, 1.0), (&mut own.greatest, &theirs.greatest, -1.0)]
            {
                list.extend(more);
                list.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
                list.truncate(company() as usize);
            }
            (self.inner.0[column], self.inner.1[column]) = own.inner();
        }
        self.held.extend(other.held.iter().cloned());
        self.seen = self.seen.saturating_add(other.seen);
        self.stray_features = self.stray_features.saturating_add(other.stray_features);
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        check_stored("inner", &self.inner.0, features + 1).and(check_stored("inner", &self.inner.1, features + 1))?;
        let is_finite =
            |extremes: &Extremes| extremes.least.iter().chain(&extremes.greatest).all(|value| value.is_finite());
        let fits = self.extremes.len() == features + 1 && self.extremes.iter().all(is_finite);
        require(fits, || "the outlier filter does not fit the model".into())?;
        self.held.iter().try_for_each(|record| record.check(features))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guards::tests::Uniforms;

    /// Tells whether the record was held.
    fn feed(filter: &mut OutlierFilter, feature: f64, reward: f64) -> bool {
        let record = Record { arm: ArmId(0), context: vec![feature], reward, weight: 1.0, level: 0.0 };
        !filter.observe(&record.context, reward) && filter.holds(record.observation())
    }

    fn after_noise() -> OutlierFilter {
        let (mut filter, mut draws) = (OutlierFilter::new(1), Uniforms(1));
        assert!((0..1000).all(|_| !feed(&mut filter, draws.standard(), draws.standard())));
        filter
    }

    #[test]
    fn large_rewards_are_held_until_they_recur_however_far_apart() {
        let mut filter = after_noise();
        for _ in 1..company() as usize {
            assert!(feed(&mut filter, 0.0, 1e5) && filter.release().is_none());
            (0..100_000).for_each(|_| _ = feed(&mut filter, 0.0, 0.0));
        }
        assert!(feed(&mut filter, 0.0, -1e9) && !feed(&mut filter, 0.0, 1e5));
        assert_eq!(std::iter::from_fn(|| filter.release()).count(), company() as usize - 1);
        assert_eq!(filter.held(), 1);
    }

    #[test]
    fn a_first_click_is_no_outlier() {
        let mut filter = OutlierFilter::new(1);
        assert!((0..2000).all(|at| !feed(&mut filter, f64::from(u8::from(at == 700)), f64::from(u8::from(at == 900)))));
        assert!(filter.leverage_weight(&[1.0]) == 1.0 && feed(&mut filter, 0.0, 1e6));
    }

    #[test]
    fn a_far_feature_has_bounded_leverage() {
        let filter = after_noise();
        assert_eq!(filter.leverage_weight(&[3.0]), 1.0);
        assert!([1e2, 1e9, -1e29].iter().all(|&x| (10.0..14.0).contains(&(filter.leverage_weight(&[x]) * x * x))));
    }
}
