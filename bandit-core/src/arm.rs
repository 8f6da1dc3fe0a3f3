use std::fmt;

use serde::{Deserialize, Serialize};

/// The stable identity of an arm. Any number will do, such as a database key.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ArmId(pub u64);

impl ArmId {
    /// The ids 0 to `count − 1`.
    pub fn range(count: usize) -> Vec<Self> {
        (0..count as u64).map(Self).collect()
    }
}

impl From<u64> for ArmId {
    fn from(id: u64) -> Self {
        Self(id)
    }
}

impl fmt::Display for ArmId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
