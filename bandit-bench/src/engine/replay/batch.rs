//! Events copied out of the reader, so that each policy can work through many while its model is
//! in the cache, and policies can run side by side.

use std::ops::Range;

use bandit_envs::{ArmId, Event, Outcome, Round};

use super::reward_model::RewardModel;
use crate::error::Result;

const MAX_EVENTS: usize = 2048;
const MAX_VALUES: usize = 1 << 18;

struct Stored {
    arms: Range<usize>,
    values: Range<usize>,
    shared: bool,
    load: f64,
    outcome: Outcome,
}

#[derive(Default)]
pub(super) struct Batch {
    events: Vec<Stored>,
    arms: Vec<ArmId>,
    predictions: Vec<f64>,
    values: Vec<f64>,
}

pub(super) struct Replayed<'a> {
    pub round: Round<'a>,
    pub outcome: Outcome,
    /// The reward model's mean for each arm, made before it saw this event.
    pub predictions: &'a [f64],
}

impl Batch {
    pub fn push(&mut self, event: &Event<'_>, load: f64, model: Option<&mut RewardModel>) -> Result<()> {
        let (round, outcome) = (event.round(), event.outcome());
        let (arms, values) = (self.arms.len(), self.values.len());
        self.arms.extend_from_slice(round.arms());
        self.values.extend_from_slice(round.values());
        if let (Some(model), Outcome::Logged { index, reward, .. }) = (model, outcome) {
            model.predict_then_learn(round, index, reward, &mut self.predictions)?;
        }
        self.predictions.resize(self.arms.len(), 0.0);
        let (arms, values) = (arms..self.arms.len(), values..self.values.len());
        self.events.push(Stored { arms, values, shared: round.is_shared(), load, outcome });
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= MAX_EVENTS || self.values.len() + self.arms.len() >= MAX_VALUES
    }

    pub fn events(&self) -> Result<Vec<Replayed<'_>>> {
        let rebuild = |stored: &Stored| {
            let make = if stored.shared { Round::shared } else { Round::per_arm };
            let round = make(&self.arms[stored.arms.clone()], &self.values[stored.values.clone()], stored.load)?;
            Ok(Replayed { round, outcome: stored.outcome, predictions: &self.predictions[stored.arms.clone()] })
        };
        self.events.iter().map(rebuild).collect()
    }

    pub fn clear(&mut self) {
        self.events.clear();
        self.arms.clear();
        self.predictions.clear();
        self.values.clear();
    }
}
