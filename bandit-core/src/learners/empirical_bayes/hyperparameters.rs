//! The few numbers that describe the prior and the noise, and how evidence moves them.

use serde::{Deserialize, Serialize};

use crate::constants::{belief_precision, grid_step, noise_pooling, relevance_pooling, usual_spread};

/// With landmarks, arms are thought to differ through their curves by this share of the usual spread.
const CURVE_SHARE: f64 = 0.4;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Hyperparameters {
    /// The noise's standard deviation, once two rewards have differed.
    pub noise: Option<f64>,
    /// The prior's precision for the level and for a typical slope, in units of the noise's.
    pub level_ridge: f64,
    pub slope_ridge: f64,
    /// The variance of each feature's slopes over the typical one (automatic relevance determination).
    pub relevances: Vec<f64>,
    pub distinctness: f64,
    /// The precision for each landmark feature, if the model has any.
    pub curve_ridge: Option<f64>,
}

/// What the arms' deviations from the prior mean say about one of the prior's variances.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Evidence {
    pub squares: f64,
    /// How many coefficients the data has determined (MacKay's γ).
    pub determined: f64,
    /// Fisher's, about the log of the variance.
    pub information: f64,
}

impl Evidence {
    /// A bounded Newton step on the log of the variance, under a log-normal belief around `usual`.
    fn improve(self, variance: f64, usual: f64) -> f64 {
        let seen = self.squares / variance;
        let slope = (seen - self.determined) / 2.0 - belief_precision() * (variance / usual).ln();
        let curvature = (seen / self.determined.max(1e-9)).max(1.0) * self.information + belief_precision();
        variance * (slope / curvature).clamp(-1.0, 1.0).exp()
    }
}

/// What one arm's residuals say about its noise.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Residuals {
    pub squares: f64,
    pub freedom: f64,
}

impl Residuals {
    /// The arm's noise variance over the usual one. The longer the tails, the less a few rewards say of it:
    /// an arm without a click is not thought free of noise until it should have had several.
    pub fn noise_ratio(self, usual: f64, kurtosis: f64) -> f64 {
        let pooling = noise_pooling() * (kurtosis.max(3.0) - 1.0) / 2.0;
        (self.squares / usual + pooling) / (self.freedom + pooling)
    }
}

/// Sums over all arms.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Totals {
    /// On the level, each feature's slopes and the curves.
    pub evidence: Vec<Evidence>,
    pub observations: f64,
    pub rewards: f64,
    pub squares: f64,
    /// For each arm in turn.
    pub residuals: Vec<Residuals>,
}

impl Totals {
    pub fn new(features: usize) -> Self {
        let evidence = vec![Evidence::default(); features + 2];
        Self { evidence, observations: 0.0, rewards: 0.0, squares: 0.0, residuals: Vec::new() }
    }
}

impl Hyperparameters {
    pub fn initial(features: usize) -> Self {
        let relevances = vec![1.0; features];
        Self {
            noise: None,
            level_ridge: 1.0,
            slope_ridge: features as f64,
            relevances,
            distinctness: 1.0,
            curve_ridge: None,
        }
    }

    pub fn features(&self) -> usize {
        self.relevances.len()
    }

    /// The noise's variance.
    pub fn variance(&self) -> f64 {
        self.noise.map_or(1.0, |noise| noise * noise)
    }

    pub fn is_sound(&self) -> bool {
        let optional = [self.noise, self.curve_ridge].into_iter().flatten().chain(self.relevances.iter().copied());
        optional
            .chain([self.level_ridge, self.slope_ridge, self.distinctness])
            .all(|value| value.is_finite() && value > 0.0)
    }

    /// The relevance of a coefficient other than the level. That of a landmark is 1.
    pub fn relevance(&self, slope: usize) -> f64 {
        self.relevances.get(slope).copied().unwrap_or(1.0)
    }

    /// The precision of a standardised feature's coefficient.
    pub fn ridge(&self, feature: usize) -> f64 {
        if feature == 0 { self.level_ridge } else { self.slope_ridge / self.relevance(feature - 1) }
    }

    /// The unit in which landmark features have the same precision as a typical slope.
    pub fn curve_unit(&self) -> f64 {
        self.curve_ridge.map_or(1.0, |ridge| (ridge / self.slope_ridge).sqrt())
    }

    /// The prior's variance of an arm's mean in a typical context, over the noise's.
    pub fn spread(&self) -> f64 {
        (0..=self.features()).map(|i| self.ridge(i).recip()).sum()
    }

    /// How many coefficients matter: the effective rank of the prior's variances (Roy and Vetterli, 2007).
    pub fn coefficients(&self) -> f64 {
        let variances = || (0..=self.features()).map(|i| self.ridge(i).recip());
        let total = self.spread();
        variances().map(|variance| variance / total * (total / variance).ln()).sum::<f64>().exp()
    }

    /// One step towards the values that best explain the data.
    pub fn improved(&self, totals: &Totals, distinctness: f64, kurtosis: f64, joint: bool) -> Self {
        let Totals { evidence, observations, rewards, squares, residuals } = totals;
        let reward_variance = squares / observations - (rewards / observations).powi(2);
        let ([level, slopes @ .., curves], true) = (&evidence[..], reward_variance > 1e-200) else {
            return self.clone();
        };
        let (squares, freedom) =
            residuals.iter().fold((0.0, 0.0), |sums, arm| (sums.0 + arm.squares, sums.1 + arm.freedom));
        // The rewards' whole variance counts as one more residual, which keeps the noise above 0.
        let noise = (squares + reward_variance) / (freedom + 1.0);
        let before = self.noise.map_or(noise, |noise| noise * noise);
        // Where rewards are rare events, most of their variance is noise: rates differ by about their own size.
        let usual = usual_spread() * reward_variance * 3.0 / kurtosis.max(3.0);
        // The joint model sees only the rewards of the contexts that it chose, which understate how much contexts differ.
        let usual = if joint { grid_step() * usual } else { usual };
        let ridge = |evidence: Evidence, ridge: f64, share: f64| {
            (noise / evidence.improve(before / ridge, share * usual)).clamp(1e-6, 1e9)
        };
        let typical = slopes.iter().zip(&self.relevances).fold(Evidence::default(), |sum, (own, relevance)| Evidence {
            squares: sum.squares + own.squares / relevance,
            determined: sum.determined + own.determined,
            information: sum.information + own.information,
        });
        let slope_ridge = ridge(typical, self.slope_ridge, 1.0 / slopes.len() as f64);
        // MacKay's update, under an inverse gamma belief around the typical variance.
        let relevance = |own: &Evidence| {
            (relevance_pooling() + own.squares * slope_ridge / noise) / (relevance_pooling() + own.determined)
        };
        let curves = Evidence { squares: curves.squares / self.curve_unit().powi(2), ..*curves };
        Self {
            noise: Some(noise.sqrt()),
            level_ridge: ridge(*level, self.level_ridge, 1.0),
            slope_ridge,
            relevances: slopes.iter().map(relevance).collect(),
            distinctness,
            curve_ridge: self.curve_ridge.map(|old| ridge(curves, old, CURVE_SHARE)),
        }
    }
}
