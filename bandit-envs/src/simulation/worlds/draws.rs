//! The random draws that the generator uses throughout.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub(super) fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// A draw that is uniform on a log scale.
pub(super) fn log_uniform(rng: &mut ChaCha8Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.random())
}

/// One of the options, in proportion to their weights.
pub(super) fn weighted<T: Copy>(rng: &mut ChaCha8Rng, options: &[(u32, T)]) -> T {
    let mut left = rng.random_range(0..options.iter().map(|(weight, _)| weight).sum::<u32>());
    for &(weight, option) in options {
        if left < weight {
            return option;
        }
        left -= weight;
    }
    unreachable!("the draw is below the sum of the weights")
}
