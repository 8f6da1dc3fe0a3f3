//! What every kind of estimator provides. A new kind implements [`Learner`] in a file of its own.

use std::any::Any;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::error::misfit;
use crate::estimates::Spread;
use crate::regression::Scratch;
use crate::round::{Observation, Offer};
use crate::{ArmId, Error, Estimates};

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
}

impl dyn Learner {
    /// Itself, if it is of this kind.
    #[inline]
    pub fn as_kind<T: Learner>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }

    #[inline]
    pub fn as_kind_mut<T: Learner>(&mut self) -> Option<&mut T> {
        (self as &mut dyn Any).downcast_mut()
    }

    pub fn downcast<T: Learner>(&self) -> Result<&T, Error> {
        self.as_kind().ok_or_else(misfit)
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
