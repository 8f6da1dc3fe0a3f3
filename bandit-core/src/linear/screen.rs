//! Upper bounds on the widths, from a copy of the factors in `f32`. That is half the memory to read, and
//! only the few arms that the bounds leave in the running need their exact widths.
//!
//! Learning never widens a width, so the copy may lag behind. It is renewed once it has grown loose.
//!
//! With f = Vx, the width is ‖√D f‖. Rounding moves each term Vᵢⱼ xⱼ by at most the share γ, and so the
//! width by at most γ Σⱼ |xⱼ| ‖√D V₍ⱼ₎‖, where V₍ⱼ₎ is column j. Adding that gives a bound however
//! ill-conditioned the data is. An overflow gives no bound, and the arm is then scored exactly.
//!
//! A vector holds one column of a panel of four rows, for each arm of a group. Two groups make a block.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use aligned_vec::AVec;
use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::bank::CACHE_LINE;
use super::kernels::{PANEL, position};
use crate::Estimates;
use crate::cholesky::triangle;
use crate::round::Rows;

/// With fewer features, scoring every arm exactly is as fast.
pub(super) const LEAST_DIM: usize = 20;
/// A copy is renewed once its bounds have typically grown this loose, or after so many updates.
const SLACK: f64 = 0.005;
const MOST_UPDATES: f64 = 64.0;
/// These cover what underflows in `f32`: in the width, in a feature, and in an entry of V.
const LOST_WIDTH: f64 = 1e-14;
const LOST_FEATURE: f32 = 1e-30;
const LOST_ENTRY: f64 = 1e-24;

type Quad = [f32; PANEL];

#[derive(Debug, Clone)]
pub(super) struct Screen {
    dim: usize,
    /// The arms in a group.
    group: usize,
    /// For each group and panel: its columns up to the diagonal, then D, then the panel's own columns' γ ‖√D V₍ⱼ₎‖.
    entries: AVec<Quad>,
    /// For each slot, how loose its copy is. At 1 it is due; at infinity it is no bound at all.
    wear: Vec<f64>,
    due: Vec<u32>,
    column_squares: Vec<f64>,
}

fn vectors_per_group(dim: usize) -> usize {
    PANEL * triangle(dim.div_ceil(PANEL)) + 2 * dim.div_ceil(PANEL)
}

fn rounding(dim: usize) -> f64 {
    (dim + 16) as f64 * f64::from(f32::EPSILON)
}

impl Screen {
    /// For blocks of `lanes` arms.
    pub fn new(dim: usize, lanes: usize) -> Self {
        Self {
            dim,
            group: lanes / 2,
            entries: AVec::new(CACHE_LINE),
            wear: Vec::new(),
            due: Vec::new(),
            column_squares: vec![0.0; dim],
        }
    }

    /// The memory for one arm, in `f64`s.
    pub fn floats_per_slot(dim: usize) -> u64 {
        (vectors_per_group(dim) * PANEL / 2) as u64
    }

    pub fn grow(&mut self, slots: usize) {
        self.wear.resize(slots, 0.0);
        self.due.reserve(slots);
    }

    #[inline]
    fn add_wear(&mut self, slot: usize, amount: f64) {
        if self.wear[slot] < 1.0 && self.wear[slot] + amount >= 1.0 {
            self.due.push(slot as u32);
        }
        self.wear[slot] += amount;
    }

    /// Notes an update that left this share of its context's variance.
    #[inline]
    pub fn learnt(&mut self, slot: usize, shrink: f64) {
        self.add_wear(slot, ((1.0 - shrink) / (2.0 * SLACK * self.dim as f64)).max(1.0 / MOST_UPDATES));
    }

    /// Notes any other change.
    pub fn invalidate(&mut self, slot: usize) {
        self.add_wear(slot, f64::INFINITY);
    }

    /// Whether every copy is a bound. It is after each [`renew`](Self::renew).
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.due.is_empty() && self.entries.len() == self.wear.len() * vectors_per_group(self.dim)
    }

    /// Copies the factors that are due. They lie end to end.
    #[cold]
    pub fn renew(&mut self, factors: &[f64]) {
        let (dim, group, length) = (self.dim, self.group, vectors_per_group(self.dim));
        self.entries.resize(self.wear.len() * length, [0.0; PANEL]);
        while let Some(slot) = self.due.pop().map(|slot| slot as usize) {
            let factor = &factors[slot * triangle(dim)..][..triangle(dim)];
            let entries = &mut self.entries[slot / group * group * length + slot % group..];
            // Zeros go before the first row, so that these panels are the factor's.
            let padding = dim.next_multiple_of(PANEL) - dim;
            let start = |panel: usize| PANEL * triangle(panel) + 2 * panel;
            self.column_squares.fill(0.0);
            for panel in 0..dim.div_ceil(PANEL) {
                let row = |r: usize| (PANEL * panel + r).checked_sub(padding);
                let diagonal: [f64; PANEL] =
                    std::array::from_fn(|r| row(r).map_or(0.0, |i| factor[position(dim, i, i)]));
                let mut put = |j: usize, column: [f64; PANEL]| {
                    entries[(start(panel) + padding + j) * group] = column.map(|entry| entry as f32);
                    self.column_squares[j] += (0..PANEL).map(|r| diagonal[r] * column[r] * column[r]).sum::<f64>();
                };
                let first = row(0).unwrap_or(0);
                factor[triangle(first)..]
                    .as_chunks()
                    .0
                    .iter()
                    .take(first)
                    .enumerate()
                    .for_each(|(j, &column)| put(j, column));
                for j in (0..PANEL).filter_map(row) {
                    put(
                        j,
                        std::array::from_fn(|r| {
                            row(r)
                                .filter(|&i| i >= j)
                                .map_or(0.0, |i| if i == j { 1.0 } else { factor[position(dim, i, j)] })
                        }),
                    );
                }
                entries[(start(panel + 1) - 2) * group] = diagonal.map(|entry| (entry as f32).max(f32::MIN_POSITIVE));
            }
            for panel in 0..dim.div_ceil(PANEL) {
                let error = |j: usize| (rounding(dim) * self.column_squares[j].sqrt() + LOST_ENTRY) as f32;
                entries[(start(panel + 1) - 1) * group] =
                    std::array::from_fn(|r| (PANEL * panel + r).checked_sub(padding).map_or(0.0, error));
            }
            self.wear[slot] = 0.0;
        }
    }
}

/// For one group and `N` contexts: each row's share of the squared widths, and of the error bounds.
/// `vector` spreads a feature over the lanes, and `sizes` holds each panel's |x|.
#[inline(always)]
fn sums<S: Simd, X: Copy, const N: usize>(
    simd: S,
    mut entries: &[S::f32s],
    x: &[[[X; N]; PANEL]],
    vector: impl Fn(X) -> S::f32s,
    sizes: &[[S::f32s; N]],
) -> [[S::f32s; 2]; N] {
    let zero = simd.splat_f32s(0.0);
    let mut totals = [[zero; 2]; N];
    for panel in 0..x.len() {
        let (columns, own);
        (own, entries) = entries.split_at(PANEL * (panel + 1) + 2);
        (columns, _) = own.as_chunks::<PANEL>();
        // Several sums for each context, so that none waits for the last addition.
        let (mut f, chains) = ([[zero; PANEL]; N], if N == 1 { 4 } else { 2 });
        for (columns, x) in columns.iter().zip(x) {
            for c in 0..PANEL {
                for n in 0..N {
                    f[n][c % chains] = simd.mul_add_e_f32s(columns[c], vector(x[c][n]), f[n][c % chains]);
                }
            }
        }
        for n in 0..N {
            let pair = simd.add_f32s(f[n][0], f[n][1]);
            let f = if N == 1 { simd.add_f32s(pair, simd.add_f32s(f[n][2], f[n][3])) } else { pair };
            totals[n][0] = simd.mul_add_e_f32s(simd.mul_f32s(own[own.len() - 2], f), f, totals[n][0]);
            totals[n][1] = simd.mul_add_e_f32s(own[own.len() - 1], sizes[panel][n], totals[n][1]);
        }
    }
    totals
}

/// Writes bounds on the widths of some blocks' arms, lane by lane.
pub(super) struct Bounds<'a> {
    pub screen: &'a Screen,
    pub blocks: &'a [u32],
    /// For each lane, the row that holds its context; `None` if each row is a context for all arms.
    pub positions: Option<&'a [u32]>,
    pub rows: Rows<'a>,
    pub backwards: bool,
    pub buffer: &'a mut AVec<Quad>,
    /// One for each such context, or else one.
    pub out: &'a mut [Estimates],
}

impl WithSimd for Bounds<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match (self.positions, self.out.len()) {
            _ if S::F32_LANES < PANEL => {}
            (Some(positions), _) => self.per_arm(simd, positions),
            (None, 1) => self.shared::<S, 1>(simd),
            // As many contexts at once as leave their sums in registers.
            (None, _) if S::REGISTER_COUNT >= 32 => self.shared::<S, 6>(simd),
            (None, _) => self.shared::<S, 3>(simd),
        }
    }
}

/// Hands `put` each feature of a row with its place among the padded ones.
#[inline(always)]
fn each_feature(rows: &Rows<'_>, row: usize, padded: usize, mut put: impl FnMut(usize, f32)) {
    let start = padded - rows.width;
    rows.lead.inspect(|&lead| put(start - 1, lead as f32));
    rows.row(row).iter().enumerate().for_each(|(j, &value)| put(start + j, value as f32));
}

#[inline(always)]
fn write<S: Simd>(totals: &[S::f32s; 2], growth: f64, out: &mut [f64]) {
    let (squares, errors) = cast_slice::<S::f32s, Quad>(totals).split_at(S::F32_LANES / PANEL);
    let total = |[a, b, c, d]: Quad| (a + c) + (b + d);
    for ((out, &squares), &errors) in out.iter_mut().zip(squares).zip(errors) {
        *out = growth * f64::from(total(squares).sqrt() + total(errors)) + LOST_WIDTH;
    }
}

impl Bounds<'_> {
    /// Each group's place among those scored, and its entries.
    #[inline(always)]
    fn groups<'a, S: Simd>(
        screen: &'a Screen,
        blocks: &'a [u32],
        backwards: bool,
    ) -> impl Iterator<Item = (usize, &'a [S::f32s])> {
        let (entries, length) = (cast_slice::<Quad, S::f32s>(&screen.entries), vectors_per_group(screen.dim));
        (0..2 * blocks.len())
            .map(move |step| {
                let at = if backwards { 2 * blocks.len() - 1 - step } else { step };
                (at, &entries[(2 * blocks[at / 2] as usize + at % 2) * length..][..length])
            })
            // A group that no arm was ever given has no D.
            .filter(|(_, entries)| {
                cast_slice::<S::f32s, Quad>(&entries[PANEL..=PANEL]).iter().any(|diagonal| diagonal[0] != 0.0)
            })
    }

    #[inline(always)]
    fn shared<S: Simd, const N: usize>(self, simd: S) {
        let (dim, group) = (self.screen.dim, S::F32_LANES / PANEL);
        let (panels, sets) = (dim.div_ceil(PANEL), self.out.len().div_ceil(N));
        self.buffer.clear();
        self.buffer.resize(sets * panels * N * (group + 1), [0.0; PANEL]);
        let (sizes, x) = self.buffer.split_at_mut(sets * panels * N * group);
        let x = cast_slice_mut::<Quad, f32>(x).as_chunks_mut::<N>().0.as_chunks_mut::<PANEL>().0;
        for context in 0..self.out.len() {
            let (set, n) = (context / N, context % N);
            let own = x[set * panels..][..panels].as_flattened_mut();
            each_feature(&self.rows, context, PANEL * panels, |j, value| own[j][n] = value);
            for at in set * panels..(set + 1) * panels {
                sizes[(at * N + n) * group..][..group].fill(x[at].map(|values| values[n].abs() + LOST_FEATURE));
            }
        }
        let sizes = cast_slice::<Quad, S::f32s>(sizes).as_chunks::<N>().0;
        for (at, entries) in Self::groups::<S>(self.screen, self.blocks, self.backwards) {
            for (set, out) in self.out.chunks_mut(N).enumerate() {
                let totals = sums::<S, f32, N>(
                    simd,
                    entries,
                    &x[set * panels..][..panels],
                    #[inline(always)]
                    |value| simd.splat_f32s(value),
                    &sizes[set * panels..][..panels],
                );
                for (totals, out) in totals.iter().zip(out) {
                    write::<S>(totals, 1.0 + rounding(dim), &mut out.spreads[at * group..][..group]);
                }
            }
        }
    }

    #[inline(always)]
    fn per_arm<S: Simd>(self, simd: S, positions: &[u32]) {
        let (dim, group) = (self.screen.dim, S::F32_LANES / PANEL);
        let panels = dim.div_ceil(PANEL);
        self.buffer.clear();
        self.buffer.resize(panels * (PANEL + 1) * group + panels, [0.0; PANEL]);
        let (sizes, rest) = self.buffer.split_at_mut(panels * group);
        let (x, row) = rest.split_at_mut(panels * PANEL * group);
        for (at, entries) in Self::groups::<S>(self.screen, self.blocks, self.backwards) {
            for arm in 0..group {
                let values = row.as_flattened_mut();
                each_feature(&self.rows, positions[at * group + arm] as usize, PANEL * panels, |j, value| {
                    values[j] = value
                });
                for ((values, sizes), x) in
                    row.iter().zip(sizes.chunks_exact_mut(group)).zip(x.chunks_exact_mut(PANEL * group))
                {
                    sizes[arm] = values.map(|value| value.abs() + LOST_FEATURE);
                    for c in 0..PANEL {
                        x[c * group + arm] = [values[c]; PANEL];
                    }
                }
            }
            let (x, sizes) = (
                cast_slice::<Quad, S::f32s>(x).as_chunks::<1>().0.as_chunks().0,
                cast_slice::<Quad, S::f32s>(sizes).as_chunks().0,
            );
            let [totals] = sums::<S, S::f32s, 1>(
                simd,
                entries,
                x,
                #[inline(always)]
                |vector| vector,
                sizes,
            );
            write::<S>(&totals, 1.0 + rounding(dim), &mut self.out[0].spreads[at * group..][..group]);
        }
    }
}
