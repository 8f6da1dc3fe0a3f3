//! Serde's code for a type is compiled once more for each format. A snapshot has some seventy types, so the
//! formats share one copy, behind dynamic dispatch.

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};

pub(super) fn erased(value: &impl serde::Serialize) -> &dyn erased_serde::Serialize {
    value
}

/// Reads as `T` does.
pub(super) struct Erased<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Erased<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        erased_serde::deserialize(&mut <dyn erased_serde::Deserializer>::erase(input)).map(Self).map_err(Error::custom)
    }
}
