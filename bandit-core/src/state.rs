//! The stored forms of what was learnt, and which learner restores each.

use serde::{Deserialize, Serialize};

use crate::error::misfit;
use crate::learners::Learner;
use crate::learners::averages::{Averages, Tally};
use crate::learners::empirical_bayes::{EmpiricalBayes, EmpiricalBayesState, SelfTuningState};
use crate::learners::hybrid::{Hybrid, HybridState};
use crate::learners::kernel::{KernelRidge, Regression};
use crate::learners::landmark_ridge::{LandmarkRidge, LandmarkRidgeState};
use crate::regression::{Detail, Linear, LinearState};
use crate::{ArmId, Error};

/// All that an [`Estimator`](crate::Estimator) has learnt, for use inside a versioned snapshot. It is
/// checked when it is [restored](crate::Estimator::restore).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EstimatorState(State);

#[derive(Debug, Clone, Serialize, Deserialize)]
enum State {
    Linear(LinearState),
    Hybrid(HybridState),
    Kernel(Vec<(ArmId, Regression)>),
    Averages(Vec<(ArmId, Tally)>),
    /// The `auto` policies up to revision 2. It is read, and no longer written.
    SelfTuning(Box<SelfTuningState>),
    Curved(Box<LandmarkRidgeState>),
    EmpiricalBayes(Box<EmpiricalBayesState>),
}

impl EstimatorState {
    pub(crate) fn of(learner: &dyn Learner, detail: Detail) -> Self {
        let state = None
            .or_else(|| learner.as_kind().map(|own: &Linear| State::Linear(own.store(detail, |_| true))))
            .or_else(|| learner.as_kind().map(|own: &Hybrid| State::Hybrid(own.state(detail))))
            .or_else(|| learner.as_kind().map(|own: &KernelRidge| State::Kernel(own.state())))
            .or_else(|| learner.as_kind().map(|own: &Averages| State::Averages(own.state())))
            .or_else(|| learner.as_kind().map(|own: &LandmarkRidge| State::Curved(own.state(detail).into())))
            .or_else(|| learner.as_kind().map(|own: &EmpiricalBayes| State::EmpiricalBayes(own.state(detail).into())));
        Self(state.expect("every learner has a stored form"))
    }

    /// Fills an untrained learner.
    pub(crate) fn fill(&self, learner: &mut dyn Learner, detail: Detail) -> Result<(), Error> {
        let outcome = match &self.0 {
            State::Linear(state) => learner.as_kind_mut().map(|own: &mut Linear| own.fill(state, detail)),
            State::Hybrid(state) => learner.as_kind_mut().map(|own: &mut Hybrid| own.restore(state, detail)),
            State::Kernel(state) => learner.as_kind_mut().map(|own: &mut KernelRidge| own.restore(state)),
            State::Averages(state) => learner.as_kind_mut().map(|own: &mut Averages| own.restore(state)),
            State::Curved(state) => learner.as_kind_mut().map(|own: &mut LandmarkRidge| own.restore(state, detail)),
            State::SelfTuning(state) => learner.as_kind_mut().map(|own| state.migrate(own, detail)),
            State::EmpiricalBayes(state) => {
                learner.as_kind_mut().map(|own: &mut EmpiricalBayes| own.restore(state, detail))
            }
        };
        outcome.unwrap_or_else(|| Err(misfit()))
    }

    /// The count of numbers that this outline's regressions have at least, for contexts of `dim` features.
    pub fn least_bulk_len(&self, dim: usize) -> u64 {
        let regressions = if matches!(self.0, State::Hybrid(_)) { 0 } else { self.size().0 };
        (regressions as u64).saturating_mul((dim as u64).saturating_pow(2))
    }

    /// The number of regressions, and of their landmark features.
    pub(crate) fn size(&self) -> (usize, usize) {
        match &self.0 {
            State::Linear(state) => (state.len(), 0),
            State::Hybrid(state) => (state.own.len(), 0),
            State::SelfTuning(state) => state.size(),
            State::Curved(state) => state.size(),
            State::EmpiricalBayes(state) => state.size(),
            State::Kernel(_) | State::Averages(_) => (0, 0),
        }
    }
}

/// The regressions that take most of a learner's memory. The binary snapshot streams them.
pub(crate) fn bulk(learner: &dyn Learner) -> Option<&Linear> {
    (learner.as_kind())
        .or_else(|| learner.as_kind().map(|own: &Hybrid| &own.own))
        .or_else(|| learner.as_kind().map(|own: &LandmarkRidge| &own.linear))
        .or_else(|| learner.as_kind().map(EmpiricalBayes::bulk))
}

pub(crate) fn bulk_mut(learner: &mut dyn Learner) -> Option<&mut Linear> {
    if learner.as_kind::<Hybrid>().is_some() {
        learner.as_kind_mut().map(|own: &mut Hybrid| &mut own.own)
    } else if learner.as_kind::<LandmarkRidge>().is_some() {
        learner.as_kind_mut().map(|own: &mut LandmarkRidge| &mut own.linear)
    } else if learner.as_kind::<EmpiricalBayes>().is_some() {
        learner.as_kind_mut().map(EmpiricalBayes::bulk_mut)
    } else {
        learner.as_kind_mut()
    }
}
