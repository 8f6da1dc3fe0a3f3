//! The hybrid model of Li et al. (2010): reward = β · z + θₐ · x.
//!
//! Each arm's own regression explains what it can of z and of the reward from x. The shared
//! regression then works on the residuals, which is the Schur complement of the joint problem.

use serde::{Deserialize, Serialize};

use super::Learn;
use crate::cholesky::{dot, lower_entries};
use crate::error::check_stored;
use crate::estimates::Spread;
use crate::regression::{Detail, Linear, LinearState, Scratch, decayed};
use crate::round::{Observation, Offer, Rows};
use crate::{ArmId, Error, Estimates, SimdLevel};

#[derive(Debug, Clone)]
pub(crate) struct Hybrid {
    /// How many features of a context are in z and in x, not counting a lead.
    widths: (usize, usize),
    pub per_arm: Linear,
    shared: Linear,
    /// For each slot of `per_arm`, Σ (z, reward) xᵀ, row by row.
    cross: Vec<f64>,
    solved: Vec<f64>,
    /// For learning.
    scratch: Option<Box<Scratch>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HybridState {
    #[serde(rename = "own")]
    pub per_arm: LinearState,
    shared: LinearState,
    /// In the order of `per_arm`.
    cross: Vec<f64>,
}

impl Hybrid {
    pub fn new(dim: usize, widths: (usize, usize), lead: usize, ridge: f64, simd: SimdLevel) -> Result<Self, Error> {
        let (shared, per_arm) = widths;
        if shared.min(per_arm) == 0 || shared.max(per_arm) > dim || shared + per_arm < dim {
            return Err(Error::Incompatible(format!(
                "a hybrid model has {shared} shared and {per_arm} per-arm features; \
                 each must be from 1 to {dim}, and together at least {dim}"
            )));
        }
        let k = widths.0 + lead;
        let d = widths.1 + lead;
        Ok(Self {
            widths,
            per_arm: Linear::new(d, ridge, false, simd).with_extra_floats_per_arm(((k + 1) * d) as u64),
            shared: Linear::new(k, ridge, true, simd),
            cross: Vec::new(),
            solved: vec![0.0; d],
            scratch: None,
        })
    }

    fn split<'a>(&self, rows: Rows<'a>) -> (Rows<'a>, Rows<'a>) {
        let (z, x) = self.widths;
        (rows.columns(0, z), rows.columns(rows.width - x, x))
    }

    fn cross_range(&self, slot: usize) -> std::ops::Range<usize> {
        let len = (self.shared.bank.dim() + 1) * self.solved.len();
        slot * len..(slot + 1) * len
    }

    /// The slot of an arm, with room for its cross moments.
    fn admit_one(&mut self, arm: ArmId) -> Result<usize, Error> {
        let slot = self.per_arm.admit_one(arm)?;
        self.cross.resize(self.cross_range(self.per_arm.bank.slots()).start, 0.0);
        Ok(slot)
    }

    /// Appends what x leaves unexplained of (z, reward) to `scratch.derived`, and returns xᵀAₐ⁻¹x.
    fn push_residual(
        &self,
        slot: Option<usize>,
        rows: Rows<'_>,
        position: usize,
        reward: f64,
        scratch: &mut Scratch,
    ) -> f64 {
        let (z, x) = self.split(rows);
        let Scratch { row, vector: solved, derived, .. } = scratch;
        solved.resize(self.per_arm.bank.dim(), 0.0);
        let square = slot.map_or(0.0, |slot| self.per_arm.bank.solve(slot, x.whole(position, row), solved));
        let start = derived.len();
        derived.extend(z.whole(position, row).iter().copied().chain([reward]));
        // An arm that has learnt nothing explains nothing.
        let cross = slot.and_then(|slot| self.cross.get(self.cross_range(slot))).unwrap_or_default();
        derived[start..]
            .iter_mut()
            .zip(cross.chunks_exact(solved.len()))
            .for_each(|(target, cross)| *target -= dot(cross, solved));
        square
    }

    /// Adds `sign` times what the arms explain to the shared moments. With +1 they become plain sums
    /// of products, which can be added and scaled; with −1 they become residual moments again.
    fn shift_shared_moments(&mut self, sign: f64) {
        let targets = self.shared.bank.dim() + 1;
        let d = self.solved.len();
        // In order of id, so that the sum does not depend on which slots the arms happen to have.
        for (_, slot) in self.per_arm.members() {
            let Some(cross) = self.cross.get(self.cross_range(slot)) else { continue };
            for (i, j) in lower_entries(targets) {
                if j == 0 {
                    self.per_arm.bank.solve(slot, &cross[i * d..][..d], &mut self.solved);
                }
                self.shared.bank.add_to_moment(0, i, j, sign * dot(&cross[j * d..][..d], &self.solved));
            }
        }
    }
}

impl Learn for Hybrid {
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.per_arm.admit(arms, scratch)?;
        self.cross.resize(self.cross_range(self.per_arm.bank.slots()).start, 0.0);
        Ok(())
    }

    fn estimate(
        &self,
        Offer { arms, rows }: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        self.per_arm.estimate(Offer { arms, rows: self.split(rows).1 }, spread, scratch, out)?;
        scratch.derived.clear();
        for (position, &arm) in arms.iter().enumerate() {
            self.push_residual(self.per_arm.slot(arm), rows, position, 0.0, scratch);
        }
        let k = self.shared.bank.dim();
        let second = &mut **scratch.second.get_or_insert_default();
        let residuals = Rows { lead: None, values: &scratch.derived, width: k, stride: k + 1 };
        self.shared.estimate(Offer { arms, rows: residuals }, spread, &mut second.scratch, &mut second.out)?;
        out.means.iter_mut().zip(&second.out.means).for_each(|(mean, shared)| *mean += shared);
        for (of_arm, &shared) in out.spreads.iter_mut().zip(&second.out.spreads) {
            // The two parts are independent, so their variances add up, and so do their draws.
            *of_arm = if spread.is_width() { (*of_arm * *of_arm + shared * shared).sqrt() } else { *of_arm + shared };
        }
        Ok(())
    }

    fn learn(&mut self, Observation { arm, row: rows, reward, weight }: Observation<'_>) -> Result<(), Error> {
        let slot = self.admit_one(arm)?;
        let mut scratch = self.scratch.take().unwrap_or_default();
        scratch.derived.clear();
        let square = self.push_residual(Some(slot), rows, 0, reward, &mut scratch);
        let (residual, error) = scratch.derived.split_at(self.shared.bank.dim());
        self.shared.bank.learn(0, residual, error[0], weight / (1.0 + weight * square));

        let (z, x) = self.split(rows);
        let range = self.cross_range(slot);
        let x = x.whole(0, &mut scratch.row);
        let targets = z.whole(0, &mut scratch.derived).iter().copied().chain([reward]);
        for (target, cross) in targets.zip(self.cross[range].chunks_exact_mut(x.len())) {
            cross.iter_mut().zip(x).for_each(|(cross, x)| *cross += weight * target * x);
        }
        self.per_arm.bank.learn(slot, x, reward, weight);
        self.scratch = Some(scratch);
        Ok(())
    }

    /// The shared regression keeps what the arm taught it.
    fn remove(&mut self, arm: ArmId) -> bool {
        let Some(slot) = self.per_arm.release(arm) else { return false };
        let range = self.cross_range(slot);
        self.cross.get_mut(range).unwrap_or_default().fill(0.0);
        true
    }

    fn decay(&mut self, factor: f64) {
        self.shift_shared_moments(1.0);
        self.shared.bank.scale_moments(0, factor);
        self.per_arm.decay(factor);
        self.cross.iter_mut().for_each(|cross| *cross = decayed(*cross, factor));
        self.shift_shared_moments(-1.0);
        self.shared.bank.refactorise(0);
    }

    fn arms(&self) -> Vec<ArmId> {
        self.per_arm.arms()
    }

    fn arm_count(&self) -> usize {
        self.per_arm.arm_count()
    }

    fn floats(&self, arms: usize) -> u64 {
        self.per_arm.floats(arms) + self.shared.floats(arms)
    }
}

impl Hybrid {
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        let mut other = other.clone();
        other.shift_shared_moments(1.0);
        self.shift_shared_moments(1.0);
        self.per_arm.merge(&other.per_arm)?;
        self.shared.merge(&other.shared)?;
        for arm in other.per_arm.arms() {
            let ours = self.admit_one(arm)?;
            let theirs = other.admit_one(arm)?;
            for (ours, theirs) in self.cross_range(ours).zip(other.cross_range(theirs)) {
                self.cross[ours] += other.cross[theirs];
            }
        }
        self.shift_shared_moments(-1.0);
        self.shared.bank.refactorise(0);
        Ok(())
    }

    /// Adds features with coefficients of each arm's own.
    pub fn extend(&mut self, added: usize) -> Result<(), Error> {
        let width = self.solved.len();
        let wider = self.per_arm.widened_ridge(width, added)?;
        // The wider regressions have their slots in order of id, as a stored state has.
        let cross = self.outline().cross;
        self.cross = cross.chunks_exact(width).flat_map(|row| [row, &vec![0.0; added]].concat()).collect();
        self.per_arm = wider.with_extra_floats_per_arm(((self.shared.bank.dim() + 1) * (width + added)) as u64);
        self.widths.1 += added;
        self.solved.resize(width + added, 0.0);
        Ok(())
    }

    pub fn outline(&self) -> HybridState {
        let entries = self.per_arm.members().into_iter().flat_map(|(_, slot)| self.cross_range(slot));
        HybridState {
            per_arm: self.per_arm.store(Detail::Outline),
            shared: self.shared.store(Detail::Whole),
            cross: entries.map(|at| self.cross.get(at).copied().unwrap_or_default()).collect(),
        }
    }

    pub fn restore(&mut self, state: &HybridState, detail: Detail) -> Result<(), Error> {
        self.per_arm.fill(&state.per_arm, detail)?;
        self.shared.fill(&state.shared, Detail::Whole)?;
        check_stored("cross", &state.cross, self.cross_range(self.per_arm.arms().len()).start)?;
        self.cross.clone_from(&state.cross);
        Ok(())
    }
}
