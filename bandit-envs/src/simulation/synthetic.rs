use bandit_core::Error;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::{Instance, check_sizes, normalise};
use crate::{Purpose, Seed};

/// Where a slot's contexts come from.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Contexts {
    /// One of this many equally likely groups, each with a fixed context for every arm.
    Groups(usize),
    /// New ones in every slot.
    Fresh,
    /// One new context in every slot, which all arms share.
    Shared,
}

/// Whether the arms share their true coefficients.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Truth {
    /// Each arm has its own.
    Disjoint,
    /// All have the same.
    Joint,
    /// Each arm has its own, and its mean is a wave along them: (1 + sin(3√d θ · x)) / 2, with three
    /// times that frequency unless the coordinates are `signed`.
    Curved,
}

/// How rewards scatter around θ · x.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Rewards {
    /// Gaussian noise.
    Gaussian {
        /// Its variance.
        variance: f64,
    },
    /// Uniform noise.
    Bounded {
        /// Its largest size.
        half_width: f64,
    },
    /// 1 with probability `scale` · θ · x, else 0. In the paper's scenario θ · x averages 0.77.
    Bernoulli {
        /// From 0 to 1.
        scale: f64,
    },
}

/// The paper's synthetic scenario and its variants. Coefficients and contexts have coordinates
/// uniform on [0, 1], and are then scaled to length 1. The default is the paper's setting.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Synthetic {
    /// The number of arms: 20.
    pub arms: usize,
    /// The number of features: 6.
    pub dim: usize,
    /// Five groups.
    pub contexts: Contexts,
    /// Disjoint.
    pub truth: Truth,
    /// Gaussian, with variance 0.1.
    pub rewards: Rewards,
    /// Whether coordinates are uniform on [−1, 1] instead, so that contexts are centred: false.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub signed: bool,
}

impl Default for Synthetic {
    fn default() -> Self {
        let rewards = Rewards::Gaussian { variance: 0.1 };
        Self { arms: 20, dim: 6, contexts: Contexts::Groups(5), truth: Truth::Disjoint, rewards, signed: false }
    }
}

impl Synthetic {
    pub(super) fn fill_with_unit_vectors(&self, values: &mut [f64], rng: &mut ChaCha8Rng) {
        let shift = if self.signed { 0.5 } else { 0.0 };
        for vector in values.chunks_exact_mut(self.dim) {
            // 32 bits are plenty for a coordinate, and halve the cost of fresh contexts.
            vector.fill_with(|| (f64::from(rng.random::<u32>()) + 0.5) / 4_294_967_296.0 - shift);
            normalise(vector);
        }
    }

    /// The length of the true coefficients.
    pub(super) fn scale(&self) -> f64 {
        if let Rewards::Bernoulli { scale } = self.rewards { scale } else { 1.0 }
    }

    pub(super) fn fill_with_truths(&self, thetas: &mut [f64], rng: &mut ChaCha8Rng) {
        self.fill_with_unit_vectors(thetas, rng);
        thetas.iter_mut().for_each(|value| *value *= self.scale());
    }

    /// Checks the settings and draws the instance of one run.
    pub fn instance(&self, seed: Seed) -> Result<Instance, Error> {
        let groups = if let Contexts::Groups(groups) = self.contexts { groups } else { 1 };
        check_sizes(self.arms, self.dim, groups)?;
        match self.rewards {
            Rewards::Gaussian { variance } => Error::check_non_negative("the variance", variance),
            Rewards::Bounded { half_width } => Error::check_non_negative("half_width", half_width),
            Rewards::Bernoulli { scale } => Error::check_fraction("the Bernoulli scale", scale),
        }?;
        if self.signed && self.truth != Truth::Curved && matches!(self.rewards, Rewards::Bernoulli { .. }) {
            return Err(Error::Incompatible("signed coordinates give negative means, which are no click rates".into()));
        }
        let mut rng = seed.stream(Purpose::Instance);
        let mut thetas = vec![0.0; self.dim * if self.truth == Truth::Joint { 1 } else { self.arms }];
        self.fill_with_truths(&mut thetas, &mut rng);
        let mut contexts = vec![0.0; self.dim * if self.contexts == Contexts::Shared { 1 } else { groups * self.arms }];
        self.fill_with_unit_vectors(&mut contexts, &mut rng);
        Instance::new(*self, thetas, contexts, seed)
    }
}
