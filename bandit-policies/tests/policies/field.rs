//! The `auto` policies under late, changing, wrong and curved rewards. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Builder, Feedback, Policy, Round, Snapshot};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const ARMS: [ArmId; 6] = [ArmId(0), ArmId(1), ArmId(2), ArmId(3), ArmId(4), ArmId(5)];

fn sloped(arm: usize, x: &[f64]) -> f64 {
    2.0 + 0.05 * arm as f64 + [0.5, -0.5][arm % 2] * x[arm / 2]
}

fn curved(arm: usize, x: &[f64]) -> f64 {
    (3.0 * x[0] + arm as f64).sin() + 0.1 * x[1]
}

struct Service {
    policy: Bandit,
    rng: ChaCha8Rng,
    batch: usize,
    held: Vec<(ArmId, [f64; 3], f64)>,
    choices: Vec<usize>,
}

impl Service {
    fn new(builder: Builder, batch: usize) -> Self {
        Self {
            policy: builder.seed(0).build().unwrap(),
            rng: ChaCha8Rng::seed_from_u64(5),
            batch,
            held: vec![],
            choices: vec![],
        }
    }

    /// The mean regret. `report` turns a true reward into the one that the policy is told.
    fn run(&mut self, rounds: usize, truth: impl Fn(usize, &[f64]) -> f64, report: impl Fn(f64) -> f64) -> f64 {
        let mut regret = 0.0;
        for _ in 0..rounds {
            let x = [(); 3].map(|()| self.rng.random_range(-1.0..1.0));
            let arm = self.policy.select(&Round::shared(&ARMS, &x, self.rng.random()).unwrap()).unwrap().index();
            regret += (0..6).map(|other| truth(other, &x)).fold(f64::MIN, f64::max) - truth(arm, &x);
            self.held.push((ARMS[arm], x, report(truth(arm, &x) + self.rng.random_range(-0.3..0.3))));
            self.choices.push(arm);
            if self.held.len() == self.batch {
                for (arm, x, reward) in self.held.drain(..) {
                    self.policy.update(&Feedback::new(arm, &x, 1.0, reward).unwrap()).unwrap();
                }
            }
        }
        regret / rounds as f64
    }

    fn calm(&mut self, rounds: usize) -> f64 {
        self.run(rounds, sloped, |reward| reward)
    }
}

fn both() -> [Builder; 2] {
    [Bandit::auto(3), Bandit::auto_kernel(3).landmarks(24)]
}

#[test]
fn trials_are_spread_before_any_reward_has_come() {
    for builder in both() {
        let mut service = Service::new(builder, 1000);
        service.calm(999);
        for arm in 0..6 {
            assert!(service.choices.iter().filter(|&&choice| choice == arm).count() > 100);
        }
        service.calm(2001);
        assert!(service.calm(3000) < 0.02);
    }
}

#[test]
fn rewards_that_never_come_do_not_keep_it_exploring() {
    let mut service = Service::new(Bandit::auto(3), usize::MAX);
    let mut regret = 0.0;
    for round in 0..3000 {
        regret = 0.999 * regret + 0.001 * service.calm(4);
        let (arm, x, reward) = service.held.swap_remove(round % 4);
        service.held.clear();
        service.policy.update(&Feedback::new(arm, &x, 1.0, reward).unwrap()).unwrap();
    }
    assert!(regret < 0.02 && service.policy.health().unwrap().unanswered < 500.0, "{regret}");
}

#[test]
fn it_relearns_after_a_change_and_sees_none_while_all_is_calm() {
    for builder in both() {
        let mut service = Service::new(builder, 1);
        service.calm(20_000);
        let health = service.policy.health().unwrap();
        assert_eq!((health.changes, health.stray_rewards, health.stuck_rewards, health.landmarks), (0, 0, 0, 0));
        let swapped = |arm: usize, x: &[f64]| sloped(arm ^ 1, x);
        service.run(1500, swapped, |reward| reward);
        assert!(service.run(2000, swapped, |reward| reward) < 0.03);
        assert!(service.policy.health().unwrap().changes > 0);
    }
}

/// One large slope among many zeros does not fit the prior, so the early errors lean one way.
#[test]
fn a_prior_that_does_not_fit_is_not_taken_for_a_change() {
    let mut policy = Bandit::auto(36).build().unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let arms = ArmId::range(20);
    for _ in 0..15_000 {
        let x = [(); 36].map(|()| 0.3 * rng.random::<f64>());
        let round = Round::shared(&arms, &x, rng.random()).unwrap();
        let index = policy.select(&round).unwrap().index();
        policy.update(&round.feedback(index, x[index] + rng.random::<f64>()).unwrap()).unwrap();
    }
    assert_eq!(policy.health().unwrap().changes, 0);
}

#[test]
fn an_outage_does_no_lasting_harm() {
    for before in [0, 4000] {
        let mut service = Service::new(Bandit::auto(3), 1);
        service.calm(before);
        service.run(600, sloped, |_| 0.0);
        service.calm(3000);
        let regret = service.calm(3000);
        assert!(regret < 0.02, "after {before}: {regret}");
    }
}

#[test]
fn stray_records_are_counted_and_do_bounded_harm() {
    for (builder, before) in both().into_iter().zip([10, 3000]).chain([(Bandit::auto(3), 3000)]) {
        let mut service = Service::new(builder, 1);
        service.calm(before);
        service.run(1, sloped, |_| 1e6);
        service.policy.update(&Feedback::new(ARMS[1], &[0.1, -1e7, 0.2], 1.0, 2.0).unwrap()).unwrap();
        service.calm(500);
        service.policy.select(&Round::shared(&ARMS, &[0.0; 3], 1e9).unwrap()).unwrap();
        service.calm(1500);
        assert!(service.calm(3000) < 0.02);
        let health = service.policy.health().unwrap();
        assert_eq!((health.stray_rewards, health.stray_features, health.stray_loads), (1, 1, 1));
    }
}

#[test]
fn rare_large_purchases_count_at_their_full_mean() {
    let mut policy = Bandit::auto(1).build().unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut total = 0.0;
    for _ in 0..40_000 {
        let reward = rng.random::<f64>() + if rng.random_bool(0.004) { 500.0 } else { 0.0 };
        total += reward / 40_000.0;
        policy.update(&Feedback::new(ARMS[0], &[1.0], 1.0, reward).unwrap()).unwrap();
    }
    let mean = policy.select_explained(&Round::shared(&ARMS, &[1.0], 1.0).unwrap()).unwrap().scores()[0].mean;
    assert!((mean / total - 1.0).abs() < 0.05, "{mean} against {total}");
}

#[test]
fn landmarks_learn_curves_that_a_line_cannot() {
    let late_regret = |builder: Builder| {
        let mut service = Service::new(builder, 1);
        // The first contexts say nothing of the later ones.
        (0..200).for_each(|_| service.policy.update(&Feedback::new(ARMS[0], &[0.0; 3], 1.0, 0.0).unwrap()).unwrap());
        service.run(6000, curved, |reward| reward);
        service.run(2000, curved, |reward| reward)
    };
    assert!(late_regret(Bandit::auto_kernel(3)) < 0.4 * late_regret(Bandit::auto(3)));
    assert!(late_regret(Bandit::linucb(3).landmarks(64)) < 0.4 * late_regret(Bandit::linucb(3)));
    let mut policy = Bandit::auto_kernel(3).build().unwrap();
    assert!(policy.merge(&policy.clone()).unwrap_err().to_string().contains("landmarks"));
}

#[test]
fn a_snapshot_resumes_exactly_amid_backlogs_changes_and_new_landmarks() {
    for builder in both().into_iter().chain([Bandit::lints(3).landmarks(12)]) {
        let [mut steady, mut restarted] = [(); 2].map(|()| Service::new(builder.clone().floor(0.05), 37));
        for step in 0..160 {
            for service in [&mut steady, &mut restarted] {
                let truth = |arm: usize, x: &[f64]| if step < 100 { curved(arm, x) } else { sloped(arm, x) };
                service.run(19, truth, |reward| if (60..64).contains(&step) { 0.0 } else { reward });
                service.run(1, truth, |reward| if step == 30 { 1e8 } else { reward });
            }
            restarted.policy = if step % 8 == 0 {
                Snapshot::parse(&restarted.policy.snapshot().to_ron()).unwrap().restore().unwrap().resumed()
            } else {
                Bandit::from_bytes(&crate::binary::bytes_of(&restarted.policy)).unwrap().resumed()
            };
        }
        assert!(steady.choices == restarted.choices);
        assert!(steady.policy.snapshot().to_json() == restarted.policy.snapshot().to_json());
    }
}

#[test]
fn a_large_model_resumes_exactly_in_the_middle_of_a_refit() {
    let [mut steady, mut restarted] = [(); 2].map(|()| Bandit::auto(90).build().unwrap());
    for (step, case) in crate::stream::cases(1, 90).take(200).enumerate() {
        if step % 7 == 0 {
            restarted = Bandit::from_bytes(&crate::binary::bytes_of(&restarted)).unwrap();
        }
        assert_eq!(case.play(&mut steady), case.play(&mut restarted), "step {step}");
    }
}
