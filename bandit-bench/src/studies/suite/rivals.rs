//! The search for a problem's rival: the best of the four ridge policies over α, the ridge weight and,
//! where the truth changes, the half-life. It is picked on the runs that it is judged on, which favours it.

use std::ops::Range;

use bandit_envs::Seed;
use bandit_policies::PolicySpec;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::problem::{Problem, Side};
use crate::report::stats::mean;
use bandit_eval::error::Result;
use bandit_eval::policy::built_in;

/// The first grid. α is in units of the rewards' size, and a half-life in units of the run's length.
const ALPHAS: [f64; 5] = [0.02, 0.08, 0.25, 0.7, 2.0];
const RIDGES: [f64; 3] = [0.1, 3.0, 100.0];
const HALF_LIVES: [f64; 3] = [0.01, 0.04, 0.16];
/// From the best point the search then moves by these factors, at most so many times.
const ALPHA_STEP: f64 = 1.5;
const RIDGE_STEP: f64 = 3.0;
const HALF_LIFE_STEP: f64 = 2.0;
const MOVES: usize = 10;
/// Candidates are screened on this many runs, or on this many slots if that is more. The best get all runs.
const SCREENING_RUNS: u32 = 3;
const SCREENING_SLOTS: u64 = 6000;
const FINALISTS: usize = 8;
/// This many policies share each simulated slot. More would push one another out of the cache.
const SIDE_BY_SIDE: usize = 8;

/// A policy, and its regret in each run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Contender {
    pub settings: PolicySpec,
    pub regrets: Vec<f64>,
}

/// Plays these runs, and returns each policy's regrets.
pub(super) fn race(
    problem: &dyn Problem,
    seed: u64,
    runs: Range<u32>,
    side: Side,
    policies: &[PolicySpec],
) -> Result<Vec<Contender>> {
    let group = |group: &[PolicySpec]| {
        let play = |run| problem.play(Seed::new(seed, run), side, group);
        let runs = runs.clone().into_par_iter().map(play).collect::<Result<Vec<_>>>()?;
        let contender = |(at, &settings)| Contender { settings, regrets: runs.iter().map(|run| run[at]).collect() };
        Ok(group.iter().enumerate().map(contender).collect::<Vec<_>>())
    };
    Ok(policies.par_chunks(SIDE_BY_SIDE).map(group).collect::<Result<Vec<_>>>()?.concat())
}

fn sort(contenders: &mut [Contender]) {
    contenders.sort_by(|a, b| mean(&a.regrets).total_cmp(&mean(&b.regrets)));
}

fn with(mut spec: PolicySpec, change: impl FnOnce(&mut PolicySpec)) -> PolicySpec {
    change(&mut spec);
    spec
}

fn with_alpha_times(spec: PolicySpec, factor: f64) -> PolicySpec {
    with(spec, |spec| spec.alpha = spec.alpha.map(|alpha| factor * alpha))
}

/// Whether two candidates differ only by rounding, as after a move and its reverse.
fn is_same(a: &PolicySpec, b: &PolicySpec) -> bool {
    let numbers =
        |spec: &PolicySpec| [spec.alpha.unwrap_or(0.0), spec.ridge, spec.half_life.unwrap_or(0.0), spec.high_share];
    a.policy == b.policy && numbers(a).into_iter().zip(numbers(b)).all(|(a, b)| (a - b).abs() <= 1e-9 * a)
}

pub(super) struct Search<'a> {
    pub problem: &'a dyn Problem,
    pub seed: u64,
    pub runs: u32,
}

impl Search<'_> {
    fn screening_runs(&self) -> u32 {
        SCREENING_RUNS.max((SCREENING_SLOTS / self.problem.facts().horizon) as u32).min(self.runs)
    }

    /// The settings one move away. `names` are a policy that ignores the load and its opportunistic kin.
    fn neighbours(&self, best: PolicySpec, names: [&str; 2]) -> Vec<PolicySpec> {
        let facts = self.problem.facts();
        let mut near = Vec::new();
        for power in [-1, 1] {
            near.push(with_alpha_times(best, ALPHA_STEP.powi(power)));
            near.push(with(best, |spec| spec.ridge *= RIDGE_STEP.powi(power)));
            let half_life = best.half_life.map(|half_life| (half_life * HALF_LIFE_STEP.powi(power)).max(1.0));
            near.push(with(best, |spec| spec.half_life = half_life));
        }
        if facts.moves && best.half_life.is_none() {
            near.extend(HALF_LIVES.map(|share| with(best, |spec| spec.half_life = Some(share * facts.horizon as f64))));
        }
        if facts.load.quantile(0.0) < facts.load.quantile(1.0) {
            for (name, share) in [(names[0], 0.0), (names[1], 0.0), (names[1], 0.3)] {
                let kin = with(best, |spec| (spec.policy, spec.high_share) = (built_in(name).policy, share));
                near.extend([kin, with_alpha_times(kin, ALPHA_STEP)]);
            }
        }
        near
    }

    /// Every candidate of one family that the search has screened.
    fn climb(&self, names: [&str; 2]) -> Result<Vec<Contender>> {
        let first = with(built_in(names[0]), |spec| spec.high_share = 0.0);
        let size = self.problem.facts().reward_size;
        let row =
            |alpha: f64| RIDGES.map(|ridge| with(first, |spec| (spec.alpha, spec.ridge) = (Some(alpha * size), ridge)));
        let mut next: Vec<PolicySpec> = ALPHAS.map(row).concat();
        let mut tried: Vec<Contender> = Vec::new();
        for _ in 0..=MOVES {
            tried.extend(race(self.problem, self.seed, 0..self.screening_runs(), Side::Rival, &next)?);
            sort(&mut tried);
            next.clear();
            for spec in self.neighbours(tried[0].settings, names) {
                if !tried.iter().map(|known| &known.settings).chain(&next).any(|known| is_same(known, &spec)) {
                    next.push(spec);
                }
            }
        }
        Ok(tried)
    }

    pub fn best(&self) -> Result<Contender> {
        let mut all = [self.climb(["linucb", "ada-linucb"])?, self.climb(["lints", "ada-lints"])?].concat();
        sort(&mut all);
        all.truncate(FINALISTS);
        let finalists: Vec<PolicySpec> = all.iter().map(|contender| contender.settings).collect();
        let rest = race(self.problem, self.seed, self.screening_runs()..self.runs, Side::Rival, &finalists)?;
        all.iter_mut().zip(rest).for_each(|(contender, rest)| contender.regrets.extend(rest.regrets));
        sort(&mut all);
        Ok(all.swap_remove(0))
    }
}
