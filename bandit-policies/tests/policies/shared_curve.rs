//! `auto` where all arms share a curve in the context. All worlds are simulated.

use bandit_policies::{ArmId, Bandit, Policy, Round, Snapshot};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const ARMS: usize = 4;
const SLOPES: [[f64; 3]; ARMS] = [[0.4, 0.0, 0.1], [-0.4, 0.2, 0.0], [0.0, -0.4, 0.2], [0.1, 0.3, -0.3]];

fn wave(x: &[f64]) -> f64 {
    2.0 * (3.0 * x[0]).cos()
}

struct World {
    curve: fn(&[f64]) -> f64,
    has_own_contexts: bool,
    rng: ChaCha8Rng,
}

impl World {
    fn new(curve: fn(&[f64]) -> f64, has_own_contexts: bool, seed: u64) -> Self {
        Self { curve, has_own_contexts, rng: ChaCha8Rng::seed_from_u64(seed) }
    }

    /// The regret of so many rounds. If the world `logs`, it takes the arms in turn.
    fn play(&mut self, policy: &mut Bandit, rounds: usize, logs: bool) -> f64 {
        let arms = ArmId::range(ARMS);
        let rows = if self.has_own_contexts { ARMS } else { 1 };
        let mut regret = 0.0;
        for time in 0..rounds {
            let values: Vec<f64> = (0..3 * rows).map(|_| self.rng.random_range(-1.5..1.5)).collect();
            let round = if rows > 1 { Round::per_arm(&arms, &values, 1.0) } else { Round::shared(&arms, &values, 1.0) };
            let round = round.unwrap();
            let mean = |arm: usize| {
                let x = round.context(arm).unwrap();
                (self.curve)(x) + x.iter().zip(SLOPES[arm]).map(|(x, slope)| x * slope).sum::<f64>()
            };
            let arm = if logs { time % ARMS } else { policy.select(&round).unwrap().index() };
            regret += (0..ARMS).map(mean).fold(f64::MIN, f64::max) - mean(arm);
            let reward = mean(arm) + 0.3 * self.rng.sample::<f64, _>(StandardNormal);
            policy.update(&round.feedback(arm, reward).unwrap()).unwrap();
        }
        regret
    }
}

fn auto() -> Bandit {
    Bandit::auto(3).build().unwrap()
}

fn trained(curve: fn(&[f64]) -> f64, seed: u64) -> Bandit {
    let mut policy = auto();
    World::new(curve, false, seed).play(&mut policy, 8000, true);
    policy
}

fn mean_at(policy: &Bandit, x: &[f64]) -> f64 {
    policy.expected_rewards(&[Round::shared(&[ArmId(0)], x, 1.0).unwrap()]).unwrap()[0][0]
}

#[test]
fn a_shared_curve_costs_little_once_it_is_known() {
    for has_own_contexts in [false, true] {
        let late_regret = |seed| {
            let mut world = World::new(wave, has_own_contexts, seed);
            let mut policy = auto();
            world.play(&mut policy, 2000, false);
            assert_eq!(policy.health().unwrap().shared_curves, 1);
            world.play(&mut policy, 4000, false) / 4000.0
        };
        let regret = (0..5).map(late_regret).sum::<f64>() / 5.0;
        assert!(regret < 0.01, "{has_own_contexts}: {regret}");
    }
}

#[test]
fn lines_are_given_no_curve() {
    for seed in 0..20 {
        let mut policy = auto();
        World::new(|x| 3.0 * x[0], seed % 2 == 0, seed).play(&mut policy, 600, false);
        assert_eq!(policy.health().unwrap().shared_curves, 0);
    }
}

#[test]
fn the_means_include_the_curve_and_the_coefficients_are_the_best_line() {
    let policy = trained(|x| x[0] * x[0] + x[0], 1);
    for x in [-1.2, -0.5, 0.0, 0.8] {
        assert!((mean_at(&policy, &[x, 0.0, 0.0]) - (x * x + 1.4 * x)).abs() < 0.06, "{x}");
    }
    // The mean of x² from −1.5 to 1.5 is 0.75, and it has no trend.
    let line = policy.named_coefficients(ArmId(0)).unwrap();
    assert!((line.intercept - 0.75).abs() < 0.06 && (line.features[0].1 - 1.4).abs() < 0.06, "{line:?}");
}

#[test]
fn a_curve_is_saved_and_merged() {
    let mut policy = trained(wave, 1);
    let mut resumed = Snapshot::parse(&policy.snapshot().to_ron()).unwrap().restore().unwrap().resumed();
    let regrets = [&mut policy, &mut resumed].map(|policy| World::new(wave, true, 2).play(policy, 3000, false));
    assert!(regrets[0] == regrets[1] && policy.snapshot().to_json() == resumed.snapshot().to_json());

    let mut merged = auto();
    [3, 4].into_iter().for_each(|seed| merged.merge(&trained(wave, seed)).unwrap());
    for x in [-1.0, 0.0, 0.5] {
        assert!((mean_at(&merged, &[x, 0.0, 0.0]) - wave(&[x]) - 0.4 * x).abs() < 0.15, "{x}");
    }
}

#[test]
fn a_curve_that_has_gone_fades() {
    let mut policy = auto();
    World::new(wave, false, 1).play(&mut policy, 600, true);
    let bend = |policy: &Bandit| [-1.0, 1.0].map(|x| mean_at(policy, &[x, 0.0, 0.0]) - mean_at(policy, &[0.0; 3]));
    assert!(bend(&policy).iter().sum::<f64>() < -7.0);
    World::new(|_| 0.0, false, 2).play(&mut policy, 30_000, true);
    assert!(bend(&policy).iter().sum::<f64>().abs() < 0.4, "{:?}", bend(&policy));
}

/// Each arm's line could take one flank of the curve, and never be tried on the other.
#[test]
fn arms_do_not_divide_a_valley_between_them() {
    let arms = ArmId::range(2);
    for seed in 0..10 {
        let mut policy = Bandit::auto(1).build().unwrap();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut mistakes = 0;
        for _ in 0..5000 {
            let x = [rng.random_range(-1.0..1.0)];
            let round = Round::shared(&arms, &x, 1.0).unwrap();
            let arm = policy.select(&round).unwrap().index();
            let reward = 3.0 * x[0] * x[0] + [0.2, 0.0][arm] + 0.3 * rng.sample::<f64, _>(StandardNormal);
            policy.update(&round.feedback(arm, reward).unwrap()).unwrap();
            mistakes += arm;
        }
        // Arms that took a flank each would be wrong half of the time.
        assert!(mistakes < 1000, "{seed}: {mistakes}");
    }
}
