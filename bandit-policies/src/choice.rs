//! From scores to a choice.

use std::hint::select_unpredictable;

use bandit_core::Error;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

/// What to do when several arms have the best score.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ties {
    /// Take the first one listed.
    #[default]
    First,
    /// Take one at random, from the policy's seeded stream.
    Random,
}

/// The first arm with the best score.
#[inline]
pub(crate) fn first_best(scores: &[f64]) -> Result<usize, Error> {
    let (mut best, mut top, mut any_nan) = (0, f64::NEG_INFINITY, false);
    for (index, &score) in scores.iter().enumerate() {
        best = select_unpredictable(score > top, index, best);
        top = if score > top { score } else { top };
        any_nan |= score.is_nan();
    }
    if any_nan { Err(Error::Overflow) } else { Ok(best) }
}

/// A uniform index. Drawn as `u32`, so that the stream is the same on every platform.
fn below(count: usize, rng: &mut ChaCha8Rng) -> usize {
    rng.random_range(0..count as u32) as usize
}

/// With probability `epsilon` any arm, else one of the best. Returns it with its probability.
pub(crate) fn randomise(scores: &[f64], best: usize, ties: Ties, epsilon: f64, rng: &mut ChaCha8Rng) -> (usize, f64) {
    let is_candidate = |index: usize| index == best || (ties == Ties::Random && scores[index] == scores[best]);
    let candidates = || (best..scores.len()).filter(|&index| is_candidate(index));
    let count = candidates().count();
    let index = if epsilon > 0.0 && rng.random::<f64>() < epsilon {
        below(scores.len(), rng)
    } else if count > 1 {
        candidates().nth(below(count, rng)).unwrap_or(best)
    } else {
        best
    };
    let as_best = if is_candidate(index) { (1.0 - epsilon) / count as f64 } else { 0.0 };
    (index, epsilon / scores.len() as f64 + as_best)
}
