//! The two accounts of columns that go with the arm: they are later outcomes, or the logger went by them.

use bandit_envs::ArmId;
use rustc_hash::FxHashMap;

use super::anchor::MATERIAL;
use super::frame::{Frame, Mean};
use super::regression::Regression;

/// A second reading is worked out for a log with at most so many arms.
const MOST_ARMS: usize = 100;

/// The arms' values under the two accounts of some columns that go with the arm.
#[derive(Clone)]
pub(crate) struct Readings {
    pub columns: Vec<String>,
    /// Whether chance could explain how they go with the arm.
    pub are_weak: bool,
    /// Each arm's value if they are later outcomes, and if the logger went by them.
    pub values: FxHashMap<ArmId, [Mean; 2]>,
}

impl Readings {
    /// Fits each arm's rewards to the columns, and averages each fit over the rows in which the arms `overlap`.
    pub(super) fn of(frame: &Frame<'_>, columns: &[usize], overlap: &[bool], are_weak: bool) -> Self {
        let by_arm = frame.by_arm(&frame.weight);
        let plain = by_arm.means(&frame.reward);
        let counts = |(&is_in, &weight): (&bool, &f64)| f64::from(u8::from(is_in && weight > 0.0));
        let mut shares: Vec<f64> = overlap.iter().zip(&frame.weight).map(counts).collect();
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        let adjusted = |arm: usize| {
            let of_arm = |(&logged, &weight): (&usize, &f64)| if logged == arm { weight } else { 0.0 };
            let weights: Vec<f64> = frame.arm.iter().zip(&frame.weight).map(of_arm).collect();
            let regression = Regression { frame, rewards: &frame.reward, weights: &weights, arm: Some(arm), bar: 4.0 };
            let fit = regression.fit(columns);
            let factors = regression.weights_of_mean(&fit, &shares);
            let errors = factors.iter().zip(&fit.residuals).map(|(factor, residual)| factor * residual);
            let value = factors.iter().zip(&frame.reward).map(|(factor, reward)| factor * reward).sum();
            let mean = Mean { value, variance: by_arm.variances(errors)[arm] };
            (mean.value.is_finite() && mean.variance.is_finite()).then_some((frame.arm_ids[arm], [plain[arm], mean]))
        };
        let arms = if frame.arm_count() <= MOST_ARMS { 0..frame.arm_count() } else { 0..0 };
        let columns = columns.iter().map(|&column| frame.columns[column].info.name.clone()).collect();
        Self { columns, are_weak, values: arms.filter_map(adjusted).collect() }
    }

    /// Whether the two accounts differ enough to change an answer, or may.
    pub fn differ(&self) -> bool {
        let differs =
            |[plain, adjusted]: &[Mean; 2]| (plain.value - adjusted.value).abs() > MATERIAL * plain.variance.sqrt();
        self.values.is_empty() || self.values.values().any(differs)
    }
}
