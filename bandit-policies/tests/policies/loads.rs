//! E-AdaLinUCB's learnt thresholds.

use bandit_policies::{ArmId, Bandit, Policy, Round, Shares};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::stream::{Case, cases};
use crate::textbook::{assert_close, quantile};

fn show(policy: &mut Bandit, loads: &[f64]) -> (f64, f64) {
    loads.iter().for_each(|&load| _ = policy.select(&Round::shared(&[ArmId(0)], &[1.0], load).unwrap()).unwrap());
    policy.thresholds().map(|thresholds| (thresholds.low(), thresholds.high())).unwrap()
}

fn policy(low: f64, high: f64) -> bandit_policies::Builder {
    Bandit::e_ada_linucb(1, Shares::new(low, high).unwrap())
}

fn draws(count: usize, shape: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(count as u64);
    (0..count).map(|_| shape(rng.random())).collect()
}

#[test]
fn the_first_quantiles_are_exact() {
    for count in 1..30 {
        let loads = draws(count, |u| (10.0 * u).floor() + u);
        let (low, high) = show(&mut policy(0.15, 0.3).build().unwrap(), &loads);
        assert_close(low, quantile(&loads, 0.15), 1e-12);
        assert_close(high, quantile(&loads, 0.7), 1e-12);
    }
}

#[test]
fn quantiles_need_no_known_range_and_memory_is_bounded() {
    let shapes: [fn(f64) -> f64; 4] = [|u| u, |u| 1e9 + u, |u| 1e-9 * u * u, |u| 1.0 / (1.0 - u)];
    for shape in shapes {
        let loads = draws(200_000, shape);
        let mut policy = policy(0.1, 0.3).build().unwrap();
        let (low, high) = show(&mut policy, &loads);
        let share_below = |limit: f64| loads.iter().filter(|&&load| load <= limit).count() as f64 / 2e5;
        assert_close(share_below(low), 0.1, 0.01);
        assert_close(share_below(high), 0.7, 0.01);
        assert!(policy.snapshot().to_json().len() < 20_000);
    }
}

#[test]
fn a_load_that_is_often_exactly_zero_keeps_that_value() {
    let loads = draws(50_000, |u| if u < 0.17 { 0.0 } else { u });
    assert_eq!(show(&mut policy(0.1, 0.0).build().unwrap(), &loads).0, 0.0);
    let binary = draws(50_000, |u| if u < 0.5 { 0.1 } else { 0.9 });
    assert_eq!(show(&mut policy(0.0, 0.3).build().unwrap(), &binary), (0.1, 0.9));
}

#[test]
fn forgetting_follows_a_change_of_level() {
    let loads = [draws(20_000, |u| u), draws(5_000, |u| 10.0 + u)].concat();
    let (low, high) = show(&mut policy(0.0, 0.3).load_half_life(200.0).build().unwrap(), &loads);
    assert!(low >= 10.0 && (high - 10.7).abs() < 0.08, "{low} {high}");
    assert!(show(&mut policy(0.0, 0.3).build().unwrap(), &loads).1 < 1.0);
}

#[test]
fn under_a_constant_load_it_is_linucb() {
    let [mut empirical, mut linucb] =
        [Bandit::e_ada_linucb(4, Shares::default()), Bandit::linucb(4)].map(|b| b.build().unwrap());
    for case in cases(1, 4).take(1000).map(|case| Case { load: 0.37, ..case }) {
        assert_eq!(case.play(&mut empirical).scores(), case.play(&mut linucb).scores());
    }
}
