//! A second look at the first records, which were learnt before there was anything to compare them with.

use super::learner::{EmpiricalBayes, Ranked};
use super::model::{Pace, RewardModel};
use super::ranks::Ranks;
use crate::Error;
use crate::constants::{company, first_records};
use crate::guards::Record;
use crate::round::Observation;

impl EmpiricalBayes {
    /// Learns them again if the guards now doubt some, and adds a model on ranks if the features have long tails.
    #[cold]
    pub(super) fn review_first(&mut self) -> Result<(), Error> {
        let (Some(mut first), outliers) = (self.stream.first.take(), &mut self.stream.outliers) else { return Ok(()) };
        let count = first.len();
        if self.guards.outlier_filter {
            first.retain(|record| !outliers.holds(record.observation()));
            outliers.stray_features =
                first.iter().filter(|record| outliers.has_stray_feature(&record.context)).count() as u64;
        }
        if self.guards.outage_detector {
            let outage = self.stream.outages.passes_over_start(first.iter().map(|record| record.reward));
            first.drain(..outage);
        }
        if first.len() < count || outliers.stray_features > 0 {
            let mut plain = RewardModel::new(self.shape);
            plain.linear.admit_some(&self.plain.linear.arms(), usize::MAX)?;
            for observation in first.iter().map(Record::observation) {
                plain.learn(
                    Observation { weight: observation.weight * self.leverage_weight(observation), ..observation },
                    Pace::Bulk,
                )?;
            }
            plain.settle(1.0);
            self.plain = plain;
        }
        let (ranks, has_long_tail) = Ranks::fit(&first, self.shape.features);
        if has_long_tail || self.ranked.is_some() {
            let mut model = RewardModel::new(self.shape);
            for observation in first.iter().map(Record::observation) {
                let row = ranks.apply(observation.row, 1, &mut self.transformed);
                model.learn(Observation { row, ..observation }, Pace::Bulk)?;
            }
            model.settle(1.0);
            let lead = self.ranked.as_ref().filter(|_| first.len() == count).map_or(0.0, |ranked| ranked.lead);
            self.ranked = Some(Box::new(Ranked { ranks, model, lead }));
        }
        // While all rewards are the same there is nothing to compare, so the count starts again.
        let is_constant = first.iter().all(|record| record.reward == first[0].reward);
        if (count as f64) < first_records() || is_constant {
            first.truncate(if (count as f64) < first_records() { count } else { company() as usize });
            self.stream.first = Some(first);
        }
        Ok(())
    }
}
