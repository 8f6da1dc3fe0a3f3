//! The vocabulary of opportunistic contextual bandits, and the estimators behind the policies.
//!
//! A [`Round`] lists the arms on offer, their contexts and the load. [`Feedback`] reports a reward.
//! An [`Estimator`] learns from feedback and gives each arm of a round a mean and a width. This
//! crate does no I/O and draws no random numbers. For complete policies see `bandit-policies`.
//!
//! ```
//! use bandit_core::{ArmId, Estimator, Feedback, Method, Model, Round};
//!
//! let mut estimator = Estimator::new(Method::ridge(Model::Disjoint, 1.0), 2)?;
//! estimator.learn(&Feedback::new(ArmId(7), &[1.0, 0.0], 1.0, 3.0)?, 1.0)?;
//!
//! let round = Round::shared(&[ArmId(7), ArmId(8)], &[1.0, 0.0], 1.0)?;
//! let estimates = estimator.means_and_widths(&round)?;
//! assert_eq!(estimates.means(), [1.5, 0.0]);
//! assert!(estimates.spreads()[0] < estimates.spreads()[1]);
//! # Ok::<(), bandit_core::Error>(())
//! ```

mod arm;
mod auto;
mod cholesky;
mod encoder;
mod error;
mod estimates;
mod estimator;
mod health;
mod landmarks;
mod learners;
pub mod limits;
mod method;
mod regression;
mod round;
#[doc(hidden)]
pub mod running;
mod simd;
mod state;
#[doc(hidden)]
pub mod words;

pub use arm::ArmId;
pub use auto::{LogModel, LogSample, LogSums};
#[doc(hidden)]
pub use encoder::parts as encoder_parts;
pub use encoder::*;
pub use error::Error;
#[doc(hidden)]
pub use estimates::Rising;
pub use estimates::{Estimates, Spread, Trials};
pub use estimator::Estimator;
pub use health::{Calibration, Health};
pub use method::{Guards, Kernel, Method, Model};
pub use regression::Workspace;
pub use round::{Feedback, OwnedRound, Round, RoundList};
pub use simd::SimdLevel;
pub use state::EstimatorState;
