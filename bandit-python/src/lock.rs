//! The lock around a policy. Arguments are converted before it is taken, so it covers none of the user's code.

use std::cell::RefCell;
use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;

use crate::errors::guarded;

thread_local! {
    /// The addresses of the locks that this thread holds.
    static HELD: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

pub struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    pub fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    /// A long call lets signal handlers run, so that Ctrl-C works. One that comes back here gets an error
    /// in place of waiting for itself.
    #[inline]
    pub fn with<R>(&self, py: Python<'_>, work: impl FnOnce(&mut T) -> PyResult<R>) -> PyResult<R> {
        let address = std::ptr::from_ref(self).addr();
        if HELD.with_borrow(|held| held.contains(&address)) {
            let problem = "the policy is in the middle of a call that this one interrupted; in a signal handler, set a flag \
                and use the policy after that call";
            return Err(PyRuntimeError::new_err(problem));
        }
        HELD.with_borrow_mut(|held| held.push(address));
        let outcome = guarded(|| work(&mut self.0.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner)));
        HELD.with_borrow_mut(Vec::pop);
        outcome
    }
}
