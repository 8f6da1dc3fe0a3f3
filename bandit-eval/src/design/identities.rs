//! The columns from which the reward can be worked out whatever the arm, as a profit can from revenue and cost.

use bandit_envs::Role;

use super::frame::{Frame, Mean};
use super::regression::{Regression, variance};

/// Columns that leave less of the variance than this all but determine the reward.
const DETERMINED: f64 = 0.02;
/// Unless the arm adds so many standard errors to them, as it does to a true covariate.
const ARM_ADDS: f64 = 3.5;
/// At most so many times are columns taken out and the rest fitted again.
const MOST_ROUNDS: usize = 12;

/// What the columns tell of the reward.
#[derive(Default)]
pub(super) struct Predictors {
    /// Those that all but determine it.
    pub identities: Vec<usize>,
    /// Whether one of the others explains much of it.
    pub has_strong: bool,
}

/// The rewards as they were logged, before any value or cost.
fn logged_rewards<'a>(frame: &'a Frame<'_>) -> &'a [f64] {
    let column = frame.columns.iter().find(|column| column.info.role == Role::Reward && column.is_number());
    let has_trials = frame.columns.iter().any(|column| column.info.role == Role::Trials);
    column.filter(|column| !has_trials && column.blank_share() == 0.0).map_or(&frame.reward, |column| &column.values)
}

/// Fits the reward once. It finds at most one identity.
fn fit_once(frame: &Frame<'_>, columns: &[usize]) -> Predictors {
    let rewards = logged_rewards(frame);
    let reward_variance = variance(rewards);
    let mut weights = vec![1.0; frame.rows()];
    let mut fit = Regression::pooled(frame, rewards, &weights, columns.len()).fit(columns);
    if (DETERMINED..0.5).contains(&fit.unexplained) {
        // Blanks would hide an identity that holds in all whole rows.
        for column in fit.columns_above(DETERMINED * reward_variance) {
            let rows = weights.iter_mut().zip(&frame.columns[column].values);
            rows.filter(|(_, value)| value.is_nan()).for_each(|(weight, _)| *weight = 0.0);
        }
        if weights.contains(&0.0) {
            fit = Regression::pooled(frame, rewards, &weights, columns.len()).fit(columns);
        }
    }
    let is_real = |contrast: &Mean| contrast.z().abs() > ARM_ADDS && contrast.value.powi(2) > 1e-8 * reward_variance;
    let arm_adds = || frame.by_arm(&weights).contrasts(&fit.adjusted(rewards)).iter().any(is_real);
    if fit.unexplained < DETERMINED && !arm_adds() {
        Predictors { identities: fit.columns_above(fit.unexplained.max(1e-4) * reward_variance), has_strong: false }
    } else {
        Predictors { identities: Vec::new(), has_strong: !fit.strong_columns().is_empty() }
    }
}

/// Takes identities out of these columns until none is left.
pub(super) fn find(frame: &Frame<'_>, mut columns: Vec<usize>) -> Predictors {
    let mut identities = Vec::new();
    for _ in 0..MOST_ROUNDS {
        let found = fit_once(frame, &columns);
        if found.identities.is_empty() {
            return Predictors { identities, ..found };
        }
        columns.retain(|column| !found.identities.contains(column));
        identities.extend(found.identities);
    }
    Predictors { identities, has_strong: false }
}
