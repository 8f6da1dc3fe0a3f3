//! Calls on many rows.

use std::time::{Duration, Instant};

use bandit_policies::Error;
use numpy::{PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::context::Context;
use crate::errors::{raise, refuse};

/// A long call takes this many rows at a time, and looks for Ctrl-C this often.
pub const ROWS: usize = 240;
const PATIENCE: Duration = Duration::from_millis(50);

/// Calls `work` on each few of `count` rows, without the interpreter's lock, until Ctrl-C.
pub fn in_steps(
    py: Python<'_>,
    count: usize,
    mut work: impl FnMut(std::ops::Range<usize>) -> Result<(), Error> + Send,
) -> PyResult<()> {
    let mut done = 0;
    while done < count {
        py.detach(|| {
            let start = Instant::now();
            while done < count && start.elapsed() < PATIENCE {
                work(done..count.min(done + ROWS))?;
                done += ROWS;
            }
            Ok::<_, Error>(())
        })
        .map_err(raise)?;
        if done < count {
            py.check_signals()?;
        }
    }
    Ok(())
}

/// Many contexts end to end.
pub struct Rows<'a> {
    values: &'a [f64],
    pub count: usize,
    /// The number of arms, if each has a context of its own.
    pub arms: Option<usize>,
}

impl<'a> Rows<'a> {
    pub fn of(array: &'a PyReadonlyArrayDyn<'_, f64>, loads: &[f64]) -> PyResult<Self> {
        let (count, arms) = match *array.shape() {
            [count, _] if count == loads.len() && array.is_c_contiguous() => (count, None),
            [count, arms, _] if count == loads.len() && array.is_c_contiguous() => (count, Some(arms)),
            ref shape => {
                return refuse(format!(
                    "the contexts have the shape {shape:?}, but need a row for each of {} rounds",
                    loads.len()
                ));
            }
        };
        Ok(Self { values: array.as_slice()?, count, arms })
    }

    pub fn row(&self, index: usize) -> &'a [f64] {
        let width = self.values.len() / self.count;
        &self.values[index * width..][..width]
    }

    pub fn first(&self) -> Context {
        Context::Numbers { values: self.row(0).into(), rows: self.arms }
    }
}

pub fn in_row(row: usize) -> impl Fn(Error) -> PyErr {
    move |error| pyo3::exceptions::PyValueError::new_err(format!("row {row}: {error}"))
}
