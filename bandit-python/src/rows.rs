//! Calls on many rows.

use std::time::{Duration, Instant};

use bandit_policies::{Error, Feedback, Round};
use numpy::{PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arms::Offer;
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

    /// Checks every row before any decision is made, so that a refused call changes nothing.
    pub fn check(&self, offer: &Offer, loads: &[f64]) -> PyResult<()> {
        (0..self.count).try_for_each(|row| {
            Feedback::new(offer.ids[0], self.row(row), loads[row], 0.0).map(drop).map_err(in_row(row))
        })
    }

    /// Some of the rows as rounds. `unit` is what loads are divided by.
    pub fn rounds(
        &self,
        some: std::ops::Range<usize>,
        offer: &'a Offer,
        loads: &[f64],
        unit: f64,
    ) -> Result<Vec<Round<'a>>, Error> {
        let make = if self.arms.is_some() { Round::per_arm } else { Round::shared };
        some.map(|row| make(&offer.ids, self.row(row), loads[row] / unit)).collect()
    }

    pub fn first(&self) -> Context {
        Context::Numbers { values: self.row(0).into(), rows: self.arms }
    }
}

pub fn in_row(row: usize) -> impl Fn(Error) -> PyErr {
    move |error| pyo3::exceptions::PyValueError::new_err(format!("row {row}: {error}"))
}
