//! From files to events. [`LogFile`] is the one front door for all formats.

mod amounts;
mod arm_table;
mod arms;
mod blanks;
mod cached;
mod cells;
mod column_values;
mod counts;
mod economics;
mod export;
mod features;
mod formats;
mod ids;
mod log_file;
mod opening;
mod options;
mod ranges;
mod repeats;
mod role_columns;
mod roles;
mod row_reader;
mod scaling;
mod slates;
mod spool;
mod table_events;
mod table_log;
mod timing;
mod trials;
mod vw;
mod yahoo;

use std::ops::ControlFlow;

pub use blanks::{Blank, BlankRewards};
pub use column_values::{ColumnInfo, ColumnKind};
pub use economics::named_arm;
pub use features::LeftOut;
pub use log_file::LogFile;
use opening::{Opening, Request};
pub use options::{Format, LogOptions};
pub use ranges::ArmRange;
pub use roles::Role;

use crate::{Error, Event, Log, Seed, Skipped};

/// Receives events, and may stop the scan.
type Visitor<'a> = &'a mut dyn FnMut(&Event<'_>) -> ControlFlow<()>;

/// Runs a scan with a visitor that may fail.
fn try_visit(
    scan: impl FnOnce(Visitor<'_>) -> Result<Skipped, Error>,
    mut visit: impl FnMut(&Event<'_>) -> Result<ControlFlow<()>, Error>,
) -> Result<Skipped, Error> {
    let mut failure = None;
    let skipped = scan(&mut |event| {
        visit(event).unwrap_or_else(|error| {
            failure = Some(error);
            ControlFlow::Break(())
        })
    })?;
    failure.map_or(Ok(skipped), Err)
}

/// Scans a whole log with a visitor that may fail.
fn try_scan(log: &dyn Log, visit: impl FnMut(&Event<'_>) -> Result<ControlFlow<()>, Error>) -> Result<Skipped, Error> {
    try_visit(|visitor| log.scan(Seed::new(0, 0), visitor), visit)
}
