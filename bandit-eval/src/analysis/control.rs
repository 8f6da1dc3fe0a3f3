//! The arm that the others are compared with, and what each arm spends.

use std::collections::BTreeMap;

use bandit_core::words::control_rank;
use bandit_envs::{ArmId, Log, Outcome, named_arm};

use super::Questions;
use super::arms::Count;
use super::budget::Spends;
use crate::error::{Result, refuse};
use crate::input::Input;
use crate::scan::scan_all;

/// An arm that is logged so many times less often than another is no control, whatever its name.
const RARE: u64 = 100;
/// The outcome in which a server's export has what each decision spent.
const SPEND_COLUMN: &str = "_spend";

fn known_arm(input: &Input, counts: &BTreeMap<ArmId, Count>, what: &str, name: &str) -> Result<ArmId> {
    let logged = counts.keys().copied().find(|&arm| input.arm_name(arm) == name);
    let arm = logged.map_or_else(|| named_arm(input.file.encoder(), what, name), Ok)?;
    if !counts.contains_key(&arm) {
        refuse!("{what}: the arm {name:?} has too few events to be judged");
    }
    Ok(arm)
}

/// The arm that was named; or else one with a usual name, or the lowest range of an amount; or else the most logged.
pub(super) fn find(input: &Input, counts: &BTreeMap<ArmId, Count>, named: Option<&str>) -> Result<ArmId> {
    if let Some(name) = named {
        return known_arm(input, counts, "the control", name);
    }
    let lowest_range = input.file.arm_ranges().first().map(|range| &range.name);
    let most = counts.values().map(|count| count.events).max().unwrap_or(0);
    let order = |(&arm, count): (&ArmId, &Count)| {
        let name = input.arm_name(arm);
        let usual = if lowest_range == Some(&name) {
            Some(0)
        } else {
            control_rank(&name).filter(|_| count.events > most / RARE)
        };
        // Of `regular` and `regular+aide`, the shorter is the control.
        (usual.map_or((usize::MAX, 0), |rank| (rank, name.len())), std::cmp::Reverse(count.events), arm)
    };
    let Some((.., arm)) = counts.iter().map(order).min() else { refuse!("there are no events to analyse") };
    Ok(arm)
}

/// Each arm's mean spend in a server's export, if that has any.
fn reported_spends(input: &Input) -> Result<BTreeMap<ArmId, f64>> {
    let Some(column) = input.file.outcome_names().iter().position(|name| name == SPEND_COLUMN) else {
        return Ok(BTreeMap::new());
    };
    let mut sums = BTreeMap::<ArmId, (f64, f64)>::new();
    scan_all(input, |_, event| {
        if let (Outcome::Logged { index, .. }, spend @ 0.0..) = (event.outcome(), event.outcomes()[column]) {
            let (sum, count) = sums.entry(event.round().arms()[index]).or_default();
            *sum += spend;
            *count += 1.0;
        }
    })?;
    Ok(sums.into_iter().map(|(arm, (sum, count))| (arm, sum / count)).collect())
}

/// What each arm spends, if a budget or a spend was given. By default the control spends 0, and any other arm 1.
pub(super) fn spends(
    input: &Input,
    counts: &BTreeMap<ArmId, Count>,
    control: ArmId,
    questions: &Questions,
) -> Result<Option<Spends>> {
    if questions.budget.is_none() && questions.spends.is_empty() {
        return Ok(None);
    }
    if input.shape().positions.is_some() {
        refuse!("a log of slates cannot be analysed under a budget");
    }
    let mut by_arm: BTreeMap<ArmId, f64> =
        counts.keys().map(|&arm| (arm, f64::from(u8::from(arm != control)))).collect();
    by_arm.extend(reported_spends(input)?);
    for (name, spend) in &questions.spends {
        let spend = bandit_core::Error::check("an arm's spend", *spend, 0.0..=1e30, "from 0 to 1e30")?;
        by_arm.insert(known_arm(input, counts, "the spends", name)?, spend);
    }
    let spends = Spends { by_arm, limit: questions.budget, control };
    if let Some(limit) = questions.budget {
        bandit_policies::Budget::new(limit)?;
        if limit < spends.least() {
            refuse!("the budget is {limit}, but even the cheapest arm spends {}", spends.least());
        }
    }
    Ok(Some(spends))
}
