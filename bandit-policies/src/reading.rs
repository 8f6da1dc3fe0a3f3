//! Reading what a policy has learnt, without changing it.

use bandit_core::{ArmId, Error, Round, Spread, Workspace};

use crate::Bandit;
use crate::catalogue::Learning;
use crate::workspace::with_workspace;

/// One arm's expected reward, as a line in the features of the log.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Coefficients {
    /// The expected reward where every feature is 0.
    pub intercept: f64,
    /// Each feature's name, such as `age` or `plan=paid`, and what one more unit of it adds.
    pub features: Vec<(String, f64)>,
}

impl Bandit {
    /// For each round, the expected reward of each of its arms, with no bonus for exploring.
    ///
    /// It is the nominal reward, but for `linucb-combine`, which models the actual one.
    pub fn expected_rewards(&self, rounds: &[Round<'_>]) -> Result<Vec<Vec<f64>>, Error> {
        with_workspace(|workspace| {
            let means = |round| Ok(self.estimator.estimate_in(workspace, round, Spread::Zero)?.means().to_vec());
            rounds.iter().map(means).collect()
        })
    }

    /// An arm's coefficients by name, in the units of the log before any scaling. Without an encoder the features
    /// are numbered from 1. A model that is not a line in the features is refused. A curve that all arms of
    /// `auto` share is left out: it has no mean or trend, so these are the lines that fit best.
    pub fn named_coefficients(&self, arm: ArmId) -> Result<Coefficients, Error> {
        let (health, learning) = (self.health(), self.kind.learning);
        let has_landmarks = health
            .map_or(self.config.landmarks.is_some() && learning != Learning::Averages, |health| health.landmarks > 0);
        if learning == Learning::Kernel || has_landmarks || health.is_some_and(|health| health.uses_ranks) {
            let reason = if learning == Learning::Kernel || has_landmarks {
                "is curved"
            } else {
                "goes by the ranks of long-tailed features"
            };
            let cure = "ask for its expected rewards instead, or train linucb for a line";
            return Err(Error::Incompatible(format!(
                "this {} {reason}, so it has no coefficients; {cure}",
                self.name()
            )));
        }
        let scaling = self.encoder().map(|encoder| encoder.stored().scaling.clone()).unwrap_or_default();
        let numbered = || (1..=self.dim() - usize::from(scaling.intercept)).map(|number| number.to_string()).collect();
        let names: Vec<String> = self.encoder().and_then(|encoder| encoder.feature_names(arm)).unwrap_or_else(numbered);
        let (mut raw, mut context, mut workspace) = (vec![0.0; names.len()], Vec::new(), Workspace::default());
        // Every kind of model can be read this way, whatever it shares among arms.
        let mut mean = |raw: &[f64], load: f64| {
            scaling.apply(raw, 1, &mut context);
            let round = Round::shared(std::slice::from_ref(&arm), &context, load)?;
            let mean = self.estimator.estimate_in(&mut workspace, &round, Spread::Zero)?.means()[0];
            Ok::<_, Error>(mean - self.estimator.shared_curve(&context))
        };
        let (intercept, mut features) = (mean(&raw, 0.0)?, Vec::new());
        for (at, name) in names.into_iter().enumerate() {
            // A large step keeps the digits of a slope that is small beside the intercept.
            const STEP: f64 = (1u64 << 32) as f64;
            raw[at] = STEP * scaling.centres_and_units.get(at).map_or(1.0, |(_, unit)| *unit);
            features.push((name, (mean(&raw, 0.0)? - intercept) / std::mem::take(&mut raw[at])));
        }
        if learning == Learning::Combined {
            let unit = self.encoder().map_or(1.0, |encoder| encoder.load_unit());
            features.push(("(load)".into(), (mean(&raw, 1.0)? - intercept) / unit));
        }
        Ok(Coefficients { intercept, features })
    }
}
