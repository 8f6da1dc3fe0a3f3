//! What `auto` must take for a change of the arms, and what it must not. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Model, Policy, Round};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::simulation::{average, average_over, means, normal, teach};

/// The regret of 10 arms with 6 features and noise 0.3, when all arms also get `shared`. Also the changes seen.
fn under_shared_level(rng: &mut ChaCha8Rng, mut shared: impl FnMut(f64, f64) -> f64) -> (f64, u64) {
    let mut policy = Bandit::auto(6).build().unwrap();
    let arms = ArmId::range(10);
    let mut regret = 0.0;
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
    let calm = regret(&mut |_, _| 0.0);
    let mut walk = 0.0;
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

#[test]
fn a_leader_that_falls_alone_is_not_taken_for_a_fall_of_all() {
    for (fall, noise, most_plays) in [(0.7, 0.1, 300.0), (0.7, 1.0, 2100.0), (5.0, 0.02, 600.0)] {
        let plays = average_over(20, |rng| {
            let mut policy = Bandit::auto(1).build().unwrap();
            let arms = ArmId::range(3);
            let mut plays = 0;
            for time in 0..40_000 {
                let arm = policy.select(&Round::shared(&arms, &[1.0], 1.0).unwrap()).unwrap().index();
                let mean = [if time < 20_000 { 1.0 } else { 1.0 - fall }, 0.6, 0.2][arm];
                plays += u32::from(time >= 20_000 && arm != 1);
                teach(&mut policy, arm, &[1.0], mean + noise * normal(rng));
            }
            plays.into()
        });
        println!("{fall} {noise}: {plays}");
        assert!(plays < most_plays);
    }
}

/// Households of up to four share an arm and mostly an outcome, and the level moves from district to district.
#[test]
fn a_log_whose_arms_never_changed_teaches_the_same_in_any_order() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let mut log = Vec::new();
    let mut level = 0.0;
    for household in 0..60_000 {
        level = if household % 700 == 0 { rng.random_range(0.15..0.45) } else { level };
        let arm = rng.random_range(0..4u32) as usize;
        let draw = rng.random::<f64>();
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

/// The regret in each of three spells of 6,000 rounds, before each of which all 12 arms get new slopes.
fn with_new_slopes(rng: &mut ChaCha8Rng) -> [f64; 3] {
    let mut policy = Bandit::auto(5).build().unwrap();
    let arms = ArmId::range(12);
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
        let mut policy = Bandit::auto(1).build().unwrap();
        let arms = ArmId::range(2);
        let mut missed = 0;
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
        let mut policy = Bandit::auto(3).model(Model::Joint).build().unwrap();
        let arms = ArmId::range(4);
        let mut level = 0.0;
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

/// One arm gets nearly every round, so its errors follow one another as those of a household do.
#[test]
fn a_tide_far_above_the_noise_is_followed_under_one_leader() {
    let arms = ArmId::range(3);
    let round = Round::per_arm(&arms, &[1.0, 0.0, 0.0, 1.0, -1.0, -1.0], 1.0).unwrap();
    let missed = average(|rng| {
        let mut policy = Bandit::auto(2).model(Model::Joint).build().unwrap();
        let mut missed = 0.0;
        for time in 0..4000 {
            let explained = policy.select_explained(&round).unwrap();
            let tide = 3.0 * (f64::from(time) / 150.0).sin();
            let arm = explained.decision().index();
            let mean = [2.0, 0.0, -2.0][arm] + tide;
            missed += if time >= 1000 { (explained.scores()[arm].mean - mean).abs() / 3000.0 } else { 0.0 };
            policy.update(&round.feedback(arm, mean + 0.2 * normal(rng)).unwrap()).unwrap();
        }
        missed
    });
    assert!(missed < 0.15, "{missed}");
}

#[test]
fn lost_rewards_do_not_hide_a_change() {
    // Half of the rewards never come, and the slopes are swapped at round 2,000.
    let regret = average(|rng| {
        let mut policy = Bandit::auto(1).build().unwrap();
        let arms = ArmId::range(2);
        let mut regret = 0.0;
        for time in 0..4000 {
            let x = normal(rng);
            let arm = policy.select(&Round::shared(&arms, &[x], 1.0).unwrap()).unwrap().index();
            let mean = if (arm == 0) == (time < 2000) { x } else { -x };
            regret += x.abs() - mean;
            if rng.random() {
                teach(&mut policy, arm, &[x], mean + 2.0 * normal(rng));
            }
        }
        regret
    });
    // Never seeing the change would cost 3,200.
    assert!(regret < 800.0, "{regret}");
}

#[test]
fn a_weak_signal_among_hundreds_of_features_is_not_taken_for_a_change() {
    let alarms = average(|rng| {
        let mut policy = Bandit::auto(384).build().unwrap();
        let arms = ArmId::range(2);
        for _ in 0..1300 {
            let x = [(); 384].map(|()| normal(rng));
            let arm = policy.select(&Round::shared(&arms, &x, 1.0).unwrap()).unwrap().index();
            teach(&mut policy, arm, &x, x[arm] + 6.0 * normal(rng));
        }
        policy.health().unwrap().changes as f64
    });
    assert_eq!(alarms, 0.0);
}

/// Eight classes are clouds in six features, and the right class pays 1. From round `relabelled` on, each has the next
/// one's label. Returns the mistakes in the second half of 60,000 rounds, and the changes seen.
fn classify(rng: &mut ChaCha8Rng, has_detector: bool, relabelled: usize) -> (f64, u64) {
    let mut policy = Bandit::auto(6).drift_detector(has_detector).build().unwrap();
    let arms = ArmId::range(8);
    let centres = [(); 8].map(|()| [(); 6].map(|()| normal(rng)));
    let mut mistakes = 0.0;
    for time in 0..60_000 {
        let class = rng.random_range(0..8);
        let x = centres[class].map(|centre| centre + 0.4 * normal(rng));
        let arm = policy.select(&Round::shared(&arms, &x, 1.0).unwrap()).unwrap().index();
        let is_right = arm == (class + usize::from(time >= relabelled)) % 8;
        teach(&mut policy, arm, &x, f64::from(is_right));
        mistakes += f64::from(time >= 30_000 && !is_right);
    }
    (mistakes, policy.health().unwrap().changes)
}

#[test]
fn a_line_that_fits_poorly_is_not_taken_for_a_change() {
    let false_changes = average(|rng| classify(rng, true, usize::MAX).1 as f64);
    let [with_detector, without] = [true, false].map(|is_on| average(|rng| classify(rng, is_on, usize::MAX).0));
    println!("{false_changes} changes; {with_detector:.0} mistakes, and {without:.0} with no detector");
    assert!(false_changes < 1.0 && with_detector < 1.1 * without);
}

#[test]
fn new_labels_are_noticed_although_the_lines_fit_poorly() {
    let [with_detector, without] = [true, false].map(|is_on| average(|rng| classify(rng, is_on, 30_000).0));
    println!("{with_detector:.0} mistakes, and {without:.0} with no detector");
    assert!(with_detector < 0.5 * without);
}
