//! The run loop for simulated environments.

use bandit_envs::{Environment, Load, Seed, Slot};
use bandit_policies::Policy;

use crate::error::Result;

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

/// Runs the policies side by side on the same slots. Returns each one's cumulative actual regret
/// at the [`checkpoints`].
pub(crate) fn regret_curves(
    environment: &mut dyn Environment,
    load: &Load,
    seed: Seed,
    horizon: u64,
    policies: &mut [impl Policy],
) -> Result<Vec<Vec<f64>>> {
    let mut loads = load.process(seed, horizon);
    let (mut regrets, mut curves, mut done) = (vec![0.0; policies.len()], vec![Vec::new(); policies.len()], 0);
    for checkpoint in checkpoints(horizon) {
        for _ in done..checkpoint {
            let slot = environment.next_slot(loads.next_load())?;
            for (policy, regret) in policies.iter_mut().zip(&mut regrets) {
                *regret += slot.round().load() * slot.regret(play(policy, &slot)?)?;
            }
        }
        done = checkpoint;
        curves.iter_mut().zip(&regrets).for_each(|(curve, &regret)| curve.push(regret));
    }
    Ok(curves)
}
