//! One policy's way through a log.

use bandit_envs::Outcome;
use bandit_policies::Policy;

use super::PolicyReport;
use super::batch::Replayed;
use super::estimates::{Moments, Surprises, TERMS, Terms, terms};
use crate::Error;
use crate::error::Result;

const MAX_POINTS: usize = 128;

pub(super) struct Lane<'a, P> {
    policy: &'a mut P,
    stop_after: u64,
    events: u64,
    matches: u64,
    reward: f64,
    actual_reward: f64,
    /// Σ w and Σ w².
    weights: (f64, f64),
    /// The events between two points of the curve. It doubles whenever the curve is full.
    stride: u64,
    curve: Vec<(u64, f64)>,
    /// For the events of the last batch.
    terms: Vec<Terms>,
    own: Moments<TERMS>,
    with_baseline: Moments<{ 2 * TERMS }>,
}

impl<'a, P: Policy> Lane<'a, P> {
    pub fn new(policy: &'a mut P, stop_after: u64) -> Self {
        Self {
            policy,
            stop_after,
            events: 0,
            matches: 0,
            reward: 0.0,
            actual_reward: 0.0,
            weights: (0.0, 0.0),
            stride: 1,
            curve: Vec::new(),
            terms: Vec::new(),
            own: Moments::new(),
            with_baseline: Moments::new(),
        }
    }

    pub fn is_running(&self) -> bool {
        self.matches < self.stop_after
    }

    pub fn terms(&self) -> &[Terms] {
        &self.terms
    }

    pub fn play(&mut self, events: &[Replayed<'_>]) -> Result<()> {
        self.terms.clear();
        for event in events {
            if !self.is_running() {
                break;
            }
            self.events += 1;
            self.step(event).map_err(|error| Error::from(error).within(format_args!("event {}", self.events)))?;
            // The stride is a power of two.
            if self.events & (self.stride - 1) == 0 {
                self.curve.push((self.events, self.actual_reward));
                if self.curve.len() == MAX_POINTS {
                    self.stride *= 2;
                    self.curve.retain(|(events, _)| events % self.stride == 0);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn step(&mut self, event: &Replayed<'_>) -> Result<(), bandit_core::Error> {
        let round = &event.round;
        let choice = self.policy.select(round)?.index();
        round.context(choice)?;
        // The reward, and 1 over the probability of seeing it.
        let seen = match event.outcome {
            Outcome::Label(label) => Some((f64::from(u8::from(label == choice)), 1.0)),
            Outcome::Logged { index, reward, propensity } if index == choice => {
                Some((reward, propensity.map_or(round.arms().len() as f64, f64::recip)))
            }
            _ => None,
        };
        if let Some((reward, weight)) = seen {
            self.policy.update(&round.feedback(choice, reward)?)?;
            self.matches += 1;
            self.reward += reward;
            self.actual_reward += round.load() * reward;
            self.weights = (self.weights.0 + weight, self.weights.1 + weight * weight);
        }
        self.terms.push(terms(round.load(), event.predictions[choice], seen));
        Ok(())
    }

    /// Adds the last batch to the estimates, paired with the baseline's terms for the same events.
    pub fn accumulate(&mut self, baseline: &[Terms]) {
        self.terms.iter().for_each(|&terms| self.own.add(terms));
        for (own, other) in self.terms.iter().zip(baseline) {
            self.with_baseline.add(std::array::from_fn(|i| if i < TERMS { own[i] } else { other[i - TERMS] }));
        }
    }

    pub fn report(mut self, surprises: Surprises) -> PolicyReport {
        self.curve.push((self.events, self.actual_reward));
        self.curve.dedup();
        PolicyReport {
            events: self.events,
            matches: self.matches,
            reward: self.reward,
            actual_reward: self.actual_reward,
            estimates: self.own.estimates(surprises),
            difference: self.with_baseline.has_data().then(|| self.with_baseline.estimates(surprises)),
            effective_sample_size: if self.matches > 0 { self.weights.0.powi(2) / self.weights.1 } else { 0.0 },
            curve: self.curve,
        }
    }
}
