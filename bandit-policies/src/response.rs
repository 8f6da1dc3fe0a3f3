//! Responses to load: from a round's load to the paper's normalised load L̃.

use bandit_core::Error;
use serde::{Deserialize, Serialize};

use crate::load_sketch::LoadSketch;

/// The loads l(−) and l(+): full exploration at or below the first, none at or above the second.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, f64)", into = "(f64, f64)")]
pub struct Thresholds {
    low: f64,
    high: f64,
}

impl Thresholds {
    pub(crate) const UNIT: Self = Self { low: 0.0, high: 1.0 };

    /// Two thresholds, in the units of the load.
    pub fn new(low: f64, high: f64) -> Result<Self, Error> {
        Error::check_non_negative("the lower threshold", low)?;
        Error::check_non_negative("the upper threshold", high)?;
        if low > high {
            return Err(Error::ThresholdOrder { low, high });
        }
        Ok(Self { low, high })
    }

    /// One threshold: full exploration at or below it, and none above.
    pub fn single(threshold: f64) -> Result<Self, Error> {
        Self::new(threshold, threshold)
    }

    /// l(−).
    pub fn low(self) -> f64 {
        self.low
    }

    /// l(+).
    pub fn high(self) -> f64 {
        self.high
    }

    #[inline]
    fn normalise(self, load: f64) -> f64 {
        if self.low == self.high {
            return f64::from(u8::from(load > self.low));
        }
        ((load - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}

/// Thresholds as shares of all rounds: l(−) is the load's `low`-quantile and l(+) its
/// (1 − `high`)-quantile. The default is 0 and 0.3.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, f64)", into = "(f64, f64)")]
pub struct Shares {
    low: f64,
    high: f64,
}

impl Shares {
    /// Two shares that add up to at most 1. If they add up to 1 there is a single threshold.
    pub fn new(low: f64, high: f64) -> Result<Self, Error> {
        Error::check_fraction("the low share", low)?;
        Error::check_fraction("the high share", high)?;
        Error::check("the sum of the low and the high share", low + high, ..=1.0, "at most 1")?;
        Ok(Self { low, high })
    }

    /// The share of rounds at or below l(−).
    pub fn low(self) -> f64 {
        self.low
    }

    /// The share of rounds at or above l(+).
    pub fn high(self) -> f64 {
        self.high
    }

    /// The thresholds for a load with this quantile function.
    pub fn thresholds(self, quantile: impl Fn(f64) -> f64) -> Result<Thresholds, Error> {
        let low = quantile(self.low);
        // 1 − high may round to just beside `low`, where one threshold was meant.
        let high = if self.low + self.high >= 1.0 { low } else { quantile(1.0 - self.high) };
        Thresholds::new(low, if high < low { low } else { high })
    }
}

impl Default for Shares {
    fn default() -> Self {
        Self { low: 0.0, high: 0.3 }
    }
}

/// Deserialising goes through `new`, so that it cannot skip the checks.
macro_rules! stored_as_pair {
    ($($name:ident),*) => {$(
        impl TryFrom<(f64, f64)> for $name {
            type Error = Error;
            fn try_from((low, high): (f64, f64)) -> Result<Self, Error> {
                Self::new(low, high)
            }
        }

        impl From<$name> for (f64, f64) {
            fn from(pair: $name) -> Self {
                (pair.low, pair.high)
            }
        }
    )*};
}
stored_as_pair!(Thresholds, Shares);

#[derive(Debug, Clone)]
pub(crate) enum Response {
    Ignore,
    Fixed(Thresholds),
    /// Thresholds from the loads of earlier rounds; none before the first.
    Empirical {
        shares: Shares,
        loads: LoadSketch,
        thresholds: Option<Thresholds>,
    },
    /// No thresholds: the rule reads the distribution itself.
    Distribution(LoadSketch),
}

impl Response {
    #[inline]
    pub fn thresholds(&self) -> Option<Thresholds> {
        match self {
            Self::Fixed(thresholds) => Some(*thresholds),
            Self::Empirical { thresholds, .. } => *thresholds,
            Self::Ignore | Self::Distribution(_) => None,
        }
    }

    #[inline]
    pub fn normalise(&self, load: f64) -> Option<f64> {
        match self {
            Self::Empirical { thresholds: None, .. } => Some(0.0),
            _ => self.thresholds().map(|thresholds| thresholds.normalise(load)),
        }
    }

    #[inline]
    pub fn observe(&mut self, load: f64) {
        if self.loads_mut().is_some_and(|loads| loads.observe(load)) {
            self.refresh();
        }
    }

    /// Whether a load is so far above the usual ones that it is capped in their mean.
    #[inline]
    pub fn is_stray(&self, load: f64) -> bool {
        matches!(self, Self::Distribution(loads) if loads.is_stray(load))
    }

    /// Recomputes the thresholds after the sketch changed.
    pub fn refresh(&mut self) {
        if let Self::Empirical { shares, loads, thresholds } = self {
            *thresholds = shares.thresholds(|q| loads.quantile(q).unwrap_or(f64::NAN)).ok();
        }
    }

    #[inline]
    pub fn loads(&self) -> Option<&LoadSketch> {
        match self {
            Self::Empirical { loads, .. } | Self::Distribution(loads) => Some(loads),
            Self::Ignore | Self::Fixed(_) => None,
        }
    }

    #[inline]
    pub fn loads_mut(&mut self) -> Option<&mut LoadSketch> {
        match self {
            Self::Empirical { loads, .. } | Self::Distribution(loads) => Some(loads),
            Self::Ignore | Self::Fixed(_) => None,
        }
    }
}
