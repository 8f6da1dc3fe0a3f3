//! Feeds stored blocks and contexts to the kernels, at the SIMD level chosen at run time.
//!
//! No `run` is inlined, or each crate that calls it would compile all the kernels again.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::kernels::{self, Common, Operand, PerArm, lane_of};
use super::moments::{TILE, add_outer_product, tiled_len};
use super::update::{Residual, Update};
use crate::cholesky::triangle;
use crate::round::Rows;
use crate::{Estimates, SimdLevel};

/// The most lanes of any supported instruction set.
pub(super) const MAX_LANES: usize = 8;
/// The joint model scores this many vectors of arms at once, to reuse each matrix entry.
pub(super) const JOINT_VECTORS: usize = 2;

/// Runs `$body` with `$dim` a constant if it is small, so that the compiler unrolls every loop.
macro_rules! unroll_small {
    ($dim:ident => $body:expr) => {
        unroll_small!($dim => $body; 2 3 4 5 6 7 8)
    };
    ($dim:ident => $body:expr; $($size:literal)*) => {
        match $dim {
            $($size => {
                let $dim = $size;
                $body
            })*
            _ => $body,
        }
    };
}

/// Writes the contexts of the arms at `positions` across the lanes of `out`, feature by feature.
#[inline(always)]
fn transpose<S: Simd, const N: usize>(simd: S, rows: &Rows<'_>, positions: &[u32], out: &mut [[S::f64s; N]]) {
    // Two copies, so that each has a constant length when `out` has.
    match (rows.lead, out) {
        (Some(lead), [first, rest @ ..]) => {
            *first = [simd.splat_f64s(lead); N];
            gather(simd, rows, positions, rest);
        }
        (_, out) => gather(simd, rows, positions, out),
    }
}

#[inline(always)]
fn gather<S: Simd, const N: usize>(simd: S, rows: &Rows<'_>, positions: &[u32], out: &mut [[S::f64s; N]]) {
    for n in 0..N {
        let mut sources: [&[f64]; MAX_LANES] = [&[]; MAX_LANES];
        for lane in 0..S::F64_LANES {
            sources[lane] = &rows.values[positions[n * S::F64_LANES + lane] as usize * rows.stride..][..out.len()];
        }
        for (feature, out) in out.iter_mut().enumerate() {
            let mut vector = simd.splat_f64s(0.0);
            for (lane, source) in sources.iter().enumerate().take(S::F64_LANES) {
                *lane_of(&mut vector, lane) = source[feature];
            }
            out[n] = vector;
        }
    }
}

/// The means of one group of arms, and their squared widths or zeros.
#[inline(always)]
fn score<S: Simd, M: Operand<S>, X: Operand<S>, const N: usize>(
    simd: S,
    theta: &[M::Item],
    factor: Option<&[M::Item]>,
    x: &[X::Item],
) -> ([S::f64s; N], [S::f64s; N]) {
    let means = kernels::means::<S, M, X, N>(simd, theta, x);
    match factor {
        Some(factor) => (means, kernels::squared_widths::<S, M, X, N>(simd, factor, x)),
        None => (means, [simd.splat_f64s(0.0); N]),
    }
}

/// Scores arms lane by lane. `out` has one entry for each of `positions`.
pub(super) struct Score<'a> {
    pub dim: usize,
    pub thetas: &'a [f64],
    /// Absent if no widths are wanted.
    pub factors: Option<&'a [f64]>,
    /// The blocks of regressions to score, or `None` for the one regression of the joint model.
    pub blocks: Option<&'a [u32]>,
    /// For each lane, the row that holds its context.
    pub positions: &'a [u32],
    /// If shared, they have no lead.
    pub rows: Rows<'a>,
    /// Whether to take the blocks last to first. Each is scored alone, so only the cache can tell.
    pub backwards: bool,
    pub transposed: &'a mut [f64],
    pub out: &'a mut Estimates,
}

impl WithSimd for Score<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let dim = self.dim;
        match self.blocks {
            Some(blocks) if self.factors.is_none() && self.rows.stride == 0 => self.shared_means(simd, blocks),
            Some(blocks) if S::IS_SCALAR => self.disjoint(simd, dim, blocks),
            Some(blocks) => unroll_small!(dim => self.disjoint(simd, dim, blocks)),
            None => self.joint(simd),
        }
        // In a pass of their own, the slow roots overlap instead of each ending a long chain.
        if self.factors.is_some() {
            for width in S::as_mut_simd_f64s(&mut self.out.spreads).0 {
                *width = simd.sqrt_f64s(*width);
            }
        }
    }
}

impl Score<'_> {
    #[inline(never)]
    pub fn run(self, level: SimdLevel) {
        level.0.dispatch(self);
    }

    /// Each mean is one long chain of sums, so several blocks go side by side.
    #[inline(always)]
    fn shared_means<S: Simd>(&mut self, simd: S, blocks: &[u32]) {
        const N: usize = 5;
        let thetas = cast_slice::<f64, S::f64s>(self.thetas);
        let x = &self.rows.values[..self.dim];
        for (blocks, means) in blocks.chunks(N).zip(S::as_mut_simd_f64s(&mut self.out.means).0.chunks_mut(N)) {
            let mut lines = [&thetas[..0]; N];
            let mut sums = [simd.splat_f64s(0.0); N];
            for (n, lines) in lines.iter_mut().enumerate() {
                *lines = &thetas[blocks[n.min(blocks.len() - 1)] as usize * x.len()..][..x.len()];
            }
            for (at, &value) in x.iter().enumerate() {
                for (sum, lines) in sums.iter_mut().zip(lines) {
                    *sum = simd.mul_add_e_f64s(lines[at], simd.splat_f64s(value), *sum);
                }
            }
            means.iter_mut().zip(sums).for_each(|(mean, sum)| *mean = sum);
        }
        self.out.spreads.fill(0.0);
    }

    #[inline(always)]
    fn disjoint<S: Simd>(&mut self, simd: S, dim: usize, blocks: &[u32]) {
        let thetas = cast_slice::<f64, S::f64s>(self.thetas).as_chunks::<1>().0;
        let factors = cast_slice::<f64, S::f64s>(self.factors.unwrap_or_default()).as_chunks::<1>().0;
        let transposed = &mut cast_slice_mut::<f64, S::f64s>(self.transposed).as_chunks_mut::<1>().0[..dim];
        let means = &mut S::as_mut_simd_f64s(&mut self.out.means).0[..blocks.len()];
        let widths = &mut S::as_mut_simd_f64s(&mut self.out.spreads).0[..blocks.len()];
        for step in 0..blocks.len() {
            let at = if self.backwards { blocks.len() - 1 - step } else { step };
            let block = blocks[at];
            let mean = &mut means[at];
            let width = &mut widths[at];
            let theta = &thetas[block as usize * dim..][..dim];
            let factor = self.factors.map(|_| &factors[block as usize * triangle(dim)..][..triangle(dim)]);
            ([*mean], [*width]) = if self.rows.stride == 0 {
                score::<S, PerArm<1>, Common, 1>(simd, theta, factor, &self.rows.values[..dim])
            } else {
                transpose(simd, &self.rows, &self.positions[at * S::F64_LANES..][..S::F64_LANES], transposed);
                score::<S, PerArm<1>, PerArm<1>, 1>(simd, theta, factor, transposed)
            };
        }
    }

    #[inline(always)]
    fn joint<S: Simd>(&mut self, simd: S) {
        const N: usize = JOINT_VECTORS;
        let transposed = &mut cast_slice_mut::<f64, S::f64s>(self.transposed).as_chunks_mut::<N>().0[..self.dim];
        let means = S::as_mut_simd_f64s(&mut self.out.means).0.as_chunks_mut::<N>().0.iter_mut();
        let widths = S::as_mut_simd_f64s(&mut self.out.spreads).0.as_chunks_mut::<N>().0.iter_mut();
        for (positions, (mean, width)) in self.positions.chunks_exact(N * S::F64_LANES).zip(means.zip(widths)) {
            transpose(simd, &self.rows, positions, transposed);
            (*mean, *width) = score::<S, Common, PerArm<N>, N>(simd, self.thetas, self.factors, transposed);
        }
    }
}

/// The width of one arm whose factor lies apart.
pub(super) struct Width<'a> {
    pub factor: &'a [f64],
    pub x: &'a [f64],
}

impl Width<'_> {
    #[inline(never)]
    pub fn run(self, level: SimdLevel) -> f64 {
        level.dispatch_narrow(self)
    }
}

impl WithSimd for Width<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        kernels::squared_width::<S>(simd, self.factor, self.x).sqrt()
    }
}

/// Adds one observation to one regression: to its factor, its coefficients and its moments.
pub(super) struct Learn<'a> {
    /// How many regressions the block holds, and which of them this is.
    pub lanes: usize,
    pub lane: usize,
    pub theta: &'a mut [f64],
    /// Whether `factor` is this regression's alone.
    pub is_apart: bool,
    pub factor: &'a mut [f64],
    /// Absent if they have taken the observation themselves.
    pub moments: Option<&'a mut [f64]>,
    pub x: &'a [f64],
    pub reward: f64,
    pub weight: f64,
    pub gain: &'a mut [f64],
    /// Room for x and the reward, zero beyond them.
    pub padded: &'a mut [f64],
}

impl WithSimd for Learn<'_> {
    type Output = Residual;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Residual {
        let dim = self.x.len();
        // The constant conditions spare the compiler the kernels that a level never runs.
        if S::IS_SCALAR || self.lanes == 1 {
            return self.with_lanes::<S, f64, f64>(simd, dim);
        }
        match self.lanes {
            MAX_LANES if self.is_apart => self.with_lanes::<S, f64, [f64; MAX_LANES]>(simd, dim),
            _ if self.is_apart => self.with_lanes::<S, f64, S::f64s>(simd, dim),
            // AVX-512's blocks, which are updated at a narrower level.
            MAX_LANES => {
                unroll_small!(dim => self.with_lanes::<S, [f64; MAX_LANES], [f64; MAX_LANES]>(simd, dim))
            }
            _ => unroll_small!(dim => self.with_lanes::<S, S::f64s, S::f64s>(simd, dim)),
        }
    }
}

impl Learn<'_> {
    #[inline(never)]
    pub fn run(self, level: SimdLevel) -> Residual {
        level.dispatch_narrow(self)
    }

    #[inline(always)]
    fn with_lanes<S: Simd, T: bytemuck::Pod, U: bytemuck::Pod>(self, simd: S, dim: usize) -> Residual {
        let x = &self.x[..dim];
        let weight = self.weight;
        let lane = self.lane;
        let padded = &mut self.padded[..(dim + 1).next_multiple_of(TILE)];
        padded[..dim].copy_from_slice(x);
        padded[dim] = self.reward;
        let factor = &mut cast_slice_mut::<f64, T>(self.factor)[..triangle(dim)];
        let theta = &mut cast_slice_mut::<f64, U>(self.theta)[..dim];
        let residual =
            Update { lane, x, weight, gain: &mut self.gain[..dim] }.apply::<S, T, U>(simd, factor, theta, self.reward);
        if let Some(moments) = self.moments {
            add_outer_product::<S>(&mut moments[..tiled_len(dim + 1)], padded, weight);
        }
        residual
    }
}
