//! The one path from a round to a decision: the rule's index, the estimates, the scores, and a lottery among those.
//!
//! Deciding changes nothing. Plain, keyed and threaded decisions differ only in where their random numbers come from, and
//! in when the policy is told of them.

mod explanation;
mod lottery;
mod probabilities;

use bandit_core::{Error, Round};
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

pub use self::explanation::{ArmScore, Explanation};
pub use self::lottery::Ties;
pub(crate) use self::lottery::{Lottery, Scores, below};
use crate::bandit::State;
use crate::rule::{Contest, Estimated, Index, Query, Rule, Slot};
use crate::scratch::Scratch;
use crate::{Bandit, Decision, Policy};

/// A policy with the rule that decides for it. That is its own rule, or a handle's copy of it.
#[derive(Clone, Copy)]
pub(crate) struct Decider<'a> {
    pub state: &'a State,
    pub rule: &'a dyn Rule,
}

impl State {
    #[inline]
    pub fn decider(&self) -> Decider<'_> {
        Decider { state: self, rule: &*self.rule }
    }
}

impl<'a> Decider<'a> {
    #[inline]
    pub fn slot(self, round: &'a Round<'a>) -> Slot<'a> {
        let state = self.state;
        Slot {
            round,
            estimator: &state.estimator,
            alpha: state.spec.alpha.unwrap_or_else(|| state.rewards.alpha()),
            updates: state.updates,
            observations: state.observations,
            is_frozen: state.is_frozen,
        }
    }

    /// The rule's index, with the policy's direction and floor.
    #[inline]
    pub fn index(self, slot: &Slot<'_>) -> Index {
        let spec = &self.state.spec;
        let mut index = self.rule.index(slot);
        if spec.minimise {
            index.mean_weight = -index.mean_weight;
        }
        if spec.floor > 0.0 {
            index.random_share = index.random_share.max(self.state.floor.at(spec.floor, slot.round.load()));
        }
        index
    }

    /// Fills `charges` with each arm's spend at the budget's price, or empties it if no budget binds.
    #[inline]
    pub fn charge(self, round: &Round<'_>, charges: &mut Vec<f64>) {
        charges.clear();
        if let Some(budget) = &self.state.budget {
            let price = budget.price(self.state.rewards.spread());
            charges.extend(round.arms().iter().filter(|_| price > 0.0).map(|&arm| price * budget.spend_of(arm)));
        }
    }

    #[inline(always)]
    pub fn lottery<'s>(self, scores: Scores<'s>, index: &Index) -> Result<Lottery<'s>, Error> {
        let tie_share = self.state.budget.as_ref().map_or(0.0, |budget| budget.tie_share());
        Lottery::new(scores, self.state.spec.ties, index.random_share, tie_share)
    }

    /// Most rules need no say in this, and so are spared a call that cannot be inlined.
    #[inline(always)]
    pub fn estimate<'s>(self, query: Query<'s, '_>) -> Result<Estimated<'s>, Error> {
        if query.index.bonuses.is_some() { self.rule.estimate(query) } else { query.for_index() }
    }

    /// Scores the arms. Unless every score `is_exact`, only those of the arms that might win are.
    #[inline(always)]
    pub fn score<'s>(
        self,
        slot: &Slot<'_>,
        index: &Index,
        is_exact: bool,
        scratch: &'s mut Scratch,
        rng: &mut ChaCha8Rng,
    ) -> Result<Lottery<'s>, Error> {
        let Scratch { workspace, of_rule, bonuses, charges } = scratch;
        self.charge(slot.round, charges);
        // The estimator's screen knows nothing of charges.
        let weights = (index.bonus_weight, index.bonus_weight);
        let contest = (!is_exact && charges.is_empty()).then_some(Contest { places: 1, weights });
        let estimated = self.estimate(Query { slot, index, contest, workspace, buffer: of_rule, rng })?;
        self.lottery(scores(&estimated, index, charges, bonuses), index)
    }

    /// Decides, and lets `inspect` see the lottery, the index and the place of the choice.
    #[inline(always)]
    pub fn decide(
        self,
        round: &Round<'_>,
        is_exact: bool,
        scratch: &mut Scratch,
        rng: &mut ChaCha8Rng,
        inspect: impl FnOnce(&Lottery<'_>, &Index, usize),
    ) -> Result<Decision, Error> {
        let slot = self.slot(round);
        let index = self.index(&slot);
        let lottery = self.score(&slot, &index, is_exact, scratch, rng)?;
        let place = lottery.draw(rng);
        inspect(&lottery, &index, place);
        Ok(Decision {
            arm: round.arms()[place],
            index: place,
            probability: (!index.is_drawn).then(|| lottery.probability(place)),
            normalised_load: index.normalised_load,
            explored: None,
        })
    }
}

/// The scores under one index. `buffer` takes the bonuses of a rule that has its own.
#[inline(always)]
pub(crate) fn scores<'s>(
    estimated: &Estimated<'s>,
    index: &Index,
    charges: &'s [f64],
    buffer: &'s mut Vec<f64>,
) -> Scores<'s> {
    let Estimated { means, spreads, forced, .. } = *estimated;
    let plain =
        Scores { mean_weight: index.mean_weight, means, bonus_weight: index.bonus_weight, spreads, charges, forced };
    let Some(bonuses) = index.bonuses else { return plain };
    buffer.clear();
    buffer.extend_from_slice(spreads);
    bonuses(index.bonus_weight, buffer, estimated.noises);
    Scores { bonus_weight: 1.0, spreads: buffer, ..plain }
}

impl Bandit {
    #[inline(always)]
    pub(crate) fn decide_and_note(
        &mut self,
        round: &Round<'_>,
        is_exact: bool,
        inspect: impl FnOnce(&Lottery<'_>, &Index, usize),
    ) -> Result<Decision, Error> {
        self.state.estimator.admit(round, &mut self.scratch.workspace)?;
        let decision = self.state.decider().decide(round, is_exact, &mut self.scratch, &mut self.rng, inspect)?;
        self.state.note(&[decision.arm], round.load());
        self.last_choice = Some(decision.arm);
        Ok(decision)
    }

    /// Makes a decision, just as [`select`](Policy::select) does, and tells each arm's mean and bonus.
    pub fn select_explained(&mut self, round: &Round<'_>) -> Result<Explanation, Error> {
        let sign = if self.minimises() { -1.0 } else { 1.0 };
        let mut parts = Vec::new();
        let decision = self.decide_and_note(round, true, |Lottery { scores, .. }, _, _| {
            parts.extend(round.arms().iter().enumerate().map(|(place, &arm)| ArmScore {
                arm,
                mean: sign * scores.mean_weight * scores.means[place],
                bonus: sign * scores.bonus_weight * scores.spreads[place],
                charge: 0.0 - sign * scores.charge(place),
            }));
        })?;
        Ok(Explanation { decision, scores: parts })
    }

    /// The decisions that [`select`](Policy::select) would make one by one. A context of the wrong length is refused
    /// before any is made.
    pub fn select_many(&mut self, rounds: &[Round<'_>]) -> Result<Vec<Decision>, Error> {
        rounds.iter().try_for_each(|round| self.state.estimator.check_dim(round.dim()))?;
        rounds.iter().map(|round| self.select(round)).collect()
    }

    /// Ranks the best `k` arms, or all if there are fewer. The first is the arm that
    /// [`select`](Policy::select) would choose, and the rest follow by score; for `random`, at random.
    pub fn select_top(&mut self, round: &Round<'_>, k: usize) -> Result<Vec<ArmScore>, Error> {
        let is_uniform = self.state.rule.index(&self.state.decider().slot(round)).random_share == 1.0;
        let Explanation { decision, scores: mut ranking } = self.select_explained(round)?;
        ranking[..=decision.index].rotate_right(1);
        let rest = &mut ranking[1..];
        if is_uniform || self.state.spec.ties == Ties::Random {
            rest.shuffle(&mut self.rng);
        }
        if !is_uniform {
            let sign = if self.minimises() { -1.0 } else { 1.0 };
            // Adding 0 makes −0 tie with 0.
            let merit = |arm: &ArmScore| sign * arm.score() + 0.0;
            rest.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
        }
        ranking.truncate(k);
        Ok(ranking)
    }

    /// The probability of a uniformly random choice under this load. Its mean over the loads is the
    /// [floor](crate::Builder::floor). The dearest rounds keep a quarter of that, and the cheapest get up to 2.5 times as much.
    pub fn floor_at(&self, load: f64) -> f64 {
        self.state.floor.at(self.state.spec.floor, load)
    }
}
