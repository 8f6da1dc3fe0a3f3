//! An encoding as snapshots store it. A key that the first release lacked is left out at its default.

use serde::{Deserialize, Serialize};

use super::columns::Columns;
use super::field::Incidental;
use super::fingerprint::Fingerprint;
use super::terms::Terms;
use crate::Error;
use crate::limits::MAX_DIM;

pub const VERSION: u32 = 1;

type Costs = Vec<(String, f64)>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stored {
    pub version: u32,
    pub reader: Reader,
    pub scaling: Scaling,
    /// What loads were divided by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load_unit: Option<f64>,
    /// The column that held them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load_column: Option<String>,
    /// What a unit of the logged reward was worth, and each arm's cost.
    #[serde(default, skip_serializing_if = "Incidental::is_none")]
    pub economics: Incidental<Option<(f64, Costs)>>,
    /// The events that the policy has learnt from logs.
    #[serde(default, skip_serializing_if = "Incidental::is_none")]
    pub learnt: Incidental<Option<Fingerprint>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reader {
    Table(Columns),
    Yahoo,
    Vw(Terms),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scaling {
    /// A feature becomes (value − centre) / unit. Empty if nothing is scaled.
    pub centres_and_units: Vec<(f64, f64)>,
    pub intercept: bool,
}

impl Scaling {
    pub fn is_identity(&self) -> bool {
        self.centres_and_units.is_empty() && !self.intercept
    }

    /// Checks that this suits contexts of `dim` features.
    pub fn check(&self, dim: usize) -> Result<(), Error> {
        let scaled = self.centres_and_units.len();
        Err(Error::Incompatible(match dim.saturating_add(self.intercept.into()) {
            _ if scaled != 0 && scaled != dim => {
                format!("the log has {dim} features, but the saved scaling has {scaled}")
            }
            0 => "no column is left as a feature; give --features, or --intercept to replay without contexts".into(),
            total if total > MAX_DIM => format!("the contexts would have {total} features; the limit is {MAX_DIM}"),
            _ => return Ok(()),
        }))
    }

    /// Replaces `out` with these `count` contexts, scaled.
    #[inline]
    pub fn apply(&self, contexts: &[f64], count: usize, out: &mut Vec<f64>) {
        let dim = contexts.len() / count.max(1);
        out.clear();
        for index in 0..count {
            let start = out.len();
            out.extend_from_slice(&contexts[index * dim..][..dim]);
            for (value, (centre, unit)) in out[start..].iter_mut().zip(&self.centres_and_units) {
                *value = (*value - centre) / unit;
            }
            out.extend(self.intercept.then_some(1.0));
        }
    }
}

impl Stored {
    pub fn new(reader: Reader, scaling: Scaling) -> Self {
        Self {
            version: VERSION,
            reader,
            scaling,
            load_unit: None,
            load_column: None,
            economics: Incidental(None),
            learnt: Incidental(None),
        }
    }

    /// The number of features before scaling, unless the log decides it.
    pub(super) fn raw_dim(&self) -> Option<usize> {
        match &self.reader {
            Reader::Table(columns) => Some(columns.dim()),
            Reader::Vw(terms) => Some(terms.dim()),
            Reader::Yahoo => None,
        }
    }

    /// Checks it, and makes its lookup tables.
    pub(super) fn index(&mut self) -> Result<(), Error> {
        if self.version != VERSION {
            return Err(Error::Incompatible(format!(
                "the encoding has version {}; it needs a newer release",
                self.version
            )));
        }
        match &mut self.reader {
            Reader::Table(columns) => columns.index()?,
            Reader::Vw(terms) => terms.index()?,
            Reader::Yahoo => {}
        }
        Error::check(
            "the load's unit",
            self.load_unit.unwrap_or(1.0),
            f64::MIN_POSITIVE..=1e30,
            "above 0 and at most 1e30",
        )?;
        self.raw_dim().map_or(Ok(()), |dim| self.scaling.check(dim))
    }
}
