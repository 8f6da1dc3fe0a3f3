//! Keeps a wrong feature, such as 2147483647 for an unknown age, from swamping the sums.
//!
//! Each feature has a usual range, and a fence some way beyond each end (Tukey, 1977). A value within the fences
//! extends the range. One beyond them is read as the nearer end of the range.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::error::{check_stored, require};
use crate::limits::MAX_MAGNITUDE;

/// A fence stands this many lengths of the usual range beyond that range.
const REACH: f64 = 4.0;
/// A few distinct values may lie close together by chance. The next of m such values lies over r lengths beyond them with a
/// chance of about r^(1 − m), so their fence stands where that is this small.
const CHANCE_OF_FAR: f64 = 1e-4;
/// With so many distinct values that is within the usual reach.
const MANY_VALUES: u8 = 8;
/// A feature's range is first set from so many of its values, and set again at each doubling up to the second number.
const FIRST_VALUES: (usize, usize) = (16, 64);
/// The share of far records is averaged over about so many records.
const SHARE_MEMORY: f64 = 64.0;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fences {
    /// The ends of each feature's usual range. They lie side by side, so that the usual check vectorises.
    lows: Vec<f64>,
    highs: Vec<f64>,
    /// For the features whose ranges rest on few distinct values, how many those are.
    #[serde(default)]
    few_values: BTreeMap<usize, u8>,
    /// Each feature's last far value.
    last_far: Vec<f64>,
    /// The features whose range is not yet final, each with its values so far. A value that repeats the last is left out.
    young: Vec<(usize, Vec<f64>)>,
    /// The recent share of records that had a far value.
    far_share: f64,
}

/// The shortest range that holds all but a few of the distinct values (after Rousseeuw's shorth, 1984), and how many of
/// them it rests on, if those are few. A sentinel is one distinct value, however often it comes.
fn usual_range(values: &[f64]) -> (f64, f64, Option<u8>) {
    let mut distinct = values.to_vec();
    distinct.sort_unstable_by(f64::total_cmp);
    distinct.dedup();
    if distinct.len() < 2 {
        return (-MAX_MAGNITUDE, MAX_MAGNITUDE, None);
    }
    let left_out = (1 + distinct.len() / 16).min(distinct.len() - 2);
    let length = |window: &&[f64]| window[window.len() - 1] - window[0];
    let usual = distinct.windows(distinct.len() - left_out).min_by(|a, b| length(a).total_cmp(&length(b)));
    let usual = usual.expect("a window fits");
    // Whole numbers in a row, such as those of a flag, are not close by chance.
    let is_in_a_row = usual.windows(2).all(|pair| pair[0].fract() == 0.0 && pair[1] == pair[0] + 1.0);
    let count = Some(usual.len() as u8).filter(|&count| count < MANY_VALUES && !is_in_a_row);
    (usual[0], usual[usual.len() - 1], count)
}

impl Fences {
    pub fn new(features: usize) -> Self {
        let mut fences = Self::default();
        fences.extend(features);
        fences
    }

    /// Adds features up to this number. They have no fences until they have shown some values.
    pub fn extend(&mut self, features: usize) {
        self.young.extend((self.lows.len()..features).map(|feature| (feature, Vec::new())));
        self.lows.resize(features, -MAX_MAGNITUDE);
        self.highs.resize(features, MAX_MAGNITUDE);
        self.last_far.resize(features, 0.0);
    }

    /// Fences around ranges that are known. A feature that has not varied gets none yet.
    pub fn around(ranges: &[(f64, f64)]) -> Self {
        let mut fences = Self::new(ranges.len());
        fences.young.retain(|&(feature, _)| ranges[feature].0 >= ranges[feature].1);
        for (feature, &(low, high)) in ranges.iter().enumerate().filter(|(_, range)| range.0 < range.1) {
            fences.lows[feature] = low;
            fences.highs[feature] = high;
        }
        fences
    }

    /// Whether every value is within its usual range, so that the context can be used as it is.
    #[inline]
    pub fn is_usual(&self, context: &[f64]) -> bool {
        let ranges = self.lows.iter().zip(&self.highs);
        context.iter().zip(ranges).fold(true, |all, (value, (low, high))| all & (low <= value) & (value <= high))
    }

    #[inline]
    fn is_far(&self, feature: usize, value: f64) -> bool {
        let excess = (self.lows[feature] - value).max(value - self.highs[feature]);
        let length = self.highs[feature] - self.lows[feature];
        let is_beyond_chance = |&count: &u8| (length / excess).powi(i32::from(count) - 1) < CHANCE_OF_FAR;
        excess > REACH * length && self.few_values.get(&feature).is_none_or(is_beyond_chance)
    }

    pub fn has_far_value(&self, context: &[f64]) -> bool {
        context.iter().enumerate().any(|(feature, &value)| self.is_far(feature, value))
    }

    /// The value as the model reads it.
    #[inline]
    pub fn apply(&self, feature: usize, value: f64) -> f64 {
        if self.is_far(feature, value) { value.max(self.lows[feature]).min(self.highs[feature]) } else { value }
    }

    /// Takes note of a rewarded context, and tells whether it has a far value.
    #[inline]
    pub fn observe(&mut self, context: &[f64]) -> bool {
        if !self.young.is_empty() {
            self.gather(context);
        }
        let is_far = !self.is_usual(context) && self.stretch(context);
        // The floor keeps the share clear of subnormal numbers, which are slow.
        self.far_share = (self.far_share + (f64::from(is_far) - self.far_share) / SHARE_MEMORY).max(f64::EPSILON);
        is_far
    }

    fn gather(&mut self, context: &[f64]) {
        self.young.retain_mut(|(feature, values)| {
            if values.last() != Some(&context[*feature]) {
                values.push(context[*feature]);
                if values.len() >= FIRST_VALUES.0 && values.len().is_power_of_two() {
                    let (low, high, few_values) = usual_range(values);
                    self.lows[*feature] = low;
                    self.highs[*feature] = high;
                    self.few_values.remove(feature);
                    self.few_values.extend(few_values.map(|count| (*feature, count)));
                }
            }
            values.len() < FIRST_VALUES.1
        });
    }

    /// Extends the ranges towards a context, and tells whether it has a far value.
    #[cold]
    fn stretch(&mut self, context: &[f64]) -> bool {
        let mut has_far_value = false;
        for (feature, &value) in context.iter().enumerate() {
            let mut reached = value;
            if self.is_far(feature, value) {
                has_far_value = true;
                // A feature that has moved for good is far in most records, and then its range doubles with each. Rare
                // faults hardly move it, since their share is squared, and a sentinel, which only repeats itself, not at all.
                let is_repeat = std::mem::replace(&mut self.last_far[feature], value) == value;
                let growth = if is_repeat { 0.0 } else { self.far_share * self.far_share };
                let step = growth * (self.highs[feature] - self.lows[feature]);
                reached = value.max(self.lows[feature] - step).min(self.highs[feature] + step);
            } else if !(self.lows[feature]..=self.highs[feature]).contains(&value) {
                self.few_values.entry(feature).and_modify(|count| *count = count.saturating_add(1));
            }
            self.lows[feature] = self.lows[feature].min(reached);
            self.highs[feature] = self.highs[feature].max(reached);
        }
        has_far_value
    }

    /// Takes in the ranges that another model has settled on.
    pub fn merge(&mut self, other: &Self) {
        for (feature, (&low, &high)) in other.lows.iter().zip(&other.highs).enumerate() {
            if high < MAX_MAGNITUDE {
                self.lows[feature] = self.lows[feature].min(low);
                self.highs[feature] = self.highs[feature].max(high);
            }
        }
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        check_stored("lows", &self.lows, features)?;
        check_stored("highs", &self.highs, features)?;
        check_stored("last_far", &self.last_far, features)?;
        require(self.young.iter().all(|(feature, _)| *feature < features), || "a fence has no feature".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::Uniforms;

    fn after(values: impl Iterator<Item = f64>) -> Fences {
        let mut fences = Fences::new(1);
        values.for_each(|value| _ = fences.observe(&[value]));
        fences
    }

    #[test]
    fn a_sentinel_is_read_as_the_end_of_the_range_however_often_it_comes() {
        for period in [1000, 7, 2] {
            let age = |at: u32| if at.is_multiple_of(period) { 2_147_483_647.0 } else { f64::from(20 + at * 13 % 41) };
            let fences = after((0..20_000).map(age));
            assert!((59.0..61.0).contains(&fences.apply(0, 2_147_483_647.0)), "{period}");
            assert_eq!(fences.apply(0, 75.0), 75.0);
        }
    }

    #[test]
    fn a_few_values_that_lie_close_together_do_not_make_the_next_a_fault() {
        let prices = after([9.99, 10.49, 29.99].into_iter().cycle().take(1000));
        assert_eq!([29.99, 2e9].map(|price| prices.apply(0, price)), [29.99, 29.99]);
        let flag = after([0.0, 1.0, 99.0].into_iter().cycle().take(1000));
        assert_eq!(flag.apply(0, 99.0), 1.0);
    }

    #[test]
    fn rare_faults_of_any_size_leave_the_range_alone() {
        let mut draws = Uniforms(1);
        let fences = after((1..100_000).map(|at| draws.standard() * if at % 500 == 0 { 1e9 } else { 1.0 }));
        assert!(fences.apply(0, 1e4) < 2.0);
    }

    #[test]
    fn a_trend_or_a_new_unit_is_followed() {
        let mut fences = Fences::new(1);
        assert!((0..10_000).all(|at| !fences.observe(&[f64::from(at)])));
        let far = (0..1000).filter(|at| fences.observe(&[1e8 + f64::from(*at)])).count();
        assert!((1..100).contains(&far), "{far}");
    }
}
