//! Online ridge regression for the joint and the disjoint model.

mod bank;
mod dispatch;
mod kernels;
mod roster;

use aligned_vec::{AVec, avec};
use serde::{Deserialize, Serialize};

use bank::RegressionState;
pub(crate) use bank::{Bank, Prior, decayed};
use dispatch::{JOINT_VECTORS, MAX_LANES, Score};
use roster::Roster;

use crate::cholesky::{dot, lower_entries};
use crate::error::require;
use crate::estimates::Spread;
use crate::limits::{check_arms, check_memory};
use crate::round::Rows;
use crate::{ArmId, Error, Estimates, SimdLevel};

/// The joint model files its one regression under this id.
pub(crate) const EVERY_ARM: ArmId = ArmId(0);

#[derive(Debug, Clone)]
pub(crate) struct Linear {
    pub bank: Bank,
    joint: bool,
    roster: Roster,
    /// Memory that the owner keeps for each arm, which counts towards the limit.
    extra_floats_per_arm: u64,
    /// The joint model's `Score::positions`.
    joint_positions: Vec<u32>,
    /// Sweeps for widths alternate in direction, so each starts with what is still in the cache.
    backwards: bool,
    transposed: AVec<f64>,
    by_lane: Estimates,
    row: Vec<f64>,
    direction: Vec<f64>,
}

/// The regressions in order of arm id.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct LinearState(Vec<(ArmId, RegressionState)>);

impl Linear {
    pub fn new(dim: usize, ridge: f64, joint: bool, simd: SimdLevel) -> Self {
        let mut linear = Self {
            bank: Bank::new(dim, ridge, simd, if joint { 1 } else { simd.lanes() }),
            joint,
            roster: Roster::default(),
            extra_floats_per_arm: 0,
            joint_positions: Vec::new(),
            backwards: false,
            transposed: avec![0.0; dim * MAX_LANES * JOINT_VECTORS],
            by_lane: Estimates::default(),
            row: Vec::with_capacity(dim),
            direction: vec![0.0; dim],
        };
        if joint {
            linear.roster.admit(EVERY_ARM);
            linear.bank.grow(1);
        }
        linear
    }

    pub fn with_extra_floats_per_arm(self, floats: usize) -> Self {
        Self { extra_floats_per_arm: floats as u64, ..self }
    }

    #[inline]
    pub fn slot(&self, arm: ArmId) -> Option<usize> {
        if self.joint { Some(0) } else { self.roster.slot(arm) }
    }

    /// Every regression's arm and slot, in order of id.
    pub fn members(&self) -> Vec<(ArmId, usize)> {
        self.roster.sorted()
    }

    /// The arms that have a regression of their own.
    pub fn arms(&self) -> Vec<ArmId> {
        self.members().into_iter().filter(|_| !self.joint).map(|(arm, _)| arm).collect()
    }

    pub fn floats(&self, arms: usize) -> u64 {
        let slots = if self.joint { 1 } else { arms.next_multiple_of(self.bank.lanes) };
        slots as u64 * (Bank::floats_per_slot(self.bank.dim) + self.extra_floats_per_arm)
    }

    /// Gives every arm a slot, or none of them if that would pass a limit.
    pub fn admit(&mut self, arms: &[ArmId]) -> Result<(), Error> {
        let unseen = arms.iter().filter(|&&arm| self.slot(arm).is_none()).count();
        if unseen > 0 {
            check_arms(self.roster.len() + unseen)?;
            check_memory(self.floats(self.roster.len() + unseen))?;
            arms.iter().for_each(|&arm| _ = self.roster.admit(arm));
            self.bank.grow(self.roster.extent());
        }
        Ok(())
    }

    #[inline]
    pub fn admit_one(&mut self, arm: ArmId) -> Result<usize, Error> {
        match self.slot(arm) {
            Some(slot) => Ok(slot),
            None => self.admit(&[arm]).map(|()| self.roster.admit(arm)),
        }
    }

    /// Forgets an arm, and returns the slot that it had.
    pub fn remove(&mut self, arm: ArmId) -> Option<usize> {
        let slot = if self.joint { None } else { self.roster.remove(arm) }?;
        self.bank.reset(slot);
        Some(slot)
    }

    #[inline]
    pub fn estimate(
        &mut self,
        arms: &[ArmId],
        rows: Rows<'_>,
        spread: &mut Spread<'_>,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        if self.joint {
            self.estimate_joint(arms.len(), rows, spread, out);
            return Ok(());
        }
        if !self.roster.is_planned(arms) {
            self.admit(arms)?;
            self.roster.plan(arms, self.bank.lanes);
        }
        self.backwards ^= spread.is_wanted();
        let roster = &self.roster;
        let by_lane = if roster.in_order { &mut *out } else { &mut self.by_lane };
        by_lane.resize(roster.positions.len());
        self.bank.simd.0.dispatch(Score {
            dim: self.bank.dim,
            thetas: &self.bank.thetas,
            factors: spread.is_wanted().then_some(&self.bank.factors),
            blocks: Some(&roster.blocks),
            positions: &roster.positions,
            rows: if rows.stride == 0 { Rows::single(rows.whole(0, &mut self.row), None) } else { rows },
            backwards: self.backwards,
            transposed: &mut self.transposed,
            out: by_lane,
        });
        out.resize(arms.len());
        if !roster.in_order {
            for (position, &source) in roster.sources.iter().enumerate() {
                out.means[position] = self.by_lane.means[source as usize];
                out.spreads[position] = self.by_lane.spreads[source as usize];
            }
        }
        spread.draw_independently(&mut out.spreads);
        Ok(())
    }

    fn estimate_joint(&mut self, arms: usize, rows: Rows<'_>, spread: &mut Spread<'_>, out: &mut Estimates) {
        self.joint_positions.clear();
        self.joint_positions.extend(0..arms as u32);
        self.joint_positions.resize(arms.next_multiple_of(self.bank.simd.lanes() * JOINT_VECTORS), 0);
        out.resize(self.joint_positions.len());
        self.bank.simd.0.dispatch(Score {
            dim: self.bank.dim,
            thetas: &self.bank.thetas,
            factors: matches!(spread, Spread::Width).then_some(&self.bank.factors),
            blocks: None,
            positions: &self.joint_positions,
            rows,
            backwards: false,
            transposed: &mut self.transposed,
            out,
        });
        out.resize(arms);
        // The arms share their coefficients, so one draw of them serves all.
        if let Spread::Draw(normal) = spread {
            self.bank.draw(0, *normal, &mut self.direction);
            for (position, deviation) in out.spreads.iter_mut().enumerate() {
                *deviation = dot(&self.direction, rows.whole(position, &mut self.row));
            }
        }
    }

    #[inline]
    pub fn learn(&mut self, arm: ArmId, rows: Rows<'_>, reward: f64, weight: f64) -> Result<(), Error> {
        let slot = self.admit_one(arm)?;
        self.bank.learn(slot, rows.whole(0, &mut self.row), reward, weight);
        Ok(())
    }

    pub fn coefficients(&self, arm: ArmId) -> Vec<f64> {
        match self.slot(arm) {
            Some(slot) => self.bank.theta(slot).collect(),
            None => self.bank.prior().mean.clone(),
        }
    }

    pub fn decay(&mut self, factor: f64) {
        for slot in 0..self.bank.slots() {
            self.bank.scale_moments(slot, factor);
            self.bank.refactorise(slot);
        }
    }

    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.admit(&other.arms())?;
        for (arm, theirs) in other.members() {
            let ours = self.admit_one(arm)?;
            for (i, j) in lower_entries(self.bank.dim + 1) {
                self.bank.add_to_moment(ours, i, j, other.bank.moment(theirs, i, j));
            }
            self.bank.refactorise(ours);
        }
        Ok(())
    }

    pub fn state(&self) -> LinearState {
        LinearState(self.members().into_iter().map(|(arm, slot)| (arm, self.bank.state(slot))).collect())
    }

    /// Fills an untrained model.
    pub fn restore(&mut self, state: &LinearState) -> Result<(), Error> {
        check_ascending(state.0.iter().map(|(arm, _)| *arm))?;
        require(!self.joint || state.0.len() == 1, || "a joint model has exactly one regression".into())?;
        state.0.iter().try_for_each(|(arm, regression)| {
            let slot = self.admit_one(*arm)?;
            self.bank.restore(slot, regression)
        })
    }
}

pub(crate) fn check_ascending(arms: impl Iterator<Item = ArmId>) -> Result<(), Error> {
    require(arms.is_sorted_by(|a, b| a < b), || "the arms are repeated or out of order".into())
}
