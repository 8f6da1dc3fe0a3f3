//! A model's stored form, and the checks on it.

use serde::{Deserialize, Serialize};

use super::forgetting::{Forgetting, ForgettingState};
use super::model::{Fit, RewardModel, Shape};
use super::shared_level::Anchor;
use crate::error::{check_stored, require};
use crate::landmarks::LandmarksState;
use crate::regression::{Detail, LinearState, Prior};
use crate::{ArmId, Error};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ModelState {
    pub fit: Fit,
    pub prior: Prior,
    pub regressions: LinearState,
    /// Each arm's noise ratio and anchor, in order of id.
    pub arms: Vec<(f64, Anchor)>,
    pub forgetting: Option<ForgettingState>,
    pub landmarks: Option<LandmarksState>,
}

impl RewardModel {
    pub fn state(&self, detail: Detail) -> ModelState {
        let arm = |(_, slot): (ArmId, usize)| {
            (self.linear.bank.noises[slot], self.anchors.get(slot).copied().unwrap_or_default())
        };
        ModelState {
            fit: self.fit.clone(),
            prior: self.linear.bank.prior().clone(),
            regressions: self.linear.store(detail, |_| true),
            arms: self.linear.members().into_iter().map(arm).collect(),
            forgetting: Some(self.forgetting.state(&self.linear)),
            landmarks: self.landmarks.state(),
        }
    }

    pub fn restore(shape: Shape, state: &ModelState, detail: Detail) -> Result<Self, Error> {
        let (mut model, fit) = (Self::new(shape), &state.fit);
        model.landmarks.restore(state.landmarks.as_ref(), &model.linear, 1)?;
        let dim = 1 + shape.features + model.landmarks.count();
        state.prior.check(dim).and(fit.schedule.check(dim, shape.features)).and(fit.level.check())?;
        fit.curve.check(shape.features)?;
        let scales = fit.scales.0.iter().flat_map(|scale| [scale.0, scale.1]);
        let numbers: Vec<f64> = scales
            .chain(fit.origin)
            .chain(state.arms.iter().flat_map(|arm| [arm.1.known_at, arm.1.last_level]))
            .collect();
        check_stored("the fit", &numbers, numbers.len())?;
        let is_sound = fit.hyperparameters.is_sound() && state.arms.iter().all(|arm| arm.0 > 0.0 && arm.0.is_finite());
        require(is_sound, || "the fitted prior is not positive and finite".into())?;
        let fits = fit.hyperparameters.features() == shape.features && fit.scales.0.len() <= shape.features;
        require(fits && state.arms.len() == state.regressions.len(), || "the fit is of another size".into())?;
        (model.fit, model.coefficients) = (fit.clone(), fit.hyperparameters.coefficients());
        model.linear = model.linear.fresh(state.prior.clone());
        model.linear.fill(&state.regressions, detail)?;
        // The slots were handed out in order of id.
        model.linear.bank.noises.iter_mut().zip(&state.arms).for_each(|(noise, arm)| *noise = arm.0);
        model.anchors = state.arms.iter().map(|arm| arm.1).collect();
        if let Some(forgetting) = &state.forgetting {
            model.forgetting = Forgetting::restore(forgetting, &model.linear, shape.features)?;
        }
        Ok(model)
    }
}
