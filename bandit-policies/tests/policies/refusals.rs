//! Bad input gets a typed error that gives the value, and changes nothing.

use bandit_policies::{ArmId, Bandit, Error, Feedback, Kernel, Model, Policy, Round, Shares, Thresholds};

use crate::stream::{Case, cases, every_variant};

#[track_caller]
fn assert_refused<T>(outcome: Result<T, Error>, words: &str) {
    let message = outcome.map(drop).unwrap_err().to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

#[test]
fn bad_rounds_and_feedback() {
    let arms = [ArmId(4), ArmId(2)];
    let x = [1.0, 2.0];
    assert_eq!(Round::shared(&[], &x, 1.0).unwrap_err(), Error::NoArms);
    assert_eq!(Round::per_arm(&[], &x, 1.0).unwrap_err(), Error::NoArms);
    assert_eq!(Round::shared(&[ArmId(4), ArmId(2), ArmId(4)], &x, 1.0).unwrap_err(), Error::RepeatedArm(ArmId(4)));
    assert_eq!(Round::shared(&[ArmId(1), ArmId(1)], &x, 1.0).unwrap_err(), Error::RepeatedArm(ArmId(1)));
    assert_refused(Round::per_arm(&arms, &[1.0; 3], 1.0), "3 context values cannot be split evenly among 2 arms");
    assert_refused(Round::shared(&arms, &x, -0.5), "the load is -0.5; it must be a number from 0");
    assert_refused(Round::shared(&arms, &x, 1.0).unwrap().feedback(2, 0.0), "index is 2");
    for bad in [f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e31] {
        assert_refused(Round::shared(&arms, &[0.0, bad], 1.0), &format!("index 1 is {bad:?}"));
        assert_refused(Round::shared(&arms, &x, bad), "the load");
        assert_refused(Feedback::new(arms[0], &[bad], 1.0, 0.0), "index 0");
        assert_refused(Feedback::new(arms[0], &x, bad, 0.0), "the load");
        assert_refused(Feedback::new(arms[0], &x, 1.0, bad), "the reward");
    }
}

#[test]
fn bad_settings() {
    assert_eq!(Thresholds::new(0.8, 0.2), Err(Error::ThresholdOrder { low: 0.8, high: 0.2 }));
    assert_refused(Thresholds::new(f64::NAN, 1.0), "the lower threshold is NaN");
    assert_refused(Shares::new(0.6, 0.6), "is 1.2; it must be at most 1");
    assert!(ron::from_str::<Thresholds>("(0.8, 0.2)").is_err());
    for (builder, words) in [
        (Bandit::linucb(2).alpha(-1.0), "alpha is -1.0"),
        (Bandit::linucb(2).alpha(f64::NAN), "alpha is NaN"),
        (Bandit::linucb(2).ridge(0.0), "the ridge weight is 0.0; it must be above 0"),
        (Bandit::linucb(0), "features is 0"),
        (Bandit::linucb(usize::MAX), "the limit is 4096"),
        (Bandit::linucb(2).half_life(0.0), "half-life"),
        (Bandit::epsilon_greedy(2, 1.5), "epsilon is 1.5"),
        (Bandit::linucb(5).model(Model::Hybrid { shared: 2, per_arm: 2 }), "together at least 5"),
        (Bandit::linucb(5).model(Model::Hybrid { shared: usize::MAX, per_arm: 2 }), "from 1 to 5"),
        (Bandit::kernel_ucb(2, Kernel::Gaussian { gamma: 0.0 }), "gamma"),
    ] {
        assert_refused(builder.build(), words);
    }
}

#[test]
fn a_refused_call_changes_nothing() {
    for builder in every_variant(3) {
        let mut policy = builder.build().unwrap();
        cases(1, 3).take(20).for_each(|case| _ = case.play(&mut policy));
        let before = policy.snapshot().to_json();
        let good = Feedback::new(ArmId(99), &[1.0; 3], 0.5, 1.0).unwrap();
        let bad = Feedback::new(ArmId(98), &[1.0; 4], 0.5, 1.0).unwrap();
        let wrong = Err(Error::Dimension { expected: 3, found: 4 });
        assert_eq!(policy.select(&Round::shared(&[ArmId(97)], &[1.0; 4], 0.5).unwrap()).map(drop), wrong);
        assert_eq!(policy.update(&bad), wrong);
        assert_eq!(policy.update_batch(&[good, bad]), wrong);
        assert_eq!(policy.snapshot().to_json(), before);
    }
}

#[test]
fn a_model_past_the_memory_limit_is_refused_before_it_is_allocated() {
    let mut policy = Bandit::linucb(1000).build().unwrap();
    assert_refused(
        policy.select(&Round::shared(&ArmId::range(1000), &[0.0; 1000], 1.0).unwrap()),
        "the limit is 4294967296",
    );
    assert!(policy.arms().is_empty());
}

#[test]
fn extreme_values_give_finite_scores_or_an_error() {
    for (ridge, size) in [(1e-100, 1e30), (1e100, 1e-300), (1e-100, 1e-300), (1.0, 1e30), (1e-12, 1.0)] {
        for builder in every_variant(3) {
            let mut policy = builder.ridge(ridge).half_life(64.0).build().unwrap();
            for case in cases(2, 3).take(200) {
                let case = Case { values: case.values.iter().map(|value| value * size).collect(), ..case };
                match policy.select_explained(&case.round()) {
                    Ok(ours) => {
                        assert!(
                            ours.scores().iter().all(|score| !score.score().is_nan()),
                            "{} {ridge} {size}",
                            policy.name()
                        );
                        policy
                            .update(&case.round().feedback(ours.decision().index(), case.noise * size).unwrap())
                            .unwrap();
                    }
                    Err(error) => assert_eq!(error, Error::Overflow),
                }
            }
        }
    }
}
