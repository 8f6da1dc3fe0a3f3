//! A counting allocator shows that the steady state allocates nothing.

use bandit_policies::{Bandit, Builder, Model, Policy, Ties};

use crate::stream::{Case, cases, every_variant};

fn allocations(builder: Builder, warm_up: usize, rounds: usize) -> u64 {
    let mut policy = builder.build().unwrap();
    let pool: Vec<Case> = cases(1, policy.dim()).take(500).collect();
    let mut play = |rounds: usize| {
        for case in pool.iter().cycle().take(rounds) {
            let round = case.round();
            let index = policy.select(&round).unwrap().index();
            policy.update(&round.feedback(index, case.reward(index)).unwrap()).unwrap();
        }
    };
    play(warm_up);
    allocation_counter::measure(|| play(rounds)).count_total
}

#[test]
fn changing_arm_lists_and_refactorisations_allocate_nothing() {
    for builder in every_variant(6).into_iter().chain([Bandit::linucb(37), Bandit::linucb(70).model(Model::Joint)]) {
        // KernelUCB stores points, and `auto` is tested below.
        if !["kernel-ucb", "auto"].contains(&builder.clone().build().unwrap().name()) {
            assert_eq!(allocations(builder.clone().ties(Ties::Random), 45_000, 45_000), 0, "{builder:?}");
        }
    }
}

#[test]
fn forgetting_allocates_nothing() {
    assert_eq!(allocations(Bandit::linucb(6).half_life(500.0), 1000, 5000), 0);
}

#[test]
fn auto_allocates_only_when_it_refits_its_prior() {
    // Refits come each time the data has grown by a fixed share, so one of these spans has none.
    assert_eq!([50_000, 52_000].map(|warm_up| allocations(Bandit::auto(6), warm_up, 2000)).into_iter().min(), Some(0));
}

#[test]
fn the_counter_sees_new_arms() {
    assert!(allocations(Bandit::linucb(6), 0, 10) > 0);
}
