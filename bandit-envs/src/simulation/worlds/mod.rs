//! Whole worlds drawn from a seed, so that a policy can be judged on problems that it was not fitted to.
//!
//! A world's traits and truth depend on its number alone. Contexts, noise and loads are new in each run.

mod contexts;
mod draws;
mod run;
mod traits;
mod truth;

pub use run::{Report, WorldRun, WorldSlot};
pub use traits::World;
