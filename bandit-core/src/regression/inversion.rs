//! The memory in which a factor is rebuilt from the moments.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{MatMut, Par};

use crate::cholesky::Cholesky;

/// A copy starts empty, since most copies of a model only decide.
#[derive(Debug, Default)]
pub(super) struct Inversion {
    pub cholesky: Cholesky,
    inverse: Vec<f64>,
}

impl Clone for Inversion {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Inversion {
    pub fn with_room(dim: usize) -> Self {
        let mut cholesky = Cholesky::default();
        cholesky.reserve(dim);
        Self { cholesky, inverse: vec![0.0; dim * dim] }
    }

    /// Inverts the factor L that `cholesky` holds.
    pub fn invert(&mut self) {
        let dim = self.cholesky.lower().nrows();
        self.inverse.resize(dim * dim, 0.0);
        let inverse = MatMut::from_column_major_slice_mut(&mut self.inverse, dim, dim);
        invert_lower_triangular(inverse, self.cholesky.lower(), Par::Seq);
    }

    /// An entry of V or D, from L⁻¹ = √D V.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let lower = self.cholesky.lower();
        let entry = self.inverse[j * lower.nrows() + i];
        if i == j { entry * entry } else { entry * lower[(i, i)] }
    }
}
