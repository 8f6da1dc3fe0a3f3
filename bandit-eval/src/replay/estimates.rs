//! Off-policy estimates and their intervals.
//!
//! Each estimate is a mean, or a ratio of two means, of five numbers per event. Their running
//! covariance gives every interval by the delta method; that of ten gives the paired differences.

use serde::Serialize;

use crate::Interval;
use crate::estimate::EXTRA_SURPRISES;
use crate::stats::critical_value;

pub(super) const TERMS: usize = 5;
pub(super) const MATCH: usize = 0;
pub(super) const REWARD: usize = 1;
pub(super) const WEIGHT: usize = 2;
pub(super) const WEIGHTED_REWARD: usize = 3;
pub(super) const DOUBLY_ROBUST: usize = 4;

/// Four estimates of actual reward per event. One is `None` if the log cannot support it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimates {
    /// The mean over matched events. It is right only for a uniform log.
    pub replay: Option<Interval>,
    /// Inverse propensity scoring: unbiased, and the noisiest.
    pub ips: Option<Interval>,
    /// Self-normalised IPS: slightly biased, and steadier.
    pub snips: Option<Interval>,
    /// Doubly robust: IPS on the errors of a reward model. It is unbiased too.
    pub dr: Option<Interval>,
}

impl Estimates {
    pub(super) fn map(self, change: impl Fn(Interval) -> Interval) -> Self {
        let [replay, ips, snips, dr] =
            [self.replay, self.ips, self.snips, self.dr].map(|interval| interval.map(&change));
        Self { replay, ips, snips, dr }
    }
}

/// What an interval needs besides the moments.
#[derive(Debug, Clone, Copy)]
pub(super) struct Evidence {
    /// The typical size of an event's deviation, when there is one; and the same with its weight.
    pub plain_surprise: f64,
    pub weighted_surprise: f64,
    pub matches: u64,
    pub effective_size: f64,
}

impl Evidence {
    /// That for the difference of two policies.
    pub fn with(self, other: Self) -> Self {
        Self {
            plain_surprise: self.plain_surprise.max(other.plain_surprise),
            weighted_surprise: self.weighted_surprise.max(other.weighted_surprise),
            matches: self.matches.min(other.matches),
            effective_size: self.effective_size.min(other.effective_size),
        }
    }
}

/// The running means and covariance of one policy's terms, or of two policies' end to end.
pub(super) struct Moments<const N: usize> {
    pub count: f64,
    pub means: [f64; N],
    products: [[f64; N]; N],
    /// Where events have groups or weights: each bucket's weight and weighted sums. Groups that share a bucket are still
    /// independent of the others, so the variance needs no memory for each.
    buckets: Vec<(f64, [f64; N])>,
}

const BUCKETS: usize = 1021;

/// An event's group and weight.
pub(super) type Member = (u64, f64);

/// Four running sums let the compiler vectorise it.
fn sum_of_products(a: &[f64], b: &[f64], (a_mean, b_mean): (f64, f64)) -> f64 {
    let (a, a_rest) = a.as_chunks::<4>();
    let (b, b_rest) = b.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|k| sums[k] + (a[k] - a_mean) * (b[k] - b_mean));
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| (a - a_mean) * (b - b_mean)).sum::<f64>()
}

impl<const N: usize> Default for Moments<N> {
    fn default() -> Self {
        Self { count: 0.0, means: [0.0; N], products: [[0.0; N]; N], buckets: Vec::new() }
    }
}

impl<const N: usize> Moments<N> {
    fn add_to_buckets(&mut self, columns: [&[f64]; N], members: &[Member]) {
        self.buckets.resize(BUCKETS, (0.0, [0.0; N]));
        for (at, &(group, weight)) in members.iter().enumerate() {
            let (total, sums) = &mut self.buckets[(group % BUCKETS as u64) as usize];
            *total += weight;
            sums.iter_mut().zip(columns).for_each(|(sum, column)| *sum += weight * column[at]);
        }
        self.count = self.buckets.iter().map(|(weight, _)| weight).sum();
        self.means = std::array::from_fn(|i| self.buckets.iter().map(|(_, sums)| sums[i]).sum::<f64>() / self.count);
    }

    /// The number of independent parts, if events have groups or weights.
    pub fn parts(&self) -> u64 {
        if self.buckets.is_empty() {
            u64::MAX
        } else {
            self.buckets.iter().filter(|(weight, _)| *weight > 0.0).count() as u64
        }
    }

    /// The sum of squared deviations of this mix of the terms.
    fn squares(&self, gradient: [f64; N]) -> f64 {
        let along = |row: &[f64; N]| row.iter().zip(gradient).map(|(product, slope)| product * slope).sum::<f64>();
        if self.buckets.is_empty() {
            return along(&self.products.each_ref().map(along)).max(0.0);
        }
        let mean = along(&self.means);
        let parts = self.parts() as f64;
        self.buckets.iter().map(|(weight, sums)| (along(sums) - weight * mean).powi(2)).sum::<f64>() * parts
            / (parts - 1.0).max(1.0)
    }

    /// Adds the events that all columns have. `members` is empty if they are independent and of equal weight.
    pub fn add(&mut self, columns: [&[f64]; N], members: &[Member]) {
        let Some(length @ 1..) = columns.iter().map(|column| column.len()).min() else { return };
        if !members.is_empty() {
            return self.add_to_buckets(columns, &members[..length.min(members.len())]);
        }
        let columns = columns.map(|column| &column[..length]);
        let count = length as f64;
        let means = columns.map(|column| column.iter().sum::<f64>() / count);
        let shifts: [f64; N] = std::array::from_fn(|i| means[i] - self.means[i]);
        let share = count / (self.count + count);
        for (i, j) in (0..N).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            self.products[i][j] += sum_of_products(columns[i], columns[j], (means[i], means[j]))
                + shifts[i] * shifts[j] * self.count * share;
            self.products[j][i] = self.products[i][j];
        }
        self.means.iter_mut().zip(shifts).for_each(|(mean, shift)| *mean += shift * share);
        self.count += count;
    }

    /// The mean of term `top`, over that of `bottom` if given, with its standard error. That is of the
    /// first policy, less the second's if there is one. Each has `terms` terms.
    pub fn estimate(&self, terms: usize, top: usize, bottom: Option<usize>, surprise: f64) -> Option<(f64, f64)> {
        let mut value = 0.0;
        let mut gradient = [0.0; N];
        let mut extra = 0.0f64;
        for (start, sign) in (0..N).step_by(terms).zip([1.0, -1.0]) {
            let divisor = bottom.map_or(1.0, |bottom| self.means[start + bottom]);
            if divisor <= 0.0 || self.count == 0.0 {
                return None;
            }
            let ratio = self.means[start + top] / divisor;
            value += sign * ratio;
            gradient[start + top] = sign / divisor;
            bottom.inspect(|bottom| gradient[start + bottom] = -sign * ratio / divisor);
            extra = extra.max(EXTRA_SURPRISES * (surprise / divisor).powi(2));
        }
        Some((value, (self.squares(gradient) + extra).sqrt() / self.count))
    }

    pub fn estimates(&self, evidence: Evidence) -> Estimates {
        let interval = |top, bottom, surprise, samples| {
            self.estimate(TERMS, top, bottom, surprise)
                .map(|(value, error)| Interval::around(value, critical_value(self.parts().min(samples)) * error))
        };
        let weighted =
            |top, bottom| interval(top, bottom, evidence.weighted_surprise, evidence.effective_size.round() as u64);
        Estimates {
            replay: interval(REWARD, Some(MATCH), evidence.plain_surprise, evidence.matches),
            ips: weighted(WEIGHTED_REWARD, None),
            snips: weighted(WEIGHTED_REWARD, Some(WEIGHT)),
            dr: weighted(DOUBLY_ROBUST, None),
        }
    }
}
