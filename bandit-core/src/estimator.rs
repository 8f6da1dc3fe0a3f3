use crate::auto::{Auto, LogModel, LogSample, LogSums};
use crate::error::{misfit, require};
use crate::estimates::Spread;
use crate::learners::{Learn, Learner, with_learner};
use crate::limits::{MAX_DIM, MAX_LANDMARKS, check_arms, check_memory};
use crate::regression::{Bank, Detail};
use crate::round::{Observation, Offer, Rows};
use crate::state::EstimatorState;
use crate::{ArmId, Calibration, Error, Estimates, Feedback, Health, Method, Model, Round, SimdLevel, Workspace};

/// Learns rewards from contexts, and tells how sure it is.
///
/// An unseen arm starts from the prior, and an absent arm keeps what it learnt. Ridge regression
/// costs O(d²) per update and per arm scored, and allocates only when it meets a new arm.
#[derive(Debug, Clone)]
pub struct Estimator {
    method: Method,
    dim: usize,
    simd: SimdLevel,
    learner: Learner,
    workspace: Workspace,
}

impl Estimator {
    /// An untrained estimator for contexts of `dim` features.
    pub fn new(method: Method, dim: usize) -> Result<Self, Error> {
        Self::with_simd(method, dim, SimdLevel::default())
    }

    /// Like [`new`](Self::new), at a given SIMD level.
    pub fn with_simd(method: Method, dim: usize, simd: SimdLevel) -> Result<Self, Error> {
        let learner = Learner::new(method, dim, simd)?;
        Ok(Self { method, dim, simd, learner, workspace: Workspace::default() })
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

    #[inline]
    fn auto(&self) -> Option<&Auto> {
        if let Learner::Auto(auto) = &self.learner { Some(auto) } else { None }
    }

    #[inline]
    fn offer<'a>(&self, round: &Round<'a>) -> Result<Offer<'a>, Error> {
        self.check_dim(round.dim())?;
        Ok(Offer { arms: round.arms(), rows: Rows::of_round(round, self.method.load_feature.then_some(round.load())) })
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

    /// Each arm's mean, and the spread that is asked for.
    #[inline]
    pub fn estimate(&mut self, round: &Round<'_>, mut spread: Spread<'_>) -> Result<&Estimates, Error> {
        let offer = self.offer(round)?;
        let Workspace { scratch, out } = &mut self.workspace;
        let learner = self.learner.get_mut();
        learner.admit(offer.arms, scratch)?;
        learner.estimate(offer, &mut spread, scratch, out)?;
        Ok(out)
    }

    /// Gives the round's new arms their state, and readies the workspace for [`estimate_in`](Self::estimate_in).
    #[inline(always)]
    pub fn admit(&mut self, round: &Round<'_>, workspace: &mut Workspace) -> Result<(), Error> {
        self.check_dim(round.dim())?;
        with_learner!(&mut self.learner, learner => learner.admit(round.arms(), &mut workspace.scratch))
    }

    /// Like [`estimate`](Self::estimate), but it changes nothing, so that threads can share the estimator.
    #[inline(always)]
    pub fn estimate_in<'w>(
        &self,
        workspace: &'w mut Workspace,
        round: &Round<'_>,
        mut spread: Spread<'_>,
    ) -> Result<&'w Estimates, Error> {
        let offer = self.offer(round)?;
        let Workspace { scratch, out } = workspace;
        out.clear_extras();
        with_learner!(&self.learner, learner => learner.estimate(offer, &mut spread, scratch, out))?;
        Ok(out)
    }

    /// Does the work that the next estimate would begin with, so that [`estimate_in`](Self::estimate_in) is at its fastest.
    pub fn prepare(&mut self) {
        if let Some(linear) = self.learner.bulk_mut() {
            linear.bank.renew_screen(usize::MAX);
        }
    }

    /// Whether the posterior draws of different arms are independent.
    pub fn has_independent_arms(&self) -> bool {
        self.method.model == Model::Disjoint
    }

    /// Adds an observation that counts `weight` times, usually once.
    #[inline(always)]
    pub fn learn(&mut self, feedback: &Feedback<'_>, weight: f64) -> Result<(), Error> {
        self.check_dim(feedback.context().len())?;
        Error::check("the weight", weight, 0.0..=1e61, "a number from 0 to 1e61")?;
        let row = Rows::single(feedback.context(), self.method.load_feature.then_some(feedback.load()));
        let observation = Observation { arm: feedback.arm(), row, reward: feedback.reward(), weight };
        with_learner!(&mut self.learner, learner => learner.learn(observation))
    }

    /// The first step in fitting a whole log at once: it settles how contexts are read, from a sample of the log.
    /// Only an untrained estimator of the self-tuning method can do that.
    pub fn log_model(&self, sample: &LogSample) -> Result<Option<LogModel>, Error> {
        self.check_dim(sample.dim())?;
        self.auto().filter(|auto| auto.is_untrained()).map(|auto| LogModel::new(auto, sample)).transpose()
    }

    /// The last step: replaces all that was learnt with the fit to these sums.
    pub fn fit_sums(&mut self, model: &LogModel, sums: &LogSums) -> Result<(), Error> {
        let Learner::Auto(auto) = &mut self.learner else { return Err(misfit()) };
        **auto = model.fitted(auto, sums)?;
        Ok(())
    }

    /// Adds features at the end of the context, up to `dim` in all, as if they had been 0 so far. Nothing that was learnt
    /// is lost. In a hybrid model they get coefficients of each arm's own.
    pub fn extend(&mut self, dim: usize) -> Result<(), Error> {
        Error::check("the number of features", dim as f64, self.dim as f64.., "at least what the model has")?;
        Error::check_size("the number of features", dim as u64, MAX_DIM as u64)?;
        if dim > self.dim {
            self.learner.extend(self.dim, dim)?;
            if let Model::Hybrid { per_arm, .. } = &mut self.method.model {
                *per_arm += dim - self.dim;
            }
            self.dim = dim;
        }
        Ok(())
    }

    /// How it learns.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Which coefficients the arms share.
    #[inline]
    pub fn model(&self) -> Model {
        self.method.model
    }

    /// Multiplies the weight of all past observations by `factor`, at O(d³) per arm. The prior is
    /// not scaled, so whatever gets no more data returns to the prior and no further.
    pub fn decay(&mut self, factor: f64) -> Result<(), Error> {
        Error::check_fraction("the decay factor", factor).map(|factor| self.learner.get_mut().decay(factor))
    }

    /// Adds all that `other` has observed. Both must have the same method and dimension.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if self.method != other.method || self.dim != other.dim {
            let describe = |e: &Self| format!("{:?}, {:?}, {} features", e.method.family, e.method.model, e.dim);
            let problem = format!("cannot merge different models: {} and {}", describe(self), describe(other));
            return Err(Error::Incompatible(problem));
        }
        if self.method.landmarks > 0 && !matches!(self.learner, Learner::Kernel(_) | Learner::Averages(_)) {
            let problem = "models with landmarks cannot be merged, since each has chosen its own features; \
                           train one on all the data";
            return Err(Error::Incompatible(problem.into()));
        }
        let mut merged = self.learner.clone();
        merged.merge(&other.learner)?;
        self.learner = merged;
        Ok(())
    }

    /// The arms that have state of their own, in order of id. A joint model has none.
    pub fn arms(&self) -> Vec<ArmId> {
        self.learner.get().arms()
    }

    /// The number of those arms.
    pub fn arm_count(&self) -> usize {
        self.learner.get().arm_count()
    }

    /// Drops an arm's own state, and tells whether it had any. Its memory serves the next new arm.
    pub fn remove_arm(&mut self, arm: ArmId) -> bool {
        self.learner.get_mut().remove(arm)
    }

    /// The bytes that the model would take with this many arms, or an error if that is past the
    /// [limits](crate::limits). For kernel regression, which grows with its data, the bytes now.
    pub fn memory_for(&self, arms: usize) -> Result<u64, Error> {
        check_arms(arms)?;
        let floats = self.learner.get().floats(arms);
        check_memory(floats).map(|()| 8 * floats)
    }

    /// The coefficients that score `arm`, for joint or disjoint ridge regression.
    pub fn coefficients(&self, arm: ArmId) -> Option<Vec<f64>> {
        if let Learner::Ridge(linear) = &self.learner { Some(linear.coefficients(arm)) } else { None }
    }

    /// What the self-tuning method has fitted; `None` for the other methods.
    #[inline]
    pub fn calibration(&self) -> Option<Calibration> {
        self.auto().map(Auto::calibration)
    }

    /// What the self-tuning method has met; `None` for the other methods.
    pub fn health(&self) -> Option<Health> {
        self.auto().map(Auto::health)
    }

    /// The intercept and then the slopes of an arm's line in the self-tuning method, without any curve that all arms share.
    /// It is `None` for the other methods, and where the model goes by ranks or has landmarks.
    pub fn line(&self, arm: ArmId) -> Option<Vec<f64>> {
        self.auto()?.line(arm)
    }

    /// Replaces all that was learnt with a `state` that holds all its numbers, if that fits this estimator.
    pub fn restore(&mut self, state: &EstimatorState) -> Result<(), Error> {
        let mut restored = Learner::new(self.method, self.dim, self.simd)?;
        state.fill(&mut restored, Detail::Whole)?;
        self.learner = restored;
        Ok(())
    }

    /// All that was learnt but the numbers of its regressions, which [`write_bulk`](Self::write_bulk) streams. Neither
    /// depends on the SIMD level's memory layout.
    pub fn outline(&self) -> EstimatorState {
        EstimatorState::outline_of(&self.learner)
    }

    /// The count of those numbers.
    pub fn bulk_len(&self) -> u64 {
        let each = |dim| Bank::stored_lengths(dim).iter().sum::<usize>() as u64;
        self.learner.bulk().map_or(0, |linear| linear.members().len() as u64 * each(linear.bank.dim()))
    }

    /// Hands the numbers that the outline lacks to `write`, one regression at a time.
    pub fn write_bulk<E>(&self, mut write: impl FnMut(&[f64]) -> Result<(), E>) -> Result<(), E> {
        let Some(linear) = self.learner.bulk() else { return Ok(()) };
        let mut numbers = Vec::new();
        linear.members().into_iter().try_for_each(|(_, slot)| {
            linear.bank.export(slot, &mut numbers);
            write(&numbers)
        })
    }

    /// Like [`restore`](Self::restore), from an outline and the `available` numbers that `read` gives.
    /// If those are too few for the outline, no memory is taken for it.
    pub fn restore_streamed<E: From<Error>>(
        &mut self,
        outline: &EstimatorState,
        available: u64,
        mut read: impl FnMut(&mut [f64]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut restored = Learner::new(self.method, self.dim, self.simd)?;
        let (regressions, more_features) = outline.size();
        let dim = restored.bulk().map_or(0, |linear| linear.bank.dim()) + more_features.min(MAX_DIM + MAX_LANDMARKS);
        let each: usize = Bank::stored_lengths(dim).iter().sum();
        let needed = regressions as u64 * each as u64;
        require(needed == available, || format!("it describes {needed} numbers, but holds {available}"))?;
        outline.fill(&mut restored, Detail::Outline)?;
        let mut numbers = vec![0.0; each];
        match restored.bulk_mut().filter(|_| outline.needs_bulk()) {
            Some(linear) => {
                for (_, slot) in linear.members() {
                    read(&mut numbers)?;
                    linear.bank.import(slot, &numbers)?;
                }
            }
            None => (0..regressions).try_for_each(|_| read(&mut numbers))?,
        }
        self.learner = restored;
        Ok(())
    }
}
