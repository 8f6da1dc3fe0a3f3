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
use crate::cholesky::{lower_entries, triangle};

/// The observations that are added in one pass: one for each 16 features, which adds a sixteenth to the memory, within this range.
const BATCH: (usize, usize) = (8, 48);

#[derive(Debug, Clone)]
pub(crate) struct Moments {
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
    /// How many observations it has room for.
    room: usize,
    /// For each four entries of z, those of each observation. So a pass reads them in order.
    quads: AVec<[f64; TILE]>,
}

impl Batch {
    /// Each observation's entries of z in this band of the tiles.
    #[inline(always)]
    fn band(&self, band: usize) -> &[[f64; TILE]] {
        &self.quads[band * self.room..][..self.weights.len()]
    }
}

impl Moments {
    pub fn new(dim: usize, simd: SimdLevel) -> Self {
        Self { simd, size: dim + 1, len: tiled_len(dim + 1), tiles: AVec::new(CACHE_LINE), batches: Vec::new() }
    }

    /// The length of a context.
    pub fn dim(&self) -> usize {
        self.size - 1
    }

    pub fn reserve(&mut self, more: usize) {
        self.tiles.reserve_exact(more * self.len);
    }

    pub fn grow(&mut self, slots: usize) {
        self.tiles.resize(slots * self.len, 0.0);
        if self.size > WIDE {
            let room = (self.size / 16).clamp(BATCH.0, BATCH.1);
            self.batches.resize_with(slots, || Batch {
                weights: Vec::with_capacity(room),
                room,
                quads: AVec::from_iter(CACHE_LINE, std::iter::repeat_n([0.0; TILE], room * self.size.div_ceil(TILE))),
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

    /// Adds an observation, with no regression to update. `padded` is scratch.
    #[inline]
    pub fn add(&mut self, slot: usize, x: &[f64], reward: f64, weight: f64, padded: &mut Vec<f64>) {
        let Self { simd, size, len, .. } = *self;
        let Some(tiles) = self.take(slot, x, reward, weight) else { return };
        padded.resize(size.next_multiple_of(TILE), 0.0);
        padded[..x.len()].copy_from_slice(x);
        padded[x.len()] = reward;
        simd.dispatch_narrow(AddOne { tiles: &mut tiles[..len], z: padded, weight });
    }

    fn hold(&mut self, slot: usize, x: &[f64], reward: f64, weight: f64) {
        let Batch { weights, room, quads } = &mut self.batches[slot];
        let (whole, rest) = x.as_chunks::<TILE>();
        let mut last = [0.0; TILE];
        last[..rest.len()].copy_from_slice(rest);
        last[rest.len()] = reward;
        for (band, quad) in quads.chunks_exact_mut(*room).zip(whole.iter().chain([&last])) {
            band[weights.len()] = *quad;
        }
        weights.push(weight);
        if weights.len() == *room {
            self.flush(slot);
        }
    }

    /// Adds what waits, which makes reading faster.
    pub fn flush(&mut self, slot: usize) {
        if let Some(batch) = self.batches.get_mut(slot).filter(|batch| !batch.weights.is_empty()) {
            self.simd.dispatch_narrow(AddBatch { tiles: &mut self.tiles[slot * self.len..][..self.len], batch });
            batch.weights.clear();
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

    /// Replaces `out` with a slot's sums, as a packed triangle.
    pub fn packed(&self, slot: usize, out: &mut Vec<f64>) {
        out.clear();
        out.reserve(triangle(self.size) + TILE);
        (0..self.size).for_each(|i| self.append_row(slot, i, out));
    }

    pub fn add_packed(&mut self, slot: usize, packed: &[f64]) {
        let entries = lower_entries(self.size);
        let tiles = self.all_mut(slot);
        entries.zip(packed).for_each(|((i, j), sum)| tiles[tiled_position(i, j)] += sum);
    }

    /// Appends the sums of `i` with each index up to it.
    fn append_row(&self, slot: usize, i: usize, out: &mut Vec<f64>) {
        let start = out.len();
        let band = i / TILE;
        let tiles = &self.tiles[slot * self.len..].as_chunks::<TILE>().0.as_chunks::<TILE>().0[triangle(band)..];
        match self.batches.get(slot).filter(|batch| !batch.weights.is_empty()) {
            Some(batch) => self.simd.dispatch_narrow(AddToRow { batch, i, tiles: &tiles[..=band], out }),
            None => tiles[..=band].iter().for_each(|tile| out.extend_from_slice(&tile[i % TILE])),
        }
        out.truncate(start + i + 1);
    }

    pub fn get_mut(&mut self, slot: usize, i: usize, j: usize) -> &mut f64 {
        &mut self.all_mut(slot)[tiled_position(i, j)]
    }

    /// A slot's sums, in no stated order.
    pub fn all_mut(&mut self, slot: usize) -> &mut [f64] {
        self.flush(slot);
        &mut self.tiles[slot * self.len..][..self.len]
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

struct AddOne<'a> {
    tiles: &'a mut [f64],
    z: &'a [f64],
    weight: f64,
}

impl WithSimd for AddOne<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        add_outer_product::<S>(self.tiles, self.z, self.weight);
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
        let Self { batch, i, j, .. } = self;
        for ((weight, row), column) in batch.weights.iter().zip(batch.band(i / TILE)).zip(batch.band(j / TILE)) {
            self.sum = mul_add::<S>(weight * row[i % TILE], column[j % TILE], self.sum);
        }
        self.sum
    }
}

struct AddToRow<'a> {
    batch: &'a Batch,
    i: usize,
    tiles: &'a [Tile<f64>],
    out: &'a mut Vec<f64>,
}

impl WithSimd for AddToRow<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { batch, i, tiles, out } = self;
        for (at, tile) in tiles.iter().enumerate() {
            let mut sums = tile[i % TILE];
            for ((weight, row), &columns) in batch.weights.iter().zip(batch.band(i / TILE)).zip(batch.band(at)) {
                sums = mul_add_four(simd, columns, weight * row[i % TILE], sums);
            }
            out.extend_from_slice(&sums);
        }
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
        let batch = self.batch;
        let tiles = self.tiles.as_chunks_mut::<TILE>().0.as_chunks_mut::<TILE>().0;
        let mut terms = [([0.0; TILE], 0); BATCH.1];
        for band in 0..batch.quads.len() / batch.room {
            // One-hot contexts add nothing to most bands.
            let mut count = 0;
            for (index, (weight, quad)) in batch.weights.iter().zip(batch.band(band)).enumerate() {
                terms[count] = (quad.map(|value| weight * value), index);
                count += usize::from(*quad != [0.0; TILE]);
            }
            if count == 0 {
                continue;
            }
            let (pairs, last) = tiles[triangle(band)..triangle(band + 1)].as_chunks_mut::<2>();
            for (at, pair) in pairs.iter_mut().enumerate() {
                add_terms(simd, pair, 2 * at, &terms[..count], batch);
            }
            if let Some(last) = last.first_chunk_mut::<1>() {
                add_terms(simd, last, band, &terms[..count], batch);
            }
        }
    }
}

/// For each term, adds its rows times the columns of its observation from tile `at` on. Two tiles have enough sums to
/// keep the multipliers busy.
#[inline(always)]
fn add_terms<S: Simd, const N: usize>(
    simd: S,
    tiles: &mut [Tile<f64>; N],
    at: usize,
    terms: &[([f64; TILE], usize)],
    batch: &Batch,
) {
    let mut sums = *tiles;
    let mut columns = [&[][..]; N];
    for n in 0..N {
        columns[n] = batch.band(at + n);
    }
    for (rows, index) in terms {
        for r in 0..TILE {
            for n in 0..N {
                sums[n][r] = mul_add_four(simd, columns[n][*index], rows[r], sums[n][r]);
            }
        }
    }
    *tiles = sums;
}
