//! The kinds of estimator, each in a file of its own.

pub(crate) mod averages;
pub(crate) mod empirical_bayes;
pub(crate) mod hybrid;
pub(crate) mod kernel;
pub(crate) mod landmark_ridge;
mod learner;
mod ridge;

use averages::Averages;
use empirical_bayes::{EmpiricalBayes, Shape};
use hybrid::Hybrid;
use kernel::KernelRidge;
use landmark_ridge::LandmarkRidge;
pub(crate) use learner::Learner;

use crate::limits::{MAX_DIM, MAX_LANDMARKS};
use crate::method::Family;
use crate::regression::Linear;
use crate::{Error, Method, Model, SimdLevel};

/// Checks the method, and makes an untrained learner.
pub(crate) fn untrained(method: Method, dim: usize, simd: SimdLevel) -> Result<Box<dyn Learner>, Error> {
    Error::check_size("the number of features", dim as u64, MAX_DIM as u64)?;
    Error::check_size("the number of landmarks", method.landmarks as u64, MAX_LANDMARKS as u64)?;
    if method.family != Family::Averages {
        Error::check("the number of features", dim as f64, 1.0.., "at least 1")?;
    }
    if let Family::Ridge { ridge } | Family::Kernel { ridge, .. } = method.family {
        Error::check_ridge(ridge)?;
    }
    let (lead, joint) = (usize::from(method.load_feature), method.model == Model::Joint);
    let refuse = |problem: &str| Err(Error::Incompatible(problem.into()));
    Ok(match (method.family, method.model, method.landmarks) {
        (Family::Ridge { .. }, Model::Hybrid { .. }, 1..) => {
            return refuse("ridge regression with landmarks is disjoint or joint, not hybrid");
        }
        (Family::Ridge { ridge }, Model::Hybrid { shared, per_arm }, 0) => {
            Box::new(Hybrid::new(dim, (shared, per_arm), lead, ridge, simd)?)
        }
        (Family::Ridge { ridge }, _, 0) => {
            Box::new(Linear::new(dim + lead, ridge, joint, simd).screened(method.screened).counting_screen())
        }
        (Family::Ridge { ridge }, _, landmarks) => {
            Box::new(LandmarkRidge::new(dim, lead, ridge, joint, landmarks, simd))
        }
        (Family::Kernel { .. }, Model::Hybrid { .. }, _) => {
            return refuse("kernel regression is disjoint or joint, not hybrid");
        }
        (Family::Kernel { kernel, ridge, tolerance }, ..) => {
            kernel.check()?;
            Error::check_non_negative("the dictionary tolerance", tolerance)?;
            Box::new(KernelRidge::new(kernel::Settings { kernel, dim: dim + lead, ridge, tolerance }, joint))
        }
        (Family::Averages, ..) => Box::new(Averages::default()),
        (Family::SelfTuning, _, landmarks) => {
            Box::new(EmpiricalBayes::new(Shape { features: dim, joint, landmarks, simd }, method.guards))
        }
    })
}
