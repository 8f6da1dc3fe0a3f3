//! Notices that one arm's rewards have changed: its errors have become predictable.
//!
//! Several quick learners try to predict the errors, of the level alone or of the slopes too (normalised least
//! mean squares). Each has a CUSUM of its evidence (Page, 1954), which makes this the adaptive CUSUM of Sparks (2000).

use serde::{Deserialize, Serialize};

use super::evidence::{evidence_for, gains, is_proof};
use crate::Error;
use crate::constants::RATES;
use crate::error::{check_stored, require};

/// One prediction's error, made before its reward was learnt.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Innovation {
    pub error: f64,
    /// One over the error's expected variance.
    pub precision: f64,
    /// From 1 for an ordinary record to near 0 for one that was hard to predict.
    pub trust: f64,
}

/// For each feature, its centre and how much a slope on it is expected to change, over the level.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct FeatureScales(pub Vec<(f64, f64)>);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DriftDetector {
    /// The first half of each list is for the learners of the level alone.
    levels: [f64; 2 * RATES],
    slopes: Vec<[f64; RATES]>,
    scores: [f64; 2 * RATES],
    /// Since each score was last 0: the number of errors, and in units of their variance Σ e ê and Σ ê².
    runs: [[f64; 2 * RATES]; 3],
}

impl DriftDetector {
    /// Adds an error. Once the evidence clears the `bar` with this `backlog` of late rewards, returns the change's mean square over the noise's.
    #[inline(always)]
    pub fn observe(
        &mut self,
        innovation: Innovation,
        context: &[f64],
        scales: &FeatureScales,
        (bar, backlog): (f64, f64),
    ) -> Option<f64> {
        let Innovation { error, precision, trust } = innovation;
        self.slopes.resize(scales.0.len(), [0.0; RATES]);
        let (mut along, mut norm) = ([0.0; RATES], 1.0);
        for ((slopes, value), (centre, variance)) in self.slopes.iter().zip(context).zip(&scales.0) {
            along = std::array::from_fn(|k| along[k] + slopes[k] * (value - centre));
            norm += variance * (value - centre) * (value - centre);
        }
        let shifts: [f64; 2 * RATES] =
            std::array::from_fn(|k| self.levels[k] + if k < RATES { 0.0 } else { along[k - RATES] });
        let (rates, share, mut best) = (gains::<RATES>(), 1.0 / norm, 0.0);
        let steps: [f64; 2 * RATES] = std::array::from_fn(|k| {
            trust * rates[k % RATES] * (error - shifts[k]) * if k < RATES { 1.0 } else { share }
        });
        for ((slopes, value), (centre, variance)) in self.slopes.iter_mut().zip(context).zip(&scales.0) {
            *slopes = std::array::from_fn(|k| slopes[k] + steps[RATES + k] * (variance * (value - centre)));
        }
        for (k, shift) in shifts.into_iter().enumerate() {
            self.levels[k] += steps[k];
            let score = self.scores[k] + evidence_for(shift, error, precision);
            let goes_on = f64::from(u8::from(score > 0.0));
            self.scores[k] = if score > 0.0 { score } else { 0.0 };
            self.runs[0][k] = goes_on * (self.runs[0][k] + 1.0);
            self.runs[1][k] = goes_on * (self.runs[1][k] + shift * error * precision);
            self.runs[2][k] = goes_on * (self.runs[2][k] + shift * shift * precision);
            best = if score > best { score } else { best };
        }
        if best > bar { self.size(bar, backlog) } else { None }
    }

    /// The size of the change by the best learner whose evidence is enough.
    #[cold]
    fn size(&self, bar: f64, backlog: f64) -> Option<f64> {
        let size = |k: usize| {
            let [count, products, squares] = self.runs.map(|sums| sums[k]);
            // The learner lags, so its predictions are first scaled to fit.
            products * products / (squares * count)
        };
        let proven = (0..2 * RATES).filter(|&k| is_proof(self.scores[k], bar, size(k), backlog));
        proven.max_by(|&a, &b| self.scores[a].total_cmp(&self.scores[b])).map(size)
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        require(self.slopes.len() <= features, || "a drift detector has too many slopes".into())?;
        let numbers = [&self.levels, self.slopes.as_flattened(), &self.scores, self.runs.as_flattened()].concat();
        check_stored("a drift detector", &numbers, numbers.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guards::tests::Uniforms;

    /// The number of errors until the first alarm, and its size.
    fn first_alarm(limit: usize, mut error: impl FnMut(f64, f64) -> f64) -> Option<(usize, f64)> {
        let (mut detector, mut draws) = (DriftDetector::default(), Uniforms(1));
        let scales = FeatureScales(vec![(0.0, 1.0)]);
        (1..=limit).find_map(|count| {
            let x = draws.standard();
            let innovation = Innovation { error: error(x, draws.standard()), precision: 1.0, trust: 1.0 };
            Some((count, detector.observe(innovation, &[x], &scales, (9.0, 0.0))?))
        })
    }

    #[test]
    fn noise_raises_no_alarm_even_if_it_is_rare_and_large() {
        assert_eq!(first_alarm(50_000, |_, noise| noise), None);
        assert_eq!(first_alarm(50_000, |_, noise| if noise > 0.98 * 3f64.sqrt() { 9.95 } else { -0.1005 }), None);
    }

    #[test]
    fn it_sees_a_new_level_or_slope_and_tells_its_size() {
        for alarm in [first_alarm(60, |_, noise| 1.0 + noise), first_alarm(90, |x, noise| x + noise)] {
            assert!((0.4..2.5).contains(&alarm.unwrap().1), "{alarm:?}");
        }
        assert!(first_alarm(3000, |_, noise| 0.2 + noise).is_some());
    }
}
