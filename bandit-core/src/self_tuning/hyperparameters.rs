//! The few numbers that describe the prior and the noise, and how evidence moves them.

use serde::{Deserialize, Serialize};

/// Before the data says otherwise, arms are thought to differ in level, through all slopes, and
/// through their curves by these multiples of the rewards' variance. Too little would stop the
/// exploration that corrects it.
const USUAL_LEVEL_VARIANCE: f64 = 4.0;
const USUAL_SLOPE_VARIANCE: f64 = 4.0;
const USUAL_CURVE_VARIANCE: f64 = 1.0;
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
    /// The same for each landmark feature, if the model has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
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
        let slope = (seen - self.determined) / 2.0 - BELIEF_PRECISION * (variance / usual).ln();
        let curvature = (seen / self.determined.max(1e-9)).max(1.0) * self.information + BELIEF_PRECISION;
        variance * (slope / curvature).clamp(-1.5, 1.5).exp()
    }
}

/// Sums over all arms.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Totals {
    /// On the level, the slopes and the curves.
    pub evidence: [Evidence; 3],
    pub observations: f64,
    pub rewards: f64,
    pub squares: f64,
    /// The part of `squares` that the regressions explain.
    pub explained: f64,
}

impl Hyperparameters {
    pub fn initial(features: usize) -> Self {
        Self { noise: None, level_ridge: 1.0, slope_ridge: features as f64, distinctness: 1.0, curve_ridge: None }
    }

    pub fn is_sound(&self) -> bool {
        let optional = [self.noise, self.curve_ridge].into_iter().flatten();
        optional
            .chain([self.level_ridge, self.slope_ridge, self.distinctness])
            .all(|value| value.is_finite() && value > 0.0)
    }

    /// The precision of a standardised feature's coefficient.
    pub fn ridge(&self, feature: usize) -> f64 {
        if feature == 0 { self.level_ridge } else { self.slope_ridge }
    }

    /// The unit in which landmark features have the same precision as the slopes.
    pub fn curve_unit(&self) -> f64 {
        self.curve_ridge.map_or(1.0, |ridge| (ridge / self.slope_ridge).sqrt())
    }

    /// One step towards the values that best explain the data, for a model with this many slopes.
    pub fn improved(self, totals: &Totals, features: usize, distinctness: f64) -> Self {
        let Totals { evidence: [level, slopes, curves], observations, rewards, squares, explained } = *totals;
        let reward_variance = squares / observations - (rewards / observations).powi(2);
        if reward_variance.is_nan() || reward_variance <= 1e-200 {
            return self;
        }
        let freedom = (observations - level.determined - slopes.determined - curves.determined).max(0.0);
        let noise =
            ((squares - explained).max(0.0) + NOISE_PSEUDO_COUNT * reward_variance) / (freedom + NOISE_PSEUDO_COUNT);
        let before = self.noise.map_or(noise, |noise| noise * noise);
        let ridge = |evidence: Evidence, ridge: f64, usual: f64| {
            (noise / evidence.improve(before / ridge, usual * reward_variance)).clamp(1e-6, 1e9)
        };
        let curves = Evidence { squares: curves.squares / self.curve_unit().powi(2), ..curves };
        Self {
            noise: Some(noise.sqrt()),
            level_ridge: ridge(level, self.level_ridge, USUAL_LEVEL_VARIANCE),
            slope_ridge: ridge(slopes, self.slope_ridge, USUAL_SLOPE_VARIANCE / features as f64),
            distinctness,
            curve_ridge: self.curve_ridge.map(|old| ridge(curves, old, USUAL_CURVE_VARIANCE)),
        }
    }
}
