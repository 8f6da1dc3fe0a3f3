//! The cost of exact KernelUCB over AdaLinUCB's, in multiply-adds.
//!
//! A clock would make `summary.json` differ from run to run, so the report counts work, and
//! `cargo xtask bench` measures time. Under a continuous load no point repeats, so an arm that was
//! chosen n times costs n kernel values and a triangular solve of n rows in every later slot.

use bandit_envs::{Environment, Seed, Shape};
use rayon::prelude::*;

use crate::engine::experiment::{Design, EnvironmentSpec, LoadSpec};
use bandit_eval::Interval;
use bandit_eval::error::Result;
use bandit_eval::loads::Loads;
use bandit_eval::policy;

use crate::engine::simulate::play;

const RUNS: usize = 5;

/// Counts the work along the choices that KernelUCB makes in the design's Beta panel.
pub(super) fn ratio(design: &Design) -> Result<Option<Interval>> {
    let setting = design.panels.iter().find_map(|panel| {
        let (_, settings) = panel.policies.iter().find(|(_, settings)| settings.policy.name() == "kernel-ucb")?;
        match (&panel.scenario.environment, &panel.scenario.load) {
            (EnvironmentSpec::Synthetic(synthetic), Some(load @ LoadSpec::Beta { .. })) => {
                Some((settings, synthetic, load, panel.scenario.horizon?, panel.runs.clone()))
            }
            _ => None,
        }
    });
    let Some((settings, synthetic, load, horizon, runs)) = setting else { return Ok(None) };
    let load = load.build("".as_ref(), design.seed)?.0;
    let d = synthetic.dim as f64;
    let triangle = |n: f64| n * (n + 1.0) / 2.0;
    // Every arm's mean and width, then one update of the factor and the moments.
    let linear = synthetic.arms as f64 * (2.0 * d + triangle(d)) + 3.0 * triangle(d) + triangle(d + 1.0);

    let count = |run| {
        let seed = Seed::new(design.seed, run);
        let mut policy =
            policy::build(settings, Shape::new(synthetic.dim, false), &Loads::Process(load.clone()), seed)?;
        let mut world = synthetic.instance(seed)?;
        let mut loads = load.process(seed, horizon);
        let mut pulls = vec![0.0; synthetic.arms];
        let mut work = 0.0;
        for _ in 0..horizon {
            work += pulls.iter().map(|&n| n * (d + 3.0) + triangle(n)).sum::<f64>();
            pulls[play(&mut policy, &world.next_slot(loads.next_load())?)?] += 1.0;
        }
        Ok(work / horizon as f64)
    };
    let work = runs.into_par_iter().take(RUNS).map(count).collect::<Result<Vec<f64>>>()?;
    Ok(Interval::of_ratio(&work, &vec![linear; work.len()]))
}
