//! One policy's way through a log.

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::Round;
use bandit_policies::{Placement, Policy};

use super::batch::{Batch, Logged, Stored};
use super::tally::{Rules, Step, Tally};
use crate::Error;
use crate::error::Result;
use crate::held::Held;

/// A number from 0 to 1 that depends on nothing but its arguments (SplitMix64).
#[inline]
pub(super) fn draw(stream: u64, number: u64) -> f64 {
    (mixed(stream.wrapping_add(number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15))) >> 11) as f64
        / (1u64 << 53) as f64
}

/// Which events a run gets, and its draws for them.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub stream: u64,
    pub share: f64,
}

impl Sample {
    #[inline]
    pub fn has(&self, group: u64) -> bool {
        self.share >= 1.0 || draw(!self.stream, group) < self.share
    }
}

pub(super) enum Driver<'a> {
    Learner(&'a mut dyn Policy),
    /// A policy that is shown this load in place of each true one.
    Blind(&'a mut dyn Policy, f64),
    /// One of the fixed policies that the log carries.
    Fixed(usize),
    Logger,
}

pub(super) struct PolicyRun<'a> {
    driver: Driver<'a>,
    rules: Rules,
    sample: Sample,
    held: Held,
    probabilities: Vec<f64>,
    pub tally: Tally,
}

impl<'a> PolicyRun<'a> {
    pub fn new(driver: Driver<'a>, rules: Rules, sample: Sample) -> Self {
        Self { driver, rules, sample, held: Held::default(), probabilities: Vec::new(), tally: Tally::default() }
    }

    pub fn is_learner(&self) -> bool {
        matches!(self.driver, Driver::Learner(_))
    }

    pub fn is_running(&self) -> bool {
        matches!(self.driver, Driver::Logger) || self.tally.matches < self.rules.stop_after
    }

    pub fn play(&mut self, batch: &Batch, rounds: &[Round<'_>]) -> Result<()> {
        self.tally.start_batch();
        for (at, event) in batch.events.iter().enumerate() {
            if self.is_running() && self.sample.has(event.member.0) {
                let step = self
                    .step(batch, event, &rounds[at..])
                    .map_err(|error| Error::from(error).within(format_args!("event {}", event.number + 1)))?;
                self.tally.add(step, event.logged, &rounds[at], &self.rules);
                self.tally.members.extend(self.rules.has_members.then_some(event.member));
            }
        }
        self.tally.end_batch();
        Ok(())
    }

    /// Hands over the rewards that are still on their way.
    pub fn finish(&mut self) -> Result<()> {
        if let Driver::Learner(policy) = &mut self.driver {
            self.held.deliver(*policy)?;
        }
        Ok(())
    }

    /// `rounds` starts with this event's.
    #[inline]
    fn step(&mut self, batch: &Batch, event: &Stored, rounds: &[Round<'_>]) -> Result<Step, bandit_core::Error> {
        let (policy, round) = match &mut self.driver {
            Driver::Learner(policy) => (&mut **policy, rounds[0]),
            Driver::Blind(policy, load) => (&mut **policy, rounds[0].with_load(*load)?),
            Driver::Fixed(policy) => return Ok(fixed_step(batch, event, *policy)),
            Driver::Logger => return Ok(logger_step(event.logged)),
        };
        if event.position.is_some() {
            return slate_step(policy, batch, event, &round, (self.rules, self.sample));
        }
        let decision = if self.rules.wants_estimates {
            policy.select_with_probabilities(&round, &mut self.probabilities)
        } else {
            policy.select(&round)
        }?;
        let choice = decision.index();
        let payoffs = batch.payoffs(event);
        round.context(choice)?;
        let reward = event
            .logged
            .map_or(Some(payoffs[choice]), |logged| (logged.index == Some(choice)).then_some(logged.reward));
        let is_accepted = |logged: Logged| {
            self.rules.acceptance.is_none_or(|rate| draw(self.sample.stream, event.number) * logged.propensity < rate)
        };
        let learnt = reward.filter(|_| event.logged.is_none_or(is_accepted));
        match learnt {
            Some(reward) if self.rules.delay == 1 => policy.update(&round.feedback(choice, reward)?)?,
            Some(reward) => self.held.push(&round.feedback(choice, reward)?)?,
            None => policy.withdraw_decision(),
        }
        if self.held.len() as u64 == self.rules.delay {
            self.held.deliver(policy)?;
        }
        let probabilities = &self.probabilities;
        let logged = event.logged.and_then(|logged| logged.index);
        let (probability, expected, concentration) = if !self.rules.wants_estimates
            || probabilities.get(choice) == Some(&1.0)
        {
            (f64::from(u8::from(logged == Some(choice))), payoffs[choice], 1.0)
        } else if probabilities.len() == payoffs.len() && (probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-6 {
            let dot =
                |values: &[f64]| probabilities.iter().zip(values).map(|(probability, value)| probability * value).sum();
            (logged.map_or(0.0, |index| probabilities[index]), dot(payoffs), dot(probabilities))
        } else {
            return Err(bandit_core::Error::Incompatible(
                "the policy's probabilities must be one for each arm, and add up to 1".into(),
            ));
        };
        let predictions = (expected, event.logged.map_or(0.0, |logged| logged.prediction));
        Ok(Step {
            arm: Some(round.arms()[choice]),
            reward,
            is_learnt: learnt.is_some(),
            probability,
            concentration,
            predictions,
            explored: decision.explored(),
        })
    }
}

/// One item of a slate. The policy's arm for that position is drawn from its probabilities.
fn slate_step(
    policy: &mut dyn Policy,
    batch: &Batch,
    event: &Stored,
    round: &Round<'_>,
    (rules, sample): (Rules, Sample),
) -> Result<Step, bandit_core::Error> {
    let refuse = |problem: &str| bandit_core::Error::Incompatible(problem.into());
    let policy = policy.as_bandit().ok_or_else(|| {
        refuse("only the built-in policies can be replayed on slates; log the choices of your own in a column")
    })?;
    let position = event.position.unwrap_or(0);
    let all = policy.slate_probabilities(round, rules.positions)?;
    let (probabilities, logged) = all
        .get(position)
        .zip(event.logged)
        .ok_or_else(|| refuse("its position is past the number of arms on offer"))?;
    let mut left = draw(sample.stream.rotate_left(7), event.number);
    let choice = probabilities
        .iter()
        .position(|probability| {
            left -= probability;
            left < 0.0
        })
        .unwrap_or(probabilities.len() - 1);
    let reward = (logged.index == Some(choice)).then_some(logged.reward);
    let learnt = reward
        .filter(|_| rules.acceptance.is_none_or(|rate| draw(sample.stream, event.number) * logged.propensity < rate));
    policy.observe_load(round.load())?;
    learnt
        .map(|reward| policy.update_at(&round.feedback(choice, reward)?, Placement::new(position, false)))
        .transpose()?;
    let dot = |values: &[f64]| probabilities.iter().zip(values).map(|(probability, value)| probability * value).sum();
    Ok(Step {
        arm: Some(round.arms()[choice]),
        reward,
        is_learnt: learnt.is_some(),
        probability: logged.index.map_or(0.0, |index| probabilities[index]),
        concentration: dot(probabilities),
        predictions: (dot(batch.payoffs(event)), logged.prediction),
        explored: None,
    })
}

fn fixed_step(batch: &Batch, event: &Stored, policy: usize) -> Step {
    let fixed = batch.fixed(event, policy);
    let is_match = if fixed.arm.is_some() {
        fixed.probability > 0.0
    } else {
        draw(policy as u64, event.number) < fixed.probability
    };
    let reward = is_match.then(|| event.logged.map_or(fixed.predictions.0, |logged| logged.reward));
    Step {
        arm: fixed.arm,
        reward,
        is_learnt: true,
        probability: fixed.probability,
        concentration: 1.0,
        predictions: fixed.predictions,
        explored: None,
    }
}

fn logger_step(logged: Option<Logged>) -> Step {
    let (reward, probability) = logged.map_or((0.0, 1.0), |logged| (logged.reward, logged.propensity));
    Step {
        arm: None,
        reward: Some(reward),
        is_learnt: true,
        probability,
        concentration: probability,
        predictions: (reward, reward),
        explored: None,
    }
}
