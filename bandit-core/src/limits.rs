//! Sizes past which a call is refused, before anything is allocated.

use crate::Error;
pub use crate::error::MAX_MAGNITUDE;

/// The most features in a context.
pub const MAX_DIM: usize = 4096;
/// The most arms in a round or a model.
pub const MAX_ARMS: usize = 1_000_000;
/// The most memory that one model's coefficients and matrices may take: 4 GiB.
pub const MAX_MODEL_BYTES: u64 = 4 << 30;
/// The most distinct points in one kernel regression.
pub const MAX_KERNEL_POINTS: usize = 4096;
/// The most landmarks in one model.
pub const MAX_LANDMARKS: usize = 1024;

/// Sums that have decayed below this are set to 0, since subnormal arithmetic is slow.
pub(crate) const NEGLIGIBLE: f64 = 1e-200;

#[inline]
pub(crate) fn check_arms(arms: usize) -> Result<(), Error> {
    Error::check_size("the number of arms", arms as u64, MAX_ARMS as u64)
}

pub(crate) fn check_memory(floats: u64) -> Result<(), Error> {
    Error::check_size("the model's memory in bytes", floats.saturating_mul(8), MAX_MODEL_BYTES)
}
