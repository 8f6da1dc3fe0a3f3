//! The model's stored form, and the checks on it.

use serde::{Deserialize, Serialize};

use super::lines::Lines;
use super::model::{ArmState, Auto, Shared};
use super::prior::{Hyperparameters, Tails};
use super::upkeep::Upkeep;
use crate::Error;
use crate::error::{check_stored, require};
use crate::landmarks::LandmarksState;
use crate::regression::{Detail, LinearState, Prior};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AutoState {
    pub(super) shared: Shared,
    pub(super) hyperparameters: Hyperparameters,
    pub(super) tails: Tails,
    pub(super) upkeep: Upkeep,
    pub(super) prior: Prior,
    pub(super) regressions: LinearState,
    /// Each arm's noise over the usual one and its state, in the order of the regressions.
    pub(super) arms: Vec<(f64, ArmState)>,
    pub(super) landmarks: Option<LandmarksState>,
}

impl AutoState {
    /// The number of regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.regressions.len(), self.landmarks.as_ref().map_or(0, LandmarksState::count))
    }

    fn check(&self, features: usize) -> Result<(), Error> {
        let size = 1 + features + self.size().1;
        self.prior.check(size)?;
        self.upkeep.check(size)?;
        self.hyperparameters.check(features)?;
        let shared = &self.shared;
        check_stored("the rewards' count and origin", &[shared.rewards, shared.origin.unwrap_or(0.0)], 2)?;
        shared.features.check(features)?;
        shared.curves.check(features)?;
        shared.level.check()?;
        shared.changes.check()?;
        shared.outliers.check(features)?;
        shared.first_records.iter().flat_map(|first| &first.records).try_for_each(|record| record.check(features))?;
        require(self.arms.len() == self.regressions.len(), || "the arms and their lines differ in number".into())?;
        for (noise, arm) in &self.arms {
            check_stored("an arm", &[*noise, arm.rewards, arm.footing.known_at, arm.footing.played_at], 4)?;
            require(*noise > 0.0, || "an arm's noise is not positive".into())?;
            arm.watch.check()?;
        }
        Ok(())
    }
}

impl Auto {
    pub fn outline(&self) -> AutoState {
        let Lines { linear, landmarks, hyperparameters, tails, upkeep, .. } = &self.lines;
        let arm = |(_, slot)| (linear.bank.noises[slot], self.arms.get(slot).cloned().unwrap_or_default());
        AutoState {
            shared: self.shared.clone(),
            hyperparameters: hyperparameters.clone(),
            tails: *tails,
            upkeep: upkeep.clone(),
            prior: linear.bank.prior().clone(),
            regressions: linear.store(Detail::Outline),
            arms: linear.members().into_iter().map::<(f64, ArmState), _>(arm).collect(),
            landmarks: landmarks.state(),
        }
    }

    /// Fills an untrained model.
    pub fn restore(&mut self, state: &AutoState, detail: Detail) -> Result<(), Error> {
        let lines = &mut self.lines;
        lines.landmarks.restore(state.landmarks.as_ref(), &lines.linear, 1)?;
        state.check(self.settings.features)?;
        lines.linear = lines.linear.fresh(state.prior.clone());
        lines.linear.fill(&state.regressions, detail)?;
        // The slots were handed out in the stored order.
        lines.linear.bank.noises.iter_mut().zip(&state.arms).for_each(|(noise, arm)| *noise = arm.0);
        lines.hyperparameters = state.hyperparameters.clone();
        lines.coefficients = lines.hyperparameters.coefficients();
        lines.tails = state.tails;
        lines.upkeep = state.upkeep.clone();
        self.arms = state.arms.iter().map(|arm| arm.1.clone()).collect();
        self.shared = state.shared.clone();
        Ok(())
    }
}
