//! Contexts as Python has them: lists, arrays and dicts.

use std::sync::Arc;

use bandit_policies::Value;
use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyList, PyString};
use rustc_hash::FxHashSet;

use crate::errors::refuse;

/// A [`Value`] that owns its data.
pub enum Cell {
    Number(f64),
    Text(String),
    Bool(bool),
    List(Vec<f64>),
    Missing,
}

pub struct Record(pub Vec<(String, Cell)>);

pub enum Context {
    /// One context, or with `rows`, one for each arm.
    Numbers {
        values: Vec<f64>,
        rows: Option<usize>,
    },
    Named(Record),
}

fn helper<'py>(name: &str, object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    object.py().import("adalinucb._inputs")?.call_method1(name, (object,))
}

/// An integer too large for a float is out of range like any other number, and no `OverflowError`.
pub fn number(object: &Bound<'_, PyAny>) -> PyResult<f64> {
    match object.extract::<f64>() {
        Err(error) if error.is_instance_of::<PyOverflowError>(object.py()) => Ok(f64::INFINITY),
        outcome => outcome,
    }
}

pub fn optional_number(object: &Bound<'_, PyAny>) -> PyResult<Option<f64>> {
    (!object.is_none()).then(|| number(object)).transpose()
}

impl Record {
    /// Fields that are not `wanted` are left out, whatever their type, unless none is.
    pub fn read(dict: &Bound<'_, PyDict>, wanted: &FxHashSet<String>) -> PyResult<Self> {
        let mut cells = Vec::new();
        for (key, value) in dict.copy()? {
            let name: String = key
                .extract()
                .map_err(|_| PyTypeError::new_err(format!("a feature's name must be a string, not {key}")))?;
            if wanted.is_empty() || wanted.contains(&name) {
                cells.push((name, Self::cell(&value, true)?));
            }
        }
        Ok(Self(cells))
    }

    fn cell(value: &Bound<'_, PyAny>, may_convert: bool) -> PyResult<Cell> {
        Ok(match value {
            _ if value.is_none() => Cell::Missing,
            _ if value.is_instance_of::<PyBool>() => Cell::Bool(value.extract()?),
            _ if value.is_instance_of::<PyFloat>() => Cell::Number(value.extract()?),
            _ if value.is_instance_of::<PyString>() => Cell::Text(value.extract()?),
            // As text, a long id keeps its digits.
            _ if let Ok(integer) = value.extract::<i64>() => {
                if integer.unsigned_abs() < 1 << 53 {
                    Cell::Number(integer as f64)
                } else {
                    Cell::Text(integer.to_string())
                }
            }
            _ if may_convert => Self::cell(&helper("plain_value", value)?, false)?,
            _ => Cell::List(value.extract()?),
        })
    }

    pub fn values(&self) -> Vec<(&str, Value<'_>)> {
        fn value(cell: &Cell) -> Value<'_> {
            match cell {
                Cell::Number(number) => Value::Number(*number),
                Cell::Text(text) => Value::Text(text),
                Cell::Bool(flag) => Value::Bool(*flag),
                Cell::List(numbers) => Value::List(numbers),
                Cell::Missing => Value::Missing,
            }
        }
        self.0.iter().map(|(name, cell)| (name.as_str(), value(cell))).collect()
    }
}

impl Context {
    #[inline]
    pub fn read(
        object: &Bound<'_, PyAny>,
        wanted: impl FnOnce() -> PyResult<Arc<FxHashSet<String>>>,
    ) -> PyResult<Self> {
        if let Some(context) = Self::of_plain_array(object)? {
            return Ok(context);
        }
        if let Ok(list) = object.cast::<PyList>()
            && let Some(values) =
                list.iter().map(|item| item.cast::<PyFloat>().ok().map(|number| number.value())).collect()
        {
            return Ok(Self::Numbers { values, rows: None });
        }
        let converted = if object.is_instance_of::<PyDict>() { object.clone() } else { helper("one_context", object)? };
        match converted.cast::<PyDict>() {
            Ok(dict) => Record::read(dict, &*wanted()?).map(Self::Named),
            Err(_) => {
                Self::of_plain_array(&converted)?.map_or_else(|| refuse("the context cannot be read as numbers"), Ok)
            }
        }
    }

    #[inline]
    fn of_plain_array(object: &Bound<'_, PyAny>) -> PyResult<Option<Self>> {
        // A subclass may be a masked array, whose data alone would be a misreading.
        let Some(array) = object.cast::<PyArrayDyn<f64>>().ok().filter(|array| array.is_c_contiguous()) else {
            return Ok(None);
        };
        if !object.get_type().is(object.py().get_type::<numpy::PyUntypedArray>()) {
            return Ok(None);
        }
        let rows = match array.shape() {
            [_] => None,
            [rows, _] => Some(*rows),
            shape => {
                return refuse(format!(
                    "a context has one dimension, or two for one row per arm, but this has the shape {shape:?}"
                ));
            }
        };
        Ok(array.to_vec().ok().map(|values| Self::Numbers { values, rows }))
    }
}
