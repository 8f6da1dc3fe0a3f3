//! The arithmetic of learning.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use bytemuck::Pod;
use pulp::Simd;

use super::kernels::{GROUP, group_products, lane_of, mul_add, mul_add_four, panel_products};
use super::layout::{self, PANEL};
use crate::cholesky::triangle;

/// What one observation told a regression.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Residual {
    /// The reward less the mean before it.
    pub error: f64,
    /// The noise's share of that error's variance.
    pub shrink: f64,
}

/// Adds one observation to the regression in one lane: Bierman's update of V and D, then θ.
pub(super) struct Update<'a> {
    pub lane: usize,
    pub x: &'a [f64],
    pub weight: f64,
    /// Scratch that ends as weight · A⁻¹x, for the A before the update.
    pub gain: &'a mut [f64],
}

impl Update<'_> {
    #[inline(always)]
    pub fn apply<S: Simd, T: Pod, U: Pod>(
        mut self,
        simd: S,
        factor: &mut [T],
        theta: &mut [U],
        reward: f64,
    ) -> Residual {
        // 1 + weight · Σ Dᵢ (Vx)ᵢ² over the rows so far, and its reciprocal.
        let mut total = (1.0, 1.0);
        let spare = self.x.len() % PANEL;
        match spare {
            1 => self.panel::<S, T, 1>(simd, factor, 0, &mut total),
            2 => self.panel::<S, T, 2>(simd, factor, 0, &mut total),
            3 => self.panel::<S, T, 3>(simd, factor, 0, &mut total),
            _ => {}
        }
        if size_of::<T>() == 8 {
            self.panels_apart(simd, bytemuck::cast_slice_mut(factor), &mut total);
        } else {
            for panel in 0..self.x.len() / PANEL {
                self.panel::<S, T, PANEL>(simd, factor, spare + panel * PANEL, &mut total);
            }
        }
        let mut residual = reward;
        for (theta, x) in theta.iter_mut().zip(self.x) {
            residual -= *lane_of(theta, self.lane) * x;
        }
        for (theta, gain) in theta.iter_mut().zip(self.gain) {
            let theta = lane_of(theta, self.lane);
            *theta = mul_add::<S>(*gain * total.1, residual, *theta);
        }
        Residual { error: residual, shrink: total.1 }
    }

    /// Each group of panels is multiplied and then updated while it is in the cache. Its products wait in `gain`.
    #[inline(always)]
    fn panels_apart<S: Simd>(&mut self, simd: S, factor: &mut [f64], total: &mut (f64, f64)) {
        let (dim, mut ready) = (self.x.len(), self.x.len() % PANEL);
        while !(dim - ready).is_multiple_of(GROUP * PANEL) {
            self.gain[ready..][..PANEL].copy_from_slice(&group_products::<S, 1>(simd, factor, self.x, ready)[0]);
            ready += PANEL;
        }
        for first in (dim % PANEL..dim).step_by(PANEL) {
            if first == ready {
                let products = group_products::<S, GROUP>(simd, factor, self.x, first);
                self.gain[first..][..GROUP * PANEL].copy_from_slice(products.as_flattened());
                ready += GROUP * PANEL;
            }
            self.panel::<S, f64, PANEL>(simd, factor, first, total);
        }
    }

    #[inline(always)]
    fn panel<S: Simd, T: Pod, const R: usize>(
        &mut self,
        simd: S,
        factor: &mut [T],
        first: usize,
        total: &mut (f64, f64),
    ) {
        let lane = self.lane;
        let (lefts, corner) = factor.split_at_mut(layout::corner(self.x.len(), first));
        let (columns, corner) = (&mut lefts[layout::left(first)], &mut corner[..triangle(R)]);
        let (left_gain, diagonal_gain) = self.gain[..first + R].split_at_mut(first);
        let f: [f64; R] = match diagonal_gain.first_chunk() {
            Some(&f) if size_of::<T>() == 8 && R == PANEL => f,
            _ => panel_products::<S, T, R>(columns, corner, &self.x[..first + R], lane),
        };

        // Row r takes `take[r]` times the gain so far, then gives `give[r]` times its old self.
        let (mut take, mut give) = ([0.0; R], [0.0; R]);
        for r in 0..R {
            let d = lane_of(&mut corner[triangle(r) + r], lane);
            take[r] = -f[r] * total.1;
            give[r] = self.weight * *d * f[r];
            let next = mul_add::<S>(give[r], f[r], total.0);
            let reciprocal = 1.0 / next;
            *d *= total.0 * reciprocal;
            *total = (next, reciprocal);
        }
        let (columns, tiles) = columns.as_chunks_mut::<PANEL>().0.as_rchunks_mut::<PANEL>();
        let (spare, quads) = left_gain.as_rchunks_mut::<PANEL>();
        for (column, gain) in columns.iter_mut().zip(spare) {
            let mut sum = *gain;
            for r in 0..R {
                exchange::<S>(lane_of(&mut column[r], lane), &mut sum, take[r], give[r]);
            }
            *gain = sum;
        }
        for (tile, gain) in tiles.iter_mut().zip(quads) {
            let mut sums = *gain;
            for r in 0..R {
                if size_of::<T>() == 8 {
                    let row: &mut [f64; PANEL] = bytemuck::cast_mut(&mut tile[r]);
                    (*row, sums) = (mul_add_four(simd, sums, take[r], *row), mul_add_four(simd, *row, give[r], sums));
                } else {
                    for c in 0..PANEL {
                        exchange::<S>(lane_of(&mut tile[r][c], lane), &mut sums[c], take[r], give[r]);
                    }
                }
            }
            *gain = sums;
        }
        for c in 0..R {
            let mut sum = give[c];
            for r in c + 1..R {
                exchange::<S>(lane_of(&mut corner[triangle(r) + c], lane), &mut sum, take[r], give[r]);
            }
            diagonal_gain[c] = sum;
        }
    }
}

#[inline(always)]
fn exchange<S: Simd>(entry: &mut f64, gain: &mut f64, take: f64, give: f64) {
    let old = *entry;
    *entry = mul_add::<S>(take, *gain, old);
    *gain = mul_add::<S>(give, old, *gain);
}
