//! `--scale` and `--intercept`, for any log.

use std::ops::ControlFlow;

use bandit_core::limits::MAX_DIM;
use bandit_core::{Model, Round};
use serde::{Deserialize, Serialize};

use super::{Event, Log, Shape, Skipped, Visitor};
use crate::{Error, Seed};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Scaling {
    /// A feature becomes (value − centre) / unit. Empty if nothing is scaled.
    centres_and_units: Vec<(f64, f64)>,
    intercept: bool,
}

#[derive(Clone, Copy, Default)]
struct Spread {
    mean: f64,
    squares: f64,
    is_graded: bool,
}

impl Scaling {
    pub fn fit(log: &dyn Log, scale: bool, intercept: bool) -> Result<Self, Error> {
        let dim = log.shape().dim;
        if !scale || dim == 0 {
            return Ok(Self { centres_and_units: Vec::new(), intercept });
        }
        let (mut spreads, mut count) = (vec![Spread::default(); dim], 0.0);
        log.scan(Seed::new(0, 0), &mut |event| {
            for context in event.round().values().chunks_exact(dim) {
                count += 1.0;
                for (spread, &value) in spreads.iter_mut().zip(context) {
                    let deviation = value - spread.mean;
                    spread.mean += deviation / count;
                    spread.squares += deviation * (value - spread.mean);
                    spread.is_graded |= value != 0.0 && value != 1.0;
                }
            }
            ControlFlow::Continue(())
        })?;
        let fit = |spread: &Spread| {
            // Without an intercept, centring would take away the model's only way to fit a level.
            let centre = if intercept { spread.mean } else { 0.0 };
            let unit = (spread.squares / count + (spread.mean - centre).powi(2)).sqrt();
            if spread.is_graded { (centre, if unit > 0.0 { unit } else { 1.0 }) } else { (0.0, 1.0) }
        };
        Ok(Self { centres_and_units: spreads.iter().map(fit).collect(), intercept })
    }

    /// Checks that this suits a log of `dim` features.
    pub fn check(&self, dim: usize) -> Result<(), String> {
        let scaled = self.centres_and_units.len();
        match dim + usize::from(self.intercept) {
            _ if scaled != 0 && scaled != dim => {
                Err(format!("the log has {dim} features, but the saved scaling has {scaled}"))
            }
            0 => {
                Err("no column is left as a feature; give --features, or --intercept to replay without contexts".into())
            }
            total if total > MAX_DIM => {
                Err(format!("the contexts would have {total} features; the limit is {MAX_DIM}"))
            }
            _ => Ok(()),
        }
    }

    pub fn description(&self) -> Option<String> {
        match (!self.centres_and_units.is_empty(), self.intercept) {
            (true, true) => Some("features centred and scaled to unit variance, then an intercept".into()),
            (true, false) => Some("features scaled to unit root mean square".into()),
            (false, true) => Some("then an intercept".into()),
            (false, false) => None,
        }
    }

    pub fn shape(&self, inner: Shape) -> Shape {
        let extra = usize::from(self.intercept);
        let hybrid = match inner.hybrid {
            Model::Hybrid { shared, per_arm } => {
                Model::Hybrid { shared: shared + if shared == inner.dim { extra } else { 0 }, per_arm: per_arm + extra }
            }
            other => other,
        };
        Shape { dim: inner.dim + extra, hybrid, ..inner }
    }

    fn apply<'a>(&self, event: &Event<'a>, values: &'a mut Vec<f64>) -> Result<Event<'a>, bandit_core::Error> {
        let round = event.round();
        values.clear();
        for index in 0..if round.is_shared() { 1 } else { round.arms().len() } {
            let start = values.len();
            values.extend_from_slice(round.context(index)?);
            for (value, (centre, unit)) in values[start..].iter_mut().zip(&self.centres_and_units) {
                *value = (*value - centre) / unit;
            }
            values.extend(self.intercept.then_some(1.0));
        }
        let make = if round.is_shared() { Round::shared } else { Round::per_arm };
        Event::new(make(round.arms(), values, round.load())?, event.outcome())
    }

    pub fn scan(&self, log: &dyn Log, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        if self.centres_and_units.is_empty() && !self.intercept {
            return log.scan(seed, visit);
        }
        let (mut values, mut failure) = (Vec::new(), None);
        let skipped = log.scan(seed, &mut |event| match self.apply(event, &mut values) {
            Ok(event) => visit(&event),
            Err(error) => {
                failure = Some(error);
                ControlFlow::Break(())
            }
        })?;
        failure.map_or(Ok(skipped), |error| Err(error.into()))
    }
}
