//! A policy and an environment of your own, run in the harness.
//!
//! Run it with `cargo run --release -p bandit-bench --example own_policy`.

use bandit_bench::Comparison;
use bandit_bench::envs::{Environment, Load, Noise, Purpose, Seed, Slot};
use bandit_bench::policies::{ArmId, Bandit, Decision, Error, Feedback, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Takes the arms in turn while the load is low, and is greedy otherwise.
struct NightShift {
    greedy: Bandit,
    turn: usize,
}

impl Policy for NightShift {
    fn select(&mut self, round: &Round<'_>) -> Result<Decision, Error> {
        let greedy = self.greedy.select(round)?;
        if round.load() > 0.01 {
            return Ok(greedy);
        }
        self.turn += 1;
        Decision::new(round, self.turn % round.arms().len())
    }

    fn update(&mut self, feedback: &Feedback<'_>) -> Result<(), Error> {
        self.greedy.update(feedback)
    }
}

/// Three settings of a radio cell. Which is best depends on the interference.
struct Cell {
    rng: ChaCha8Rng,
    context: [f64; 2],
    means: [f64; 3],
}

impl Cell {
    fn new(seed: Seed) -> Result<Self, Error> {
        Ok(Self { rng: ChaCha8Rng::seed_from_u64(seed.derive(Purpose::Contexts)), context: [0.0; 2], means: [0.0; 3] })
    }
}

impl Environment for Cell {
    fn dim(&self) -> usize {
        2
    }

    fn next_slot(&mut self, load: f64) -> Result<Slot<'_>, Error> {
        let interference: f64 = self.rng.random();
        self.context = [1.0, interference];
        self.means = [0.9 - 0.8 * interference, 0.7 - 0.3 * interference, 0.5];
        let round = Round::shared(&[ArmId(0), ArmId(1), ArmId(2)], &self.context, load)?;
        Slot::new(round, &self.means, Noise::Bernoulli(self.rng.random()))
    }
}

fn main() -> Result<(), bandit_bench::Error> {
    let results = Comparison::new("own-policy", Cell::new)
        .load(Load::seasonal(500.0, 0.0)?)
        .policy("linucb", |dim, _| Bandit::linucb(dim).build())
        .policy("auto", |dim, _| Bandit::auto(dim).build())
        .policy("night-shift", |dim, _| Ok(NightShift { greedy: Bandit::greedy(dim).build()?, turn: 0 }))
        .run()?;
    print!("{results}");
    results.write("results/own-policy")
}
