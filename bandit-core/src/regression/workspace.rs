//! Memory for scoring. It is kept apart from the model, so that threads can share one model.

use aligned_vec::AVec;

use super::dispatch::{JOINT_VECTORS, MAX_LANES};
use super::layout::CACHE_LINE;
use super::roster::Plan;
use super::sieve::Rounded;
use crate::Estimates;

/// The memory in which [`Estimator::estimate_in`](crate::Estimator::estimate_in) works. Keep one for
/// each thread; it suits any estimator.
#[derive(Debug, Clone, Default)]
pub struct Workspace {
    pub(crate) scratch: Scratch,
    pub(crate) out: Estimates,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Scratch {
    pub plan: Plan,
    /// Sweeps for widths alternate in direction, so each starts with what is still in the cache.
    pub backwards: bool,
    pub positions: Vec<u32>,
    pub transposed: Transposed,
    pub by_lane: Estimates,
    pub row: Vec<f64>,
    pub vector: Vec<f64>,
    /// Features that a learner derives for a part of itself.
    pub derived: Vec<f64>,
    /// What a learner adds to each arm's squared width.
    pub doubts: Vec<f64>,
    /// Contexts after a learner has transformed them.
    pub transformed: Vec<f64>,
    /// A shared context, led by the 1 of an intercept.
    pub whole: Vec<f64>,
    /// For a second regression.
    pub second: Option<Box<Workspace>>,
}

/// Room for contexts laid across vector lanes.
#[derive(Debug, Clone)]
pub(crate) struct Transposed(AVec<f64>, pub(super) Rounded);

impl Default for Transposed {
    fn default() -> Self {
        Self(AVec::new(CACHE_LINE), Rounded::default())
    }
}

impl Transposed {
    #[inline]
    pub(super) fn for_dim(&mut self, dim: usize) -> &mut [f64] {
        if self.0.len() < dim * MAX_LANES * JOINT_VECTORS {
            self.0.resize(dim * MAX_LANES * JOINT_VECTORS, 0.0);
        }
        &mut self.0
    }
}
