//! The sums that one policy's decisions leave, and how far the log supports them.

use bandit_envs::{ArmId, Round};
use rustc_hash::FxHashMap;

use super::batch::Logged;
use super::estimates::{Evidence, Member, Moments, TERMS};
use crate::estimate::Powers;
use crate::scores::Term;

const MAX_POINTS: usize = 128;
pub(super) const LOAD_BINS: usize = 10;

/// What all runs of a pass share.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// The probability with which any arm's reward is learnt; `None` to learn from every match.
    pub acceptance: Option<f64>,
    pub greatest_weight: f64,
    pub greatest_load: f64,
    pub delay: u64,
    pub stop_after: u64,
    pub wants_estimates: bool,
    /// Whether events have groups or weights, and how much more their counts then vary.
    pub has_members: bool,
    pub design_effect: f64,
    /// The number of a slate's positions, and the items in an average slate.
    pub positions: usize,
    pub slate_size: f64,
    /// −1 if lower rewards are better, and else 1.
    pub sign: f64,
}

/// What a policy did at one event.
pub(super) struct Step {
    pub arm: Option<ArmId>,
    /// Its reward, if the log shows it.
    pub reward: Option<f64>,
    pub is_learnt: bool,
    /// Its probability of the logged arm, and the sum of its squared probabilities.
    pub probability: f64,
    pub concentration: f64,
    /// What its choice is expected to pay, and the logged arm.
    pub predictions: (f64, f64),
    pub explored: Option<bool>,
}

#[derive(Default)]
pub(super) struct Tally {
    pub events: u64,
    pub matches: u64,
    pub live_rounds: u64,
    pub reward: f64,
    pub actual_reward: f64,
    pub loads: f64,
    /// The actual reward that the reward model expects of its choices.
    pub predicted: f64,
    /// Σ w and Σ w², and the most variance that Σ w has if the log supports every choice.
    weights: (f64, f64, f64),
    surprises: (Powers, Powers),
    /// How often each arm was chosen, less the weight of its matches.
    pub shortfalls: FxHashMap<ArmId, f64>,
    /// For each band of loads: the sum of its loads, its decisions, and those that explored.
    pub exploration: [[f64; 3]; LOAD_BINS],
    /// The curve has a point for every 2 to this power events. It rises whenever the curve is full.
    halvings: u32,
    pub curve: Vec<(u64, f64)>,
    /// For the events of the last batch.
    pub terms: [Vec<f64>; TERMS],
    pub members: Vec<Member>,
    pub moments: Moments<TERMS>,
}

impl Tally {
    pub fn start_batch(&mut self) {
        self.terms.iter_mut().for_each(Vec::clear);
        self.members.clear();
    }

    pub fn end_batch(&mut self) {
        self.moments.add(self.terms.each_ref().map(Vec::as_slice), &self.members);
    }

    #[inline]
    pub fn add(&mut self, step: Step, logged: Option<Logged>, round: &Round<'_>, rules: &Rules) {
        let load = round.load();
        let seen = step.reward.unwrap_or(0.0);
        self.events += 1;
        self.matches += u64::from(step.reward.is_some());
        self.live_rounds += u64::from(step.is_learnt);
        self.reward += seen;
        self.actual_reward += load * seen;
        if self.events.trailing_zeros() >= self.halvings {
            self.curve.push((self.events, self.actual_reward));
            if self.curve.len() == MAX_POINTS {
                self.halvings += 1;
                self.curve.retain(|(events, _)| events.trailing_zeros() >= self.halvings);
            }
        }
        if rules.wants_estimates {
            self.weigh(step, logged, round, rules);
        }
    }

    #[inline]
    fn weigh(&mut self, step: Step, logged: Option<Logged>, round: &Round<'_>, rules: &Rules) {
        let load = round.load() * rules.slate_size;
        let (expected, of_logged) = step.predictions;
        let matched = f64::from(u8::from(step.reward.is_some()));
        let (Term { score, weight }, reward) = match logged {
            Some(Logged { reward, propensity, deviation, .. }) => {
                let inverse = propensity.recip();
                self.surprises.0.add(load * deviation);
                self.surprises.1.add((step.concentration * inverse).min(rules.greatest_weight) * load * deviation);
                self.weights.2 += rules.design_effect
                    * (step.concentration * rules.acceptance.map_or(round.arms().len() as f64, f64::recip) - 1.0)
                        .max(0.0);
                step.arm.inspect(|&arm| {
                    *self.shortfalls.entry(arm).or_default() += 1.0 - matched * inverse.min(rules.greatest_weight)
                });
                let chances = (step.probability, propensity);
                (Term::doubly_robust(load, expected, reward - of_logged, chances, rules.greatest_weight), reward)
            }
            None => (Term { score: load * expected, weight: matched }, expected),
        };
        self.weights.0 += weight;
        self.weights.1 += weight * weight;
        self.loads += load;
        self.predicted += load * expected;
        let terms = [matched, load * step.reward.unwrap_or(0.0), weight, weight * load * reward, score];
        self.terms.iter_mut().zip(terms).for_each(|(column, term)| column.push(term));
        if let Some(explored) = step.explored {
            let band = &mut self.exploration
                [((round.load() / rules.greatest_load * LOAD_BINS as f64) as usize).min(LOAD_BINS - 1)];
            *band = [band[0] + round.load(), band[1] + 1.0, band[2] + f64::from(u8::from(explored))];
        }
    }

    pub fn evidence(&self) -> Evidence {
        let effective_size = if self.weights.1 > 0.0 { self.weights.0.powi(2) / self.weights.1 } else { 0.0 };
        Evidence {
            plain_surprise: self.surprises.0.typical(),
            weighted_surprise: self.surprises.1.typical(),
            matches: self.matches,
            effective_size,
        }
    }

    /// The weights have a mean of 1 where the log supports the choices. This is 1 less their mean, with
    /// the most that its standard error can be under full support.
    pub fn shortfall(&self) -> (f64, f64) {
        let events = self.events.max(1) as f64;
        (1.0 - self.weights.0 / events, (self.weights.2 + 1e-6 * events * events).sqrt() / events)
    }
}
