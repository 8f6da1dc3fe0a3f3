//! Teaching a policy every event of a log.

use bandit_envs::{Outcome, Seed};
use bandit_policies::{Bandit, Policy};

use super::input::Input;
use super::replay::Replay;
use crate::error::{Result, refuse};

/// Returns the number of events. Given the arm and the context, a reward does not depend on why the arm
/// was logged, so no weights are needed.
pub(crate) fn train(policy: &mut Bandit, input: &mut Input, seed: Seed, is_in_time_order: bool) -> Result<u64> {
    let spec = policy.spec();
    let minds_order = policy.health().is_some() || spec.half_life.is_some() || spec.landmarks.is_some();
    if minds_order
        && !is_in_time_order
        && let Some(key) = Replay::new(input).census()?.sorted_by()
    {
        input.file.shuffle(seed)?;
        input.warnings.push(format!("the rows are sorted by {key}, which {} would take for a change, so they were shuffled; give --time to keep the true order", policy.name()));
    }
    let mut events = 0;
    let skipped = input.each(seed, |event, round| {
        events += 1;
        policy.observe_load(round.load())?;
        let known =
            if let Outcome::Logged { index, .. } = event.outcome() { index..index + 1 } else { 0..round.arms().len() };
        Ok(known
            .filter_map(|index| Some((index, event.reward(index)?)))
            .try_for_each(|(index, reward)| policy.update(&round.feedback(index, reward)?))?)
    })?;
    if events == 0 {
        refuse!(
            "there are no events to learn from{}",
            skipped.lines().iter().map(|line| format!("; {line}")).collect::<String>()
        );
    }
    input.warnings.extend(skipped.lines());
    if let Some(health) =
        policy.health().filter(|health| health.stray_rewards + health.stray_features + health.stuck_rewards > 0)
    {
        input.warnings.push(format!(
            "{} has set aside {} stray rewards, {} records with a stray feature and {} rewards that were stuck at one value; check the log",
            policy.name(),
            health.stray_rewards,
            health.stray_features,
            health.stuck_rewards
        ));
    }
    Ok(events)
}
