//! Deciding on many threads while one learns.

use bandit_policies::{ArmId, Bandit, Policy, Publisher, Round, Shares};

use crate::stream::{cases, every_listed};

#[test]
fn a_handle_chooses_as_the_published_model_does() {
    for builder in [3, 22].into_iter().flat_map(every_listed) {
        let mut policy = builder.build().unwrap();
        if policy.spec().policy.has_random_choices() {
            continue;
        }
        let mut publisher = Publisher::new(policy.clone());
        let mut handle = publisher.handle();
        for case in cases(1, policy.dim()).take(60) {
            let decision = handle.select(&case.round()).unwrap();
            assert_eq!(decision, policy.select(&case.round()).unwrap(), "{}", policy.name());
            case.teach(&mut policy, decision.index());
            case.teach(publisher.policy(), decision.index());
            assert_eq!(handle.model().updates() + 1, policy.updates());
            publisher.publish();
        }
    }
}

#[test]
fn the_loads_and_decisions_of_all_handles_reach_the_policy() {
    let arms = ArmId::range(4);
    let builders = [Bandit::e_ada_linucb(1, Shares::new(0.0, 0.0).unwrap()), Bandit::auto(1)];
    let [(thresholded, _), (auto, choices)] = builders.map(|builder| {
        let mut publisher = Publisher::new(builder.build().unwrap());
        let arms = &arms;
        let choices: Vec<Vec<usize>> = std::thread::scope(|scope| {
            let threads = [2.0, 5.0, 9.0].map(|load| {
                let mut handle = publisher.handle();
                let round = Round::shared(arms, &[1.0], load).unwrap();
                scope.spawn(move || (0..100).map(|_| handle.select(&round).unwrap().index()).collect())
            });
            threads.map(|thread| thread.join().unwrap()).into()
        });
        (publisher.into_inner(), choices)
    });
    let thresholds = thresholded.thresholds().unwrap();
    assert_eq!((thresholds.low(), thresholds.high()), (2.0, 9.0));
    assert_eq!(auto.health().unwrap().unanswered, 300.0);
    assert!(
        choices
            .iter()
            .all(|of_thread| (0..4).all(|arm| of_thread.iter().filter(|&&choice| choice == arm).count() >= 15))
    );
}

#[test]
fn handles_have_random_streams_of_their_own() {
    let mut publisher = Publisher::new(Bandit::random(1).seed(0).build().unwrap());
    let arms = ArmId::range(1000);
    let round = Round::shared(&arms, &[1.0], 1.0).unwrap();
    let [first, second] =
        [publisher.handle(), publisher.handle()].map(|mut handle| [(); 5].map(|()| handle.select(&round).unwrap()));
    assert_ne!(first, second);
}
