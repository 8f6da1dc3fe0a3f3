//! Arms as strings and integers, and the ids that they have in the model.
//!
//! An id follows from the arm alone, so that models which met their arms in another order can merge. A
//! whole number is its own id. A string's id has the top bit set, which also tells `"7"` from `7` when a
//! snapshot is loaded.

use bandit_policies::ArmId;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyInt, PyString};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::errors::refuse;

const TEXT: u64 = 1 << 63;

#[derive(Debug, Clone)]
pub struct Arm {
    pub name: String,
    pub id: ArmId,
}

impl Arm {
    pub fn to_python(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match self.name.parse::<i64>() {
            Ok(number) if self.id.0 < TEXT && number.to_string() == self.name => number.into_py_any(py),
            _ => self.name.as_str().into_py_any(py),
        }
    }
}

/// An arm as the user gave it: its spelling, and its number if it was one.
#[derive(Debug, Clone)]
pub struct Name(pub String, Option<i64>);

impl Name {
    fn of(object: &Bound<'_, PyAny>, what: &str) -> PyResult<Self> {
        match object.cast::<PyString>() {
            Ok(text) => Ok(Self(text.to_str()?.to_owned(), None)),
            Err(_) => match object.extract::<i64>() {
                Ok(number) if !object.is_instance_of::<PyBool>() => Ok(Self(number.to_string(), Some(number))),
                _ => {
                    Err(PyTypeError::new_err(format!("{what} is a string or a 64-bit integer, not {}", object.repr()?)))
                }
            },
        }
    }

    pub fn read(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        Self::of(object, "an arm")
    }

    pub fn read_all(objects: &Bound<'_, PyAny>) -> PyResult<Vec<Self>> {
        if objects.is_instance_of::<PyString>() {
            return Err(PyTypeError::new_err("arms must be a list of strings or integers, not one string"));
        }
        objects.try_iter()?.map(|object| Self::read(&object?)).collect()
    }
}

/// A decision's key. A whole number stands for its digits, as it does in a file.
pub fn key_of(object: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    match object.cast::<PyBytes>() {
        Ok(bytes) => Ok(bytes.as_bytes().into()),
        Err(_) if object.is_exact_instance_of::<PyInt>() => Ok(object.str()?.to_str()?.into()),
        Err(_) => Name::of(object, "a key that is not bytes").map(|name| name.0.into()),
    }
}

fn hashed(name: &str) -> u64 {
    bandit_core::encoder_parts::text::hash(name) >> 2
}

/// The usual arms, and all others that may have state of their own.
#[derive(Debug, Clone, Default)]
pub struct Roster {
    pub arms: Vec<Arm>,
    by_name: FxHashMap<String, ArmId>,
    ids: FxHashSet<ArmId>,
}

impl Roster {
    /// Tells whether the arm is new.
    pub fn add(&mut self, arm: &Arm) -> bool {
        let is_new = self.ids.insert(arm.id);
        if is_new {
            self.by_name.insert(arm.name.clone(), arm.id);
            self.arms.push(arm.clone());
        }
        is_new
    }

    pub fn has(&self, id: ArmId) -> bool {
        self.ids.contains(&id)
    }

    pub fn id_of(&self, name: &str) -> Option<ArmId> {
        self.by_name.get(name).copied()
    }

    /// The arm of this name. A new one is not added.
    pub fn find(&self, Name(name, given_id): Name) -> Arm {
        let id = self.id_of(&name).unwrap_or_else(|| match given_id {
            Some(number) if number >= 0 && !self.has(ArmId(number as u64)) => ArmId(number as u64),
            Some(_) => ArmId(TEXT >> 1 | hashed(&name)),
            None => ArmId(TEXT | hashed(&name)),
        });
        Arm { name, id }
    }

    pub fn find_all(&self, names: Vec<Name>) -> Vec<Arm> {
        names.into_iter().map(|name| self.find(name)).collect()
    }

    /// The same, for arms that are offered together.
    pub fn find_distinct(&self, names: Vec<Name>) -> PyResult<Offer> {
        let arms = self.find_all(names);
        let mut names = FxHashSet::default();
        match arms.iter().find(|arm| !names.insert(&arm.name)) {
            Some(arm) => refuse(format!("the arm {:?} is listed twice", arm.name)),
            None => Ok(Offer::of(arms.clone())),
        }
    }
}

/// The arms of a round.
#[derive(Debug, Clone, Default)]
pub struct Offer {
    pub arms: Vec<Arm>,
    pub ids: Vec<ArmId>,
}

impl Offer {
    pub fn of(arms: Vec<Arm>) -> Self {
        Self { ids: arms.iter().map(|arm| arm.id).collect(), arms }
    }

    pub fn to_python(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        self.arms.iter().map(|arm| arm.to_python(py)).collect()
    }
}
