//! Cholesky factorisation by faer, in reusable memory.

use std::mem::MaybeUninit;

use faer::dyn_stack::MemStack;
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{MatMut, MatRef, Par};

/// A pivot this small, relative to its diagonal entry, is rounding error.
const NOISE_FLOOR: f64 = 1e-14;

/// The number of entries in a lower triangle of `n` rows, and so where row `n` starts when packed.
#[inline(always)]
pub(crate) const fn triangle(n: usize) -> usize {
    n * (n + 1) / 2
}

/// The (row, column) pairs of a lower triangle, row by row.
pub(crate) fn lower_entries(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(|row| (0..row + 1).map(move |column| (row, column)))
}

/// A dot product whose four running sums let the compiler vectorise it.
#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (b, b_rest) = b[..a.len()].as_chunks::<4>();
    let (a, a_rest) = a.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|k| sums[k] + a[k] * b[k]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Cholesky {
    size: usize,
    lower: Vec<f64>,
    stack: Vec<MaybeUninit<u8>>,
}

impl Cholesky {
    /// Sets aside the memory for matrices of this size.
    pub fn reserve(&mut self, size: usize) {
        self.size = size;
        self.lower.resize(size * size, 0.0);
        let request = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        self.stack.resize(request.unaligned_bytes_required(), MaybeUninit::uninit());
    }

    /// Factorises the matrix whose lower triangle `entry` gives. Fails if a pivot falls below
    /// `floor` times its diagonal entry, which means that the data lost about that much precision.
    pub fn try_factorise(&mut self, size: usize, floor: f64, entry: impl Fn(usize, usize) -> f64) -> bool {
        self.reserve(size);
        let mut lower = MatMut::from_column_major_slice_mut(&mut self.lower, size, size);
        for column in 0..size {
            (column..size).for_each(|row| lower[(row, column)] = entry(row, column));
        }
        let stack = MemStack::new(&mut self.stack);
        cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, stack, Default::default()).is_ok()
            && (0..size).all(|i| lower[(i, i)].powi(2) >= floor * entry(i, i))
    }

    /// Factorises a matrix that is positive definite but for rounding, by inflating its diagonal as
    /// little as will do. The diagonal must be positive, so the last resort always succeeds.
    pub fn factorise(&mut self, size: usize, entry: impl Fn(usize, usize) -> f64) {
        for inflation in [0.0, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3, 1.0] {
            let inflated = |i, j| entry(i, j) * if i == j { 1.0 + inflation } else { 1.0 };
            if self.try_factorise(size, NOISE_FLOOR, inflated) {
                return;
            }
        }
        self.try_factorise(size, 0.0, |i, j| if i == j { entry(i, i) } else { 0.0 });
    }

    /// Replaces `vector` with A⁻¹ · `vector`, for the last matrix factorised.
    pub fn solve(&self, vector: &mut [f64]) {
        let mut column = MatMut::from_column_major_slice_mut(vector, self.size, 1);
        solve_lower_triangular_in_place(self.lower(), column.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.lower().transpose(), column, Par::Seq);
    }

    /// ½ ln det A, for the last matrix factorised.
    pub fn half_log_determinant(&self) -> f64 {
        (0..self.size).map(|i| self.lower()[(i, i)].ln()).sum()
    }

    /// The last factor. Only its lower triangle has a meaning.
    pub fn lower(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.lower, self.size, self.size)
    }
}
