//! One regression for each arm, or one for all.

use super::bank::Bank;
use super::prior::Prior;
use super::roster::Roster;
use super::screen;
use super::update::Residual;
use super::workspace::Scratch;
use crate::cholesky::{lower_entries, triangle};
use crate::limits::{check_arms, check_memory};
use crate::round::Observation;
use crate::{ArmId, Error, SimdLevel};

/// The joint model files its one regression under this id.
pub(crate) const EVERY_ARM: ArmId = ArmId(0);

/// From this many features on, scoring waits for memory. Narrow vectors are then as fast, and pad the arms less.
const MEMORY_BOUND: usize = 256;

#[derive(Debug, Clone)]
pub(crate) struct Linear {
    pub bank: Bank,
    pub joint: bool,
    wants_screen: bool,
    roster: Roster,
    /// Memory that the owner keeps for each arm, which counts towards the limit.
    extra_floats_per_arm: u64,
    row: Vec<f64>,
}

impl Linear {
    pub fn new(dim: usize, ridge: f64, joint: bool, simd: SimdLevel) -> Self {
        let simd = if dim >= MEMORY_BOUND && !joint { simd.narrowed() } else { simd };
        let mut linear = Self {
            bank: Bank::new(dim, ridge, simd, if joint { 1 } else { simd.lanes() }),
            joint,
            wants_screen: false,
            roster: Roster::default(),
            extra_floats_per_arm: 0,
            row: Vec::with_capacity(dim),
        };
        if joint {
            linear.roster.admit(EVERY_ARM);
            linear.bank.claim(0);
        }
        linear
    }

    /// Suits an untrained model to `Spread::Contending`, where that is faster. Exact widths for all arms are then slower.
    pub fn screened(mut self, wanted: bool) -> Self {
        self.wants_screen = wanted;
        if wanted && self.bank.lanes >= screen::LEAST_LANES && self.bank.dim >= screen::LEAST_DIM {
            self.bank.add_screen();
        }
        self
    }

    /// Counts the screen towards the limit on memory.
    pub fn counting_screen(self) -> Self {
        let floats = self.bank.screen.as_ref().map_or(0, |_| screen::Screen::floats_per_slot(self.bank.dim));
        self.with_extra_floats_per_arm(floats)
    }

    /// An untrained model of the same kind, under this prior.
    pub fn fresh(&self, prior: Prior) -> Self {
        let mut fresh = Self::new(prior.mean.len(), 1.0, self.joint, self.bank.simd).screened(self.wants_screen);
        fresh.bank.set_prior(prior);
        (0..fresh.bank.slots()).for_each(|slot| fresh.bank.reset(slot));
        Self { extra_floats_per_arm: self.extra_floats_per_arm, ..fresh }
    }

    /// The same regressions with more features before column `at`, which were 0 in all observations so far.
    pub fn widened(&self, at: usize, prior: Prior) -> Result<Self, Error> {
        let added = prior.mean.len() - self.bank.dim;
        let moved = |index: usize| if index < at { index } else { index + added };
        let mut wider = self.fresh(prior);
        wider.admit_some(&self.arms(), usize::MAX)?;
        let mut moments = Vec::new();
        let mut wider_moments = vec![0.0; triangle(wider.bank.dim + 1)];
        for (arm, slot) in self.members() {
            self.bank.packed_moments(slot, &mut moments);
            for ((i, j), &moment) in lower_entries(self.bank.dim + 1).zip(&moments) {
                wider_moments[triangle(moved(i)) + moved(j)] = moment;
            }
            let wider_slot = wider.admit_one(arm)?;
            wider.bank.add_moments(wider_slot, &wider_moments);
            wider.bank.noises[wider_slot] = self.bank.noises[slot];
            wider.bank.refactorise(wider_slot);
        }
        Ok(wider)
    }

    /// The same with `added` more features at `at`, where every feature has one ridge weight.
    pub fn widened_ridge(&self, at: usize, added: usize) -> Result<Self, Error> {
        let prior = self.bank.prior();
        self.widened(at, prior.widened(at, added, prior.precision(0, 0)))
    }

    pub fn with_extra_floats_per_arm(self, floats: u64) -> Self {
        Self { extra_floats_per_arm: floats, ..self }
    }

    #[inline]
    pub fn slot(&self, arm: ArmId) -> Option<usize> {
        if self.joint { Some(0) } else { self.roster.slot(arm) }
    }

    /// Every regression's arm and slot, in order of id.
    pub fn members(&self) -> Vec<(ArmId, usize)> {
        self.roster.sorted()
    }

    /// Refuses so many more arms if they would pass a limit.
    pub fn check_room(&self, more: usize) -> Result<(), Error> {
        check_arms(self.roster.len() + more)?;
        check_memory(self.floats(self.roster.len() + more))
    }

    /// Gives up to `most` of the arms that lack one a slot, or none if all of them would pass a limit.
    #[cold]
    pub fn admit_some(&mut self, arms: &[ArmId], most: usize) -> Result<(), Error> {
        let unseen = arms.iter().filter(|&&arm| self.slot(arm).is_none()).count();
        if unseen > 0 {
            self.check_room(unseen)?;
            self.bank.reserve(self.roster.len() + unseen);
            let last = self.roster.len().saturating_add(most);
            for &arm in arms {
                if self.roster.len() < last && self.slot(arm).is_none() {
                    let slot = self.roster.admit(arm);
                    self.bank.claim(slot);
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub fn admit_one(&mut self, arm: ArmId) -> Result<usize, Error> {
        match self.slot(arm) {
            Some(slot) => Ok(slot),
            None => self.admit_some(&[arm], 1).map(|()| self.slot(arm).expect("it was just admitted")),
        }
    }

    #[inline(always)]
    pub fn plan(&self, arms: &[ArmId], scratch: &mut Scratch) {
        if !self.joint && !scratch.plan.suits(&self.roster, arms) {
            scratch.plan.make(&self.roster, arms, self.bank.lanes);
        }
    }

    /// Plans the scoring of these arms, after admitting up to `most` new ones and renewing as many copies in the screen.
    #[inline(always)]
    pub fn admit_and_plan(&mut self, arms: &[ArmId], most: usize, scratch: &mut Scratch) -> Result<(), Error> {
        self.plan(arms, scratch);
        if !self.joint && !scratch.plan.strangers.is_empty() {
            self.admit_some(arms, most)?;
            self.plan(arms, scratch);
        }
        self.bank.renew_screen(most);
        Ok(())
    }

    /// Forgets an arm, and returns the slot that it had.
    pub fn release(&mut self, arm: ArmId) -> Option<usize> {
        let slot = if self.joint { None } else { self.roster.remove(arm) }?;
        self.bank.reset(slot);
        Some(slot)
    }

    #[inline(always)]
    pub fn absorb(&mut self, observation: Observation<'_>) -> Result<Residual, Error> {
        let Observation { arm, row, reward, weight } = observation;
        let slot = self.admit_one(arm)?;
        Ok(self.bank.learn(slot, row.whole(0, &mut self.row), reward, weight))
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
        self.admit_some(&other.arms(), usize::MAX)?;
        let mut moments = Vec::new();
        for (arm, theirs) in other.members() {
            let ours = self.admit_one(arm)?;
            other.bank.packed_moments(theirs, &mut moments);
            self.bank.add_moments(ours, &moments);
            self.bank.refactorise(ours);
        }
        Ok(())
    }

    pub fn arms(&self) -> Vec<ArmId> {
        self.members().into_iter().filter(|_| !self.joint).map(|(arm, _)| arm).collect()
    }

    pub fn arm_count(&self) -> usize {
        if self.joint { 0 } else { self.roster.len() }
    }

    pub fn floats(&self, arms: usize) -> u64 {
        let slots = if self.joint { 1 } else { arms.next_multiple_of(self.bank.lanes) };
        slots as u64 * (Bank::floats_per_slot(self.bank.dim) + self.extra_floats_per_arm)
    }
}
