//! The run loop for simulated environments.

use bandit_envs::{Conditions, Environment, Load, Seed, Slot};
use bandit_eval::held::Held;
use bandit_policies::Policy;

use bandit_eval::error::Result;

/// The most slots in one run.
pub(crate) const MAX_HORIZON: u64 = 1_000_000_000_000;
/// Curves have this many points, whatever the horizon.
const POINTS: u64 = 100;

/// The slots at which regret is recorded.
pub(crate) fn checkpoints(horizon: u64) -> Vec<u64> {
    let mut slots: Vec<u64> = (1..=POINTS).map(|point| (horizon * point).div_ceil(POINTS)).collect();
    slots.dedup();
    slots
}

pub(crate) fn check_horizon(horizon: u64) -> Result<()> {
    bandit_core::Error::check("the horizon", horizon as f64, 1.0..=MAX_HORIZON as f64, "from 1 to 1e12")?;
    Ok(())
}

/// Lets a policy choose and learn, and returns the index of its choice.
#[inline]
pub(crate) fn play(policy: &mut impl Policy, slot: &Slot<'_>) -> Result<usize, bandit_core::Error> {
    let index = policy.select(slot.round())?.index();
    policy.update(&slot.round().feedback(index, slot.reward(index)?)?)?;
    Ok(index)
}

/// Calls `step` for each slot, to add to the policies' regrets. Returns these at the [`checkpoints`].
fn record(horizon: u64, policies: usize, mut step: impl FnMut(u64, &mut [f64]) -> Result<()>) -> Result<Vec<Vec<f64>>> {
    let mut regrets = vec![0.0; policies];
    let mut curves = vec![Vec::new(); policies];
    let mut done = 0;
    for checkpoint in checkpoints(horizon) {
        (done..checkpoint).try_for_each(|slot| step(slot, &mut regrets))?;
        done = checkpoint;
        curves.iter_mut().zip(&regrets).for_each(|(curve, &regret)| curve.push(regret));
    }
    Ok(curves)
}

/// Runs the policies side by side on the same slots. Returns each one's cumulative actual regret
/// at the [`checkpoints`].
pub(crate) fn regret_curves(
    environment: &mut dyn Environment,
    load: &Load,
    conditions: Conditions,
    seed: Seed,
    horizon: u64,
    policies: &mut [impl Policy],
) -> Result<Vec<Vec<f64>>> {
    let mut loads = load.process(seed, horizon);
    if conditions.is_calm() {
        return record(horizon, policies.len(), |_, regrets| {
            let slot = environment.next_slot(loads.next_load())?;
            for (policy, regret) in policies.iter_mut().zip(regrets) {
                *regret += slot.round().load() * slot.regret(play(policy, &slot)?)?;
            }
            Ok(())
        });
    }
    let mut world = conditions.disturb(environment, seed)?;
    let mut held = vec![Held::default(); policies.len()];
    record(horizon, policies.len(), |number, regrets| {
        let load = loads.next_load();
        let slot = world.next_slot(load)?;
        for ((policy, regret), held) in policies.iter_mut().zip(regrets).zip(&mut held) {
            let index = policy.select(slot.round())?.index();
            if let Some(reward) = slot.reported_reward(index)? {
                held.push(&slot.round().feedback(index, reward)?)?;
            }
            if (number + 1).is_multiple_of(conditions.delay.unwrap_or(1)) {
                held.deliver(policy)?;
            }
            if number >= conditions.count_from.unwrap_or(0) {
                *regret += load * slot.truth().regret(index)?;
            }
        }
        Ok(())
    })
}
