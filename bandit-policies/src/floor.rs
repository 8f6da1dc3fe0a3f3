//! Moves the floor's random trials to the cheap rounds, and keeps their mean share.
//!
//! A round whose load has the rank q among all loads, from 0 to 1, gets the floor times 1 − m + 3 m (1 − q)². That has a
//! mean of 1 for any distribution of the loads. So a constant load gets just the floor.

use bandit_core::Error;

use crate::load_sketch::{LoadSketch, SketchState};

/// The share m of the trials that move. The rest stay, so that the log can judge a policy under any load.
const MOVED_SHARE: f64 = 0.75;

/// The loads that came while there was a floor.
#[derive(Debug, Clone, Default)]
pub(crate) struct Floor(Option<Box<LoadSketch>>);

impl Floor {
    pub fn observe(&mut self, load: f64, half_life: Option<f64>) {
        self.0.get_or_insert_with(|| LoadSketch::new(half_life).into()).observe(load);
    }

    /// The probability of a random choice under this load.
    #[inline]
    pub fn at(&self, floor: f64, load: f64) -> f64 {
        let ranks = self.0.as_ref().filter(|_| floor > 0.0).and_then(|loads| loads.ranks(load));
        let Some((lowest, highest)) = ranks else { return floor };
        // Equal loads span a range of ranks, and this is the mean of 3 (1 − q)² over it.
        let a = 1.0 - lowest;
        let b = 1.0 - highest;
        let cheapness = a * a + a * b + b * b;
        // Under a high floor fewer trials move, so that no round's share would pass 1.
        let moved = MOVED_SHARE.min((1.0 / floor - 1.0) / 2.0);
        (floor * (1.0 + moved * (cheapness - 1.0))).min(1.0)
    }

    pub fn merge(&mut self, other: &Self) {
        match (&mut self.0, &other.0) {
            (Some(ours), Some(theirs)) => ours.merge(&theirs.state()),
            (ours, theirs) => *ours = ours.take().or_else(|| theirs.clone()),
        }
    }

    pub fn state(&self) -> Option<SketchState> {
        self.0.as_ref().map(|loads| loads.state())
    }

    pub fn restore(state: Option<&SketchState>, half_life: Option<f64>) -> Result<Self, Error> {
        let Some(state) = state else { return Ok(Self(None)) };
        let mut loads = LoadSketch::new(half_life);
        loads.restore(state)?;
        Ok(Self(Some(loads.into())))
    }
}
