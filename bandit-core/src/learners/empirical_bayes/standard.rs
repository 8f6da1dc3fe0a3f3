//! Standardised features, on which the prior's precision is diagonal.

use serde::{Deserialize, Serialize};

use super::hyperparameters::Hyperparameters;
use crate::Error;
use crate::cholesky::{dot, lower_entries, triangle};
use crate::error::check_stored;
use crate::guards::FeatureScales;
use crate::regression::{Bank, Prior};

/// Feature 0, the intercept, has centre 0 and unit 1.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Standard {
    pub centres: Vec<f64>,
    pub units: Vec<f64>,
    /// Among the other features, as a packed triangle.
    pub correlation: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pooled {
    /// The arms' moments of the features, as a packed triangle. An arm counts by the root of its
    /// number of rewards, or else the few contexts that are exploited would set the scale.
    balanced: Vec<f64>,
    observations: f64,
}

impl Pooled {
    pub fn new(dim: usize) -> Self {
        Self { balanced: vec![0.0; triangle(dim)], observations: 0.0 }
    }

    pub fn add(&mut self, bank: &Bank, slot: usize) {
        let count = bank.moment(slot, 0, 0);
        let (say, mut moments) = (1.0 / (count + 1.0).sqrt(), Vec::new());
        bank.packed_moments(slot, &mut moments);
        self.balanced.iter_mut().zip(moments).for_each(|(sum, moment)| *sum += say * moment);
        self.observations += count;
    }

    pub fn check(&self, dim: usize) -> Result<(), Error> {
        check_stored("balanced", &self.balanced, triangle(dim))
    }

    /// Features past the first `features` are those of landmarks. They all get `curve_unit`, since
    /// their sizes relative to one another are the kernel's prior.
    pub fn standard(&self, features: usize, curve_unit: f64) -> Option<Standard> {
        let observations = Some(self.observations).filter(|&count| count > 1e-9)?;
        let balanced = |i: usize, j: usize| self.balanced[triangle(i) + j];
        let (dim, weight) = ((2 * self.balanced.len()).isqrt(), balanced(0, 0));
        let centres: Vec<f64> = (0..dim).map(|i| if i == 0 { 0.0 } else { balanced(i, 0) / weight }).collect();
        let covariance = |i: usize, j: usize| balanced(i, j) / weight - centres[i] * centres[j];

        let variance = |i: usize| {
            let (square, variance) = (balanced(i, i) / weight, covariance(i, i));
            // A feature that has not varied yet is measured by its size.
            if variance > 1e-12 * square { variance * (1.0 + 1.0 / observations) } else { square }
        };
        let variances: Vec<f64> = (0..dim).map(variance).collect();
        let typical = variances[1..=features].iter().sum::<f64>() / features as f64;
        let is_indicator = |i: usize| balanced(i, i) == balanced(i, 0);
        // A rare category should not get a huge slope for being rare, so an indicator's unit goes as the root of its deviation.
        // On average they still have a variance of 1, or a column of many categories would be thought to matter little.
        let varied = || (1..=features).filter(|&i| is_indicator(i) && covariance(i, i) > 1e-12);
        let usual_deviation = match varied().count() {
            0 => 0.5,
            count => varied().map(|i| variances[i].sqrt()).sum::<f64>() / count as f64,
        };
        let unit = |i: usize| {
            // One that has always been 0 is measured like the others.
            let variance = [variances[i], typical].into_iter().find(|&variance| variance > 1e-100).unwrap_or(1.0);
            if i == 0 {
                1.0
            } else if i > features {
                curve_unit
            } else if is_indicator(i) {
                (usual_deviation * variance.sqrt()).sqrt()
            } else {
                variance.sqrt()
            }
        };
        let units: Vec<f64> = (0..dim).map(unit).collect();

        // This keeps the matrix invertible when features are redundant.
        let floor = (dim as f64 / observations).sqrt();
        let entry =
            |(i, j)| covariance(i + 1, j + 1) / (units[i + 1] * units[j + 1]) + if i == j { floor } else { 0.0 };
        let correlation = lower_entries(dim - 1).map(entry).collect();
        Some(Standard { centres, units, correlation })
    }
}

impl Standard {
    pub fn check(&self, dim: usize) -> Result<(), Error> {
        check_stored("centres", &self.centres, dim)?;
        check_stored("units", &self.units, dim).and(check_stored("correlation", &self.correlation, triangle(dim - 1)))
    }

    /// Σ z zᵀ on standardised features, as a packed triangle. The reward comes last, and is left as it is.
    pub fn moments(&self, bank: &Bank, slot: usize) -> Vec<f64> {
        let (dim, mut moments) = (bank.dim(), Vec::new());
        bank.packed_moments(slot, &mut moments);
        let sums: Vec<f64> = (0..=dim).map(|i| moments[triangle(i)]).collect();
        let scales: Vec<f64> = self.units.iter().map(|unit| unit.recip()).chain([1.0]).collect();
        let centres = [&self.centres[..], &[0.0]].concat();
        for i in 0..=dim {
            let centred_sum = sums[i] - centres[i] * sums[0];
            let (centre, scale) = (centres[i], scales[i]);
            for (((moment, sum), other_centre), other_scale) in
                moments[triangle(i)..triangle(i + 1)].iter_mut().zip(&sums).zip(&centres).zip(&scales)
            {
                *moment = (*moment - centre * sum - other_centre * centred_sum) * scale * other_scale;
            }
        }
        moments
    }

    /// A change is expected as much in the level as in all slopes, and most in the slopes that matter.
    pub fn scales(&self, fitted: &Hyperparameters) -> FeatureScales {
        let total: f64 = fitted.relevances.iter().sum();
        let scale = |(relevance, i): (&f64, usize)| (self.centres[i], relevance / (total * self.units[i].powi(2)));
        FeatureScales(fitted.relevances.iter().zip(1..).map(scale).collect())
    }

    /// The prior on the features as they come, from its mean on the standardised ones.
    pub fn prior(&self, mean: &[f64], fitted: &Hyperparameters) -> Prior {
        let average_context = |i: usize| if i == 0 { 1.0 } else { self.centres[i] };
        let precision = |(i, j): (usize, usize)| {
            let slope = match fitted.curve_ridge {
                _ if i != j || i == 0 => 0.0,
                Some(ridge) if i > fitted.features() => ridge,
                _ => fitted.ridge(i) * self.units[i].powi(2),
            };
            fitted.level_ridge * average_context(i) * average_context(j) + slope
        };
        let mut mean: Vec<f64> = mean.iter().zip(&self.units).map(|(mean, unit)| mean / unit).collect();
        mean[0] -= dot(&mean, &self.centres);
        Prior { precision: lower_entries(mean.len()).map(precision).collect(), mean }
    }
}
