//! The policies against those of a release, in one process. `scripts/against-release.sh` builds it.

#![allow(dead_code)]

#[path = "../side_by_side/race.rs"]
mod race;
#[path = "../workload/mod.rs"]
mod workload;

use std::hint::black_box;

use race::race;
use workload::{Decisions, SIZES, Workload, reward};

/// The same code for either crate.
macro_rules! loops {
    ($module:ident, $source:ident) => {
        mod $module {
            use $source::{ArmId, Bandit, Kernel, Model, Policy, Round, Shares, Thresholds};

            use super::*;

            pub fn build(case: &str, dim: usize) -> Bandit {
                let thresholds = Thresholds::new(0.0, 0.7).unwrap();
                let builder = match case {
                    "joint" => Bandit::linucb(dim).model(Model::Joint),
                    "hybrid" => Bandit::linucb(dim).model(Model::Hybrid { shared: dim, per_arm: dim }),
                    "ada-linucb" => Bandit::ada_linucb(dim, thresholds),
                    "e-ada-linucb" => Bandit::e_ada_linucb(dim, Shares::default()),
                    "linucb-multiply" => Bandit::linucb_multiply(dim),
                    "linucb-combine" => Bandit::linucb_combine(dim),
                    "kernel-ucb" => Bandit::kernel_ucb(dim, Kernel::Gaussian { gamma: 0.5 }).dictionary_tolerance(0.6),
                    "random" => Bandit::random(dim),
                    "epsilon-greedy" => Bandit::epsilon_greedy(dim, 0.1),
                    "lints" => Bandit::lints(dim),
                    "ucb1" => Bandit::ucb1(dim),
                    "auto" => Bandit::auto(dim),
                    _ => Bandit::linucb(dim),
                };
                builder.build().unwrap()
            }

            pub fn play(policy: &mut Bandit, arms: &[ArmId], workload: &mut Workload, learns: bool) {
                let (_, values, load, noise) = black_box(workload.next_slot());
                let round = if values.len() > policy.dim() { Round::per_arm(arms, values, load) } else { Round::shared(arms, values, load) }.unwrap();
                let index = black_box(policy.select(&round).unwrap().index());
                if learns {
                    policy.update(&round.feedback(index, reward(index, round.context(index).unwrap(), noise)).unwrap()).unwrap();
                }
            }

            pub fn trained(workload: &mut Workload) -> (Bandit, Vec<ArmId>) {
                let (mut policy, arms) = (build("linucb", workload.dim), ArmId::range(workload.arms.len()));
                (0..500 * arms.len()).for_each(|_| play(&mut policy, &arms, workload, true));
                (policy, arms)
            }

            pub fn decisions(case: &str, mut workload: Workload) -> Decisions {
                let (mut policy, arms) = (build(case, workload.dim), ArmId::range(workload.arms.len()));
                Box::new(move |times| (0..times).for_each(|_| play(&mut policy, &arms, &mut workload, true)))
            }
        }
    };
}
loops!(ours, bandit_policies);
loops!(theirs, release);

fn main() {
    println!("Times as fast as the release, on simulated contexts, at (arms, d) = {SIZES:?}");
    let cases = ["linucb", "per-arm contexts", "joint", "hybrid", "ada-linucb", "e-ada-linucb", "linucb-multiply", "linucb-combine", "kernel-ucb", "random", "epsilon-greedy", "lints", "ucb1"];
    for case in cases {
        let ratios = SIZES.map(|(arms, dim)| {
            let workload = if ["per-arm contexts", "joint"].contains(&case) { Workload::new(arms, dim).per_arm() } else { Workload::new(arms, dim) };
            let [new, old] = race([ours::decisions(case, workload.clone()), theirs::decisions(case, workload)], 10 * arms, true);
            old / new
        });
        println!("  {case:18}{ratios:6.2?}");
    }
    // A median would leave out the refits, so this is the whole time.
    let ratios = SIZES.map(|(arms, dim)| {
        let mut loops = [ours::decisions("auto", Workload::new(arms, dim)), theirs::decisions("auto", Workload::new(arms, dim))];
        let turns: Vec<[f64; 2]> = (0..100).map(|_| loops.each_mut().map(|run| race::seconds(|| run(1000)))).collect();
        turns.iter().map(|turn| turn[0]).sum::<f64>() / turns.iter().map(|turn| turn[1]).sum::<f64>()
    });
    println!("  auto's time for its first 100,000 decisions, over the release's: {ratios:.2?}");
    let (mut workload, mut same) = (Workload::new(100, 64), Workload::new(100, 64));
    let ((mut new, arms), (mut old, old_arms)) = (ours::trained(&mut workload), theirs::trained(&mut same));
    let contexts: Vec<Vec<f64>> = (0..256).map(|_| workload.next_slot().1.into()).collect();
    let together: Decisions = Box::new(move |times| {
        for _ in 0..times {
            let rounds: Vec<_> = contexts.iter().map(|context| bandit_policies::Round::shared(&arms, context, 1.0).unwrap()).collect();
            black_box(new.select_many(&rounds).unwrap());
        }
    });
    let singly: Decisions = Box::new(move |times| (0..256 * times).for_each(|_| theirs::play(&mut old, &old_arms, &mut same, false)));
    let [new, old] = race([together, singly], 1, true);
    println!("  select_many of 256 contexts, 100 arms, d = 64: {:.2} times its select", old / new);
}
