//! Ordinary accidents that must do `auto` no lasting harm. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Model, Policy, Round};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::simulation::{average, normal, teach};

#[test]
fn sentinel_values_do_not_cost_a_feature() {
    for (count, period) in [(8, 50), (8, 1), (400, 10)] {
        let right = average(|rng| {
            let mut policy = Bandit::auto(1).build().unwrap();
            let arms = ArmId::range(2);
            let mut right = 0.0;
            for time in 0..8000 {
                let age = f64::from(rng.random_range(20..=60));
                let is_unknown = time >= 100 && time % period == 0 && time < 100 + count * period;
                let context = [if is_unknown { 2_147_483_647.0 } else { age }];
                let arm = policy.select(&Round::shared(&arms, &context, 1.0).unwrap()).unwrap().index();
                let is_right = (arm == 0) == (age < 40.5);
                teach(&mut policy, arm, &context, f64::from(rng.random_bool(if is_right { 0.5 } else { 0.1 })));
                right += f64::from(is_right && time >= 6000) / 2000.0;
            }
            right
        });
        assert!(right > 0.92, "{count} every {period}: {right}");
    }
}

/// The best arm's share of the 20,000 rounds after its repair. For 500 rounds it took 300 times as long as usual.
fn share_after_repair(rng: &mut ChaCha8Rng, floor: f64, is_minimised: bool) -> f64 {
    let mut policy = Bandit::auto(1).floor(floor).minimise(is_minimised).seed(rng.random()).build().unwrap();
    let arms = ArmId::range(3);
    let mut share = 0.0;
    for time in 0..25_500 {
        let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
        let slowdown = if arm == 0 && (5000..5500).contains(&time) { 300.0 } else { 1.0 };
        let latency = slowdown * [100.0, 120.0, 140.0][arm] * (0.2 * normal(rng)).exp();
        teach(&mut policy, arm, &[1.0], if is_minimised { latency } else { -latency });
        share += f64::from(time >= 5500 && arm == 0) / 20_000.0;
    }
    share
}

#[test]
fn a_repaired_arm_comes_back() {
    for is_minimised in [false, true] {
        let with_floor = average(|rng| share_after_repair(rng, 0.1, is_minimised));
        let without = average(|rng| share_after_repair(rng, 0.0, is_minimised));
        assert!(with_floor > 0.8 && without > 0.5, "{with_floor} {without}");
    }
}

#[test]
fn a_frozen_policy_takes_the_best_mean_however_little_it_knows_of_an_arm() {
    let mut policy = Bandit::auto(1).floor(0.09).build().unwrap();
    for time in 0..3000 {
        let arm = if time < 2 { 2 } else { time % 2 };
        teach(&mut policy, arm, &[1.0], [1.0, 0.5, 0.0][arm] + (time as f64).sin());
    }
    policy.note_decision(ArmId(0), 1.0).unwrap();
    policy.freeze();
    let probabilities = policy.probabilities(&Round::shared(&ArmId::range(3), &[1.0], 1.0).unwrap()).unwrap();
    assert!(probabilities.iter().zip([0.94, 0.03, 0.03]).all(|(found, due)| (found - due).abs() < 1e-12));
}

#[test]
fn keyed_decisions_that_are_noted_are_those_of_select() {
    let [mut plain, mut keyed] = [(); 2].map(|()| Bandit::auto(3).build().unwrap());
    for case in crate::stream::cases(1, 3).take(3000) {
        let decision = keyed.select_keyed(&case.round(), "any").unwrap();
        keyed.note_decision(decision.arm(), case.load).unwrap();
        assert_eq!(decision, plain.select(&case.round()).unwrap());
        case.teach(&mut plain, decision.index());
        case.teach(&mut keyed, decision.index());
    }
}

/// The joint model's mean regret over the last 6,000 rounds. Each item has its one feature, and pays `mean` of the time and that.
fn late_regret_on_items(items: &[f64], mean: impl Fn(u32, f64) -> f64) -> f64 {
    average(|rng| {
        let mut policy = Bandit::auto(1).model(Model::Joint).seed(rng.random()).build().unwrap();
        let arms = ArmId::range(items.len());
        let mut regret = 0.0;
        for time in 0..12_000 {
            let round = Round::per_arm(&arms, items, 1.0).unwrap();
            // At first the items take turns, as when a log is learnt.
            let item = if time < 300 { time as usize % items.len() } else { policy.select(&round).unwrap().index() };
            policy.update(&round.feedback(item, mean(time, items[item]) + normal(rng)).unwrap()).unwrap();
            let best = items.iter().map(|&feature| mean(time, feature)).fold(f64::MIN, f64::max);
            regret += f64::from(time >= 6000) * (best - mean(time, items[item])) / 6000.0;
        }
        regret
    })
}

#[test]
fn a_turn_of_the_joint_line_is_not_taken_for_a_fall_of_the_level() {
    let regret = late_regret_on_items(&[0.0, 1.0], |time, feature| if time < 5000 { feature } else { -feature });
    assert!(regret < 0.1, "{regret}");
}

#[test]
fn an_item_is_not_taken_for_a_fault_because_two_others_are_alike() {
    let regret = late_regret_on_items(&[9.99, 10.49, 29.99], |_, price| price / 10.0);
    assert!(regret < 0.01, "{regret}");
}
