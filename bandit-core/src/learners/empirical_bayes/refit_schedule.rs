//! When the prior is refitted, and how that work is spread over the updates.

use serde::{Deserialize, Serialize};

use super::fit::{Fitted, Progress, Refit};
use super::hyperparameters::Hyperparameters;
use crate::constants::{refit_growth, work_per_update};
use crate::regression::Linear;
use crate::{ArmId, Error};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RefitSchedule {
    pub updates_until_refit: u64,
    refit: Option<Refit>,
    /// The arms to refactorise, last first.
    pub to_rebuild: Vec<ArmId>,
    /// The work that may be done now, in multiply-adds.
    credit: f64,
}

/// A piece of work that the model must now finish.
pub(super) enum Task {
    Adopt(Fitted),
    Rebuild(ArmId),
}

impl RefitSchedule {
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.refit.is_none() && self.to_rebuild.is_empty()
    }

    /// Whether the next refit is due before the last has ended, as at first in a large model.
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.updates_until_refit == 0 && !self.is_idle()
    }

    /// Plans the next refit for when the data has grown.
    fn wait(&mut self, model: &Linear) {
        let observations: f64 = model.members().into_iter().map(|(_, slot)| model.bank.moment(slot, 0, 0)).sum();
        self.updates_until_refit = (refit_growth() * observations).ceil() as u64;
    }

    /// Plans the next refit no later than for data of this size.
    pub fn hasten(&mut self, observations: f64) {
        self.updates_until_refit = self.updates_until_refit.min((refit_growth() * observations).ceil() as u64);
    }

    pub fn begin(&mut self, model: &Linear) {
        self.wait(model);
        let tried = model.members().into_iter().filter(|&(_, slot)| model.bank.moment(slot, 0, 0) > 0.0);
        self.refit = Some(Refit::new(tried.map(|(arm, _)| arm).collect(), model.bank.dim()));
    }

    /// These arms have forgotten. They are refactorised first, and the next refit comes sooner to suit.
    pub fn rebuild_soon(&mut self, model: &Linear, arms: impl Iterator<Item = ArmId>) {
        let due = if self.refit.take().is_some() { 0 } else { self.updates_until_refit };
        self.wait(model);
        self.updates_until_refit = self.updates_until_refit.min(due);
        self.to_rebuild.extend(arms);
    }

    /// One update's share of the work.
    fn share(model: &Linear) -> f64 {
        ((model.arm_count() * model.bank.dim().pow(2)) as f64).max(work_per_update())
    }

    /// Allows that share, or all of the work.
    pub fn allow(&mut self, model: &Linear, all: bool) {
        self.credit = if all { f64::INFINITY } else { self.credit + Self::share(model) };
    }

    /// The refits that so many updates pay for. It is at least one.
    pub fn affordable(model: &Linear, updates: usize) -> usize {
        let cost = (model.bank.dim() as f64).powi(3) * Refit::whole_cost(model.arm_count().clamp(1, updates.max(1)));
        ((updates as f64 * Self::share(model) / cost) as usize).max(1)
    }

    /// Works on as far as is allowed, until there is a task for the model.
    pub fn next(&mut self, model: &Linear, fitted: &Hyperparameters, kurtosis: f64) -> Option<Task> {
        let dim = model.bank.dim();
        while !self.is_idle() {
            let cost = (dim as f64).powi(3) * self.refit.as_ref().map_or(1.0, |refit| refit.cost(dim));
            if self.credit < cost {
                return None;
            }
            self.credit -= cost;
            match self.refit.take().map(|refit| refit.step(model, fitted, kurtosis)) {
                Some(Progress::Unfinished(refit)) => self.refit = Some(refit),
                Some(Progress::Done(Some(fitted))) => {
                    self.to_rebuild = model.members().into_iter().map(|(arm, _)| arm).collect();
                    return Some(Task::Adopt(fitted));
                }
                Some(Progress::Done(None)) => {}
                None => return self.to_rebuild.pop().map(Task::Rebuild),
            }
        }
        self.credit = 0.0;
        None
    }

    pub fn check(&self, dim: usize, features: usize) -> Result<(), Error> {
        Error::check_non_negative("the work in hand", self.credit)?;
        self.refit.as_ref().map_or(Ok(()), |refit| refit.check(dim, features))
    }
}
