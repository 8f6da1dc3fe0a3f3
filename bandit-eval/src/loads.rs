//! The load of a scenario or a replay, and its quantiles.

use std::sync::{Mutex, PoisonError};

use bandit_envs::{Load, Log, Sample};

use crate::error::Result;

pub enum Loads {
    Process(Load),
    /// The log's own column. Its quantiles take passes over a file, so they are remembered.
    Column(Sample, Mutex<Vec<(f64, f64)>>),
}

impl Loads {
    /// The given load; else the log's own column; else 1.
    pub fn of_log(log: &dyn Log, load: Option<Load>) -> Result<Self> {
        Ok(match load {
            Some(load) => Self::Process(load),
            None if log.shape().has_load => Self::Column(Sample::of_loads(log)?, Mutex::default()),
            None => Self::Process(Load::constant(1.0)?),
        })
    }

    pub fn process(&self) -> Option<&Load> {
        match self {
            Self::Process(load) => Some(load),
            Self::Column(..) => None,
        }
    }

    pub fn is_simulated(&self) -> bool {
        self.process().is_some_and(Load::is_simulated)
    }

    pub fn quantile(&self, q: f64) -> Result<f64> {
        match self {
            Self::Process(load) => Ok(load.quantile(q)),
            Self::Column(sample, known) => {
                let mut known = known.lock().unwrap_or_else(PoisonError::into_inner);
                if let Some(&(_, load)) = known.iter().find(|(level, _)| *level == q) {
                    return Ok(load);
                }
                let load = sample.quantile(q)?;
                known.push((q, load));
                Ok(load)
            }
        }
    }
}

/// The words that mark a result as simulated, in whole or in part.
pub fn provenance(simulated_rewards: bool, simulated_load: bool) -> Option<&'static str> {
    match (simulated_rewards, simulated_load) {
        (true, _) => Some("simulated"),
        (false, true) => Some("simulated load"),
        (false, false) => None,
    }
}
