//! Spells in which every reward is 0, and arms that die. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Model, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::simulation::{average, normal, teach};

#[test]
fn an_arm_that_dies_in_an_outage_is_given_up() {
    // The dead arm pays exactly 0, or 0 with noise. So do all arms in the outage.
    for (outage_noise, dead_noise) in [(0.0, 0.0), (0.0, 0.1), (0.1, 0.1)] {
        let plays = average(|rng| {
            let mut policy = Bandit::auto(1).build().unwrap();
            let arms = ArmId::range(3);
            let mut plays = 0;
            for time in 0..200_000 {
                let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
                let (mean, noise) = match (time, arm) {
                    (5000..5200, _) => (0.0, outage_noise),
                    (5200.., 0) => (0.0, dead_noise),
                    _ => ([1.0, 0.6, 0.4][arm], 0.1),
                };
                plays += u32::from(time >= 5200 && arm != 1);
                teach(&mut policy, arm, &[1.0], mean + noise * normal(rng));
            }
            plays.into()
        });
        println!("{outage_noise} {dead_noise}: {plays} plays of other arms than the best");
        // Most of these are the checks on idle arms that follow a change.
        assert!(plays < 350.0);
    }
}

#[test]
fn an_outage_among_clicks_erases_nothing() {
    let wrong_plays = average(|rng| {
        let mut policy = Bandit::auto(1).model(Model::Joint).build().unwrap();
        let arms = ArmId::range(5);
        let mut plays = 0;
        for time in 0..16_000 {
            let contexts = [(); 5].map(|()| rng.random::<f64>());
            let arm = policy.select(&Round::per_arm(&arms, &contexts, 1.0).unwrap()).unwrap().index();
            let click = !(10_000..13_000).contains(&time) && rng.random_bool(0.2 * contexts[arm]);
            teach(&mut policy, arm, &contexts[arm..=arm], f64::from(u8::from(click)));
            plays += u32::from(time >= 10_000 && contexts.iter().any(|&other| other > contexts[arm]));
        }
        plays.into()
    });
    assert!(wrong_plays < 150.0, "{wrong_plays}");
}

#[test]
fn an_outage_among_frequent_clicks_is_seldom_taken_for_a_change() {
    let changes = (0..20).map(|seed| {
        let mut policy = Bandit::auto(1).build().unwrap();
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        for time in 0..8000 {
            let arm = policy.select(&Round::shared(&ArmId::range(3), &[1.0], 1.0).unwrap()).unwrap().index();
            let click = time < 6000 && rng.random_bool([0.3, 0.5, 0.4][arm]);
            teach(&mut policy, arm, &[1.0], f64::from(u8::from(click)));
        }
        policy.health().unwrap().changes
    });
    let changes: Vec<u64> = changes.collect();
    assert!(changes.iter().sum::<u64>() <= 3, "{changes:?}");
}

#[test]
fn a_leader_whose_clicks_stop_is_given_up() {
    let plays = average(|rng| {
        let mut policy = Bandit::auto(1).build().unwrap();
        let arms = ArmId::range(3);
        let mut plays = 0;
        for time in 0..20_000 {
            let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
            let rate = [if time < 10_000 { 0.3 } else { 0.0 }, 0.15, 0.05][arm];
            teach(&mut policy, arm, &[1.0], f64::from(u8::from(rng.random_bool(rate))));
            plays += u32::from(time >= 10_000 && arm == 0);
        }
        plays.into()
    });
    assert!(plays < 1000.0, "{plays}");
}

/// A frozen model, as in `predict --id`, would make that probe for every record.
#[test]
fn an_outage_in_a_log_leaves_no_probe_due() {
    for (outage, model) in [(1000..1500, Model::Disjoint), (2500..3000, Model::Disjoint), (1000..1500, Model::Joint)] {
        let mut policy = Bandit::auto(1).model(model).build().unwrap();
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        for time in 0..3000 {
            let arm = time % 3;
            let x = (time % 3) as f64;
            teach(&mut policy, arm, &[x], if outage.contains(&time) { 0.0 } else { 1.0 + x + 0.3 * normal(rng) });
        }
        assert!(policy.health().unwrap().stuck_rewards > 400);
        for contexts in [[0.0, 1.0, 2.0], [1.0, 2.0, 0.0], [2.0, 0.0, 1.0]] {
            let arms = contexts.map(|x| ArmId(x as u64));
            let decision = policy.clone().select(&Round::per_arm(&arms, &contexts, 1.0).unwrap()).unwrap();
            assert_eq!(decision.arm(), ArmId(2));
        }
    }
}
