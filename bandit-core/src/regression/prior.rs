//! What a regression believes before any data.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::cholesky::{lower_entries, triangle};
use crate::error::{check_stored, require};

/// A Gaussian belief about the coefficients.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Prior {
    /// A packed lower triangle, in units of the noise's precision.
    pub precision: Vec<f64>,
    pub mean: Vec<f64>,
}

impl Prior {
    pub fn ridge(dim: usize, ridge: f64) -> Self {
        let precision = lower_entries(dim).map(|(i, j)| if i == j { ridge } else { 0.0 }).collect();
        Self { precision, mean: vec![0.0; dim] }
    }

    pub fn check(&self, dim: usize) -> Result<(), Error> {
        check_stored("precision", &self.precision, triangle(dim))?;
        check_stored("mean", &self.mean, dim)?;
        require((0..dim).all(|i| self.precision(i, i) > 0.0), || "the prior's precision is not positive".into())
    }

    #[inline]
    pub fn precision(&self, i: usize, j: usize) -> f64 {
        self.precision[triangle(i.max(j)) + i.min(j)]
    }
}
