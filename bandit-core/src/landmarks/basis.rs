//! Nyström features of a Gaussian kernel: φ(x) = L⁻¹ k(x), where L Lᵀ is the landmarks' kernel matrix.
//!
//! φ(x) · φ(y) is the kernel as far as the landmarks span it, so one ridge weight on all of them is
//! the kernel's prior.

use pulp::{Simd, WithSimd};
use serde::{Deserialize, Serialize};

use crate::cholesky::triangle;
use crate::error::{check_stored, require};
use crate::{Error, SimdLevel};

/// A context that the landmarks span to within this adds nothing, as with a repeated one.
const SPANNED: f64 = 1e-4;
/// Each landmark is drawn among this many candidates.
const CANDIDATES_PER_LANDMARK: usize = 6;
/// A feature that is 0 in this share of contexts is scaled so that its range is at most this.
const SPARSE: f64 = 0.8;
const SPARSE_RANGE: f64 = 4.0;
/// The kernel is 0 beyond this exponent, since subnormal arithmetic is slow.
const FAR: f64 = 60.0;

/// Puts contexts around 0, with a mean square norm of 1.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Scales {
    centres: Vec<f64>,
    /// 0 for a feature that has not varied.
    factors: Vec<f64>,
}

impl Scales {
    pub fn fit(contexts: &[&[f64]], dim: usize) -> Self {
        let count = contexts.len().max(1) as f64;
        let mut centres = vec![0.0; dim];
        let mut factors = vec![0.0; dim];
        let mut norm = 0.0;
        for i in 0..dim {
            let values = || contexts.iter().map(|context| context[i]);
            let centre = values().sum::<f64>() / count;
            let variance = values().map(|value| (value - centre).powi(2)).sum::<f64>() / count;
            let range = values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min);
            centres[i] = centre;
            if range > 0.0 && variance > 1e-200 {
                // A feature that is nearly always the same, like a rare category, must not loom large when it is not.
                let is_sparse = values().filter(|&value| value == 0.0).count() as f64 > SPARSE * count;
                factors[i] = 1.0 / variance.sqrt().max(if is_sparse { range / SPARSE_RANGE } else { 0.0 });
                norm += variance * factors[i] * factors[i];
            }
        }
        factors.iter_mut().filter(|factor| **factor > 0.0).for_each(|factor| *factor /= norm.sqrt());
        Self { centres, factors }
    }

    #[inline(always)]
    pub fn apply(&self, context: &[f64]) -> impl Iterator<Item = f64> {
        context
            .iter()
            .zip(&self.centres)
            .zip(&self.factors)
            .map(|((value, centre), factor)| ((value - centre) * factor).clamp(-1e6, 1e6))
    }

    pub fn check(&self, dim: usize) -> Result<(), Error> {
        check_stored("centres", &self.centres, dim).and(check_stored("factors", &self.factors, dim))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Basis {
    scales: Scales,
    /// The kernel is exp(−γ ‖x − y‖²), on scaled contexts.
    pub gamma: f64,
    pub len: usize,
    /// The scaled landmarks, feature by feature.
    points: Vec<f64>,
    /// L, column by column from its diagonal down.
    factor: Vec<f64>,
}

/// Writes the kernel between a point and each of `points`, which are stored feature by feature.
#[inline(always)]
fn kernel(point: impl Iterator<Item = f64>, points: &[f64], gamma: f64, out: &mut [f64]) {
    out.fill(0.0);
    for (value, others) in point.zip(points.chunks_exact(out.len().max(1))) {
        out.iter_mut().zip(others).for_each(|(distance, other)| *distance += (value - other) * (value - other));
    }
    out.iter_mut()
        .for_each(|distance| *distance = if gamma * *distance < FAR { (-gamma * *distance).exp() } else { 0.0 });
}

impl Basis {
    /// Picks up to `budget` landmarks by randomly pivoted Cholesky (Chen, Epperly, Tropp and Webber): each
    /// in proportion to how little the earlier ones span it. A golden-ratio sequence stands in for chance.
    pub fn place(contexts: &[&[f64]], scales: Scales, gamma: f64, budget: usize) -> Self {
        let dim = scales.centres.len();
        let n = contexts.len().min(budget * CANDIDATES_PER_LANDMARK);
        let mut candidates = vec![0.0; dim * n];
        for at in 0..n {
            scales
                .apply(contexts[at * contexts.len() / n])
                .enumerate()
                .for_each(|(i, value)| candidates[i * n + at] = value);
        }
        let mut residuals = vec![1.0; n];
        let mut columns = Vec::<Vec<f64>>::new();
        let mut pivots = Vec::new();
        while pivots.len() < budget {
            let useful = || residuals.iter().copied().enumerate().filter(|&(_, residual)| residual > SPANNED);
            let total: f64 = useful().map(|(_, residual)| residual).sum();
            let mut left = total * ((pivots.len() + 1) as f64 * 0.618_033_988_749_895).fract();
            let Some((pivot, residual)) = useful().find(|(_, residual)| {
                left -= residual;
                left <= 0.0
            }) else {
                break;
            };
            let mut column = vec![0.0; n];
            kernel((0..dim).map(|i| candidates[i * n + pivot]), &candidates, gamma, &mut column);
            for earlier in &columns {
                let share = earlier[pivot];
                column.iter_mut().zip(earlier).for_each(|(entry, other)| *entry -= share * other);
            }
            let root = residual.sqrt();
            column.iter_mut().for_each(|entry| *entry /= root);
            residuals.iter_mut().zip(&column).for_each(|(residual, entry)| *residual -= entry * entry);
            pivots.push(pivot);
            columns.push(column);
        }
        let points =
            candidates.chunks_exact(n.max(1)).flat_map(|values| pivots.iter().map(|&pivot| values[pivot])).collect();
        let factor =
            columns.iter().enumerate().flat_map(|(j, column)| pivots[j..].iter().map(|&pivot| column[pivot])).collect();
        Self { scales, gamma, len: pivots.len(), points, factor }
    }

    /// Adds features up to `dim`. They count for nothing until new landmarks are placed.
    pub fn extend(&mut self, dim: usize) {
        self.scales.centres.resize(dim, 0.0);
        self.scales.factors.resize(dim, 0.0);
        self.points.resize(dim * self.len, 0.0);
    }

    /// Appends φ(`context`) to `out`.
    pub fn append(&self, context: &[f64], simd: SimdLevel, out: &mut Vec<f64>) {
        struct Features<'a>(&'a Basis, &'a [f64], &'a mut [f64]);
        impl WithSimd for Features<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, _: S) {
                let Self(basis, context, out) = self;
                kernel(basis.scales.apply(context), &basis.points, basis.gamma, out);
                let mut factor = &basis.factor[..];
                for j in 0..basis.len {
                    let column;
                    (column, factor) = factor.split_at(basis.len - j);
                    let solved = out[j] / column[0];
                    out[j] = solved;
                    out[j + 1..].iter_mut().zip(&column[1..]).for_each(|(later, entry)| *later -= solved * entry);
                }
            }
        }
        let start = out.len();
        out.resize(start + self.len, 0.0);
        simd.0.dispatch(Features(self, context, &mut out[start..]));
    }

    pub fn check(&self, dim: usize, budget: usize) -> Result<(), Error> {
        require(self.len <= budget && self.gamma > 0.0, || "the landmarks pass their budget, or lack a width".into())?;
        self.scales.check(dim)?;
        check_stored("points", &self.points, dim * self.len).and(check_stored(
            "factor",
            &self.factor,
            triangle(self.len),
        ))
    }
}
