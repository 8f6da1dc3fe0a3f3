//! The columns from which the reward can be worked out whatever the arm, as a profit can from revenue and cost.

use bandit_envs::Role;

use super::frame::{Frame, Mean};
use super::regression::{Fit, Regression, variance};

/// Columns that leave less of the variance than this all but determine the reward.
const DETERMINED: f64 = 0.02;
/// Unless the arm adds so many standard errors to them, as it does to a true covariate.
const ARM_ADDS: f64 = 3.5;
/// At most so many times are columns taken out and the rest fitted again.
const MOST_ROUNDS: usize = 12;
/// A column is strong if it explains this multiple of the variance that is left.
const STRONG: f64 = 0.25;

/// What the columns tell of the reward.
#[derive(Default)]
pub(super) struct Predictors {
    /// Those that all but determine it.
    pub identities: Vec<usize>,
    /// Those of the others that explain much of it, the strongest first.
    pub strong: Vec<usize>,
}

/// The rewards as they were logged, before any value or cost.
fn logged_rewards<'a>(frame: &'a Frame<'_>) -> &'a [f64] {
    let column = frame.columns.iter().find(|column| column.info.role == Role::Reward && column.is_number());
    let has_trials = frame.columns.iter().any(|column| column.info.role == Role::Trials);
    column.filter(|column| !has_trials && column.blank_share() == 0.0).map_or(&frame.reward, |column| &column.values)
}

/// The columns whose parts of a fit have more than this variance, the greatest first.
fn weighty(fit: &Fit, least_variance: f64) -> Vec<usize> {
    let mut parts: Vec<(usize, f64)> = fit.parts().iter().map(|(column, part)| (*column, variance(part))).collect();
    parts.sort_by(|a, b| b.1.total_cmp(&a.1));
    parts.into_iter().filter(|&(_, variance)| variance > least_variance).map(|(column, _)| column).collect()
}

/// Fits the reward once. It finds one identity, or else the strong columns.
fn fit_once(frame: &Frame<'_>, columns: &[usize]) -> Predictors {
    let rewards = logged_rewards(frame);
    let reward_variance = variance(rewards);
    let mut weights = vec![1.0; frame.rows()];
    let mut fit = Regression::pooled(frame, rewards, &weights, columns.len()).fit(columns);
    if (DETERMINED..0.5).contains(&fit.unexplained) {
        // Blanks would hide an identity that holds in all whole rows.
        for column in weighty(&fit, DETERMINED * reward_variance) {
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
        Predictors { identities: weighty(&fit, fit.unexplained.max(1e-4) * reward_variance), strong: Vec::new() }
    } else {
        Predictors { identities: Vec::new(), strong: weighty(&fit, STRONG * fit.unexplained * reward_variance) }
    }
}

/// Takes identities out of these columns until none is left.
pub(super) fn find(frame: &Frame<'_>, mut columns: Vec<usize>) -> Predictors {
    let mut identities = Vec::new();
    for _ in 0..MOST_ROUNDS {
        let found = fit_once(frame, &columns);
        if found.identities.is_empty() {
            return Predictors { identities, strong: found.strong };
        }
        columns.retain(|column| !found.identities.contains(column));
        identities.extend(found.identities);
    }
    Predictors { identities, strong: Vec::new() }
}
