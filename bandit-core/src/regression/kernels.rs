//! The arithmetic of scoring. Vector lanes hold different arms, or four columns of an arm whose factor lies apart.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use bytemuck::Pod;
use pulp::Simd;

use super::layout::{self, PANEL, Tile, columns_and_tiles};
use crate::cholesky::triangle;

/// How stored values reach the lanes of a group of vectors.
pub(super) trait Operand<S: Simd> {
    type Item: Copy;
    fn vector(simd: S, item: &Self::Item, index: usize) -> S::f64s;
}

/// One value for all arms.
pub(super) struct Common;

impl<S: Simd> Operand<S> for Common {
    type Item = f64;
    #[inline(always)]
    fn vector(simd: S, item: &f64, _: usize) -> S::f64s {
        simd.splat_f64s(*item)
    }
}

/// One value per arm, for `N` vectors of arms.
pub(super) struct PerArm<const N: usize>;

impl<S: Simd, const N: usize> Operand<S> for PerArm<N> {
    type Item = [S::f64s; N];
    #[inline(always)]
    fn vector(_: S, item: &Self::Item, index: usize) -> S::f64s {
        item[index]
    }
}

/// θ · x for `N` vectors of arms.
#[inline(always)]
pub(super) fn means<S: Simd, M: Operand<S>, X: Operand<S>, const N: usize>(
    simd: S,
    theta: &[M::Item],
    x: &[X::Item],
) -> [S::f64s; N] {
    let mut sums = [simd.splat_f64s(0.0); N];
    for (theta, x) in theta.iter().zip(x) {
        for n in 0..N {
            sums[n] = simd.mul_add_e_f64s(M::vector(simd, theta, n), X::vector(simd, x, n), sums[n]);
        }
    }
    sums
}

/// xᵀA⁻¹x for `N` vectors of arms.
#[inline(always)]
pub(super) fn squared_widths<S: Simd, M: Operand<S>, X: Operand<S>, const N: usize>(
    simd: S,
    factor: &[M::Item],
    x: &[X::Item],
) -> [S::f64s; N] {
    let mut sums = [simd.splat_f64s(0.0); N];
    let spare = x.len() % PANEL;
    match spare {
        1 => add_panel_squares::<S, M, X, N, 1>(simd, factor, x, 0, &mut sums),
        2 => add_panel_squares::<S, M, X, N, 2>(simd, factor, x, 0, &mut sums),
        3 => add_panel_squares::<S, M, X, N, 3>(simd, factor, x, 0, &mut sums),
        _ => {}
    }
    for panel in 0..x.len() / PANEL {
        add_panel_squares::<S, M, X, N, PANEL>(simd, factor, x, spare + panel * PANEL, &mut sums);
    }
    sums
}

/// Adds Dᵢ (Vx)ᵢ² for the `R` rows from `first` on.
#[inline(always)]
fn add_panel_squares<S: Simd, M: Operand<S>, X: Operand<S>, const N: usize, const R: usize>(
    simd: S,
    factor: &[M::Item],
    x: &[X::Item],
    first: usize,
    sums: &mut [S::f64s; N],
) {
    let columns = &factor[layout::left(first)];
    let corner = &factor[layout::corner(x.len(), first)..][..triangle(R)];
    let (left, diagonal) = x[..first + R].split_at(first);
    let mut f = [[simd.splat_f64s(0.0); N]; R];
    for r in 0..R {
        for n in 0..N {
            f[r][n] = X::vector(simd, &diagonal[r], n);
            for c in 0..r {
                let v = M::vector(simd, &corner[triangle(r) + c], n);
                f[r][n] = simd.mul_add_e_f64s(v, X::vector(simd, &diagonal[c], n), f[r][n]);
            }
        }
    }
    let (columns, tiles) = columns_and_tiles(columns);
    let (spare, quads) = left.as_rchunks::<PANEL>();
    for (column, x) in columns.iter().zip(spare) {
        for r in 0..R {
            for n in 0..N {
                f[r][n] = simd.mul_add_e_f64s(M::vector(simd, &column[r], n), X::vector(simd, x, n), f[r][n]);
            }
        }
    }
    for (tile, x) in tiles.iter().zip(quads) {
        for c in 0..PANEL {
            for r in 0..R {
                for n in 0..N {
                    let v = M::vector(simd, &tile[r][c], n);
                    f[r][n] = simd.mul_add_e_f64s(v, X::vector(simd, &x[c], n), f[r][n]);
                }
            }
        }
    }
    for r in 0..R {
        for n in 0..N {
            let scaled = simd.mul_f64s(M::vector(simd, &corner[triangle(r) + r], n), f[r][n]);
            sums[n] = simd.mul_add_e_f64s(scaled, f[r][n], sums[n]);
        }
    }
}

/// xᵀA⁻¹x for one arm whose factor lies apart.
#[inline(always)]
pub(super) fn squared_width<S: Simd>(simd: S, factor: &[f64], x: &[f64]) -> f64 {
    #[inline(always)]
    fn add<S: Simd, const R: usize>(corner: &[f64], f: [f64; R], mut sum: f64) -> f64 {
        let corner = &corner[..triangle(R)];
        for r in 0..R {
            sum = mul_add::<S>(corner[triangle(r) + r] * f[r], f[r], sum);
        }
        sum
    }
    let corner = |first: usize| &factor[layout::corner(x.len(), first)..];
    let spare = x.len() % PANEL;
    let mut sum = match spare {
        1 => add::<S, 1>(corner(0), panel_products::<S, f64, 1>(&[], corner(0), x, 0), 0.0),
        2 => add::<S, 2>(corner(0), panel_products::<S, f64, 2>(&[], corner(0), x, 0), 0.0),
        3 => add::<S, 3>(corner(0), panel_products::<S, f64, 3>(&[], corner(0), x, 0), 0.0),
        _ => 0.0,
    };
    for panel in 0..x.len() / PANEL {
        let first = spare + panel * PANEL;
        let f = products_apart(simd, &factor[layout::left(first)], corner(first), x);
        sum = add::<S, PANEL>(corner(first), f, sum);
    }
    sum
}

/// A panel's rows of Vx, for the regression in one lane.
#[inline(always)]
pub(super) fn panel_products<S: Simd, T: Pod, const R: usize>(
    columns: &[T],
    corner: &[T],
    x: &[f64],
    lane: usize,
) -> [f64; R] {
    let value = |entry: &T| bytemuck::cast_slice::<T, f64>(std::slice::from_ref(entry))[lane % (size_of::<T>() / 8)];
    let (left, diagonal) = x.split_at(columns.len() / R);
    let mut f = [0.0; R];
    for r in 0..R {
        f[r] = diagonal[r];
        for c in 0..r {
            f[r] = mul_add::<S>(value(&corner[triangle(r) + c]), diagonal[c], f[r]);
        }
    }
    let (columns, tiles) = columns_and_tiles(columns);
    let (spare, quads) = left.as_rchunks::<PANEL>();
    for (column, x) in columns.iter().zip(spare) {
        for r in 0..R {
            f[r] = mul_add::<S>(value(&column[r]), *x, f[r]);
        }
    }
    for (tile, x) in tiles.iter().zip(quads) {
        for c in 0..PANEL {
            for r in 0..R {
                f[r] = mul_add::<S>(value(&tile[r][c]), x[c], f[r]);
            }
        }
    }
    f
}

/// The same for a whole panel of a factor that lies apart.
#[inline(always)]
pub(super) fn products_apart<S: Simd>(simd: S, left: &[f64], corner: &[f64], x: &[f64]) -> [f64; PANEL] {
    let (columns, tiles) = columns_and_tiles(left);
    let mut sums = [[0.0; PANEL]; PANEL];
    for (tile, x) in tiles.iter().zip(x.as_rchunks::<PANEL>().1) {
        if has_terms(x) {
            sums = add_tile_terms(simd, tile, x, sums);
        }
    }
    // Otherwise the compiler lays the sums out to suit the last step, and shuffles them in every turn of the loop.
    let sums = std::hint::black_box(sums);
    finish_products(simd, &sums, columns, corner, x, left.len() / PANEL)
}

/// Each entry of `sums` gathers the terms of one row, in every fourth column.
#[inline(always)]
pub(super) fn add_tile_terms<S: Simd>(simd: S, tile: &Tile<f64>, x: &[f64; PANEL], mut sums: Tile<f64>) -> Tile<f64> {
    prefetch(simd, tile);
    for r in 0..PANEL {
        sums[r] = mul_add_pairs(simd, tile[r], *x, sums[r]);
    }
    sums
}

/// The rows of Vx for the panel at row `first`, given the sums over its tiles.
#[inline(always)]
pub(super) fn finish_products<S: Simd>(
    simd: S,
    sums: &Tile<f64>,
    columns: &[[f64; PANEL]],
    corner: &[f64],
    x: &[f64],
    first: usize,
) -> [f64; PANEL] {
    let mut f = panel_products::<S, f64, PANEL>(&[], &corner[..triangle(PANEL)], &x[first..][..PANEL], 0);
    for (&column, &x) in columns.iter().zip(x) {
        f = mul_add_four(simd, column, x, f);
    }
    for r in 0..PANEL {
        f[r] += (sums[r][0] + sums[r][1]) + (sums[r][2] + sums[r][3]);
    }
    f
}

/// The zeros of a one-hot context need no multiplying.
#[inline(always)]
pub(super) fn has_terms(x: &[f64; PANEL]) -> bool {
    x[0].to_bits() != 0 || x[1].to_bits() | x[2].to_bits() | x[3].to_bits() != 0
}

/// Asks for the memory that lies 2 KiB after `item`. A wide factor is not in the cache, and the processor's own
/// prefetcher stops at the end of each page.
#[inline(always)]
fn prefetch<S: Simd, T>(_simd: S, _item: &T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(pulp::x86::V3 { sse, .. }) = (&_simd as &dyn std::any::Any).downcast_ref() {
        let later = std::ptr::from_ref(_item).cast::<i8>().wrapping_add(2048);
        for line in 0..size_of::<T>() / layout::CACHE_LINE {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(later.wrapping_add(line * layout::CACHE_LINE));
        }
    }
}

/// `a * b + c`, fused where the hardware can; in software a fused one would be slow.
#[inline(always)]
pub(super) fn mul_add<S: Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::IS_SCALAR { a * b + c } else { a.mul_add(b, c) }
}

/// The same for four values of each. They may be one vector, which the compiler does not always see.
#[inline(always)]
fn mul_add_pairs<S: Simd>(simd: S, a: [f64; 4], b: [f64; 4], mut c: [f64; 4]) -> [f64; 4] {
    if size_of::<S::f64s>() == size_of::<[f64; 4]>() {
        return bytemuck::cast(simd.mul_add_e_f64s(bytemuck::cast(a), bytemuck::cast(b), bytemuck::cast(c)));
    }
    for k in 0..4 {
        c[k] = mul_add::<S>(a[k], b[k], c[k]);
    }
    c
}

/// The same with one `b` for all four.
#[inline(always)]
pub(super) fn mul_add_four<S: Simd>(simd: S, a: [f64; 4], b: f64, c: [f64; 4]) -> [f64; 4] {
    mul_add_pairs(simd, a, [b; 4], c)
}

/// One `f64` of a vector, or the `f64` itself.
#[inline(always)]
pub(super) fn lane_of<T: Pod>(vector: &mut T, lane: usize) -> &mut f64 {
    let lanes: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(vector));
    &mut lanes[lane % lanes.len()]
}
