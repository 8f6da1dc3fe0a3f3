//! Ridge regression on the context and on landmark features.

use serde::{Deserialize, Serialize};

use crate::curve::{Curve, CurveState};
use crate::estimates::Spread;
use crate::learner::{Detail, Learner, Observation, Offer, State};
use crate::linear::{Linear, LinearState, Prior};
use crate::workspace::Scratch;
use crate::{ArmId, Error, Estimates, SimdLevel};

#[derive(Debug, Clone)]
pub(crate) struct CurvedRidge {
    linear: Linear,
    curve: Curve,
    ridge: f64,
    /// The number of features before the context: 1 for the load, or 0.
    lead: usize,
    expanded: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CurvedRidgeState {
    regressions: LinearState,
    curve: Option<CurveState>,
}

impl CurvedRidgeState {
    /// The number of regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.regressions.len(), self.curve.as_ref().map_or(0, CurveState::landmarks))
    }
}

impl CurvedRidge {
    pub fn new(dim: usize, lead: usize, ridge: f64, joint: bool, landmarks: usize, simd: SimdLevel) -> Self {
        let (linear, curve) = (Linear::new(dim + lead, ridge, joint, simd), Curve::new(dim, landmarks, joint, simd));
        Self { linear, curve, ridge, lead, expanded: Vec::new() }
    }
}

impl Learner for CurvedRidge {
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.linear.admit(arms, scratch)
    }

    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        let mut expanded = std::mem::take(&mut scratch.derived);
        let rows = self.curve.expand(offer.rows, offer.arms.len(), &mut expanded);
        let outcome = self.linear.estimate(Offer { rows, ..offer }, spread, scratch, out);
        scratch.derived = expanded;
        outcome
    }

    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error> {
        self.linear
            .learn(Observation { row: self.curve.expand(observation.row, 1, &mut self.expanded), ..observation })?;
        self.curve.remember(observation);
        if self.curve.is_busy()
            && let Some((model, _)) = self.curve.advance(&self.linear, self.lead, |_| self.ridge)
        {
            self.linear = model;
        }
        Ok(())
    }

    fn decay(&mut self, factor: f64) {
        self.linear.decay(factor);
        self.curve.decay(factor);
    }

    fn merge(&mut self, _: &dyn Learner) -> Result<(), Error> {
        self.curve.refuse_merge()
    }

    fn arms(&self) -> Vec<ArmId> {
        self.linear.arms()
    }

    fn arm_count(&self) -> usize {
        self.linear.arm_count()
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        self.curve.remove(arm);
        self.linear.remove(arm)
    }

    fn floats(&self, arms: usize) -> u64 {
        self.curve.floats(&self.linear, arms)
    }

    fn state(&self, detail: Detail) -> State {
        State::Curved(Box::new(CurvedRidgeState {
            regressions: self.linear.store(detail, |_| true),
            curve: self.curve.state(),
        }))
    }

    fn restore(&mut self, state: &State, detail: Detail) -> Result<(), Error> {
        let State::Curved(state) = state else { return Err(State::misfit()) };
        self.curve.restore(state.curve.as_ref(), &self.linear, self.lead)?;
        if self.curve.landmarks() > 0 {
            self.linear = self.linear.fresh(Prior::ridge(self.linear.bank.dim() + self.curve.landmarks(), self.ridge));
        }
        self.linear.fill(&state.regressions, detail)
    }

    fn bulk(&self) -> Option<&Linear> {
        Some(&self.linear)
    }

    fn bulk_mut(&mut self) -> Option<&mut Linear> {
        Some(&mut self.linear)
    }
}
