//! Solves and random draws with one regression's factor. No hot loop needs them, so they are scalar.

use super::bank::Bank;
use super::layout::{PANEL, first_row};

impl Bank {
    /// Writes A⁻¹x to `out` and returns xᵀA⁻¹x.
    pub fn solve(&self, slot: usize, x: &[f64], out: &mut [f64]) -> f64 {
        let mut square = 0.0;
        for i in 0..self.dim {
            let mut sum = 0.0;
            self.each_in_row(slot, i, |j, entry| sum += entry * x[j]);
            let f = x[i] + sum;
            out[i] = self.factor(slot, i, i) * f;
            square += out[i] * f;
        }
        self.apply_transposed_factor(slot, out);
        square
    }

    /// Writes a draw from N(0, A⁻¹) to `out`.
    pub fn draw(&self, slot: usize, normal: &mut dyn FnMut() -> f64, out: &mut [f64]) {
        for (i, out) in out.iter_mut().enumerate() {
            *out = self.factor(slot, i, i).sqrt() * normal();
        }
        self.apply_transposed_factor(slot, out);
    }

    fn apply_transposed_factor(&self, slot: usize, vector: &mut [f64]) {
        for i in 0..self.dim {
            let value = vector[i];
            self.each_in_row(slot, i, |j, entry| vector[j] += entry * value);
        }
    }

    /// Visits the entries of V that lie left of the diagonal in one row, in order.
    #[inline(always)]
    fn each_in_row(&self, slot: usize, row: usize, mut visit: impl FnMut(usize, f64)) {
        let stride = if self.is_apart { 1 } else { self.lanes };
        let first = first_row(self.dim, row);
        let (spare, mut at) = (first % PANEL, self.factor_index(slot, row, first % PANEL));
        (0..spare).for_each(|column| visit(column, self.factor(slot, row, column)));
        for tile in (spare..first).step_by(PANEL) {
            (0..PANEL).for_each(|c| visit(tile + c, self.factors[at + stride * c]));
            at += stride * PANEL * PANEL;
        }
        let corner = self.factor_index(slot, row, first);
        (first..row).for_each(|column| visit(column, self.factors[corner + stride * (column - first)]));
    }
}
