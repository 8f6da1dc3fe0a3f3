use bandit_core::{Error, Estimator, Method, Model, Round};

/// The reward model of the doubly robust estimate. It predicts each event from earlier ones only,
/// which keeps the estimate unbiased however poor the predictions are.
pub(super) struct RewardModel {
    /// Fitted to the rewards less their mean so far, which stands in for an intercept.
    ridge: Estimator,
    learns_slopes: bool,
    count: f64,
    mean: f64,
    /// Predictions stay within the rewards seen, since a young regression can be wild.
    range: (f64, f64),
}

impl RewardModel {
    pub fn new(model: Model, dim: usize, learns_slopes: bool) -> Result<Self, Error> {
        Ok(Self {
            ridge: Estimator::new(Method::ridge(model, 1.0), dim)?,
            learns_slopes,
            count: 0.0,
            mean: 0.0,
            range: (0.0, 0.0),
        })
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    pub fn predict_then_learn(
        &mut self,
        round: &Round<'_>,
        index: usize,
        reward: f64,
        out: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let (least, greatest) = self.range;
        out.extend(self.ridge.means(round)?.means().iter().map(|mean| (self.mean + mean).max(least).min(greatest)));
        self.range = if self.count == 0.0 { (reward, reward) } else { (least.min(reward), greatest.max(reward)) };
        self.count += 1.0;
        self.mean += (reward - self.mean) / self.count;
        if self.learns_slopes { self.ridge.learn(&round.feedback(index, reward - self.mean)?, 1.0) } else { Ok(()) }
    }
}
