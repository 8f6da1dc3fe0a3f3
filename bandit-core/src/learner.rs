//! What every kind of estimator provides. A new kind implements [`Learner`] in a file of its own.

use std::any::Any;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::{Deserialize, Serialize};

use crate::estimates::Spread;
use crate::linear::Linear;
use crate::round::Rows;
use crate::workspace::Scratch;
use crate::{ArmId, Calibration, Error, Estimates, Health};

/// What a learner has learnt, as snapshots store it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum State {
    Linear(crate::linear::LinearState),
    Hybrid(crate::hybrid::HybridState),
    Kernel(Vec<(ArmId, crate::kernel::Regression)>),
    Averages(Vec<(ArmId, crate::averages::Tally)>),
    SelfTuning(Box<crate::self_tuning::SelfTuningState>),
    Curved(Box<crate::curved_ridge::CurvedRidgeState>),
}

impl State {
    pub fn misfit() -> Error {
        Error::InvalidState("it belongs to another kind of model".into())
    }
}

/// How much of [`Learner::bulk`] a state holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    Whole,
    /// Only its arms. Their numbers are streamed apart.
    Outline,
}

/// The arms of a round, with their features.
#[derive(Clone, Copy)]
pub(crate) struct Offer<'a> {
    pub arms: &'a [ArmId],
    pub rows: Rows<'a>,
}

/// One reward, with its arm and features.
#[derive(Clone, Copy)]
pub(crate) struct Observation<'a> {
    pub arm: ArmId,
    pub row: Rows<'a>,
    pub reward: f64,
    pub weight: f64,
}

pub(crate) trait Learner: Any + Debug + Send + Sync + UnwindSafe + RefUnwindSafe + CloneLearner {
    /// Gives new arms state of their own. `estimate` must also work without that.
    fn admit(&mut self, _arms: &[ArmId], _: &mut Scratch) -> Result<(), Error> {
        Ok(())
    }

    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error>;

    #[inline]
    fn admit_and_estimate(
        &mut self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        self.admit(offer.arms, scratch)?;
        self.estimate(offer, spread, scratch, out)
    }

    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error>;

    fn decay(&mut self, factor: f64);

    /// `other` has the same method. After an error this learner is thrown away.
    fn merge(&mut self, other: &dyn Learner) -> Result<(), Error>;

    fn arms(&self) -> Vec<ArmId>;

    fn arm_count(&self) -> usize;

    fn remove(&mut self, arm: ArmId) -> bool;

    /// The memory that it takes with this many arms, in `f64`s.
    fn floats(&self, arms: usize) -> u64;

    fn state(&self, detail: Detail) -> State;

    /// Fills an untrained learner.
    fn restore(&mut self, state: &State, detail: Detail) -> Result<(), Error>;

    /// The regressions that take most of its memory.
    fn bulk(&self) -> Option<&Linear> {
        None
    }

    fn bulk_mut(&mut self) -> Option<&mut Linear> {
        None
    }

    /// Itself, if it is plain ridge regression.
    fn as_ridge(&self) -> Option<&Linear> {
        None
    }

    /// Notes a decision whose reward is still to come.
    fn expect(&mut self, _: ArmId, _: Rows<'_>) {}

    /// Takes the last such note back.
    fn withdraw(&mut self) {}

    fn calibration(&self) -> Option<Calibration> {
        None
    }

    fn health(&self) -> Option<Health> {
        None
    }
}

impl dyn Learner {
    pub fn downcast<T: Learner>(&self) -> Result<&T, Error> {
        (self as &dyn Any).downcast_ref().ok_or_else(State::misfit)
    }
}

pub(crate) trait CloneLearner {
    fn boxed(&self) -> Box<dyn Learner>;
}

impl<T: Learner + Clone> CloneLearner for T {
    fn boxed(&self) -> Box<dyn Learner> {
        Box::new(self.clone())
    }
}

impl Clone for Box<dyn Learner> {
    fn clone(&self) -> Self {
        (**self).boxed()
    }
}
