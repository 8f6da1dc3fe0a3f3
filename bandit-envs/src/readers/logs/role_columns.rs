//! The columns of a table that have a role, such as the reward or the time.

use super::amounts::Amounts;
use super::roles::{Role, Roles};
use super::slates;
use crate::Error;
use crate::error::Causes;
use crate::readers::table::{Clock, Survey};

/// How to read the columns that have a role.
#[derive(Default)]
pub(super) struct RoleColumns {
    /// The column of arms or of labels.
    pub choice: Option<usize>,
    pub offered: Option<usize>,
    pub baseline: Option<usize>,
    pub reward: Option<Amounts>,
    /// The reward that stands for none.
    pub missing_code: Option<f64>,
    /// A column for each arm, in the order of the arms.
    pub rewards: Vec<Amounts>,
    pub outcomes: Vec<Amounts>,
    pub propensity: Option<Amounts>,
    pub load: Option<Amounts>,
    pub weight: Option<Amounts>,
    pub trials: Option<Amounts>,
    pub clock: Option<Clock>,
    /// The first of these that has a value tells an event's group.
    pub groups: Vec<usize>,
    /// The column of positions, and its values in order.
    pub position: Option<(usize, Vec<f64>)>,
    pub targets: Vec<usize>,
    pub target_probabilities: Vec<Amounts>,
}

/// Settles how each column with a role is written.
pub(super) fn role_columns(survey: &Survey<'_>, roles: &mut Roles) -> Result<RoleColumns, Error> {
    let mut causes = Causes::default();
    let clock = roles.column(Role::Time).and_then(|column| causes.check(Clock::new(survey, column)));
    if let Some(clock) = clock {
        roles.readings[clock.column] = Some(clock.describe().into());
    }
    let positions = |column| Some((column, causes.check(slates::positions(survey, column))?));
    let position = roles.column(Role::Position).and_then(positions);

    let uncertain_reward = roles.column(Role::Reward).filter(|column| !roles.numeric.contains(column));
    let mut notices = Vec::new();
    let mut amounts = |column: usize| {
        let may_be_labels = matches!(roles.of[column], Some(Role::Reward | Role::Outcome));
        causes.check(match may_be_labels {
            true => Amounts::of_outcome(survey, column, &mut notices),
            false => Amounts::of_numbers(survey, column),
        })
    };
    let columns = RoleColumns {
        choice: roles.choice(),
        offered: roles.column(Role::Offered),
        baseline: roles.column(Role::Baseline),
        reward: roles.column(Role::Reward).and_then(&mut amounts),
        missing_code: uncertain_reward.and_then(|column| survey.columns[column].missing_code()),
        rewards: roles.columns(Role::Rewards).filter_map(&mut amounts).collect(),
        outcomes: roles.outcomes.iter().copied().filter_map(&mut amounts).collect(),
        propensity: roles.column(Role::Propensity).and_then(&mut amounts),
        load: roles.column(Role::Load).and_then(&mut amounts),
        weight: roles.column(Role::Weight).and_then(&mut amounts),
        trials: roles.column(Role::Trials).and_then(&mut amounts),
        clock,
        groups: roles.groups(),
        position,
        targets: roles.targets.clone(),
        target_probabilities: roles.target_probabilities.iter().copied().filter_map(&mut amounts).collect(),
    };
    roles.notices.extend(notices);
    causes.finish().map(|()| columns)
}
