//! Notices that the rewards have changed, from a run of prediction errors on one side.
//!
//! Each error is of a prediction made before its reward was learnt, so while all is calm the errors
//! have mean 0. They are summed over windows of several lengths, for each arm and for all together.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::ArmId;

const AGEING_STEPS: f64 = 12.0;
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
    arms: FxHashMap<ArmId, Errors>,
    pub changes: u64,
    /// The usual number of rewards between two changes.
    interval: Option<f64>,
    until_ageing: f64,
    /// Σ |e| and Σ e², over all errors.
    sizes: (f64, f64),
    count: f64,
}

impl Watch {
    #[inline]
    pub fn observe(&mut self, arm: ArmId, error: f64, variance: f64, ends_outage: bool) -> Option<Alarm> {
        let threshold = if self.interval.is_none() { t!(FIRST, 20.0) } else { t!(LATER, 12.0) };
        let own = self.arms.entry(arm).or_default().add(error, variance, threshold);
        let all = self.all.add(error, variance, threshold);
        (self.sizes, self.count) = ((self.sizes.0 + error.abs(), self.sizes.1 + error * error), self.count + 1.0);
        self.until_ageing -= 1.0;
        let bias = own.or(all)?;
        if t!(DEBUG, 0.0) > 0.0 { eprintln!("alarm at {} bias {bias:.3} own {} all {}", self.count, own.is_some(), all.is_some()); }
        self.changes += 1;
        // The end of an outage says nothing about how often rewards change.
        if !ends_outage {
            let last = self.all.count;
            self.interval = Some(self.interval.map_or(last.max(t!(LEAST_I, 2000.0)), |usual| usual + t!(IW, 0.2) * (last - usual)));
        }
        self.until_ageing = self.interval.unwrap_or(0.0) / AGEING_STEPS;
        self.restart();
        // The old estimates are off by the bias, so they are worth as many observations as would leave that error.
        let kept = t!(KEPT, 2.0) / bias;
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
        self.arms.values_mut().for_each(|errors| *errors = Errors::default());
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
