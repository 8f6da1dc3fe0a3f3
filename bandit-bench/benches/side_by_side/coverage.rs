//! Replays of simulated logs against true live runs of the length that they stand for.

use std::ops::ControlFlow;

use bandit_bench::Replay;
use bandit_bench::benchmark_support::Table;
use bandit_envs::{Event, Log, Outcome, Purpose, Seed, Shape, Skipped};
use bandit_policies::{ArmId, Bandit, Decision, Error, Feedback, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

const ARMS: [ArmId; 5] = [ArmId(0), ArmId(1), ArmId(2), ArmId(3), ArmId(4)];
const EVENTS: u64 = 10_000;
/// Each arm's click rate is this · (1, x, y), with x and y from −1 to 1, or 0 without contexts.
const RATES: [[f64; 3]; 5] =
    [[0.3, 0.2, 0.0], [0.5, -0.1, 0.15], [0.3, 0.0, -0.25], [0.35, 0.25, 0.05], [0.2, -0.1, 0.05]];
const LIVE_RUNS_PER_LOG: u64 = 4;

#[derive(Debug, Clone, Copy)]
pub enum Logger {
    Uniform,
    FavoursBest,
    FavoursWorst,
    Softmax,
    /// Uniform, then favouring the worst, then the best.
    Changing,
}

#[derive(Clone, Copy)]
pub struct Kind {
    pub logger: Logger,
    pub has_contexts: bool,
    pub delay: u64,
}

fn rate(arm: usize, context: &[f64]) -> f64 {
    RATES[arm].iter().zip(context).map(|(rate, value)| rate * value).sum()
}

impl Kind {
    fn context(&self, rng: &mut ChaCha8Rng) -> Vec<f64> {
        if self.has_contexts { vec![1.0, rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)] } else { vec![1.0] }
    }

    fn propensities(&self, context: &[f64], event: u64) -> [f64; 5] {
        let rates: [f64; 5] = std::array::from_fn(|arm| rate(arm, context));
        let favouring = |sign: f64| {
            let favourite = (0..5).max_by(|&a, &b| (sign * rates[a]).total_cmp(&(sign * rates[b])));
            std::array::from_fn(|arm| if Some(arm) == favourite { 0.84 } else { 0.04 })
        };
        match (self.logger, 3 * event / EVENTS) {
            (Logger::Uniform, _) | (Logger::Changing, 0) => [0.2; 5],
            (Logger::FavoursWorst, _) | (Logger::Changing, 1) => favouring(-1.0),
            (Logger::FavoursBest | Logger::Changing, _) => favouring(1.0),
            (Logger::Softmax, _) => {
                rates.map(|rate| 1.0 / rates.iter().map(|other| (6.0 * (other - rate)).exp()).sum::<f64>())
            }
        }
    }

    fn policies(&self, seed: u64) -> [Bandit; 2] {
        let dim = if self.has_contexts { 3 } else { 1 };
        [Bandit::linucb(dim), Bandit::epsilon_greedy(dim, 0.1)].map(|builder| builder.seed(seed).build().unwrap())
    }

    /// The mean true reward of a live run.
    fn live(&self, mut policy: Bandit, rounds: u64, seed: u64) -> f64 {
        let mut rng = ChaCha8Rng::seed_from_u64(!seed);
        let mut total = 0.0;
        let mut held = Vec::new();
        for _ in 0..rounds {
            let context = self.context(&mut rng);
            let arm = policy.select(&Round::shared(&ARMS, &context, 1.0).unwrap()).unwrap().index();
            total += rate(arm, &context);
            held.push((arm, f64::from(u8::from(rng.random::<f64>() < rate(arm, &context))), context));
            if held.len() as u64 == self.delay {
                held.drain(..).for_each(|(arm, click, context)| {
                    policy.update(&Feedback::new(ARMS[arm], &context, 1.0, click).unwrap()).unwrap()
                });
            }
        }
        total / rounds as f64
    }
}

impl Log for Kind {
    fn shape(&self) -> Shape {
        Shape::new(if self.has_contexts { 3 } else { 1 }, true)
    }

    fn scan(
        &self,
        seed: Seed,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, bandit_envs::Error> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed.derive(Purpose::Contexts));
        for event in 0..EVENTS {
            let context = self.context(&mut rng);
            let mut left = rng.random::<f64>();
            let propensities = self.propensities(&context, event);
            let index = (0..4)
                .find(|&arm| {
                    left -= propensities[arm];
                    left < 0.0
                })
                .unwrap_or(4);
            let reward = f64::from(u8::from(rng.random::<f64>() < rate(index, &context)));
            let outcome = Outcome::Logged { index, reward, propensity: Some(propensities[index]) };
            if visit(&Event::new(Round::shared(&ARMS, &context, 1.0)?, outcome)?).is_break() {
                break;
            }
        }
        Ok(Skipped::default())
    }
}

/// Adds up the true value of a policy's choices.
struct Audited(Bandit, f64);

impl Policy for Audited {
    fn select(&mut self, round: &Round<'_>) -> Result<Decision, Error> {
        self.select_with_probabilities(round, &mut Vec::new())
    }

    fn select_with_probabilities(
        &mut self,
        round: &Round<'_>,
        probabilities: &mut Vec<f64>,
    ) -> Result<Decision, Error> {
        let decision = self.0.select_with_probabilities(round, probabilities)?;
        self.1 += round
            .arms()
            .iter()
            .zip(probabilities)
            .map(|(arm, share)| *share * rate(arm.0 as usize, round.values()))
            .sum::<f64>();
        Ok(decision)
    }

    fn update(&mut self, feedback: &Feedback<'_>) -> Result<(), Error> {
        self.0.update(feedback)
    }

    fn replica(&self, seed: u64) -> Option<Box<dyn Policy>> {
        self.0.replica(seed)
    }
}

/// Over many logs of one kind.
pub struct Audit {
    /// Of `ips`, `snips` and `dr`, over both policies.
    pub coverage: [f64; 3],
    /// ε-greedy less LinUCB: the mean and its standard error.
    pub replayed: (f64, f64),
    pub live: (f64, f64),
    pub live_rounds: f64,
    pub right_winners: f64,
    pub wrong_winners: f64,
}

pub fn audit(kind: Kind, logs: u32) -> Audit {
    let one = |log: u32| {
        let mut policies = kind.policies(log.into()).map(|policy| Audited(policy, 0.0));
        let report = Replay::new(&kind)
            .seed(Seed::new(1, log))
            .delay(kind.delay)
            .names(["linucb", "epsilon-greedy"])
            .run(&mut policies)
            .unwrap();
        let covers = |report: &bandit_eval::PolicyReport, truth: f64| {
            [report.estimates.ips, report.estimates.snips, report.estimates.dr]
                .map(|interval| interval.is_some_and(|interval| interval.contains(truth)))
        };
        let covered = [0, 1].map(|at| covers(&report.policies[at], policies[at].1 / EVENTS as f64));
        let rounds = (report.policies[0].live_rounds + report.policies[1].live_rounds) / 2;
        let live = |run: u64| {
            let seed = u64::from(log) * LIVE_RUNS_PER_LOG + run;
            let [linucb, greedy] = kind.policies(seed).map(|policy| kind.live(policy, rounds, seed));
            greedy - linucb
        };
        let live = (0..LIVE_RUNS_PER_LOG).map(live).sum::<f64>() / LIVE_RUNS_PER_LOG as f64;
        (
            covered,
            report.policies[1].difference.and_then(|difference| difference.dr).map(|dr| dr.value),
            live,
            rounds,
            report.answer.winner,
        )
    };
    let all: Vec<_> = (0..logs).into_par_iter().map(one).collect();
    let mean = |values: Vec<f64>| {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count / (count - 1.0)).sqrt())
    };
    let live = mean(all.iter().map(|log| log.2).collect());
    let named = |name: &str| all.iter().filter(|log| log.4.as_deref() == Some(name)).count() as f64 / f64::from(logs);
    let [right, wrong] = if live.0 > 0.0 { ["epsilon-greedy", "linucb"] } else { ["linucb", "epsilon-greedy"] };
    Audit {
        coverage: [0, 1, 2].map(|at| {
            all.iter().flat_map(|log| log.0).filter(|covered| covered[at]).count() as f64 / f64::from(2 * logs)
        }),
        replayed: mean(all.iter().filter_map(|log| log.1).collect()),
        live,
        live_rounds: mean(all.iter().map(|log| log.3 as f64).collect()).0,
        right_winners: named(right),
        wrong_winners: named(wrong),
    }
}

pub fn table(quick: bool) -> Table {
    let logs = if quick { 20 } else { 200 };
    let header = [
        "logger",
        "contexts",
        "delay",
        "live rounds",
        "ips covers",
        "snips",
        "dr",
        "replayed difference",
        "live difference",
        "right winner",
        "wrong winner",
    ];
    let mut table = Table::new(
        &format!("{logs} simulated logs of {EVENTS} events each; ε-greedy less LinUCB, ± a standard error"),
        header,
    );
    for logger in [Logger::Uniform, Logger::FavoursBest, Logger::FavoursWorst, Logger::Softmax, Logger::Changing] {
        for (has_contexts, delay) in [(false, 1), (true, 1), (false, 50), (true, 50)] {
            let audit = audit(Kind { logger, has_contexts, delay }, logs);
            let percent = |share: f64| format!("{:.1}%", 100.0 * share);
            let kind = [
                format!("{logger:?}"),
                if has_contexts { "yes" } else { "no" }.into(),
                delay.to_string(),
                format!("{:.0}", audit.live_rounds),
            ];
            let differences = [audit.replayed, audit.live].map(|(mean, error)| format!("{mean:+.4} ± {error:.4}"));
            table.push(
                kind.into_iter()
                    .chain(audit.coverage.map(percent))
                    .chain(differences)
                    .chain([audit.right_winners, audit.wrong_winners].map(percent)),
            );
        }
    }
    table
}
