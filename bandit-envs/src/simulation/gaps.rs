use rand::RngExt;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Contexts, Instance, Rewards, Synthetic, Truth, check_sizes, dot, normalise};
use crate::{Error, Purpose, Seed};

/// A world made to meet the theorems' assumptions: the joint model, Gaussian noise, and the same
/// contexts on offer in every slot, one of them the best.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct GapSpec {
    /// d.
    pub dim: usize,
    /// N, which is also the number of arms.
    pub contexts: usize,
    /// Δ_min. The gaps are evenly spaced from here to Δ_max.
    pub gap_min: f64,
    /// Δ_max.
    pub gap_max: f64,
    /// The noise's standard deviation.
    pub noise: f64,
    /// The length of θ*.
    pub theta_norm: f64,
    /// The length of the best context; no other is longer.
    pub context_norm: f64,
}

/// A random unit vector at right angles to `axis`, which is a unit vector or zero.
fn direction_across(axis: &[f64], rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut direction: Vec<f64> = axis.iter().map(|_| rng.sample(StandardNormal)).collect();
    let along = dot(&direction, axis);
    direction.iter_mut().zip(axis).for_each(|(value, axis)| *value -= along * axis);
    normalise(&mut direction);
    direction
}

impl GapSpec {
    /// A specification with unit norms.
    pub fn new(dim: usize, contexts: usize, gap_min: f64, gap_max: f64, noise: f64) -> Self {
        Self { dim, contexts, gap_min, gap_max, noise, theta_norm: 1.0, context_norm: 1.0 }
    }

    fn check(&self) -> Result<(), Error> {
        let Self { dim, contexts, gap_min, gap_max, noise, theta_norm, context_norm } = *self;
        check_sizes(contexts, dim, 1)?;
        let names = ["gap_min", "gap_max", "noise", "theta_norm", "context_norm"];
        for (name, value) in names.into_iter().zip([gap_min, gap_max, noise, theta_norm, context_norm]) {
            bandit_core::Error::check(name, value, 1e-30..=1e14, "above 0, from 1e-30 to 1e14")?;
        }
        let widest = 2.0 * theta_norm * context_norm;
        let reason = if contexts < 2 {
            "a gap needs two contexts".into()
        } else if gap_min > gap_max {
            format!("gap_min {gap_min} is above gap_max {gap_max}")
        } else if gap_max > widest {
            format!("gap_max {gap_max} is above 2 × theta_norm × context_norm = {widest}, the widest possible gap")
        } else if gap_min < 1e-12 * widest {
            format!("gap_min {gap_min} is lost in the rounding of rewards this large")
        } else if contexts == 2 && gap_min != gap_max {
            "two contexts have one gap, so gap_min must equal gap_max".into()
        } else if contexts > 2 && gap_min == gap_max && (dim == 1 || gap_max == widest) {
            format!("only one context can have this gap, not {}", contexts - 1)
        } else {
            return Ok(());
        };
        Err(Error::Invalid(format!("no instance has these parameters: {reason}")))
    }

    /// Draws an instance, or says why there is none.
    pub fn instance(&self, seed: Seed) -> Result<Instance, Error> {
        self.check()?;
        let mut rng = seed.stream(Purpose::Instance);
        let axis = direction_across(&vec![0.0; self.dim], &mut rng);
        let step = (self.gap_max - self.gap_min) / (self.contexts as f64 - 2.0).max(1.0);
        let mut gaps: Vec<f64> =
            (1..self.contexts).map(|n| self.gap_min + (n - 1) as f64 * step).chain([0.0]).collect();
        // Ties go to the first arm, so the best must not always stand in one place.
        gaps.shuffle(&mut rng);
        let mut contexts = Vec::with_capacity(self.contexts * self.dim);
        for gap in gaps {
            let along = self.context_norm - gap / self.theta_norm;
            let room = if self.dim > 1 { (self.context_norm.powi(2) - along * along).max(0.0).sqrt() } else { 0.0 };
            let across = room * rng.random_range(0.5..1.0);
            let direction = direction_across(&axis, &mut rng);
            contexts.extend(axis.iter().zip(direction).map(|(axis, direction)| along * axis + across * direction));
        }
        let shape = Synthetic {
            arms: self.contexts,
            dim: self.dim,
            contexts: Contexts::Groups(1),
            truth: Truth::Joint,
            rewards: Rewards::Gaussian { variance: self.noise * self.noise },
            signed: false,
        };
        Ok(Instance::new(shape, axis.iter().map(|value| value * self.theta_norm).collect(), contexts, seed)?)
    }
}
