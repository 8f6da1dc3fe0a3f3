//! One refit of the prior from the lines' sums. It reads nothing else, so the order of the rewards cannot matter.
//!
//! It visits every arm twice: to find what the lines have in common, and then how far they differ from that. Each visit
//! is one step of O(d³), so that a large model can spread the work over many updates.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Accum, MatMut, MatRef, Par};
use serde::{Deserialize, Serialize};

use super::prior::{Deviations, Findings, Hyperparameters, Misfit};
use super::standard::{FeatureSums, Standard};
use crate::cholesky::{Cholesky, dot, lower_entries, triangle};
use crate::error::{check_stored, require};
use crate::regression::{Bank, Linear, Prior};
use crate::{ArmId, Error};

/// One arm's regression on standardised features, with its rewards weighted by the precision of its noise.
struct Posterior {
    /// A⁻¹ in full, row by row.
    covariance: Vec<f64>,
    /// Σ r z.
    products: Vec<f64>,
}

impl Posterior {
    fn new(bank: &Bank, slot: usize, standard: &Standard, ridges: &[f64]) -> Self {
        let size = bank.dim();
        let mut moments = Vec::new();
        bank.packed_moments(slot, &mut moments);
        standard.apply(&mut moments, 0.0);
        moments.iter_mut().for_each(|moment| *moment /= bank.noises[slot]);
        let mut cholesky = Cholesky::default();
        cholesky.factorise(size, |i, j| {
            let moment = moments[triangle(i) + j];
            if i == j { moment.max(0.0) + ridges[i] } else { moment }
        });
        Self { covariance: inverse(cholesky.lower()), products: moments[triangle(size)..][..size].into() }
    }

    fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.covariance.chunks_exact(self.products.len()).enumerate()
    }
}

/// (L Lᵀ)⁻¹ in full.
fn inverse(factor: MatRef<'_, f64>) -> Vec<f64> {
    let size = factor.nrows();
    let lower = BlockStructure::TriangularLower;
    let mut half = vec![0.0; size * size];
    invert_lower_triangular(MatMut::from_column_major_slice_mut(&mut half, size, size), factor, Par::Seq);
    let half = MatRef::from_column_major_slice(&half, size, size);
    let mut inverse = vec![0.0; size * size];
    let product = MatMut::from_column_major_slice_mut(&mut inverse, size, size);
    matmul(product, lower, Accum::Replace, half.transpose(), lower.transpose(), half, lower, 1.0, Par::Seq);
    lower_entries(size).for_each(|(i, j)| inverse[i * size + j] = inverse[j * size + i]);
    inverse
}

/// The normal equations for the prior's mean, by generalised least squares over the arms (Lindley and Smith, 1972).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct CommonLine {
    /// A packed triangle.
    information: Vec<f64>,
    target: Vec<f64>,
}

impl CommonLine {
    fn add(&mut self, posterior: &Posterior, ridges: &[f64]) {
        for (i, row) in posterior.rows() {
            self.target[i] += ridges[i] * dot(row, &posterior.products);
            for (j, information) in self.information[triangle(i)..][..=i].iter_mut().enumerate() {
                *information += ridges[i] * (f64::from(i == j) - row[j] * ridges[j]);
            }
        }
    }

    /// The mean, where its slopes have this ridge weight of their own, or else are 0. Its intercept is free.
    fn solve(&self, slope_ridge: Option<f64>) -> Vec<f64> {
        let size = self.target.len();
        let free = if slope_ridge.is_some() { size } else { 1 };
        let mut cholesky = Cholesky::default();
        cholesky.factorise(free, |i, j| match self.information[triangle(i) + j] {
            entry if i != j => entry,
            entry if i == 0 => entry.max(1e-100),
            entry => entry.max(0.0) + slope_ridge.unwrap_or(0.0),
        });
        let mut means = self.target[..free].to_vec();
        cholesky.solve(&mut means);
        means.resize(size, 0.0);
        means
    }
}

/// How the arms differ from the common line.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Differences {
    means: Vec<f64>,
    /// The ridge weight of the common slopes, if there are any.
    slope_ridge: Option<f64>,
    deviations: Vec<Deviations>,
    /// For each coefficient, the sum over the arms of the square of how far it is determined.
    squared_shares: Vec<f64>,
    misfits: Vec<Misfit>,
}

impl Differences {
    fn add(&mut self, posterior: &Posterior, ridges: &[f64], bank: &Bank, slot: usize) {
        let size = ridges.len();
        let target: Vec<f64> = (0..size).map(|i| posterior.products[i] + ridges[i] * self.means[i]).collect();
        let mut explained = 0.0;
        let mut freedom = bank.moment(slot, 0, 0);
        for (i, row) in posterior.rows() {
            let coefficient = dot(row, &target);
            let deviation = coefficient - self.means[i];
            let determined = (1.0 - ridges[i] * row[i]).max(0.0);
            self.deviations[i].squares += deviation * deviation;
            self.deviations[i].determined += determined;
            self.squared_shares[i] += determined * determined;
            explained += coefficient * (posterior.products[i] + ridges[i] * deviation);
            freedom -= determined;
        }
        let squares = bank.moment(slot, size, size) - explained * bank.noises[slot];
        self.misfits.push(Misfit { squares: squares.max(0.0), freedom: freedom.max(0.0) });
    }

    /// The deviations, less what the common slopes have used up of the data (Patterson and Thompson, 1971). They
    /// copy an arm that gets most rounds, which must not pass for evidence that the arms are alike.
    fn restricted(&self, ridges: &[f64]) -> Vec<Deviations> {
        let restrict = |(i, one): (usize, &Deviations)| {
            let Some(own_ridge) = self.slope_ridge.filter(|_| i > 0) else { return *one };
            let used = self.squared_shares[i] / (own_ridge / ridges[i] + one.determined).max(1e-100);
            Deviations { determined: (one.determined - used).max(0.0), ..*one }
        };
        self.deviations.iter().enumerate().map(restrict).collect()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Stage {
    Common(CommonLine),
    Differences(Differences),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Refit {
    /// The arms that have had a reward, and how many of them this stage has visited.
    arms: Vec<ArmId>,
    visited: usize,
    standard: Standard,
    reward_variance: f64,
    stage: Stage,
}

/// What a refit finds.
pub(super) struct Fitted {
    pub hyperparameters: Hyperparameters,
    pub prior: Prior,
    pub noise_ratios: Vec<(ArmId, f64)>,
}

impl Refit {
    /// A refit of these lines, unless all their rewards are the same.
    pub fn new(lines: &Linear, old: &Hyperparameters) -> Option<Self> {
        let bank = &lines.bank;
        let size = bank.dim();
        let mut members = lines.members();
        members.retain(|&(_, slot)| bank.moment(slot, 0, 0) > 0.0);
        let total = |i, j| members.iter().map(|&(_, slot)| bank.moment(slot, i, j)).sum::<f64>();
        let mean_square = total(size, size) / total(0, 0);
        let reward_variance = mean_square - (total(size, 0) / total(0, 0)).powi(2);
        (reward_variance > 1e-200 + 1e-12 * mean_square).then(|| Self {
            arms: members.iter().map(|&(arm, _)| arm).collect(),
            visited: 0,
            standard: Standard::new(&FeatureSums::of_lines(lines), old.ridges.len() - 1),
            reward_variance,
            stage: Stage::Common(CommonLine { information: vec![0.0; triangle(size)], target: vec![0.0; size] }),
        })
    }

    /// Takes one step, and returns the result if that was the last.
    pub fn step(&mut self, lines: &Linear, old: &Hyperparameters, kurtosis: f64) -> Option<Fitted> {
        let bank = &lines.bank;
        let ridges = old.ridges_of(bank.dim());
        if let Some(&arm) = self.arms.get(self.visited) {
            let Some(slot) = lines.slot(arm) else {
                // The arm was removed meanwhile.
                self.arms.remove(self.visited);
                return None;
            };
            self.visited += 1;
            let posterior = Posterior::new(bank, slot, &self.standard, &ridges);
            match &mut self.stage {
                Stage::Common(common) => common.add(&posterior, &ridges),
                Stage::Differences(differences) => differences.add(&posterior, &ridges, bank, slot),
            }
            return None;
        }
        match &self.stage {
            Stage::Common(common) => {
                let size = bank.dim();
                let slope_ridge = self.common_slope_ridge(lines, old);
                self.stage = Stage::Differences(Differences {
                    means: common.solve(slope_ridge),
                    slope_ridge,
                    deviations: vec![Deviations::default(); size],
                    squared_shares: vec![0.0; size],
                    misfits: Vec::new(),
                });
                self.visited = 0;
                None
            }
            Stage::Differences(differences) => Some(self.conclude(differences, old, kurtosis, lines.joint)),
        }
    }

    /// The ridge weight of the common slopes. There are none with no other arm to compare with, or no noise to judge by.
    /// Nor are there with landmarks, since each arm is then played on ground of its own.
    fn common_slope_ridge(&self, lines: &Linear, old: &Hyperparameters) -> Option<f64> {
        let features = old.ridges.len() - 1;
        let has_landmarks = lines.bank.dim() > 1 + features;
        let noise = old.noise.filter(|_| !lines.joint && !has_landmarks)?;
        // The common slopes are thought to be about as large as they were, or as the rewards' variance allows.
        let slopes = lines.bank.prior().mean.iter().zip(&self.standard.units).skip(1).take(features);
        let squares: f64 = slopes.map(|(slope, unit)| (slope * unit).powi(2)).sum();
        Some(noise * (1 + features) as f64 / (squares + self.reward_variance))
    }

    fn conclude(&self, differences: &Differences, old: &Hyperparameters, kurtosis: f64, is_joint: bool) -> Fitted {
        let Differences { means, misfits, .. } = differences;
        let deviations = &differences.restricted(&old.ridges_of(means.len()));
        let findings = Findings { deviations, misfits, reward_variance: self.reward_variance, kurtosis, is_joint };
        let hyperparameters = old.improved(&findings);
        let ratios = misfits.iter().map(|&misfit| findings.noise_ratio(misfit, hyperparameters.noise()));
        Fitted {
            prior: self.standard.prior(means, &hyperparameters.ridges_of(means.len())),
            noise_ratios: self.arms.iter().copied().zip(ratios).collect(),
            hyperparameters,
        }
    }

    pub fn check(&self, size: usize) -> Result<(), Error> {
        self.standard.check(size)?;
        match &self.stage {
            Stage::Common(common) => {
                check_stored("information", &common.information, triangle(size))?;
                check_stored("target", &common.target, size)
            }
            Stage::Differences(differences) => {
                check_stored("means", &differences.means, size)?;
                check_stored("shares", &differences.squared_shares, size)?;
                require(differences.deviations.len() == size, || "the refit is of another size".into())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::Uniforms;
    use crate::auto::lines::Lines;

    #[test]
    fn it_finds_the_common_line_and_each_arms_noise() {
        let mut draws = Uniforms(2);
        let reward = move |at: u64| {
            let arm = at % 20;
            let feature = 10.0 + draws.standard();
            let noise = if arm == 0 { 3.0 } else { 1.0 } * draws.standard();
            (arm, feature, 5.0 - 2.0 * feature + noise)
        };
        let mut lines = Lines::of_rewards((0..20_000).map(reward));
        lines.settle(40);
        let bank = &lines.linear.bank;
        let [intercept, slope] = bank.prior().mean[..] else { panic!("a line has two coefficients") };
        assert!((slope + 2.0).abs() < 0.05 && (intercept - 5.0).abs() < 0.5, "{intercept} {slope}");
        assert!((6.5..10.0).contains(&(bank.noises[0] / bank.noises[1])), "{:?}", bank.noises);
    }

    #[test]
    fn rewards_that_are_all_the_same_give_no_refit() {
        let lines = Lines::of_rewards((0..100).map(|at| (at % 2, at as f64, 7.0)));
        assert!(Refit::new(&lines.linear, &lines.hyperparameters).is_none());
    }
}
