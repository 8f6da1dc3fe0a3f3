//! Notices that the rewards have changed, from a run of prediction errors on one side.
//!
//! Each error is of a prediction made before its reward was learnt, so while all is calm the errors
//! have mean 0, but for what a prior that does not fit leaves. They are summed over windows of several lengths, for each arm and for all together.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::ArmId;
use crate::linear::decayed;

/// A sum of errors is beyond chance at this square of its standard errors; sooner once rewards have changed.
const FIRST_THRESHOLD: f64 = 20.0;
const LATER_THRESHOLD: f64 = 10.5;
/// With these shares of impossible predictions, a model fits well or poorly.
const GOOD_FIT: f64 = 0.03;
const POOR_FIT: f64 = 0.2;
/// A poor fit raises the threshold by this much, and asks for a squared bias of this many variances.
const DOUBT: (f64, f64) = (20.0, 2.0);
/// What the other arms keep, over what the alarm's arm does: if all arms' errors leant together, and if not.
const OTHERS_KEEP: (f64, f64) = (0.6, 8.0);
/// The interval between changes starts at this or more, and moves by this share of the way to each new one.
const LEAST_INTERVAL: f64 = 2000.0;
const INTERVAL_PACE: f64 = 0.2;
/// Ageing comes this often in each such interval, and fades at this pace.
const AGEING_STEPS: f64 = 12.0;
const FADING: f64 = 0.3;
/// A bias of this many of the predictions' own deviations may come from the prior, and is no sign of change.
const ALLOWANCE: f64 = 0.4;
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
    /// Σ w times the allowance.
    allowances: [f64; 4],
}

impl Errors {
    #[inline]
    fn excess(&self, window: usize) -> f64 {
        (self.sums[window].abs() - self.allowances[window]).max(0.0)
    }

    /// Adds an error. If some window's mean is now beyond chance, returns its square over the variance.
    #[inline]
    fn add(&mut self, error: f64, allowance: f64, variance: f64, threshold: f64) -> Option<f64> {
        self.count += 1.0;
        let mut is_suspect = false;
        for (k, window) in WINDOWS.into_iter().enumerate() {
            let keep = 1.0 - 1.0 / window;
            self.sums[k] = keep * self.sums[k] + error;
            self.allowances[k] = keep * self.allowances[k] + allowance;
            self.squares[k] = keep * keep * self.squares[k] + error * error;
            self.weights[k] = keep * keep * self.weights[k] + 1.0;
            is_suspect |= self.excess(k).powi(2) > threshold * self.squares[k];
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
            let is_beyond_chance = self.excess(k).powi(2) > (threshold + 2.0 * (self.count / window).ln_1p()) * spread;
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
    fn add(&mut self, context: &[f64], error: f64, allowance: f64, variance: f64, threshold: f64) -> Option<f64> {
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
        if is_suspect { self.bias(allowance, variance, threshold + 2.0 * (context.len() as f64).ln()) } else { None }
    }

    #[cold]
    fn bias(&self, allowance: f64, variance: f64, threshold: f64) -> Option<f64> {
        let bias = |[sums, squares, weights]: &[[f64; 2]; 3], k: usize| {
            let (window, spread) = (SLOPE_WINDOWS[k], squares[k].max(variance * weights[k]));

            let (length, square_length) =
                (window * -(-self.count / window).exp_m1(), window / 2.0 * -(-2.0 * self.count / window).exp_m1());
            let excess = (sums[k].abs() - allowance * length * (weights[k] / square_length).sqrt()).max(0.0);
            let is_beyond_chance = excess.powi(2) > (threshold + 2.0 * (self.count / window).ln_1p()) * spread;
            (is_beyond_chance && weights[k] > 0.0)
                .then(|| (sums[k] / length).powi(2) * square_length / (weights[k] * variance))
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
    /// The share of the error's variance that was the prediction's own.
    pub uncertainty: f64,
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
    count: f64,
    /// The recent share of impossible predictions.
    misfit: f64,
}

impl Watch {
    #[inline]
    pub fn observe(
        &mut self,
        Miss { arm, context, error, variance, uncertainty, is_impossible, follows_outage }: Miss<'_>,
    ) -> Option<Alarm> {
        self.count += 1.0;
        self.misfit =
            decayed(self.misfit + (f64::from(u8::from(is_impossible)) - self.misfit) / self.count.min(WINDOWS[2]), 1.0);
        self.until_ageing -= 1.0;
        // The errors of a model that does not fit lean one way wherever the traffic goes, with no change at all.
        let doubt = (self.misfit / POOR_FIT).min(1.0);
        let threshold = doubt * DOUBT.0 + if self.interval.is_none() { FIRST_THRESHOLD } else { LATER_THRESHOLD };
        let (errors, slopes) = self.arms.entry(arm).or_default();
        let allowance = ALLOWANCE * (uncertainty.max(0.0) * variance).sqrt();
        let level = errors.add(error, allowance, variance, threshold);
        let is_busy = errors.count > BUSY || !slopes.features.is_empty();
        let slope = (is_busy && self.misfit < GOOD_FIT)
            .then(|| slopes.add(context, error, errors.allowances[0] / WINDOWS[0], variance, threshold))
            .flatten();
        let all = self.all.add(error, allowance, variance, threshold);
        let bias = level.or(all).or(slope).filter(|&bias| bias > doubt * DOUBT.1)?;
        self.changes += 1;
        // The end of an outage says nothing about how often rewards change.
        if !follows_outage {
            let last = self.all.count;
            self.interval =
                Some(self.interval.map_or(last.max(LEAST_INTERVAL), |usual| usual + INTERVAL_PACE * (last - usual)));
        }
        self.until_ageing = self.interval.unwrap_or(0.0) / AGEING_STEPS;
        self.restart();
        // The old estimates are off by the bias, so they are worth as many observations as would leave that error.
        let kept = 1.0 / bias;
        Some(Alarm { own: kept, others: kept * if all.is_some() { OTHERS_KEEP.0 } else { OTHERS_KEEP.1 } })
    }

    /// Where rewards have changed, they may do so again unseen, as in an arm that is not played. Now and
    /// then this gives the number of changes to expect since the last time. It dies away while none is seen.
    #[inline]
    pub fn ageing(&mut self) -> Option<f64> {
        let usual = self.interval.filter(|_| self.until_ageing <= 0.0)?;
        self.until_ageing = ((usual + self.all.count) / AGEING_STEPS).max(16.0);
        Some(self.until_ageing / (usual + FADING * self.all.count.powi(2) / usual))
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
