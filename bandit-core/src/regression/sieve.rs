//! The integer kernel that reads a [`Screen`]. A vector holds two columns of a panel, for each arm of a group.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]
#![cfg_attr(not(any(target_arch = "x86", target_arch = "x86_64")), allow(dead_code))]

use aligned_vec::AVec;
use bytemuck::{cast, cast_slice, cast_slice_mut};
use pulp::Simd;

use super::dispatch::MAX_LANES;
use super::layout::{CACHE_LINE, PANEL};
use super::screen::{Quad, Screen};
use crate::round::Rows;
use crate::{Estimates, SimdLevel};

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

/// For `G` groups and `N` contexts, each row's share of the squared widths. `vector` spreads a pair of
/// features over the lanes.
#[inline(always)]
fn squares<S: Integers, X: Copy, const G: usize, const N: usize>(
    simd: S,
    groups: [&[Quad]; G],
    x: &[[[X; N]; 2]],
    vector: impl Fn(X) -> S::u32s,
) -> [[S::f32s; N]; G] {
    let (mut start, mut totals) = (0, [[simd.splat_f32s(0.0); N]; G]);
    // With one length for all groups, one check of bounds serves them all.
    let (length, mut vectors) = (size_of_val(groups[0]) / size_of::<S::u32s>(), [&[][..]; G]);
    for g in 0..G {
        vectors[g] = &cast_slice::<Quad, S::u32s>(groups[g])[..length];
    }
    for panels in 1..x.len() + 1 {
        let (mut sums, mut own) = ([[simd.splat_u32s(0); N]; G], [&[][..]; G]);
        for g in 0..G {
            own[g] = &vectors[g][start..].as_chunks::<2>().0[..panels];
        }
        for (at, x) in x[..panels].iter().enumerate() {
            for c in 0..2 {
                for n in 0..N {
                    let x = vector(x[c][n]);
                    for g in 0..G {
                        sums[g][n] = simd.add_u32s(sums[g][n], simd.products(own[g][at][c], x));
                    }
                }
            }
        }
        start += 2 * panels + 1;
        for g in 0..G {
            let weights = simd.transmute_f32s_u32s(vectors[g][start - 1]);
            for n in 0..N {
                let f = simd.floats(sums[g][n]);
                totals[g][n] = simd.mul_add_e_f32s(simd.mul_f32s(weights, f), f, totals[g][n]);
            }
        }
    }
    totals
}

#[inline(always)]
fn roots<S: Simd>(squares: &S::f32s) -> [f32; MAX_LANES / 2] {
    let (quads, mut roots) = (cast_slice::<S::f32s, [f32; PANEL]>(std::slice::from_ref(squares)), [0.0; MAX_LANES / 2]);
    for (root, [a, b, c, d]) in roots.iter_mut().zip(quads) {
        *root = ((a + c) + (b + d)).sqrt();
    }
    roots
}

/// Room for contexts as integers, and for their norms.
#[derive(Debug, Clone)]
pub(super) struct Rounded {
    pairs: AVec<Quad>,
    norms: Vec<f64>,
    row: Vec<f64>,
}

impl Default for Rounded {
    fn default() -> Self {
        Self { pairs: AVec::new(CACHE_LINE), norms: Vec::new(), row: Vec::new() }
    }
}

/// Writes upper bounds on the widths of some blocks' arms, lane by lane.
pub(super) struct Bounds<'a> {
    pub screen: &'a Screen,
    pub blocks: &'a [u32],
    /// For each lane, the row that holds its context; `None` if each row is a context for all arms.
    pub positions: Option<&'a [u32]>,
    pub rows: Rows<'a>,
    pub backwards: bool,
    pub buffer: &'a mut Rounded,
    /// One for each such context, or else one.
    pub out: &'a mut [Estimates],
}

impl Bounds<'_> {
    pub fn run(self, level: SimdLevel) {
        match level.0 {
            // As many contexts at once as leave their sums in registers.
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V4(simd) => simd.vectorize(
                #[inline(always)]
                move || self.with::<_, 6>(simd),
            ),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V3(simd) => simd.vectorize(
                #[inline(always)]
                move || self.with::<_, 3>(simd),
            ),
            _ => unreachable!("narrower levels have no screen"),
        }
    }

    #[inline(always)]
    fn with<S: Integers, const N: usize>(self, simd: S) {
        match (self.positions, self.out.len()) {
            (Some(positions), _) => self.per_arm(simd, positions),
            (None, 1) => self.shared::<S, 1>(simd),
            (None, _) => self.shared::<S, N>(simd),
        }
    }

    /// The first lane and the first slot of the group that is scored in this step.
    #[inline(always)]
    fn group<S: Simd>(&self, step: usize) -> (usize, usize) {
        let (at, offset) =
            (if self.backwards { self.blocks.len() - 1 - step / 2 } else { step / 2 }, step % 2 * S::F64_LANES / 2);
        (at * S::F64_LANES + offset, self.blocks[at] as usize * S::F64_LANES + offset)
    }

    #[inline(always)]
    fn shared<S: Integers, const N: usize>(mut self, simd: S) {
        let (screen, panels, count) = (self.screen, self.screen.panels(), self.out.len());
        let Rounded { pairs, norms, row } = self.buffer;
        pairs.resize(pairs.len().max(count.next_multiple_of(N) * panels), [0; PANEL]);
        norms.clear();
        for context in 0..count {
            let x = cast_slice_mut::<Quad, u32>(pairs).as_chunks_mut::<N>().0.as_chunks_mut::<2>().0;
            let x = &mut x[context / N * panels..][..panels];
            let values = self.rows.whole(context, row);
            norms.push(screen.norm(values));
            screen.round(
                values,
                norms[context],
                #[inline(always)]
                |panel, own| [x[panel][0][context % N], x[panel][1][context % N]] = own,
            );
        }
        // One context leaves registers for more groups.
        let (mut waiting, mut count) = ([(&[][..], 0, 0); 4], 0);
        for step in 0..2 * self.blocks.len() {
            let (lane, slot) = self.group::<S>(step);
            let Some(entries) = screen.group(slot) else { continue };
            (waiting[count], count) = ((entries, lane, slot), count + 1);
            if N == 1 && count == 4 {
                self.groups::<S, 4, N>(simd, waiting);
                count = 0;
            } else if N > 1 && count == 2 {
                self.groups::<S, 2, N>(simd, [waiting[0], waiting[1]]);
                count = 0;
            }
        }
        let (pairs, last) = waiting[..count].as_chunks::<2>();
        if let &[pair] = pairs {
            self.groups::<S, 2, N>(simd, pair);
        }
        if let &[last] = last {
            self.groups::<S, 1, N>(simd, [last]);
        }
    }

    /// Each group comes with its first lane and its first slot.
    #[inline(always)]
    fn groups<S: Integers, const G: usize, const N: usize>(&mut self, simd: S, groups: [(&[Quad], usize, usize); G]) {
        let x = cast_slice::<Quad, u32>(&self.buffer.pairs).as_chunks::<N>().0.as_chunks::<2>().0;
        let (sets, group) = (self.out.chunks_mut(N).zip(self.buffer.norms.chunks(N)), S::F64_LANES / 2);
        for (x, (out, norms)) in x.chunks_exact(self.screen.panels()).zip(sets) {
            let totals = squares::<S, u32, G, N>(
                simd,
                groups.map(|(entries, ..)| entries),
                x,
                #[inline(always)]
                |pair| simd.splat_u32s(pair),
            );
            for (totals, (_, lane, slot)) in totals.iter().zip(groups) {
                for ((totals, out), &norm) in totals.iter().zip(&mut *out).zip(norms) {
                    let out = &mut out.spreads[lane..][..group];
                    self.screen.upper_bounds(slot, &roots::<S>(totals), &[norm; MAX_LANES / 2], out);
                }
            }
        }
    }

    #[inline(always)]
    fn per_arm<S: Integers>(self, simd: S, positions: &[u32]) {
        let (screen, group, mut norms) = (self.screen, S::F64_LANES / 2, [0.0; MAX_LANES / 2]);
        self.buffer.pairs.resize(2 * screen.panels() * group, [0; PANEL]);
        for step in 0..2 * self.blocks.len() {
            let ((lane, slot), Rounded { pairs, row, .. }) = (self.group::<S>(step), &mut *self.buffer);
            let Some(entries) = screen.group(slot) else { continue };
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
                        (quads[arm], quads[group + arm]) = ([left; PANEL], [right; PANEL]);
                    },
                );
            }
            let x = cast_slice::<Quad, [[S::u32s; 1]; 2]>(pairs);
            let [[totals]] = squares::<S, S::u32s, 1, 1>(
                simd,
                [entries],
                x,
                #[inline(always)]
                |vector| vector,
            );
            screen.upper_bounds(slot, &roots::<S>(&totals), &norms, &mut self.out[0].spreads[lane..][..group]);
        }
    }
}
