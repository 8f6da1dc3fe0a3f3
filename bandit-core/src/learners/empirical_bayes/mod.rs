//! The model of the `auto` policies: Bayesian linear regression whose prior and noise are fitted to the data.
//!
//! A reward is a level and a curve that all arms share, a line of the arm's own, and noise of the arm's own size. The
//! lines are draws from one Gaussian prior. Every quantity scales with the rewards, so their unit and offset
//! do not matter. `docs/auto.md` has the formulas.

mod common;
mod first_records;
mod fit;
mod forgetting;
mod history;
mod hyperparameters;
mod learner;
mod migration;
mod model;
mod model_state;
mod ranks;
mod refit_schedule;
mod scoring;
mod shared_curve;
mod shared_level;
mod spline;
mod standard;
mod stream;
mod trials;

pub(crate) use learner::{EmpiricalBayes, EmpiricalBayesState};
pub(crate) use migration::SelfTuningState;
pub(crate) use model::Shape;
