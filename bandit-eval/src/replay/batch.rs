//! Events copied out of the reader, so that each policy can work through many while its model is
//! in the cache, and policies can run side by side.

use std::ops::Range;

use bandit_envs::{ArmId, Outcome, Round, Target};

use super::estimates::Member;
use super::reward_model::RewardModel;
use crate::error::{Result, refuse};
use crate::events::Seen;
use crate::profile::Windows;
use crate::profile::supported;
use crate::ranking::Ranking;

const MAX_EVENTS: usize = 2048;
const MAX_VALUES: usize = 1 << 18;

/// What the logging policy did.
#[derive(Clone, Copy)]
pub(super) struct Logged {
    /// `None` if its arm is left out.
    pub index: Option<usize>,
    pub reward: f64,
    pub propensity: f64,
    /// The reward less the mean of those so far.
    pub deviation: f64,
    /// The reward model's mean for its arm, made before it saw this event.
    pub prediction: f64,
}

/// What a fixed policy of the user's does.
#[derive(Clone, Copy)]
pub(super) struct Fixed {
    /// Its arm, if that is known and on offer.
    pub arm: Option<ArmId>,
    /// Its probability of the logged arm.
    pub probability: f64,
    /// What its choice is expected to pay, and the logged arm.
    pub predictions: (f64, f64),
}

pub(super) struct Stored {
    pub number: u64,
    arms: Range<usize>,
    values: Range<usize>,
    shared: bool,
    load: f64,
    /// `None` if every reward is known.
    pub logged: Option<Logged>,
    pub member: Member,
    pub position: Option<usize>,
    fixed: usize,
}

#[derive(Default)]
pub(super) struct Batch {
    pub events: Vec<Stored>,
    arms: Vec<ArmId>,
    /// For each arm, the reward model's mean; or its reward, where all are known.
    payoffs: Vec<f64>,
    values: Vec<f64>,
    fixed: Vec<Fixed>,
    all_payoffs: Vec<f64>,
    places: Vec<usize>,
}

impl Batch {
    pub fn push(
        &mut self,
        seen: &Seen<'_>,
        ranking: Option<&mut Ranking>,
        model: Option<&mut RewardModel>,
        windows: &Windows,
    ) -> Result<()> {
        let number = seen.number;
        let event = seen.event;
        let load = seen.round.load();
        let round = event.round();
        let payoffs = &mut self.all_payoffs;
        let arms = self.arms.len();
        let values = self.values.len();
        let fixed = self.fixed.len();
        let mut mean = 0.0;
        payoffs.clear();
        let mut logged = match event.outcome() {
            Outcome::Logged { index, reward, propensity } => {
                let mut deviation = 0.0;
                if let Some(model) = model {
                    mean = model.mean();
                    model.predict_then_learn(round, index, reward, payoffs)?;
                    deviation = reward - model.mean();
                }
                payoffs.resize(round.arms().len(), 0.0);
                Some(Logged {
                    index: Some(index),
                    reward,
                    propensity: propensity.unwrap_or(f64::NAN),
                    deviation,
                    prediction: payoffs[index],
                })
            }
            Outcome::Unknown => refuse!("event {} has no reward", number + 1),
            _ => {
                payoffs.extend((0..round.arms().len()).filter_map(|index| event.reward(index)));
                None
            }
        };
        // The arm that is best in the whole log. Its luck favours it, so a policy that beats it surely does.
        let best = ranking.map(|ranking| {
            Target::Choice(Some(ranking.choose(round.arms(), crate::events::FOLDS, event.position(), None)))
        });
        self.fixed.extend(event.targets().chain(best).map(|target| match target {
            Target::Choice(Some(index)) => Fixed {
                arm: Some(round.arms()[index]),
                probability: f64::from(u8::from(logged.is_none_or(|logged| logged.index == Some(index)))),
                predictions: (payoffs[index], payoffs[index]),
            },
            // Its other probabilities are unknown, so only a model that is the same for all arms can serve.
            Target::Probability(probability) => Fixed { arm: None, probability, predictions: (mean, mean) },
            _ => Fixed { arm: None, probability: 0.0, predictions: (mean, mean) },
        }));
        if windows.is_empty() {
            self.arms.extend_from_slice(round.arms());
            self.payoffs.extend_from_slice(payoffs);
            self.values.extend_from_slice(round.values());
        } else {
            supported(windows, number, round.arms(), &mut self.places);
            self.arms.extend(self.places.iter().map(|&at| round.arms()[at]));
            self.payoffs.extend(self.places.iter().map(|&at| payoffs[at]));
            for &at in &self.places[..if round.is_shared() { 1 } else { self.places.len() }] {
                self.values.extend_from_slice(round.context(at)?);
            }
            logged.iter_mut().for_each(|logged| {
                logged.index = logged.index.and_then(|index| self.places.binary_search(&index).ok())
            });
        }
        let arms = arms..self.arms.len();
        let values = values..self.values.len();
        logged
            .iter_mut()
            .filter(|logged| logged.propensity.is_nan())
            .for_each(|logged| logged.propensity = 1.0 / arms.len() as f64);
        self.events.push(Stored {
            number,
            arms,
            values,
            shared: round.is_shared(),
            load,
            logged,
            member: (seen.group, event.weight()),
            position: event.position(),
            fixed,
        });
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= MAX_EVENTS || self.values.len() + self.arms.len() >= MAX_VALUES
    }

    pub fn rounds(&self) -> Result<Vec<Round<'_>>> {
        let rebuild = |stored: &Stored| {
            let make = if stored.shared { Round::shared } else { Round::per_arm };
            Ok(make(&self.arms[stored.arms.clone()], &self.values[stored.values.clone()], stored.load)?)
        };
        self.events.iter().map(rebuild).collect()
    }

    #[inline]
    pub fn payoffs(&self, event: &Stored) -> &[f64] {
        &self.payoffs[event.arms.clone()]
    }

    pub fn fixed(&self, event: &Stored, policy: usize) -> Fixed {
        self.fixed[event.fixed + policy]
    }

    pub fn clear(&mut self) {
        self.events.clear();
        self.arms.clear();
        self.payoffs.clear();
        self.values.clear();
        self.fixed.clear();
    }
}
