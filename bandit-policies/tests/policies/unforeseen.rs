//! Kinds of problem on which earlier revisions of `auto` did harm. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Builder, Model, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::simulation::{average, average_over, means, normal, teach};

/// The regret when the lack of a click is reported 100 decisions late, and a click at once.
fn with_clicks_first(rng: &mut ChaCha8Rng) -> f64 {
    let rates = [0.10, 0.13, 0.16, 0.19, 0.22, 0.25];
    let arms = ArmId::range(6);
    let mut policy = Bandit::auto(1).build().unwrap();
    let mut due = vec![Vec::new(); 30_100];
    let mut regret = 0.0;
    for time in 0..30_000 {
        let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
        regret += 0.25 - rates[arm];
        let (delay, reward) = if rng.random_bool(rates[arm]) { (0, 1.0) } else { (100, 0.0) };
        due[time + delay].push((arm, reward));
        due[time].drain(..).for_each(|(arm, reward)| teach(&mut policy, arm, &[1.0], reward));
    }
    regret
}

#[test]
fn clicks_that_come_before_their_lack_do_no_harm() {
    // A false change costs much but is rare, so this needs more seeds than the others.
    let regret = (0..30).map(|seed| with_clicks_first(&mut ChaCha8Rng::seed_from_u64(seed))).sum::<f64>() / 30.0;
    assert!(regret < 280.0, "{regret}");
}

#[test]
fn the_joint_model_does_not_lock_on_to_a_price() {
    let prices: Vec<f64> = (0..=100).map(|step| f64::from(step) / 100.0).collect();
    let regret = |builder: Builder, features: fn(f64) -> Vec<f64>| {
        let arms = ArmId::range(101);
        let contexts: Vec<f64> = prices.iter().flat_map(|&p| features(p)).collect();
        average_over(20, |rng| {
            let mut policy = builder.clone().model(Model::Joint).build().unwrap();
            let mut regret = 0.0;
            let round = Round::per_arm(&arms, &contexts, 1.0).unwrap();
            for _ in 0..1500 {
                let index = policy.select(&round).unwrap().index();
                let loss = 4.0 * (prices[index] - 0.62).powi(2);
                regret += loss;
                policy.update(&round.feedback(index, 0.1 * normal(rng) - loss).unwrap()).unwrap();
            }
            regret
        })
    };
    let regrets = [
        regret(Bandit::auto(3), |p| vec![p, p * p, 1.0]),
        regret(Bandit::auto_kernel(3), |p| vec![p, p * p, 1.0]),
        regret(Bandit::auto_kernel(2), |p| vec![p, 1.0]),
    ];
    println!("{regrets:?}");
    // Staying at the better end of the prices would cost 867.
    assert!(regrets.iter().all(|&regret| regret < 70.0));
}

#[test]
fn an_absent_arm_keeps_what_it_learnt_when_the_landmarks_change() {
    for builder in [Bandit::auto_kernel(2), Bandit::linucb(2), Bandit::lints(2), Bandit::greedy(2)] {
        let mut policy = builder.landmarks(48).seed(0).build().unwrap();
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        let arms = ArmId::range(3);
        for time in 0..34_000 {
            let shift = f64::from(time.max(4000) - 4000) / 3000.0;
            let x = [(); 2].map(|()| shift + rng.random_range(-1.0..1.0));
            let offer = Round::shared(&arms[..if time < 4000 { 3 } else { 2 }], &x, 1.0).unwrap();
            let arm = if time < 300 { 2 } else { policy.select(&offer).unwrap().index() };
            let mean = if arm == 2 { 5.0 + x[0] * x[0] } else { (3.0 * x[arm]).sin() };
            teach(&mut policy, arm, &x, mean + 0.1 * normal(rng));
        }
        let kept = [[0.0, 0.0], [0.7, -0.3]].map(|x| means(&policy, 3, &x)[2] - x[0] * x[0]);
        println!("{}: {kept:?} {:?}", policy.name(), policy.health());
        assert!(kept.iter().all(|mean| (mean - 5.0).abs() < 0.5));
    }
}

#[test]
fn very_rare_purchases_count_in_the_end() {
    let mut policy = Bandit::auto(1).build().unwrap();
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let mut total = 0.0;
    for time in 0..60_000 {
        let purchase = if time % 2 == 1 && rng.random_bool(0.001) { 200.0 * (0.3 * normal(rng)).exp() } else { 0.0 };
        let reward = purchase + [0.002, 0.001][time % 2] + 0.0003 * normal(rng);
        total += reward * (time % 2) as f64 / 30_000.0;
        teach(&mut policy, time % 2, &[rng.random()], reward);
    }
    let means = means(&policy, 2, &[0.5]);
    assert!((means[1] / total - 1.0).abs() < 0.1 && means[0] < 0.02, "{means:?} against {total}");
    assert_eq!(policy.health().unwrap().stray_rewards, 0);
}

/// The share of 40 runs that end on the worse of two prices: 10 with a chance of 10%, and not 100 with one of 2%.
fn stuck_on_the_low_price(filters_outliers: bool) -> f64 {
    let is_stuck = |&seed: &u64| {
        let mut policy = Bandit::auto(1).outlier_filter(filters_outliers).build().unwrap();
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let arms = ArmId::range(2);
        let mut low = 0;
        for _ in 0..20_000 {
            let x = [rng.random()];
            let arm = policy.select(&Round::shared(&arms, &x, 1.0).unwrap()).unwrap().index();
            teach(&mut policy, arm, &x, if rng.random_bool([0.1, 0.02][arm]) { [10.0, 100.0][arm] } else { 0.0 });
            low += 1 - arm;
        }
        low > 15_000
    };
    (0..40).filter(is_stuck).count() as f64 / 40.0
}

#[test]
fn an_arm_is_not_given_up_while_its_large_rewards_are_held_back() {
    // With no filter too, the dear arm may be given up before its first sale.
    let with = stuck_on_the_low_price(true);
    let without = stuck_on_the_low_price(false);
    println!("stuck in {with} of the runs, and in {without} with no filter");
    assert!(with <= without + 0.1 && without < 0.6);
}

#[test]
fn an_arm_that_has_never_paid_is_tried_ever_more_seldom() {
    let mut policy = Bandit::auto(1).build().unwrap();
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let mut trials = [0; 3];
    for _ in 0..40_000 {
        let arm = policy.select(&Round::shared(&ArmId::range(3), &[1.0], 1.0).unwrap()).unwrap().index();
        teach(&mut policy, arm, &[1.0], f64::from(u8::from(rng.random_bool([0.6, 0.1, 0.0][arm]))));
        trials[arm] += 1;
    }
    // The root of 40,000 is 200.
    assert!(trials[1] < 100 && (170..230).contains(&trials[2]), "{trials:?}");
}

#[test]
fn an_arm_whose_first_reward_was_very_poor_is_tried_again() {
    for model in [Model::Disjoint, Model::Joint] {
        let share = average(|rng| {
            let mut policy = Bandit::auto(3).model(model).build().unwrap();
            let arms = ArmId::range(3);
            let contexts = if model == Model::Joint { [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0] } else { [1.0; 9] };
            let mut is_tried = false;
            let mut plays = 0;
            for time in 0..20_000 {
                let arm = policy.select(&Round::per_arm(&arms, &contexts, 1.0).unwrap()).unwrap().index();
                let luck = if arm == 2 && !std::mem::replace(&mut is_tried, true) { -10.0 } else { normal(rng) };
                teach(&mut policy, arm, &contexts[3 * arm..][..3], [0.0, 0.5, 2.0][arm] + luck);
                plays += u32::from(time >= 19_000 && arm == 2);
            }
            f64::from(plays) / 1000.0
        });
        assert!(share > 0.95, "{model:?}: {share}");
    }
}

#[test]
fn long_tails_are_read_as_ranks_unless_rewards_are_linear_in_them() {
    for (effect, uses_ranks) in [(f64::ln as fn(f64) -> f64, true), (|x| x, false)] {
        let mut policy = Bandit::auto(1).build().unwrap();
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        for time in 0..3000 {
            let x = (1.5 * normal(rng)).exp();
            teach(&mut policy, time % 2, &[x], [1.0, -1.0][time % 2] * effect(x) + 0.3 * normal(rng));
        }
        assert_eq!(policy.health().unwrap().uses_ranks, uses_ranks);
        assert!([0.3, 3.0].iter().all(|&x| (means(&policy, 2, &[x])[0] - effect(x)).abs() < 0.35));
    }
}

#[test]
fn a_short_horizon_explores_less_and_a_long_one_more() {
    let trials = |builder: Builder| {
        average(|rng| {
            let mut policy = builder.clone().build().unwrap();
            let arms = ArmId::range(20);
            let mut play = || {
                let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
                teach(&mut policy, arm, &[1.0], f64::from(u8::from(arm == 0)) + normal(rng));
                f64::from(u8::from(arm != 0))
            };
            (0..400).map(|_| play()).sum()
        })
    };
    let [short, unknown, long] =
        [Bandit::auto(1).horizon(400.0), Bandit::auto(1), Bandit::auto(1).horizon(1e7)].map(trials);
    assert!(short < unknown && unknown < long, "{short} {unknown} {long}");
}

#[test]
fn the_joint_model_reads_long_tails_as_ranks_too() {
    let mut policy = Bandit::auto(1).model(Model::Joint).build().unwrap();
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for _ in 0..3000 {
        let cause = normal(rng);
        teach(&mut policy, 0, &[(2.0 * cause).exp()], cause + 0.3 * normal(rng));
    }
    assert!([-1.0f64, 0.5].iter().all(|&cause| (means(&policy, 1, &[(2.0 * cause).exp()])[0] - cause).abs() < 0.25));
}

#[test]
fn a_column_of_many_uneven_categories_costs_little_more_than_with_the_true_prior() {
    const LEVELS: usize = 150;
    let regret = |builder: Builder| {
        average_over(20, |rng| {
            let mut policy = builder.clone().build().unwrap();
            let arms = ArmId::range(3);
            let mut regret = 0.0;
            let effects = [(); LEVELS].map(|()| [(); 3].map(|()| normal(rng)));
            for _ in 0..10_000 {
                // About Zipf's law.
                let level = (LEVELS as f64 + 1.0).powf(rng.random()) as usize - 1;
                let x: [f64; LEVELS] = std::array::from_fn(|at| f64::from(at == level));
                let arm = policy.select(&Round::shared(&arms, &x, 1.0).unwrap()).unwrap().index();
                regret += effects[level].into_iter().fold(f64::MIN, f64::max) - effects[level][arm];
                teach(&mut policy, arm, &x, effects[level][arm] + normal(rng));
            }
            regret
        })
    };
    let auto = regret(Bandit::auto(LEVELS));
    let informed = regret(Bandit::linucb(LEVELS).alpha(1.5));
    println!("{auto} {informed}");
    assert!(auto < 1.35 * informed, "{auto} {informed}");
}

#[test]
fn the_one_feature_that_matters_among_a_hundred_is_hardly_shrunk() {
    let slope = average(|rng| {
        let mut policy = Bandit::auto(100).build().unwrap();
        for time in 0..1000 {
            let context: Vec<f64> = (0..100).map(|_| normal(rng)).collect();
            let sign = [1.0, -1.0][time % 2];
            teach(&mut policy, time % 2, &context, 0.3 * sign * context[0] + normal(rng));
        }
        policy.estimator().line(ArmId(0)).unwrap()[1]
    });
    assert!((0.22..0.36).contains(&slope), "{slope}");
}
