//! Reading what a policy has learnt, without changing it.

use bandit_core::{ArmId, Error, Health, Round, Spread, Workspace};

use crate::scratch::with_scratch;
use crate::{Bandit, Setting, Thresholds};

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
    /// The arms that have state of their own, in order of id. A joint model has none.
    pub fn arms(&self) -> Vec<ArmId> {
        self.state.estimator.arms()
    }

    /// How much feedback the policy has received.
    pub fn updates(&self) -> u64 {
        self.state.updates
    }

    /// What an `auto` policy has met: stray records, outages, changes and late rewards. `None` for the others.
    pub fn health(&self) -> Option<Health> {
        let mut health = self.state.estimator.health()?;
        self.state.rule.report(&mut health);
        Some(health)
    }

    /// The thresholds in force, fixed or learnt.
    pub fn thresholds(&self) -> Option<Thresholds> {
        self.state.rule.thresholds()
    }

    /// The α in force, as it was given or as it suits the rewards, for a policy that has one.
    pub fn alpha(&self) -> Option<f64> {
        let spec = &self.state.spec;
        spec.policy.has(Setting::Alpha).then(|| spec.alpha.unwrap_or_else(|| self.state.rewards.alpha()))
    }

    /// The load that counts as 1: its encoder's unit, if it has an encoder.
    pub fn load_unit(&self) -> f64 {
        self.encoder().map_or(1.0, |encoder| encoder.load_unit())
    }

    /// The coefficients that score `arm`, for policies on joint or disjoint ridge regression.
    pub fn coefficients(&self, arm: ArmId) -> Option<Vec<f64>> {
        self.state.estimator.coefficients(arm)
    }

    /// The bytes that the model would take with this many arms, or an error if that is past the
    /// [limits](crate::limits).
    pub fn memory_for(&self, arms: usize) -> Result<u64, Error> {
        self.state.estimator.memory_for(arms)
    }

    /// For each round, the expected reward of each of its arms, with no bonus for exploring.
    ///
    /// It is the nominal reward, but for `linucb-combine`, which models the actual one.
    pub fn expected_rewards(&self, rounds: &[Round<'_>]) -> Result<Vec<Vec<f64>>, Error> {
        with_scratch(|scratch| {
            let means = |round| {
                Ok(self.state.estimator.estimate_in(&mut scratch.workspace, round, Spread::Zero)?.means().to_vec())
            };
            rounds.iter().map(means).collect()
        })
    }

    /// Why its expected reward is no line in the features, if it is not.
    fn why_not_a_line(&self) -> Option<&'static str> {
        let spec = self.spec();
        match self.health() {
            Some(health) if health.landmarks > 0 => Some("is curved"),
            Some(health) => health.uses_ranks.then_some("goes by the ranks of long-tailed features"),
            None => {
                let has_landmarks = spec.landmarks.is_some() && spec.policy.has(Setting::Landmarks);
                (has_landmarks || spec.policy.has(Setting::Kernel)).then_some("is curved")
            }
        }
    }

    /// An arm's coefficients by name, in the units of the log before any scaling. Without an encoder the features
    /// are numbered from 1. A model that is not a line in the features is refused. A curve that all arms of
    /// `auto` share is left out: it has no mean or trend, so these are the lines that fit best.
    pub fn named_coefficients(&self, arm: ArmId) -> Result<Coefficients, Error> {
        if let Some(reason) = self.why_not_a_line() {
            let cure = "ask for its expected rewards instead, or train linucb for a line";
            return Err(Error::Incompatible(format!(
                "this {} {reason}, so it has no coefficients; {cure}",
                self.name()
            )));
        }
        let scaling = self.encoder().map(|encoder| encoder.stored().scaling.clone()).unwrap_or_default();
        let numbered = || (1..=self.dim() - usize::from(scaling.intercept)).map(|number| number.to_string()).collect();
        let names: Vec<String> = self.encoder().and_then(|encoder| encoder.feature_names(arm)).unwrap_or_else(numbered);
        let estimator = &self.state.estimator;
        let line = estimator.line(arm);
        let mut context = Vec::new();
        let mut workspace = Workspace::default();
        // Every kind of model can be read this way, whatever it shares among arms.
        let mut mean = |raw: &[f64], load: f64| {
            scaling.apply_to_named(raw, &mut context);
            if let Some(line) = &line {
                return Ok(line[0] + line[1..].iter().zip(&context).map(|(slope, value)| slope * value).sum::<f64>());
            }
            let round = Round::shared(std::slice::from_ref(&arm), &context, load)?;
            Ok::<_, Error>(estimator.estimate_in(&mut workspace, &round, Spread::Zero)?.means()[0])
        };
        let mut raw = vec![0.0; names.len()];
        let intercept = mean(&raw, 0.0)?;
        let mut features = Vec::new();
        for (at, name) in names.into_iter().enumerate() {
            // A large step keeps the digits of a slope that is small beside the intercept.
            const STEP: f64 = (1u64 << 32) as f64;
            raw[at] = STEP * scaling.centres_and_units.get(at).map_or(1.0, |(_, unit)| *unit);
            features.push((name, (mean(&raw, 0.0)? - intercept) / std::mem::take(&mut raw[at])));
        }
        if self.spec().policy.has_load_feature {
            features.push(("(load)".into(), (mean(&raw, 1.0)? - intercept) / self.load_unit()));
        }
        Ok(Coefficients { intercept, features })
    }
}
