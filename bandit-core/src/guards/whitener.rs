//! Takes from an error what it merely repeats of the one before (Cochrane and Orcutt, 1949).
//!
//! Rows of one household or session follow one another, share an arm, and err alike. A model that forgets
//! quickly would predict them better, though nothing has changed.

use serde::{Deserialize, Serialize};

use crate::ArmId;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Whitener {
    last: Option<(ArmId, [f64; 2])>,
    /// With g the last error in deviations, held to ±1: Σ g times the next error, and Σ g times the last.
    sums: (f64, f64),
}

impl Whitener {
    /// Whitens two models' errors on one record. The first sets the correlation.
    #[inline]
    pub fn apply(&mut self, arm: ArmId, errors: [f64; 2], precision: f64) -> [f64; 2] {
        let Some((_, last)) = self.last.replace((arm, errors)).filter(|(own, _)| *own == arm) else { return errors };
        let (correlation, scale) = ((self.sums.0 / (1.0 + self.sums.1)).clamp(0.0, 1.0), precision.sqrt());
        // The bound keeps a short run of large errors, as after a change, from counting for much.
        let weight = scale * (scale * last[0]).clamp(-1.0, 1.0);
        self.sums = (self.sums.0 + weight * errors[0], self.sums.1 + weight * last[0]);
        [0, 1].map(|k| errors[k] - correlation * last[k])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guards::tests::Uniforms;

    #[test]
    fn it_recovers_the_shocks_of_an_autoregression_and_leaves_white_noise_alone() {
        for correlation in [0.0, 0.7] {
            let (mut whitener, mut draws, mut error, mut missed) = (Whitener::default(), Uniforms(1), 0.0, 0.0);
            for _ in 0..5000 {
                let shock = draws.standard();
                error = correlation * error + shock;
                missed += (whitener.apply(ArmId(0), [error; 2], 1.0)[0] - shock).powi(2) / 5000.0;
            }
            assert!(missed < 0.01, "{correlation}: {missed}");
        }
    }
}
