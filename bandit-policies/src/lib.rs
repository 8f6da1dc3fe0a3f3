//! Contextual bandit policies that learn when mistakes are cheap and exploit when they are dear.
//!
//! Every built-in policy is a [`Bandit`]: an estimator, a response to load and an exploration rule.
//! Start from the constructor that bears the policy's name, such as [`Bandit::ada_linucb`] or
//! [`Bandit::auto`].
//!
//! ```
//! use bandit_policies::{ArmId, Bandit, Feedback, Policy, Round, Thresholds};
//!
//! // Two features. Explore fully at loads up to 0.2, and not at all from 0.8 on.
//! let mut policy = Bandit::ada_linucb(2, Thresholds::new(0.2, 0.8)?).alpha(1.5).build()?;
//!
//! let (arms, context, load) = ([ArmId(10), ArmId(20)], [1.0, 0.3], 0.1);
//! let decision = policy.select(&Round::shared(&arms, &context, load)?)?;
//!
//! // The reward may come much later, and in any order.
//! policy.update(&Feedback::new(decision.arm(), &context, load, 1.0)?)?;
//!
//! let restored = bandit_policies::Snapshot::parse(&policy.snapshot().to_json())?.restore()?;
//! assert_eq!(restored.updates(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod auto;
mod bandit;
mod builder;
mod catalogue;
mod choice;
mod config;
mod explanation;
#[doc(hidden)]
pub mod files;
mod join;
mod keyed;
mod load_sketch;
mod policy;
mod positions;
mod probabilities;
mod reading;
mod response;
mod rule;
mod serving;
mod setting;
mod slate;
mod snapshot;
mod spec;
mod workspace;

pub use bandit::Bandit;
pub use bandit_core::{
    ArmId, Encoded, Encoder, EncoderBuilder, Error, Feedback, Health, Kernel, Model, OwnedRound, Record, Round,
    SimdLevel, Value, limits,
};
pub use builder::Builder;
pub use catalogue::PolicyKind;
pub use choice::Ties;
pub use explanation::{ArmScore, Explanation};
pub use join::{Aggregation, Joined, Receipt, RewardJoin};
pub use policy::{Decision, Policy};
pub use reading::Coefficients;
pub use response::{Shares, Thresholds};
pub use serving::{Handle, Publisher};
pub use setting::Setting;
pub use slate::{Placement, Slate, SlateItem};
pub use snapshot::{Snapshot, SnapshotError};
pub use spec::{PolicySpec, Sharing};
