//! Where rounds come from: simulated scenarios, load processes, and readers for logs and traces.
//!
//! An [`Environment`] knows every arm's mean reward, so regret can be measured. A [`Log`] knows only
//! the reward of the arm that was chosen. A [`Load`] is separate from both, so any can be paired.
//!
//! ```
//! use bandit_envs::{Environment, Load, Seed, Synthetic};
//!
//! let seed = Seed::new(1, 0);
//! let mut scenario = Synthetic::default().instance(seed)?;
//! let mut loads = Load::beta(3.0, 3.0)?.process(seed, 100);
//!
//! let slot = scenario.next_slot(loads.next_load())?;
//! assert_eq!(slot.round().arms().len(), 20);
//! assert!(slot.regret(0)? >= 0.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod conditions;
mod environment;
mod error;
mod load;
mod logs;
mod quantile;
mod seed;
mod simulation;
mod source;
mod table;
mod trace;

pub use bandit_core::{ArmId, Model, Round};
pub use conditions::{Change, Conditions, Corruption, Disturbed, DisturbedSlot, HeavyTail};
pub use environment::{Environment, Noise, Slot};
pub use error::Error;
pub use load::{Load, LoadProcess};
pub use logs::{Encoding, Event, Format, Log, LogFile, LogOptions, Outcome, Shape, Skip, Skipped};
pub use quantile::Sample;
pub use seed::{Purpose, Seed};
pub use simulation::{
    Classification, Contexts, Facts, GapSpec, Instance, News, NewsLog, Rewards, Shuffled, Synthetic, Truth,
    simulated_sales, write_simulated_sales,
};
pub use source::MAX_LINE_BYTES;
pub use table::{DateOrder, Decimal, Dialect, Missing};
pub use trace::{Trace, TraceOptions};
