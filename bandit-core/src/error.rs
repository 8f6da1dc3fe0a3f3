use crate::ArmId;

/// The largest absolute value of a feature, reward, load or α. It keeps sums of squares finite.
pub const MAX_MAGNITUDE: f64 = 1e30;

/// Why a call was refused. A refused call changes nothing.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A context has the wrong length.
    #[error("a context has {found} features, but the model takes {expected}")]
    Dimension {
        /// The model's dimension.
        expected: usize,
        /// The context's length.
        found: usize,
    },
    /// Per-arm contexts do not divide evenly among the arms.
    #[error("{values} context values cannot be split evenly among {arms} arms")]
    UnevenContexts {
        /// How many values were given.
        values: usize,
        /// How many arms were listed.
        arms: usize,
    },
    /// A feature is NaN, infinite or too large.
    #[error("the context value at index {index} is {value:?}; it must be a number within ±1e30")]
    Feature {
        /// Its index in the slice that was passed.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// A number is outside its range.
    #[error("{name} is {value:?}; it must be {allowed}")]
    OutOfRange {
        /// What the number is.
        name: &'static str,
        /// Its value.
        value: f64,
        /// Its range, in words.
        allowed: &'static str,
    },
    /// A round lists no arms.
    #[error("the arm list is empty; a round needs at least one arm")]
    NoArms,
    /// A round lists an arm twice.
    #[error("arm {0} is listed twice; each arm may appear once in a round")]
    RepeatedArm(ArmId),
    /// The thresholds are the wrong way round.
    #[error("the lower threshold {low} is above the upper threshold {high}; it must be at most that")]
    ThresholdOrder {
        /// The lower threshold.
        low: f64,
        /// The upper threshold.
        high: f64,
    },
    /// A size is past one of the [limits](crate::limits).
    #[error("{what} would be {requested}; the limit is {limit}")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The size asked for.
        requested: u64,
        /// The largest size allowed.
        limit: u64,
    },
    /// A kernel regression holds as many points as it may.
    #[error(
        "a kernel regression already holds its limit of {limit} distinct points; \
         set a dictionary tolerance, or a larger one, so that near points are merged"
    )]
    DictionaryFull {
        /// The most points allowed.
        limit: usize,
    },
    /// Settings or models do not fit together.
    #[error("{0}")]
    Incompatible(String),
    /// Stored state does not describe a valid model.
    #[error("invalid model state: {0}")]
    InvalidState(String),
    /// A score left the range of `f64`.
    #[error("a score overflowed; rescale the features or raise the ridge weight")]
    Overflow,
    /// A failure in a policy or environment written outside this workspace.
    #[error("{0}")]
    Custom(String),
}

impl Error {
    /// Returns `value` if it lies in `range`, else [`Error::OutOfRange`]. NaN lies in no range.
    ///
    /// `allowed` completes the sentence "it must be …".
    #[inline]
    pub fn check(
        name: &'static str,
        value: f64,
        range: impl std::ops::RangeBounds<f64>,
        allowed: &'static str,
    ) -> Result<f64, Self> {
        if range.contains(&value) && !value.is_nan() {
            Ok(value)
        } else {
            Err(Self::OutOfRange { name, value, allowed })
        }
    }

    /// Like [`Error::check`], for a number from 0 to [`MAX_MAGNITUDE`].
    #[inline]
    pub fn check_non_negative(name: &'static str, value: f64) -> Result<f64, Self> {
        Self::check(name, value, 0.0..=MAX_MAGNITUDE, "a number from 0 to 1e30")
    }

    /// Like [`Error::check`], for a probability or share.
    pub fn check_fraction(name: &'static str, value: f64) -> Result<f64, Self> {
        Self::check(name, value, 0.0..=1.0, "a number from 0 to 1")
    }

    /// Like [`Error::check`], for a ridge weight.
    pub fn check_ridge(value: f64) -> Result<f64, Self> {
        Self::check("the ridge weight", value, 1e-100..=1e100, "above 0, from 1e-100 to 1e100")
    }

    /// Returns [`Error::TooLarge`] if `requested` is above `limit`.
    #[inline]
    pub fn check_size(what: &'static str, requested: u64, limit: u64) -> Result<(), Self> {
        if requested > limit {
            return Err(Self::TooLarge { what, requested, limit });
        }
        Ok(())
    }
}

/// Checks one stored array: its length, and that every entry is finite.
pub(crate) fn check_stored(name: &str, values: &[f64], length: usize) -> Result<(), Error> {
    let found = values.len();
    require(found == length, || format!("`{name}` has {found} entries, not {length}"))?;
    require(values.iter().all(|v| v.is_finite()), || format!("`{name}` holds NaN or infinity"))
}

/// Whether a number may be left out of stored state.
pub(crate) fn is_zero(value: &f64) -> bool {
    *value == 0.0
}

/// Checks one fact about stored state.
pub(crate) fn require(holds: bool, problem: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::InvalidState(problem())) }
}

/// The error for state that another kind of model stored.
pub(crate) fn misfit() -> Error {
    Error::InvalidState("it belongs to another kind of model".into())
}
