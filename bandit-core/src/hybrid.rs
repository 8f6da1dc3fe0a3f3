//! The hybrid model of Li et al. (2010): reward = β · z + θₐ · x.
//!
//! Each arm's own regression explains what it can of z and of the reward from x. The shared
//! regression then works on the residuals, which is the Schur complement of the joint problem.

use serde::{Deserialize, Serialize};

use crate::cholesky::{dot, lower_entries};
use crate::error::check_stored;
use crate::estimates::Spread;
use crate::linear::{EVERY_ARM, Linear, LinearState, decayed};
use crate::round::Rows;
use crate::{ArmId, Error, Estimates, SimdLevel};

#[derive(Debug, Clone)]
pub(crate) struct Hybrid {
    /// How many features of a context are in z and in x, not counting a lead.
    widths: (usize, usize),
    pub own: Linear,
    pub shared: Linear,
    /// For each slot of `own`, Σ (z, reward) xᵀ, row by row.
    cross: Vec<f64>,
    solved: Vec<f64>,
    row: Vec<f64>,
    residuals: Vec<f64>,
    shared_part: Estimates,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HybridState {
    own: LinearState,
    shared: LinearState,
    /// In the order of `own`.
    cross: Vec<f64>,
}

impl Hybrid {
    pub fn new(widths: (usize, usize), lead: usize, ridge: f64, simd: SimdLevel) -> Self {
        let (k, d) = (widths.0 + lead, widths.1 + lead);
        Self {
            widths,
            own: Linear::new(d, ridge, false, simd).with_extra_floats_per_arm((k + 1) * d),
            shared: Linear::new(k, ridge, true, simd),
            cross: Vec::new(),
            solved: vec![0.0; d],
            row: Vec::new(),
            residuals: Vec::new(),
            shared_part: Estimates::default(),
        }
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
    fn admit(&mut self, arm: ArmId) -> Result<usize, Error> {
        let slot = self.own.admit_one(arm)?;
        self.cross.resize(self.cross_range(self.own.bank.slots()).start, 0.0);
        Ok(slot)
    }

    /// Appends what x leaves unexplained of (z, reward) to `residuals`, and returns xᵀAₐ⁻¹x.
    fn push_residual(&mut self, slot: usize, rows: Rows<'_>, position: usize, reward: f64) -> f64 {
        let (z, x) = self.split(rows);
        let square = self.own.bank.solve(slot, x.whole(position, &mut self.row), &mut self.solved);
        let cross = self.cross[self.cross_range(slot)].chunks_exact(self.solved.len());
        let targets = z.whole(position, &mut self.row).iter().copied().chain([reward]);
        self.residuals.extend(targets.zip(cross).map(|(target, cross)| target - dot(cross, &self.solved)));
        square
    }

    pub fn estimate(
        &mut self,
        arms: &[ArmId],
        rows: Rows<'_>,
        spread: &mut Spread<'_>,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        self.own.estimate(arms, self.split(rows).1, spread, out)?;
        self.residuals.clear();
        for (position, &arm) in arms.iter().enumerate() {
            let slot = self.admit(arm)?;
            self.push_residual(slot, rows, position, 0.0);
        }
        let k = self.shared.bank.dim();
        let residuals = Rows { lead: None, values: &self.residuals, width: k, stride: k + 1 };
        self.shared.estimate(arms, residuals, spread, &mut self.shared_part)?;
        out.means.iter_mut().zip(&self.shared_part.means).for_each(|(own, shared)| *own += shared);
        for (own, &shared) in out.spreads.iter_mut().zip(&self.shared_part.spreads) {
            *own = match spread {
                Spread::Width => (*own * *own + shared * shared).sqrt(),
                _ => *own + shared,
            };
        }
        Ok(())
    }

    pub fn learn(&mut self, arm: ArmId, rows: Rows<'_>, reward: f64, weight: f64) -> Result<(), Error> {
        let slot = self.admit(arm)?;
        self.residuals.clear();
        let square = self.push_residual(slot, rows, 0, reward);
        let (residual, surprise) = self.residuals.split_at(self.shared.bank.dim());
        self.shared.learn(EVERY_ARM, Rows::single(residual, None), surprise[0], weight / (1.0 + weight * square))?;

        let ((z, x), range) = (self.split(rows), self.cross_range(slot));
        let x = x.whole(0, &mut self.row);
        let targets = z.whole(0, &mut self.residuals).iter().copied().chain([reward]);
        for (target, cross) in targets.zip(self.cross[range].chunks_exact_mut(x.len())) {
            cross.iter_mut().zip(x).for_each(|(cross, x)| *cross += weight * target * x);
        }
        self.own.bank.learn(slot, x, reward, weight);
        Ok(())
    }

    /// The shared regression keeps what the arm taught it.
    pub fn remove(&mut self, arm: ArmId) -> bool {
        let Some(slot) = self.own.remove(arm) else { return false };
        let range = self.cross_range(slot);
        self.cross.get_mut(range).unwrap_or_default().fill(0.0);
        true
    }

    /// Adds `sign` times what the arms explain to the shared moments. With +1 they become plain sums
    /// of products, which can be added and scaled; with −1 they become residual moments again.
    fn shift_shared_moments(&mut self, sign: f64) {
        let (targets, d) = (self.shared.bank.dim() + 1, self.solved.len());
        // In order of id, so that the sum does not depend on which slots the arms happen to have.
        for (_, slot) in self.own.members() {
            let Some(cross) = self.cross.get(self.cross_range(slot)) else { continue };
            for (i, j) in lower_entries(targets) {
                if j == 0 {
                    self.own.bank.solve(slot, &cross[i * d..][..d], &mut self.solved);
                }
                self.shared.bank.add_to_moment(0, i, j, sign * dot(&cross[j * d..][..d], &self.solved));
            }
        }
    }

    pub fn decay(&mut self, factor: f64) {
        self.shift_shared_moments(1.0);
        self.shared.bank.scale_moments(0, factor);
        self.own.decay(factor);
        self.cross.iter_mut().for_each(|cross| *cross = decayed(*cross, factor));
        self.shift_shared_moments(-1.0);
        self.shared.bank.refactorise(0);
    }

    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        let mut other = other.clone();
        other.shift_shared_moments(1.0);
        self.shift_shared_moments(1.0);
        self.own.merge(&other.own)?;
        self.shared.merge(&other.shared)?;
        for arm in other.own.arms() {
            let (ours, theirs) = (self.admit(arm)?, other.admit(arm)?);
            for (ours, theirs) in self.cross_range(ours).zip(other.cross_range(theirs)) {
                self.cross[ours] += other.cross[theirs];
            }
        }
        self.shift_shared_moments(-1.0);
        self.shared.bank.refactorise(0);
        Ok(())
    }

    pub fn state(&self) -> HybridState {
        let entries = self.own.members().into_iter().flat_map(|(_, slot)| self.cross_range(slot));
        HybridState {
            own: self.own.state(),
            shared: self.shared.state(),
            cross: entries.map(|at| self.cross.get(at).copied().unwrap_or_default()).collect(),
        }
    }

    /// Fills an untrained model, whose slots are handed out in the stored order.
    pub fn restore(&mut self, state: &HybridState) -> Result<(), Error> {
        self.own.restore(&state.own)?;
        self.shared.restore(&state.shared)?;
        check_stored("cross", &state.cross, self.cross_range(self.own.arms().len()).start)?;
        self.cross.clone_from(&state.cross);
        Ok(())
    }
}
