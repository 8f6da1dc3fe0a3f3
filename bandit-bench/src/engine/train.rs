//! Teaching a policy every event of a log.

use bandit_envs::{Outcome, Seed};
use bandit_policies::{Bandit, Policy};

use super::guards;
use super::input::Input;
use super::replay::Replay;
use crate::error::{Result, refuse};

/// Shuffles rows whose order would mislead a policy that follows time.
fn mend_order(policy: &str, input: &mut Input, seed: Seed, is_in_time_order: bool) -> Result<()> {
    let census = Replay::new(input).census()?;
    let Some(key) =
        census.sorted_by().or(census.is_sorted_by_reward_in_parts().then_some("reward within each stretch"))
    else {
        return Ok(());
    };
    if !is_in_time_order {
        input.file.shuffle(seed)?;
        input.warnings.push(format!("the rows are sorted by {key}, which {policy} would take for a change, so they were shuffled; give --time to keep the true order"));
    } else if key.starts_with("reward") {
        input.warnings.push(format!("even in time order the rows are sorted by {key}, which {policy} takes for a moving level, so it learns less; give --shuffle in place of --time"));
    }
    Ok(())
}

/// Returns the number of events. Given the arm and the context, a reward does not depend on why the arm
/// was logged, so no weights are needed.
pub(crate) fn train(policy: &mut Bandit, input: &mut Input, seed: Seed, is_in_time_order: bool) -> Result<u64> {
    let (spec, health) = (policy.spec(), policy.health());
    if health.is_some() || spec.half_life.is_some() || spec.landmarks.is_some() {
        mend_order(policy.name(), input, seed, is_in_time_order)?;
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
    input.warnings.extend(guards::warnings(policy, health));
    Ok(events)
}
