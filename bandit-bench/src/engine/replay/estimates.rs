//! Off-policy estimates and their intervals.
//!
//! Each estimate is a mean, or a ratio of two means, of five numbers per event. Their running
//! covariance gives every interval by the delta method; that of ten gives the paired differences.

use serde::Serialize;

use crate::Interval;
use crate::report::stats::critical_value;

pub(super) const TERMS: usize = 5;
pub(super) type Terms = [f64; TERMS];
const MATCH: usize = 0;
const REWARD: usize = 1;
const WEIGHT: usize = 2;
const WEIGHTED_REWARD: usize = 3;
const DOUBLY_ROBUST: usize = 4;

/// Rare rewards may be missing from the matches by chance, and the sample variance then says 0.
/// So each variance counts this many surprises more than were seen, as the Agresti–Coull interval does.
const EXTRA_SURPRISES: f64 = 2.0;

/// Four estimates of actual reward per event. One is `None` if no event informs it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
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

/// The typical size of an event's deviation, when there is one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Surprises {
    pub plain: f64,
    /// Divided by the propensity.
    pub weighted: f64,
}

/// One event's numbers. `seen` holds the reward and its weight if the event matched.
#[inline]
pub(super) fn terms(load: f64, prediction: f64, seen: Option<(f64, f64)>) -> Terms {
    let (matched, (reward, weight)) = (f64::from(u8::from(seen.is_some())), seen.unwrap_or_default());
    [matched, load * reward, weight, weight * load * reward, load * (prediction + weight * (reward - prediction))]
}

/// The running means and covariance of one policy's terms, or of two policies' end to end.
pub(super) struct Moments<const N: usize> {
    count: f64,
    means: [f64; N],
    products: [[f64; N]; N],
}

impl<const N: usize> Moments<N> {
    pub fn new() -> Self {
        Self { count: 0.0, means: [0.0; N], products: [[0.0; N]; N] }
    }

    pub fn has_data(&self) -> bool {
        self.count > 0.0
    }

    #[inline]
    pub fn add(&mut self, values: [f64; N]) {
        self.count += 1.0;
        let share = 1.0 / self.count;
        let deviations: [f64; N] = std::array::from_fn(|i| values[i] - self.means[i]);
        for ((mean, row), deviation) in self.means.iter_mut().zip(&mut self.products).zip(deviations) {
            *mean += deviation * share;
            let scaled = deviation * (1.0 - share);
            row.iter_mut().zip(deviations).for_each(|(product, other)| *product += scaled * other);
        }
    }

    /// The mean of term `top`, over that of `bottom` if given: of the first policy, less the second's.
    fn estimate(&self, top: usize, bottom: Option<usize>, surprise: f64) -> Option<Interval> {
        let (mut value, mut gradient, mut extra, mut matches) = (0.0, [0.0; N], 0.0f64, f64::MAX);
        for (start, sign) in (0..N).step_by(TERMS).zip([1.0, -1.0]) {
            let divisor = bottom.map_or(1.0, |bottom| self.means[start + bottom]);
            if divisor <= 0.0 || !self.has_data() {
                return None;
            }
            let own = self.means[start + top] / divisor;
            value += sign * own;
            gradient[start + top] = sign / divisor;
            bottom.inspect(|bottom| gradient[start + bottom] = -sign * own / divisor);
            extra = extra.max(EXTRA_SURPRISES * (surprise / divisor).powi(2));
            matches = matches.min((self.means[start + MATCH] * self.count).round());
        }
        let along = |row: &[f64; N]| row.iter().zip(gradient).map(|(product, slope)| product * slope).sum::<f64>();
        let squares = along(&self.products.each_ref().map(along)).max(0.0);
        Some(Interval::around(value, critical_value(matches as u64) * (squares + extra).sqrt() / self.count))
    }

    pub fn estimates(&self, surprises: Surprises) -> Estimates {
        Estimates {
            replay: self.estimate(REWARD, Some(MATCH), surprises.plain),
            ips: self.estimate(WEIGHTED_REWARD, None, surprises.weighted),
            snips: self.estimate(WEIGHTED_REWARD, Some(WEIGHT), surprises.weighted),
            dr: self.estimate(DOUBLY_ROBUST, None, surprises.weighted),
        }
    }
}
