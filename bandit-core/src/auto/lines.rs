//! The arms' lines: Bayesian regressions under a prior that is fitted to all of them.

use super::prior::{Hyperparameters, Tails};
use super::upkeep::Upkeep;
use crate::landmarks::Landmarks;
use crate::regression::{Linear, Residual};
use crate::round::Observation;
use crate::{ArmId, Error, Guards, SimdLevel};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub features: usize,
    pub joint: bool,
    /// The most landmarks; 0 for `auto`.
    pub landmarks: usize,
    pub simd: SimdLevel,
    pub guards: Guards,
}

#[derive(Debug, Clone)]
pub(super) struct Lines {
    /// The regressions, on an intercept, the features and those of any landmarks.
    pub linear: Linear,
    pub landmarks: Landmarks,
    pub hyperparameters: Hyperparameters,
    /// The effective number of coefficients, cached because each decision needs it.
    pub coefficients: f64,
    pub tails: Tails,
    pub upkeep: Upkeep,
    /// The last row that was learnt, with its intercept and landmark features.
    pub row: Vec<f64>,
    expanded: Vec<f64>,
}

impl Lines {
    pub fn new(settings: Settings) -> Self {
        let Settings { features, joint, landmarks, simd, .. } = settings;
        let hyperparameters = Hyperparameters::vague(features);
        Self {
            // The screen does not count towards the limit on memory, so that every model that was ever saved still fits.
            linear: Linear::new(1 + features, 1.0, joint, simd).screened(true),
            landmarks: Landmarks::new(features, landmarks, joint, simd),
            coefficients: hyperparameters.coefficients(),
            hyperparameters,
            tails: Tails::default(),
            upkeep: Upkeep::default(),
            row: Vec::new(),
            expanded: Vec::new(),
        }
    }

    /// The weight of the rewards of the arm in this slot.
    #[inline]
    pub fn weight(&self, slot: usize) -> f64 {
        self.linear.bank.moment(slot, 0, 0)
    }

    /// The variance of its noise.
    #[inline]
    pub fn noise(&self, slot: usize) -> f64 {
        self.hyperparameters.noise() * self.linear.bank.noises[slot]
    }

    /// About the variance of its mean in a usual context, by its rewards alone.
    #[inline]
    pub fn variance(&self, slot: usize) -> f64 {
        self.noise(slot) * self.coefficients / self.weight(slot).max(1e-9)
    }

    /// Adds an observation of the features to the line in `slot`.
    #[inline]
    pub fn learn(&mut self, slot: usize, observation: Observation<'_>) -> Residual {
        let Observation { row, reward, weight, .. } = observation;
        let row = self.landmarks.expand(row, 1, &mut self.expanded).whole(0, &mut self.row);
        let residual = self.linear.bank.learn(slot, row, reward, weight);
        self.landmarks.remember(observation);
        // While an arm is hardly known, its errors say little about the noise.
        if residual.shrink > 0.5 {
            self.tails.add(weight * residual.shrink * residual.error * residual.error);
        }
        self.upkeep.count_reward();
        residual
    }

    /// Adds `amount` to the reward of an observation that was learnt before.
    pub fn amend(&mut self, observation: Observation<'_>, amount: f64) {
        let Observation { arm, row, reward, weight } = observation;
        let Some(slot) = self.linear.slot(arm) else { return };
        let row = self.landmarks.expand(row, 1, &mut self.expanded).whole(0, &mut self.row);
        let bank = &mut self.linear.bank;
        for (index, feature) in row.iter().enumerate() {
            bank.add_to_moment(slot, row.len(), index, weight * amount * feature);
        }
        bank.add_to_moment(slot, row.len(), row.len(), weight * amount * (2.0 * reward + amount));
        self.tails.add(weight * amount * amount);
        self.upkeep.rebuild_soon(arm);
        self.upkeep.hasten();
    }

    /// Multiplies the weight of one arm's rewards.
    pub fn discount(&mut self, arm: ArmId, slot: usize, factor: f64) {
        let lost_share = (1.0 - factor) * self.weight(slot) / self.total_weight();
        self.tails.decay(1.0 - lost_share);
        self.linear.bank.scale_moments(slot, factor);
        self.linear.bank.refactorise(slot);
        self.landmarks.discount(arm, factor);
        self.upkeep.bring_forward(lost_share);
    }

    pub fn decay(&mut self, factor: f64) {
        self.linear.decay(factor);
        self.landmarks.decay(factor);
        self.tails.decay(factor);
    }

    pub fn total_weight(&self) -> f64 {
        (0..self.linear.bank.slots()).map(|slot| self.weight(slot)).sum()
    }

    /// Does one update's share of refitting the prior, and tells whether a refit has just begun.
    #[inline]
    pub fn keep_up(&mut self) -> bool {
        let begins = self.upkeep.is_due() && !self.upkeep.is_busy();
        if begins {
            self.upkeep.begin(&self.linear, &self.hyperparameters, self.total_weight());
        }
        if self.upkeep.is_busy() {
            self.work(false);
        }
        begins
    }

    #[cold]
    fn work(&mut self, finishes: bool) {
        self.upkeep.work(&mut self.linear, &mut self.hyperparameters, self.tails.kurtosis(), finishes);
        self.coefficients = self.hyperparameters.coefficients();
    }

    /// Refits the prior until it stands still, or at `most` so many times.
    pub fn settle(&mut self, most: usize) {
        self.work(true);
        for _ in 0..most {
            let before = self.hyperparameters.clone();
            self.upkeep.begin(&self.linear, &self.hyperparameters, self.total_weight());
            self.work(true);
            if self.hyperparameters.is_close_to(&before) {
                break;
            }
        }
    }

    /// Does one update's share of choosing landmarks. If that replaces the regressions, it returns the old ones.
    #[inline]
    pub fn advance_landmarks(&mut self) -> Option<Linear> {
        if !self.landmarks.is_busy() {
            return None;
        }
        let (linear, ridge) = self.landmarks.advance(&self.linear, 1, |ridge| ridge)?;
        self.hyperparameters.landmark_ridge = ridge;
        self.upkeep.restart(Vec::new());
        Some(std::mem::replace(&mut self.linear, linear))
    }

    /// Chooses landmarks at once, and tells whether they have changed.
    pub fn choose_landmarks(&mut self) -> bool {
        self.landmarks.look_now();
        while self.landmarks.is_busy() {
            if self.advance_landmarks().is_some() {
                self.settle(2);
                return true;
            }
        }
        false
    }

    /// Adds features up to this number, and returns the old regressions.
    pub fn extend(&mut self, features: usize) -> Result<Linear, Error> {
        let before_landmarks = self.hyperparameters.ridges.len();
        let ridge = self.hyperparameters.typical_ridge();
        let prior = self.linear.bank.prior().widened(before_landmarks, 1 + features - before_landmarks, ridge);
        let wider = self.linear.widened(before_landmarks, prior)?;
        self.hyperparameters.ridges.resize(1 + features, ridge);
        self.coefficients = self.hyperparameters.coefficients();
        self.landmarks.extend(features);
        self.upkeep.restart(Vec::new());
        Ok(std::mem::replace(&mut self.linear, wider))
    }
}

#[cfg(test)]
impl Lines {
    /// Lines in one feature, which have learnt these arms, features and rewards under the first prior.
    pub fn of_rewards(rewards: impl Iterator<Item = (u64, f64, f64)>) -> Self {
        let mut lines = Self::new(super::test_settings(1));
        for (arm, feature, reward) in rewards {
            let arm = ArmId(arm);
            let slot = lines.linear.admit_one(arm).unwrap();
            let context = [feature];
            let row = crate::round::Rows::single(&context, Some(1.0));
            lines.learn(slot, Observation { arm, row, reward, weight: 1.0 });
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::Uniforms;
    use crate::round::Rows;

    fn noisy_line(bump: f64) -> Lines {
        let mut draws = Uniforms(1);
        let reward = move |at: u32| {
            let feature = f64::from(at % 5);
            (0, feature, 1.0 + 2.0 * feature + draws.standard() + if at == 0 { bump } else { 0.0 })
        };
        Lines::of_rewards((0..2000).map(reward))
    }

    #[test]
    fn a_discount_keeps_the_coefficients_and_loses_certainty() {
        let mut lines = noisy_line(0.0);
        lines.settle(20);
        let line = lines.linear.coefficients(ArmId(0));
        let variance = lines.variance(0);
        lines.discount(ArmId(0), 0, 0.25);
        assert!((lines.variance(0) / variance - 4.0).abs() < 1e-9);
        assert!(line.iter().zip(lines.linear.coefficients(ArmId(0))).all(|(old, new)| (old - new).abs() < 0.01));
    }

    #[test]
    fn an_amended_reward_leaves_the_sums_of_the_true_one() {
        let mut amended = noisy_line(0.0);
        let reward = 1.0 + Uniforms(1).standard();
        amended.amend(Observation { arm: ArmId(0), row: Rows::single(&[0.0], Some(1.0)), reward, weight: 1.0 }, 50.0);
        let whole = noisy_line(50.0);
        for column in 0..3 {
            assert!((amended.linear.bank.moment(0, 2, column) - whole.linear.bank.moment(0, 2, column)).abs() < 1e-6);
        }
    }
}
