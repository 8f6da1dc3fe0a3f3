//! Slates under the position-based model: an item's expected reward is its own value times its position's weight.
//!
//! A slate is the policy's usual choice, made once for each position among the arms that are left. The lightest position has
//! the round's load, and the others as much more as they weigh more. So a policy that heeds the load explores mostly in the
//! last position, as in PBM-PIE (Lagrée, Vernade and Cappé, 2016).

mod plan;

use bandit_core::{ArmId, Error, Feedback, Round};

use self::plan::Plan;
use crate::positions::Positions;
use crate::scratch::with_scratch;
use crate::serving::keyed_stream;
use crate::{Bandit, Decision, Policy};

/// Where an item was shown. Feedback on it carries this.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Placement {
    position: usize,
    is_randomised: bool,
}

impl Placement {
    /// A position from 0. A slate `is_randomised` if each of its items was as likely to be in one position as in
    /// another. Only such slates teach the positions' weights.
    pub fn new(position: usize, is_randomised: bool) -> Self {
        Self { position, is_randomised }
    }

    /// The position, from 0.
    pub fn position(self) -> usize {
        self.position
    }

    /// Whether the slate's order was random.
    pub fn is_randomised(self) -> bool {
        self.is_randomised
    }
}

/// One position of a [`Slate`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SlateItem {
    /// The arm.
    pub arm: ArmId,
    /// Its place in the round's list.
    pub index: usize,
    /// Its probability of being in this position.
    pub probability: f64,
    /// What to pass to [`Bandit::update_at`] with its reward.
    pub placement: Placement,
}

/// Different arms for ordered positions.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Slate {
    /// The items, first position first.
    pub items: Vec<SlateItem>,
    /// The most that a probability's standard error can be. It is 0 but for Thompson sampling.
    pub probability_error: f64,
}

impl Bandit {
    fn slate_of_one(&self, round: &Round<'_>, decision: Decision) -> Result<Slate, Error> {
        let (probability, probability_error) = match decision.probability {
            Some(probability) => (probability, 0.0),
            None => (self.probabilities(round)?[decision.index].max(1e-9), 0.0025),
        };
        let placement = Placement::new(0, false);
        let items = vec![SlateItem { arm: decision.arm, index: decision.index, probability, placement }];
        Ok(Slate { items, probability_error })
    }

    /// Fills `count` positions with different arms, or as many as there are arms. With a count of 1 the choice is that of
    /// [`select`](Policy::select).
    ///
    /// With a [floor](crate::Builder::floor), that share of the slates is drawn uniformly. Until
    /// [weights are given](Self::set_position_weights), some slates are also rotated at random, in order to learn them.
    ///
    /// ```
    /// use bandit_policies::{ArmId, Bandit, Round};
    ///
    /// let mut policy = Bandit::auto(1).floor(0.05).build()?;
    /// let arms = ArmId::range(10);
    /// policy.set_position_weights(&[1.0, 0.5, 0.25])?;
    /// let round = Round::shared(&arms, &[0.3], 1.0)?;
    /// for item in policy.select_slate(&round, 3)?.items {
    ///     policy.update_at(&round.feedback(item.index, 0.0)?, item.placement)?;
    /// }
    /// # Ok::<(), bandit_policies::Error>(())
    /// ```
    pub fn select_slate(&mut self, round: &Round<'_>, count: usize) -> Result<Slate, Error> {
        self.state.positions.check_count(count.min(round.arms().len()))?;
        if count == 1 || round.arms().len() == 1 {
            return self.select(round).and_then(|decision| self.slate_of_one(round, decision));
        }
        self.state.estimator.admit(round, &mut self.scratch.workspace)?;
        let slate = Plan::new(&self.state, round, count)?.draw(&mut self.scratch, &mut self.rng)?;
        let arms: Vec<ArmId> = slate.items.iter().map(|item| item.arm).collect();
        self.state.note(&arms, round.load());
        self.last_choice = arms.last().copied();
        Ok(slate)
    }

    /// Like [`select_slate`](Self::select_slate), with draws as in [`select_keyed`](Self::select_keyed). It changes nothing.
    pub fn select_slate_keyed(&self, round: &Round<'_>, count: usize, key: impl AsRef<[u8]>) -> Result<Slate, Error> {
        let plan = Plan::new(&self.state, round, count)?;
        if plan.count() == 1 {
            return self.slate_of_one(round, self.select_keyed(round, key)?);
        }
        with_scratch(|scratch| plan.draw(scratch, &mut keyed_stream(self.seed, key.as_ref())))
    }

    /// For each position of such a slate, each arm's probability of being there. It changes nothing.
    pub fn slate_probabilities(&self, round: &Round<'_>, count: usize) -> Result<Vec<Vec<f64>>, Error> {
        let plan = Plan::new(&self.state, round, count)?;
        if plan.count() == 1 {
            return Ok(vec![self.probabilities(round)?]);
        }
        with_scratch(|scratch| plan.probabilities(scratch, &mut keyed_stream(self.seed, &[])))
    }

    /// Learns the reward of one item of a slate. Report each item, also those that paid nothing.
    ///
    /// The reward is divided by the position's weight, and counts for that weight, which is right for clicks
    /// (Lagrée, Vernade and Cappé, 2016).
    pub fn update_at(&mut self, feedback: &Feedback<'_>, placement: Placement) -> Result<(), Error> {
        self.state.positions.check_count(placement.position.saturating_add(1))?;
        let weight = self.state.positions.weight(placement.position);
        self.update_weighted(&feedback.with_reward(feedback.reward() / weight)?, weight)?;
        if placement.is_randomised {
            self.state.positions.observe(placement.position, feedback.reward());
        }
        Ok(())
    }

    /// Fixes the positions' weights, usually with 1 for the first. With none, they are learnt afresh. Snapshots keep them.
    pub fn set_position_weights(&mut self, weights: &[f64]) -> Result<(), Error> {
        Positions::given(weights).map(|positions| self.state.positions = positions)
    }

    /// The weights of the positions that it was given or has learnt about. It is empty for a policy that knows no slates.
    pub fn position_weights(&self) -> Vec<f64> {
        (0..self.state.positions.known()).map(|position| self.state.positions.weight(position)).collect()
    }
}
