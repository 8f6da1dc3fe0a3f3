//! One refit of the prior and the noise level, cut into steps of O(d³) so that it can be spread out.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Accum, MatMut, MatRef, Par};
use serde::{Deserialize, Serialize};

use super::common::{Common, Likelihood};
use super::hyperparameters::{Hyperparameters, Residuals, Totals};
use super::standard::{Pooled, Standard};
use crate::cholesky::{Cholesky, dot, lower_entries, triangle};
use crate::error::{check_stored, require};
use crate::guards::FeatureScales;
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
    fn new(bank: &Bank, slot: usize, standard: &Standard, old: &Hyperparameters) -> Self {
        let (dim, mut cholesky) = (bank.dim(), Cholesky::default());
        let mut moments = standard.moments(bank, slot);
        moments.iter_mut().for_each(|moment| *moment /= bank.noises[slot]);
        cholesky.factorise(dim, |i, j| {
            let moment = moments[triangle(i) + j];
            if i == j { moment.max(0.0) + old.ridge(i) } else { moment }
        });
        let (mut half, mut covariance) = (vec![0.0; dim * dim], vec![0.0; dim * dim]);
        invert_lower_triangular(MatMut::from_column_major_slice_mut(&mut half, dim, dim), cholesky.lower(), Par::Seq);
        let (half, lower) = (MatRef::from_column_major_slice(&half, dim, dim), BlockStructure::TriangularLower);
        let product = MatMut::from_column_major_slice_mut(&mut covariance, dim, dim);
        matmul(product, lower, Accum::Replace, half.transpose(), lower.transpose(), half, lower, 1.0, Par::Seq);
        lower_entries(dim).for_each(|(i, j)| covariance[i * dim + j] = covariance[j * dim + i]);
        Self { covariance, products: moments[triangle(dim)..][..dim].into() }
    }

    fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.covariance.chunks_exact(self.products.len()).enumerate()
    }

    fn add_to(&self, likelihood: &mut Likelihood, old: &Hyperparameters) {
        for (i, row) in self.rows() {
            likelihood.pull[i] += old.ridge(i) * dot(row, &self.products);
            for (j, information) in likelihood.information[triangle(i)..][..=i].iter_mut().enumerate() {
                *information += old.ridge(i) * (f64::from(u8::from(i == j)) - row[j] * old.ridge(j));
            }
        }
    }

    /// Adds this arm's deviations from `mean` to the evidence, and returns what it explains of Σ r² and
    /// how many coefficients that took.
    fn weigh(&self, mean: &[f64], old: &Hyperparameters, totals: &mut Totals) -> (f64, f64) {
        let mut sums = (0.0, 0.0);
        let target: Vec<f64> =
            self.products.iter().enumerate().map(|(i, product)| product + old.ridge(i) * mean[i]).collect();
        let (ridges, curves): (Vec<f64>, _) = ((0..mean.len()).map(|i| old.ridge(i)).collect(), old.features() + 1);
        for (i, row) in self.rows() {
            let (theta, determined) = (dot(row, &target), (1.0 - old.ridge(i) * row[i]).max(0.0));
            // The covariances among the coefficients that share a variance count too. Without them its steps would
            // overshoot where rewards are fewer than features.
            let peers = if i == 0 {
                0..1
            } else if i < curves {
                1..curves
            } else {
                curves..mean.len()
            };
            let crossed: f64 = peers.filter(|&j| j != i).map(|j| ridges[j] * row[j] * row[j]).sum();
            let group = &mut totals.evidence[i.min(curves)];
            group.squares += (theta - mean[i]).powi(2);
            group.determined += determined;
            group.information += (determined * determined + ridges[i] * crossed) / 2.0;
            sums = (sums.0 + theta * (self.products[i] + old.ridge(i) * (theta - mean[i])), sums.1 + determined);
        }
        sums
    }
}

/// Each stage visits every arm.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Stage {
    /// Finds the features' centres and units.
    Pool(Pooled),
    /// Finds what the arms have in common.
    Inform(Standard, Likelihood),
    /// Finds how far they differ from that, and the noise.
    Weigh(Standard, Common, Totals),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Refit {
    arms: Vec<ArmId>,
    next: usize,
    stage: Stage,
}

pub(super) enum Progress {
    Unfinished(Refit),
    /// `None` if the data was of no use.
    Done(Option<Fitted>),
}

/// What a refit finds.
pub(super) struct Fitted {
    pub prior: Prior,
    pub hyperparameters: Hyperparameters,
    pub scales: FeatureScales,
    pub residuals: Vec<(ArmId, Residuals)>,
}

impl Refit {
    /// A refit from the data of these arms.
    pub fn new(arms: Vec<ArmId>, dim: usize) -> Self {
        Self { arms, next: 0, stage: Stage::Pool(Pooled::new(dim)) }
    }

    /// About the cost of all steps and of refactorising so many arms, in units of d³.
    pub fn whole_cost(arms: usize) -> f64 {
        5.0 * arms as f64 + 4.0
    }

    /// The cost of the next step, in units of d³.
    pub fn cost(&self, dim: usize) -> f64 {
        match (&self.stage, self.next < self.arms.len()) {
            (Stage::Pool(_), _) => 8.0 / dim as f64,
            (Stage::Inform(..), false) => 4.0,
            _ => 2.0,
        }
    }

    pub fn step(mut self, model: &Linear, old: &Hyperparameters, kurtosis: f64) -> Progress {
        let (bank, dim) = (&model.bank, model.bank.dim());
        if let Some(&arm) = self.arms.get(self.next) {
            self.next += 1;
            match (model.slot(arm), &mut self.stage) {
                (None, Stage::Weigh(.., totals)) => totals.residuals.push(Residuals { squares: 0.0, freedom: 0.0 }),
                (None, _) => {}
                (Some(slot), Stage::Pool(pooled)) => pooled.add(bank, slot),
                (Some(slot), Stage::Inform(standard, likelihood)) => {
                    Posterior::new(bank, slot, standard, old).add_to(likelihood, old)
                }
                (Some(slot), Stage::Weigh(standard, common, totals)) => {
                    let (explained, determined) = Posterior::new(bank, slot, standard, old).weigh(
                        common.centre.as_ref().unwrap_or(&common.mean),
                        old,
                        totals,
                    );
                    totals.residuals.push(Residuals {
                        squares: (bank.moment(slot, dim, dim) - explained * bank.noises[slot]).max(0.0),
                        freedom: (bank.moment(slot, 0, 0) - determined).max(0.0),
                    });
                    totals.observations += bank.moment(slot, 0, 0);
                    totals.rewards += bank.moment(slot, dim, 0);
                    totals.squares += bank.moment(slot, dim, dim);
                }
            }
            return Progress::Unfinished(self);
        }
        let stage = match self.stage {
            Stage::Pool(pooled) => match pooled.standard(old.features(), old.curve_unit()) {
                Some(standard) => {
                    Stage::Inform(standard, Likelihood { information: vec![0.0; triangle(dim)], pull: vec![0.0; dim] })
                }
                None => return Progress::Done(None),
            },
            Stage::Inform(standard, likelihood) => {
                // A joint model has no other arms to compare with.
                let common = match old.noise.filter(|_| !model.joint) {
                    Some(noise) => likelihood.common(&standard, old, noise, self.arms.len()),
                    None => {
                        Common { mean: likelihood.with_slopes(&vec![0.0; dim - 1]), distinctness: 1.0, centre: None }
                    }
                };
                if !common
                    .mean
                    .iter()
                    .chain(common.centre.iter().flatten())
                    .chain([&common.distinctness])
                    .all(|value| value.is_finite())
                {
                    return Progress::Done(None);
                }
                Stage::Weigh(standard, common, Totals::new(old.features()))
            }
            Stage::Weigh(standard, common, totals) => {
                let fitted = old.improved(&totals, common.distinctness, kurtosis, model.joint);
                return Progress::Done(fitted.is_sound().then(|| Fitted {
                    prior: standard.prior(&common.mean, &fitted),
                    scales: standard.scales(&fitted),
                    hyperparameters: fitted,
                    residuals: self.arms.into_iter().zip(totals.residuals).collect(),
                }));
            }
        };
        Progress::Unfinished(Self { arms: self.arms, next: 0, stage })
    }

    pub fn check(&self, dim: usize, features: usize) -> Result<(), Error> {
        require(self.next <= self.arms.len(), || "the refit is past its last arm".into())?;
        match &self.stage {
            Stage::Pool(pooled) => pooled.check(dim),
            Stage::Inform(standard, likelihood) => standard
                .check(dim)
                .and(check_stored("information", &likelihood.information, triangle(dim)))
                .and(check_stored("pull", &likelihood.pull, dim)),
            Stage::Weigh(standard, common, totals) => {
                let is_sound = totals.residuals.iter().all(|arm| arm.squares.min(arm.freedom) >= 0.0);
                require(is_sound && totals.evidence.len() == features + 2, || "the refit's sums are not sound".into())?;
                common.centre.iter().try_for_each(|centre| check_stored("centre", centre, dim))?;
                standard.check(dim).and(check_stored("mean", &common.mean, dim))
            }
        }
    }
}
