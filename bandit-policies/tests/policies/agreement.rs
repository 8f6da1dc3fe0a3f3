//! Every policy against the textbook, at every SIMD level.

use std::collections::BTreeMap;

use bandit_policies::{Bandit, Builder, Explanation, Kernel, Model, Shares, SimdLevel, Thresholds};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::stream::{ARMS, Case, cases, thresholds};
use crate::textbook::{Regressions, assert_close, dot, kernel_regression, normalised_load};

const ALPHA: f64 = 0.8;
const TOLERANCE: f64 = 1e-9;

#[track_caller]
fn assert_agrees(ours: &Explanation, expected: &[(f64, f64)]) {
    for (score, &(mean, bonus)) in ours.scores().iter().zip(expected) {
        assert_close(score.mean, mean, TOLERANCE);
        assert_close(score.bonus, bonus, TOLERANCE);
    }
    let decision = ours.decision();
    if decision.probability().is_none_or(|probability| probability > 0.5) {
        let best = ours.scores().iter().map(|score| score.score()).fold(f64::MIN, f64::max);
        assert_eq!(ours.scores().iter().position(|score| score.score() == best), Some(decision.index()));
    }
}

/// The context as one vector of the joint model that the policy's model amounts to, and its key.
fn features(policy: &Bandit, case: &Case, index: usize) -> (u64, Vec<f64>) {
    let x = case.context(index);
    let arm = case.arms[index].0;
    let prepared = |x: &[f64]| match policy.name() {
        "linucb-multiply" => x.iter().map(|value| case.load * value).collect(),
        "linucb-combine" => [&[case.load], x].concat(),
        _ => x.to_vec(),
    };
    match policy.model() {
        Model::Disjoint => (arm, prepared(x)),
        Model::Hybrid { shared, per_arm } => {
            let of_arm = prepared(&x[x.len() - per_arm..]);
            let blocks =
                (0..ARMS).flat_map(|other| of_arm.iter().map(move |&value| if other == arm { value } else { 0.0 }));
            (0, prepared(&x[..shared]).into_iter().chain(blocks).collect())
        }
        _ => (0, prepared(x)),
    }
}

fn check_linear(builder: Builder, ridge: f64, rounds: usize, half_life: Option<f64>) {
    let builder = builder.alpha(ALPHA).ridge(ridge).seed(5);
    let mut policy = half_life.map_or(builder.clone(), |updates| builder.half_life(updates)).build().unwrap();
    let name = policy.name();
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    let mut book = None;
    for (step, case) in cases(policy.dim() as u64, policy.dim()).take(rounds).enumerate() {
        let points: Vec<_> = (0..case.arms.len()).map(|index| features(&policy, &case, index)).collect();
        let book = book.get_or_insert_with(|| Regressions::new(points[0].1.len(), ridge));
        let load = policy.thresholds().map(|t| normalised_load(case.load, t.low(), t.high()));
        let scale = if name.ends_with("greedy") { 0.0 } else { ALPHA * (1.0 - load.unwrap_or(0.0)).sqrt() };
        let mut normals = |count| (0..count).map(|_| rng.sample(StandardNormal)).collect::<Vec<f64>>();
        let is_sampled = name.ends_with("lints") && scale > 0.0;
        let common_draw =
            (is_sampled && policy.model() == Model::Joint).then(|| book.of(0).draw(&normals(policy.dim())));
        let expected = points.iter().map(|(key, x)| {
            let (mean, width) = book.of(*key).mean_and_width(x);
            let spread = match &common_draw {
                Some(draw) => dot(draw, x),
                None if is_sampled => width * normals(1)[0],
                None => width,
            };
            (mean, scale * spread)
        });
        let expected = expected.collect::<Vec<_>>();
        let ours = case.play(&mut policy);
        assert_agrees(&ours, &expected);
        if let Some(load) = load {
            assert_close(ours.decision().normalised_load().unwrap(), load, 1e-15);
        }

        let index = ours.decision().index();
        let is_actual = matches!(name, "linucb-multiply" | "linucb-combine");
        book.of(points[index].0).add(&points[index].1, case.reward(index) * if is_actual { case.load } else { 1.0 });
        if half_life.is_some_and(|updates| (step + 1) % (updates / 16.0) as usize == 0) {
            book.by_key.values_mut().for_each(|regression| regression.discount(0.5f64.powf(1.0 / 16.0)));
        }
    }
}

fn deterministic(dim: usize) -> Vec<Builder> {
    vec![
        Bandit::linucb(dim),
        Bandit::ada_linucb(dim, thresholds()),
        Bandit::ada_linucb(dim, Thresholds::single(0.4).unwrap()),
        Bandit::e_ada_linucb(dim, Shares::new(0.1, 0.3).unwrap()),
        Bandit::e_ada_linucb(dim, Shares::default()).load_half_life(20.0),
        Bandit::linucb_multiply(dim),
        Bandit::linucb_combine(dim),
        Bandit::greedy(dim),
        Bandit::epsilon_greedy(dim, 0.2),
    ]
}

#[test]
fn linear_policies_at_every_level_size_and_ridge_weight() {
    let sizes =
        [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 16, 19, 33].into_iter().zip([0.05, 1.0, 7.5, 0.3].into_iter().cycle());
    for (dim, ridge) in sizes {
        for builder in deterministic(dim).into_iter().chain([Bandit::lints(dim), Bandit::ada_lints(dim, thresholds())])
        {
            for level in SimdLevel::available() {
                for model in [Model::Disjoint, Model::Joint] {
                    check_linear(builder.clone().model(model).simd(level), ridge, 100, None);
                }
            }
        }
    }
}

#[test]
fn the_hybrid_model_is_its_stacked_joint_model_under_every_response_to_load() {
    for (dim, shared, per_arm) in [(5, 3, 2), (3, 3, 3), (6, 5, 1)] {
        for builder in deterministic(dim) {
            for level in SimdLevel::available() {
                check_linear(builder.clone().model(Model::Hybrid { shared, per_arm }).simd(level), 0.4, 80, None);
            }
        }
    }
}

#[test]
fn agreement_survives_refactorisation() {
    for level in SimdLevel::available() {
        check_linear(Bandit::linucb(5).model(Model::Joint).simd(level), 2.0, 9_000, None);
        check_linear(Bandit::linucb(3).simd(level), 0.5, 50_000, None);
    }
}

#[test]
fn forgetting_discounts_the_data_and_not_the_prior() {
    for model in [Model::Disjoint, Model::Joint, Model::Hybrid { shared: 2, per_arm: 2 }] {
        check_linear(Bandit::linucb(4).model(model), 0.7, 400, Some(48.0));
    }
}

#[test]
fn context_free_policies() {
    for (builder, responds) in [(Bandit::ucb1(2), false), (Bandit::ada_ucb(2, thresholds()), true)] {
        let mut policy = builder.alpha(ALPHA).build().unwrap();
        let mut rewards = BTreeMap::<_, Vec<f64>>::new();
        for (t, case) in cases(3, 2).take(500).enumerate() {
            let load = if responds { normalised_load(case.load, 0.2, 0.7) } else { 0.0 };
            let expected = case.arms.iter().map(|arm| match rewards.get(arm) {
                Some(seen) => {
                    let n = seen.len() as f64;
                    (seen.iter().sum::<f64>() / n, ALPHA * ((1.0 - load) * (t as f64).ln() / n).sqrt())
                }
                None => (0.0, f64::INFINITY),
            });
            let expected = expected.collect::<Vec<_>>();
            let ours = case.play(&mut policy);
            assert_agrees(&ours, &expected);
            rewards.entry(ours.decision().arm()).or_default().push(case.reward(ours.decision().index()));
        }
    }
}

#[test]
fn kernel_ucb_matches_a_direct_solve_with_repeated_points() {
    let kernels = [
        Kernel::Gaussian { gamma: 2.0 },
        Kernel::Laplacian { gamma: 0.7 },
        Kernel::Polynomial { degree: 3, offset: 0.5 },
    ];
    for kernel in kernels {
        for model in [Model::Disjoint, Model::Joint] {
            let mut policy = Bandit::kernel_ucb(3, kernel).model(model).alpha(ALPHA).ridge(0.5).build().unwrap();
            let pool = cases(9, 3).take(12).collect::<Vec<_>>();
            let mut data = BTreeMap::<u64, Vec<_>>::new();
            for (step, fresh) in cases(1, 3).take(90).enumerate() {
                let case = Case { noise: fresh.noise, ..pool[step * step % pool.len()].clone() };
                let key = |index: usize| if model == Model::Joint { 0 } else { case.arms[index].0 };
                let point = |index| [&[case.load], case.context(index)].concat();
                let expected = (0..case.arms.len()).map(|index| {
                    let (mean, width) =
                        kernel_regression(kernel, 0.5, data.entry(key(index)).or_default(), &point(index));
                    (mean, ALPHA * width)
                });
                let expected = expected.collect::<Vec<_>>();
                let ours = case.play(&mut policy);
                assert_agrees(&ours, &expected);
                let index = ours.decision().index();
                data.entry(key(index)).or_default().push((point(index), case.reward(index)));
            }
        }
    }
}
