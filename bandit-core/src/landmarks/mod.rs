//! Landmark features for curved rewards, chosen online and in bounded time and memory.
//!
//! Now and then a trial on the latest observations asks whether other features would explain them
//! better. If so, a pupil with those features is taught from the same memory, and takes the model's
//! place. Both are done a little in each update.

mod basis;
mod memory;
mod trial;

use serde::{Deserialize, Serialize};

use basis::Basis;
use memory::{CAPACITY, Memory};
use trial::{Choice, Setting, Trial};

use crate::cholesky::{dot, triangle};
use crate::error::misfit;
use crate::regression::{Bank, Detail, Linear, LinearState, Prior};
use crate::round::{Observation, Rows};
use crate::{ArmId, Error, SimdLevel};

/// Trials come each time the data has doubled, within these gaps.
const GAPS: (u64, u64) = (64, 16_384);
const LESSONS_PER_UPDATE: u64 = 32;

#[derive(Debug, Clone)]
struct Pupil {
    choice: Choice,
    model: Linear,
    /// The number of the next observation to teach.
    next: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LandmarksState {
    basis: Option<Basis>,
    memory: Memory,
    schedule: Schedule,
    trial: Option<Trial>,
    pupil: Option<(Choice, Prior, LinearState, u64)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    offered: Vec<ArmId>,
}

impl LandmarksState {
    pub fn count(&self) -> usize {
        self.basis.as_ref().map_or(0, |basis| basis.len)
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Schedule {
    until_trial: u64,
    next_gap: u64,
}

impl Schedule {
    const START: Self = Self { until_trial: GAPS.0, next_gap: GAPS.0 };
}

/// With a budget of 0 it does nothing.
#[derive(Debug, Clone)]
pub(crate) struct Landmarks {
    dim: usize,
    budget: usize,
    joint: bool,
    simd: SimdLevel,
    basis: Option<Basis>,
    memory: Memory,
    schedule: Schedule,
    trial: Option<Trial>,
    pupil: Option<Pupil>,
    /// The arms of the last round, if the owner tells of them.
    offered: Vec<ArmId>,
}

fn expand<'a>(basis: Option<&Basis>, simd: SimdLevel, rows: Rows<'a>, count: usize, out: &'a mut Vec<f64>) -> Rows<'a> {
    let Some(basis) = basis else { return rows };
    out.clear();
    for index in 0..if rows.stride == 0 { 1 } else { count } {
        out.extend_from_slice(rows.row(index));
        basis.append(rows.row(index), simd, out);
    }
    let width = rows.width + basis.len;
    Rows { lead: rows.lead, values: out, width, stride: if rows.stride == 0 { 0 } else { width } }
}

impl Landmarks {
    pub fn new(dim: usize, budget: usize, joint: bool, simd: SimdLevel) -> Self {
        Self {
            dim,
            budget,
            joint,
            simd,
            basis: None,
            memory: Memory::default(),
            schedule: Schedule::START,
            trial: None,
            pupil: None,
            offered: Vec::new(),
        }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.basis.as_ref().map_or(0, |basis| basis.len)
    }

    /// `count` rows with their landmark features, built in `out` if there are any.
    #[inline]
    pub fn expand<'a>(&self, rows: Rows<'a>, count: usize, out: &'a mut Vec<f64>) -> Rows<'a> {
        if self.basis.is_none() { rows } else { expand(self.basis.as_ref(), self.simd, rows, count, out) }
    }

    #[inline]
    pub fn remember(&mut self, observation: Observation<'_>) {
        if self.budget > 0 {
            self.memory.push(observation, !self.joint);
            self.schedule.until_trial = self.schedule.until_trial.saturating_sub(1);
        }
    }

    /// Arms that are on offer can soon earn back what a change of landmarks costs them, so they start afresh.
    #[inline]
    pub fn note_offer(&mut self, arms: &[ArmId]) {
        if !self.joint {
            arms.clone_into(&mut self.offered);
        }
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        self.schedule.until_trial == 0 || self.trial.is_some() || self.pupil.is_some()
    }

    /// Does a little work. Returns the model that is to replace `model` now, if any, with the ridge
    /// weight of its landmark features. `ridge` turns the weight that the trial found into that one.
    pub fn advance(
        &mut self,
        model: &Linear,
        lead: usize,
        ridge: impl Fn(f64) -> f64,
    ) -> Option<(Linear, Option<f64>)> {
        if self.pupil.is_some() {
            return self.teach(model);
        }
        let Self { dim, budget, joint, simd, .. } = *self;
        let memory = &self.memory;
        let offered = &self.offered[..];
        let setting = Setting { memory, offered, incumbent: self.basis.as_ref(), dim, budget, joint, simd };
        let Some(trial) = &mut self.trial else {
            let gap = self.schedule.next_gap.clamp(GAPS.0, GAPS.1);
            self.schedule = Schedule { until_trial: gap, next_gap: 2 * gap };
            self.trial = Some(Trial::new(setting));
            return None;
        };
        if !trial.step(setting) {
            let mut choice = self.trial.take()?.winner()?;
            choice.curve_ridge = ridge(choice.curve_ridge);
            let landmarks = choice.basis.as_ref().map_or(0, |basis| basis.len);
            let mut prior = Prior::ridge(lead + dim + landmarks, choice.curve_ridge);
            let old = model.bank.prior();
            let linear = lead + dim;
            prior.precision[..triangle(linear)].copy_from_slice(&old.precision[..triangle(linear)]);
            // Slopes that were fitted beside other landmarks can be wild without them.
            if self.basis.is_none() {
                prior.mean[..linear].copy_from_slice(&old.mean[..linear]);
            }
            let mut pupil = model.fresh(prior);
            pupil.check_room(model.arm_count()).ok()?;
            pupil.bank.reserve(model.bank.capacity());
            self.pupil = Some(Pupil { choice, model: pupil, next: 0 });
        }
        None
    }

    fn teach(&mut self, old: &Linear) -> Option<(Linear, Option<f64>)> {
        let pupil = self.pupil.as_mut()?;
        let numbers = self.memory.numbers();
        let mut expanded = Vec::new();
        let start = pupil.next.max(numbers.start);
        pupil.next = start.saturating_add(LESSONS_PER_UPDATE).min(numbers.end);
        for observation in self.memory.range(start..pupil.next).map(memory::Entry::observation) {
            let row = expand(pupil.choice.basis.as_ref(), self.simd, observation.row, 1, &mut expanded);
            if pupil.model.absorb(Observation { row, ..observation }).is_err() {
                self.pupil = None;
                return None;
            }
        }
        let Pupil { choice, mut model, .. } = self.pupil.take_if(|pupil| pupil.next == numbers.end)?;
        self.rehearse(old, choice.basis.as_ref(), &mut model).ok()?;
        self.basis = choice.basis;
        self.memory.departed = 0.0;
        Some((model, self.basis.as_ref().map(|_| choice.curve_ridge)))
    }

    /// Teaches `new` what `old` predicts for the arms that have left the memory (pseudo-rehearsal; Robins, 1995).
    fn rehearse(&self, old: &Linear, basis: Option<&Basis>, new: &mut Linear) -> Result<(), Error> {
        let mut expanded = Vec::new();
        let mut whole = Vec::new();
        let absent = self.memory.absent(old.arms(), &self.offered);
        for (arm, slot) in absent.into_iter().filter_map(|arm| Some((arm, old.slot(arm)?))) {
            let theta: Vec<f64> = old.bank.theta(slot).collect();
            for (row, weight) in self.memory.rehearsals(arm, old.bank.is_at_prior(slot)) {
                let reward = dot(&theta, self.expand(row, 1, &mut expanded).whole(0, &mut whole));
                new.absorb(Observation { arm, row: expand(basis, self.simd, row, 1, &mut expanded), reward, weight })?;
            }
        }
        Ok(())
    }

    /// Multiplies the weight of an arm's observations.
    pub fn discount(&mut self, arm: ArmId, factor: f64) {
        self.memory.discount(|other| self.joint || other == arm, factor);
        if let Some(Pupil { model, .. }) = &mut self.pupil
            && let Some(slot) = model.slot(arm)
        {
            model.bank.scale_moments(slot, factor);
            model.bank.refactorise(slot);
        }
    }

    /// Adds features up to `dim`, which were 0 so far.
    pub fn extend(&mut self, dim: usize) {
        self.dim = dim;
        self.memory.extend(dim);
        self.basis.iter_mut().for_each(|basis| basis.extend(dim));
        self.look_again();
    }

    /// The rewards have changed, so it looks again soon.
    pub fn look_again(&mut self) {
        self.trial = None;
        self.pupil = None;
        self.schedule = Schedule { until_trial: self.schedule.until_trial.clamp(1, 512), next_gap: 1024 };
    }

    pub fn look_now(&mut self) {
        self.schedule = Schedule { until_trial: 0, next_gap: GAPS.1 };
    }

    /// The memory is a sample of observations with so much weight in all, which a change of landmarks would lose.
    pub fn stand_for(&mut self, weight: f64) {
        self.memory.departed = (weight - self.memory.total()).max(0.0);
    }

    pub fn decay(&mut self, factor: f64) {
        self.memory.discount(|_| true, factor);
        self.pupil.iter_mut().for_each(|pupil| pupil.model.decay(factor));
    }

    pub fn remove(&mut self, arm: ArmId) {
        if !self.joint {
            self.memory.remove(arm);
            self.pupil.iter_mut().for_each(|pupil| _ = pupil.model.release(arm));
        }
    }

    /// The memory of `model` with this many arms and all its landmarks, and of what is remembered.
    pub fn floats(&self, model: &Linear, arms: usize) -> u64 {
        if self.budget == 0 {
            return model.floats(arms);
        }
        let regressions = if self.joint { 1 } else { arms.next_multiple_of(self.simd.lanes()) };
        regressions as u64 * Bank::floats_per_slot(1 + self.dim + self.budget) + (CAPACITY * (self.dim + 8)) as u64
    }

    pub fn state(&self) -> Option<LandmarksState> {
        let pupil = |Pupil { choice, model, next }: &Pupil| {
            (choice.clone(), model.bank.prior().clone(), model.store(Detail::Whole), *next)
        };
        (self.budget > 0).then(|| LandmarksState {
            basis: self.basis.clone(),
            memory: self.memory.clone(),
            schedule: self.schedule,
            trial: self.trial.clone(),
            pupil: self.pupil.as_ref().map(pupil),
            offered: self.offered.clone(),
        })
    }

    pub fn restore(&mut self, state: Option<&LandmarksState>, model: &Linear, lead: usize) -> Result<(), Error> {
        let state = match (state, self.budget) {
            (None, 0) => return Ok(()),
            (Some(state), 1..) => state.clone(),
            _ => return Err(misfit()),
        };
        state.memory.check(self.dim, lead)?;
        state.basis.iter().try_for_each(|basis| basis.check(self.dim, self.budget))?;
        state.trial.iter().try_for_each(|trial| trial.check(self.dim, self.budget))?;
        if let Some((choice, prior, regressions, next)) = state.pupil {
            choice.basis.iter().try_for_each(|basis| basis.check(self.dim, self.budget))?;
            prior.check(lead + self.dim + choice.basis.as_ref().map_or(0, |basis| basis.len))?;
            let mut model = model.fresh(prior);
            model.fill(&regressions, Detail::Whole)?;
            self.pupil = Some(Pupil { choice, model, next });
        }
        self.offered = state.offered;
        self.basis = state.basis;
        self.memory = state.memory;
        self.schedule = state.schedule;
        self.trial = state.trial;
        Ok(())
    }
}
