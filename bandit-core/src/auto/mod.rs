//! The model of the `auto` policies. `docs/auto.md` has its formulas.
//!
//! ```text
//! reward = level(time) + curve(features) + line_of_arm(features) + noise
//! ```
//!
//! The lines are Bayesian regressions under one prior, which is fitted to all arms (empirical Bayes). The model is a
//! function of the rewards that it was given: it knows nothing of loads or decisions. Every quantity scales with the
//! rewards, so their unit and offset do not matter.
//!
//! Start with `model.rs`, which follows one reward through all the parts.

mod change;
mod curve;
mod evidence;
mod features;
mod fences;
mod level;
mod lines;
mod log_fit;
mod merge;
mod migration;
mod model;
mod outliers;
mod prior;
mod ranks;
mod record;
mod refit;
mod review;
mod runs;
mod scoring;
mod standard;
mod state;
mod upkeep;

pub(crate) use lines::Settings;
pub use log_fit::{LogModel, LogSample, LogSums};
pub(crate) use migration::{Revision2, Revision8};
pub(crate) use model::Auto;
pub(crate) use state::AutoState;

/// A small generator for the unit tests, since this crate has no other use for one.
#[cfg(test)]
struct Uniforms(u64);

#[cfg(test)]
impl Uniforms {
    /// A uniform draw with mean 0 and variance 1.
    fn standard(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 11) as f64 / (1u64 << 53) as f64 - 0.5) * 12f64.sqrt()
    }
}

/// The settings of `auto` for so many features, for tests of single parts.
#[cfg(test)]
fn test_settings(features: usize) -> Settings {
    Settings {
        features,
        joint: false,
        landmarks: 0,
        simd: crate::SimdLevel::default(),
        guards: crate::Guards::default(),
    }
}
