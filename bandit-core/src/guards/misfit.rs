//! How poorly a line fits bounded rewards, by how often it predicts one that has never come.
//!
//! The errors of such a model lean one way wherever the traffic goes (covariate shift; Shimodaira, 2000).
//! Forgetting would then predict better and choose worse, so only a change that is larger than that counts.

use serde::{Deserialize, Serialize};

use crate::constants::{first_records, misfit_allowance};

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Misfit {
    range: Option<(f64, f64)>,
    /// The recent share of predictions outside it.
    share: f64,
}

impl Misfit {
    #[inline]
    pub fn observe(&mut self, prediction: f64, reward: f64) {
        let (least, greatest) = self.range.map_or((reward, reward), |range| (range.0.min(reward), range.1.max(reward)));
        let is_outside = f64::from(u8::from(prediction < least || prediction > greatest));
        // The floor keeps the share clear of subnormal numbers, which are slow.
        self.share = (self.share + (is_outside - self.share) / first_records()).max(f64::EPSILON);
        self.range = Some((least, greatest));
    }

    /// The least mean square of a change, over the noise's, that misfit does not explain.
    pub fn least_change(&self) -> f64 {
        misfit_allowance() * self.share
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_impossible_predictions_raise_the_bar() {
        let bar = |predictions: [f64; 2]| {
            let mut misfit = Misfit::default();
            (0..5000).for_each(|at| misfit.observe(predictions[at % 2], (at % 2) as f64));
            misfit.least_change()
        };
        assert!(bar([0.1, 0.9]) < 0.01 && bar([0.1, 1.2]) > 1.0);
    }
}
