mod owned;

use std::cell::RefCell;

pub use owned::{OwnedRound, RoundList};

use crate::limits::{MAX_MAGNITUDE, check_arms};
use crate::{ArmId, Error};

/// What a policy sees before it chooses: the arms on offer, their contexts and the load.
///
/// The load is the paper's variation factor: the actual reward is the load times the nominal one.
/// Pass 1 if there is none. The constructors check their input, so every `Round` is valid.
#[derive(Debug, Clone, Copy)]
pub struct Round<'a> {
    arms: &'a [ArmId],
    values: &'a [f64],
    dim: usize,
    /// Distance between two arms' contexts in `values`; 0 if they share one.
    stride: usize,
    load: f64,
}

impl<'a> Round<'a> {
    /// A round in which all arms see the same context.
    #[inline]
    pub fn shared(arms: &'a [ArmId], context: &'a [f64], load: f64) -> Result<Self, Error> {
        check_arm_list(arms)?;
        check_features(context)?;
        let load = Error::check_non_negative("the load", load)?;
        Ok(Self { arms, values: context, dim: context.len(), stride: 0, load })
    }

    /// A round with one context per arm, laid end to end in the order of `arms`.
    #[inline]
    pub fn per_arm(arms: &'a [ArmId], contexts: &'a [f64], load: f64) -> Result<Self, Error> {
        let round = Self::shared(arms, contexts, load)?;
        let dim = contexts.len() / arms.len();
        if dim * arms.len() != contexts.len() {
            return Err(Error::UnevenContexts { values: contexts.len(), arms: arms.len() });
        }
        Ok(Self { dim, stride: dim, ..round })
    }

    /// A round of this one's kind and load, with other arms or context values.
    #[inline]
    pub fn with_contexts<'b>(&self, arms: &'b [ArmId], values: &'b [f64]) -> Result<Round<'b>, Error> {
        if self.is_shared() { Round::shared(arms, values, self.load) } else { Round::per_arm(arms, values, self.load) }
    }

    /// The same round under another load.
    #[inline]
    pub fn with_load(self, load: f64) -> Result<Self, Error> {
        Ok(Self { load: Error::check_non_negative("the load", load)?, ..self })
    }

    /// The arms on offer.
    #[inline]
    pub fn arms(&self) -> &'a [ArmId] {
        self.arms
    }

    /// The number of features in each context.
    #[inline]
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The load.
    #[inline]
    pub fn load(&self) -> f64 {
        self.load
    }

    /// Whether all arms share one context.
    #[inline]
    pub fn is_shared(&self) -> bool {
        self.stride == 0
    }

    /// The context values as they were given: one context, or one per arm.
    #[inline]
    pub fn values(&self) -> &'a [f64] {
        self.values
    }

    /// The context of the arm at `index` in [`arms`](Self::arms).
    #[inline]
    pub fn context(&self, index: usize) -> Result<&'a [f64], Error> {
        if index >= self.arms.len() {
            return Err(Error::OutOfRange {
                name: "the arm's index",
                value: index as f64,
                allowed: "below the number of arms in the round",
            });
        }
        Ok(&self.values[index * self.stride..][..self.dim])
    }

    /// Feedback for the arm at `index` in [`arms`](Self::arms), which paid the nominal `reward`.
    #[inline]
    pub fn feedback(&self, index: usize, reward: f64) -> Result<Feedback<'a>, Error> {
        let context = self.context(index)?;
        Ok(Feedback { arm: self.arms[index], context, load: self.load, reward: check_reward(reward)? })
    }
}

/// The outcome of one decision. It holds all that an update needs, so it may arrive at any time.
#[derive(Debug, Clone, Copy)]
pub struct Feedback<'a> {
    arm: ArmId,
    context: &'a [f64],
    load: f64,
    reward: f64,
}

impl<'a> Feedback<'a> {
    /// `arm` was chosen with this `context` under this `load`, and paid the nominal `reward`: the
    /// reward before it is multiplied by the load.
    #[inline]
    pub fn new(arm: ArmId, context: &'a [f64], load: f64, reward: f64) -> Result<Self, Error> {
        check_features(context)?;
        let load = Error::check_non_negative("the load", load)?;
        Ok(Self { arm, context, load, reward: check_reward(reward)? })
    }

    /// The same feedback with another reward.
    #[inline]
    pub fn with_reward(self, reward: f64) -> Result<Self, Error> {
        Ok(Self { reward: check_reward(reward)?, ..self })
    }

    /// The chosen arm.
    #[inline]
    pub fn arm(&self) -> ArmId {
        self.arm
    }

    /// The chosen arm's context.
    #[inline]
    pub fn context(&self) -> &'a [f64] {
        self.context
    }

    /// The load at the time of the decision.
    #[inline]
    pub fn load(&self) -> f64 {
        self.load
    }

    /// The nominal reward.
    #[inline]
    pub fn reward(&self) -> f64 {
        self.reward
    }
}

#[inline]
fn check_reward(reward: f64) -> Result<f64, Error> {
    Error::check("the reward", reward, -MAX_MAGNITUDE..=MAX_MAGNITUDE, "a number within ±1e30")
}

#[inline]
fn check_features(values: &[f64]) -> Result<(), Error> {
    // Non-negative floats sort as their bits do, with NaN last, so a value that is too large
    // sets the sign bit of this difference. Unlike a search, the fold vectorises.
    let headroom = |v: &f64| MAX_MAGNITUDE.to_bits().wrapping_sub(v.abs().to_bits()) as i64;
    let signs = || values.iter().fold(0, |signs, v| signs | headroom(v));
    // Dispatch costs a call, which only a long list repays.
    if (if values.len() < 32 { signs() } else { pulp::Arch::new().dispatch(signs) }) >= 0 {
        return Ok(());
    }
    let index = values.iter().position(|v| headroom(v) < 0).unwrap_or_default();
    Err(Error::Feature { index, value: values[index] })
}

#[inline]
fn check_arm_list(arms: &[ArmId]) -> Result<(), Error> {
    if arms.is_empty() {
        return Err(Error::NoArms);
    }
    check_arms(arms.len())?;
    if arms.is_sorted_by(|a, b| a < b) { Ok(()) } else { check_distinct(arms) }
}

fn check_distinct(arms: &[ArmId]) -> Result<(), Error> {
    thread_local! {
        /// Kept between calls so that a round costs no allocation.
        static SORTED: RefCell<Vec<ArmId>> = const { RefCell::new(Vec::new()) };
    }
    SORTED.with_borrow_mut(|sorted| {
        arms.clone_into(sorted);
        sorted.sort_unstable();
        match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::RepeatedArm(pair[0])),
            None => Ok(()),
        }
    })
}

/// The features that an estimator reads: some of each context, after an optional extra one.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    /// A first feature common to all rows: the load, or an intercept.
    pub lead: Option<f64>,
    pub values: &'a [f64],
    pub width: usize,
    /// 0 if all rows are the same.
    pub stride: usize,
}

impl<'a> Rows<'a> {
    #[inline]
    pub fn of_round(round: &Round<'a>, lead: Option<f64>) -> Self {
        Self { lead, values: round.values, width: round.dim, stride: round.stride }
    }

    #[inline]
    pub fn single(values: &'a [f64], lead: Option<f64>) -> Self {
        Self { lead, values, width: values.len(), stride: 0 }
    }

    /// Keeps `width` features from `start` on, and the lead.
    pub fn columns(self, start: usize, width: usize) -> Self {
        Self { values: &self.values[start..], width, ..self }
    }

    /// One row without its lead.
    #[inline(always)]
    pub fn row(&self, index: usize) -> &'a [f64] {
        &self.values[index * self.stride..][..self.width]
    }

    /// One row with its lead, built in `buffer` if it has one.
    #[inline(always)]
    pub fn whole<'b>(&self, index: usize, buffer: &'b mut Vec<f64>) -> &'b [f64]
    where
        'a: 'b,
    {
        let Some(lead) = self.lead else { return self.row(index) };
        buffer.clear();
        buffer.push(lead);
        buffer.extend_from_slice(self.row(index));
        buffer
    }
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
