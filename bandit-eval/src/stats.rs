//! 95% intervals.

use std::fmt;

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::words::number;

/// An estimate with its 95% interval. The ends are `None` if the data are too few to give them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// The estimate.
    pub value: f64,
    /// The lower end.
    pub low: Option<f64>,
    /// The upper end.
    pub high: Option<f64>,
}

/// Student's 97.5% point for a sample of this size; NaN below two.
pub fn critical_value(samples: u64) -> f64 {
    // The quantile has converged by then, and the library's search for it grows less exact.
    let freedom = (samples as f64 - 1.0).min(10_000.0);
    StudentsT::new(0.0, 1.0, freedom).map_or(f64::NAN, |law| law.inverse_cdf(0.975))
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn standard_error(values: &[f64]) -> f64 {
    let (centre, n) = (mean(values), values.len() as f64);
    (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (n - 1.0) / n).sqrt()
}

impl Interval {
    #[doc(hidden)]
    pub fn between(value: f64, low: Option<f64>, high: Option<f64>) -> Self {
        Self { value, low, high }
    }

    #[doc(hidden)]
    pub fn around(value: f64, margin: f64) -> Self {
        let end = |end: f64| end.is_finite().then_some(end);
        Self { value, low: end(value - margin), high: end(value + margin) }
    }

    #[doc(hidden)]
    pub fn of_mean(values: &[f64]) -> Self {
        Self::around(mean(values), critical_value(values.len() as u64) * standard_error(values))
    }

    /// The mean of `a − b`, pair by pair.
    #[doc(hidden)]
    pub fn of_difference(a: &[f64], b: &[f64]) -> Self {
        Self::of_mean(&a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>())
    }

    /// The ratio of the means of paired samples, by the delta method on its logarithm. It is `None`
    /// unless both means are above 0.
    #[doc(hidden)]
    pub fn of_ratio(a: &[f64], b: &[f64]) -> Option<Self> {
        let (top, bottom) = (mean(a), mean(b));
        let relative = |values: &[f64], mean: f64| values.iter().map(|value| value / mean).collect::<Vec<_>>();
        let log = Self::of_difference(&relative(a, top), &relative(b, bottom));
        let end = |end: Option<f64>| end.map(|end| top / bottom * (end - log.value).exp());
        (top > 0.0 && bottom > 0.0).then(|| Self { value: top / bottom, low: end(log.low), high: end(log.high) })
    }

    /// Whether the interval leaves room for `value`. One without ends leaves room for anything.
    pub fn contains(&self, value: f64) -> bool {
        self.low.is_none_or(|low| low <= value) && self.high.is_none_or(|high| value <= high)
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.low.zip(self.high) {
            Some((low, high)) => write!(f, "{} [{}, {}]", number(self.value), number(low), number(high)),
            None => f.write_str(&number(self.value)),
        }
    }
}

/// An interval as a table's cell.
pub fn cell(interval: Option<Interval>) -> String {
    interval.map_or_else(|| "–".into(), |interval| interval.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_has_students_interval() {
        // The standard error is √(2.5 / 5), and tables give t = 2.7764 for four degrees of freedom.
        let interval = Interval::of_mean(&[1.0, 2.0, 3.0, 4.0, 5.0]);
        assert!((interval.high.unwrap() - (3.0 + 2.7764 * 0.5f64.sqrt())).abs() < 1e-4);
        assert!((critical_value(1 << 40) - 1.96).abs() < 1e-3);
        assert_eq!(Interval::of_mean(&[7.0]), Interval { value: 7.0, low: None, high: None });
    }

    #[test]
    fn pairing_removes_what_the_runs_share() {
        let ratio = Interval::of_ratio(&[1.0, 10.0, 100.0], &[2.0, 20.0, 200.0]).unwrap();
        assert!((ratio.low.unwrap() - 0.5).abs() < 1e-12 && (ratio.high.unwrap() - 0.5).abs() < 1e-12);
        assert_eq!(Interval::of_ratio(&[1.0, 2.0], &[0.0, 0.0]), None);
    }
}
