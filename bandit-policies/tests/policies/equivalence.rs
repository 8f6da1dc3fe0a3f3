//! Different routes to the same model.

use bandit_policies::{ArmId, Bandit, Error, Feedback, Kernel, Model, Policy, Round, SimdLevel, Thresholds, limits};

use crate::stream::{ARMS, Case, assert_same_scores, cases, every_variant, thresholds};
use crate::textbook::assert_close;

#[test]
fn the_disjoint_model_is_the_joint_model_on_stacked_contexts() {
    let mut disjoint = Bandit::ada_linucb(3, thresholds()).ridge(0.3).build().unwrap();
    let mut joint = Bandit::ada_linucb(3 * ARMS as usize, thresholds()).ridge(0.3).model(Model::Joint).build().unwrap();
    for case in cases(2, 3).take(500) {
        let mut values = vec![0.0; case.arms.len() * joint.dim()];
        for (index, row) in values.chunks_mut(joint.dim()).enumerate() {
            row[3 * case.arms[index].0 as usize..][..3].copy_from_slice(case.context(index));
        }
        let stacked = Round::per_arm(&case.arms, &values, case.load).unwrap();
        let ours = case.play(&mut disjoint);
        assert_same_scores(&ours, &joint.select_explained(&stacked).unwrap(), 1e-9);
        let index = ours.decision().index();
        joint.update(&stacked.feedback(index, case.reward(index)).unwrap()).unwrap();
    }
}

#[test]
fn a_linear_kernel_gives_linucb() {
    // The kernel's width is √λ times LinUCB's, and a load of 0 makes its extra feature vanish.
    let ridge = 0.25f64;
    let linear = Kernel::Polynomial { degree: 1, offset: 0.0 };
    for model in [Model::Disjoint, Model::Joint] {
        let mut kernel =
            Bandit::kernel_ucb(4, linear).ridge(ridge).alpha(1.0 / ridge.sqrt()).model(model).build().unwrap();
        let mut linucb = Bandit::linucb(4).ridge(ridge).alpha(1.0).model(model).build().unwrap();
        // Enough repeats to pass through several refactorisations.
        for case in cases(4, 4).take(20).collect::<Vec<_>>().iter().cycle().take(3000) {
            let case = Case { load: 0.0, ..case.clone() };
            let ours = case.play(&mut linucb);
            assert_same_scores(&kernel.select_explained(&case.round()).unwrap(), &ours, 1e-9);
            case.teach(&mut kernel, ours.decision().index());
        }
    }
}

#[test]
fn exact_kernel_ucb_refuses_past_its_limit_and_a_tolerance_bounds_it() {
    let builder = Bandit::kernel_ucb(1, Kernel::Laplacian { gamma: 1.0 });
    let mut exact = builder.clone().build().unwrap();
    let mut bounded = builder.dictionary_tolerance(0.05).build().unwrap();
    let teach = |policy: &mut Bandit, n: usize| {
        policy.update(&Feedback::new(ArmId(0), &[n as f64 / 5000.0], 1.0, 1.0).unwrap())
    };
    for n in 0..limits::MAX_KERNEL_POINTS {
        teach(&mut exact, n).and(teach(&mut bounded, n)).unwrap();
    }
    assert_eq!(teach(&mut exact, 4999), Err(Error::DictionaryFull { limit: 4096 }));
    let batch = [[0.0], [0.99]];
    assert!(exact.update_batch(&batch.each_ref().map(|x| Feedback::new(ArmId(0), x, 1.0, 1.0).unwrap())).is_err());
    assert_eq!(exact.updates(), 4096);
    assert_eq!(teach(&mut exact, 7).and(teach(&mut bounded, 4999)), Ok(()));
    assert!(bounded.memory_for(1).unwrap() < 10_000);
}

#[test]
fn merged_models_equal_one_that_saw_everything() {
    for builder in every_variant(3) {
        let [mut whole, mut left, mut right] =
            [(); 3].map(|()| builder.clone().dictionary_tolerance(0.0).build().unwrap());
        for (step, case) in cases(6, 3).take(300).enumerate() {
            case.teach(&mut whole, 0);
            // Some arms are known to one side only.
            case.teach(
                if case.arms[0].0 == 3 || (step % 3 == 0 && case.arms[0].0 != 4) { &mut left } else { &mut right },
                0,
            );
        }
        left.merge(&right).unwrap();
        assert_eq!((left.updates(), left.arms()), (whole.updates(), whole.arms()));
        // A merge makes `auto` refit its prior by iteration, so the other side must refit on all its data too.
        let mut tolerance = 1e-9;
        if whole.name() == "auto" {
            let mut refitted = builder.build().unwrap();
            refitted.merge(&whole).unwrap();
            whole = refitted;
            tolerance = 0.03;
        }
        for case in cases(7, 3).take(10) {
            let round = case.round();
            assert_same_scores(
                &left.select_explained(&round).unwrap(),
                &whole.select_explained(&round).unwrap(),
                tolerance,
            );
        }
    }
}

#[test]
fn unlike_models_are_not_merged() {
    let mut policy = Bandit::linucb(3).build().unwrap();
    for other in [
        Bandit::linucb(4),
        Bandit::linucb(3).ridge(2.0),
        Bandit::linucb(3).model(Model::Joint),
        Bandit::linucb_multiply(3),
    ] {
        assert!(matches!(policy.merge(&other.build().unwrap()), Err(Error::Incompatible(_))));
    }
}

#[test]
fn thompson_draws_have_the_posteriors_spread_on_the_hybrid_model() {
    let model = Model::Hybrid { shared: 2, per_arm: 2 };
    let [mut sampler, mut linucb] = [Bandit::ada_lints(3, Thresholds::new(0.0, 1.0).unwrap()), Bandit::linucb(3)]
        .map(|b| b.model(model).seed(0).build().unwrap());
    for case in cases(1, 3).take(60) {
        [&mut sampler, &mut linucb].into_iter().for_each(|policy| case.teach(policy, 0));
    }
    let round = Round::shared(&[ArmId(2)], &[0.5, -1.0, 0.7], 0.75).unwrap();
    let squares: f64 = (0..20_000).map(|_| sampler.select_explained(&round).unwrap().scores()[0].bonus.powi(2)).sum();
    let width = linucb.select_explained(&round).unwrap().scores()[0].bonus;
    assert_close((squares / 20_000.0).sqrt() / width, 0.5, 0.01);
}

#[test]
fn auto_is_the_same_at_every_simd_level() {
    for level in SimdLevel::available() {
        let [mut widest, mut other] =
            [SimdLevel::default(), level].map(|level| Bandit::auto(5).simd(level).build().unwrap());
        for case in cases(8, 5).take(400) {
            let ours = case.play(&mut widest);
            assert_same_scores(&other.select_explained(&case.round()).unwrap(), &ours, 1e-9);
            case.teach(&mut other, ours.decision().index());
        }
    }
}
