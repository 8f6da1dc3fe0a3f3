//! `--scale` and `--intercept`, for any log.

use std::ops::ControlFlow;

use bandit_core::encoder_parts::Scaling;
use bandit_core::running::RunningStats;
use bandit_core::{Model, Round};

use crate::{Error, Log, Seed, Shape};

pub(super) fn fit(log: &dyn Log, scale: bool, intercept: bool) -> Result<Scaling, Error> {
    let dim = log.shape().dim;
    if !scale || dim == 0 {
        return Ok(Scaling { intercept, ..Scaling::default() });
    }
    let mut features = vec![RunningStats::default(); dim];
    // Features of 0 and 1 alone stay as they are.
    let mut is_graded = vec![false; dim];
    log.scan(Seed::new(0, 0), &mut |event| {
        for context in event.round().values().chunks_exact(dim) {
            for ((feature, is_graded), &value) in features.iter_mut().zip(&mut is_graded).zip(context) {
                feature.add(value);
                *is_graded |= value != 0.0 && value != 1.0;
            }
        }
        ControlFlow::Continue(())
    })?;
    let fit = |(feature, is_graded): (&RunningStats, bool)| {
        // Without an intercept, centring would take away the model's only way to fit a level.
        let centre = if intercept { feature.mean } else { 0.0 };
        let unit = feature.deviation().hypot(feature.mean - centre);
        if is_graded { (centre, if unit > 0.0 { unit } else { 1.0 }) } else { (0.0, 1.0) }
    };
    Ok(Scaling { centres_and_units: features.iter().zip(is_graded).map(fit).collect(), intercept, appended: 0 })
}

pub(super) fn description(scaling: &Scaling) -> Option<String> {
    match (!scaling.centres_and_units.is_empty(), scaling.intercept) {
        (true, true) => Some("features centred and scaled to unit variance, then an intercept".into()),
        (true, false) => Some("features scaled to unit root mean square".into()),
        (false, true) => Some("then an intercept".into()),
        (false, false) => None,
    }
}

pub(super) fn shape(scaling: &Scaling, inner: Shape) -> Shape {
    let extra = scaling.extra();
    let hybrid = match inner.hybrid {
        // Places that were appended in service belong to each arm.
        Model::Hybrid { shared, per_arm } => Model::Hybrid {
            shared: shared + usize::from(scaling.intercept && shared == inner.dim),
            per_arm: per_arm + extra,
        },
        other => other,
    };
    Shape { dim: inner.dim + extra, hybrid, ..inner }
}

#[inline]
pub(super) fn apply<'a>(
    scaling: &Scaling,
    round: &Round<'a>,
    values: &'a mut Vec<f64>,
) -> Result<Round<'a>, bandit_core::Error> {
    scaling.apply(round.values(), if round.is_shared() { 1 } else { round.arms().len() }, values);
    round.with_contexts(round.arms(), values)
}
