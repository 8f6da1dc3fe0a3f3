//! Notices that the rewards have changed, from a run of prediction errors on one side.
//!
//! Each error is of a prediction made before its reward was learnt, so while all is calm the errors
//! have mean 0. They are summed over windows of several lengths, for each arm and for all together.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::ArmId;
use crate::linear::decayed;

const AGEING_STEPS: f64 = 12.0;
/// Only an arm with this many rewards has its slopes watched.
const BUSY: f64 = 64.0;
const SLOPE_WINDOWS: [f64; 2] = [100.0, 800.0];
const WINDOWS: [f64; 4] = [32.0, 160.0, 800.0, 4000.0];

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Errors {
    count: f64,
    /// With weights w that fall off over each window: Σ w e, Σ w² e² and Σ w².
    sums: [f64; 4],
    squares: [f64; 4],
    weights: [f64; 4],
}

impl Errors {
    /// Adds an error. If some window's mean is now beyond chance, returns its square over the variance.
    #[inline]
    fn add(&mut self, error: f64, variance: f64, threshold: f64) -> Option<f64> {
        self.count += 1.0;
        let mut is_suspect = false;
        for (k, window) in WINDOWS.into_iter().enumerate() {
            let keep = 1.0 - 1.0 / window;
            self.sums[k] = keep * self.sums[k] + error;
            self.squares[k] = keep * keep * self.squares[k] + error * error;
            self.weights[k] = keep * keep * self.weights[k] + 1.0;
            is_suspect |= self.sums[k] * self.sums[k] > threshold * self.squares[k];
        }
        if is_suspect { self.bias(variance, threshold) } else { None }
    }

    #[cold]
    fn bias(&self, variance: f64, threshold: f64) -> Option<f64> {
        let bias = |(k, window): (usize, f64)| {
            // The errors' own squares guard against one large error, and the known variance against
            // a run without any, as between rare clicks.
            let spread = self.squares[k].max(variance * self.weights[k]);
            // The threshold grows with the number of windows seen, so false alarms do not add up.
            let is_beyond_chance = self.sums[k].powi(2) > (threshold + 2.0 * (self.count / window).ln_1p()) * spread;
            let length = window * -(-self.count / window).exp_m1();
            is_beyond_chance.then(|| (self.sums[k] / length).powi(2) / variance)
        };
        WINDOWS.into_iter().enumerate().filter_map(bias).reduce(f64::max)
    }
}

/// An arm's errors times each centred feature, which show a change of slope that leaves the mean alone.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Slopes {
    count: f64,
    /// For each feature z: its mean, and for each window Σ w e z, Σ w² e² z² and Σ w² z².
    features: Vec<(f64, [[f64; 2]; 3])>,
}

impl Slopes {
    #[inline]
    fn add(&mut self, context: &[f64], error: f64, variance: f64, threshold: f64) -> Option<f64> {
        if self.features.len() != context.len() {
            self.features = context.iter().map(|&value| (value, [[0.0; 2]; 3])).collect();
        }
        self.count += 1.0;
        let (keep, pace) = (SLOPE_WINDOWS.map(|window| 1.0 - 1.0 / window), 1.0 / self.count.min(SLOPE_WINDOWS[0]));
        let mut is_suspect = false;
        for ((mean, [sums, squares, weights]), value) in self.features.iter_mut().zip(context) {
            let z = decayed(value - *mean, 1.0);
            *mean = decayed(*mean + pace * z, 1.0);
            for k in 0..2 {
                sums[k] = decayed(sums[k], keep[k]) + error * z;
                squares[k] = decayed(squares[k], keep[k] * keep[k]) + (error * z).powi(2);
                weights[k] = decayed(weights[k], keep[k] * keep[k]) + z * z;
                is_suspect |= sums[k] * sums[k] > threshold * squares[k];
            }
        }
        if is_suspect { self.bias(variance, threshold + 2.0 * (context.len() as f64).ln()) } else { None }
    }

    #[cold]
    fn bias(&self, variance: f64, threshold: f64) -> Option<f64> {
        let bias = |[sums, squares, weights]: &[[f64; 2]; 3], k: usize| {
            let (window, spread) = (SLOPE_WINDOWS[k], squares[k].max(variance * weights[k]));
            let is_beyond_chance = sums[k].powi(2) > (threshold + 2.0 * (self.count / window).ln_1p()) * spread;
            let (length, square_length) = (window * -(-self.count / window).exp_m1(), window / 2.0 * -(-2.0 * self.count / window).exp_m1());
            (is_beyond_chance && weights[k] > 0.0).then(|| (sums[k] / length).powi(2) * square_length / (weights[k] * variance))
        };
        self.features.iter().flat_map(|(_, sums)| [bias(sums, 0), bias(sums, 1)]).flatten().reduce(f64::max)
    }
}

/// One prediction's error.
pub(crate) struct Miss<'a> {
    pub arm: ArmId,
    pub context: &'a [f64],
    /// Scaled so that it has the noise's variance.
    pub error: f64,
    pub variance: f64,
    /// Whether the prediction lay outside all rewards so far, as a line's do where the truth is curved.
    pub is_impossible: bool,
    /// Whether most rewards so far were one long streak.
    pub follows_outage: bool,
}

/// A change. It says how many observations' worth of weight the old data may keep.
pub(crate) struct Alarm {
    /// For the arm of the last reward.
    pub own: f64,
    /// For each other arm.
    pub others: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Watch {
    all: Errors,
    #[serde(with = "super::by_arm")]
    arms: FxHashMap<ArmId, (Errors, Slopes)>,
    pub changes: u64,
    /// The usual number of rewards between two changes.
    interval: Option<f64>,
    until_ageing: f64,
    /// Σ |e| and Σ e², over all errors.
    sizes: (f64, f64),
    count: f64,
    /// The recent share of impossible predictions.
    misfit: f64,
}

impl Watch {
    #[inline]
    pub fn observe(&mut self, Miss { arm, context, error, variance, is_impossible, follows_outage }: Miss<'_>) -> Option<Alarm> {
        (self.sizes, self.count) = ((self.sizes.0 + error.abs(), self.sizes.1 + error * error), self.count + 1.0);
        self.misfit = decayed(self.misfit + (f64::from(u8::from(is_impossible)) - self.misfit) / self.count.min(WINDOWS[2]), 1.0);
        self.until_ageing -= 1.0;
        // The errors of a model that does not fit lean one way wherever the traffic goes, with no change at all.
        let doubt = t!(DOUBT, 20.0) * self.misfit.min(0.2) * 5.0;
        let threshold = doubt + if self.interval.is_none() { t!(FIRST, 20.0) } else { t!(LATER, 12.0) };
        let (errors, slopes) = self.arms.entry(arm).or_default();
        let level = errors.add(error, variance, threshold);
        let is_busy = errors.count > BUSY || !slopes.features.is_empty();
        let slope = (is_busy && self.misfit < t!(MISFIT, 0.03)).then(|| slopes.add(context, error, variance, threshold + t!(SLOPE, 0.0))).flatten();
        let all = self.all.add(error, variance, threshold);
        let bias = level.or(all).or(slope).filter(|&bias| bias > t!(FLOOR, 0.1) * doubt)?;
        if t!(DEBUG, 0.0) > 0.0 { eprintln!("alarm at {} bias {bias:.3} own {} all {} misfit {}", self.count, level.is_some(), all.is_some(), self.misfit); }
        self.changes += 1;
        // The end of an outage says nothing about how often rewards change.
        if !follows_outage {
            let last = self.all.count;
            self.interval = Some(self.interval.map_or(last.max(t!(LEAST_I, 2000.0)), |usual| usual + t!(IW, 0.2) * (last - usual)));
        }
        self.until_ageing = self.interval.unwrap_or(0.0) / AGEING_STEPS;
        self.restart();
        // The old estimates are off by the bias, so they are worth as many observations as would leave that error.
        let kept = t!(KEPT, 2.0) / bias.powf(t!(BEXP, 1.0));
        Some(Alarm { own: kept, others: kept * if all.is_some() { t!(OTHERS_ALL, 1.0) } else { t!(OTHERS, 1.0) } })
    }

    /// Where rewards have changed, they may do so again unseen, as in an arm that is not played. Now and
    /// then this gives the number of changes to expect since the last time. It dies away while none is seen.
    #[inline]
    pub fn ageing(&mut self) -> Option<f64> {
        let usual = self.interval.filter(|_| self.until_ageing <= 0.0)?;
        self.until_ageing = ((usual + self.all.count) / AGEING_STEPS).max(16.0);
        Some(self.until_ageing / (usual + t!(FADE, 0.3) * self.all.count.powi(2) / usual))
    }

    /// The share of the errors' variance that is not due to rare large ones: 1 for Gaussian noise.
    pub fn bulk_share(&self) -> f64 {
        let share = std::f64::consts::FRAC_PI_2 * self.sizes.0.powi(2) / (self.count * self.sizes.1);
        if self.count >= 64.0 && share > 0.0 { share.min(1.0) } else { 1.0 }
    }

    pub fn interval(&self) -> Option<f64> {
        self.interval
    }

    /// Forgets the errors so far, which were another model's.
    pub fn restart(&mut self) {
        self.all = Errors::default();
        for (errors, slopes) in self.arms.values_mut() {
            (*errors, slopes.count) = (Errors::default(), 0.0);
            slopes.features.iter_mut().for_each(|(_, sums)| *sums = Default::default());
        }
    }

    /// The rewards since the last change, if there was one.
    #[inline]
    pub fn since_change(&self) -> Option<f64> {
        (self.changes > 0).then_some(self.all.count)
    }

    pub fn remove(&mut self, arm: ArmId) {
        self.arms.remove(&arm);
    }
}
