//! A policy written in Python, in a replay.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use bandit_policies::{ArmId, Decision, Encoder, Error, Feedback, Policy, Round};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arms::Arm;
use crate::errors::refuse;

pub struct OwnPolicy {
    pub object: Py<PyAny>,
    /// The log's, which knows the arms' names.
    pub encoder: Arc<OnceLock<Encoder>>,
    /// The first exception, which is raised again once the replay has stopped.
    pub failure: Arc<Mutex<Option<PyErr>>>,
}

impl OwnPolicy {
    fn attached<T>(&self, work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T, Error> {
        let stopped = || Error::Incompatible("the Python policy failed".into());
        Python::try_attach(work).ok_or_else(stopped)?.map_err(|error| {
            self.failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
            stopped()
        })
    }

    fn arm(&self, py: Python<'_>, id: ArmId) -> PyResult<Py<PyAny>> {
        Arm { name: self.encoder.get().map_or_else(|| id.to_string(), |encoder| encoder.arm_name(id)), id }
            .to_python(py)
    }
}

impl Policy for OwnPolicy {
    fn select(&mut self, round: &Round<'_>) -> Result<Decision, Error> {
        let index = self.attached(|py| {
            let arms = round.arms().iter().map(|&id| self.arm(py, id)).collect::<PyResult<Vec<_>>>()?;
            let keywords = PyDict::new(py);
            let values = PyArray1::from_slice(py, round.values());
            let context = if round.is_shared() {
                values.into_any()
            } else {
                values.reshape([arms.len(), round.dim()])?.into_any()
            };
            keywords.set_item("load", round.load())?;
            keywords.set_item("arms", &arms)?;
            let answer = self.object.bind(py).call_method("select", (context,), Some(&keywords))?;
            let chosen = answer.getattr_opt("arm")?.unwrap_or(answer);
            match arms.iter().position(|arm| chosen.eq(arm).unwrap_or(false)) {
                Some(index) => Ok(index),
                None => refuse(format!("the policy chose {}, which is not among the arms on offer", chosen.repr()?)),
            }
        })?;
        Decision::new(round, index)
    }

    fn update(&mut self, feedback: &Feedback<'_>) -> Result<(), Error> {
        self.attached(|py| {
            let arguments =
                (self.arm(py, feedback.arm())?, PyArray1::from_slice(py, feedback.context()), feedback.reward());
            let keywords = PyDict::new(py);
            keywords.set_item("load", feedback.load())?;
            self.object.bind(py).call_method("update", arguments, Some(&keywords)).map(drop)
        })
    }

    fn replica(&self, _: u64) -> Option<Box<dyn Policy>> {
        let object =
            Python::try_attach(|py| py.import("copy")?.call_method1("deepcopy", (&self.object,)).map(Bound::unbind))?
                .ok()?;
        Some(Box::new(Self { object, encoder: self.encoder.clone(), failure: self.failure.clone() }))
    }
}
