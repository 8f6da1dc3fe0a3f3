use std::ops::Range;

use bandit_core::{ArmId, Error, OwnedRound, Round};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Contexts, Rewards, Synthetic, Truth, dot, norm};
use crate::{Environment, Noise, Purpose, Seed, Slot};

/// One linear world: true coefficients, contexts and noise.
#[derive(Debug, Clone)]
pub struct Instance {
    shape: Synthetic,
    arms: Vec<ArmId>,
    /// One vector, or one per arm.
    thetas: Vec<f64>,
    /// Where a changing truth is heading. Empty until it first changes.
    targets: Vec<f64>,
    /// By group, then by arm.
    contexts: Vec<f64>,
    means: Vec<f64>,
    /// Each fixed group as a round, with its best mean. Empty if contexts are fresh.
    groups: Vec<(OwnedRound, f64)>,
    context_rng: ChaCha8Rng,
    noise_rng: ChaCha8Rng,
    change_rng: ChaCha8Rng,
}

/// An instance in the terms of the paper's theorems. A disjoint one is described in its stacked
/// joint form.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Facts {
    /// d.
    pub dim: usize,
    /// C_noise.
    pub noise: f64,
    /// ‖θ*‖.
    pub theta_norm: f64,
    /// The length of the longest context.
    pub context_norm: f64,
    /// Δ_min.
    pub gap_min: f64,
    /// Δ_max.
    pub gap_max: f64,
    /// N.
    pub contexts: usize,
    /// Whether the arms share their coefficients.
    pub joint: bool,
    /// Whether one context is on offer, and the best, in every slot.
    pub single_optimal_context: bool,
}

impl Instance {
    pub(super) fn new(shape: Synthetic, thetas: Vec<f64>, contexts: Vec<f64>, seed: Seed) -> Result<Self, Error> {
        let count = (contexts.len() / shape.dim).max(shape.arms);
        let mut instance = Self {
            shape,
            arms: ArmId::range(shape.arms),
            thetas,
            targets: Vec::new(),
            change_rng: seed.stream(Purpose::Change),
            contexts,
            means: vec![0.0; count],
            groups: Vec::new(),
            context_rng: seed.stream(Purpose::Contexts),
            noise_rng: seed.stream(Purpose::Noise),
        };
        instance.compute_means();
        if matches!(shape.contexts, Contexts::Groups(_)) {
            let groups = instance.contexts.chunks(shape.arms * shape.dim).zip(instance.means.chunks(shape.arms));
            for (contexts, means) in groups {
                let round = OwnedRound::from(&Round::per_arm(&instance.arms, contexts, 1.0)?);
                instance.groups.push((round, means.iter().copied().fold(f64::MIN, f64::max)));
            }
        }
        Ok(instance)
    }

    fn compute_means(&mut self) {
        let pairs =
            self.contexts.chunks_exact(self.shape.dim).cycle().zip(self.thetas.chunks_exact(self.shape.dim).cycle());
        self.means.iter_mut().zip(pairs).for_each(|(mean, (x, theta))| *mean = dot(x, theta));
        if self.shape.truth == Truth::Curved {
            let scale = self.shape.scale().max(f64::MIN_POSITIVE);
            let frequency = (self.shape.dim as f64).sqrt() * if self.shape.signed { 3.0 } else { 9.0 };
            self.means.iter_mut().for_each(|mean| *mean = scale * (1.0 + (frequency * (*mean / scale)).sin()) / 2.0);
        }
    }

    /// The true coefficients: one vector, or one per arm laid end to end.
    pub fn theta(&self) -> &[f64] {
        &self.thetas
    }

    /// The number of arms.
    pub fn arms(&self) -> usize {
        self.arms.len()
    }

    /// The contexts of each fixed group, arm by arm. With fresh contexts, they are those of the last slot.
    pub fn contexts(&self) -> &[f64] {
        &self.contexts
    }

    /// Measures the instance. With fresh contexts, or arms that never differ, there are no gaps.
    pub fn facts(&self) -> Result<Facts, Error> {
        let dim = self.shape.dim;
        let joint = self.thetas.len() == self.shape.dim;
        let context = |index: usize| &self.contexts[index * dim % self.contexts.len()..][..dim];
        let mut gap_min = f64::INFINITY;
        let mut gap_max = 0.0f64;
        let mut optimal = Vec::new();
        for (group, means) in self.means.chunks_exact(self.arms.len()).enumerate() {
            let best = (0..means.len()).fold(0, |best, arm| if means[arm] > means[best] { arm } else { best });
            for gap in means.iter().map(|mean| means[best] - mean).filter(|&gap| gap > 0.0) {
                gap_min = gap_min.min(gap);
                gap_max = gap_max.max(gap);
            }
            optimal.push((if joint { 0 } else { best }, context(group * means.len() + best)));
        }
        if self.groups.is_empty() || self.shape.truth == Truth::Curved || gap_max == 0.0 {
            let problem = "the theorems need a linear truth, finitely many contexts and a least gap above 0, and this instance lacks them";
            return Err(Error::Incompatible(problem.into()));
        }
        Ok(Facts {
            dim: self.thetas.len(),
            noise: match self.shape.rewards {
                Rewards::Gaussian { variance } => variance.sqrt(),
                Rewards::Bounded { half_width } => half_width,
                Rewards::Bernoulli { .. } => 0.5,
            },
            theta_norm: norm(&self.thetas),
            context_norm: self.contexts.chunks_exact(dim).map(norm).fold(0.0, f64::max),
            gap_min,
            gap_max,
            contexts: self.means.len(),
            joint,
            single_optimal_context: optimal.windows(2).all(|pair| pair[0] == pair[1]),
        })
    }
}

impl Environment for Instance {
    fn dim(&self) -> usize {
        self.shape.dim
    }

    fn change_truth(&mut self, arms: Range<usize>, share: f64) -> Result<(), Error> {
        let dim = self.shape.dim;
        let length = self.thetas.len();
        if self.shape.truth == Truth::Joint && arms.len() < self.arms.len() {
            return Err(Error::Incompatible("under a joint truth, one arm cannot change or be replaced alone".into()));
        }
        if self.targets.is_empty() {
            self.targets.resize(length, 0.0);
            self.shape.fill_with_truths(&mut self.targets, &mut self.change_rng);
        }
        let range = (arms.start * dim).min(length)..(arms.end * dim).min(length);
        let pairs = self.thetas[range.clone()].iter_mut().zip(&self.targets[range.clone()]);
        pairs.for_each(|(theta, target)| *theta += share * (target - *theta));
        if share >= 1.0 {
            self.shape.fill_with_truths(&mut self.targets[range], &mut self.change_rng);
        }
        self.compute_means();
        for ((_, best), means) in self.groups.iter_mut().zip(self.means.chunks(self.arms.len())) {
            *best = means.iter().copied().fold(f64::MIN, f64::max);
        }
        Ok(())
    }

    fn next_slot(&mut self, load: f64) -> Result<Slot<'_>, Error> {
        let rng = &mut self.noise_rng;
        let noise = match self.shape.rewards {
            Rewards::Gaussian { variance } => Noise::Added(variance.sqrt() * rng.sample::<f64, _>(StandardNormal)),
            Rewards::Bounded { half_width } => Noise::Added(half_width * (2.0 * rng.random::<f64>() - 1.0)),
            Rewards::Bernoulli { .. } => Noise::Bernoulli(rng.random()),
        };
        if self.groups.is_empty() {
            self.shape.fill_with_unit_vectors(&mut self.contexts, &mut self.context_rng);
            self.compute_means();
            let make = if self.shape.contexts == Contexts::Shared { Round::shared } else { Round::per_arm };
            return Slot::new(make(&self.arms, &self.contexts, load)?, &self.means, noise);
        }
        let group = self.context_rng.random_range(0..self.groups.len() as u32) as usize;
        let (round, best) = &self.groups[group];
        let arms = self.arms.len();
        Ok(Slot::prepared(round.under(load)?, &self.means[group * arms..][..arms], *best, noise))
    }
}
