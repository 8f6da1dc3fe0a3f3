//! The luck of learning: how far a difference between two policies moves from one run to another.
//!
//! A replay is one run. Its intervals hold for the choices that were made, but early rewards that fell
//! otherwise would have led to other choices. So the replay is repeated on random parts of the log.

use bandit_policies::Policy;

use super::estimates::{DOUBLY_ROBUST, TERMS};
use super::pass::Pass;
use super::policy_run::{Driver, PolicyRun, Sample, draw};
use super::tally::Rules;
use crate::error::Result;
use crate::stats::{mean, standard_error};

/// The copies of one pass may take this much memory together.
const PASS_BYTES: u64 = 1 << 30;

/// A policy, as far as it can be run again.
pub(super) enum Contestant {
    /// As it was before the replay.
    Learner(Box<dyn Policy>),
    Fixed(usize),
    Logger,
    /// It gives no copies, or was not needed.
    Absent,
}

/// One policy's result in one repeat. A higher `dr` is better, whatever the rewards' sense.
#[derive(Clone, Copy)]
struct Outcome {
    dr: f64,
    variance: f64,
    predicted: f64,
}

pub(super) struct Resampling {
    /// The share of the log in each repeat.
    share: f64,
    /// By repeat, then by contestant.
    outcomes: Vec<Vec<Option<Outcome>>>,
}

impl Resampling {
    pub fn measure(
        pass: &Pass<'_>,
        rules: Rules,
        contestants: &[Contestant],
        stream: u64,
        repeats: std::ops::Range<u32>,
        share: f64,
    ) -> Result<Self> {
        let shape = pass.events.log.shape();
        let bytes = 8 * (contestants.len() * shape.arms.unwrap_or(100) * (shape.dim + 2).pow(2)) as u64;
        let samples: Vec<Sample> = repeats
            .map(|repeat| Sample { stream: draw(stream, repeat.into()).to_bits().rotate_left(23), share })
            .collect();
        let rules = Rules { stop_after: (rules.stop_after as f64 * share).ceil() as u64, ..rules };
        let mut outcomes = Vec::new();
        for samples in samples.chunks((PASS_BYTES / bytes).max(1) as usize) {
            let places =
                || samples.iter().flat_map(|sample| contestants.iter().map(move |contestant| (*sample, contestant)));
            let mut copies: Vec<_> =
                places()
                    .map(|(sample, contestant)| {
                        if let Contestant::Learner(policy) = contestant { policy.replica(sample.stream) } else { None }
                    })
                    .collect();
            let mut runs = Vec::new();
            let mut has_run = Vec::new();
            for ((sample, contestant), copy) in places().zip(&mut copies) {
                let driver = match contestant {
                    Contestant::Fixed(policy) => Some(Driver::Fixed(*policy)),
                    Contestant::Logger => Some(Driver::Logger),
                    _ => copy.as_mut().map(|copy| Driver::Learner(copy.as_mut())),
                };
                has_run.push(driver.is_some());
                runs.extend(driver.map(|driver| PolicyRun::new(driver, rules, sample)));
            }
            pass.run(samples, &mut runs, |_| {})?;
            let mut tallies = runs.iter().map(|run| &run.tally);
            let mut outcome = |&has_run: &bool| {
                let tally = has_run.then(|| tallies.next())??;
                let (dr, error) = tally.moments.estimate(TERMS, DOUBLY_ROBUST, None, 0.0)?;
                Some(Outcome {
                    dr: rules.sign * dr,
                    variance: error * error,
                    predicted: tally.predicted / tally.events as f64,
                })
            };
            outcomes.extend(has_run.chunks(contestants.len()).map(|row| row.iter().map(&mut outcome).collect()));
        }
        Ok(Self { share, outcomes })
    }

    /// Adds earlier repeats, if they had the same share.
    pub fn after(mut self, earlier: Option<Self>) -> Self {
        self.outcomes.extend(
            earlier.filter(|earlier| earlier.share == self.share).into_iter().flat_map(|earlier| earlier.outcomes),
        );
        self
    }

    pub fn repeats(&self) -> usize {
        self.outcomes.len()
    }

    pub fn is_brief(&self) -> bool {
        self.share < 0.5
    }

    /// The mean of `a` less `b` over the repeats, and the standard error of the whole replay's difference,
    /// given its own `error`.
    pub fn of(&self, a: usize, b: usize, error: f64) -> Option<(f64, f64)> {
        let pairs: Vec<(Outcome, Outcome)> =
            self.outcomes.iter().map(|row| row[a].zip(row[b])).collect::<Option<_>>()?;
        let each = |value: fn(&(Outcome, Outcome)) -> f64| pairs.iter().map(value).collect::<Vec<_>>();
        let variance = |values: &[f64]| standard_error(values).powi(2) * values.len() as f64;
        let dr = each(|(a, b)| a.dr - b.dr);
        let predicted = each(|(a, b)| a.predicted - b.predicted);
        if !self.is_brief() {
            // Halves of a sample vary about it as much as it varies itself, so this holds both kinds of chance.
            return Some((mean(&dr), variance(&dr).sqrt().max(error)));
        }
        // In small parts the rewards' noise hides the luck, so the reward model judges the choices too.
        let luck = variance(&predicted).max(variance(&dr) - 2.0 * mean(&each(|(a, b)| a.variance + b.variance)));
        Some((mean(&dr), (error * error + luck).sqrt()))
    }
}
