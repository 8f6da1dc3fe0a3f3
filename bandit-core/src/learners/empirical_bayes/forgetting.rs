//! Forgetting that must earn its place.
//!
//! When an arm forgets, a copy of its regression that does not is kept beside it. Both predict each new reward. If
//! the copy does better, or the two have grown alike, it takes over again. It is dropped only at a later alarm, and only if it has clearly lost.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::history::History;
use super::hyperparameters::Hyperparameters;
use crate::constants::{ageing, evidence, refit_growth, verdict_evidence};
use crate::error::{check_stored, is_zero, require};
use crate::guards::{DriftDetector, FeatureScales, Innovation, evidence_for, is_proof};
use crate::regression::{Detail, Linear, LinearState};
use crate::round::Observation;
use crate::{ArmId, Error};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ArmRecord {
    detector: DriftDetector,
    /// The evidence that forgetting has predicted better than the copy.
    score: f64,
    /// The mean square of the change that this arm confirmed, which is taken back if the copy wins after all.
    confirmed: f64,
    role: Role,
    /// Its rewards since the last ageing.
    #[serde(default, skip_serializing_if = "is_zero")]
    played: f64,
}

/// The share of its weight that leaves an arm's mean with this much more variance, over the noise's.
fn kept_share(model: &Linear, slot: usize, growth: f64) -> f64 {
    1.0 / (1.0 + growth * model.bank.moment(slot, 0, 0))
}

/// Whether forgetting all but the weight `kept` of `all` is too little to be worth a copy: it is less than comes between two
/// refits. Once a change is confirmed such steps add up, so none is.
fn is_slight(history: &History, kept: f64, all: f64) -> bool {
    history.changes == 0 && kept * (1.0 + refit_growth()) > all
}

/// Why an arm last forgot, until it has shown whether that was right.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Role {
    #[default]
    None,
    /// Its own errors showed a change of this size. The second number is what it would add to the pace of ageing.
    Suspect(f64, f64),
    /// Another arm's change was confirmed.
    Bystander,
}

/// What the predictions have shown about an arm's forgetting.
#[derive(Debug, Clone, Copy)]
pub(super) enum Verdict {
    /// The copy has taken over again.
    Undone,
    /// There was a change of this size.
    Confirmed(f64),
}

#[derive(Debug, Clone, Default)]
pub(super) struct Forgetting {
    pub history: History,
    /// By the model's slot.
    arms: Vec<ArmRecord>,
    pub copies: Option<Linear>,
    /// The arms of the last round, if there was one. Any other keeps what it has learnt.
    pub offered: Vec<ArmId>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ForgettingState {
    #[serde(rename = "tally")]
    history: History,
    /// In order of id.
    arms: Vec<ArmRecord>,
    copies: Option<LinearState>,
    offered: Vec<ArmId>,
}

/// What forgetting did to an arm's old rewards.
#[derive(Debug, Clone, Copy)]
pub(super) struct Forgot {
    pub arm: ArmId,
    pub factor: f64,
    /// Whether what it forgot before this is gone for good.
    pub is_final: bool,
}

impl Forgetting {
    #[inline]
    fn record(&mut self, slot: usize) -> &mut ArmRecord {
        if self.arms.len() <= slot {
            self.arms.resize_with(slot + 1, ArmRecord::default);
        }
        &mut self.arms[slot]
    }

    /// The arms that may forget on another's account, with their slots.
    fn present(&self, model: &Linear) -> Vec<(ArmId, usize)> {
        let (mut members, offered) = (model.members(), FxHashSet::from_iter(&self.offered));
        members.retain(|(arm, _)| offered.is_empty() || offered.contains(arm));
        members
    }

    /// Watches an arm's error. Returns the mean square, over the noise's, of a change that its errors show.
    /// `proof` is the bar for that, and the backlog of late rewards.
    #[inline(always)]
    pub fn watch(
        &mut self,
        slot: usize,
        innovation: Innovation,
        context: &[f64],
        scales: &FeatureScales,
        proof: (f64, f64),
    ) -> Option<f64> {
        self.history.rewards += 1.0;
        self.record(slot).played += 1.0;
        let size = self.record(slot).detector.observe(innovation, context, scales, proof)?;
        self.record(slot).detector = DriftDetector::default();
        (size > self.history.misfit.least_change()).then_some(size)
    }

    /// Teaches an arm's copy the record that the model has just learnt with this `innovation`, from whose error `lag`
    /// was taken. Returns the innovation without what it merely repeats of the last one, and any verdict.
    #[inline]
    pub fn judge(
        &mut self,
        model: &mut Linear,
        slot: usize,
        observation: Observation<'_>,
        innovation: Innovation,
        (lag, slack): (f64, f64),
    ) -> (Innovation, Option<Verdict>) {
        let copy = self.copies.as_mut().filter(|copies| copies.slot(observation.arm).is_some());
        let of_copy = copy.and_then(|copies| copies.absorb(observation).ok()).map(|residual| residual.error - lag);
        let of_copy = of_copy.map(|error| self.history.at_same_level(error, innovation.error));
        let errors = [innovation.error, of_copy.unwrap_or(innovation.error)];
        let [own, theirs] = self.history.whitener.apply(observation.arm, errors, innovation.precision);
        let verdict = of_copy.and_then(|_| {
            self.weigh(model, (observation.arm, slot), evidence_for(theirs - own, theirs, innovation.precision), slack)
        });
        (Innovation { error: own, ..innovation }, verdict)
    }

    /// Adds to the evidence for an arm's forgetting.
    fn weigh(&mut self, model: &mut Linear, (arm, slot): (ArmId, usize), gain: f64, slack: f64) -> Option<Verdict> {
        let (copies, record, history) = (self.copies.as_ref()?, self.arms.get_mut(slot)?, &mut self.history);
        record.score += gain;
        // Two regressions on nearly the same rewards would never reach a verdict, and would cost twice the time for good.
        let (copy, has_won) = (copies.slot(arm)?, record.score > evidence());
        let is_moot = !has_won && is_slight(history, model.bank.moment(slot, 0, 0), copies.bank.moment(copy, 0, 0));
        let has_lost = is_moot || record.score < -verdict_evidence();
        if (has_won || has_lost) && record.role == Role::Bystander {
            *(if has_won { &mut history.bystanders.0 } else { &mut history.bystanders.1 }) += 1.0;
            record.role = Role::None;
        }
        if has_lost {
            history.changes = history.changes.saturating_sub((record.confirmed > 0.0).into());
            history.confirmed = if history.changes > 0 { (history.confirmed - record.confirmed).max(0.0) } else { 0.0 };
            if matches!(record.role, Role::Suspect(..)) {
                // One alarm may have made suspects of all arms.
                history.refuted = (history.refuted + 1.0).min(history.alarms.saturating_sub(history.changes) as f64);
            }
            *record = ArmRecord::default();
            model.bank.copy_slot(slot, &copies.bank, copy);
            self.drop_copy(arm);
            return Some(Verdict::Undone);
        }
        let Role::Suspect(size, square) = record.role else { return None };
        history.support += gain;
        is_proof(history.support, verdict_evidence(), size, slack).then(|| {
            record.confirmed = square;
            (history.changes, history.confirmed) = (history.changes + 1, history.confirmed + record.confirmed);
            (history.changed_at, history.support) = (history.rewards, 0.0);
            Verdict::Confirmed(size)
        })
    }

    fn has_copy(&self, arm: ArmId) -> bool {
        self.copies.as_ref().is_some_and(|copies| copies.slot(arm).is_some())
    }

    fn drop_copy(&mut self, arm: ArmId) {
        self.copies.take_if(|copies| copies.joint || (copies.release(arm).is_some() && copies.arm_count() == 0));
    }

    /// Scales an arm's moments, after making sure that it has a copy. With no room for one it forgets nothing.
    fn forget(&mut self, model: &mut Linear, (arm, slot): (ArmId, usize), factor: f64, renews: bool) -> Option<Forgot> {
        let is_new = !self.has_copy(arm);
        if factor >= 1.0 && (is_new || !renews) {
            return None;
        }
        let copies = self.copies.get_or_insert_with(|| model.fresh(model.bank.prior().clone()));
        let copy = copies.admit_one(arm).ok()?;
        if is_new || renews {
            copies.bank.copy_slot(copy, &model.bank, slot);
            let record = self.record(slot);
            (record.score, record.confirmed) = (0.0, 0.0);
        }
        model.bank.scale_moments(slot, factor.min(1.0));
        Some(Forgot { arm, factor: factor.min(1.0), is_final: is_new || renews })
    }

    /// An arm's mean may have moved by the root of `size` deviations, which adds to its variance.
    fn discount(&mut self, model: &mut Linear, member: (ArmId, usize), size: f64, role: Role) -> Option<Forgot> {
        let (factor, record) = (kept_share(model, member.1, size), self.record(member.1));
        // Dropping the copy cannot be undone, so it takes far more than the usual proof.
        let has_won = record.score > evidence() * evidence();
        record.detector = DriftDetector::default();
        let forgot = self.forget(model, member, factor, has_won)?;
        self.record(member.1).role = role;
        Some(forgot)
    }

    /// Lets an arm whose errors show a change forget, on trial, or all arms if none is named. The more alarms were
    /// false, the less they forget.
    #[cold]
    pub fn suspect(
        &mut self,
        model: &mut Linear,
        member: Option<(ArmId, usize)>,
        size: f64,
        fitted: &Hyperparameters,
    ) -> Vec<Forgot> {
        // An unseen change is at most a new draw from the prior, whatever an outage may have looked like.
        let square = size.min(fitted.spread()) * fitted.variance();
        // A change of all arms at once shows in whichever is played, so it is little reason to age.
        let role = Role::Suspect(size, if member.is_some() { square } else { ageing() * square });
        let (members, size) =
            (member.map_or_else(|| self.present(model), |one| vec![one]), size * self.history.credit());
        let forgot: Vec<_> =
            members.into_iter().filter_map(|member| self.discount(model, member, size, role)).collect();
        if !forgot.is_empty() {
            self.history.alarmed_at = self.history.rewards;
            self.history.offset = (model.joint || member.is_none()).then_some(0.0);
            (self.history.alarms, self.history.support) = (self.history.alarms + 1, self.history.support.max(0.0));
        }
        forgot
    }

    /// Once a change is confirmed the other arms forget too, as far as they have changed along with one before.
    #[cold]
    pub fn spread(&mut self, model: &mut Linear, size: f64) -> Vec<Forgot> {
        let (chance, members) = (self.history.togetherness(), self.present(model));
        let forget = |member: (ArmId, usize)| match std::mem::take(&mut self.record(member.1).role) {
            Role::Suspect(..) if self.record(member.1).score > 0.0 => None,
            _ => self.discount(model, member, size * chance, Role::Bystander),
        };
        members.into_iter().filter_map(forget).collect()
    }

    /// Where rewards have changed they may do so again unseen. So each arm's variance grows, as in a Kalman filter, and
    /// an arm that the decisions leave idle forgets more, so that it is tried again.
    pub fn age(&mut self, model: &mut Linear, fitted: &Hyperparameters) -> Vec<Forgot> {
        let elapsed = self.history.rewards - std::mem::replace(&mut self.history.aged_at, self.history.rewards);
        let has_decided = !self.offered.is_empty() && elapsed > 0.0;
        let kept_while_idle = if has_decided { self.history.kept_while_idle(elapsed) } else { 1.0 };
        let is_due = elapsed > 0.0 && (self.history.confirmed > 0.0 || kept_while_idle < 1.0);
        let members = if is_due { self.present(model) } else { Vec::new() };
        let (variance, size) = (fitted.variance(), (members.len() as f64, fitted.coefficients()));
        let age = |(arm, slot)| {
            let share = self.record(slot).played / elapsed;
            let idle = if model.joint { 0.0 } else { self.history.idle_pace(variance, share, size) };
            let growth = elapsed * (self.history.ageing_pace(variance) + idle);
            // An arm is idle as far as it gets less than an even share.
            let most = kept_while_idle.powf((1.0 - share * size.0).max(0.0));
            let factor = kept_share(model, slot, growth).min(most);
            if is_slight(&self.history, factor, 1.0) && !self.has_copy(arm) {
                return None;
            }
            self.forget(model, (arm, slot), factor, false)
        };
        let forgot = members.into_iter().filter_map(age).collect();
        self.arms.iter_mut().for_each(|record| record.played = 0.0);
        forgot
    }

    /// Drops the copies and the errors so far, which were another model's.
    pub fn restart(&mut self) {
        (self.arms, self.copies) = (Vec::new(), None);
    }

    pub fn remove(&mut self, arm: ArmId, slot: usize) {
        *self.record(slot) = ArmRecord::default();
        self.drop_copy(arm);
    }

    pub fn merge(&mut self, other: &Self) {
        self.history.merge(&other.history);
        self.restart();
    }

    pub fn state(&self, model: &Linear) -> ForgettingState {
        let record = |(_, slot): (ArmId, usize)| self.arms.get(slot).cloned().unwrap_or_default();
        let copies = self.copies.as_ref().map(|copies| copies.store(Detail::Whole, |_| true));
        ForgettingState {
            history: self.history,
            arms: model.members().into_iter().map(record).collect(),
            copies,
            offered: self.offered.clone(),
        }
    }

    /// `model` has just been filled, so its slots are in order of id.
    pub fn restore(state: &ForgettingState, model: &Linear, features: usize) -> Result<Self, Error> {
        let is_sound = state.history.is_sound() && state.arms.iter().all(|record| record.played >= 0.0);
        require(is_sound && state.arms.len() == model.members().len(), || "the record of changes is not sound".into())?;
        for record in &state.arms {
            record.detector.check(features).and(check_stored("a score", &[record.score, record.confirmed], 2))?;
        }
        let mut restored =
            Self { history: state.history, arms: state.arms.clone(), copies: None, offered: state.offered.clone() };
        if let Some(stored) = &state.copies {
            let copies = restored.copies.insert(model.fresh(model.bank.prior().clone()));
            copies.fill(stored, Detail::Whole)?;
            for (arm, copy) in copies.members() {
                copies.bank.noises[copy] = model.slot(arm).map_or(1.0, |slot| model.bank.noises[slot]);
            }
        }
        Ok(restored)
    }
}
