//! Where rounds come from: simulated scenarios, load processes, and readers for logs and traces.
//!
//! An [`Environment`] knows every arm's mean reward, so regret can be measured. A [`Log`] knows only
//! the reward of the arm that was chosen. A [`Load`] is separate from both, so any can be paired.
//!
//! The readers are behind the Cargo features `readers`, `json`, `parquet` and `zstd`, all on by default.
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

mod batch;
mod conditions;
mod environment;
mod error;
mod event;
mod load;
mod log;
mod parallel;
mod quantile;
#[cfg(feature = "readers")]
mod readers;
mod seed;
mod simulation;
mod skipped;
mod trace;

pub use bandit_core::{ArmId, Model, Round};
pub use batch::EventBatch;
pub use conditions::{Change, Conditions, Corruption, Disturbed, DisturbedSlot, HeavyTail};
pub use environment::{Environment, Noise, Slot};
pub use error::Error;
pub use event::{Event, Outcome, Target};
pub use load::{Load, LoadProcess};
pub use log::{Log, Shape, scan_from_start};
pub use parallel::fold_batches;
pub use quantile::Sample;
#[cfg(feature = "readers")]
#[doc(hidden)]
pub use readers::named_arm;
#[cfg(feature = "readers")]
pub use readers::{
    ArmRange, Blank, BlankRewards, Charset, ColumnInfo, ColumnKind, DateOrder, Decimal, Dialect, Format, LeftOut,
    LogFile, LogOptions, MAX_LINE_BYTES, Missing, Notice, READER_THREAD, Role, TimeUnit, TraceOptions,
};
pub use seed::{Purpose, Seed};
#[doc(hidden)]
pub use simulation::worlds;
pub use simulation::{
    Classification, Contexts, Facts, GapSpec, Instance, News, NewsLog, OutcomeTable, Rewards, Shuffled, Synthetic,
    Truth, Visitor, simulated_sales, write_simulated_sales,
};
pub use skipped::{Skip, SkipKind, Skipped};
pub use trace::Trace;
