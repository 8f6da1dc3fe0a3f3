use std::f64::consts::LN_10;
use std::fmt;

use serde::Serialize;

use crate::bounds::ln_1p_exp;
use crate::{LoadSplit, Parameters};

/// The horizon from which AdaLinUCB's bound stays below LinUCB's.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Crossover {
    /// From 10 to this power on.
    Log10Horizon(f64),
    /// There is none, or none with ln T below 10³⁰⁰.
    Never,
}

impl fmt::Display for Crossover {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Log10Horizon(power) if power < 9.0 => write!(f, "T = {}", 10f64.powf(power).ceil()),
            Self::Log10Horizon(power) if power < 1e9 => write!(f, "T = 10^{power:.1}"),
            Self::Log10Horizon(power) => write!(f, "T = 10^({power:.3e})"),
            Self::Never => f.write_str("no horizon"),
        }
    }
}

impl Parameters {
    /// Where Theorem 2 falls below Theorem 3 for good. With [`binary_load`](Self::binary_load),
    /// where Theorem 1 does. The parameters' own horizon plays no part.
    pub fn crossover(&self, load: &LoadSplit) -> Crossover {
        if load.low_mean >= load.mean() {
            return Crossover::Never;
        }
        let delta = self.delta();
        let ln_factor = self.log_squared_factor().ln();
        let ln_high_factor = load.high_mean.ln() + self.high_load_factor(load.rho).ln();
        // The logarithms of both bounds, as functions of ln T.
        let ada_is_below = |ln_t: f64| {
            let low = load.low_mean.ln() + ln_factor + 2.0 * self.bracket(ln_t, delta / 2.0).abs().ln();
            let high = ln_high_factor + 2.0 * self.radius(ln_t, delta / 2.0).ln();
            high + ln_1p_exp(low - high) < load.mean().ln() + ln_factor + 2.0 * self.bracket(ln_t, delta).abs().ln()
        };
        // Come down from above, so as to meet the last crossing first.
        let mut above = 1e300;
        if !ada_is_below(above) {
            return Crossover::Never;
        }
        let mut below = above;
        while ada_is_below(below) {
            if below == 0.0 {
                return Crossover::Log10Horizon(0.0);
            }
            above = below;
            below = (below * 0.95 - 0.01).max(0.0);
        }
        for _ in 0..64 {
            let middle = (above + below) / 2.0;
            *(if ada_is_below(middle) { &mut above } else { &mut below }) = middle;
        }
        Crossover::Log10Horizon(above / LN_10)
    }
}
