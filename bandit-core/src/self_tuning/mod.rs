//! Bayesian linear regression whose prior and noise level are fitted to the data (empirical Bayes).
//!
//! Each arm's coefficients, an intercept first, are taken as a draw from one Gaussian prior. Its
//! mean is what the arms have in common. Its spread has two numbers: how far arms differ in level,
//! at the average context, and in slope, per standard deviation of a feature. All of it is refitted
//! from the arms' moments each time the data has grown by a fixed share. Every quantity scales
//! with the rewards, so their unit and offset do not matter.

mod common;
mod fit;
mod standard;

use serde::{Deserialize, Serialize};

use fit::Hyperparameters;

use crate::cholesky::triangle;
use crate::error::{check_stored, require};
use crate::estimates::Spread;
use crate::linear::{Linear, LinearState, Prior};
use crate::round::Rows;
use crate::{ArmId, Error, Estimates, SimdLevel};

/// The prior is refitted when the data has grown by this share, so refits cost O(log T) in all.
const GROWTH: f64 = 0.15;

/// What the self-tuning method has learnt besides each arm's coefficients.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The noise's standard deviation. Until two rewards differ all means are equal, and it is 1.
    pub noise: f64,
    /// From 1 down to near 0 as one arm's reward gives away another's, as with two classes.
    pub distinctness: f64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Tuning {
    /// The first reward. The rest are stored relative to it, so that a large offset loses no digits.
    origin: Option<f64>,
    fitted: Hyperparameters,
    updates_until_refit: u64,
}

#[derive(Debug, Clone)]
pub(crate) struct SelfTuning {
    pub linear: Linear,
    joint: bool,
    tuning: Tuning,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SelfTuningState {
    tuning: Tuning,
    prior: Prior,
    regressions: LinearState,
}

impl SelfTuning {
    pub fn new(dim: usize, joint: bool, simd: SimdLevel) -> Self {
        let tuning = Tuning { origin: None, fitted: Hyperparameters::initial(dim), updates_until_refit: 0 };
        Self { linear: Linear::new(dim + 1, 1.0, joint, simd), joint, tuning }
    }

    #[inline]
    pub fn calibration(&self) -> Calibration {
        let fitted = self.tuning.fitted;
        Calibration { noise: fitted.noise.unwrap_or(1.0), distinctness: fitted.distinctness }
    }

    pub fn estimate(
        &mut self,
        arms: &[ArmId],
        rows: Rows<'_>,
        spread: &mut Spread<'_>,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        self.linear.estimate(arms, Rows { lead: Some(1.0), ..rows }, spread, out)?;
        let (origin, noise) = (self.tuning.origin.unwrap_or(0.0), self.calibration().noise);
        out.means.iter_mut().for_each(|mean| *mean += origin);
        out.spreads.iter_mut().for_each(|spread| *spread *= noise);
        Ok(())
    }

    pub fn learn(&mut self, arm: ArmId, rows: Rows<'_>, reward: f64, weight: f64) -> Result<(), Error> {
        let origin = self.tuning.origin.unwrap_or(reward);
        self.linear.learn(arm, Rows { lead: Some(1.0), ..rows }, reward - origin, weight)?;
        self.tuning.origin = Some(origin);
        self.tuning.updates_until_refit = self.tuning.updates_until_refit.saturating_sub(1);
        if self.tuning.updates_until_refit == 0 || (self.tuning.fitted.noise.is_none() && reward != origin) {
            self.refit();
        }
        Ok(())
    }

    #[cold]
    fn refit(&mut self) {
        let slots: Vec<usize> = self.linear.members().into_iter().map(|(_, slot)| slot).collect();
        if let Some(fit) = fit::step(&self.linear.bank, &slots, self.tuning.fitted, self.joint) {
            self.linear.bank.set_prior(fit.prior);
            self.tuning.fitted = fit.hyperparameters;
            self.tuning.updates_until_refit = (GROWTH * fit.observations).ceil() as u64;
        }
    }

    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        let Some(theirs) = other.tuning.origin else { return Ok(()) };
        let shift = theirs - *self.tuning.origin.get_or_insert(theirs);
        let mut other = other.linear.clone();
        let (bank, reward) = (&mut other.bank, self.linear.bank.dim());
        for slot in 0..bank.slots() {
            // Feature 0 is the intercept, so its moments are the plain sums.
            let squares = shift * (2.0 * bank.moment(slot, reward, 0) + shift * bank.moment(slot, 0, 0));
            bank.add_to_moment(slot, reward, reward, squares);
            (0..reward).for_each(|i| bank.add_to_moment(slot, reward, i, shift * bank.moment(slot, i, 0)));
        }
        self.linear.merge(&other)?;
        // The data may have grown manyfold, and one step moves the prior only so far.
        (0..8).for_each(|_| self.refit());
        Ok(())
    }

    pub fn state(&self) -> SelfTuningState {
        SelfTuningState {
            tuning: self.tuning,
            prior: self.linear.bank.prior().clone(),
            regressions: self.linear.state(),
        }
    }

    /// Fills an untrained model.
    pub fn restore(&mut self, state: &SelfTuningState) -> Result<(), Error> {
        let (prior, dim) = (&state.prior, self.linear.bank.dim());
        check_stored("precision", &prior.precision, triangle(dim))?;
        check_stored("mean", &prior.mean, dim)?;
        let is_sound = (0..dim).all(|i| prior.precision(i, i) > 0.0) && state.tuning.fitted.is_sound();
        require(is_sound && state.tuning.origin.is_none_or(f64::is_finite), || {
            "the fitted prior is not positive and finite".into()
        })?;
        self.tuning = state.tuning;
        self.linear.bank.set_prior(prior.clone());
        self.linear.restore(&state.regressions)
    }
}
