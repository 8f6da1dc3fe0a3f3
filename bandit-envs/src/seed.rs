use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// What random numbers are for. Each purpose has its own stream, so changing the load, say, leaves
/// the contexts and the noise as they were.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// The true coefficients and the fixed contexts.
    Instance,
    /// Which contexts come up.
    Contexts,
    /// The load.
    Load,
    /// The rewards' noise.
    Noise,
    /// A policy's own choices.
    Policy,
    /// New truths, when the truth changes.
    Change,
    /// Lost and large rewards.
    Conditions,
    /// Wrong records.
    Corruption,
    /// Which of a log's events a replay learns from.
    Resampling,
}

/// The randomness of one run of an experiment. It depends on nothing else, such as the thread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Seed {
    experiment: u64,
    run: u32,
}

impl Seed {
    /// Run number `run` under the experiment's seed.
    pub const fn new(experiment: u64, run: u32) -> Self {
        Self { experiment, run }
    }

    /// A seed for a generator of your own.
    pub fn derive(self, purpose: Purpose) -> u64 {
        self.stream(purpose).next_u64()
    }

    pub(crate) fn stream(self, purpose: Purpose) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(self.experiment);
        rng.set_stream(u64::from(self.run) << 8 | purpose as u64);
        rng
    }
}
