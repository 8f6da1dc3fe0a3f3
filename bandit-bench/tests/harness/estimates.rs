//! Bias and coverage of the offline estimates, on generated logs with a known truth.

use std::ops::ControlFlow;

use bandit_envs::{Environment, Event, Load, Log, Model, News, Outcome, Purpose, Seed, Shape, Skipped, Synthetic};
use bandit_eval::{Estimates, Interval, Replay};
use bandit_policies::{ArmId, Bandit, Decision, Error, Feedback, Policy, Round, Thresholds};
use rand::{RngExt, SeedableRng};

/// Adds up the true expected actual reward of a policy's choices.
struct Audited {
    policy: Bandit,
    seed: Seed,
    weights: std::collections::BTreeMap<ArmId, [f64; 6]>,
    total: f64,
}

impl Policy for Audited {
    fn select(&mut self, round: &Round<'_>) -> Result<Decision, Error> {
        let decision = self.policy.select(round)?;
        let weights =
            self.weights.entry(decision.arm()).or_insert_with(|| News::click_weights(self.seed, decision.arm()));
        self.total += round.load() * weights.iter().zip(round.values()).map(|(weight, x)| weight * x).sum::<f64>();
        Ok(decision)
    }

    fn update(&mut self, feedback: &Feedback<'_>) -> Result<(), Error> {
        self.policy.update(feedback)
    }
}

/// For each of replay, IPS, SNIPS and DR: the bias in standard errors, and the coverage. First for
/// a policy's value, then for its paired difference from a random policy.
fn audit(skew: f64, events: u64) -> [[(f64, f64); 4]; 2] {
    const RUNS: u32 = 400;
    let mut news = News::default();
    news.events = events;
    news.pool = 4;
    news.turnover = events / 3;
    news.skew = skew;
    let log = news.log(Model::Disjoint).unwrap();
    let load = Load::beta(3.0, 3.0).unwrap();
    let mut outcomes = [vec![], vec![]];
    for run in 0..RUNS {
        let seed = Seed::new(1, run);
        let builders =
            [Bandit::random(6).seed(run.into()), Bandit::ada_linucb(6, Thresholds::new(0.0, 0.7).unwrap()).alpha(0.3)];
        let mut policies = builders.map(|builder| Audited {
            policy: builder.build().unwrap(),
            seed,
            weights: Default::default(),
            total: 0.0,
        });
        let report = Replay::new(&log).load(&load).seed(seed).run(&mut policies).unwrap();
        let [random, ours] = policies.map(|policy| policy.total / events as f64);
        outcomes[0].push((report.policies[1].estimates, ours));
        outcomes[1].push((report.policies[1].difference.unwrap(), ours - random));
    }
    let kinds: [fn(&Estimates) -> Option<Interval>; 4] = [|e| e.replay, |e| e.ips, |e| e.snips, |e| e.dr];
    outcomes.map(|runs| {
        kinds.map(|kind| {
            let errors: Vec<f64> =
                runs.iter().map(|(estimates, truth)| kind(estimates).unwrap().value - truth).collect();
            let covered = runs.iter().filter(|(estimates, truth)| kind(estimates).unwrap().contains(*truth)).count();
            (
                errors.iter().sum::<f64>() / errors.iter().map(|error| error * error).sum::<f64>().sqrt(),
                covered as f64 / f64::from(RUNS),
            )
        })
    })
}

/// 400 runs measure a coverage of 0.95 to about ±0.03.
fn is_sound(&(bias, coverage): &(f64, f64)) -> bool {
    bias.abs() < 3.5 && (0.92..0.99).contains(&coverage)
}

#[test]
fn on_a_uniform_log_all_four_are_unbiased_and_cover() {
    let audit = audit(0.0, 12_000);
    println!("uniform: {audit:.3?}");
    assert!(audit.iter().flatten().all(is_sound));
}

#[test]
fn on_a_skewed_log_plain_replay_fails_and_the_others_hold() {
    let audit = audit(0.7, 24_000);
    println!("skewed: {audit:.3?}");
    assert!(audit.iter().all(|kinds| kinds[1..].iter().all(is_sound)));
    assert!(audit[0][0].0 > 5.0 && audit[0][0].1 < 0.9);
}

#[test]
fn with_a_handful_of_clicks_the_intervals_still_cover() {
    let audit = audit(0.0, 300);
    println!("few clicks: {audit:.3?}");
    assert!(audit.iter().flatten().all(|(_, coverage)| *coverage > 0.93));
}

/// The synthetic scenario, logged uniformly. It is also how a user would bring a format of their own.
struct Logged(Synthetic);

impl Log for Logged {
    fn shape(&self) -> Shape {
        Shape::new(self.0.dim, false)
    }

    fn scan(
        &self,
        seed: Seed,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, bandit_envs::Error> {
        let mut world = self.0.instance(seed)?;
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed.derive(Purpose::Policy));
        loop {
            let slot = world.next_slot(1.0)?;
            let index = rng.random_range(0..self.0.arms as u32) as usize;
            if visit(&Event::new(
                *slot.round(),
                Outcome::Logged { index, reward: slot.reward(index)?, propensity: None },
            )?)
            .is_break()
            {
                return Ok(Skipped::default());
            }
        }
    }
}

#[test]
fn rejection_replay_earns_what_a_live_run_earns() {
    let mut spec = Synthetic::default();
    spec.arms = 5;
    let gap = |run| {
        let seed = Seed::new(1, run);
        let policy = || Bandit::linucb(6).build().unwrap();
        let replayed =
            Replay::new(&Logged(spec)).seed(seed).stop_after(300).run(&mut [policy()]).unwrap().policies[0].reward;
        let mut world = spec.instance(seed).unwrap();
        let mut policy = policy();
        let mut live = 0.0;
        for _ in 0..300 {
            let slot = world.next_slot(1.0).unwrap();
            let index = policy.select(slot.round()).unwrap().index();
            policy.update(&slot.round().feedback(index, slot.reward(index).unwrap()).unwrap()).unwrap();
            live += slot.means()[index];
        }
        replayed - live
    };
    let gaps: Vec<f64> = (0..400).map(gap).collect();
    assert!(gaps.iter().sum::<f64>().abs() < 3.5 * gaps.iter().map(|gap| gap * gap).sum::<f64>().sqrt());
}
