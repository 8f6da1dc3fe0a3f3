//! What all arms share over the contexts, beyond a line: a sum of curves in single features, fitted to the errors of the
//! arms' lines (backfitting; Hastie and Tibshirani, 1986).
//!
//! Without it each arm's line would follow that curve where the arm is played, and mislead everywhere else.

use serde::{Deserialize, Serialize};

use super::spline::{Spline, Sums};
use crate::Error;
use crate::cholesky::Cholesky;
use crate::constants::{evidence, grid_step, verdict_evidence};
use crate::guards::Record;
use crate::regression::decayed;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct SharedCurve(Vec<Spline>);

/// The errors in deviations around their mean, times the root of their weight. Far ones are drawn in, so that a few large
/// rewards prove nothing. It is `None` if they are all alike.
fn standardised(records: &[Record], errors: &[f64]) -> Option<Vec<f64>> {
    let weighted = || records.iter().map(|record| record.weight).zip(errors);
    let mean = weighted().map(|(weight, error)| weight * error).sum::<f64>()
        / records.iter().map(|record| record.weight).sum::<f64>();
    let centred = || weighted().map(|(weight, error)| weight.sqrt() * (error - mean));
    let deviation = (centred().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    let reach = evidence().sqrt();
    deviation.is_normal().then(|| centred().map(|error| (error / deviation).clamp(-reach, reach)).collect())
}

/// The log-likelihood ratio with which the earlier and the later half of the errors predict each other, and the ridge
/// weight that does it best. A change over time, which could pass for a curve in all of them, predicts nothing.
fn cross_validate(spline: &Spline, records: &[Record], errors: &[f64], cholesky: &mut Cholesky) -> (f64, f64) {
    let mut halves = [Sums::default(); 2];
    for (at, (record, error)) in records.iter().zip(errors).enumerate().filter(|(_, (record, _))| record.weight > 0.0) {
        let half = &mut halves[usize::from(2 * at >= records.len())];
        half.add(spline.place(&record.context), error / record.weight.sqrt(), record.weight);
    }
    let [earlier, later] = &halves;
    let mut gain = |ridge| (earlier.explains(later, ridge, cholesky) + later.explains(earlier, ridge, cholesky)) / 2.0;
    let ridges = [1, -1, -3].map(|power| grid_step().powi(power));
    ridges.map(|ridge| (gain(ridge), ridge)).into_iter().fold((0.0, 1.0), |a, b| if b.0 > a.0 { b } else { a })
}

/// Fits a spline to the errors, and takes it off them.
fn take_up(spline: &mut Spline, records: &[Record], errors: &mut [f64], cholesky: &mut Cholesky) {
    spline.sums = Sums::default();
    for (record, &error) in records.iter().zip(&*errors) {
        spline.sums.add(spline.place(&record.context), error, record.weight);
    }
    spline.refit(cholesky);
    for (record, error) in records.iter().zip(errors) {
        *error -= spline.height(spline.place(&record.context));
    }
}

impl SharedCurve {
    /// The curves that these records prove, one feature at a time. `errors` are those of their arms' lines.
    pub fn fit(records: &[Record], mut errors: Vec<f64>, features: usize) -> Self {
        let column = |feature: usize| records.iter().map(|record| record.context[feature]).collect::<Vec<_>>();
        let mut candidates: Vec<_> = (0..features).filter_map(|at| Spline::over(at, &mut column(at))).collect();
        // Each half must give this on average, and more among many features.
        let bar = 2.0 * (verdict_evidence() + (candidates.len() as f64).ln());
        let (mut curve, mut cholesky) = (Self::default(), Cholesky::default());
        while let Some(standard) = standardised(records, &errors) {
            let scored = |spline: Spline| (cross_validate(&spline, records, &standard, &mut cholesky), spline);
            let mut proven: Vec<_> = candidates.into_iter().map(scored).filter(|((gain, _), _)| *gain > 0.0).collect();
            proven.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
            let Some(((_, ridge), mut spline)) = proven.pop().filter(|((gain, _), _)| *gain > bar) else { break };
            candidates = proven.into_iter().map(|(_, spline)| spline).collect();
            spline.ridge = ridge;
            take_up(&mut spline, records, &mut errors, &mut cholesky);
            curve.0.push(spline);
        }
        curve
    }

    /// Fits the same features to other errors, which do not include the curve.
    pub fn fit_again(&mut self, records: &[Record], mut errors: Vec<f64>) {
        let mut cholesky = Cholesky::default();
        records.iter().zip(&mut errors).for_each(|(record, error)| *error -= self.at(&record.context));
        for spline in &mut self.0 {
            for (record, error) in records.iter().zip(&mut errors) {
                *error += spline.height(spline.place(&record.context));
            }
            take_up(spline, records, &mut errors, &mut cholesky);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of features that have a curve.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn at(&self, context: &[f64]) -> f64 {
        self.0.iter().fold(0.0, |sum, spline| sum + spline.height(spline.place(context)))
    }

    /// Notes the error of a prediction that included the curve. The curve moves at the next refit.
    #[inline]
    pub fn observe(&mut self, context: &[f64], error: f64, weight: f64) {
        for spline in &mut self.0 {
            let place = spline.place(context);
            spline.sums.add(place, error + spline.height(place), weight);
        }
    }

    pub fn refit(&mut self) {
        let mut cholesky = Cholesky::default();
        self.0.iter_mut().for_each(|spline| spline.refit(&mut cholesky));
    }

    pub fn decay(&mut self, factor: f64) {
        self.0.iter_mut().for_each(|spline| spline.sums.scale(|sum| decayed(sum, factor)));
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        self.0.iter().try_for_each(|spline| spline.check(features))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ArmId;
    use crate::guards::tests::Uniforms;

    /// What it finds in 512 errors, which are given the share of the time, 20 features and a noise.
    fn found(seed: u64, error: impl Fn(f64, &[f64], f64) -> f64) -> SharedCurve {
        let mut draws = Uniforms(seed);
        let record = |at: u32| {
            let context: Vec<f64> = (0..20).map(|_| draws.standard()).collect();
            let reward = error(f64::from(at) / 512.0, &context, draws.standard());
            Record { arm: ArmId(0), context, reward, weight: 1.0, level: 0.0 }
        };
        let records: Vec<Record> = (0..512).map(record).collect();
        SharedCurve::fit(&records, records.iter().map(|record| record.reward).collect(), 20)
    }

    #[test]
    fn it_finds_the_features_that_bend() {
        let curve = found(1, |_, x, noise| x[3] * x[3] + (3.0 * x[7]).cos() + 0.5 * noise);
        let at = |feature: usize, value: f64| {
            curve.at(&std::array::from_fn::<_, 20, _>(|j| value * f64::from(j == feature)))
        };
        assert_eq!(curve.len(), 2);
        assert!((at(3, 1.5) - at(3, 0.0) - 2.25).abs() < 0.3 && (at(7, 0.0) - at(7, 1.05) - 2.0).abs() < 0.3);
    }

    #[test]
    fn noise_rare_sums_and_a_change_over_time_show_none() {
        for seed in 0..30 {
            assert!(found(seed, |_, _, noise| noise).is_empty());
            assert!(found(seed, |_, _, noise| if noise > 1.68 { 100.0 } else { 0.0 }).is_empty());
            assert!(found(seed, |time, x, noise| (time - 0.3) * x[0] * x[0] + 0.1 * noise).is_empty());
            assert!(found(seed, |_, _, _| 1.0).is_empty());
        }
    }
}
