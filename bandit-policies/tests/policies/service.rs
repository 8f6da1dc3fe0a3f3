//! What a live service needs: late feedback, changing arms, rankings and propensities.

use bandit_policies::{ArmId, Bandit, Feedback, Model, Policy, Round, Ties};

use crate::stream::{Case, assert_same_scores, cases, every_variant};
use crate::textbook::assert_close;

#[test]
fn policies_are_send_and_sync() {
    let policy = Bandit::linucb(1).build().unwrap();
    assert_eq!(std::thread::scope(|scope| scope.spawn(|| policy.dim()).join().unwrap()), 1);
    assert_eq!(std::thread::spawn(move || policy.dim()).join().unwrap(), 1);
}

#[test]
fn the_order_and_batching_of_feedback_do_not_matter() {
    let history: Vec<Case> = cases(1, 3).take(150).collect();
    let late: Vec<Feedback<'_>> =
        history.iter().rev().map(|case| case.round().feedback(0, case.reward(0)).unwrap()).collect();
    for builder in every_variant(3) {
        let [mut prompt, mut batched] = [(); 2].map(|()| builder.clone().dictionary_tolerance(0.0).build().unwrap());
        history.iter().for_each(|case| case.teach(&mut prompt, 0));
        late.chunks(40).for_each(|batch| batched.update_batch(batch).unwrap());
        // `auto` fits its prior to the data that it has at the time.
        let tolerance = if prompt.name() == "auto" { 0.15 } else { 1e-9 };
        let round = history[0].round();
        assert_same_scores(
            &prompt.select_explained(&round).unwrap(),
            &batched.select_explained(&round).unwrap(),
            tolerance,
        );
    }
}

#[test]
fn a_removed_arm_starts_afresh_and_leaves_nothing_to_its_successor() {
    for model in [Model::Disjoint, Model::Hybrid { shared: 1, per_arm: 2 }] {
        let mut policy = Bandit::linucb(2).model(model).build().unwrap();
        cases(1, 2).take(200).for_each(|case| case.teach(&mut policy, 0));
        let arms = [ArmId(0), ArmId(1), ArmId(500)];
        let round = Round::shared(&arms, &[1.0, 0.5], 1.0).unwrap();
        let before = policy.select_explained(&round).unwrap();
        assert!(policy.remove_arm(ArmId(0)) && !policy.remove_arm(ArmId(0)) && !policy.arms().contains(&ArmId(0)));
        let after = policy.select_explained(&round).unwrap();
        let parts = |score: &bandit_policies::ArmScore| (score.mean, score.bonus);
        assert_ne!(parts(&before.scores()[0]), parts(&before.scores()[2]));
        assert_eq!(parts(&after.scores()[0]), parts(&before.scores()[2]));
        assert_eq!(after.scores()[1], before.scores()[1]);
    }
}

#[test]
fn with_forgetting_an_idle_arm_or_direction_returns_to_the_prior_and_no_further() {
    let mut policy = Bandit::linucb(2).alpha(1.0).ridge(4.0).half_life(16.0).build().unwrap();
    let mut teach = |arm, x: [f64; 2], times| {
        (0..times).for_each(|_| policy.update(&Feedback::new(ArmId(arm), &x, 1.0, 1.0).unwrap()).unwrap())
    };
    teach(0, [0.0, 1.0], 50);
    teach(1, [0.0, 1.0], 50);
    teach(1, [1.0, 0.0], 30_000);
    for score in
        policy.select_explained(&Round::shared(&[ArmId(0), ArmId(1)], &[0.0, 1.0], 1.0).unwrap()).unwrap().scores()
    {
        assert_eq!((score.mean, score.bonus), (0.0, 0.5));
    }
}

#[test]
fn reported_probabilities_are_the_frequencies_of_the_choices() {
    let arms = ArmId::range(4);
    // Arms 0 and 1 tie for the best score.
    let round = Round::per_arm(&arms, &[1.0, 1.0, 0.5, 0.1], 1.0).unwrap();
    for (builder, expected) in [
        (Bandit::linucb(1), [1.0, 0.0, 0.0, 0.0]),
        (Bandit::linucb(1).ties(Ties::Random), [0.5, 0.5, 0.0, 0.0]),
        (Bandit::random(1), [0.25; 4]),
        (Bandit::epsilon_greedy(1, 0.2), [0.85, 0.05, 0.05, 0.05]),
        (Bandit::epsilon_greedy(1, 0.2).ties(Ties::Random), [0.45, 0.45, 0.05, 0.05]),
    ] {
        let mut policy = builder.model(Model::Joint).seed(0).build().unwrap();
        let mut shares = [0.0; 4];
        policy.update(&round.feedback(0, 1.0).unwrap()).unwrap();
        for _ in 0..40_000 {
            let decision = policy.select(&round).unwrap();
            assert_close(decision.probability().unwrap(), expected[decision.index()], 1e-12);
            shares[decision.index()] += 1.0 / 40_000.0;
        }
        shares.into_iter().zip(expected).for_each(|(share, expected)| assert_close(share, expected, 0.01));
    }
    assert_eq!(Bandit::lints(1).build().unwrap().select(&round).unwrap().probability(), None);
}

#[test]
fn a_ranking_starts_with_the_decision_and_falls_by_score() {
    for builder in every_variant(3) {
        let mut policy = builder.ties(Ties::Random).seed(0).build().unwrap();
        for case in cases(5, 3).take(40) {
            let ranking = policy.clone().select_top(&case.round(), 4).unwrap();
            let all = case.play(&mut policy);
            assert_eq!((ranking.len(), ranking[0].arm), (case.arms.len().min(4), all.decision().arm()));
            if policy.name() != "random" {
                let mut others: Vec<f64> =
                    all.scores().iter().filter(|s| s.arm != ranking[0].arm).map(|s| s.score()).collect();
                others.sort_by(|a, b| b.total_cmp(a));
                assert!(ranking[1..].iter().zip(others).all(|(ranked, score)| ranked.score() == score));
            }
        }
    }
}
