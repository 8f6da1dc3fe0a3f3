use bandit_core::running::RunningStats;
use bandit_core::{Error, Estimator, Method, Model, Round};

/// The reward model of the doubly robust estimate. It predicts each event from earlier ones only,
/// which keeps the estimate unbiased however poor the predictions are.
pub(super) struct RewardModel {
    /// Fitted to the rewards less their mean so far, which stands in for an intercept.
    ridge: Estimator,
    learns_slopes: bool,
    rewards: RunningStats,
}

impl RewardModel {
    pub fn new(model: Model, dim: usize, learns_slopes: bool) -> Result<Self, Error> {
        Ok(Self {
            ridge: Estimator::new(Method::ridge(model, 1.0), dim)?,
            learns_slopes,
            rewards: RunningStats::default(),
        })
    }

    pub fn mean(&self) -> f64 {
        self.rewards.mean
    }

    pub fn predict_then_learn(
        &mut self,
        round: &Round<'_>,
        index: usize,
        reward: f64,
        out: &mut Vec<f64>,
    ) -> Result<(), Error> {
        // Predictions stay within the rewards seen, since a young regression can be wild.
        let RunningStats { least, greatest, mean, .. } = self.rewards;
        out.extend(self.ridge.means(round)?.means().iter().map(|excess| (mean + excess).max(least).min(greatest)));
        self.rewards.add(reward);
        if self.learns_slopes { self.ridge.learn(&round.feedback(index, reward - self.mean())?, 1.0) } else { Ok(()) }
    }
}
