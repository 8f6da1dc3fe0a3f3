//! What the self-tuning method tells about itself.

/// What a self-tuning model has met, for its operator.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Health {
    /// Rewards that are held back for lying far beyond all others. If such values prove to recur,
    /// they are learnt after all and leave this count.
    pub stray_rewards: u64,
    /// Records that count for little, because one of their features lay far beyond all others.
    pub stray_features: u64,
    /// Rounds whose load was far above all usual ones.
    pub stray_loads: u64,
    /// Rewards that were passed over because one value kept repeating, as in an outage.
    pub stuck_rewards: u64,
    /// How often an arm's rewards changed, as shown by better predictions without its old ones.
    pub changes: u64,
    /// The rewards that it still expects.
    pub unanswered: f64,
    /// The number of landmarks in use; 0 while the model is linear.
    pub landmarks: usize,
    /// How often it suspected a change that was not confirmed, or not yet.
    pub unconfirmed_changes: u64,
    /// How far what all arms share has moved since the start, in the reward's unit. It is 0 if it never moved.
    pub shared_level: f64,
    /// Whether it goes by the features' ranks, since some have long tails and ranks have predicted better.
    pub uses_ranks: bool,
    /// The number of features in which it has found a curve that all arms share.
    pub shared_curves: usize,
}

/// What the self-tuning method has learnt besides each arm's coefficients.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The noise's standard deviation. Until two rewards differ all means are equal, and it is 1.
    pub noise: f64,
    /// From 1 down to near 0 as one arm's reward gives away another's, as with two classes.
    pub distinctness: f64,
    /// The number of rewards since it last found that they had changed, if it ever did.
    pub since_change: Option<f64>,
    /// The usual number of rewards between two changes, once there was one.
    pub change_interval: Option<f64>,
    /// The rewards that are still to come.
    pub unanswered: f64,
    /// The number of landmark features in use.
    pub landmarks: usize,
    /// About how many of an arm's coefficients matter; at least 1.
    pub coefficients: f64,
}

impl Calibration {
    /// Roughly the width that is left after so many more trials, in contexts that are not known.
    #[inline]
    pub fn narrowed(&self, width: f64, trials: f64, noise_variance: f64) -> f64 {
        width / (1.0 + trials * width * width / (noise_variance * self.coefficients)).sqrt()
    }
}
