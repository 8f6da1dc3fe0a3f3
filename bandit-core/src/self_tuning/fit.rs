//! One step towards the prior and noise level that best explain all arms' data.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{MatMut, Par};
use serde::{Deserialize, Serialize};

use super::common::{Common, Likelihood};
use super::standard::Standard;
use crate::cholesky::{Cholesky, dot, lower_entries, triangle};
use crate::linear::{Bank, Prior};

/// Before the data says otherwise, arms are thought to differ in level, and through all slopes, by
/// these multiples of the rewards' variance. Too little would stop the exploration that corrects it.
const USUAL_LEVEL_VARIANCE: f64 = 4.0;
const USUAL_SLOPE_VARIANCE: f64 = 4.0;
/// The precision of that belief on a log scale. It is weak.
const BELIEF_PRECISION: f64 = 0.5;
/// The rewards' whole variance counts as this many residuals, which keeps the noise above 0.
const NOISE_PSEUDO_COUNT: f64 = 1.5;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Hyperparameters {
    /// The noise's standard deviation, once two rewards have differed.
    pub noise: Option<f64>,
    /// The prior's precision for the level and for each slope, in units of the noise's.
    pub level_ridge: f64,
    pub slope_ridge: f64,
    pub distinctness: f64,
}

impl Hyperparameters {
    pub fn initial(features: usize) -> Self {
        Self { noise: None, level_ridge: 1.0, slope_ridge: features as f64, distinctness: 1.0 }
    }

    pub fn is_sound(&self) -> bool {
        let values = [self.noise.unwrap_or(1.0), self.level_ridge, self.slope_ridge, self.distinctness];
        values.iter().all(|value| value.is_finite() && *value > 0.0)
    }

    fn ridge(&self, feature: usize) -> f64 {
        if feature == 0 { self.level_ridge } else { self.slope_ridge }
    }
}

pub(super) struct Fit {
    pub prior: Prior,
    pub hyperparameters: Hyperparameters,
    pub observations: f64,
}

/// One arm's regression on standardised features.
struct Posterior {
    /// A⁻¹ in full, row by row.
    covariance: Vec<f64>,
    /// Σ r z.
    products: Vec<f64>,
}

impl Posterior {
    fn new(dim: usize, moment: impl Fn(usize, usize) -> f64, old: Hyperparameters, cholesky: &mut Cholesky) -> Self {
        cholesky.factorise(dim, |i, j| if i == j { moment(i, i).max(0.0) + old.ridge(i) } else { moment(i, j) });
        let (mut half, mut covariance) = (vec![0.0; dim * dim], vec![0.0; dim * dim]);
        invert_lower_triangular(MatMut::from_column_major_slice_mut(&mut half, dim, dim), cholesky.lower(), Par::Seq);
        for (i, j) in lower_entries(dim) {
            let product = dot(&half[i * dim..][i..dim], &half[j * dim..][i..dim]);
            (covariance[i * dim + j], covariance[j * dim + i]) = (product, product);
        }
        Self { covariance, products: (0..dim).map(|i| moment(i, dim)).collect() }
    }

    fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.covariance.chunks_exact(self.products.len()).enumerate()
    }

    fn add_to(&self, likelihood: &mut Likelihood, old: Hyperparameters) {
        for (i, row) in self.rows() {
            likelihood.pull[i] += old.ridge(i) * dot(row, &self.products);
            for (j, information) in likelihood.information[triangle(i)..][..=i].iter_mut().enumerate() {
                *information += old.ridge(i) * (f64::from(u8::from(i == j)) - row[j] * old.ridge(j));
            }
        }
    }

    /// Adds this arm's deviations from `mean` to the evidence on the level and on the slopes, and
    /// returns how much of Σ r² it explains.
    fn weigh(&self, mean: &[f64], old: Hyperparameters, evidence: &mut [Evidence; 2]) -> f64 {
        let target: Vec<f64> =
            self.products.iter().enumerate().map(|(i, product)| product + old.ridge(i) * mean[i]).collect();
        let mut explained = 0.0;
        for (i, row) in self.rows() {
            let (theta, determined) = (dot(row, &target), (1.0 - old.ridge(i) * row[i]).max(0.0));
            let group = &mut evidence[i.min(1)];
            group.squares += (theta - mean[i]).powi(2);
            group.determined += determined;
            group.information += determined * determined / 2.0;
            explained += theta * (self.products[i] + old.ridge(i) * (theta - mean[i]));
        }
        explained
    }
}

/// What the arms' deviations from the prior mean say about one of the prior's variances.
#[derive(Default, Clone, Copy)]
struct Evidence {
    squares: f64,
    /// How many coefficients the data has determined (MacKay's γ).
    determined: f64,
    /// Fisher's, about the log of the variance.
    information: f64,
}

impl Evidence {
    /// A bounded Newton step on the log of the variance, under a log-normal belief around `usual`.
    fn improve(self, variance: f64, usual: f64) -> f64 {
        let seen = self.squares / variance;
        let slope = (seen - self.determined) / 2.0 - BELIEF_PRECISION * (variance / usual).ln();
        let curvature = (seen / self.determined.max(1e-9)).max(1.0) * self.information + BELIEF_PRECISION;
        variance * (slope / curvature).clamp(-1.5, 1.5).exp()
    }
}

/// Refits from the regressions in `slots`, or returns `None` if they hold no usable data.
pub(super) fn step(bank: &Bank, slots: &[usize], old: Hyperparameters, joint: bool) -> Option<Fit> {
    let dim = bank.dim();
    let slots: Vec<usize> = slots.iter().copied().filter(|&slot| bank.moment(slot, 0, 0) > 0.0).collect();
    let total = |i, j| slots.iter().map(|&slot| bank.moment(slot, i, j)).sum::<f64>();
    let observations = Some(total(0, 0)).filter(|&count| count > 1e-9)?;
    let (standard, mut cholesky) = (Standard::fit(bank, &slots, observations), Cholesky::default());

    let posterior = |&slot: &usize| Posterior::new(dim, |i, j| standard.moment(bank, slot, i, j), old, &mut cholesky);
    let arms: Vec<Posterior> = slots.iter().map(posterior).collect();
    let mut likelihood = Likelihood { information: vec![0.0; triangle(dim)], pull: vec![0.0; dim] };
    arms.iter().for_each(|arm| arm.add_to(&mut likelihood, old));
    // A joint model has no other arms to compare with.
    let Common { mean, distinctness } = match old.noise.filter(|_| !joint) {
        Some(noise) => likelihood.common(&standard, old, noise, arms.len()),
        None => Common { mean: likelihood.with_slopes(&vec![0.0; dim - 1]), distinctness: 1.0 },
    };

    let mut evidence = [Evidence::default(); 2];
    let residual = total(dim, dim) - arms.iter().map(|arm| arm.weigh(&mean, old, &mut evidence)).sum::<f64>();
    let reward_variance = total(dim, dim) / observations - (total(dim, 0) / observations).powi(2);
    let mut fitted = old;
    if reward_variance > 1e-200 {
        let [level, slopes] = evidence;
        let freedom = (observations - level.determined - slopes.determined).max(0.0);
        let noise = (residual.max(0.0) + NOISE_PSEUDO_COUNT * reward_variance) / (freedom + NOISE_PSEUDO_COUNT);
        let before = old.noise.map_or(noise, |noise| noise * noise);
        let ridge = |evidence: Evidence, ridge: f64, usual: f64| {
            (noise / evidence.improve(before / ridge, usual * reward_variance)).clamp(1e-6, 1e9)
        };
        fitted = Hyperparameters {
            noise: Some(noise.sqrt()),
            level_ridge: ridge(level, old.level_ridge, USUAL_LEVEL_VARIANCE),
            slope_ridge: ridge(slopes, old.slope_ridge, USUAL_SLOPE_VARIANCE / (dim - 1) as f64),
            distinctness,
        };
    }
    let is_finite = fitted.is_sound() && mean.iter().all(|value| value.is_finite());
    is_finite.then(|| Fit { prior: standard.prior(&mean, fitted), hyperparameters: fitted, observations })
}
