//! Kinds of problem on which earlier revisions of `auto` did harm. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Builder, Feedback, Model, Policy, Round};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const SEEDS: u64 = 5;

fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// The mean of `run` over a few seeds.
fn average(mut run: impl FnMut(&mut ChaCha8Rng) -> f64) -> f64 {
    (0..SEEDS).map(|seed| run(&mut ChaCha8Rng::seed_from_u64(seed))).sum::<f64>() / SEEDS as f64
}

fn means(policy: &Bandit, arms: usize, context: &[f64]) -> Vec<f64> {
    let explained = policy.clone().select_explained(&Round::shared(&ArmId::range(arms), context, 1.0).unwrap());
    explained.unwrap().scores().iter().map(|score| score.mean).collect()
}

fn teach(policy: &mut Bandit, arm: usize, context: &[f64], reward: f64) {
    policy.update(&Feedback::new(ArmId(arm as u64), context, 1.0, reward).unwrap()).unwrap();
}

/// The regret of 10 arms with 6 features and noise 0.3, when all arms also get `shared`. Also the changes seen.
fn under_shared_level(rng: &mut ChaCha8Rng, mut shared: impl FnMut(f64, f64) -> f64) -> (f64, u64) {
    let (mut policy, arms, mut regret) = (Bandit::auto(6).build().unwrap(), ArmId::range(10), 0.0);
    let thetas = [(); 10].map(|()| [(); 6].map(|()| 0.4 * rng.random::<f64>()));
    for time in 0..28_000 {
        let x = [(); 6].map(|()| rng.random::<f64>());
        let truth = thetas.map(|theta| theta.iter().zip(x).map(|(a, b)| a * b).sum::<f64>());
        let arm = policy.select(&Round::shared(&arms, &x, 1.0).unwrap()).unwrap().index();
        regret += truth.into_iter().fold(f64::MIN, f64::max) - truth[arm];
        teach(&mut policy, arm, &x, truth[arm] + shared(time.into(), normal(rng)) + 0.3 * normal(rng));
    }
    (regret, policy.health().unwrap().changes)
}

#[test]
fn what_all_arms_share_costs_little_and_is_seldom_taken_for_a_change() {
    let mut false_changes = 0;
    let mut regret = |shared: &mut dyn FnMut(f64, f64) -> f64| {
        average(|rng| {
            let (regret, changes) = under_shared_level(rng, &mut *shared);
            false_changes += changes;
            regret
        })
    };
    let (calm, mut walk) = (regret(&mut |_, _| 0.0), 0.0);
    let tide = regret(&mut |time, _| 0.4 * (std::f64::consts::TAU * time / 2000.0).cos());
    let walk = regret(&mut |time, step| {
        walk = if time == 0.0 { 0.0 } else { walk + 0.01 * step };
        walk
    });
    let jumps = regret(&mut |time, _| ((time / 3000.0) as u64 % 2) as f64);
    println!("calm {calm:.0}, tide {tide:.0}, walk {walk:.0}, jumps {jumps:.0}; {false_changes} changes in 20 runs");
    assert!(false_changes <= 1);
    assert!([tide, walk, jumps].iter().all(|&regret| regret < 2.0 * calm));
}

/// The regret when the lack of a click is reported 100 decisions late, and a click at once.
fn with_clicks_first(rng: &mut ChaCha8Rng) -> f64 {
    let (rates, arms) = ([0.10, 0.13, 0.16, 0.19, 0.22, 0.25], ArmId::range(6));
    let (mut policy, mut due, mut regret) = (Bandit::auto(1).build().unwrap(), vec![Vec::new(); 30_100], 0.0);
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
fn an_arm_that_dies_in_an_outage_is_given_up() {
    // The dead arm pays exactly 0, or 0 with noise. So do all arms in the outage.
    for (outage_noise, dead_noise) in [(0.0, 0.0), (0.0, 0.1), (0.1, 0.1)] {
        let plays = average(|rng| {
            let (mut policy, arms, mut plays) = (Bandit::auto(1).build().unwrap(), ArmId::range(3), 0);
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
        assert!(plays < 300.0);
    }
}

#[test]
fn a_leader_that_falls_alone_is_not_taken_for_a_fall_of_all() {
    for (fall, noise) in [(0.7, 0.1), (0.7, 1.0), (5.0, 0.02)] {
        let plays = average(|rng| {
            let (mut policy, arms, mut plays) = (Bandit::auto(1).build().unwrap(), ArmId::range(3), 0);
            for time in 0..40_000 {
                let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
                let mean = [if time < 20_000 { 1.0 } else { 1.0 - fall }, 0.6, 0.2][arm];
                plays += u32::from(time >= 20_000 && arm != 1);
                teach(&mut policy, arm, &[1.0], mean + noise * normal(rng));
            }
            plays.into()
        });
        println!("{fall} {noise}: {plays}");
        assert!(plays < 100.0 + 2000.0 * noise);
    }
}

#[test]
fn the_joint_model_does_not_lock_on_to_a_price() {
    let prices: Vec<f64> = (0..=100).map(|step| f64::from(step) / 100.0).collect();
    let regret = |builder: Builder, features: fn(f64) -> Vec<f64>| {
        let (arms, contexts): (_, Vec<f64>) = (ArmId::range(101), prices.iter().flat_map(|&p| features(p)).collect());
        average(|rng| {
            let (mut policy, mut regret) = (builder.clone().model(Model::Joint).build().unwrap(), 0.0);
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
    assert!(regrets.iter().all(|&regret| regret < 70.0));
}

#[test]
fn an_absent_arm_keeps_what_it_learnt_when_the_landmarks_change() {
    for builder in [Bandit::auto_kernel(2), Bandit::linucb(2), Bandit::lints(2), Bandit::greedy(2)] {
        let (mut policy, rng) = (builder.landmarks(48).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(1));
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
    let (mut policy, rng) = (Bandit::auto(1).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(1));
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
        let (rng, arms, mut low) = (&mut ChaCha8Rng::seed_from_u64(seed), ArmId::range(2), 0);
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
    let (with, without) = (stuck_on_the_low_price(true), stuck_on_the_low_price(false));
    println!("stuck in {with} of the runs, and in {without} with no filter");
    assert!(with <= without + 0.1 && without < 0.6);
}

#[test]
fn an_arm_that_has_never_paid_is_tried_ever_more_seldom() {
    let (mut policy, rng, mut trials) = (Bandit::auto(1).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(1), [0; 3]);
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
            let (mut policy, arms) = (Bandit::auto(3).model(model).build().unwrap(), ArmId::range(3));
            let contexts = if model == Model::Joint { [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0] } else { [1.0; 9] };
            let (mut is_tried, mut plays) = (false, 0);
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
fn an_outage_among_clicks_erases_nothing() {
    let wrong_plays = average(|rng| {
        let (mut policy, arms, mut plays) = (Bandit::auto(1).model(Model::Joint).build().unwrap(), ArmId::range(5), 0);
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
        let (mut policy, rng) = (Bandit::auto(1).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(seed));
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
        let (mut policy, arms, mut plays) = (Bandit::auto(1).build().unwrap(), ArmId::range(3), 0);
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

/// Households of up to four share an arm and mostly an outcome, and the level moves from district to district.
#[test]
fn a_log_whose_arms_never_changed_teaches_the_same_in_any_order() {
    let (rng, mut log, mut level) = (&mut ChaCha8Rng::seed_from_u64(1), Vec::new(), 0.0);
    for household in 0..60_000 {
        level = if household % 700 == 0 { rng.random_range(0.15..0.45) } else { level };
        let (arm, draw) = (rng.random_range(0..4u32) as usize, rng.random::<f64>());
        for _ in 0..rng.random_range(1..=4) {
            let draw = if rng.random_bool(0.8) { draw } else { rng.random() };
            log.push((arm, rng.random::<f64>(), f64::from(u8::from(draw < level + [0.0, 0.02, 0.03, 0.08][arm]))));
        }
    }
    let gaps = |log: &[(usize, f64, f64)]| {
        let mut policy = Bandit::auto(1).build().unwrap();
        log.iter().for_each(|&(arm, x, reward)| teach(&mut policy, arm, &[x], reward));
        println!("{:?}", policy.health());
        assert_eq!(policy.health().unwrap().changes, 0);
        let means = means(&policy, 4, &[0.5]);
        [1, 2, 3].map(|arm| means[arm] - means[0])
    };
    let in_order = gaps(&log);
    log.shuffle(rng);
    let shuffled = gaps(&log);
    assert!(in_order.iter().zip(shuffled).all(|(a, b)| (a - b).abs() < 0.005), "{in_order:?} {shuffled:?}");
}

#[test]
fn long_tails_are_read_as_ranks_unless_rewards_are_linear_in_them() {
    for (effect, uses_ranks) in [(f64::ln as fn(f64) -> f64, true), (|x| x, false)] {
        let (mut policy, rng) = (Bandit::auto(1).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(1));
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
            let (mut policy, arms) = (builder.clone().build().unwrap(), ArmId::range(20));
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

/// The regret in each of three spells of 6,000 rounds, before each of which all 12 arms get new slopes.
fn with_new_slopes(rng: &mut ChaCha8Rng) -> [f64; 3] {
    let (mut policy, arms) = (Bandit::auto(5).build().unwrap(), ArmId::range(12));
    [(); 3].map(|()| {
        let thetas = [(); 12].map(|()| [(); 5].map(|()| 0.5 * rng.random::<f64>()));
        let mut play = || {
            let x = [(); 5].map(|()| rng.random::<f64>());
            let truth = thetas.map(|theta| theta.iter().zip(x).map(|(a, b)| a * b).sum::<f64>());
            let arm = policy.select(&Round::shared(&arms, &x, 1.0).unwrap()).unwrap().index();
            teach(&mut policy, arm, &x, truth[arm] + 0.2 * normal(rng));
            truth.into_iter().fold(f64::MIN, f64::max) - truth[arm]
        };
        (0..6000).map(|_| play()).sum()
    })
}

#[test]
fn a_change_of_all_arms_is_not_taken_for_a_shared_fall() {
    let spells = [0, 1, 2].map(|spell| average(|rng| with_new_slopes(rng)[spell]));
    // Over 200 seeds a later spell costs 1.6 times the first.
    assert!(spells[1].max(spells[2]) < 2.0 * spells[0], "{spells:?}");
}

#[test]
fn once_arms_have_changed_an_idle_one_is_checked() {
    // The leader changes three times. Then the other arm overtakes it, which no reward of the leader shows.
    let missed = average(|rng| {
        let (mut policy, arms, mut missed) = (Bandit::auto(1).build().unwrap(), ArmId::range(2), 0);
        for time in 0..50_000 {
            let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
            let leader = [1.0, -1.0, 0.5, 2.0, 2.0][time / 10_000];
            let idle = [0.0, 0.0, -2.0, -2.0, 3.0][time / 10_000];
            missed += u32::from(time >= 40_000 && arm == 0);
            teach(&mut policy, arm, &[1.0], [leader, idle][arm] + 0.2 * normal(rng));
        }
        missed.into()
    });
    assert!(missed < 2000.0, "{missed}");
}

#[test]
fn the_joint_model_takes_no_shared_walk_for_a_change() {
    let changes = average(|rng| {
        let (mut policy, arms, mut level) =
            (Bandit::auto(3).model(Model::Joint).build().unwrap(), ArmId::range(4), 0.0);
        for _ in 0..40_000 {
            let contexts = [(); 12].map(|()| normal(rng));
            let arm = policy.select(&Round::per_arm(&arms, &contexts, 1.0).unwrap()).unwrap().index();
            let x = &contexts[3 * arm..][..3];
            level += 0.01 * normal(rng);
            teach(&mut policy, arm, x, level + x[0] - 0.5 * x[1] + 0.5 * normal(rng));
        }
        policy.health().unwrap().changes as f64
    });
    assert!(changes < 1.0, "{changes}");
}

#[test]
fn the_joint_model_reads_long_tails_as_ranks_too() {
    let (mut policy, rng) = (Bandit::auto(1).model(Model::Joint).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(1));
    for _ in 0..3000 {
        let cause = normal(rng);
        teach(&mut policy, 0, &[(2.0 * cause).exp()], cause + 0.3 * normal(rng));
    }
    assert!([-1.0f64, 0.5].iter().all(|&cause| (means(&policy, 1, &[(2.0 * cause).exp()])[0] - cause).abs() < 0.25));
}

/// A frozen model, as in `predict --id`, would make that probe for every record.
#[test]
fn an_outage_in_a_log_leaves_no_probe_due() {
    for (outage, model) in [(1000..1500, Model::Disjoint), (2500..3000, Model::Disjoint), (1000..1500, Model::Joint)] {
        let (mut policy, rng) = (Bandit::auto(1).model(model).build().unwrap(), &mut ChaCha8Rng::seed_from_u64(1));
        for time in 0..3000 {
            let (arm, x) = (time % 3, (time % 3) as f64);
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

/// One arm gets nearly every round, so its errors follow one another as those of a household do.
#[test]
fn a_tide_far_above_the_noise_is_followed_under_one_leader() {
    let arms = ArmId::range(3);
    let round = Round::per_arm(&arms, &[1.0, 0.0, 0.0, 1.0, -1.0, -1.0], 1.0).unwrap();
    let missed = average(|rng| {
        let (mut policy, mut missed) = (Bandit::auto(2).model(Model::Joint).build().unwrap(), 0.0);
        for time in 0..4000 {
            let (explained, tide) = (policy.select_explained(&round).unwrap(), 3.0 * (f64::from(time) / 150.0).sin());
            let arm = explained.decision().index();
            let mean = [2.0, 0.0, -2.0][arm] + tide;
            missed += if time >= 1000 { (explained.scores()[arm].mean - mean).abs() / 3000.0 } else { 0.0 };
            policy.update(&round.feedback(arm, mean + 0.2 * normal(rng)).unwrap()).unwrap();
        }
        missed
    });
    assert!(missed < 0.15, "{missed}");
}
