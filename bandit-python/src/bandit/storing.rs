//! Snapshots and pickles.

use std::path::PathBuf;

use bandit_policies::Bandit;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::json;

use super::{BUDGET, NativeBandit, WEIGHTS};
use crate::arms::Name;
use crate::engine::Engine;
use crate::errors::raise;

#[pymethods]
impl NativeBandit {
    /// Writes a snapshot that Rust and the commands also open: binary if the name ends in .bin, JSON if in .json, else RON.
    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.with(py, |engine| py.detach(|| engine.named_policy()?.save(path).map_err(raise)))
    }

    fn _load(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.with(py, |engine| {
            py.detach(|| Bandit::load(path)).map(|policy| *engine = Engine::of(policy)).map_err(raise)
        })
    }

    /// The settings as JSON, the seed, the usual arms, and the snapshot if there is a model yet.
    #[allow(clippy::type_complexity)]
    fn __getstate__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(String, u64, Vec<Py<PyAny>>, Option<Bound<'py, PyBytes>>)> {
        self.with(py, |engine| {
            let mut bytes = Vec::new();
            if engine.policy.is_some() {
                engine.named_policy()?.write_binary(&mut bytes)?;
            }
            let mut spec = json!(engine.spec);
            if engine.policy.is_none() && !engine.position_weights.is_empty() {
                spec[WEIGHTS] = json!(engine.position_weights);
            }
            if engine.policy.is_none() && engine.budget.is_some() {
                spec[BUDGET] = json!(engine.budget);
            }
            Ok((
                spec.to_string(),
                engine.seed,
                engine.usual.to_python(py)?,
                engine.policy.is_some().then(|| PyBytes::new(py, &bytes)),
            ))
        })
    }

    fn __setstate__(&self, state: (String, u64, Bound<'_, PyAny>, Option<Bound<'_, PyBytes>>)) -> PyResult<()> {
        let (spec, seed, arms, bytes) = state;
        let Some(bytes) = bytes else { return self._set_up(&arms, &spec, Vec::new(), seed, None, None) };
        let py = arms.py();
        let arms = Name::read_all(&arms)?;
        self.with(py, |engine| {
            let mut restored = Engine::of(Bandit::from_bytes(bytes.as_bytes()).map_err(raise)?);
            restored.usual = restored.roster.find_distinct(arms)?;
            restored.usual.arms.iter().for_each(|arm| _ = restored.roster.add(arm));
            *engine = restored;
            Ok(())
        })
    }
}
