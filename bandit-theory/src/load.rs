use serde::Serialize;
use statrs::function::beta::beta_reg;

use crate::Error;
use crate::error::check;

/// A load cut in two at one threshold, which is all that the theorems need to know of it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct LoadSplit {
    pub(crate) threshold: f64,
    pub(crate) rho: f64,
    pub(crate) low_mean: f64,
    pub(crate) high_mean: f64,
}

const SOME_BELOW: &str = "above 0: raise the threshold";

impl LoadSplit {
    /// A Beta(`a`, `b`) load.
    pub fn beta(a: f64, b: f64, threshold: f64) -> Result<Self, Error> {
        for shape in [a, b] {
            check("a Beta shape", shape, 1e-3..=1e4, "from 0.001 to 10000")?;
        }
        check("the threshold", threshold, 0.0..=1.0, "from 0 to 1 for a Beta load")?;
        let rho = beta_reg(a, b, threshold);
        let above = beta_reg(b, a, 1.0 - threshold);
        check("the share of loads at or below the threshold", rho, 1e-30.., SOME_BELOW)?;
        // x times the Beta(a, b) density is the mean times the Beta(a + 1, b) density.
        let mean = a / (a + b);
        let low_mean = mean * beta_reg(a + 1.0, b, threshold) / rho;
        let high_mean = if above > 0.0 { mean * beta_reg(b, a + 1.0, 1.0 - threshold) / above } else { 0.0 };
        Ok(Self { threshold, rho, low_mean, high_mean })
    }

    /// A load drawn from a sample.
    pub fn sample(loads: &[f64], threshold: f64) -> Result<Self, Error> {
        check("the number of loads", loads.len() as f64, 1.0.., "at least 1")?;
        check("the threshold", threshold, 0.0..=1e30, "from 0 to 1e30")?;
        let mut counts = [0.0f64; 2];
        let mut sums = [0.0; 2];
        for &load in loads {
            check("a load", load, 0.0..=1e30, "from 0 to 1e30")?;
            counts[usize::from(load > threshold)] += 1.0;
            sums[usize::from(load > threshold)] += load;
        }
        let rho = counts[0] / loads.len() as f64;
        check("the share of loads at or below the threshold", rho, 1e-30.., SOME_BELOW)?;
        Ok(Self { threshold, rho, low_mean: sums[0] / counts[0], high_mean: sums[1] / counts[1].max(1.0) })
    }

    /// The threshold l(−) = l(+).
    pub fn threshold(&self) -> f64 {
        self.threshold
    }

    /// ρ, the probability of a load at or below the threshold.
    pub fn rho(&self) -> f64 {
        self.rho
    }

    /// The mean of the loads at or below the threshold.
    pub fn low_mean(&self) -> f64 {
        self.low_mean
    }

    /// The mean of the loads above it; 0 if there are none.
    pub fn high_mean(&self) -> f64 {
        self.high_mean
    }

    /// The mean load.
    pub fn mean(&self) -> f64 {
        self.rho * self.low_mean + (1.0 - self.rho) * self.high_mean
    }
}
