use serde::{Deserialize, Serialize};

use crate::averages::{Averages, Tally};
use crate::estimates::Spread;
use crate::hybrid::{Hybrid, HybridState};
use crate::kernel::{self, KernelRidge};
use crate::limits::{MAX_DIM, check_arms, check_memory};
use crate::linear::{Linear, LinearState};
use crate::method::Family;
use crate::round::Rows;
use crate::self_tuning::{SelfTuning, SelfTuningState};
use crate::{ArmId, Calibration, Error, Estimates, Feedback, Method, Model, Round, SimdLevel};

/// Learns rewards from contexts, and tells how sure it is.
///
/// An unseen arm starts from the prior, and an absent arm keeps what it learnt. Ridge regression
/// costs O(d²) per update and per arm scored, and allocates only when it meets a new arm.
#[derive(Debug, Clone)]
pub struct Estimator {
    method: Method,
    dim: usize,
    simd: SimdLevel,
    inner: Inner,
    out: Estimates,
}

#[derive(Debug, Clone)]
enum Inner {
    Linear(Box<Linear>),
    Hybrid(Box<Hybrid>),
    Kernel(Box<KernelRidge>),
    Averages(Averages),
    SelfTuning(Box<SelfTuning>),
}

/// All that an [`Estimator`] has learnt, for use inside a versioned snapshot. It is checked when
/// it is [restored](Estimator::restore).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EstimatorState(State);

#[derive(Debug, Clone, Serialize, Deserialize)]
enum State {
    Linear(LinearState),
    Hybrid(HybridState),
    Kernel(Vec<(ArmId, kernel::Regression)>),
    Averages(Vec<(ArmId, Tally)>),
    SelfTuning(SelfTuningState),
}

impl Inner {
    fn new(method: Method, dim: usize, simd: SimdLevel) -> Result<Self, Error> {
        Error::check_size("the number of features", dim as u64, MAX_DIM as u64)?;
        if method.family != Family::Averages {
            Error::check("the number of features", dim as f64, 1.0.., "at least 1")?;
        }
        if let Family::Ridge { ridge } | Family::Kernel { ridge, .. } = method.family {
            Error::check_ridge(ridge)?;
        }
        let (lead, joint) = (usize::from(method.load_feature), method.model == Model::Joint);
        Ok(match (method.family, method.model) {
            (Family::Ridge { ridge }, Model::Hybrid { shared, per_arm }) => {
                if shared.min(per_arm) == 0 || shared.max(per_arm) > dim || shared + per_arm < dim {
                    return Err(Error::Incompatible(format!(
                        "a hybrid model has {shared} shared and {per_arm} per-arm features; \
                         each must be from 1 to {dim}, and together at least {dim}"
                    )));
                }
                Self::Hybrid(Box::new(Hybrid::new((shared, per_arm), lead, ridge, simd)))
            }
            (Family::Ridge { ridge }, _) => Self::Linear(Box::new(Linear::new(dim + lead, ridge, joint, simd))),
            (Family::Kernel { .. }, Model::Hybrid { .. }) => {
                return Err(Error::Incompatible("kernel regression is disjoint or joint, not hybrid".into()));
            }
            (Family::Kernel { kernel, ridge, tolerance }, _) => {
                kernel.check()?;
                Error::check_non_negative("the dictionary tolerance", tolerance)?;
                let settings = kernel::Settings { kernel, dim: dim + lead, ridge, tolerance };
                Self::Kernel(Box::new(KernelRidge::new(settings, joint)))
            }
            (Family::Averages, _) => Self::Averages(Averages::default()),
            (Family::SelfTuning, _) => Self::SelfTuning(Box::new(SelfTuning::new(dim, joint, simd))),
        })
    }
}

impl Estimator {
    /// An untrained estimator for contexts of `dim` features.
    pub fn new(method: Method, dim: usize) -> Result<Self, Error> {
        Self::with_simd(method, dim, SimdLevel::default())
    }

    /// Like [`new`](Self::new), at a given SIMD level.
    pub fn with_simd(method: Method, dim: usize, simd: SimdLevel) -> Result<Self, Error> {
        Ok(Self { method, dim, simd, inner: Inner::new(method, dim, simd)?, out: Estimates::default() })
    }

    /// The number of features in a context.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Checks the length of a context.
    #[inline]
    pub fn check_dim(&self, found: usize) -> Result<(), Error> {
        if found == self.dim { Ok(()) } else { Err(Error::Dimension { expected: self.dim, found }) }
    }

    /// Each arm's mean. This skips the widths, which are most of the work.
    #[inline]
    pub fn means(&mut self, round: &Round<'_>) -> Result<&Estimates, Error> {
        self.estimate(round, Spread::Zero)
    }

    /// Each arm's mean and width.
    #[inline]
    pub fn means_and_widths(&mut self, round: &Round<'_>) -> Result<&Estimates, Error> {
        self.estimate(round, Spread::Width)
    }

    /// Each arm's mean, and its deviation from that under one draw of all coefficients from the
    /// posterior. `normal` supplies standard normal numbers. Kernel regression refuses this.
    pub fn means_and_draws(&mut self, round: &Round<'_>, normal: &mut dyn FnMut() -> f64) -> Result<&Estimates, Error> {
        self.estimate(round, Spread::Draw(normal))
    }

    #[inline]
    fn estimate(&mut self, round: &Round<'_>, mut spread: Spread<'_>) -> Result<&Estimates, Error> {
        self.check_dim(round.dim())?;
        let rows = Rows::of_round(round, self.method.load_feature.then_some(round.load()));
        let (arms, spread, out) = (round.arms(), &mut spread, &mut self.out);
        match &mut self.inner {
            Inner::Linear(linear) => linear.estimate(arms, rows, spread, out)?,
            Inner::Hybrid(hybrid) => hybrid.estimate(arms, rows, spread, out)?,
            Inner::Kernel(kernel) => kernel.estimate(arms, rows, spread, out)?,
            Inner::Averages(averages) => averages.estimate(arms, spread, out),
            Inner::SelfTuning(tuning) => tuning.estimate(arms, rows, spread, out)?,
        }
        Ok(out)
    }

    /// Adds an observation that counts `weight` times, usually once.
    #[inline]
    pub fn learn(&mut self, feedback: &Feedback<'_>, weight: f64) -> Result<(), Error> {
        self.check_dim(feedback.context().len())?;
        Error::check("the weight", weight, 0.0..=1e61, "a number from 0 to 1e61")?;
        let rows = Rows::single(feedback.context(), self.method.load_feature.then_some(feedback.load()));
        let (arm, reward) = (feedback.arm(), feedback.reward());
        match &mut self.inner {
            Inner::Linear(linear) => linear.learn(arm, rows, reward, weight),
            Inner::Hybrid(hybrid) => hybrid.learn(arm, rows, reward, weight),
            Inner::Kernel(kernel) => kernel.learn(arm, rows, reward, weight),
            Inner::Averages(averages) => averages.learn(arm, reward, weight),
            Inner::SelfTuning(tuning) => tuning.learn(arm, rows, reward, weight),
        }
    }

    /// Multiplies the weight of all past observations by `factor`, at O(d³) per arm. The prior is
    /// not scaled, so whatever gets no more data returns to the prior and no further.
    pub fn decay(&mut self, factor: f64) -> Result<(), Error> {
        Error::check_fraction("the decay factor", factor)?;
        match &mut self.inner {
            Inner::Linear(linear) => linear.decay(factor),
            Inner::Hybrid(hybrid) => hybrid.decay(factor),
            Inner::Kernel(kernel) => kernel.decay(factor),
            Inner::Averages(averages) => averages.decay(factor),
            Inner::SelfTuning(tuning) => tuning.linear.decay(factor),
        }
        Ok(())
    }

    /// Adds all that `other` has observed. Both must have the same method and dimension.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        let mismatch = || {
            let describe = |e: &Self| format!("{:?}, {:?}, {} features", e.method.family, e.method.model, e.dim);
            Error::Incompatible(format!("cannot merge different models: {} and {}", describe(self), describe(other)))
        };
        if (self.method, self.dim) != (other.method, other.dim) {
            return Err(mismatch());
        }
        let mut merged = self.inner.clone();
        match (&mut merged, &other.inner) {
            (Inner::Linear(ours), Inner::Linear(theirs)) => ours.merge(theirs),
            (Inner::Hybrid(ours), Inner::Hybrid(theirs)) => ours.merge(theirs),
            (Inner::Kernel(ours), Inner::Kernel(theirs)) => ours.merge(theirs),
            (Inner::Averages(ours), Inner::Averages(theirs)) => ours.merge(theirs),
            (Inner::SelfTuning(ours), Inner::SelfTuning(theirs)) => ours.merge(theirs),
            _ => Err(mismatch()),
        }?;
        self.inner = merged;
        Ok(())
    }

    /// The arms that have state of their own, in order of id. A joint model has none.
    pub fn arms(&self) -> Vec<ArmId> {
        match &self.inner {
            Inner::Linear(linear) => linear.arms(),
            Inner::Hybrid(hybrid) => hybrid.own.arms(),
            Inner::Kernel(kernel) => kernel.regressions.keys().copied().filter(|_| !kernel.joint).collect(),
            Inner::Averages(averages) => averages.0.keys().copied().collect(),
            Inner::SelfTuning(tuning) => tuning.linear.arms(),
        }
    }

    /// Drops an arm's own state, and tells whether it had any. Its memory serves the next new arm.
    pub fn remove_arm(&mut self, arm: ArmId) -> bool {
        match &mut self.inner {
            Inner::Linear(linear) => linear.remove(arm).is_some(),
            Inner::Hybrid(hybrid) => hybrid.remove(arm),
            Inner::Kernel(kernel) => !kernel.joint && kernel.regressions.remove(&arm).is_some(),
            Inner::Averages(averages) => averages.0.remove(&arm).is_some(),
            Inner::SelfTuning(tuning) => tuning.linear.remove(arm).is_some(),
        }
    }

    /// The bytes that the model would take with this many arms, or an error if that is past the
    /// [limits](crate::limits). For kernel regression, which grows with its data, the bytes now.
    pub fn memory_for(&self, arms: usize) -> Result<u64, Error> {
        check_arms(arms)?;
        let floats = match &self.inner {
            Inner::Linear(linear) => linear.floats(arms),
            Inner::Hybrid(hybrid) => hybrid.own.floats(arms) + hybrid.shared.floats(arms),
            Inner::Kernel(kernel) => kernel.floats(),
            Inner::Averages(_) => 3 * arms as u64,
            Inner::SelfTuning(tuning) => tuning.linear.floats(arms),
        };
        check_memory(floats).map(|()| 8 * floats)
    }

    /// The coefficients that score `arm`, for joint or disjoint ridge regression.
    pub fn coefficients(&self, arm: ArmId) -> Option<Vec<f64>> {
        match &self.inner {
            Inner::Linear(linear) => Some(linear.coefficients(arm)),
            _ => None,
        }
    }

    /// What the self-tuning method has fitted; `None` for the other methods.
    #[inline]
    pub fn calibration(&self) -> Option<Calibration> {
        match &self.inner {
            Inner::SelfTuning(tuning) => Some(tuning.calibration()),
            _ => None,
        }
    }

    /// A copy of all that was learnt. It does not depend on the SIMD level's memory layout.
    pub fn state(&self) -> EstimatorState {
        EstimatorState(match &self.inner {
            Inner::Linear(linear) => State::Linear(linear.state()),
            Inner::Hybrid(hybrid) => State::Hybrid(hybrid.state()),
            Inner::Kernel(kernel) => State::Kernel(kernel.regressions.clone().into_iter().collect()),
            Inner::Averages(averages) => State::Averages(averages.0.clone().into_iter().collect()),
            Inner::SelfTuning(tuning) => State::SelfTuning(tuning.state()),
        })
    }

    /// Replaces all that was learnt with `state`, if that fits this estimator.
    pub fn restore(&mut self, state: &EstimatorState) -> Result<(), Error> {
        let mut restored = Inner::new(self.method, self.dim, self.simd)?;
        match (&mut restored, &state.0) {
            (Inner::Linear(linear), State::Linear(state)) => linear.restore(state),
            (Inner::Hybrid(hybrid), State::Hybrid(state)) => hybrid.restore(state),
            (Inner::Kernel(kernel), State::Kernel(state)) => kernel.restore(state),
            (Inner::Averages(averages), State::Averages(state)) => averages.restore(state),
            (Inner::SelfTuning(tuning), State::SelfTuning(state)) => tuning.restore(state),
            _ => Err(Error::InvalidState("it belongs to another kind of model".into())),
        }?;
        self.inner = restored;
        Ok(())
    }
}
