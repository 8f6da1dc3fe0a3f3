use pyo3::prelude::*;

/// The arm that a policy chose.
#[pyclass(frozen, get_all, module = "adalinucb")]
pub struct Decision {
    /// The chosen arm.
    arm: Py<PyAny>,
    /// Its place among the arms on offer.
    index: usize,
    /// The probability of this choice, to log. Thompson sampling gives None; ask `probabilities` for it.
    probability: Option<f64>,
}

#[pymethods]
impl Decision {
    #[new]
    #[pyo3(signature = (arm, index, probability))]
    pub fn new(arm: Py<PyAny>, index: usize, probability: Option<f64>) -> Self {
        Self { arm, index, probability }
    }

    fn __getnewargs__(&self) -> (&Py<PyAny>, usize, Option<f64>) {
        (&self.arm, self.index, self.probability)
    }

    fn __eq__(&self, other: &Bound<'_, PyAny>) -> PyResult<bool> {
        let Ok(theirs) = other.cast::<Self>().map(Bound::get) else { return Ok(false) };
        Ok((self.index, self.probability) == (theirs.index, theirs.probability)
            && self.arm.bind(other.py()).eq(&theirs.arm)?)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let probability = self.probability.map_or("None".into(), |probability| format!("{probability:?}"));
        Ok(format!("Decision(arm={}, index={}, probability={probability})", self.arm.bind(py).repr()?, self.index))
    }
}
