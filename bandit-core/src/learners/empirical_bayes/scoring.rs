//! One model's means and widths for a round.

use super::model::RewardModel;
use crate::cholesky::{Cholesky, dot};
use crate::constants::grid_step;
use crate::estimates::{Rising, Spread};
use crate::guards::Record;
use crate::regression::Scratch;
use crate::round::{Offer, Rows};
use crate::{ArmId, Error, Estimates};

/// One round gives new arms at most this many `f64`s, or copies so many to the screen, so that it makes no long pause.
/// The other arms are scored all the same.
const ADMITTED_FLOATS: usize = 1 << 18;

impl RewardModel {
    #[inline]
    pub fn arms_at_once(&self) -> usize {
        (ADMITTED_FLOATS / self.linear.bank.dim().pow(2)).max(1)
    }

    #[inline]
    pub fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.linear.admit_and_plan(arms, self.arms_at_once(), scratch)
    }

    /// `awaited` narrows the widths from some place on as they will reach the rule, given the noises' variances.
    /// `gains` are places of arms, with how much better they may be than their rewards show.
    #[inline]
    pub fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        awaited: impl Fn(usize, &mut [f64], &[f64]),
        gains: &[(usize, f64)],
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) {
        let (mut expanded, mut doubts) = (std::mem::take(&mut scratch.derived), std::mem::take(&mut scratch.doubts));
        let rows = self.landmarks.expand(Rows { lead: Some(1.0), ..offer.rows }, offer.arms.len(), &mut expanded);
        let (offer, curve) = (Offer { rows, ..offer }, &self.fit.curve);
        let offset = self.fit.origin.unwrap_or(0.0) + self.fit.level.applied;
        // What is added to the lines is the same for all arms, unless a curve meets contexts that differ.
        let same = (rows.stride == 0 || curve.is_empty()).then(|| offset + curve.at(rows.row(0)));
        let shared = |at: usize| same.unwrap_or_else(|| offset + curve.at(rows.row(at)));
        self.linear.plan(offer.arms, scratch);
        out.clear_extras();
        let mut noises = std::mem::take(&mut out.noises);
        self.noises_and_doubts((offer.arms.len(), spread), scratch, &mut noises, &mut doubts);
        for &(at, gain) in gains {
            doubts.resize(offer.arms.len(), 0.0);
            doubts[at] = doubts[at].abs() + gain;
        }
        let in_rewards = |from: usize, spreads: &mut [f64]| {
            let (noises, doubts) = (&noises[from..], doubts.get(from..).unwrap_or_default());
            self.linear.bank.simd.vectorised(
                #[inline(always)]
                || {
                    spreads.iter_mut().zip(noises).for_each(|(spread, noise)| *spread *= noise.sqrt());
                    spreads
                        .iter_mut()
                        .zip(doubts)
                        .for_each(|(width, doubt)| *width = (*width * *width + doubt * doubt).sqrt());
                },
            );
        };
        match *spread {
            Spread::Rising(Rising { bonuses, count, scales, .. }) if self.linear.has_bounds() => {
                let scores = |scale: f64, from: usize, means: &[f64], widths: &mut [f64]| {
                    in_rewards(from, widths);
                    awaited(from, widths, &noises[from..]);
                    bonuses(scale, widths, &noises[from..]);
                    widths
                        .iter_mut()
                        .zip(means)
                        .zip(from..)
                        .for_each(|((bonus, mean), at)| *bonus += mean + shared(at));
                };
                self.linear.bound(offer, scratch, out);
                if count == 1 && scales.0 == scales.1 {
                    self.linear.settle_best(offer, scales.0, scores, scratch, out);
                } else {
                    self.linear.settle_leaders(offer, (count, scales), scores, scratch, out);
                }
            }
            _ => self.linear.score(offer, spread, scratch, out),
        }
        in_rewards(0, &mut out.spreads);
        out.means.iter_mut().enumerate().for_each(|(at, mean)| *mean += shared(at));
        (out.noises, scratch.derived, scratch.doubts) = (noises, expanded, doubts);
    }

    /// For each of so many planned arms: its noise's variance, and the doubt about its level. Each is left empty if the
    /// spread has no need of it.
    #[inline]
    fn noises_and_doubts(
        &self,
        (arms, spread): (usize, &Spread<'_>),
        Scratch { plan, .. }: &Scratch,
        noises: &mut Vec<f64>,
        doubts: &mut Vec<f64>,
    ) {
        let (variance, level, bank) = (self.fit.noise().powi(2), &self.fit.level, &self.linear.bank);
        noises.resize(if spread.is_wanted() { arms } else { 0 }, variance);
        doubts.clear();
        if self.linear.joint || !spread.is_wanted() {
            return;
        }
        plan.gather(bank.lanes, &bank.noises, noises, |ratio| variance * ratio);
        if spread.is_width() && level.applied != 0.0 {
            // The level may have moved with the played arms alone, which leaves the others in doubt.
            doubts.resize(arms, 0.0);
            plan.gather(bank.lanes, &self.anchors, doubts, level.doubt());
        }
    }

    /// The share of a record's error by which learning it would move its arm's mean.
    pub fn leverage(&self, record: &Record) -> f64 {
        let (bank, mut expanded) = (&self.linear.bank, Vec::new());
        let information = if self.linear.joint {
            let row = self.landmarks.expand(Rows::single(&record.context, Some(1.0)), 1, &mut expanded);
            bank.solve(0, row.whole(0, &mut Vec::new()), &mut vec![0.0; bank.dim()]).recip()
        } else {
            self.linear.slot(record.arm).map_or(0.0, |slot| bank.moment(slot, 0, 0))
        };
        if record.weight > 0.0 { record.weight / (record.weight + information) } else { 0.0 }
    }

    /// The rewards that each of these arms should have had by now, however poor they were. No policy that is right in
    /// the end does with fewer than a multiple of log T (Lai and Robbins, 1985).
    pub fn trials_due(&self, arms: &[ArmId]) -> f64 {
        let slots = 0..self.linear.bank.slots();
        let rewards: f64 = slots.map(|slot| self.linear.bank.moment(slot, 0, 0)).sum();
        // With fewer rewards than the square of the arms, the probes could not go round.
        let growth = rewards / (arms.len() as f64).powi(2);
        // Where each arm has its own noise, a second reward that is far from the first widens it, so fewer will do.
        if self.linear.joint { growth.log2() } else { growth.sqrt().log(grid_step()) }
    }

    /// The place of the least tried arm that has had no more rewards than are `due`, or has only repeated one. The noise of
    /// such an arm is unknown: it may pay much, but seldom. An arm with no reward counts only if it `may_answer`, or it
    /// would take every probe.
    pub fn least_tried(&self, arms: &[ArmId], due: f64, may_answer: impl Fn(ArmId) -> bool) -> Option<usize> {
        let trials = |(at, &arm): (usize, &ArmId)| {
            let slot = self.linear.slot(arm);
            let trials = slot.map_or(0.0, |slot| self.linear.bank.moment(slot, 0, 0));
            let repeats = trials > 1.0 && self.anchors.get(slot?)?.sole_reward.is_some();
            // What an arm has forgotten counts too.
            let all =
                self.forgetting.copies.as_ref().and_then(|copies| Some(copies.bank.moment(copies.slot(arm)?, 0, 0)));
            (repeats || (all.unwrap_or(trials) <= due && (trials > 0.0 || may_answer(arm)))).then_some((at, trials))
        };
        arms.iter().enumerate().filter_map(trials).min_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
    }

    /// For the joint model: the place of the arm whose context the rewards so far say least about, if that is less
    /// than one reward of its own would, or those that are `due`. Such a trial is the next point of a G-optimal design.
    pub fn least_covered(&self, Offer { arms, rows }: Offer<'_>, due: f64) -> Option<usize> {
        let (bank, size, mut cholesky) = (&self.linear.bank, 1 + rows.width, Cholesky::default());
        // A trace of the prior keeps the matrix invertible.
        cholesky.factorise(size, |i, j| bank.moment(0, i, j) + f64::EPSILON.sqrt() * bank.prior().precision(i, j));
        let leverage = |at: usize| {
            let context = [&[1.0], rows.row(at)].concat();
            let mut solved = context.clone();
            cholesky.solve(&mut solved);
            (at, dot(&solved, &context))
        };
        // The margin keeps rounding from deciding.
        let margin = 1.0 + f64::EPSILON.powf(0.25);
        (0..arms.len())
            .map(leverage)
            .fold(
                (None, due.max(1.0).recip()),
                |most, (at, own)| if own > margin * most.1 { (Some(at), own) } else { most },
            )
            .0
    }
}
