//! The kinds of estimator, each in a file of its own. That of the `auto` policies has the folder `auto`.

pub(crate) mod averages;
pub(crate) mod hybrid;
pub(crate) mod kernel;
pub(crate) mod landmark_ridge;
mod ridge;

use averages::Averages;
use hybrid::Hybrid;
use kernel::KernelRidge;
use landmark_ridge::LandmarkRidge;

use crate::auto::{Auto, Settings};
use crate::error::misfit;
use crate::estimates::Spread;
use crate::limits::{MAX_DIM, MAX_LANDMARKS};
use crate::method::Family;
use crate::regression::{Linear, Scratch};
use crate::round::{Observation, Offer};
use crate::{ArmId, Error, Estimates, Method, Model, SimdLevel};

/// What every kind of estimator provides.
pub(crate) trait Learn {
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

    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error>;

    fn decay(&mut self, factor: f64);

    fn arms(&self) -> Vec<ArmId>;

    fn arm_count(&self) -> usize;

    fn remove(&mut self, arm: ArmId) -> bool;

    /// The memory that it takes with this many arms, in `f64`s.
    fn floats(&self, arms: usize) -> u64;
}

#[derive(Debug, Clone)]
pub(crate) enum Learner {
    Ridge(Box<Linear>),
    Hybrid(Box<Hybrid>),
    LandmarkRidge(Box<LandmarkRidge>),
    Kernel(Box<KernelRidge>),
    Averages(Box<Averages>),
    Auto(Box<Auto>),
}

/// Evaluates an expression on whichever learner it is. Unlike a call through `dyn Learn`, that can be inlined, which
/// matters where a decision takes a hundred nanoseconds.
macro_rules! with_learner {
    ($any:expr, $learner:ident => $expression:expr) => {
        match $any {
            Learner::Ridge($learner) => $expression,
            Learner::Hybrid($learner) => $expression,
            Learner::LandmarkRidge($learner) => $expression,
            Learner::Kernel($learner) => $expression,
            Learner::Averages($learner) => $expression,
            Learner::Auto($learner) => $expression,
        }
    };
}
pub(crate) use with_learner;

impl Learner {
    /// Checks the method, and makes an untrained learner.
    pub fn new(method: Method, dim: usize, simd: SimdLevel) -> Result<Self, Error> {
        Error::check_size("the number of features", dim as u64, MAX_DIM as u64)?;
        Error::check_size("the number of landmarks", method.landmarks as u64, MAX_LANDMARKS as u64)?;
        if method.family != Family::Averages {
            Error::check("the number of features", dim as f64, 1.0.., "at least 1")?;
        }
        if let Family::Ridge { ridge } | Family::Kernel { ridge, .. } = method.family {
            Error::check_ridge(ridge)?;
        }
        let lead = usize::from(method.load_feature);
        let joint = method.model == Model::Joint;
        let refuse = |problem: &str| Err(Error::Incompatible(problem.into()));
        Ok(match (method.family, method.model, method.landmarks) {
            (Family::Ridge { .. }, Model::Hybrid { .. }, 1..) => {
                return refuse("ridge regression with landmarks is disjoint or joint, not hybrid");
            }
            (Family::Ridge { ridge }, Model::Hybrid { shared, per_arm }, 0) => {
                Self::Hybrid(Hybrid::new(dim, (shared, per_arm), lead, ridge, simd)?.into())
            }
            (Family::Ridge { ridge }, _, 0) => {
                let linear = Linear::new(dim + lead, ridge, joint, simd);
                Self::Ridge(linear.screened(method.screened).counting_screen().into())
            }
            (Family::Ridge { ridge }, _, landmarks) => {
                Self::LandmarkRidge(LandmarkRidge::new(dim, lead, ridge, joint, landmarks, simd).into())
            }
            (Family::Kernel { .. }, Model::Hybrid { .. }, _) => {
                return refuse("kernel regression is disjoint or joint, not hybrid");
            }
            (Family::Kernel { kernel, ridge, tolerance }, ..) => {
                kernel.check()?;
                Error::check_non_negative("the dictionary tolerance", tolerance)?;
                let settings = kernel::Settings { kernel, dim: dim + lead, ridge, tolerance };
                Self::Kernel(KernelRidge::new(settings, joint).into())
            }
            (Family::Averages, ..) => Self::Averages(Box::default()),
            (Family::SelfTuning, _, landmarks) => {
                Self::Auto(Auto::new(Settings { features: dim, joint, landmarks, simd, guards: method.guards }).into())
            }
        })
    }

    pub fn get(&self) -> &dyn Learn {
        with_learner!(self, learner => learner.as_ref())
    }

    pub fn get_mut(&mut self) -> &mut dyn Learn {
        with_learner!(self, learner => learner.as_mut())
    }

    /// After an error this learner must be thrown away.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        match (self, other) {
            (Self::Ridge(ours), Self::Ridge(theirs)) => ours.merge(theirs),
            (Self::Hybrid(ours), Self::Hybrid(theirs)) => ours.merge(theirs),
            (Self::Kernel(ours), Self::Kernel(theirs)) => ours.merge(theirs),
            (Self::Averages(ours), Self::Averages(theirs)) => ours.merge(theirs),
            (Self::Auto(ours), Self::Auto(theirs)) => ours.merge(theirs),
            _ => Err(misfit()),
        }
    }

    /// Goes from `old` features to `new` ones. After an error nothing has changed.
    pub fn extend(&mut self, old: usize, new: usize) -> Result<(), Error> {
        match self {
            Self::Ridge(linear) => **linear = linear.widened_ridge(linear.bank.dim(), new - old)?.counting_screen(),
            Self::Hybrid(hybrid) => hybrid.extend(new - old)?,
            Self::LandmarkRidge(ridge) => ridge.extend(new)?,
            Self::Kernel(kernel) => kernel.extend(new - old),
            Self::Averages(_) => {}
            Self::Auto(auto) => auto.extend(new)?,
        }
        Ok(())
    }

    /// The regressions that take most of its memory. The binary snapshot streams them.
    pub fn bulk(&self) -> Option<&Linear> {
        match self {
            Self::Ridge(linear) => Some(linear),
            Self::Hybrid(hybrid) => Some(&hybrid.per_arm),
            Self::LandmarkRidge(ridge) => Some(&ridge.linear),
            Self::Auto(auto) => Some(auto.linear()),
            Self::Kernel(_) | Self::Averages(_) => None,
        }
    }

    pub fn bulk_mut(&mut self) -> Option<&mut Linear> {
        match self {
            Self::Ridge(linear) => Some(linear),
            Self::Hybrid(hybrid) => Some(&mut hybrid.per_arm),
            Self::LandmarkRidge(ridge) => Some(&mut ridge.linear),
            Self::Auto(auto) => Some(auto.linear_mut()),
            Self::Kernel(_) | Self::Averages(_) => None,
        }
    }
}
