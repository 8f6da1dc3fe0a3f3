//! A second look at the first records, which were learnt before there was anything to compare them with.
//!
//! At each doubling of their number, the model looks for outliers, long tails and curves among them. If it finds any, it
//! learns them again.

use super::curve::{Curves, Residuals};
use super::features::Features;
use super::lines::{Lines, Settings};
use super::model::{Auto, Shared};
use super::outliers::Outliers;
use super::ranks::has_long_tail;
use super::record::{FirstRecords, Record};
use super::upkeep::affordable_refits;
use crate::cholesky::dot;
use crate::round::{Observation, Rows};
use crate::{ArmId, Error};

/// The first review comes at one record for each so many features, within this range of records. Among few records of
/// many features, some feature would show a long tail by chance.
const FEATURES_PER_RECORD: usize = 8;
const FIRST_REVIEW: (usize, usize) = (16, 128);
/// The last comes when learning them again takes about so many multiply-adds, within this range of records.
const REVIEW_WORK: usize = 1 << 22;
const LAST_REVIEW: (usize, usize) = (512, 4096);
/// A review refits the prior at most so many times, and fits the curves and the lines in turn so many times.
const REFITS: usize = 5;
const BACKFITS: usize = 3;
/// Ranks are the safer of the two forms, so the values must prove better by this log evidence.
const RANKS_MARGIN: f64 = 2.0;
/// In the comparison of two models, one error counts for at most so many squared deviations.
const WORST_ERROR: f64 = 16.0;

/// Records as the lines would read them, under one form of the features.
struct Table<'a> {
    settings: Settings,
    /// The arms of the model, with records or without.
    arms: &'a [ArmId],
    records: &'a [Record],
    rows: Vec<Vec<f64>>,
    weights: Vec<f64>,
    /// The clipped rewards, less the origin and their levels.
    targets: Vec<f64>,
}

impl<'a> Table<'a> {
    fn new(settings: Settings, arms: &'a [ArmId], records: &'a [Record], shared: &Shared, features: &Features) -> Self {
        let origin = shared.origin.unwrap_or(0.0);
        Self {
            settings,
            arms,
            records,
            rows: records.iter().map(|record| features.of_context(&record.context)).collect(),
            weights: records.iter().map(|record| record.weight).collect(),
            targets: records
                .iter()
                .map(|record| shared.outliers.range.clip(record.reward) - origin - record.level)
                .collect(),
        }
    }

    fn observations(&self, curves: &'a Curves) -> impl Iterator<Item = Observation<'_>> {
        self.records.iter().zip(&self.rows).zip(&self.targets).map(|((record, row), target)| Observation {
            row: Rows::single(row, Some(1.0)),
            reward: target - curves.at(row),
            ..record.observation()
        })
    }

    /// Lines that have learnt just these records, less the curves.
    fn lines(&self, curves: &Curves) -> Result<Lines, Error> {
        let mut lines = Lines::new(self.settings);
        lines.linear.admit_some(self.arms, usize::MAX)?;
        for observation in self.observations(curves) {
            let slot = lines.linear.admit_one(observation.arm)?;
            lines.learn(slot, observation);
        }
        // This is a pause in a live run, so a wide model does little of it now.
        lines.settle(affordable_refits(&lines.linear, self.records.len()).clamp(1, REFITS));
        Ok(lines)
    }

    fn residuals(&self, errors: Vec<f64>) -> Residuals<'_> {
        Residuals { rows: &self.rows, weights: &self.weights, errors }
    }

    /// What the lines leave of the targets. That includes any curves.
    fn errors(&self, lines: &Lines) -> Residuals<'_> {
        let error = |((record, row), target): ((&Record, &Vec<f64>), &f64)| {
            let line = lines.linear.coefficients(record.arm);
            target - line[0] - dot(row, &line[1..])
        };
        self.residuals(self.records.iter().zip(&self.rows).zip(&self.targets).map(error).collect())
    }

    /// The curves that the errors of these lines prove.
    fn find_curves(&self, lines: &Lines) -> Curves {
        // The joint model's line is shared already, and landmarks give curves of their own.
        let may_curve = !self.settings.joint && self.settings.landmarks == 0;
        if may_curve { Curves::find(self.errors(lines)) } else { Curves::default() }
    }

    fn fit(&self) -> Result<(Lines, Curves), Error> {
        let mut lines = self.lines(&Curves::default())?;
        let mut curves = self.find_curves(&lines);
        if !curves.is_empty() {
            // Where each arm is played on a flank of its own, the rewards cannot tell its line from the curve. So the curve
            // starts with all that it can explain. The arms then look alike, and are tried on each other's ground.
            curves.fit(self.residuals(self.targets.clone()));
            lines = self.lines(&curves)?;
            for _ in 0..BACKFITS {
                curves.fit(self.errors(&lines));
                lines = self.lines(&curves)?;
            }
        }
        Ok((lines, curves))
    }

    /// The log of the marginal likelihood under the fitted prior, from the prediction of each record by those before it
    /// (Dawid, 1984).
    fn evidence(&self, (lines, curves): &(Lines, Curves)) -> Result<f64, Error> {
        let mut linear = lines.linear.fresh(lines.linear.bank.prior().clone());
        let noise = lines.hyperparameters.noise();
        let mut evidence = 0.0;
        for observation in self.observations(curves) {
            let residual = linear.absorb(observation)?;
            let squared = observation.weight * residual.shrink * residual.error * residual.error / noise;
            evidence -=
                (squared.min(WORST_ERROR) + observation.weight.min(1.0) * noise.ln() - residual.shrink.ln()) / 2.0;
        }
        Ok(evidence)
    }
}

impl Auto {
    #[inline]
    pub(super) fn review_if_due(&mut self) {
        let is_due = |first: &mut FirstRecords| {
            let least = (self.settings.features / FEATURES_PER_RECORD).next_power_of_two();
            first.records.len() >= least.clamp(FIRST_REVIEW.0, FIRST_REVIEW.1).max(2 * first.reviewed)
        };
        if let Some(mut first) = self.shared.first_records.take_if(is_due) {
            // Only the limit on memory can refuse, and the model then stays as it is.
            _ = self.review(&first.records, false);
            first.reviewed = first.records.len();
            let affordable = if self.settings.landmarks > 0 { 0 } else { REVIEW_WORK / self.settings.features.pow(2) };
            let is_last = 2 * first.reviewed > affordable.clamp(LAST_REVIEW.0, LAST_REVIEW.1);
            self.shared.first_records = (!is_last).then_some(first);
        }
    }

    /// Settles how contexts are read, from all records that the model is to know. It learns them anew if it `must`, or if
    /// it would now read them otherwise than it did.
    #[cold]
    pub(super) fn review(&mut self, records: &[Record], must: bool) -> Result<(), Error> {
        let arms = self.lines.linear.arms();
        let fences = &self.shared.features.fences;
        let column = |feature| records.iter().map(|record| fences.apply(feature, record.context[feature])).collect();
        let columns: Vec<Vec<f64>> = (0..self.settings.features).map(column).collect();
        let by_values = Features::by_values(fences.clone(), &columns);
        let has_long_tails = columns.iter().any(|values| has_long_tail(values));
        let by_ranks = has_long_tails.then(|| Features::by_ranks(fences.clone(), columns));
        let stray_features = records.iter().filter(|record| fences.has_far_value(&record.context)).count() as u64;

        let shared = &self.shared;
        let is_plain =
            shared.features.is_plain() && by_values.is_plain() && !has_long_tails && shared.curves.is_empty();
        let has_strays = stray_features + shared.stray_features + shared.outliers.range.strays() > 0;
        let table = |shared: &Shared, features: &Features| Table::new(self.settings, &arms, records, shared, features);
        if !must && is_plain && !has_strays && table(shared, &by_values).find_curves(&self.lines).is_empty() {
            return Ok(());
        }

        let mut shared = shared.clone();
        shared.origin = Some(shared.outliers.range.clip(records[0].reward));
        shared.stray_features = stray_features;
        let of_values = table(&shared, &by_values);
        let mut fit = of_values.fit()?;
        shared.features = by_values;
        if let Some(by_ranks) = by_ranks {
            let of_ranks = table(&shared, &by_ranks);
            let ranked = of_ranks.fit()?;
            if of_ranks.evidence(&ranked)? + RANKS_MARGIN >= of_values.evidence(&fit)? {
                fit = ranked;
                shared.features = by_ranks;
            }
        }
        shared.outliers = Outliers::among(shared.outliers.range, records);
        shared.curves = fit.1;
        self.shared = shared;
        let old = std::mem::replace(&mut self.lines, fit.0);
        self.follow_arms(&old.linear);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::{Uniforms, test_settings};

    /// Whether a review goes by ranks, and how many curves it finds, where both are functions of a hidden cause.
    fn found(feature: fn(f64) -> f64, reward: fn(f64) -> f64) -> (bool, usize) {
        let mut draws = Uniforms(5);
        let record = |at: u64| {
            let cause = draws.standard();
            let context = [feature(cause)];
            let reward = reward(cause) + 0.3 * draws.standard();
            Record::new(Observation { arm: ArmId(at % 2), row: Rows::single(&context, None), reward, weight: 1.0 }, 0.0)
        };
        let records: Vec<Record> = (0..1000).map(record).collect();
        let mut model = Auto::new(test_settings(1));
        model.review(&records, true).unwrap();
        (model.shared.features.uses_ranks(), model.shared.curves.0.len())
    }

    #[test]
    fn it_takes_ranks_or_a_curve_only_where_they_predict_better() {
        let long_tailed = |cause: f64| (cause.powi(3)).exp();
        assert_eq!(found(|cause| cause, |cause| cause), (false, 0));
        assert_eq!(found(|cause| cause, |cause| cause * cause), (false, 1));
        assert!(found(long_tailed, |cause| cause).0);
        assert!(!found(long_tailed, long_tailed).0);
    }
}
