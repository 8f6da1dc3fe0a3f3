//! Exploration rules: from estimates to a bonus for each arm.

use bandit_core::{Error, Estimator, Round};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::auto;
use crate::choice::Scores;
use crate::load_sketch::LoadSketch;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    Uniform,
    Greedy,
    UpperBound,
    Thompson,
    Ucb1,
    Auto,
}

/// What a rule may use besides the estimates.
pub(crate) struct Situation<'a> {
    /// α √(1 − L̃).
    pub scale: f64,
    /// The number of observations, less what was forgotten.
    pub observations: f64,
    pub loads: Option<&'a LoadSketch>,
    pub rng: &'a mut ChaCha8Rng,
}

impl Rule {
    /// Scores the arms. `bonuses` is scratch, for rules whose bonus is no multiple of the spread.
    #[inline]
    pub fn apply<'e>(
        self,
        estimator: &'e mut Estimator,
        round: &Round<'_>,
        situation: Situation<'_>,
        bonuses: &'e mut Vec<f64>,
    ) -> Result<Scores<'e>, Error> {
        let Situation { scale, observations, loads, rng } = situation;
        let calibration = estimator.calibration();
        let estimates = match self {
            Self::Ucb1 | Self::Auto => estimator.means_and_widths(round)?,
            Self::UpperBound if scale > 0.0 => estimator.means_and_widths(round)?,
            Self::Thompson if scale > 0.0 => estimator.means_and_draws(round, &mut || rng.sample(StandardNormal))?,
            _ => estimator.means(round)?,
        };
        let (means, spreads) = (estimates.means(), estimates.spreads());
        bonuses.clear();
        match (self, calibration, loads) {
            (Self::Auto, Some(calibration), Some(loads)) => {
                auto::gradients(estimates, calibration.noise, auto::spillover(round.load(), loads), bonuses);
                let scale = auto::worth(calibration, round.dim(), observations, round.load(), loads);
                Ok(Scores { gain: 1.0, means, scale, spreads: bonuses })
            }
            (Self::Ucb1, ..) => {
                // An untried arm comes first at any load; scaling would turn its infinity into NaN.
                let scale = scale * observations.max(1.0).ln().sqrt();
                bonuses.extend(spreads.iter().map(|&width| if width.is_finite() { scale * width } else { width }));
                Ok(Scores { gain: 1.0, means, scale: 1.0, spreads: bonuses })
            }
            _ => Ok(Scores { gain: 1.0, means, scale, spreads }),
        }
    }
}
