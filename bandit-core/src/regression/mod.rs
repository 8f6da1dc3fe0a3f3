//! Online ridge regression for the joint and the disjoint model. It knows no learner.

mod bank;
mod contenders;
mod dispatch;
mod inversion;
mod kernels;
mod layout;
mod linear;
mod moments;
mod posterior;
mod prior;
mod roster;
mod scoring;
mod screen;
mod sieve;
mod stored;
mod update;
mod workspace;

pub(crate) use bank::{Bank, decayed};
pub(crate) use linear::{EVERY_ARM, Linear};
pub(crate) use moments::Moments;
pub(crate) use prior::Prior;
pub(crate) use stored::{Detail, LinearState, check_ascending};
pub(crate) use update::Residual;
pub(crate) use workspace::Scratch;
pub use workspace::Workspace;
