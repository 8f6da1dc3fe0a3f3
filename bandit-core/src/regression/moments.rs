//! The sums Σ z zᵀ of many regressions, for z = (context, reward).
//!
//! Wide sums do not fit in the cache, so their observations wait and are added several in one pass. Each sum still takes
//! its terms in order, and a reader adds those that wait. So no bit depends on when that pass is made.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use aligned_vec::AVec;
use pulp::{Simd, WithSimd};

use super::kernels::{mul_add, mul_add_four};
use super::layout::{CACHE_LINE, Tile, WIDE};
use crate::SimdLevel;
use crate::cholesky::triangle;

/// The observations that are added in one pass.
const BATCH: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Moments {
    simd: SimdLevel,
    /// The length of z, and that of its tiled triangle.
    size: usize,
    len: usize,
    tiles: AVec<f64>,
    /// For each slot, if the sums are wide.
    batches: Vec<Batch>,
}

#[derive(Debug, Clone)]
struct Batch {
    weights: Vec<f64>,
    /// Each z in turn, padded with zeros to whole tiles.
    rows: AVec<f64>,
}

impl Moments {
    pub fn new(dim: usize, simd: SimdLevel) -> Self {
        Self { simd, size: dim + 1, len: tiled_len(dim + 1), tiles: AVec::new(CACHE_LINE), batches: Vec::new() }
    }

    pub fn reserve(&mut self, more: usize) {
        self.tiles.reserve_exact(more * self.len);
    }

    pub fn grow(&mut self, slots: usize) {
        self.tiles.resize(slots * self.len, 0.0);
        if self.size > WIDE {
            let room = BATCH * self.size.next_multiple_of(TILE);
            self.batches.resize_with(slots, || Batch {
                weights: Vec::with_capacity(BATCH),
                rows: AVec::with_capacity(CACHE_LINE, room),
            });
        }
    }

    /// Takes an observation that can wait. For any other it returns the tiles, to which the caller adds it.
    #[inline]
    pub fn take(&mut self, slot: usize, x: &[f64], reward: f64, weight: f64) -> Option<&mut [f64]> {
        if self.batches.is_empty() {
            return Some(&mut self.tiles[slot * self.len..]);
        }
        self.hold(slot, x, reward, weight);
        None
    }

    fn hold(&mut self, slot: usize, x: &[f64], reward: f64, weight: f64) {
        let Batch { weights, rows } = &mut self.batches[slot];
        weights.push(weight);
        rows.extend_from_slice(x);
        rows.push(reward);
        rows.resize(rows.len().next_multiple_of(TILE), 0.0);
        if weights.len() == BATCH {
            self.flush(slot);
        }
    }

    /// Adds what waits, which makes reading faster.
    pub fn flush(&mut self, slot: usize) {
        if let Some(batch) = self.batches.get_mut(slot).filter(|batch| !batch.weights.is_empty()) {
            self.simd.dispatch_narrow(AddBatch { tiles: &mut self.tiles[slot * self.len..][..self.len], batch });
            batch.weights.clear();
            batch.rows.clear();
        }
    }

    /// Σ zᵢ zⱼ, where `j` is at most `i`.
    #[inline]
    pub fn get(&self, slot: usize, i: usize, j: usize) -> f64 {
        let sum = self.tiles[slot * self.len + tiled_position(i, j)];
        match self.batches.get(slot) {
            Some(batch) if !batch.weights.is_empty() => self.simd.dispatch_narrow(AddToOne { batch, i, j, sum }),
            _ => sum,
        }
    }

    pub fn get_mut(&mut self, slot: usize, i: usize, j: usize) -> &mut f64 {
        &mut self.all_mut(slot)[tiled_position(i, j)]
    }

    /// A slot's sums, in no stated order.
    pub fn all_mut(&mut self, slot: usize) -> &mut [f64] {
        self.flush(slot);
        &mut self.tiles[slot * self.len..][..self.len]
    }

    pub fn copy(&mut self, slot: usize, source: &Self, from: usize) {
        self.all_mut(slot).copy_from_slice(&source.tiles[from * source.len..][..source.len]);
        if let Some(batch) = source.batches.get(from) {
            self.batches[slot].weights.clone_from(&batch.weights);
            self.batches[slot].rows.clone_from(&batch.rows);
        }
    }
}

/// Sums of products are kept in 4 × 4 tiles, so that adding to them needs no remainder loops.
pub(super) const TILE: usize = 4;

/// The storage for the lower triangle of an `n` × `n` matrix in tiles.
#[inline(always)]
pub(super) fn tiled_len(n: usize) -> usize {
    triangle(n.div_ceil(TILE)) * TILE * TILE
}

/// Where entry (`row`, `column`) of a tiled lower triangle is stored.
#[inline]
fn tiled_position(row: usize, column: usize) -> usize {
    ((triangle(row / TILE) + column / TILE) * TILE + row % TILE) * TILE + column % TILE
}

/// Adds `weight` · z zᵀ to a tiled triangle. `z` is padded with zeros to whole tiles.
#[inline(always)]
pub(super) fn add_outer_product<S: Simd>(tiles: &mut [f64], z: &[f64], weight: f64) {
    let z = z.as_chunks::<TILE>().0;
    let tiles = tiles.as_chunks_mut::<TILE>().0.as_chunks_mut::<TILE>().0;
    for (band, rows) in z.iter().enumerate() {
        let rows = [weight * rows[0], weight * rows[1], weight * rows[2], weight * rows[3]];
        for (tile, &columns) in tiles[triangle(band)..triangle(band + 1)].iter_mut().zip(z) {
            for r in 0..TILE {
                let mut sums = tile[r];
                for c in 0..TILE {
                    sums[c] = mul_add::<S>(rows[r], columns[c], sums[c]);
                }
                tile[r] = sums;
            }
        }
    }
}

struct AddToOne<'a> {
    batch: &'a Batch,
    i: usize,
    j: usize,
    sum: f64,
}

impl WithSimd for AddToOne<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, _: S) -> f64 {
        let Batch { weights, rows } = self.batch;
        for (weight, z) in weights.iter().zip(rows.chunks_exact(rows.len() / weights.len())) {
            self.sum = mul_add::<S>(weight * z[self.i], z[self.j], self.sum);
        }
        self.sum
    }
}

/// [`add_outer_product`] for each observation of a batch.
struct AddBatch<'a> {
    tiles: &'a mut [f64],
    batch: &'a Batch,
}

impl WithSimd for AddBatch<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (weights, rows) = (&self.batch.weights, self.batch.rows.as_chunks::<TILE>().0);
        let (bands, tiles) =
            (rows.len() / weights.len(), self.tiles.as_chunks_mut::<TILE>().0.as_chunks_mut::<TILE>().0);
        for band in 0..bands {
            // One-hot contexts add nothing to most bands.
            let (mut terms, mut count) = ([([0.0; TILE], &rows[..0]); BATCH], 0);
            for (weight, z) in weights.iter().zip(rows.chunks_exact(bands)) {
                terms[count] = (z[band].map(|value| weight * value), z.split_at(band + 1).0);
                count += usize::from(z[band] != [0.0; TILE]);
            }
            if count == 0 {
                continue;
            }
            let (pairs, last) = tiles[triangle(band)..triangle(band + 1)].as_chunks_mut::<2>();
            for (at, pair) in pairs.iter_mut().enumerate() {
                add_terms(simd, pair, 2 * at, &terms[..count]);
            }
            if let Some(last) = last.first_chunk_mut::<1>() {
                add_terms(simd, last, band, &terms[..count]);
            }
        }
    }
}

/// Adds each term's rows times its columns from tile `at` on. Two tiles have enough sums to keep the multipliers busy.
#[inline(always)]
fn add_terms<S: Simd, const N: usize>(
    simd: S,
    tiles: &mut [Tile<f64>; N],
    at: usize,
    terms: &[([f64; TILE], &[[f64; TILE]])],
) {
    let mut sums = *tiles;
    for (rows, columns) in terms {
        let columns = &columns[at..at + N];
        for r in 0..TILE {
            for n in 0..N {
                sums[n][r] = mul_add_four(simd, columns[n], rows[r], sums[n][r]);
            }
        }
    }
    *tiles = sums;
}
