//! A second look at the first records, which were learnt before there was anything to compare them with.

use super::learner::{EmpiricalBayes, Ranked};
use super::model::{Pace, RewardModel, Shape};
use super::ranks::Ranks;
use super::refit_schedule::RefitSchedule;
use super::shared_curve::SharedCurve;
use super::shared_level::SharedLevel;
use crate::constants::{RATES, company, first_records};
use crate::guards::Record;
use crate::{ArmId, Error};

impl RewardModel {
    /// A model that knows these arms, and has learnt just these records under this curve. It goes on with this `level`.
    fn of(
        shape: Shape,
        arms: &[ArmId],
        records: &[Record],
        level: &SharedLevel,
        curve: SharedCurve,
    ) -> Result<Self, Error> {
        let mut model = Self::new(shape);
        model.fit.curve = curve;
        model.linear.admit_some(arms, usize::MAX)?;
        for record in records {
            model.fit.level.applied = record.level;
            model.learn(record.observation(), Pace::Bulk)?;
            let anchor = &mut model.anchors[model.linear.admit_one(record.arm)?];
            (anchor.known_at, anchor.last_level) = (record.level, record.level);
        }
        model.fit.level = level.clone();
        // This is a pause in a live run, so a wide model does little of it now.
        model.settle(1.0, RefitSchedule::affordable(&model.linear, records.len()));
        Ok(model)
    }

    /// Looks for a shared curve in all that it has learnt, and learns that again if it has one or had one.
    fn review_curve(&mut self, shape: Shape, records: &[Record]) -> Result<(), Error> {
        // The joint model's line is shared already, and landmarks give curves of their own.
        if shape.joint || shape.landmarks > 0 {
            return Ok(());
        }
        let errors = |model: &Self| records.iter().map(|record| model.error_of_line(record)).collect();
        let mut curve = SharedCurve::fit(records, errors(self), shape.features);
        if curve.is_empty() && self.fit.curve.is_empty() {
            return Ok(());
        }
        // Where each arm is played on a flank of its own, the rewards cannot tell its line from the curve. So the curve
        // starts with all that it can explain. The arms then look alike, and are tried on each other's ground.
        curve.fit_again(records, records.iter().map(|own| own.reward - own.level - records[0].reward).collect());
        let (arms, level) = (self.linear.arms(), self.fit.level.clone());
        for _ in 0..if curve.is_empty() { 0 } else { RATES } {
            curve.fit_again(records, errors(&Self::of(shape, &arms, records, &level, curve.clone())?));
        }
        *self = Self::of(shape, &arms, records, &level, curve)?;
        Ok(())
    }
}

impl EmpiricalBayes {
    /// Learns them again if the guards now doubt some or they show a shared curve, and adds a model on ranks if the features
    /// have long tails.
    #[cold]
    pub(super) fn review_first(&mut self) -> Result<(), Error> {
        let (Some(mut first), outliers) = (self.stream.first.take(), &mut self.stream.outliers) else { return Ok(()) };
        let (count, shape) = (first.len(), self.shape);
        if self.guards.outlier_filter {
            first.retain(|record| !outliers.holds(record.observation()));
            outliers.stray_features =
                first.iter().filter(|record| outliers.has_stray_feature(&record.context)).count() as u64;
        }
        if self.guards.outage_detector {
            let outage = self.stream.outages.passes_over_start(first.iter().map(|record| record.reward));
            first.drain(..outage);
        }
        if first.len() < count {
            // The level may have followed the rewards that are now left out.
            first.iter_mut().for_each(|record| record.level = 0.0);
            self.plain.fit.level = SharedLevel::new();
        }
        let weighed = |record: &Record| Record {
            weight: record.weight * self.leverage_weight(record.observation()),
            ..record.clone()
        };
        let records: Vec<Record> = first.iter().map(weighed).collect();
        if first.len() < count || self.stream.outliers.stray_features > 0 {
            let (arms, level) = (self.plain.linear.arms(), &self.plain.fit.level);
            self.plain = RewardModel::of(shape, &arms, &records, level, SharedCurve::default())?;
        }
        self.plain.review_curve(shape, &records)?;
        let (ranks, has_long_tail) = Ranks::fit(&first, shape.features);
        if has_long_tail || self.ranked.is_some() {
            let as_ranks = |record: &Record| Record {
                context: ranks.apply(record.observation().row, 1, &mut self.transformed).row(0).into(),
                ..*record
            };
            let records: Vec<Record> = first.iter().map(as_ranks).collect();
            let mut model = RewardModel::of(shape, &[], &records, &self.plain.fit.level, SharedCurve::default())?;
            model.review_curve(shape, &records)?;
            let lead = self.ranked.as_ref().filter(|_| first.len() == count).map_or(0.0, |ranked| ranked.lead);
            self.ranked = Some(Box::new(Ranked { ranks, model, lead }));
        }
        // While all rewards are the same there is nothing to compare, so the count starts again.
        let is_constant = first.iter().all(|record| record.reward == first[0].reward);
        if (count as f64) < first_records() || is_constant {
            first.truncate(if (count as f64) < first_records() { count } else { company() as usize });
            self.stream.first = Some(first);
        } else {
            // Until now lost rewards counted as late. A backlog fades slowly, and would hide changes for thousands of rounds.
            self.stream.backlog = self.stream.backlog.min(self.stream.pending.total());
        }
        Ok(())
    }
}
