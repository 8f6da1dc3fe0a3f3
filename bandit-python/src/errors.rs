//! Our errors as Python's own kinds.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bandit_bench::{Error, envs};
use bandit_policies::SnapshotError;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// An `OSError` where the system refused, and else a `ValueError`.
pub fn raise(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    match &error {
        Error::Io { cause, .. }
        | Error::Snapshot(SnapshotError::Io { cause, .. })
        | Error::Envs(envs::Error::Io { cause, .. }) => std::io::Error::new(cause.kind(), error.to_string()).into(),
        _ => PyValueError::new_err(error.to_string()),
    }
}

pub fn refuse<T>(problem: impl Into<String>) -> PyResult<T> {
    Err(PyValueError::new_err(problem.into()))
}

/// A panic would be a fault of ours. It becomes an exception that `except Exception` catches.
#[inline]
pub fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(PyRuntimeError::new_err("an internal error in adalinucb; please report it")))
}
