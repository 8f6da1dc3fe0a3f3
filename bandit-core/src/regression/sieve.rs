//! The integer kernel that reads a [`Screen`]. A vector holds two columns of a panel, for each arm of a group.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]
#![cfg_attr(not(any(target_arch = "x86", target_arch = "x86_64")), allow(dead_code))]

use aligned_vec::AVec;
use bytemuck::{cast, cast_slice, cast_slice_mut};
use pulp::Simd;

use super::dispatch::MAX_LANES;
use super::layout::{CACHE_LINE, PANEL};
use super::screen::{Quad, Screen, empty_pairs};
use crate::SimdLevel;
use crate::round::Rows;

/// What pulp has no portable form of.
trait Integers: Simd {
    /// In each lane, the sum of the products of its two 16-bit halves.
    fn products(self, a: Self::u32s, b: Self::u32s) -> Self::u32s;
    /// The lanes are taken as signed.
    fn floats(self, sums: Self::u32s) -> Self::f32s;
}

#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
impl Integers for pulp::x86::V3 {
    #[inline(always)]
    fn products(self, a: Self::u32s, b: Self::u32s) -> Self::u32s {
        cast(self.avx2._mm256_madd_epi16(cast(a), cast(b)))
    }

    #[inline(always)]
    fn floats(self, sums: Self::u32s) -> Self::f32s {
        cast(self.avx._mm256_cvtepi32_ps(cast(sums)))
    }
}

#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
impl Integers for pulp::x86::V4 {
    #[inline(always)]
    fn products(self, a: Self::u32s, b: Self::u32s) -> Self::u32s {
        pulp::cast(self.avx512bw._mm512_madd_epi16(pulp::cast(a), pulp::cast(b)))
    }

    #[inline(always)]
    fn floats(self, sums: Self::u32s) -> Self::f32s {
        pulp::cast(self.avx512f._mm512_cvtepi32_ps(pulp::cast(sums)))
    }
}

/// For `G` groups, each row's share of the squared widths. `spread` puts a pair of features in all lanes.
#[inline(always)]
fn squares<S: Integers, X: Copy, const G: usize>(
    simd: S,
    groups: [&[Quad]; G],
    (x, dim): (&[[X; 2]], usize),
    spread: impl Fn(X) -> S::u32s,
) -> [S::f32s; G] {
    // With one length for all groups, one check of bounds serves them all.
    let length = size_of_val(groups[0]) / size_of::<S::u32s>();
    let mut vectors = [&[][..]; G];
    for g in 0..G {
        vectors[g] = &cast_slice::<Quad, S::u32s>(groups[g])[..length];
    }
    let mut start = 0;
    let mut totals = [simd.splat_f32s(0.0); G];
    for panels in 1..x.len() + 1 {
        let mut sums = [simd.splat_u32s(0); G];
        // Where the first pair of columns is empty, the second stands alone and the whole tiles follow it.
        let (lone, x) = x[..panels].split_at(empty_pairs(dim));
        if let [[_, x]] = *lone {
            for g in 0..G {
                sums[g] = simd.products(vectors[g][start], spread(x));
            }
            start += 1;
        }
        let mut tiles = [&[][..]; G];
        for g in 0..G {
            tiles[g] = &vectors[g][start..].as_chunks::<2>().0[..x.len()];
        }
        for (at, x) in x.iter().enumerate() {
            for c in 0..2 {
                let x = spread(x[c]);
                for g in 0..G {
                    sums[g] = simd.add_u32s(sums[g], simd.products(tiles[g][at][c], x));
                }
            }
        }
        start += 2 * x.len() + 1;
        for g in 0..G {
            let weights = simd.transmute_f32s_u32s(vectors[g][start - 1]);
            let f = simd.floats(sums[g]);
            totals[g] = simd.mul_add_e_f32s(simd.mul_f32s(weights, f), f, totals[g]);
        }
    }
    totals
}

#[inline(always)]
fn roots<S: Simd>(squares: &S::f32s) -> [f32; MAX_LANES / 2] {
    let quads = cast_slice::<S::f32s, [f32; PANEL]>(std::slice::from_ref(squares));
    let mut roots = [0.0; MAX_LANES / 2];
    for (root, [a, b, c, d]) in roots.iter_mut().zip(quads) {
        *root = ((a + c) + (b + d)).sqrt();
    }
    roots
}

/// Room for contexts as integers.
#[derive(Debug, Clone)]
pub(super) struct Rounded {
    pairs: AVec<Quad>,
    row: Vec<f64>,
}

impl Default for Rounded {
    fn default() -> Self {
        Self { pairs: AVec::new(CACHE_LINE), row: Vec::new() }
    }
}

/// Writes upper bounds on the widths of some blocks' arms, lane by lane.
pub(super) struct Bounds<'a> {
    pub screen: &'a Screen,
    pub blocks: &'a [u32],
    /// For each lane, the row that holds its context; `None` if all arms share one.
    pub positions: Option<&'a [u32]>,
    pub rows: Rows<'a>,
    pub backwards: bool,
    pub buffer: &'a mut Rounded,
    pub out: &'a mut [f64],
}

impl Bounds<'_> {
    pub fn run(self, level: SimdLevel) {
        match level.0 {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V4(simd) => simd.vectorize(
                #[inline(always)]
                move || self.with(simd),
            ),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V3(simd) => simd.vectorize(
                #[inline(always)]
                move || self.with(simd),
            ),
            _ => unreachable!("narrower levels have no screen"),
        }
    }

    #[inline(always)]
    fn with<S: Integers>(self, simd: S) {
        match self.positions {
            Some(positions) => self.per_arm(simd, positions),
            None => self.shared(simd),
        }
    }

    /// The first lane and the first slot of the group that is scored in this step.
    #[inline(always)]
    fn group<S: Simd>(&self, step: usize) -> (usize, usize) {
        let block = if self.backwards { self.blocks.len() - 1 - step / 2 } else { step / 2 };
        let offset = step % 2 * S::F64_LANES / 2;
        (block * S::F64_LANES + offset, self.blocks[block] as usize * S::F64_LANES + offset)
    }

    #[inline(always)]
    fn shared<S: Integers>(mut self, simd: S) {
        let screen = self.screen;
        let Rounded { pairs, row } = self.buffer;
        pairs.resize(pairs.len().max(screen.panels()), [0; PANEL]);
        let x = cast_slice_mut::<Quad, [u32; 2]>(pairs);
        let context = self.rows.whole(0, row);
        let norm = screen.norm(context);
        screen.round(
            context,
            norm,
            #[inline(always)]
            |panel, rounded| x[panel] = rounded,
        );
        // Four groups side by side fill the registers.
        let mut waiting = [(&[][..], 0, 0); 4];
        let mut count = 0;
        for step in 0..2 * self.blocks.len() {
            let (lane, slot) = self.group::<S>(step);
            let Some(entries) = screen.group(slot) else { continue };
            waiting[count] = (entries, lane, slot);
            count += 1;
            if count == waiting.len() {
                self.groups(simd, waiting, norm);
                count = 0;
            }
        }
        let (pairs, last) = waiting[..count].as_chunks::<2>();
        if let &[pair] = pairs {
            self.groups(simd, pair, norm);
        }
        if let &[last] = last {
            self.groups(simd, [last], norm);
        }
    }

    /// Each group comes with its first lane and its first slot.
    #[inline(always)]
    fn groups<S: Integers, const G: usize>(&mut self, simd: S, groups: [(&[Quad], usize, usize); G], norm: f64) {
        let totals = squares(
            simd,
            groups.map(|(entries, ..)| entries),
            (&cast_slice::<Quad, [u32; 2]>(&self.buffer.pairs)[..self.screen.panels()], self.screen.dim),
            #[inline(always)]
            |pair| simd.splat_u32s(pair),
        );
        for (totals, (_, lane, slot)) in totals.iter().zip(groups) {
            let out = &mut self.out[lane..][..S::F64_LANES / 2];
            self.screen.upper_bounds(slot, &roots::<S>(totals), &[norm; MAX_LANES / 2], out);
        }
    }

    #[inline(always)]
    fn per_arm<S: Integers>(self, simd: S, positions: &[u32]) {
        let screen = self.screen;
        let group = S::F64_LANES / 2;
        let mut norms = [0.0; MAX_LANES / 2];
        self.buffer.pairs.resize(2 * screen.panels() * group, [0; PANEL]);
        for step in 0..2 * self.blocks.len() {
            let (lane, slot) = self.group::<S>(step);
            let Some(entries) = screen.group(slot) else { continue };
            let Rounded { pairs, row } = &mut *self.buffer;
            let x = cast_slice_mut::<Quad, [S::u32s; 2]>(pairs);
            // In a pass of their own, the slow roots overlap.
            for arm in 0..group {
                norms[arm] = screen.norm(self.rows.whole(positions[lane + arm] as usize, row));
            }
            for arm in 0..group {
                screen.round(
                    self.rows.whole(positions[lane + arm] as usize, row),
                    norms[arm],
                    #[inline(always)]
                    |panel, [left, right]| {
                        let quads = cast_slice_mut::<S::u32s, Quad>(&mut x[panel]);
                        quads[arm] = [left; PANEL];
                        quads[group + arm] = [right; PANEL];
                    },
                );
            }
            let [totals] = squares(
                simd,
                [entries],
                (x, screen.dim),
                #[inline(always)]
                |vector| vector,
            );
            screen.upper_bounds(slot, &roots::<S>(&totals), &norms, &mut self.out[lane..][..group]);
        }
    }
}
