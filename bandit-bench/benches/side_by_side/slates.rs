//! Slates on simulated clicks: regret against a tuned top-k rival, the learnt weights, and the time.

use std::hint::black_box;

use bandit_bench::benchmark_support::{Table, number};
use bandit_policies::{ArmId, Bandit, Builder, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::race::race;
use crate::workload::{Decisions, Workload, reward};

const ARMS: usize = 20;
const FEATURES: usize = 4;
const ROUNDS: usize = 20_000;
const WEIGHTS: [f64; 4] = [1.0, 0.65, 0.3, 0.2];

#[derive(Clone, Copy, PartialEq)]
enum Users {
    PositionBased,
    /// They read from the top, and leave at their first click.
    Cascade,
}

impl Users {
    fn expected_clicks(self, rates: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::PositionBased => rates.zip(WEIGHTS).map(|(rate, weight)| rate * weight).sum(),
            Self::Cascade => 1.0 - rates.take(WEIGHTS.len()).map(|rate| 1.0 - rate).product::<f64>(),
        }
    }
}

/// Returns the regret. Without `heeds_positions`, the policy takes its top k and learns each reward as it is.
fn run(policy: &mut Bandit, heeds_positions: bool, users: Users, seed: u64) -> f64 {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let arms = ArmId::range(ARMS);
    let mut regret = 0.0;
    // The last feature is the constant. Every rate lies between 0 and 0.5.
    let line = |_| {
        std::array::from_fn(
            |j| if j < FEATURES { rng.random_range(-0.0375..0.0375) } else { rng.random_range(0.15..0.35) },
        )
    };
    let lines: Vec<[f64; FEATURES + 1]> = (0..ARMS).map(line).collect();
    for _ in 0..ROUNDS {
        let x: [f64; FEATURES + 1] =
            std::array::from_fn(|j| if j < FEATURES { rng.random_range(-1.0..1.0) } else { 1.0 });
        let mut rates: Vec<f64> = lines.iter().map(|line| line.iter().zip(x).map(|(a, b)| a * b).sum()).collect();
        let round = Round::shared(&arms, &x, 1.0).unwrap();
        let items: Vec<_> = if heeds_positions {
            let slate = policy.select_slate(&round, WEIGHTS.len()).unwrap();
            slate.items.iter().map(|item| (item.index, Some(item.placement))).collect()
        } else {
            policy.select_top(&round, WEIGHTS.len()).unwrap().iter().map(|item| (item.arm.0 as usize, None)).collect()
        };
        let mut has_left = false;
        for (&(index, placement), weight) in items.iter().zip(WEIGHTS) {
            let seen = if users == Users::Cascade { f64::from(!has_left) } else { weight };
            let is_clicked = rng.random::<f64>() < seen * rates[index];
            has_left |= is_clicked;
            let feedback = round.feedback(index, is_clicked.into()).unwrap();
            match placement {
                Some(placement) => policy.update_at(&feedback, placement).unwrap(),
                None => policy.update(&feedback).unwrap(),
            }
        }
        regret -= users.expected_clicks(items.iter().map(|&(index, _)| rates[index]));
        rates.sort_by(|a, b| b.total_cmp(a));
        regret += users.expected_clicks(rates.into_iter());
    }
    regret
}

fn regrets(quick: bool) -> Table {
    let header =
        ["users", "auto's weights", "its regret", "tuned top-k LinUCB's", "ratio", "mean worst error of a weight, %"];
    let mut table = Table::new("Simulated slates of 4 from 20 arms, over 20,000 rounds", header);
    let seeds = 3000..if quick { 3004u64 } else { 3020 };
    let mean = |of: &(dyn Fn(u64) -> [f64; 2] + Sync)| {
        let runs: Vec<[f64; 2]> = seeds.clone().into_par_iter().map(of).collect();
        [0, 1].map(|part| runs.iter().map(|run| run[part]).sum::<f64>() / runs.len() as f64)
    };
    for (name, users) in [("position-based", Users::PositionBased), ("stop at their first click", Users::Cascade)] {
        let grid =
            [0.1, 0.2, 0.4, 0.8, 1.6].into_iter().flat_map(|alpha| [1.0, 10.0, 100.0].map(|ridge| (alpha, ridge)));
        let rival = |(alpha, ridge)| {
            let builder = Bandit::linucb(FEATURES + 1).alpha(alpha).ridge(ridge);
            mean(&|seed| [run(&mut builder.clone().build().unwrap(), false, users, seed), 0.0])[0]
        };
        let rival = grid.map(rival).fold(f64::MAX, f64::min);
        for is_given in [false, true].into_iter().filter(|&is_given| !is_given || users == Users::PositionBased) {
            let [regret, error] = mean(&|seed| {
                let mut policy = Bandit::auto(FEATURES + 1).seed(seed).build().unwrap();
                policy.set_position_weights(if is_given { &WEIGHTS } else { &[] }).unwrap();
                let regret = run(&mut policy, true, users, seed);
                let errors = policy
                    .position_weights()
                    .into_iter()
                    .zip(WEIGHTS)
                    .map(|(weight, truth)| (weight / truth - 1.0).abs());
                [regret, 100.0 * errors.fold(0.0, f64::max)]
            });
            let error = if is_given || users == Users::Cascade { "–".into() } else { number(error) };
            let words = [name, if is_given { "given" } else { "learnt" }].map(String::from);
            table.push(words.into_iter().chain([regret, rival, regret / rival].map(number)).chain([error]));
        }
    }
    table
}

/// Only choices, by a policy that has learnt for a while.
fn choices(builder: Builder, dim: usize, count: usize) -> Decisions {
    let mut policy = builder.build().unwrap();
    let mut workload = Workload::new(100, dim).centred();
    policy.set_position_weights(&[1.0, 0.7, 0.5, 0.4, 0.3]).unwrap();
    for step in 0..20_000 {
        let (arms, context, load, noise) = workload.next_slot();
        let round = Round::shared(arms, context, load).unwrap();
        policy.update(&round.feedback(step % 100, reward(step % 100, context, noise)).unwrap()).unwrap();
    }
    Box::new(move |decisions| {
        for _ in 0..decisions {
            let (arms, context, load, _) = workload.next_slot();
            let round = Round::shared(arms, context, load).unwrap();
            match count {
                1 => _ = black_box(policy.select(&round).unwrap()),
                _ => _ = black_box(policy.select_slate(&round, count).unwrap()),
            }
        }
    })
}

fn times(quick: bool) -> Table {
    let mut table = Table::new("A slate of 5 from 100 arms", ["policy", "d", "µs", "over one select"]);
    for dim in [6, 16, 64] {
        for (name, builder) in [("linucb", Bandit::linucb(dim)), ("auto", Bandit::auto(dim))] {
            let [slate, one] = race([5, 1].map(|count| choices(builder.clone(), dim, count)), 10, quick);
            table.push([name.into(), dim.to_string(), number(slate / 1e3), number(slate / one)]);
        }
    }
    table
}

pub fn all(quick: bool) -> Vec<Table> {
    vec![regrets(quick), times(quick)]
}
