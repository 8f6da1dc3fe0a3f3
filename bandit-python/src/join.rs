//! The native part of `adalinucb.RewardJoin`. Each call brings its time, so the user's clock runs outside the lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bandit_policies::{Aggregation, Receipt, RewardJoin};
use pyo3::prelude::*;

use crate::context::number;
use crate::errors::{raise, refuse};
use crate::lock::Lock;

#[pyclass(frozen, module = "adalinucb._native")]
pub struct NativeJoin {
    join: Lock<RewardJoin<Py<PyAny>>>,
    /// The latest time that any call brought, in nanoseconds.
    now: Arc<AtomicU64>,
}

impl NativeJoin {
    fn at<T>(
        &self,
        py: Python<'_>,
        seconds: f64,
        work: impl FnOnce(&mut RewardJoin<Py<PyAny>>) -> PyResult<T>,
    ) -> PyResult<T> {
        if !seconds.is_finite() {
            return refuse(format!("the clock gave {seconds}, but must give seconds"));
        }
        self.now.fetch_max((seconds * 1e9) as u64, Ordering::Relaxed);
        self.join.with(py, work)
    }
}

#[pymethods]
impl NativeJoin {
    #[new]
    fn new(
        #[pyo3(from_py_with = number)] wait: f64,
        #[pyo3(from_py_with = number)] default_reward: f64,
        sums: bool,
    ) -> PyResult<Self> {
        let wait = Duration::try_from_secs_f64(wait)
            .or_else(|_| refuse(format!("the wait is {wait}, but must be 0 or more seconds")))?;
        let now = Arc::new(AtomicU64::new(0));
        let clock = now.clone();
        let join = RewardJoin::new(wait)
            .aggregation(if sums { Aggregation::Sum } else { Aggregation::First })
            .clock(move || Duration::from_nanos(clock.load(Ordering::Relaxed)));
        Ok(Self { join: Lock::new(join.default_reward(default_reward).map_err(raise)?), now })
    }

    fn add(&self, py: Python<'_>, now: f64, id: &str, decision: Py<PyAny>) -> PyResult<Py<PyAny>> {
        // The caller's reference outlives the lock, so no destructor of the user's runs under it.
        self.at(py, now, |join| join.add(id, decision.clone_ref(py)).map(|kept| kept.clone_ref(py)).map_err(raise))
    }

    fn reward(
        &self,
        py: Python<'_>,
        now: f64,
        id: &str,
        #[pyo3(from_py_with = number)] reward: f64,
    ) -> PyResult<&'static str> {
        self.at(py, now, |join| {
            Ok(match join.reward(id, reward).map_err(raise)? {
                Receipt::Joined => "joined",
                Receipt::Repeated => "repeated",
                _ => "late",
            })
        })
    }

    fn take_due(&self, py: Python<'_>, now: f64) -> PyResult<Vec<(String, Py<PyAny>, f64)>> {
        self.at(py, now, |join| Ok(join.take_due().map(|due| (due.id, due.decision, due.reward)).collect()))
    }

    /// The pending decisions and the late rewards.
    fn counts(&self, py: Python<'_>) -> PyResult<(usize, u64)> {
        self.join.with(py, |join| Ok((join.pending(), join.late())))
    }
}
