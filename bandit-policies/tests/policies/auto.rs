//! What `auto` promises beyond the other policies.

use bandit_policies::{ArmId, Bandit, Model, Policy, Round};

use crate::stream::{Case, cases};

fn choices(model: Model, reward: impl Fn(f64) -> f64, load_unit: f64) -> Vec<ArmId> {
    let mut policy = Bandit::auto(4).model(model).build().unwrap();
    let play = |case: Case| {
        let round = case.round().with_load(case.load * load_unit).unwrap();
        let decision = policy.select(&round).unwrap();
        policy.update(&round.feedback(decision.index(), reward(case.reward(decision.index()))).unwrap()).unwrap();
        decision.arm()
    };
    cases(1, 4).take(3000).map(play).collect()
}

#[test]
fn the_units_of_reward_and_load_do_not_matter() {
    for model in [Model::Disjoint, Model::Joint] {
        let plain = choices(model, |reward| reward, 1.0);
        assert_eq!(choices(model, |reward| 1e6 * reward, 1e-5), plain);
        assert_eq!(choices(model, |reward| 3e-7 * reward, 730.0), plain);
        assert_eq!(choices(model, |reward| 7.0 * reward - 1000.0, 1.0), plain);
    }
}

#[test]
fn it_learns_the_means_and_explores_less_as_the_load_rises() {
    let mut policy = Bandit::auto(2).build().unwrap();
    for case in cases(2, 2).take(5000) {
        policy.select(&case.round()).unwrap();
        case.teach(&mut policy, 0);
    }
    let score = |load| {
        policy
            .clone()
            .select_explained(&Round::shared(&[ArmId(1), ArmId(3)], &[0.5, -0.4], load).unwrap())
            .unwrap()
            .scores()[0]
    };
    // Arm 1 pays 0.5 + x₁ + 0.3 x₀.
    assert!((score(1.0).mean - 0.25).abs() < 0.04);
    assert!(score(0.0).bonus > score(0.3).bonus && score(0.3).bonus > score(1.0).bonus);
}

#[test]
fn constant_rewards_features_and_zero_loads_are_harmless() {
    let mut policy = Bandit::auto(3).half_life(200.0).build().unwrap();
    let arms = ArmId::range(5);
    let mut tried = [false; 5];
    for _ in 0..3000 {
        let round = Round::shared(&arms, &[1.0, 0.0, 1e6], 0.0).unwrap();
        let explanation = policy.select_explained(&round).unwrap();
        assert!(explanation.scores().iter().all(|score| score.score().is_finite()));
        tried[explanation.decision().index()] = true;
        policy.update(&round.feedback(explanation.decision().index(), 2.0).unwrap()).unwrap();
    }
    assert_eq!(tried, [true; 5]);
}
