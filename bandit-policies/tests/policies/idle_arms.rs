//! Arms that `auto` has stopped playing, and must come back to. All worlds are simulated.

use std::f64::consts::TAU;

use bandit_policies::{ArmId, Bandit, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// The regret per round, over five runs with noise 0.3. `mean` is given the time and the arm, and `arrives` the arm and its trials so far.
fn regret(arms: usize, rounds: u32, mean: impl Fn(f64, usize) -> f64, arrives: impl Fn(usize, u32) -> bool) -> f64 {
    let ids = ArmId::range(arms);
    let round = Round::shared(&ids, &[1.0], 1.0).unwrap();
    let mut regret = 0.0;
    for seed in 0..5 {
        let mut policy = Bandit::auto(1).build().unwrap();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut trials = vec![0; arms];
        for time in (0..rounds).map(f64::from) {
            let arm = policy.select(&round).unwrap().index();
            regret += (0..arms).map(|arm| mean(time, arm)).fold(f64::MIN, f64::max) - mean(time, arm);
            let reward = mean(time, arm) + 0.3 * rng.sample::<f64, _>(StandardNormal);
            if arrives(arm, trials[arm]) {
                policy.update(&round.feedback(arm, reward).unwrap()).unwrap();
            }
            trials[arm] += 1;
        }
    }
    regret / f64::from(5 * rounds)
}

#[test]
fn under_a_slow_drift_the_worst_arms_are_tried_again() {
    // Each arm is the best in its turn, and the first best falls only slowly.
    let mean = |time: f64, arm: usize| (1.0 + arm as f64 / 4.0) * (TAU * (time / 120_000.0 - arm as f64 / 8.0)).cos();
    let regret = regret(8, 80_000, mean, |_, _| true);
    assert!(regret < 0.15, "{regret}");
}

#[test]
fn an_arm_whose_first_rewards_were_lost_is_tried_again() {
    let mean = |_, arm: usize| [3.0, 3.3].get(arm).copied().unwrap_or(arm as f64 / 20.0);
    let regret = regret(20, 4000, mean, |arm, trials| arm != 1 || trials >= 4);
    assert!(regret < 0.05, "{regret}");
}

#[test]
fn an_arm_that_never_answers_is_seldom_tried() {
    let regret = regret(3, 10_000, |_, arm| [1.0, 0.0, 0.5][arm], |arm, _| arm != 1);
    assert!(regret < 0.02, "{regret}");
}
