//! The time of day. Tests set it themselves, so that a month passes in seconds.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

// All times are in milliseconds.
pub const SECOND: i64 = 1000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// The machine's clock, or one that shows whatever is stored in it.
#[derive(Clone, Default)]
pub struct Clock(pub Option<Arc<AtomicI64>>);

impl Clock {
    /// Milliseconds since 1970.
    pub fn now(&self) -> i64 {
        match &self.0 {
            Some(time) => time.load(Ordering::Relaxed),
            None => SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64),
        }
    }

    /// The time since an earlier reading. A clock that was set back counts as having moved on, so no chore waits for it.
    pub fn since(&self, earlier: i64) -> i64 {
        (self.now() - earlier).abs()
    }
}

/// A time as people read it, in UTC.
pub fn written(time: i64) -> String {
    format!("{:.0}", jiff::Timestamp::from_millisecond(time).unwrap_or_default())
}

pub fn serialize_written<S: serde::Serializer>(time: &i64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&written(*time))
}
