//! The stored forms of what was learnt, and which learner restores each.

use serde::{Deserialize, Serialize};

use crate::auto::{AutoState, Revision2, Revision8};
use crate::error::misfit;
use crate::learners::Learner;
use crate::learners::averages::Tally;
use crate::learners::hybrid::HybridState;
use crate::learners::kernel::Regression;
use crate::learners::landmark_ridge::LandmarkRidgeState;
use crate::regression::{Detail, LinearState};
use crate::{ArmId, Error};

/// All that an [`Estimator`](crate::Estimator) has learnt, for use inside a versioned snapshot. It is
/// checked when it is [restored](crate::Estimator::restore).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EstimatorState(State);

/// The variants' names are part of the stored formats.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum State {
    Linear(LinearState),
    Hybrid(HybridState),
    Kernel(Vec<(ArmId, Regression)>),
    Averages(Vec<(ArmId, Tally)>),
    Curved(Box<LandmarkRidgeState>),
    Auto(Box<AutoState>),
    /// These two are the `auto` policies of earlier releases. They are read, and no longer written.
    SelfTuning(Box<Revision2>),
    EmpiricalBayes(Box<Revision8>),
}

impl EstimatorState {
    pub(crate) fn outline_of(learner: &Learner) -> Self {
        Self(match learner {
            Learner::Ridge(linear) => State::Linear(linear.store(Detail::Outline)),
            Learner::Hybrid(hybrid) => State::Hybrid(hybrid.outline()),
            Learner::LandmarkRidge(ridge) => State::Curved(ridge.outline().into()),
            Learner::Kernel(kernel) => State::Kernel(kernel.state()),
            Learner::Averages(averages) => State::Averages(averages.state()),
            Learner::Auto(auto) => State::Auto(auto.outline().into()),
        })
    }

    /// Fills an untrained learner.
    pub(crate) fn fill(&self, learner: &mut Learner, detail: Detail) -> Result<(), Error> {
        match (&self.0, learner) {
            (State::Linear(state), Learner::Ridge(linear)) => linear.fill(state, detail),
            (State::Hybrid(state), Learner::Hybrid(hybrid)) => hybrid.restore(state, detail),
            (State::Kernel(state), Learner::Kernel(kernel)) => kernel.restore(state),
            (State::Averages(state), Learner::Averages(averages)) => averages.restore(state),
            (State::Curved(state), Learner::LandmarkRidge(ridge)) => ridge.restore(state, detail),
            (State::Auto(state), Learner::Auto(auto)) => auto.restore(state, detail),
            (State::SelfTuning(state), Learner::Auto(auto)) => state.migrate(auto, detail),
            (State::EmpiricalBayes(state), Learner::Auto(auto)) => state.migrate(auto, detail),
            _ => Err(misfit()),
        }
    }

    /// Whether the learner needs the numbers that are streamed after this outline.
    pub(crate) fn needs_bulk(&self) -> bool {
        !matches!(&self.0, State::EmpiricalBayes(state) if state.goes_by_ranks())
    }

    /// The count of numbers that this outline's regressions have at least, for contexts of `dim` features.
    pub fn least_bulk_len(&self, dim: usize) -> u64 {
        let regressions = if matches!(self.0, State::Hybrid(_)) { 0 } else { self.size().0 };
        (regressions as u64).saturating_mul((dim as u64).saturating_pow(2))
    }

    /// The number of streamed regressions, and of their landmark features.
    pub(crate) fn size(&self) -> (usize, usize) {
        match &self.0 {
            State::Linear(state) => (state.len(), 0),
            State::Hybrid(state) => (state.per_arm.len(), 0),
            State::Curved(state) => state.size(),
            State::Auto(state) => state.size(),
            State::SelfTuning(state) => state.size(),
            State::EmpiricalBayes(state) => state.size(),
            State::Kernel(_) | State::Averages(_) => (0, 0),
        }
    }
}
