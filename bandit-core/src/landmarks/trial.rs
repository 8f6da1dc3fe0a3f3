//! Which features explain the latest rewards best: the linear ones alone, or with some landmarks.
//!
//! Each candidate is judged by its marginal likelihood, one arm in each step.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};
use serde::{Deserialize, Serialize};

use super::basis::{Basis, Scales};
use super::memory::Memory;
use crate::cholesky::{Cholesky, dot};
use crate::{ArmId, Error, SimdLevel};

/// The trial looks at this many observations, and at this many of one arm.
const SAMPLE: u64 = 4096;
const PER_ARM: usize = 768;
const MOST_ARMS: usize = 64;
/// Ridge weights to try, on the scaled context and on the landmark features.
const SLOPE_RIDGES: [f64; 4] = [0.01, 0.1, 1.0, 10.0];
const CURVE_RIDGES: [f64; 4] = [0.02, 0.12, 0.7, 5.0];
const LEVEL_RIDGE: f64 = 0.5;
/// The kernel widths that a linear model tries, and the range in which they are then doubled or halved.
const FIRST_GAMMAS: [f64; 2] = [4.0, 0.5];
const GAMMAS: std::ops::RangeInclusive<f64> = 0.06..=64.0;
/// Landmarks must beat the linear model by this log evidence, and this much more per observation.
const CURVE_MARGIN: (f64, f64) = (4.0, 0.002);
/// A new model lacks the observations that have left the memory. It must make up for each doubling
/// of the data that they bring by this much per observation.
const CHANGE_MARGIN: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Candidate {
    Linear,
    /// The landmarks in use.
    Incumbent,
    /// New landmarks, with this γ.
    New(f64),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Choice {
    pub basis: Option<Basis>,
    pub curve_ridge: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Trial {
    sample: Range<u64>,
    scales: Scales,
    mean_reward: f64,
    arms: Vec<ArmId>,
    /// Last first.
    candidates: Vec<Candidate>,
    basis: Option<Basis>,
    next_arm: usize,
    /// For each ridge weight, over the arms so far: the penalised residual squares and ½ ln det(A Λ⁻¹).
    sums: [(f64, f64); 4],
    count: f64,
    slope_ridge: f64,
    /// The best log evidence, margins included, and what has it unless that is the model in use.
    best: Option<f64>,
    winner: Option<Choice>,
}

/// What a trial works with.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub memory: &'a Memory,
    pub offered: &'a [ArmId],
    pub incumbent: Option<&'a Basis>,
    pub dim: usize,
    pub budget: usize,
    pub joint: bool,
    pub simd: SimdLevel,
}

impl Trial {
    pub fn new(setting: Setting<'_>) -> Self {
        let end = setting.memory.numbers().end;
        let sample = end.saturating_sub(SAMPLE)..end;
        let entries = || setting.memory.range(sample.clone());
        let contexts: Vec<&[f64]> = entries().map(|entry| &entry.context[..]).collect();
        let weight: f64 = entries().map(|entry| entry.weight).sum();
        let mut arms: Vec<ArmId> = entries().map(|entry| entry.arm).collect();
        arms.sort_unstable();
        let mut busiest: Vec<&[ArmId]> = arms.chunk_by(|a, b| a == b || setting.joint).collect();
        busiest.sort_by_key(|entries| std::cmp::Reverse(entries.len()));
        let gammas = match setting.incumbent {
            Some(basis) => vec![2.0 * basis.gamma, basis.gamma / 2.0, basis.gamma],
            None => FIRST_GAMMAS.into(),
        };
        let new = gammas.into_iter().filter(|gamma| GAMMAS.contains(gamma)).map(Candidate::New);
        Self {
            scales: Scales::fit(&contexts, setting.dim),
            mean_reward: entries().map(|entry| entry.weight * entry.reward).sum::<f64>() / weight.max(1e-200),
            arms: busiest.iter().take(MOST_ARMS).map(|entries| entries[0]).collect(),
            candidates: new.chain(setting.incumbent.map(|_| Candidate::Incumbent)).chain([Candidate::Linear]).collect(),
            sample,
            basis: None,
            next_arm: 0,
            sums: Default::default(),
            count: 0.0,
            slope_ridge: 1.0,
            best: None,
            winner: None,
        }
    }

    /// Takes one step, and tells whether there are more.
    pub fn step(&mut self, setting: Setting<'_>) -> bool {
        let Some(&candidate) = self.candidates.last() else { return false };
        match (candidate, self.arms.get(self.next_arm)) {
            (Candidate::New(gamma), _) if self.basis.is_none() => {
                // Absent arms need landmarks where they were played, wherever the traffic has gone.
                let entries =
                    setting.memory.range(self.sample.clone()).chain(setting.memory.of_absent(setting.offered));
                let contexts: Vec<&[f64]> = entries.map(|entry| &entry.context[..]).collect();
                self.basis = Some(Basis::place(&contexts, self.scales.clone(), gamma, setting.budget));
            }
            (_, Some(&arm)) => {
                self.add_arm(arm, candidate, setting);
                self.next_arm += 1;
            }
            (_, None) => self.judge(candidate, setting),
        }
        true
    }

    pub fn winner(self) -> Option<Choice> {
        self.winner
    }

    fn add_arm(&mut self, arm: ArmId, candidate: Candidate, setting: Setting<'_>) {
        let basis = if candidate == Candidate::Incumbent { setting.incumbent } else { self.basis.as_ref() };
        let linear = 1 + setting.dim;
        let mut rows = Vec::new();
        let size = linear + basis.map_or(0, |basis| basis.len);
        let of_arm = setting.memory.range(self.sample.clone()).rev().filter(|entry| setting.joint || entry.arm == arm);
        for entry in of_arm.take(PER_ARM) {
            let start = rows.len();
            rows.extend([1.0].into_iter().chain(self.scales.apply(&entry.context)));
            basis.inspect(|basis| basis.append(&entry.context, setting.simd, &mut rows));
            rows.push(entry.reward - self.mean_reward);
            let root = entry.weight.sqrt();
            rows[start..].iter_mut().for_each(|value| *value *= root);
            self.count += entry.weight.min(1.0);
        }
        let data = MatRef::from_column_major_slice(&rows, size + 1, rows.len() / (size + 1));
        let mut gram = Mat::zeros(size + 1, size + 1);
        let lower = BlockStructure::TriangularLower;
        let full = BlockStructure::Rectangular;
        matmul(gram.as_mut(), lower, Accum::Replace, data, full, data.transpose(), full, 1.0, Par::Seq);
        let products: Vec<f64> = (0..size).map(|i| gram[(size, i)]).collect();
        let mut cholesky = Cholesky::default();
        for (k, (squares, volume)) in self.sums.iter_mut().enumerate() {
            let ridge = |i: usize| match i {
                0 => LEVEL_RIDGE,
                _ if basis.is_none() => SLOPE_RIDGES[k],
                _ if i < linear => self.slope_ridge,
                _ => CURVE_RIDGES[k],
            };
            cholesky.factorise(size, |i, j| gram[(i, j)] + if i == j { ridge(i) } else { 0.0 });
            let mut theta = products.clone();
            cholesky.solve(&mut theta);
            *squares += (gram[(size, size)] - dot(&theta, &products)).max(0.0);
            *volume += cholesky.half_log_determinant() - (0..size).map(|i| ridge(i).ln()).sum::<f64>() / 2.0;
        }
    }

    fn judge(&mut self, candidate: Candidate, setting: Setting<'_>) {
        let count = std::mem::take(&mut self.count);
        let basis = self.basis.take();
        // With the noise at its best value for each ridge weight.
        let evidences =
            std::mem::take(&mut self.sums).map(|(squares, volume)| -count / 2.0 * squares.max(1e-300).ln() - volume);
        let k = (0..evidences.len()).max_by(|&a, &b| evidences[a].total_cmp(&evidences[b])).unwrap_or(0);
        let is_in_use = candidate == if setting.incumbent.is_some() { Candidate::Incumbent } else { Candidate::Linear };
        let mut evidence = evidences[k];
        if candidate == Candidate::Linear {
            self.slope_ridge = SLOPE_RIDGES[k];
            evidence += CURVE_MARGIN.0 + CURVE_MARGIN.1 * count;
        }
        if is_in_use {
            evidence += CHANGE_MARGIN
                * count
                * (1.0 + setting.memory.departed / super::memory::CAPACITY as f64).log2().min(3.0);
        }
        // A model that has found the peaks plays near them, which hides the curve. So only all rewards can refute one.
        let has_seen_all = self.sample.start == 0 && self.sample.end <= PER_ARM as u64 * self.arms.len() as u64;
        let is_barred = candidate == Candidate::Linear && !is_in_use && !has_seen_all;
        if evidence.is_finite() && !is_barred && self.best.is_none_or(|best| evidence > best) {
            self.best = Some(evidence);
            self.winner = (!is_in_use)
                .then(|| Choice { basis: basis.filter(|basis| basis.len > 0), curve_ridge: CURVE_RIDGES[k] });
        }
        self.candidates.pop();
        self.next_arm = 0;
    }

    pub fn check(&self, dim: usize, budget: usize) -> Result<(), Error> {
        self.scales.check(dim)?;
        let winner = self.winner.as_ref().and_then(|choice| choice.basis.as_ref());
        self.basis.iter().chain(winner).try_for_each(|basis| basis.check(dim, budget))
    }
}
