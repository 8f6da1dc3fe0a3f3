//! Bounds on the widths, from a copy of the factors in 16-bit integers. That is a quarter of the memory
//! to read, and only the few arms that the bounds leave in the running need their exact widths.
//!
//! With W = √D V, a width is ‖W x‖. Features are first put on one scale. Then x and each row of W are
//! stretched to the length [`LENGTH`] and rounded, so their product cannot overflow. Rounding moves the first i
//! entries of each by at most √i / 2, and so the width by at most ‖x‖ √(Σ i ‖Wᵢ‖²) / `LENGTH`, where Wᵢ is row i.
//! That holds however ill-conditioned the data is. An overflow gives no bound, and the arm is scored exactly.
//!
//! Learning never widens a width, and narrows it by a known share at most, so the copy may lag behind.
//! It is renewed once it has grown loose. In wide models an exact width is dear, so the first few arms also keep what
//! each of those updates took from A⁻¹, which tells the lag exactly.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use aligned_vec::AVec;
use pulp::{Simd, WithSimd};

use super::kernels::mul_add;
use super::layout::{self, CACHE_LINE, PANEL, WIDE, columns_and_tiles, padded_len, position};
use crate::SimdLevel;
use crate::cholesky::{dot, triangle};

/// With fewer features, scoring every arm exactly is as fast.
pub(super) const LEAST_DIM: usize = 20;
/// The integer kernel is written for AVX2 and AVX-512.
pub(super) const LEAST_LANES: usize = 4;
const LENGTH: f64 = 32_000.0;
/// This covers the rounding of floats, which is far less than that of the integers.
const MARGIN: f64 = 1.1;
/// These cover what underflows: in a norm, and in a width.
const LEAST_NORM: f64 = 1e-100;
const LOST_WIDTH: f64 = 1e-140;
/// A copy is renewed once its bounds have typically grown this loose, or after so many updates.
const SLACK: f64 = 0.005;
const MOST_UPDATES: f64 = 64.0;
/// With more arms than this, reading the copies takes longer than one exact width.
const FEW_ARMS: usize = 8;
/// The features' scales are replaced once their ratios are off by this factor.
const SCALE_DRIFT: f64 = 4.0;

/// For each row of a panel: its entries in two columns, or the bits of an `f32`.
pub(super) type Quad = [u32; PANEL];

/// One arm's copy, but for its entries.
#[derive(Debug, Clone, Copy, Default)]
struct Sketch {
    /// What turns the kernel's root into a width, and that width's error, for a context of norm 1.
    unit: f64,
    error: f64,
    /// The least share of a squared width that the updates since have left.
    kept: f64,
    /// At 1 it is due; at infinity it is no bound at all.
    wear: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Screen {
    pub dim: usize,
    /// The arms whose quads fill one vector. Two such groups make a block.
    group: usize,
    /// For each group and panel: its pairs of columns up to the diagonal, then its rows' squared weights.
    entries: AVec<Quad>,
    copies: Vec<Sketch>,
    due: Vec<u32>,
    /// For each of the first slots, a row h for each update since its copy was made. That took h hᵀ from A⁻¹.
    lags: Vec<Vec<f64>>,
    /// The scale of each feature, and its reciprocal.
    sizes: Vec<f64>,
    factors: Vec<f64>,
    /// The updates until those are checked, and between two checks.
    until_check: usize,
    period: usize,
    columns: Vec<[f64; PANEL]>,
    norms: Vec<[f64; PANEL]>,
}

/// Zeros go before the first feature, to fill whole panels. So many pairs of columns have only those, and are not kept.
#[inline(always)]
pub(super) fn empty_pairs(dim: usize) -> usize {
    (dim.next_multiple_of(PANEL) - dim) / 2
}

/// Where a panel's vectors start among those of its group.
#[inline(always)]
fn panel_start(dim: usize, panel: usize) -> usize {
    PANEL / 2 * triangle(panel) + panel - panel * empty_pairs(dim)
}

/// The number of vectors in a group.
#[inline(always)]
fn group_length(dim: usize) -> usize {
    panel_start(dim, dim.div_ceil(PANEL))
}

/// The nearest integer, in the low bits. Unlike a cast, this has no saturation and so vectorises.
#[inline(always)]
fn rounded(value: f64) -> u64 {
    (value + 1.5 * (1u64 << 52) as f64).to_bits()
}

impl Screen {
    /// For blocks of `lanes` arms.
    pub fn new(dim: usize, lanes: usize) -> Self {
        Self {
            dim,
            group: lanes / 2,
            entries: AVec::new(CACHE_LINE),
            copies: Vec::new(),
            due: Vec::new(),
            lags: Vec::new(),
            sizes: vec![1.0; dim],
            factors: vec![1.0; dim],
            until_check: 0,
            period: 4,
            columns: vec![[0.0; PANEL]; dim.next_multiple_of(PANEL)],
            norms: vec![[0.0; PANEL]; dim.div_ceil(PANEL)],
        }
    }

    /// The memory for one arm, in `f64`s.
    pub fn floats_per_slot(dim: usize) -> u64 {
        ((group_length(dim) * size_of::<Quad>() + size_of::<Sketch>()) / 8) as u64
    }

    #[inline]
    pub fn panels(&self) -> usize {
        self.dim.div_ceil(PANEL)
    }

    pub fn grow(&mut self, slots: usize) {
        self.copies.resize(slots, Sketch::default());
        self.due.reserve(slots);
    }

    #[inline]
    fn add_wear(&mut self, slot: usize, amount: f64) {
        let wear = &mut self.copies[slot].wear;
        if *wear < 1.0 && *wear + amount >= 1.0 {
            self.due.push(slot as u32);
        }
        *wear += amount;
    }

    /// Notes an update that left the share `shrink` of its context's variance. `gain` is `weight` · A⁻¹x from before it.
    #[inline]
    pub fn learnt(&mut self, slot: usize, shrink: f64, weight: f64, gain: &[f64]) {
        if let Some(lag) = self.lags.get_mut(slot).filter(|_| self.copies[slot].wear < 1.0 && weight > 0.0) {
            let size = shrink.sqrt() / weight.sqrt();
            lag.extend(gain.iter().map(|gain| size * gain));
        }
        self.until_check = self.until_check.saturating_sub(1);
        self.copies[slot].kept *= shrink;
        self.add_wear(slot, ((1.0 - shrink) / (2.0 * SLACK * self.dim as f64)).max(1.0 / MOST_UPDATES));
    }

    /// Notes any other change.
    pub fn invalidate(&mut self, slot: usize) {
        self.add_wear(slot, f64::INFINITY);
    }

    /// Whether every copy is a bound. It is after each [`renew`](Self::renew).
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.due.is_empty() && self.entries.len() == self.copies.len() * group_length(self.dim)
    }

    /// Scales decide only how tight the bounds are, so rough ones will do.
    fn check_scales(&mut self, squares: impl Fn(usize) -> f64) {
        self.period = (2 * self.period).min(4096 + 16 * self.copies.len());
        self.until_check = self.period;
        let sizes = &mut self.columns.as_flattened_mut()[..self.dim];
        sizes.iter_mut().enumerate().for_each(|(feature, size)| *size = squares(feature).sqrt());
        let Some(least) = sizes.iter().copied().filter(|&size| size > 0.0).reduce(f64::min) else { return };
        sizes.iter_mut().for_each(|size| *size = size.max(least).clamp(1e-30, 1e40));
        let ratios = || sizes.iter().zip(&self.factors).map(|(size, factor)| size * factor);
        if ratios().fold(0.0, f64::max) > SCALE_DRIFT * ratios().fold(f64::MAX, f64::min) {
            self.sizes.copy_from_slice(sizes);
            self.factors.iter_mut().zip(sizes).for_each(|(factor, size)| *factor = size.recip());
            (0..self.copies.len()).for_each(|slot| self.invalidate(slot));
        }
    }

    /// Copies up to `most` of the factors that are due. `squares` gives a feature's Σ x² over all arms.
    #[cold]
    pub fn renew(&mut self, (simd, most): (SimdLevel, usize), factors: &[f64], squares: impl Fn(usize) -> f64) {
        if self.until_check == 0 || (2 * self.due.len() > self.copies.len() && self.due.len() <= most) {
            self.check_scales(squares);
        }
        self.entries.resize(self.copies.len() * group_length(self.dim), [0; PANEL]);
        if self.dim >= WIDE {
            self.lags
                .resize_with(self.copies.len().min(FEW_ARMS), || Vec::with_capacity(MOST_UPDATES as usize * self.dim));
        }
        for _ in 0..most {
            let Some(slot) = self.due.pop().map(|slot| slot as usize) else { break };
            let factor = &factors[slot * padded_len(self.dim)..][..triangle(self.dim)];
            self.lags.get_mut(slot).into_iter().for_each(Vec::clear);
            simd.dispatch_narrow(Copying { screen: self, slot, factor });
        }
    }

    #[inline(always)]
    fn copy(&mut self, slot: usize, factor: &[f64]) {
        let dim = self.dim;
        let group = self.group;
        let panels = self.panels();
        let entries = &mut self.entries[slot / group * group * group_length(dim) + slot % group..];
        // With these zeros before the first row and column, the panels are the factor's.
        let padding = PANEL * panels - dim;
        self.columns[..padding].fill([0.0; PANEL]);
        for (panel, norms) in self.norms.iter_mut().enumerate() {
            let row = |r: usize| (PANEL * panel + r).checked_sub(padding);
            let end = PANEL * (panel + 1);
            let first = row(0).unwrap_or(0);
            let columns = &mut self.columns[padding..end];
            let (spare, tiles) = columns_and_tiles(&factor[layout::left(first)]);
            columns[..spare.len()].copy_from_slice(spare);
            for (columns, tile) in columns[spare.len()..].as_chunks_mut::<PANEL>().0.iter_mut().zip(tiles) {
                *columns = std::array::from_fn(|c| [tile[0][c], tile[1][c], tile[2][c], tile[3][c]]);
            }
            for (j, column) in columns.iter_mut().enumerate().skip(first) {
                let entry = |i: usize| if i == j { 1.0 } else { factor[position(dim, i, j)] };
                *column = std::array::from_fn(|r| row(r).filter(|&i| i >= j).map_or(0.0, entry));
            }
            let mut squares = [0.0; PANEL];
            for (column, size) in columns.iter_mut().zip(&self.sizes) {
                *column = column.map(|entry| entry * size);
                squares = std::array::from_fn(|r| squares[r] + column[r] * column[r]);
            }
            let stretch = squares.map(|square| LENGTH / (square.sqrt() + LEAST_NORM));
            for (pair, [left, right]) in self.columns[2 * empty_pairs(dim)..end].as_chunks().0.iter().enumerate() {
                let mut quad = [0; PANEL];
                for r in 0..PANEL {
                    quad[r] = (rounded(left[r] * stretch[r]) & 0xffff | rounded(right[r] * stretch[r]) << 16) as u32;
                }
                entries[(panel_start(dim, panel) + pair) * group] = quad;
            }
            *norms = std::array::from_fn(|r| row(r).map_or(0.0, |i| factor[position(dim, i, i)] * squares[r]));
        }
        let total: f64 = self.norms.as_flattened().iter().sum();
        for (panel, norms) in self.norms.iter().enumerate() {
            // A weight too small for an `f32` is within the error, and a subnormal one would be slow.
            let weight = |norm: f64| ((norm / total) as f32).max(1e-20).to_bits();
            entries[(panel_start(dim, panel + 1) - 1) * group] = norms.map(weight);
        }
        let unit = (total.sqrt() / (LENGTH * LENGTH)).max(f64::MIN_POSITIVE);
        let weighted: f64 =
            self.norms.as_flattened()[padding..].iter().zip(1..).map(|(norm, i)| norm * f64::from(i)).sum();
        let error = MARGIN * (weighted.sqrt() + LEAST_NORM * (dim as f64).sqrt()) / LENGTH;
        self.copies[slot] = Sketch { unit, error, kept: 1.0, wear: 0.0 };
    }

    /// The entries of the group that starts with this slot, unless no arm was ever given it.
    #[inline(always)]
    pub fn group(&self, slot: usize) -> Option<&[Quad]> {
        let length = group_length(self.dim);
        (self.copies[slot].unit != 0.0).then(|| &self.entries[slot * length..][..self.group * length])
    }

    #[inline(always)]
    pub fn norm(&self, x: &[f64]) -> f64 {
        let (spare, panels) = x.as_rchunks::<PANEL>();
        let (first, factors) = self.factors.as_rchunks::<PANEL>();
        let mut sums = [0.0; PANEL];
        for (x, factors) in panels.iter().zip(factors) {
            for k in 0..PANEL {
                sums[k] += (x[k] * factors[k]).powi(2);
            }
        }
        let spare: f64 = spare.iter().zip(first).map(|(x, factor)| (x * factor).powi(2)).sum();
        (sums.iter().sum::<f64>() + spare).sqrt() + LEAST_NORM
    }

    /// Hands `put` each panel's four features as two pairs of integers.
    #[inline(always)]
    pub fn round(&self, x: &[f64], norm: f64, mut put: impl FnMut(usize, [u32; 2])) {
        let (spare, panels) = x.as_rchunks::<PANEL>();
        let (first, factors) = self.factors.as_rchunks::<PANEL>();
        let stretch = LENGTH / norm;
        let mut integers = [0; PANEL];
        if !spare.is_empty() {
            for ((integers, x), factor) in integers[PANEL - spare.len()..].iter_mut().zip(spare).zip(first) {
                *integers = rounded(x * factor * stretch) as u16;
            }
            put(0, bytemuck::cast(integers));
        }
        for (panel, (x, factors)) in panels.iter().zip(factors).enumerate() {
            for k in 0..PANEL {
                integers[k] = rounded(x[k] * factors[k] * stretch) as u16;
            }
            put(panel + usize::from(!spare.is_empty()), bytemuck::cast(integers));
        }
    }

    /// Writes upper bounds on the widths from `slot` on, given the kernel's roots and the contexts' norms.
    #[inline(always)]
    pub fn upper_bounds(&self, slot: usize, roots: &[f32], norms: &[f64], out: &mut [f64]) {
        let copies = &self.copies[slot..][..out.len()];
        for k in 0..copies.len() {
            out[k] = norms[k] * (copies[k].unit * f64::from(roots[k]) + copies[k].error) + LOST_WIDTH;
        }
    }

    /// Whether a lower bound that goes with this upper one `suffices`.
    #[inline]
    pub fn has_lower_bound(
        &self,
        simd: SimdLevel,
        slot: usize,
        x: &[f64],
        upper: f64,
        suffices: impl Fn(f64) -> bool,
    ) -> bool {
        let Sketch { error, kept, .. } = self.copies[slot];
        let error = self.norm(x) * error + LOST_WIDTH;
        let of_copy = (upper - 2.0 * error).max(0.0);
        let slack = (MARGIN - 1.0) * error;
        let suffices = |width: f64| suffices((width - slack).max(0.0));
        suffices(of_copy * kept.sqrt())
            || self.lags.get(slot).is_some_and(|lag| {
                let lost = || simd.dispatch_narrow(SquaredProducts { rows: lag, x });
                suffices(of_copy) && suffices((of_copy * of_copy - lost()).max(0.0).sqrt())
            })
    }
}

/// Σ (row · x)² over some rows.
struct SquaredProducts<'a> {
    rows: &'a [f64],
    x: &'a [f64],
}

impl WithSimd for SquaredProducts<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> f64 {
        // So many running sums keep the multipliers busy.
        const SUMS: usize = 16;
        let (x, x_rest) = self.x.as_chunks::<SUMS>();
        let mut total = 0.0;
        for row in self.rows.chunks_exact(self.x.len()) {
            let (row, rest) = row.as_chunks::<SUMS>();
            let mut sums = [0.0; SUMS];
            for (row, x) in row.iter().zip(x) {
                for k in 0..SUMS {
                    sums[k] = mul_add::<S>(row[k], x[k], sums[k]);
                }
            }
            total += (sums.iter().sum::<f64>() + dot(rest, x_rest)).powi(2);
        }
        total
    }
}

struct Copying<'a> {
    screen: &'a mut Screen,
    slot: usize,
    factor: &'a [f64],
}

impl WithSimd for Copying<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        self.screen.copy(self.slot, self.factor);
    }
}
