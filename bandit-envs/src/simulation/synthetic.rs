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
}

/// Whether the arms share their true coefficients.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Truth {
    /// Each arm has its own.
    Disjoint,
    /// All have the same.
    Joint,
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
}

impl Default for Synthetic {
    fn default() -> Self {
        let rewards = Rewards::Gaussian { variance: 0.1 };
        Self { arms: 20, dim: 6, contexts: Contexts::Groups(5), truth: Truth::Disjoint, rewards }
    }
}

pub(super) fn fill_with_unit_vectors(values: &mut [f64], dim: usize, rng: &mut ChaCha8Rng) {
    for vector in values.chunks_exact_mut(dim) {
        // 32 bits are plenty for a coordinate, and halve the cost of fresh contexts.
        vector.fill_with(|| (f64::from(rng.random::<u32>()) + 0.5) / 4_294_967_296.0);
        normalise(vector);
    }
}

impl Synthetic {
    /// Checks the settings and draws the instance of one run.
    pub fn instance(&self, seed: Seed) -> Result<Instance, Error> {
        let groups = if let Contexts::Groups(groups) = self.contexts { groups } else { 1 };
        check_sizes(self.arms, self.dim, groups)?;
        let scale = match self.rewards {
            Rewards::Gaussian { variance } => Error::check_non_negative("the variance", variance).and(Ok(1.0)),
            Rewards::Bounded { half_width } => Error::check_non_negative("half_width", half_width).and(Ok(1.0)),
            Rewards::Bernoulli { scale } => Error::check_fraction("the Bernoulli scale", scale),
        }?;
        let mut rng = seed.stream(Purpose::Instance);
        let mut thetas = vec![0.0; self.dim * if self.truth == Truth::Joint { 1 } else { self.arms }];
        fill_with_unit_vectors(&mut thetas, self.dim, &mut rng);
        thetas.iter_mut().for_each(|value| *value *= scale);
        let mut contexts = vec![0.0; groups * self.arms * self.dim];
        fill_with_unit_vectors(&mut contexts, self.dim, &mut rng);
        Instance::new(*self, thetas, contexts, seed)
    }
}
