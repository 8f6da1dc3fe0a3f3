use crate::error::require;
use crate::estimates::Spread;
use crate::learners::empirical_bayes::EmpiricalBayes;
use crate::learners::{Learner, untrained};
use crate::limits::{MAX_DIM, MAX_LANDMARKS, check_arms, check_memory};
use crate::regression::{Bank, Detail, Linear, Lookahead};
use crate::round::{Observation, Offer, Rows};
use crate::state::{EstimatorState, bulk, bulk_mut};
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
    learner: Box<dyn Learner>,
    workspace: Workspace,
    lookahead: Lookahead,
}

impl Estimator {
    /// An untrained estimator for contexts of `dim` features.
    pub fn new(method: Method, dim: usize) -> Result<Self, Error> {
        Self::with_simd(method, dim, SimdLevel::default())
    }

    /// Like [`new`](Self::new), at a given SIMD level.
    pub fn with_simd(method: Method, dim: usize, simd: SimdLevel) -> Result<Self, Error> {
        let learner = untrained(method, dim, simd)?;
        Ok(Self { method, dim, simd, learner, workspace: Workspace::default(), lookahead: Lookahead::default() })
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

    /// The learner, for a change that makes what was scored ahead stale.
    #[inline]
    fn changing(&mut self) -> &mut dyn Learner {
        self.lookahead.clear();
        self.learner.as_mut()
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

    /// Each arm's mean, and its deviation from that under one draw of all coefficients from the
    /// posterior. `normal` supplies standard normal numbers. Kernel regression refuses this.
    pub fn means_and_draws(&mut self, round: &Round<'_>, normal: &mut dyn FnMut() -> f64) -> Result<&Estimates, Error> {
        self.estimate(round, Spread::Draw(normal))
    }

    /// Each arm's mean, and the spread that is asked for.
    #[inline]
    pub fn estimate(&mut self, round: &Round<'_>, mut spread: Spread<'_>) -> Result<&Estimates, Error> {
        let (offer, Workspace { scratch, out }) = (self.offer(round)?, &mut self.workspace);
        if !self.lookahead.take(round, out) {
            self.learner.admit_and_estimate(offer, &mut spread, scratch, out)?;
        } else if !spread.is_wanted() {
            out.spreads.fill(0.0);
        } else {
            if let Some(ridge) = self.learner.as_kind::<Linear>().filter(|ridge| ridge.has_screen()) {
                ridge.make_exact(offer, Some(&spread), scratch, out);
            }
            spread.draw_independently(&mut out.spreads);
        }
        Ok(out)
    }

    /// Like [`estimate`](Self::estimate), but it changes nothing, so that threads can share the estimator.
    pub fn estimate_in<'w>(
        &self,
        workspace: &'w mut Workspace,
        round: &Round<'_>,
        mut spread: Spread<'_>,
    ) -> Result<&'w Estimates, Error> {
        workspace.out.clear_extras();
        self.learner.estimate(self.offer(round)?, &mut spread, &mut workspace.scratch, &mut workspace.out)?;
        Ok(&workspace.out)
    }

    /// Does the work that the next estimate would begin with, so that [`estimate_in`](Self::estimate_in) is at its fastest.
    pub fn prepare(&mut self) {
        self.learner.as_kind_mut::<Linear>().into_iter().for_each(|linear| linear.bank.renew_screen(usize::MAX));
        self.learner.as_kind_mut().into_iter().for_each(EmpiricalBayes::prepare);
    }

    /// Scores the first of these rounds together, ahead of the calls that ask for them, and tells how
    /// many. That is faster for disjoint ridge regression on shared contexts, and changes no result.
    pub fn look_ahead(&mut self, rounds: &[Round<'_>]) -> usize {
        self.prepare();
        match self.learner.as_kind::<Linear>() {
            Some(ridge) if !self.method.load_feature => self.lookahead.fill(ridge, rounds, &mut self.workspace.scratch),
            _ => 0,
        }
    }

    /// Whether the posterior draws of different arms are independent.
    pub fn has_independent_arms(&self) -> bool {
        self.method.model == Model::Disjoint
    }

    /// Adds an observation that counts `weight` times, usually once.
    #[inline]
    pub fn learn(&mut self, feedback: &Feedback<'_>, weight: f64) -> Result<(), Error> {
        self.check_dim(feedback.context().len())?;
        Error::check("the weight", weight, 0.0..=1e61, "a number from 0 to 1e61")?;
        let row = Rows::single(feedback.context(), self.method.load_feature.then_some(feedback.load()));
        self.changing().learn(Observation { arm: feedback.arm(), row, reward: feedback.reward(), weight })
    }

    /// Tells the self-tuning method that `arm` was chosen in `context`, so that its reward is to come.
    /// The other methods ignore it.
    #[inline]
    pub fn expect(&mut self, arm: ArmId, context: &[f64]) -> Result<(), Error> {
        self.check_dim(context.len()).map(|()| self.note_choice(arm))
    }

    /// The same without the context, which no method needs.
    #[inline]
    pub fn note_choice(&mut self, arm: ArmId) {
        self.learner.as_kind_mut::<EmpiricalBayes>().into_iter().for_each(|learner| learner.expect(arm));
    }

    /// Takes back the last call of [`expect`](Self::expect).
    pub fn withdraw(&mut self) {
        self.learner.as_kind_mut().into_iter().for_each(EmpiricalBayes::withdraw);
    }

    /// Multiplies the weight of all past observations by `factor`, at O(d³) per arm. The prior is
    /// not scaled, so whatever gets no more data returns to the prior and no further.
    pub fn decay(&mut self, factor: f64) -> Result<(), Error> {
        Error::check_fraction("the decay factor", factor).map(|factor| self.changing().decay(factor))
    }

    /// Adds all that `other` has observed. Both must have the same method and dimension.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if (self.method, self.dim) != (other.method, other.dim) {
            let describe = |e: &Self| format!("{:?}, {:?}, {} features", e.method.family, e.method.model, e.dim);
            let (ours, theirs) = (describe(self), describe(other));
            return Err(Error::Incompatible(format!("cannot merge different models: {ours} and {theirs}")));
        }
        let mut merged = self.changing().boxed();
        merged.merge(other.learner.as_ref())?;
        self.learner = merged;
        Ok(())
    }

    /// The arms that have state of their own, in order of id. A joint model has none.
    pub fn arms(&self) -> Vec<ArmId> {
        self.learner.arms()
    }

    /// The number of those arms.
    pub fn arm_count(&self) -> usize {
        self.learner.arm_count()
    }

    /// Drops an arm's own state, and tells whether it had any. Its memory serves the next new arm.
    pub fn remove_arm(&mut self, arm: ArmId) -> bool {
        self.changing().remove(arm)
    }

    /// The bytes that the model would take with this many arms, or an error if that is past the
    /// [limits](crate::limits). For kernel regression, which grows with its data, the bytes now.
    pub fn memory_for(&self, arms: usize) -> Result<u64, Error> {
        check_arms(arms)?;
        let floats = self.learner.floats(arms);
        check_memory(floats).map(|()| 8 * floats)
    }

    /// The coefficients that score `arm`, for joint or disjoint ridge regression.
    pub fn coefficients(&self, arm: ArmId) -> Option<Vec<f64>> {
        self.learner.as_kind::<Linear>().map(|ridge| ridge.coefficients(arm))
    }

    /// What the self-tuning method has fitted; `None` for the other methods.
    #[inline]
    pub fn calibration(&self) -> Option<Calibration> {
        self.learner.as_kind().map(EmpiricalBayes::calibration)
    }

    /// What the self-tuning method has met; `None` for the other methods.
    pub fn health(&self) -> Option<Health> {
        self.learner.as_kind().map(EmpiricalBayes::health)
    }

    /// The part of every arm's mean in this context that is a curve that all arms share. Only the self-tuning method
    /// has one. It is 0 for a context of another length.
    #[doc(hidden)]
    pub fn shared_curve(&self, context: &[f64]) -> f64 {
        let learner = self.learner.as_kind::<EmpiricalBayes>().filter(|_| context.len() == self.dim());
        learner.map_or(0.0, |learner| learner.shared_curve(context))
    }

    /// A copy of all that was learnt. It does not depend on the SIMD level's memory layout.
    pub fn state(&self) -> EstimatorState {
        EstimatorState::of(self.learner.as_ref(), Detail::Whole)
    }

    /// Replaces all that was learnt with `state`, if that fits this estimator.
    pub fn restore(&mut self, state: &EstimatorState) -> Result<(), Error> {
        let mut restored = untrained(self.method, self.dim, self.simd)?;
        state.fill(restored.as_mut(), Detail::Whole)?;
        self.lookahead.clear();
        self.learner = restored;
        Ok(())
    }

    /// The state without the numbers of its regressions, which [`write_bulk`](Self::write_bulk) streams.
    pub fn outline(&self) -> EstimatorState {
        EstimatorState::of(self.learner.as_ref(), Detail::Outline)
    }

    /// The count of those numbers.
    pub fn bulk_len(&self) -> u64 {
        let each = |dim| Bank::stored_lengths(dim).iter().sum::<usize>() as u64;
        bulk(self.learner.as_ref()).map_or(0, |linear| linear.members().len() as u64 * each(linear.bank.dim()))
    }

    /// Hands the numbers that the outline lacks to `write`, one regression at a time.
    pub fn write_bulk<E>(&self, mut write: impl FnMut(&[f64]) -> Result<(), E>) -> Result<(), E> {
        let (Some(linear), mut numbers) = (bulk(self.learner.as_ref()), Vec::new()) else { return Ok(()) };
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
        let mut restored = untrained(self.method, self.dim, self.simd)?;
        let (regressions, more_features) = outline.size();
        let dim =
            bulk(restored.as_ref()).map_or(0, |linear| linear.bank.dim()) + more_features.min(MAX_DIM + MAX_LANDMARKS);
        let each: usize = Bank::stored_lengths(dim).iter().sum();
        let needed = regressions as u64 * each as u64;
        require(needed == available, || format!("it describes {needed} numbers, but holds {available}"))?;
        outline.fill(restored.as_mut(), Detail::Outline)?;
        if let Some(linear) = bulk_mut(restored.as_mut()) {
            let mut numbers = vec![0.0; each];
            for (_, slot) in linear.members() {
                read(&mut numbers)?;
                linear.bank.import(slot, &numbers)?;
            }
        }
        self.lookahead.clear();
        self.learner = restored;
        Ok(())
    }
}
