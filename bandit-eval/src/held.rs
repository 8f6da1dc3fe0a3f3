//! Delayed rewards.

use bandit_core::limits::MAX_MODEL_BYTES;
use bandit_policies::{ArmId, Feedback, Policy};

/// Rewards that a policy has yet to get.
#[derive(Default, Clone)]
pub struct Held {
    /// The arm, the load and the reward.
    outcomes: Vec<(ArmId, f64, f64)>,
    contexts: Vec<f64>,
}

impl Held {
    pub fn len(&self) -> usize {
        self.outcomes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.outcomes.is_empty()
    }

    pub fn push(&mut self, feedback: &Feedback<'_>) -> Result<(), bandit_core::Error> {
        let bytes = 8 * (self.contexts.len() + feedback.context().len()) as u64;
        bandit_core::Error::check_size("the memory of delayed rewards in bytes", bytes, MAX_MODEL_BYTES)?;
        self.outcomes.push((feedback.arm(), feedback.load(), feedback.reward()));
        self.contexts.extend_from_slice(feedback.context());
        Ok(())
    }

    pub fn deliver(&mut self, policy: &mut (impl Policy + ?Sized)) -> Result<(), bandit_core::Error> {
        let dim = self.contexts.len() / self.len().max(1);
        for (at, (arm, load, reward)) in self.outcomes.drain(..).enumerate() {
            policy.update(&Feedback::new(arm, &self.contexts[at * dim..][..dim], load, reward)?)?;
        }
        self.contexts.clear();
        Ok(())
    }
}
