//! Standardised features, on which the prior's precision is diagonal.

use super::fit::Hyperparameters;
use crate::cholesky::{dot, lower_entries};
use crate::linear::{Bank, Prior};

/// An arm with this many observations has half its full say in the centres and units.
const HALF_SAY: f64 = 10.0;
/// Keeps the correlation matrix invertible when features are redundant.
const CORRELATION_FLOOR: f64 = 0.02;

/// Feature 0, the intercept, has centre 0 and unit 1.
pub(super) struct Standard {
    pub centres: Vec<f64>,
    pub units: Vec<f64>,
    /// Among the other features, as a packed triangle.
    pub correlation: Vec<f64>,
}

impl Standard {
    pub fn fit(bank: &Bank, slots: &[usize], observations: f64) -> Self {
        // Arms count about equally. Otherwise the few contexts that are exploited would set the scale.
        let balanced = |i, j| {
            slots.iter().map(|&slot| bank.moment(slot, i, j) / (bank.moment(slot, 0, 0) + HALF_SAY)).sum::<f64>()
        };
        let (dim, weight) = (bank.dim(), balanced(0, 0));
        let centres: Vec<f64> = (0..dim).map(|i| if i == 0 { 0.0 } else { balanced(i, 0) / weight }).collect();
        let covariance = |i: usize, j: usize| balanced(i, j) / weight - centres[i] * centres[j];

        let variance = |i: usize| {
            let (square, variance) = (balanced(i, i) / weight, covariance(i, i));
            // A feature that has not varied yet is measured by its size.
            if variance > 1e-12 * square { variance * (1.0 + 2.0 / observations) } else { square }
        };
        let variances: Vec<f64> = (0..dim).map(variance).collect();
        let typical = variances[1..].iter().sum::<f64>() / (dim - 1) as f64;
        let unit = |i: usize| {
            // One that has always been 0 is measured like the others.
            let variance = [variances[i], typical].into_iter().find(|&variance| variance > 1e-100).unwrap_or(1.0);
            // A rare category should not get a huge slope for being rare, so go halfway to an even one.
            let is_indicator = balanced(i, i) == balanced(i, 0);
            if i == 0 {
                1.0
            } else if is_indicator {
                (0.25 * variance).sqrt().sqrt()
            } else {
                variance.sqrt()
            }
        };
        let units: Vec<f64> = (0..dim).map(unit).collect();

        let floor = CORRELATION_FLOOR + dim as f64 / observations;
        let entry =
            |(i, j)| covariance(i + 1, j + 1) / (units[i + 1] * units[j + 1]) + if i == j { floor } else { 0.0 };
        let correlation = lower_entries(dim - 1).map(entry).collect();
        Self { centres, units, correlation }
    }

    /// Σ zᵢ zⱼ on standardised features. Index `dim` is the reward, which is left as it is.
    pub fn moment(&self, bank: &Bank, slot: usize, i: usize, j: usize) -> f64 {
        let of = |i: usize| self.centres.get(i).map_or((0.0, 1.0), |&centre| (centre, self.units[i]));
        let ((centre_i, unit_i), (centre_j, unit_j), raw) = (of(i), of(j), |i, j| bank.moment(slot, i, j));
        (raw(i, j) - centre_i * raw(0, j) - centre_j * (raw(i, 0) - centre_i * raw(0, 0))) / (unit_i * unit_j)
    }

    /// The prior on the features as they come, from its mean on the standardised ones.
    pub fn prior(&self, mean: &[f64], fitted: Hyperparameters) -> Prior {
        let average_context = |i: usize| if i == 0 { 1.0 } else { self.centres[i] };
        let precision = |(i, j): (usize, usize)| {
            let slope = if i == j && i > 0 { fitted.slope_ridge * self.units[i].powi(2) } else { 0.0 };
            fitted.level_ridge * average_context(i) * average_context(j) + slope
        };
        let mut mean: Vec<f64> = mean.iter().zip(&self.units).map(|(mean, unit)| mean / unit).collect();
        mean[0] -= dot(&mean, &self.centres);
        Prior { precision: lower_entries(mean.len()).map(precision).collect(), mean }
    }
}
