//! When the prior is refitted, and how that work is spread over the updates.

use serde::{Deserialize, Serialize};

use super::fit::{Progress, Refit};
use super::hyperparameters::Hyperparameters;
use crate::field::{Alarm, Backlog};
use crate::learner::Learner;
use crate::linear::Linear;
use crate::{ArmId, Error};

/// The prior is refitted when the data has grown by this share, so refits cost O(log T) in all.
const GROWTH: f64 = 0.15;
/// A model with at most this many arms × d³ is refitted at once, in about a millisecond.
const AT_ONCE: f64 = 1.5e6;
/// In a larger one, each update may do this much of the work for each arm × d²: about what a decision costs.
const PACE: f64 = 1.0;
const LEAST_PACE: f64 = 1e6;
/// For each change to expect, data decays at the first rate, and at the second for each time that it outweighs the prior.
const AGEING: (f64, f64) = (0.4, 0.008);
/// So many arms tell enough about the prior.
const MOST_ARMS: usize = 128;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Tuning {
    /// The first reward. The rest are stored relative to it, so that a large offset loses no digits.
    pub origin: Option<f64>,
    pub fitted: Hyperparameters,
    pub updates_until_refit: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Upkeep {
    refit: Option<Refit>,
    /// The arms to refactorise, last first, each with the factor by which to scale its data.
    to_rebuild: Vec<(ArmId, f64)>,
    /// The work that may be done now, in multiply-adds.
    credit: f64,
}

/// What upkeep works on.
pub(super) struct Parts<'a> {
    pub model: &'a mut Linear,
    pub backlog: &'a mut Backlog,
    pub tuning: &'a mut Tuning,
    pub features: usize,
}

impl Upkeep {
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.refit.is_none() && self.to_rebuild.is_empty()
    }

    pub fn begin_refit(&mut self, model: &Linear, tuning: &mut Tuning) {
        let count = |slot| model.bank.moment(slot, 0, 0);
        let tried: Vec<_> = model.members().into_iter().filter(|&(_, slot)| count(slot) > 0.0).collect();
        tuning.updates_until_refit = (GROWTH * tried.iter().map(|&(_, slot)| count(slot)).sum::<f64>()).ceil() as u64;
        let stride = tried.len().div_ceil(MOST_ARMS).max(1);
        // The busiest arm says the most about the noise, so it is always among them.
        let busiest = (0..tried.len()).max_by(|&a, &b| count(tried[a].1).total_cmp(&count(tried[b].1))).unwrap_or(0);
        let arms = tried.iter().skip(busiest % stride).step_by(stride).map(|(arm, _)| *arm).collect();
        self.refit = Some(Refit::new(arms, model.bank.dim()));
    }

    /// Schedules forgetting, with the alarm's arm first. Returns the factor for each arm, in order of id.
    pub fn forget(&mut self, model: &Linear, changed: ArmId, alarm: &Alarm) -> Vec<(ArmId, f64)> {
        let factor = |(arm, slot)| {
            let kept = if arm == changed { alarm.own } else { alarm.others };
            (arm, (kept / model.bank.moment(slot, 0, 0)).clamp(0.0, 1.0))
        };
        let factors: Vec<_> = model.members().into_iter().map(factor).collect();
        (self.refit, self.to_rebuild) = (None, factors.clone());
        self.to_rebuild.sort_by_key(|(arm, _)| *arm == changed);
        factors
    }

    /// Schedules the ageing that goes with so many expected changes. Returns the factors likewise.
    pub fn age(&mut self, model: &Linear, changes: f64, fitted: Hyperparameters) -> Vec<(ArmId, f64)> {
        // As in a Kalman filter, what is known best loses the most.
        let certainty = |slot| model.bank.moment(slot, 0, 0) / (fitted.level_ridge + fitted.slope_ridge);
        let factor = |(arm, slot)| (arm, (-AGEING.0 * changes).exp() / (1.0 + AGEING.1 * changes * certainty(slot)));
        self.to_rebuild = model.members().into_iter().map(factor).collect();
        self.to_rebuild.clone()
    }

    /// Does one update's share of the work, or all of it.
    #[cold]
    pub fn work(&mut self, parts: Parts<'_>, finish: bool) {
        let Parts { model, backlog, tuning, features } = parts;
        let (dim, arms) = (model.bank.dim(), model.arm_count().max(1) as f64);
        let cube = (dim as f64).powi(3);
        let is_at_once = finish || arms * cube <= AT_ONCE;
        self.credit += (PACE * arms * (dim * dim) as f64).max(LEAST_PACE);
        while !self.is_idle() {
            let cost = cube * self.refit.as_ref().map_or(1.0, |refit| refit.cost(dim));
            if !is_at_once && self.credit < cost {
                return;
            }
            self.credit -= cost;
            match self.refit.take().map(|refit| refit.step(model, tuning.fitted, features)) {
                Some(Progress::Unfinished(refit)) => self.refit = Some(refit),
                Some(Progress::Done(Some((prior, fitted)))) => {
                    model.bank.set_prior(prior);
                    backlog.awaited_mut().into_iter().for_each(|awaited| awaited.bank.copy_prior(&model.bank));
                    tuning.fitted = fitted;
                    self.to_rebuild = model.members().into_iter().map(|(arm, _)| (arm, 1.0)).collect();
                }
                Some(Progress::Done(None)) => {}
                None => {
                    let Some((arm, factor)) = self.to_rebuild.pop() else { break };
                    if let Some(slot) = model.slot(arm) {
                        if factor < 1.0 {
                            model.bank.scale_moments(slot, factor);
                        }
                        model.bank.refactorise(slot);
                    }
                    backlog.rebuild(arm, factor);
                }
            }
        }
        self.credit = 0.0;
    }

    pub fn check(&self, dim: usize) -> Result<(), Error> {
        self.to_rebuild
            .iter()
            .try_for_each(|&(_, factor)| Error::check_fraction("a stored decay factor", factor).map(drop))?;
        self.refit.as_ref().map_or(Ok(()), |refit| refit.check(dim))
    }
}
