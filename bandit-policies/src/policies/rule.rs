//! What a policy's own file provides: a [`Rule`], which says how much to explore.
//!
//! All else is shared: the estimator, the floor, ties, budgets, slates, keys, threads and snapshots.
//! `examples/new_policy.rs` is a whole policy.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

pub use bandit_core::Method;
use bandit_core::{ArmId, Error, Estimates, Estimator, Feedback, Health, Model, Round, Spread, Workspace};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{PolicySpec, Thresholds};

/// How a policy explores. Most rules need only [`index`](Self::index).
///
/// Deciding takes `&self`, so a rule acts the same with a key, on a handle or in a slate. It hears of decisions and
/// rewards afterwards, and what it keeps of them is its [`state`](Self::state).
#[allow(unused_variables)]
pub trait Rule: CloneRule + Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// How the arms are scored in this slot. A slate asks once for each position.
    fn index(&self, slot: &Slot<'_>) -> Index;

    /// What the index needs of each arm. It is asked only for an index [with its own bonuses](Index::with_bonuses),
    /// and may then also change the widths or force a choice.
    #[inline]
    fn estimate<'a>(&self, query: Query<'a, '_>) -> Result<Estimated<'a>, Error> {
        query.for_index()
    }

    /// The reward that the estimator learns from this feedback, and its weight.
    fn reward_and_weight(&self, feedback: &Feedback<'_>) -> (f64, f64) {
        (feedback.reward(), 1.0)
    }

    /// Whether it has state of its own. If not, it hears of no load, decision or reward.
    fn has_state(&self) -> bool {
        false
    }

    /// Hears of a round's load.
    fn observe_load(&mut self, load: f64) {}

    /// Hears that an arm was chosen. A [`Handle`](crate::Handle) also calls this on its copy of the rule.
    fn expect_reward(&mut self, arm: ArmId) {}

    /// Hears of a reward that the estimator has just learnt. It need not belong to a decision that the rule heard of.
    fn note_reward(&mut self, feedback: &Feedback<'_>, estimator: &Estimator) {}

    /// Hears that one of an arm's rewards will never come.
    fn cancel_reward(&mut self, arm: ArmId) {}

    /// Forgets an arm.
    fn remove_arm(&mut self, arm: ArmId) {}

    /// What a snapshot keeps of it.
    fn state(&self) -> RuleState {
        RuleState::default()
    }

    /// Checks a stored state and takes it up. The rule is new, and is thrown away after an error.
    fn restore(&mut self, state: &RuleState) -> Result<(), Error> {
        Ok(())
    }

    /// Adds what the same rule has heard elsewhere.
    fn merge(&mut self, other: &RuleState) -> Result<(), Error> {
        Ok(())
    }

    /// Adds its own counters to the estimator's.
    fn report(&self, health: &mut Health) {}

    /// The thresholds in force, if it has any.
    fn thresholds(&self) -> Option<Thresholds> {
        None
    }
}

/// Lets a boxed rule be cloned. Every rule that is `Clone` has it.
pub trait CloneRule {
    /// A copy in a box.
    fn boxed(&self) -> Box<dyn Rule>;
}

impl<R: Rule + Clone + 'static> CloneRule for R {
    fn boxed(&self) -> Box<dyn Rule> {
        Box::new(self.clone())
    }
}

impl Clone for Box<dyn Rule> {
    fn clone(&self) -> Self {
        (**self).boxed()
    }
}

/// What a rule knows of the present time slot.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Slot<'a> {
    /// The arms, their contexts and the load.
    pub round: &'a Round<'a>,
    /// What the policy has learnt.
    pub estimator: &'a Estimator,
    /// The weight of exploration, as it was given or as it suits the rewards.
    pub alpha: f64,
    /// The number of rewards so far.
    pub updates: u64,
    /// Their total weight, less what was forgotten.
    pub observations: f64,
    /// Whether the policy [will learn no more](crate::Bandit::freeze).
    pub is_frozen: bool,
}

/// How each arm is scored: `mean_weight` · mean + `bonus_weight` · spread. The arm with the best score is chosen.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Index {
    /// Usually 1. A policy that minimises turns its sign.
    pub mean_weight: f64,
    /// At least 0.
    pub bonus_weight: f64,
    /// Whether the spread is a draw from the posterior, and not the width √(xᵀA⁻¹x).
    pub is_drawn: bool,
    /// The probability of a uniformly random choice in place of the best.
    pub random_share: f64,
    /// The paper's L̃, which the decision reports.
    pub normalised_load: Option<f64>,
    /// For a bonus that is not its weight times the spread.
    pub bonuses: Option<Bonuses>,
}

impl Index {
    /// θᵀx.
    #[inline]
    pub fn greedy() -> Self {
        Self::upper_bound(0.0)
    }

    /// θᵀx + `weight` √(xᵀA⁻¹x).
    #[inline]
    pub fn upper_bound(weight: f64) -> Self {
        Self {
            mean_weight: 1.0,
            bonus_weight: weight,
            is_drawn: false,
            random_share: 0.0,
            normalised_load: None,
            bonuses: None,
        }
    }

    /// θ̃ᵀx, with θ̃ drawn from N(θ, `weight`² A⁻¹).
    #[inline]
    pub fn posterior_draw(weight: f64) -> Self {
        Self { is_drawn: weight > 0.0, ..Self::upper_bound(weight) }
    }

    /// The index of each context times `factor`.
    #[inline]
    #[must_use]
    pub fn times(self, factor: f64) -> Self {
        Self { mean_weight: factor * self.mean_weight, bonus_weight: factor * self.bonus_weight, ..self }
    }

    /// Chooses uniformly with this probability.
    #[inline]
    #[must_use]
    pub fn with_random_share(self, random_share: f64) -> Self {
        Self { random_share, ..self }
    }

    /// Makes the bonuses from the widths in another way than by multiplying them.
    #[inline]
    #[must_use]
    pub fn with_bonuses(self, bonuses: Bonuses) -> Self {
        Self { bonuses: Some(bonuses), ..self }
    }

    /// Records L̃.
    #[inline]
    #[must_use]
    pub fn at_normalised_load(self, normalised_load: f64) -> Self {
        Self { normalised_load: Some(normalised_load), ..self }
    }
}

/// Which arms need exact widths: those that might be among the best. The estimator's screen rules the others out.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Contest {
    /// How many arms are to be chosen.
    pub places: usize,
    /// The least and the greatest weight of the bonus among those places.
    pub weights: (f64, f64),
}

/// A request for the estimates of one round.
pub struct Query<'a, 'q> {
    /// The time slot.
    pub slot: &'q Slot<'q>,
    /// The rule's index. For a slate it is that of the position which explores most.
    pub index: &'q Index,
    /// `None` if every arm needs its exact width.
    pub contest: Option<Contest>,
    pub(crate) workspace: &'a mut Workspace,
    pub(crate) buffer: &'a mut Vec<f64>,
    pub(crate) rng: &'q mut ChaCha8Rng,
}

impl<'a> Query<'a, '_> {
    /// The means, with no more of the spreads than the index needs.
    #[inline(always)]
    pub fn for_index(self) -> Result<Estimated<'a>, Error> {
        let gain = self.index.mean_weight;
        let mut normal = || self.rng.sample(StandardNormal);
        let spread = match self.contest {
            _ if self.index.bonuses.is_some() => Spread::Width,
            _ if self.index.bonus_weight == 0.0 => Spread::Zero,
            _ if self.index.is_drawn => Spread::Draw(&mut normal),
            Some(Contest { places: 1, weights }) => Spread::Contending { gain, scale: weights.1 },
            Some(Contest { places, weights }) => Spread::Leading { count: places, gain, scales: weights },
            None => Spread::Width,
        };
        let estimates = self.slot.estimator.estimate_in(self.workspace, self.slot.round, spread)?;
        // The lengths were only just stored, and to copy them from there would stall the processor.
        let count = self.slot.round.arms().len();
        Ok(Estimated::new(&estimates.means()[..count], &estimates.spreads()[..count]))
    }

    /// The estimates with this spread, and a buffer for whatever the rule derives from them.
    #[inline]
    pub fn with_spread(self, spread: Spread<'_>) -> Result<(&'a Estimates, &'a mut Vec<f64>), Error> {
        Ok((self.slot.estimator.estimate_in(self.workspace, self.slot.round, spread)?, self.buffer))
    }
}

/// Turns spreads into bonuses, given the bonus's weight and the noises. A bonus must not fall as either of the first two rises.
pub type Bonuses = fn(f64, &mut [f64], &[f64]);

/// What a rule knows of each arm, in the round's order.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Estimated<'a> {
    /// The expected rewards.
    pub means: &'a [f64],
    /// The widths or the draws.
    pub spreads: &'a [f64],
    /// The variances of the noise, if the index's bonuses need them. Else it is empty.
    pub noises: &'a [f64],
    /// The place of an arm that is chosen whatever its score.
    pub forced: Option<usize>,
}

impl<'a> Estimated<'a> {
    /// Means and spreads, with no forced arm.
    #[inline]
    pub fn new(means: &'a [f64], spreads: &'a [f64]) -> Self {
        Self { means, spreads, noises: &[], forced: None }
    }
}

/// A rule's own state, as a snapshot holds it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RuleState(serde_json::Value);

impl RuleState {
    /// Stores plain data. Its numbers must be finite.
    ///
    /// # Panics
    /// If a map's keys are neither text nor whole numbers.
    pub fn of(state: &impl Serialize) -> Self {
        Self(serde_json::to_value(state).expect("a rule's state is plain data"))
    }

    /// Reads it back.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Error> {
        T::deserialize(&self.0).map_err(|error| Error::InvalidState(format!("the rule's state: {error}")))
    }
}

impl From<serde_json::Value> for RuleState {
    fn from(value: serde_json::Value) -> Self {
        Self(value)
    }
}

/// Ridge regression with the spec's ridge weight and landmarks: A = λ I + Σ x xᵀ, b = Σ r x and θ = A⁻¹b.
pub fn ridge(spec: &PolicySpec, model: Model) -> Method {
    Method::ridge(model, spec.ridge).with_landmarks(spec.landmarks.unwrap_or(0))
}

/// The same, with a screen that makes [upper bounds](Index::upper_bound) faster and other indices slower.
pub fn screened_ridge(spec: &PolicySpec, model: Model) -> Method {
    ridge(spec, model).for_contending_widths()
}

/// Each arm's average reward, whatever the context. Its width is 1/√n.
pub fn averages(_: &PolicySpec, _: Model) -> Method {
    Method::averages()
}
