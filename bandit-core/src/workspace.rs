//! Memory for scoring. It is kept apart from the model, so that threads can share one model.

use crate::Estimates;
use crate::linear::{Plan, Transposed};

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
    /// For a second regression.
    pub second: Option<Box<Workspace>>,
}
