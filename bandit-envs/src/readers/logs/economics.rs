//! `--value` and `--cost`: from what was logged to what it was worth.

use bandit_core::{ArmId, Encoder};
use rustc_hash::FxHashMap;

use crate::readers::quoted;
use crate::readers::table::number::without_zero_fraction;
use crate::{Error, Event, Outcome};

pub(super) struct Economics {
    value: f64,
    costs: FxHashMap<ArmId, f64>,
    pub description: String,
}

/// The arm that a flag names.
pub fn named_arm(encoder: &Encoder, flag: &str, name: &str) -> Result<ArmId, Error> {
    encoder.arm(name).or_else(|| encoder.arm(without_zero_fraction(name))).ok_or_else(|| {
        let arms: Vec<String> = encoder.arms().take(40).map(|(name, _)| quoted(name)).collect();
        Error::Invalid(format!("{flag}: the log has no arm {}; its arms are {}", quoted(name), arms.join(", ")))
    })
}

impl Economics {
    pub fn of((value, stated): &(f64, Vec<(String, f64)>), encoder: &Encoder) -> Result<Self, Error> {
        let check = |flag, number| bandit_core::Error::check(flag, number, -1e30..=1e30, "a number within ±1e30");
        let value = check("--value", *value)?;
        let mut costs = FxHashMap::default();
        let mut description = format!("the reward is {value} times what was logged");
        for (name, cost) in stated {
            if costs.insert(named_arm(encoder, "--cost", name)?, check("--cost", *cost)?).is_some() {
                return Err(Error::Invalid(format!("--cost lists {} twice", quoted(name))));
            }
            description += &format!(", less {cost} for {name}");
        }
        Ok(Self { value, costs, description })
    }

    pub fn apply<'a>(&self, event: Event<'a>, rewards: &'a mut Vec<f64>) -> Result<Event<'a>, Error> {
        let worth = |index: usize| {
            let cost = self.costs.get(&event.round.arms()[index]).unwrap_or(&0.0);
            event
                .round
                .feedback(index, self.value * event.reward(index).unwrap_or(0.0) - cost)
                .map(|feedback| feedback.reward())
        };
        Ok(match event.outcome {
            Outcome::Logged { index, propensity, .. } => {
                Event { outcome: Outcome::Logged { index, reward: worth(index)?, propensity }, ..event }
            }
            Outcome::Unknown => event,
            Outcome::Label(_) | Outcome::EveryReward => {
                *rewards = (0..event.round.arms().len()).map(worth).collect::<Result<_, _>>()?;
                Event { outcome: Outcome::EveryReward, rewards, ..event }
            }
        })
    }
}
