//! `select` bounds most widths with integers. It must choose as if it had scored every arm exactly.

use bandit_policies::{ArmId, Bandit, Feedback, Policy, Publisher, Round, SimdLevel, Thresholds};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::textbook::{Regressions, assert_close};

#[test]
fn nearly_tied_arms_and_extreme_scales_get_the_exact_choice() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for (trial, level) in (0..120).zip(SimdLevel::available().into_iter().cycle()) {
        let dim = rng.random_range(20..45u32) as usize;
        let arms = ArmId::range(rng.random_range(2..40u32) as usize);
        let (size, spread) = [(0.0, 0.0), (0.0, 6.0), (-25.0, 2.0), (22.0, 2.0), (6.0, 0.0)][trial % 5];
        let units: Vec<f64> = (0..dim).map(|_| 10f64.powf(size + spread * rng.random_range(-1.0..1.0))).collect();
        let variety = [1.0, 1e-7][trial / 5 % 2];
        let gap = [0.0, 1e-14, 1e-9, 1e-6][trial % 4];
        let context = |rng: &mut ChaCha8Rng| -> Vec<f64> {
            let common = rng.random_range(-1.0..1.0);
            units.iter().map(|unit| unit * (common + variety * rng.random_range(-1.0..1.0))).collect()
        };
        let builder = Bandit::linucb(dim).alpha([0.01, 1.5, 1e4][trial % 3]).ridge([1.0, 1e-8][trial / 10 % 2]);
        let mut policy = builder.simd(level).build().unwrap();
        for step in 0..150 {
            // All arms learn almost the same, so their scores differ only in late digits.
            let taught = context(&mut rng);
            let reward = rng.random::<f64>();
            for &arm in arms.iter().filter(|_| step < 40) {
                let context: Vec<f64> = taught.iter().map(|value| value * (1.0 + gap * rng.random::<f64>())).collect();
                policy.update(&Feedback::new(arm, &context, 1.0, reward).unwrap()).unwrap();
            }
            let is_shared = step % 3 > 0;
            let values = context(&mut rng).repeat(if is_shared { 1 } else { arms.len() });
            let round = (if is_shared { Round::shared } else { Round::per_arm })(&arms, &values, 1.0).unwrap();
            let fast = policy.select(&round).unwrap();
            let exact = policy.select_explained(&round).unwrap();
            assert_eq!(fast, exact.decision(), "trial {trial}, step {step}");
            assert_eq!(policy.select_many(&[round; 7]).unwrap(), [fast; 7], "trial {trial}, step {step}");
            if step >= 80 {
                policy.update(&round.feedback(fast.index(), reward).unwrap()).unwrap();
            }
        }
    }
}

/// A wide model's copy lags most where the same few contexts come again and again.
#[test]
fn wide_models_get_the_exact_choice_while_their_copies_lag() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    for (dim, arms, kinds) in [(96, 2, 3), (101, 3, 400), (130, 10, 12)] {
        let arms = ArmId::range(arms);
        let mut policy = Bandit::linucb(dim).build().unwrap();
        let contexts: Vec<Vec<f64>> =
            (0..kinds).map(|_| (0..dim).map(|_| rng.random_range(-0.1..0.1)).collect()).collect();
        for step in 0..3000 {
            let round = Round::shared(&arms, &contexts[rng.random_range(0..kinds as u32) as usize], 1.0).unwrap();
            let decision = policy.select(&round).unwrap();
            assert_eq!(decision, policy.select_explained(&round).unwrap().decision(), "d = {dim}, step {step}");
            let feedback = round.feedback(decision.index(), 0.1 * rng.random::<f64>()).unwrap();
            policy.update_weighted(&feedback, [1.0, 0.0, 3.0][step % 3]).unwrap();
        }
    }
}

/// `auto` widens and narrows the bounds for noise, a moving level, late rewards and a handle's own choices.
#[test]
fn auto_chooses_as_if_every_width_were_exact() {
    let arms = ArmId::range(14);
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    for (delay, has_long_tails) in [(0, false), (7, false), (3, true)] {
        let mut policy = Bandit::auto(21).build().unwrap();
        let mut late = std::collections::VecDeque::new();
        policy.set_position_weights(&[1.0, 0.6, 0.1]).unwrap();
        for step in 0..2500 {
            let draws: Vec<f64> = (0..21).map(|_| rng.random_range(0.001..1.0)).collect();
            let context: Vec<f64> = draws.iter().map(|&draw| if has_long_tails { 1.0 / draw } else { draw }).collect();
            let round = Round::shared(&arms, &context, rng.random_range(0.1..2.0)).unwrap();
            if step % 50 == 49 {
                // A policy that was just restored has no bounds yet.
                let mut exact = policy.snapshot().restore().unwrap();
                let mut publisher = Publisher::new(policy.clone());
                let mut handle = publisher.handle();
                assert_eq!(
                    handle.model().slate_probabilities(&round, 3).unwrap(),
                    exact.slate_probabilities(&round, 3).unwrap()
                );
                assert_eq!(handle.select(&round).unwrap(), exact.select_explained(&round).unwrap().decision());
            }
            let exact = policy.clone().select_explained(&round).unwrap();
            let decision = policy.select(&round).unwrap();
            assert_eq!(decision, exact.decision(), "delay {delay}, step {step}");
            let index = decision.index();
            let tide = (step as f64 / 150.0).sin();
            late.push_back((
                decision.arm(),
                context,
                tide + draws[index] + (1 + index % 3) as f64 * rng.random_range(-0.2..0.2),
            ));
            if let Some((arm, context, reward)) = (late.len() > delay).then(|| late.pop_front()).flatten() {
                policy.update(&Feedback::new(arm, &context, 1.0, reward).unwrap()).unwrap();
            }
        }
        let health = policy.health().unwrap();
        assert!(health.shared_level != 0.0 && health.uses_ranks == has_long_tails, "{health:?}");
    }
}

/// A large model takes up a new prior a few arms at a time, so its untried arms are not all alike.
#[test]
fn auto_resumes_exactly_while_its_untried_arms_differ() {
    let arms = ArmId::range(20);
    let mut policy = Bandit::auto(100).build().unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(6);
    for step in 0..40 {
        let context: Vec<f64> = (0..100).map(|_| rng.random()).collect();
        let round = Round::shared(&arms, &context, 1.0).unwrap();
        let mut bytes = Vec::new();
        policy.write_binary(&mut bytes).unwrap();
        let mut resumed = Bandit::from_bytes(&bytes).unwrap();
        assert_eq!(
            policy.select_explained(&round).unwrap().scores(),
            resumed.select_explained(&round).unwrap().scores()
        );
        policy.update(&round.feedback(step % 2, rng.random()).unwrap()).unwrap();
    }
}

#[test]
fn the_choice_has_the_textbook_s_best_score() {
    for level in SimdLevel::available() {
        let mut policy = Bandit::linucb(23).alpha(1.5).simd(level).build().unwrap();
        let mut book = Regressions::new(23, 1.0);
        for case in crate::stream::cases(2, 23).take(1200) {
            let mut score = |at: usize| {
                let (mean, width) = book.of(case.arms[at].0).mean_and_width(case.context(at));
                mean + 1.5 * width
            };
            let index = policy.select(&case.round()).unwrap().index();
            assert_close(score(index), (0..case.arms.len()).map(score).fold(f64::MIN, f64::max), 1e-10);
            book.of(case.arms[index].0).add(case.context(index), case.reward(index));
            case.teach(&mut policy, index);
        }
    }
}

/// Wide models keep their factors apart, skip zeros and add to their moments in batches.
#[test]
fn wide_models_match_the_textbook_and_resume_exactly() {
    let arms = ArmId::range(3);
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for (trial, level) in (0..8).zip(SimdLevel::available().into_iter().cycle()) {
        let dim = 96 + 17 * trial;
        let density = [1.0, 0.05][trial / 4];
        let mut book = Regressions::new(dim, 1.0);
        let mut policies = [
            Bandit::linucb(dim).alpha(1.5),
            Bandit::ada_lints(dim, Thresholds::new(0.0, 1.0).unwrap()),
            Bandit::auto(dim),
        ]
        .map(|builder| builder.simd(level).seed(0).build().unwrap());
        let mut twins = policies.clone();
        for step in 0..70 {
            let context: Vec<f64> =
                (0..dim).map(|_| f64::from(rng.random_bool(density)) * rng.random::<f64>()).collect();
            let round = Round::shared(&arms, &context, 0.5).unwrap();
            if step % 23 == 22 {
                for (arm, explained) in policies[0].select_explained(&round).unwrap().scores().iter().enumerate() {
                    let (mean, width) = book.of(arm as u64).mean_and_width(&context);
                    assert_close(explained.score(), mean + 1.5 * width, 1e-9);
                }
            }
            let feedback = round.feedback(step % 3, rng.random()).unwrap();
            book.of(step as u64 % 3).add(&context, feedback.reward());
            for (policy, twin) in policies.iter_mut().zip(&mut twins) {
                assert_eq!(policy.select(&round).unwrap(), twin.select(&round).unwrap());
                policy.update(&feedback).and(twin.update(&feedback)).unwrap();
                // A snapshot holds the sums with the waiting terms added one by one.
                if step % 10 == 9 && level.lanes() == SimdLevel::default().lanes() {
                    *twin = twin.snapshot().restore().unwrap().resumed();
                }
            }
        }
        for (policy, twin) in policies.iter().zip(&twins) {
            assert!(policy.snapshot().to_json() == twin.snapshot().to_json(), "{}", policy.name());
        }
        // Merging rebuilds the factors from the moments.
        let mut merged = Bandit::linucb(dim).simd(level).build().unwrap();
        merged.merge(&policies[0]).unwrap();
        let context = vec![0.5; dim];
        let (mean, width) = book.of(0).mean_and_width(&context);
        let explained = merged.select_explained(&Round::shared(&arms, &context, 1.0).unwrap()).unwrap();
        assert_close(explained.scores()[0].score(), mean + 1.5 * width, 1e-9);
    }
}
