//! Solves and random draws with one regression's factor, for the hybrid model and for Thompson sampling.

use super::bank::Bank;
use super::layout::{self, PANEL};

impl Bank {
    /// Writes A⁻¹x to `out` and returns xᵀA⁻¹x.
    pub fn solve(&self, slot: usize, x: &[f64], out: &mut [f64]) -> f64 {
        let mut square = 0.0;
        out.fill(0.0);
        self.each_entry(slot, |i, j, entry| {
            if j < i {
                out[i] += entry * x[j];
            } else {
                let f = x[i] + out[i];
                out[i] = entry * f;
                square += out[i] * f;
            }
        });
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
        self.each_entry(slot, |i, j, entry| {
            if j < i {
                vector[j] += entry * vector[i];
            }
        });
    }

    /// Visits each row, column and entry of the factor as they are stored. So each row goes from left to right and each
    /// column from the top down, and a row ends before its own column begins.
    #[inline(always)]
    fn each_entry(&self, slot: usize, mut visit: impl FnMut(usize, usize, f64)) {
        let spare = self.dim % PANEL;
        let stride = if self.is_apart { 1 } else { self.lanes };
        let next = |at: &mut usize| self.factors[std::mem::replace(at, *at + stride)];
        let mut left = self.factor_entry(slot, 0);
        let mut corner = self.factor_entry(slot, layout::corner(self.dim, 0));
        for i in 0..spare {
            (0..i + 1).for_each(|j| visit(i, j, next(&mut corner)));
        }
        for first in (spare..self.dim).step_by(PANEL) {
            for j in 0..spare {
                (0..PANEL).for_each(|r| visit(first + r, j, next(&mut left)));
            }
            for tile in (spare..first).step_by(PANEL) {
                for r in 0..PANEL {
                    (0..PANEL).for_each(|c| visit(first + r, tile + c, next(&mut left)));
                }
            }
            for r in 0..PANEL {
                (0..r + 1).for_each(|c| visit(first + r, first + c, next(&mut corner)));
            }
        }
    }
}
