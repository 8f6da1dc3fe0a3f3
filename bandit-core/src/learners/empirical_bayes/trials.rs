//! What bears on trying an arm, besides its posterior: rewards that are awaited or held back, and probes.

use super::learner::EmpiricalBayes;
use super::stream::awaited_width;
use crate::constants::evidence;
use crate::guards::Record;
use crate::round::Offer;
use crate::{ArmId, Estimates};

impl EmpiricalBayes {
    /// The place of the arm to try whatever its score.
    #[cold]
    pub(super) fn probe(&self, offer: Offer<'_>) -> Option<usize> {
        // The golden ratio spreads the probes evenly over the list.
        let any = ((f64::from(self.stream.probes) * std::f64::consts::GOLDEN_RATIO).fract() * offer.arms.len() as f64)
            as usize;
        if self.stream.outages.is_stuck() || (self.guards.outage_detector && self.stream.outages.is_flat()) {
            return Some(any);
        }
        let due = self.plain.trials_due(offer.arms);
        if !self.shape.joint {
            let may_answer = |arm| {
                let account = self.stream.pending.account(arm);
                account.owed == 0.0 && account.lost <= evidence()
            };
            return self.plain.least_tried(offer.arms, due, may_answer);
        }
        // A line is best at the ends, so only trials in between can show that it should be a curve.
        self.plain.least_covered(offer, due).or((self.shape.landmarks > 0).then_some(any))
    }

    /// The places of arms with a high reward that is held back, and what it would add to their means. They are tried
    /// as if it might be real, or the rewards that could show that would never come.
    #[cold]
    pub(super) fn held_gains(&self, arms: &[ArmId]) -> Vec<(usize, f64)> {
        let own = |(record, gain): (&Record, f64)| {
            Some((arms.iter().position(|&arm| arm == record.arm)?, gain * self.plain.leverage(record)))
        };
        self.stream.outliers.held_gains().filter_map(own).collect()
    }

    /// Sets each arm's awaited width.
    #[inline]
    pub(super) fn narrow(&self, arms: &[ArmId], out: &mut Estimates) {
        let (calibration, pending) = (self.calibration(), &self.stream.pending);
        // In the joint model another arm's trial teaches about this one too, by less if that arm is better known.
        let owed = arms.iter().zip(&out.spreads).take_while(|_| self.shape.joint);
        let (count, weighed) = owed.fold((0.0, 0.0), |(count, weighed), (&arm, width)| {
            let owed = pending.account(arm).owed;
            (count + owed, weighed + owed * width * width)
        });
        for ((&arm, &width), &noise) in arms.iter().zip(&out.spreads).zip(&out.noises) {
            let shared = f64::min(count, weighed / (width * width)) / calibration.coefficients;
            out.awaited.push(awaited_width(&calibration, pending.account(arm), shared, width, noise));
        }
    }
}
