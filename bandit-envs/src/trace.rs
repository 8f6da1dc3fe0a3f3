use std::convert::Infallible;
use std::sync::Arc;

use crate::{Error, quantile};

pub(crate) const MAX_VALUES: u64 = 50_000_000;

/// A series of loads. Copies share their memory.
#[derive(Debug, Clone)]
pub struct Trace {
    values: Arc<[f64]>,
    sorted: Arc<[f64]>,
    scale: f64,
    pub(crate) simulated: bool,
    /// When each value begins to hold, in seconds, if the series has dates.
    pub(crate) times: Option<Arc<[f64]>>,
    /// Whether those are UTC. If not, they are on the clock of the log that they are joined to.
    #[cfg_attr(not(feature = "readers"), allow(dead_code))]
    pub(crate) is_utc: bool,
    pub(crate) description: String,
    pub(crate) warnings: Vec<String>,
}

impl Trace {
    /// These values, divided by their maximum.
    pub fn normalised(mut values: Vec<f64>) -> Result<Self, Error> {
        bandit_core::Error::check_size("the trace's length", values.len() as u64, MAX_VALUES)?;
        let mut scale = 0.0f64;
        for &value in &values {
            scale = scale.max(bandit_core::Error::check_non_negative("a load", value)?);
        }
        if scale == 0.0 {
            return Err(Error::Invalid("the trace has no value above 0".into()));
        }
        values.iter_mut().for_each(|value| *value /= scale);
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        let description = format!("{} values, divided by their maximum, {scale}", values.len());
        Ok(Self {
            values: values.into(),
            sorted: sorted.into(),
            scale,
            simulated: false,
            times: None,
            is_utc: false,
            description,
            warnings: Vec::new(),
        })
    }

    /// The same series divided by `scale` in place of its maximum, to match an earlier one.
    pub fn rescaled(self, scale: f64) -> Result<Self, Error> {
        let factor =
            self.scale / bandit_core::Error::check("the trace's scale", scale, 1e-30..=1e30, "from 1e-30 to 1e30")?;
        let scaled = |values: &[f64]| values.iter().map(|value| value * factor).collect();
        let description = format!("{}; then rescaled, so that {scale} is a load of 1", self.description);
        Ok(Self { values: scaled(&self.values), sorted: scaled(&self.sorted), scale, description, ..self })
    }

    /// Whether its values have dates, by which events can be joined to them.
    pub fn is_dated(&self) -> bool {
        self.times.is_some()
    }

    /// The loads in order, from 0 to 1.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The maximum that the values were divided by.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// The `q`-quantile, linear between order statistics.
    pub fn quantile(&self, q: f64) -> f64 {
        let nth = |rank| Ok::<_, Infallible>(self.sorted[rank as usize]);
        let Ok(value) = quantile::interpolate(self.sorted.len() as u64, q, nth);
        value
    }

    /// Whether it was generated, or has a column whose name starts with `simulated`.
    pub fn is_simulated(&self) -> bool {
        self.simulated
    }

    /// How the series was read.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// What was skipped or looked odd.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
