//! One step towards the prior and noise level that best explain all arms' data.
//!
//! The work is done on standardised features, where the prior's precision Λ is diagonal. It is in
//! units of the noise's precision, as a ridge weight is.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{MatMut, Par};
use serde::{Deserialize, Serialize};

use crate::cholesky::{Cholesky, dot, lower_entries};
use crate::linear::{Bank, Prior};

pub fn knob(name: &str, default: f64) -> f64 {
    static K: std::sync::LazyLock<Vec<(String, f64)>> = std::sync::LazyLock::new(|| {
        std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("K_")?.to_owned(), v.parse().ok()?))).collect()
    });
    K.iter().find(|(k, _)| k == name).map_or(default, |(_, v)| *v)
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Hyperparameters {
    /// The noise's standard deviation, once two rewards have differed.
    pub noise: Option<f64>,
    /// Λ for the level, and for each slope.
    level_ridge: f64,
    slope_ridge: f64,
}

impl Hyperparameters {
    /// Arms differ in level by as much as the noise, and by as much again through all slopes.
    pub fn initial(features: usize) -> Self {
        Self { noise: None, level_ridge: 1.0, slope_ridge: features as f64 }
    }

    pub fn is_sound(&self) -> bool {
        [self.noise.unwrap_or(1.0), self.level_ridge, self.slope_ridge]
            .iter()
            .all(|value| value.is_finite() && *value > 0.0)
    }

    fn ridge(&self, feature: usize) -> f64 {
        if feature == 0 { self.level_ridge } else { self.slope_ridge }
    }
}

pub(crate) struct Fit {
    pub prior: Prior,
    pub hyperparameters: Hyperparameters,
    pub observations: f64,
}

/// Where each feature is centred, and its unit. Feature 0, the intercept, stays as it is.
struct Standard {
    centres: Vec<f64>,
    units: Vec<f64>,
}

impl Standard {
    fn fit(dim: usize, mean_product: impl Fn(usize, usize) -> f64, observations: f64) -> Self {
        let mut centres: Vec<f64> = (0..dim).map(|i| mean_product(i, 0)).collect();
        centres[0] = 0.0;
        let variance = |i: usize| {
            let (square, variance) = (mean_product(i, i), mean_product(i, i) - centres[i].powi(2));
            // A feature that has not varied yet is measured by its size.
            if variance > 1e-12 * square { variance * (1.0 + 2.0 / observations) } else { square }
        };
        let mut variances: Vec<f64> = (0..dim).map(variance).collect();
        let typical = variances[1..].iter().sum::<f64>() / (dim - 1) as f64;
        // One that has always been 0 is measured like the others.
        variances
            .iter_mut()
            .filter(|variance| **variance < 1e-100)
            .for_each(|variance| *variance = if typical < 1e-100 { 1.0 } else { typical });
        let iso = knob("ISO", 0.0);
        variances.iter_mut().for_each(|v| *v = v.powf(1.0 - iso) * typical.max(1e-100).powf(iso));
        variances[0] = 1.0;
        Self { centres, units: variances.into_iter().map(f64::sqrt).collect() }
    }

    /// Σ zᵢ zⱼ on standardised features. Index `dim` is the reward, which is left as it is.
    fn moment(&self, bank: &Bank, slot: usize, i: usize, j: usize) -> f64 {
        let of = |i: usize| self.centres.get(i).map_or((0.0, 1.0), |&centre| (centre, self.units[i]));
        let ((centre_i, unit_i), (centre_j, unit_j), raw) = (of(i), of(j), |i, j| bank.moment(slot, i, j));
        (raw(i, j) - centre_i * raw(0, j) - centre_j * (raw(i, 0) - centre_i * raw(0, 0))) / (unit_i * unit_j)
    }

    /// The prior on the features as they come.
    fn prior(&self, mean: &[f64], fitted: Hyperparameters) -> Prior {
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

/// The inverse of a positive definite matrix, in full, row by row.
fn invert(cholesky: &mut Cholesky, dim: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    cholesky.factorise(dim, entry);
    let (mut half, mut inverse) = (vec![0.0; dim * dim], vec![0.0; dim * dim]);
    invert_lower_triangular(MatMut::from_column_major_slice_mut(&mut half, dim, dim), cholesky.lower(), Par::Seq);
    for (i, j) in lower_entries(dim) {
        let product = dot(&half[i * dim..][i..dim], &half[j * dim..][i..dim]);
        (inverse[i * dim + j], inverse[j * dim + i]) = (product, product);
    }
    inverse
}

fn times(matrix: &[f64], vector: &[f64]) -> Vec<f64> {
    matrix.chunks_exact(vector.len()).map(|row| dot(row, vector)).collect()
}

/// What the arms' deviations from the prior mean say about one of the prior's variances.
#[derive(Default, Clone, Copy)]
struct Evidence {
    squares: f64,
    /// How many coefficients the data has determined (MacKay's γ).
    determined: f64,
}

impl Evidence {
    /// A damped Newton step on the log of the variance, under a wide log-normal belief around `usual`.
    fn improve(self, variance: f64, usual: f64) -> f64 {
        let (seen, pull) = (self.squares / variance, knob("PULL", 0.3));
        let slope = (seen - self.determined) / 2.0 - pull * (variance / usual).ln();
        variance * (slope / (seen.max(self.determined) * knob("DAMP", 0.5) + pull)).clamp(-1.5, 1.5).exp()
    }
}

/// Refits from the regressions in `slots`, or returns `None` if they hold no data.
pub(crate) fn step(bank: &Bank, slots: &[usize], old: Hyperparameters, joint: bool) -> Option<Fit> {
    let dim = bank.dim();
    let slots: Vec<usize> = slots.iter().copied().filter(|&slot| bank.moment(slot, 0, 0) > 0.0).collect();
    let total = |i, j| slots.iter().map(|&slot| bank.moment(slot, i, j)).sum::<f64>();
    let observations = Some(total(0, 0)).filter(|&count| count > 1e-9)?;
    let standard = Standard::fit(dim, |i, j| total(i, j) / observations, observations);

    // The prior mean, by generalised least squares. Its slopes have a ridge of their own; a joint
    // model has no other arms to compare with, so there they stay at 0.
    let (mut cholesky, mut arms) = (Cholesky::default(), Vec::with_capacity(slots.len()));
    let (mut information, mut pull) = (vec![0.0; dim * dim], vec![0.0; dim]);
    for &slot in &slots {
        let ridged = |i, j| {
            if i == j {
                standard.moment(bank, slot, i, i).max(0.0) + old.ridge(i)
            } else {
                standard.moment(bank, slot, i, j)
            }
        };
        let covariance = invert(&mut cholesky, dim, ridged);
        let products: Vec<f64> = (0..dim).map(|i| standard.moment(bank, slot, i, dim)).collect();
        for (i, row) in covariance.chunks_exact(dim).enumerate() {
            pull[i] += old.ridge(i) * dot(row, &products);
            (0..=i).for_each(|j| {
                information[i * dim + j] += old.ridge(i) * (f64::from(u8::from(i == j)) - row[j] * old.ridge(j))
            });
        }
        arms.push((slot, covariance, products));
    }
    let common_ridge = old.slope_ridge * if joint { 1e9 } else { knob("KAPPA", 1.0) };
    let ridged = |i, j| match (i == j, i) {
        (false, _) => information[i * dim + j],
        (true, 0) => information[0].max(1e-12 * old.level_ridge),
        (true, _) => information[i * dim + i].max(0.0) + common_ridge,
    };
    let mean = times(&invert(&mut cholesky, dim, ridged), &pull);

    let (mut evidence, mut residual) = ([Evidence::default(); 2], total(dim, dim));
    for (slot, covariance, products) in &arms {
        let target: Vec<f64> = (0..dim).map(|i| products[i] + old.ridge(i) * mean[i]).collect();
        for (i, theta) in times(covariance, &target).into_iter().enumerate() {
            let group = &mut evidence[i.min(1)];
            group.squares += (theta - mean[i]).powi(2);
            group.determined += (1.0 - old.ridge(i) * covariance[i * dim + i]).max(0.0);
            // Σ (r − θ · z)², by the normal equations.
            residual -= theta * (products[i] + old.ridge(i) * (theta - mean[i]));
        }
        _ = slot;
    }

    let reward_variance = total(dim, dim) / observations - (total(dim, 0) / observations).powi(2);
    let mut fitted = old;
    if reward_variance > 1e-200 {
        let [level, slopes] = evidence;
        let freedom = (observations - level.determined - slopes.determined).max(0.0);
        let nu = knob("NU", 3.0);
        let noise = (residual.max(0.0) + nu * reward_variance) / (freedom + nu);
        let before = old.noise.map_or(noise, |noise| noise * noise);
        let usual = knob("USUAL", 0.5) * reward_variance;
        let ridge =
            |evidence: Evidence, ridge: f64, usual| (noise / evidence.improve(before / ridge, usual)).clamp(1e-6, 1e9);
        fitted = Hyperparameters {
            noise: Some(noise.sqrt()),
            level_ridge: ridge(level, old.level_ridge, usual),
            slope_ridge: ridge(slopes, old.slope_ridge, usual / (dim - 1) as f64),
        };
    }
    let is_finite = fitted.is_sound() && mean.iter().all(|value| value.is_finite());
    is_finite.then(|| Fit { prior: standard.prior(&mean, fitted), hyperparameters: fitted, observations })
}
