//! Refusing a job that would not fit in memory, before it starts.

use bandit_envs::Log;
use bandit_policies::Bandit;

use crate::Finding;
use crate::error::{Result, refuse};
use crate::input::Input;

/// What the system and this process's control group have to give, where Linux tells.
fn available() -> Option<u64> {
    let read = |path| std::fs::read_to_string(path).ok();
    let free =
        read("/proc/meminfo")?.split_once("MemAvailable:")?.1.split_whitespace().next()?.parse::<u64>().ok()? * 1024;
    let group = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
        .into_iter()
        .find_map(|path| read(path)?.trim().parse().ok());
    Some(free.min(group.unwrap_or(u64::MAX)))
}

/// Checks that there is room for so many copies of each of these policies, once they know every arm.
pub fn check<'a>(policies: impl IntoIterator<Item = &'a Bandit>, input: &Input, copies: u64) -> Result<()> {
    let shape = input.shape();
    let arms = shape.arms.unwrap_or(1);
    let mut bytes = 0u64;
    for policy in policies {
        // A refit works on a few matrices besides.
        bytes += copies * policy.memory_for(arms)? + 64 * (shape.dim * shape.dim) as u64;
    }
    // Reserving touches no page, but meets a limit on the address space.
    let fits = available().is_none_or(|available| bytes <= available)
        && std::hint::black_box(Vec::<u8>::new()).try_reserve_exact(bytes as usize).is_ok();
    if !fits {
        refuse!("{}", input.say(&Finding::TooLarge { arms: arms as u64, features: shape.dim, bytes }));
    }
    Ok(())
}
