//! Settings that would decide the result, whatever the policies are worth.

use bandit_core::running::RunningStats;
use bandit_core::{Estimator, Feedback, Method, Model};
use bandit_envs::Outcome;
use bandit_policies::{PolicySpec, Setting, Sharing};

use super::pass::Pass;
use crate::Finding;
use crate::error::Result;
use crate::scan::scan;

/// The test for an intercept looks at this many events, and fewer if they would take more work than this.
const EVENTS: f64 = 5000.0;
const WORK: f64 = 5e8;

/// The rewards' size, which α must match.
pub(crate) fn reward_scale(rewards: &RunningStats) -> f64 {
    rewards.mean.hypot(rewards.deviation())
}

/// Whether ridge regression predicts the first rewards clearly better with an intercept than without.
fn needs_intercept(pass: &Pass<'_>, model: Model) -> Result<bool> {
    let dim = pass.events.log.shape().dim;
    let events = EVENTS.min(WORK / (dim * dim) as f64) as u64;
    if events < 200 {
        return Ok(false);
    }
    let method = Method::ridge(model, 1.0);
    let mut models = [Estimator::new(method, dim + 1)?, Estimator::new(method, dim + 1)?];
    let mut gains = RunningStats::default();
    let mut squares = 0.0;
    let range = pass.events.range.start..pass.events.range.end.min(pass.events.range.start.saturating_add(events));
    scan(pass.events.log, pass.events.seed, &range, |number, event| {
        let round = event.round();
        let index = if let Outcome::Logged { index, .. } = event.outcome() {
            index
        } else {
            number as usize % round.arms().len()
        };
        let arm = round.arms()[index];
        let reward = event.reward(index).unwrap_or(0.0);
        let mut errors = [0.0; 2];
        for ((model, error), constant) in models.iter_mut().zip(&mut errors).zip([0.0, 1.0]) {
            let context = [round.context(index)?, &[constant]].concat();
            *error = (reward - model.means(&bandit_core::Round::shared(&[arm], &context, 1.0)?)?.means()[0]).powi(2);
            model.learn(&Feedback::new(arm, &context, 1.0, reward)?, 1.0)?;
        }
        gains.add(errors[0] - errors[1]);
        squares += errors[0];
        Ok(true)
    })?;
    Ok(gains.mean > 4.0 * gains.deviation() / gains.count.sqrt() && gains.mean * gains.count > 0.03 * squares)
}

/// The first feature whose values are too small or too large for a ridge weight near 1, with its greatest size.
fn badly_scaled(pass: &Pass<'_>) -> Result<Option<(usize, f64)>> {
    let start = pass.events.range.start;
    let mut sizes = vec![0.0f64; pass.events.log.shape().dim];
    scan(
        pass.events.log,
        pass.events.seed,
        &(start..pass.events.range.end.min(start.saturating_add(EVENTS as u64))),
        |_, event| {
            sizes.iter_mut().zip(event.round().values()).for_each(|(size, value)| *size = size.max(value.abs()));
            Ok(true)
        },
    )?;
    Ok(sizes.into_iter().enumerate().find(|(_, size)| *size > 0.0 && !(0.01..=1000.0).contains(size)))
}

/// Warnings about these policies, each with its name. α is left alone if it `is_tuned`.
pub(super) fn doubts(
    pass: &Pass<'_>,
    rewards: &RunningStats,
    policies: &[(&str, PolicySpec)],
    is_tuned: bool,
) -> Vec<Finding> {
    let named = |wanted: &dyn Fn(&PolicySpec) -> bool| {
        let names: Vec<String> =
            policies.iter().filter(|(_, spec)| wanted(spec)).map(|(name, _)| (*name).into()).collect();
        (!names.is_empty()).then_some(names)
    };
    let scale = reward_scale(rewards);
    let mut doubts = Vec::new();
    let explores = |spec: &PolicySpec| {
        spec.uses(Setting::Alpha) && spec.alpha.is_some_and(|alpha| alpha > 0.0) && rewards.range() > 0.0 && !is_tuned
    };
    // Below the rewards' level, an untried arm never looks as good as a tried one.
    let too_low =
        named(&|spec| explores(spec) && spec.alpha < Some((0.5 * rewards.mean).max(0.1 * rewards.deviation())));
    let too_high = named(&|spec| explores(spec) && spec.alpha > Some(50.0 * scale));
    for (policies, is_too_low) in [(too_low, true), (too_high, false)] {
        doubts.extend(policies.map(|policies| Finding::UnsuitableAlpha {
            policies,
            is_too_low,
            mean: rewards.mean,
            deviation: rewards.deviation(),
            advice: 1.5 * scale,
        }));
    }
    let is_linear = |spec: &PolicySpec| spec.uses(Setting::Ridge) && !spec.uses(Setting::Kernel);
    if let Some(names) = named(&is_linear) {
        doubts.extend(badly_scaled(pass).ok().flatten().map(|(feature, size)| Finding::UnscaledFeature {
            policies: names.clone(),
            feature: pass.events.log.feature_name(feature),
            size,
        }));
        let is_joint = policies.iter().any(|(_, spec)| is_linear(spec) && spec.model == Sharing::Joint);
        // The check is no reason to fail: a size that it cannot hold shows in the replay itself.
        if needs_intercept(pass, if is_joint { Model::Joint } else { Model::Disjoint }).unwrap_or(false) {
            doubts.push(Finding::NoIntercept { policies: names });
        }
    }
    doubts
}
