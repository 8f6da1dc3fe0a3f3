//! The commands of `bandit-bench`, run in this process.

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bandit_bench::cli::{self, Caller};
use pyo3::prelude::*;

use crate::errors::{guarded, raise};
use crate::own_policy::OwnPolicy;

const PATIENCE: Duration = Duration::from_millis(50);

/// Runs a command line, with more policies for `replay`. Returns its text, its JSON and its warnings.
#[pyfunction]
pub fn call(
    py: Python<'_>,
    args: Vec<OsString>,
    policies: Vec<(String, Py<PyAny>)>,
) -> PyResult<(String, String, Vec<String>)> {
    let (mut caller, failure, (sender, mut receiver)) =
        (Caller::default(), Arc::new(Mutex::new(None)), mpsc::channel());
    for (name, object) in policies {
        caller
            .policies
            .push((name, Box::new(OwnPolicy { object, encoder: caller.encoder.clone(), failure: failure.clone() })));
    }
    // The work has a thread of its own, since only the main thread hears of Ctrl-C.
    let stop = caller.stop.clone();
    std::thread::Builder::new().spawn(move || sender.send(guarded(|| cli::call(args, &mut caller).map_err(raise))))?;
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(PATIENCE)) {
            Ok(outcome) => {
                let own_error = failure.lock().unwrap_or_else(PoisonError::into_inner).take();
                return own_error.map_or(outcome, Err).map(|(text, json, warnings)| (text, json.to_string(), warnings));
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(pyo3::exceptions::PyRuntimeError::new_err("the command ended without a result"));
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if let Err(interrupt) = py.check_signals() {
            stop.store(true, Ordering::Relaxed);
            _ = py.detach(move || receiver.recv_timeout(10 * PATIENCE).is_ok());
            return Err(interrupt);
        }
    }
}

/// Runs a command line as the program does, and returns its exit code.
#[pyfunction]
pub fn main(py: Python<'_>, args: Vec<OsString>) -> PyResult<u8> {
    guarded(|| Ok(if py.detach(|| cli::main(args)) == ExitCode::SUCCESS { 0 } else { 2 }))
}
