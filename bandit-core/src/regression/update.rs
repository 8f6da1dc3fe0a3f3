//! The arithmetic of learning.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use bytemuck::Pod;
use pulp::Simd;

use super::kernels::{
    add_tile_terms, finish_products, has_terms, lane_of, mul_add, mul_add_four, panel_products, products_apart,
};
use super::layout::{self, PANEL, Tile, columns_and_tiles, columns_and_tiles_mut};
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

    /// Changing a panel keeps the stores busy, so the next one is read and multiplied in the same loop.
    #[inline(always)]
    fn panels_apart<S: Simd>(&mut self, simd: S, factor: &mut [f64], total: &mut (f64, f64)) {
        let dim = self.x.len();
        let quads = self.x.as_rchunks::<PANEL>().1;
        let (spare_gains, gains) = self.gain.as_rchunks_mut::<PANEL>();
        let (lefts, corners) = factor.split_at_mut(layout::corner(dim, dim % PANEL));
        let corners = corners.as_chunks_mut::<{ triangle(PANEL) }>().0;
        // A loop of its own can skip the zeros of a one-hot context, which gains more.
        let is_dense = 2 * quads.iter().filter(|x| has_terms(x)).count() > quads.len();
        let mut ahead = None;
        for at in 0..quads.len() {
            let first = dim % PANEL + PANEL * at;
            let (left, later) = lefts[layout::left(first).start..].split_at_mut(PANEL * first);
            let f = match ahead.take() {
                Some(f) => f,
                None => products_apart(simd, left, &corners[at], self.x),
            };
            let steps = Steps::new::<S, f64>(&mut corners[at], 0, f, self.weight, total);
            let (columns, tiles) = columns_and_tiles_mut(left);
            steps.columns::<S, f64>(columns, 0, spare_gains);
            let tiles_and_gains = tiles.iter_mut().zip(&mut *gains);
            if is_dense && at + 1 < quads.len() {
                let (next_columns, next_tiles) = columns_and_tiles(&later[..PANEL * (first + PANEL)]);
                let mut sums = add_tile_terms(simd, &next_tiles[at], &quads[at], [[0.0; PANEL]; PANEL]);
                for ((tile, gain), (next, x)) in tiles_and_gains.zip(next_tiles.iter().zip(quads)) {
                    sums = add_tile_terms(simd, next, x, sums);
                    *gain = steps.tile(simd, tile, 0, *gain);
                }
                ahead = Some(finish_products(simd, &sums, next_columns, &corners[at + 1], self.x, first + PANEL));
            } else {
                for (tile, gain) in tiles_and_gains {
                    *gain = steps.tile(simd, tile, 0, *gain);
                }
            }
            gains[at] = steps.corner::<S, f64>(&mut corners[at], 0);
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
        let left = &mut lefts[layout::left(first)];
        let corner = &mut corner[..triangle(R)];
        let (left_gain, diagonal_gain) = self.gain[..first + R].split_at_mut(first);
        let f = panel_products::<S, T, R>(left, corner, &self.x[..first + R], lane);
        let steps = Steps::new::<S, T>(corner, lane, f, self.weight, total);
        let (columns, tiles) = columns_and_tiles_mut(left);
        let (spare, quads) = left_gain.as_rchunks_mut::<PANEL>();
        steps.columns::<S, T>(columns, lane, spare);
        for (tile, gain) in tiles.iter_mut().zip(quads) {
            *gain = steps.tile(simd, tile, lane, *gain);
        }
        diagonal_gain.copy_from_slice(&steps.corner::<S, T>(corner, lane));
    }
}

/// How the rows of a panel change. Row r takes `take[r]` times the gain so far, then gives `give[r]` times its old self.
struct Steps<const R: usize> {
    take: [f64; R],
    give: [f64; R],
}

impl<const R: usize> Steps<R> {
    /// Updates D and the `total`, given the rows' entries of Vx.
    #[inline(always)]
    fn new<S: Simd, T: Pod>(corner: &mut [T], lane: usize, f: [f64; R], weight: f64, total: &mut (f64, f64)) -> Self {
        let mut take = [0.0; R];
        let mut give = [0.0; R];
        for r in 0..R {
            let d = lane_of(&mut corner[triangle(r) + r], lane);
            take[r] = -f[r] * total.1;
            give[r] = weight * *d * f[r];
            let next = mul_add::<S>(give[r], f[r], total.0);
            let reciprocal = 1.0 / next;
            *d *= total.0 * reciprocal;
            *total = (next, reciprocal);
        }
        Self { take, give }
    }

    #[inline(always)]
    fn exchange<S: Simd>(&self, r: usize, entry: &mut f64, gain: f64) -> f64 {
        let old = std::mem::replace(entry, mul_add::<S>(self.take[r], gain, *entry));
        mul_add::<S>(self.give[r], old, gain)
    }

    #[inline(always)]
    fn columns<S: Simd, T: Pod>(&self, columns: &mut [[T; PANEL]], lane: usize, gains: &mut [f64]) {
        for (column, gain) in columns.iter_mut().zip(gains) {
            let mut sum = *gain;
            for r in 0..R {
                sum = self.exchange::<S>(r, lane_of(&mut column[r], lane), sum);
            }
            *gain = sum;
        }
    }

    /// Returns the gains of its columns.
    #[inline(always)]
    fn tile<S: Simd, T: Pod>(&self, simd: S, tile: &mut Tile<T>, lane: usize, mut gains: [f64; PANEL]) -> [f64; PANEL] {
        for r in 0..R {
            if size_of::<T>() == 8 {
                let row: &mut [f64; PANEL] = bytemuck::cast_mut(&mut tile[r]);
                (*row, gains) =
                    (mul_add_four(simd, gains, self.take[r], *row), mul_add_four(simd, *row, self.give[r], gains));
            } else {
                for c in 0..PANEL {
                    gains[c] = self.exchange::<S>(r, lane_of(&mut tile[r][c], lane), gains[c]);
                }
            }
        }
        gains
    }

    /// Likewise.
    #[inline(always)]
    fn corner<S: Simd, T: Pod>(&self, corner: &mut [T], lane: usize) -> [f64; R] {
        let mut gains = self.give;
        for c in 0..R {
            for r in c + 1..R {
                gains[c] = self.exchange::<S>(r, lane_of(&mut corner[triangle(r) + c], lane), gains[c]);
            }
        }
        gains
    }
}
