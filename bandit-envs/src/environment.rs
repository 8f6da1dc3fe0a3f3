use std::ops::Range;

use bandit_core::{Error, Round};

/// A simulated world. Its slots do not depend on the choices made, so all policies of a run can
/// meet the same ones.
pub trait Environment {
    /// The number of features in a context.
    fn dim(&self) -> usize;

    /// Draws the next slot, under this load.
    fn next_slot(&mut self, load: f64) -> Result<Slot<'_>, Error>;

    /// Moves the truth of the arms at these places in the list towards a new one, by `share` of the
    /// way that is left. At 1 they arrive. [`Conditions`](crate::Conditions) call it; by default it refuses.
    fn change_truth(&mut self, arms: Range<usize>, share: f64) -> Result<(), Error> {
        let _ = (arms, share);
        Err(Error::Incompatible("this environment's truth cannot change".into()))
    }

    /// Gives the arm at this place in the list the truth of a new arm.
    fn renew_arm(&mut self, index: usize) -> Result<(), Error> {
        self.change_truth(index..index + 1, 1.0)
    }
}

/// How a slot's rewards differ from their means. One draw serves all arms.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Noise {
    /// This much is added to the mean.
    Added(f64),
    /// The reward is 1 if the mean is above this uniform draw from [0, 1), else 0.
    Bernoulli(f64),
}

/// A round, with the truth that the policy does not see.
#[derive(Debug, Clone, Copy)]
pub struct Slot<'a> {
    round: Round<'a>,
    means: &'a [f64],
    best: f64,
    noise: Noise,
}

impl<'a> Slot<'a> {
    /// `means` holds the expected nominal reward of each of the round's arms.
    #[inline]
    pub fn new(round: Round<'a>, means: &'a [f64], noise: Noise) -> Result<Self, Error> {
        let (best, finite) = means.iter().fold((f64::MIN, true), |(best, finite), &mean| {
            (if mean > best { mean } else { best }, finite & mean.is_finite())
        });
        if !finite || means.len() != round.arms().len() {
            let arms = round.arms().len();
            return Err(Error::Incompatible(format!("a slot needs one finite mean for each of its {arms} arms")));
        }
        Ok(Self { round, means, best, noise })
    }

    /// For means that are known to fit the round, and whose largest is known.
    #[inline]
    pub(crate) fn prepared(round: Round<'a>, means: &'a [f64], best: f64, noise: Noise) -> Self {
        Self { round, means, best, noise }
    }

    /// What the policy sees.
    #[inline]
    pub fn round(&self) -> &Round<'a> {
        &self.round
    }

    /// Each arm's expected nominal reward.
    pub fn means(&self) -> &'a [f64] {
        self.means
    }

    /// How the rewards differ from their means.
    pub fn noise(&self) -> Noise {
        self.noise
    }

    #[inline]
    fn mean(&self, index: usize) -> Result<f64, Error> {
        self.round.context(index).map(|_| self.means[index])
    }

    /// The nominal reward of the arm at `index`.
    #[inline]
    pub fn reward(&self, index: usize) -> Result<f64, Error> {
        let mean = self.mean(index)?;
        Ok(match self.noise {
            Noise::Added(noise) => mean + noise,
            Noise::Bernoulli(draw) => f64::from(u8::from(draw < mean)),
        })
    }

    /// The nominal regret of the arm at `index`, from expected rewards.
    #[inline]
    pub fn regret(&self, index: usize) -> Result<f64, Error> {
        Ok(self.best - self.mean(index)?)
    }
}
