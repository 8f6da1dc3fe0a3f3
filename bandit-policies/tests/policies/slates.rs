//! Slates, on simulated clicks.

use bandit_policies::{ArmId, Bandit, Policy, PolicyKind, PolicySpec, Round, Thresholds};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const WEIGHTS: [f64; 3] = [1.0, 0.7, 0.2];
const RATES: [f64; 5] = [0.1, 0.5, 0.2, 0.7, 0.3];

fn play(policy: &mut Bandit, rounds: usize) {
    let arms = ArmId::range(5);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let round = Round::shared(&arms, &[1.0], 1.0).unwrap();
    for _ in 0..rounds {
        for (item, weight) in policy.select_slate(&round, 3).unwrap().items.into_iter().zip(WEIGHTS) {
            let click = f64::from(rng.random_bool(weight * RATES[item.index]));
            policy.update_at(&round.feedback(item.index, click).unwrap(), item.placement).unwrap();
        }
    }
}

#[test]
fn one_position_gets_the_choice_of_select() {
    let arms = ArmId::range(5);
    for kind in PolicyKind::all() {
        let mut policy = PolicySpec::new(kind).builder(1).unwrap().floor(0.3).seed(0).build().unwrap();
        let mut twin = policy.clone();
        for step in 0..40 {
            let context = [f64::from(step % 3)];
            let round = Round::shared(&arms, &context, 0.5).unwrap();
            let decision = twin.select(&round).unwrap();
            let item = policy.select_slate(&round, 1).unwrap().items[0];
            assert_eq!(decision.arm(), item.arm, "{kind}");
            let feedback = round.feedback(item.index, RATES[item.index]).unwrap();
            twin.update(&feedback).and(policy.update_at(&feedback, item.placement)).unwrap();
        }
    }
}

#[test]
fn arms_fill_positions_as_often_as_stated() {
    let arms = ArmId::range(5);
    let round = Round::shared(&arms, &[1.0], 1.0).unwrap();
    for (builder, draws) in [(Bandit::auto(1), 20_000), (Bandit::linucb(1), 20_000), (Bandit::lints(1), 1000)] {
        let mut policy = builder.floor(0.2).seed(0).build().unwrap();
        let mut counts = [[0.0; 5]; 3];
        play(&mut policy, 300);
        let stated = policy.slate_probabilities(&round, 3).unwrap();
        for key in 0..draws {
            let slate = policy.select_slate_keyed(&round, 3, key.to_string()).unwrap();
            for (position, item) in slate.items.iter().enumerate() {
                assert!(slate.items[..position].iter().all(|other| other.arm != item.arm));
                assert!(
                    (item.probability - stated[position][item.index]).abs() <= 8.0 * slate.probability_error + 1e-12
                );
                counts[position][item.index] += 1.0 / f64::from(draws);
            }
        }
        for (seen, stated) in counts.concat().iter().zip(stated.concat()) {
            assert!(
                stated >= 0.04 - 1e-12 && (seen - stated).abs() < 2.5 / f64::from(draws).sqrt(),
                "{seen} against {stated}"
            );
        }
    }
}

#[test]
fn the_weights_and_the_best_order_are_learnt_and_kept() {
    let mut policy = Bandit::auto(1).floor(0.1).seed(0).build().unwrap();
    play(&mut policy, 60_000);
    let restored = policy.snapshot().restore().unwrap();
    assert_eq!(restored.position_weights(), policy.position_weights());
    assert!(policy.position_weights().iter().zip(WEIGHTS).all(|(learnt, weight)| (learnt / weight - 1.0).abs() < 0.1));
    let shares = restored.slate_probabilities(&Round::shared(&ArmId::range(5), &[1.0], 1.0).unwrap(), 3).unwrap();
    assert!(shares[0][3] > 0.8 && shares[1][1] > 0.8, "{shares:?}");
}

/// A slate scores only the arms that might get a position, and with many features it bounds the others' widths.
#[test]
fn each_position_gets_the_best_arm_that_is_left() {
    let arms = ArmId::range(30);
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let weights = [0.7, 1.0, 0.2, 0.4];
    let ada = |dim| Bandit::ada_linucb(dim, Thresholds::new(0.0, 2.0).unwrap());
    for builder in
        [ada(3), ada(24), Bandit::linucb(24), Bandit::linucb_multiply(24), Bandit::ucb1(3), Bandit::greedy(3)]
    {
        let mut policy = builder.build().unwrap();
        policy.set_position_weights(&weights).unwrap();
        for _ in 0..300 {
            let context: Vec<f64> = (0..policy.dim()).map(|_| rng.random()).collect();
            let round = Round::shared(&arms, &context, rng.random_range(0.1..0.6)).unwrap();
            let slate = policy.select_slate(&round, 4).unwrap();
            let mut left = arms.clone();
            for position in [1, 0, 3, 2] {
                let alone = Round::shared(&left, &context, round.load() * (weights[position] / 0.2)).unwrap();
                let best = policy.select_explained(&alone).unwrap().decision();
                assert_eq!(slate.items[position].arm, left.remove(best.index()), "{}", policy.name());
            }
            for item in slate.items {
                policy.update_at(&round.feedback(item.index, rng.random()).unwrap(), item.placement).unwrap();
            }
        }
    }
}
