//! The arithmetic of the hot path.
//!
//! A regression keeps A⁻¹ = Vᵀ D V, with V unit lower triangular and D diagonal, packed in one
//! triangle with D on the diagonal. Then xᵀA⁻¹x = Σ Dᵢ (Vx)ᵢ² cannot be negative, and rounding
//! grows with the square root of the condition number only.
//!
//! Vector lanes hold different arms, so no sum depends on the vector width. Rows are grouped in
//! panels of four, stored column by column, so that four sums run side by side. The `dim % 4`
//! spare rows come first, where they are shortest.

// The counted loops have constant lengths and index several arrays at once.
#![allow(clippy::needless_range_loop)]

use bytemuck::Pod;
use pulp::Simd;

use crate::cholesky::triangle;

pub(super) const PANEL: usize = 4;
/// So many panels of one regression are multiplied side by side, since each is a long chain of sums.
const GROUP: usize = 4;
/// From this many features on, a block of interleaved regressions overflows the cache, so each is kept apart.
pub(super) const WIDE: usize = 96;
pub(super) const CACHE_LINE: usize = 64;

/// What one observation told a regression.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Residual {
    /// The reward less the mean before it.
    pub error: f64,
    /// The noise's share of that error's variance.
    pub shrink: f64,
}

/// Where entry (`row`, `column`) of the triangle is stored.
#[inline]
pub(super) fn position(dim: usize, row: usize, column: usize) -> usize {
    let spare = dim % PANEL;
    if row < spare {
        return triangle(row) + column;
    }
    let within = (row - spare) % PANEL;
    let first = row - within;
    let offset = match column.checked_sub(first) {
        None => PANEL * column + within,
        Some(corner_column) => PANEL * first + triangle(within) + corner_column,
    };
    triangle(first) + offset
}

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

/// One vector of arms, the same for each of several contexts.
pub(super) struct Repeated;

impl<S: Simd> Operand<S> for Repeated {
    type Item = S::f64s;
    #[inline(always)]
    fn vector(_: S, item: &Self::Item, _: usize) -> S::f64s {
        *item
    }
}

/// One value for all arms, for each of `N` contexts.
pub(super) struct PerContext<const N: usize>;

impl<S: Simd, const N: usize> Operand<S> for PerContext<N> {
    type Item = [f64; N];
    #[inline(always)]
    fn vector(simd: S, item: &Self::Item, index: usize) -> S::f64s {
        simd.splat_f64s(item[index])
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
    let (columns, corner) = factor[triangle(first)..][..R * first + triangle(R)].split_at(R * first);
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
    for (column, x) in columns.as_chunks::<R>().0.iter().zip(left) {
        for r in 0..R {
            for n in 0..N {
                f[r][n] = simd.mul_add_e_f64s(M::vector(simd, &column[r], n), X::vector(simd, x, n), f[r][n]);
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

/// xᵀA⁻¹x for one arm whose factor lies apart, with the very bits of [`squared_widths`].
#[inline(always)]
pub(super) fn squared_width<S: Simd>(simd: S, factor: &[f64], x: &[f64]) -> f64 {
    #[inline(always)]
    fn add<S: Simd, const R: usize>(factor: &[f64], first: usize, f: [f64; R], mut sum: f64) -> f64 {
        let corner = &factor[triangle(first) + R * first..][..triangle(R)];
        for r in 0..R {
            sum = mul_add::<S>(corner[triangle(r) + r] * f[r], f[r], sum);
        }
        sum
    }
    let (mut first, mut sum) = (x.len() % PANEL, 0.0);
    match first {
        1 => sum = add::<S, 1>(factor, 0, panel_products::<S, f64, 1>(&[], factor, x, 0), sum),
        2 => sum = add::<S, 2>(factor, 0, panel_products::<S, f64, 2>(&[], factor, x, 0), sum),
        3 => sum = add::<S, 3>(factor, 0, panel_products::<S, f64, 3>(&[], factor, x, 0), sum),
        _ => {}
    }
    while !(x.len() - first).is_multiple_of(GROUP * PANEL) {
        let [f] = group_products::<S, 1>(simd, factor, x, first);
        (sum, first) = (add::<S, PANEL>(factor, first, f, sum), first + PANEL);
    }
    while first < x.len() {
        for f in group_products::<S, GROUP>(simd, factor, x, first) {
            (sum, first) = (add::<S, PANEL>(factor, first, f, sum), first + PANEL);
        }
    }
    sum
}

/// A panel's rows of Vx, for the regression in one lane.
#[inline(always)]
fn panel_products<S: Simd, T: Pod, const R: usize>(
    columns: &[[T; R]],
    corner: &[T],
    x: &[f64],
    lane: usize,
) -> [f64; R] {
    let value = |entry: &T| bytemuck::cast_slice::<T, f64>(std::slice::from_ref(entry))[lane % (size_of::<T>() / 8)];
    let (left, diagonal) = x.split_at(columns.len());
    let mut f = [0.0; R];
    for r in 0..R {
        f[r] = diagonal[r];
        for c in 0..r {
            f[r] = mul_add::<S>(value(&corner[triangle(r) + c]), diagonal[c], f[r]);
        }
    }
    for (column, x) in columns.iter().zip(left) {
        for r in 0..R {
            f[r] = mul_add::<S>(value(&column[r]), *x, f[r]);
        }
    }
    f
}

/// The same for the `G` whole panels from row `first` on, of a factor that lies apart.
#[inline(always)]
fn group_products<S: Simd, const G: usize>(simd: S, factor: &[f64], x: &[f64], first: usize) -> [[f64; PANEL]; G] {
    let (mut f, mut columns, x) = ([[0.0; PANEL]; G], [&[][..]; G], &x[..first + G * PANEL]);
    for g in 0..G {
        let row = first + g * PANEL;
        let (left, corner) = factor[triangle(row)..][..PANEL * row + triangle(PANEL)].split_at(PANEL * row);
        columns[g] = &left.as_chunks::<PANEL>().0[..row];
        f[g] = panel_products::<S, f64, PANEL>(&[], corner, &x[row..][..PANEL], 0);
    }
    let mut common = columns;
    for g in 0..G {
        common[g] = &columns[g][..first];
    }
    for (j, &x) in x[..first].iter().enumerate() {
        // The zeros of a one-hot context cost no reading.
        if x.to_bits() != 0 {
            for g in 0..G {
                f[g] = mul_add_four(simd, common[g][j], x, f[g]);
            }
        }
    }
    for g in 1..G {
        for (&column, &x) in columns[g][first..][..g * PANEL].iter().zip(&x[first..]) {
            f[g] = mul_add_four(simd, column, x, f[g]);
        }
    }
    f
}

/// `a * b + c`, fused where the hardware can; in software a fused one would be slow.
#[inline(always)]
pub(super) fn mul_add<S: Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::IS_SCALAR { a * b + c } else { a.mul_add(b, c) }
}

/// The same for four values of `a` and `c`. They may be one vector, which the compiler does not always see.
#[inline(always)]
pub(super) fn mul_add_four<S: Simd>(simd: S, a: [f64; 4], b: f64, c: [f64; 4]) -> [f64; 4] {
    if size_of::<S::f64s>() == size_of::<[f64; 4]>() {
        return bytemuck::cast(simd.mul_add_e_f64s(bytemuck::cast(a), simd.splat_f64s(b), bytemuck::cast(c)));
    }
    [mul_add::<S>(a[0], b, c[0]), mul_add::<S>(a[1], b, c[1]), mul_add::<S>(a[2], b, c[2]), mul_add::<S>(a[3], b, c[3])]
}

/// One `f64` of a vector, or the `f64` itself.
#[inline(always)]
pub(super) fn lane_of<T: Pod>(vector: &mut T, lane: usize) -> &mut f64 {
    let lanes: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(vector));
    &mut lanes[lane % lanes.len()]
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
        let (columns, corner) = factor[triangle(first)..][..R * first + triangle(R)].split_at_mut(R * first);
        let columns = columns.as_chunks_mut::<R>().0;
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
        let done = match (size_of::<T>(), take.first_chunk(), give.first_chunk()) {
            (8, Some(&take), Some(&give)) => {
                exchange_pairs(simd, bytemuck::cast_slice_mut(columns.as_flattened_mut()), left_gain, take, give)
            }
            _ => 0,
        };
        for (column, gain) in columns[done..].iter_mut().zip(&mut left_gain[done..]) {
            let mut sum = *gain;
            for r in 0..R {
                exchange::<S>(lane_of(&mut column[r], lane), &mut sum, take[r], give[r]);
            }
            *gain = sum;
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

/// [`exchange`] for a panel's columns, two at a time. Returns how many it did.
///
/// The compiler would transpose four columns, and moves between the halves of a vector are slow. Here the lower halves
/// hold rows 0 and 1, and the upper ones rows 2 and 3 with the gain that those two leave.
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
#[inline(always)]
fn exchange_pairs<S: Simd>(
    simd: S,
    columns: &mut [f64],
    gain: &mut [f64],
    take: [f64; PANEL],
    give: [f64; PANEL],
) -> usize {
    use bytemuck::cast;
    let Some(&pulp::x86::V3 { avx, fma, .. }) = (&simd as &dyn std::any::Any).downcast_ref() else { return 0 };
    let [even_take, odd_take, even_give, odd_give] =
        [(take[0], take[2]), (take[1], take[3]), (give[0], give[2]), (give[1], give[3])]
            .map(|(low, high)| [low, low, high, high]);
    let (pairs, gain) = (columns.as_chunks_mut::<PANEL>().0.as_chunks_mut::<2>().0, gain.as_chunks_mut::<2>().0);
    let gain = &mut gain[..pairs.len()];
    // Each pair is begun one turn ahead, which halves the chain that the processor must look past.
    let mut begun = None;
    for at in 0..pairs.len() + 1 {
        let previous = begun;
        if let (Some(&[left, right]), Some(&gain)) = (pairs.get(at), gain.get(at)) {
            let (even, odd) =
                (avx._mm256_unpacklo_pd(cast(left), cast(right)), avx._mm256_unpackhi_pd(cast(left), cast(right)));
            let later = fma._mm_fmadd_pd(cast([give[0]; 2]), avx._mm256_castpd256_pd128(even), cast(gain));
            let later = fma._mm_fmadd_pd(cast([give[1]; 2]), avx._mm256_castpd256_pd128(odd), later);
            begun = Some((even, odd, avx._mm256_set_m128d(later, cast(gain))));
        }
        if let Some((even, odd, before_even)) = previous {
            let before_odd = fma._mm256_fmadd_pd(cast(even_give), even, before_even);
            gain[at - 1] = cast(avx._mm256_extractf128_pd::<1>(fma._mm256_fmadd_pd(cast(odd_give), odd, before_odd)));
            let even = fma._mm256_fmadd_pd(cast(even_take), before_even, even);
            let odd = fma._mm256_fmadd_pd(cast(odd_take), before_odd, odd);
            pairs[at - 1] = [cast(avx._mm256_unpacklo_pd(even, odd)), cast(avx._mm256_unpackhi_pd(even, odd))];
        }
    }
    2 * pairs.len()
}

#[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
#[inline(always)]
fn exchange_pairs<S: Simd>(_: S, _: &mut [f64], _: &mut [f64], _: [f64; PANEL], _: [f64; PANEL]) -> usize {
    0
}
