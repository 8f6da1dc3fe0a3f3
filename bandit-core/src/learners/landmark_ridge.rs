//! Ridge regression on the context and on landmark features.

use serde::{Deserialize, Serialize};

use super::Learn;
use crate::estimates::Spread;
use crate::landmarks::{Landmarks, LandmarksState};
use crate::regression::{Detail, Linear, LinearState, Prior, Scratch};
use crate::round::{Observation, Offer};
use crate::{ArmId, Error, Estimates, SimdLevel};

#[derive(Debug, Clone)]
pub(crate) struct LandmarkRidge {
    pub linear: Linear,
    landmarks: Landmarks,
    ridge: f64,
    /// The number of features before the context: 1 for the load, or 0.
    lead: usize,
    expanded: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LandmarkRidgeState {
    regressions: LinearState,
    curve: Option<LandmarksState>,
}

impl LandmarkRidgeState {
    /// The number of regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.regressions.len(), self.curve.as_ref().map_or(0, LandmarksState::count))
    }
}

impl LandmarkRidge {
    pub fn new(dim: usize, lead: usize, ridge: f64, joint: bool, landmarks: usize, simd: SimdLevel) -> Self {
        let linear = Linear::new(dim + lead, ridge, joint, simd);
        let landmarks = Landmarks::new(dim, landmarks, joint, simd);
        Self { linear, landmarks, ridge, lead, expanded: Vec::new() }
    }
}

impl Learn for LandmarkRidge {
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.linear.admit(arms, scratch).map(|()| self.landmarks.note_offer(arms))
    }

    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        let mut expanded = std::mem::take(&mut scratch.derived);
        let rows = self.landmarks.expand(offer.rows, offer.arms.len(), &mut expanded);
        let outcome = self.linear.estimate(Offer { rows, ..offer }, spread, scratch, out);
        scratch.derived = expanded;
        outcome
    }

    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error> {
        self.linear
            .learn(Observation { row: self.landmarks.expand(observation.row, 1, &mut self.expanded), ..observation })?;
        self.landmarks.remember(observation);
        if self.landmarks.is_busy()
            && let Some((model, _)) = self.landmarks.advance(&self.linear, self.lead, |_| self.ridge)
        {
            self.linear = model;
        }
        Ok(())
    }

    fn decay(&mut self, factor: f64) {
        self.linear.decay(factor);
        self.landmarks.decay(factor);
    }

    fn arms(&self) -> Vec<ArmId> {
        self.linear.arms()
    }

    fn arm_count(&self) -> usize {
        self.linear.arm_count()
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        self.landmarks.remove(arm);
        self.linear.remove(arm)
    }

    fn floats(&self, arms: usize) -> u64 {
        self.landmarks.floats(&self.linear, arms)
    }
}

impl LandmarkRidge {
    pub fn extend(&mut self, dim: usize) -> Result<(), Error> {
        let before_landmarks = self.linear.bank.dim() - self.landmarks.count();
        self.linear = self.linear.widened_ridge(before_landmarks, self.lead + dim - before_landmarks)?;
        self.landmarks.extend(dim);
        Ok(())
    }

    pub fn outline(&self) -> LandmarkRidgeState {
        LandmarkRidgeState { regressions: self.linear.store(Detail::Outline), curve: self.landmarks.state() }
    }

    pub fn restore(&mut self, state: &LandmarkRidgeState, detail: Detail) -> Result<(), Error> {
        self.landmarks.restore(state.curve.as_ref(), &self.linear, self.lead)?;
        if self.landmarks.count() > 0 {
            self.linear = self.linear.fresh(Prior::ridge(self.linear.bank.dim() + self.landmarks.count(), self.ridge));
        }
        self.linear.fill(&state.regressions, detail)
    }
}
