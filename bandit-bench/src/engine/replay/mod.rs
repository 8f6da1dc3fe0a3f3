//! Running policies on a log, in one pass and constant memory.

mod batch;
mod diagnostics;
mod estimates;
mod lane;
mod reward_model;

use std::ops::{ControlFlow, Range};

use bandit_envs::{Event, Load, Log, Seed, Skipped};
use bandit_policies::{Model, Policy};
use rayon::prelude::*;
use serde::Serialize;

use batch::Batch;
use diagnostics::Diagnostics;
pub use estimates::Estimates;
use lane::Lane;
use reward_model::RewardModel;

use crate::error::{Result, refuse};

/// The rejection replay of Li et al. (2011), with off-policy estimates.
///
/// Each policy chooses at every event. Where it chooses the logged arm it gets the reward and
/// learns from it, unweighted; elsewhere it learns nothing.
#[derive(Clone)]
#[must_use]
pub struct Replay<'a> {
    log: &'a dyn Log,
    load: Option<&'a Load>,
    seed: Seed,
    events: Range<u64>,
    stop_after: u64,
    baseline: usize,
    /// `None` if only the sums are wanted.
    reward_model: Option<Model>,
}

/// What a replay found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The most events that any policy saw.
    pub events: u64,
    /// One entry for each policy, in the order given.
    pub policies: Vec<PolicyReport>,
    /// What the reader passed over.
    pub skipped: Skipped,
    /// Reasons to doubt the figures.
    pub warnings: Vec<String>,
}

/// One policy's replay.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PolicyReport {
    /// The events that it saw.
    pub events: u64,
    /// Those at which it chose the logged arm.
    pub matches: u64,
    /// The sum of their nominal rewards.
    pub reward: f64,
    /// The sum of their actual rewards.
    pub actual_reward: f64,
    /// Actual reward per event.
    pub estimates: Estimates,
    /// The same less the baseline's, paired on the events that both saw. `None` for the baseline.
    pub difference: Option<Estimates>,
    /// (Σ w)² / Σ w² over the matches, with w = 1 / propensity.
    pub effective_sample_size: f64,
    /// The actual reward so far, at up to 128 evenly spaced events and the last.
    #[serde(skip)]
    pub curve: Vec<(u64, f64)>,
}

impl<'a> Replay<'a> {
    /// A replay of the whole log under its own loads.
    pub fn new(log: &'a dyn Log) -> Self {
        let (events, reward_model) = (0..u64::MAX, Some(Model::Disjoint));
        Self { log, load: None, seed: Seed::new(1, 0), events, stop_after: u64::MAX, baseline: 0, reward_model }
    }

    /// Takes the loads from here instead.
    pub fn load(self, load: &'a Load) -> Self {
        Self { load: Some(load), ..self }
    }

    /// The seed of a simulated log or load.
    pub fn seed(self, seed: Seed) -> Self {
        Self { seed, ..self }
    }

    /// Replays only these events, counted from 0. Each keeps the load that it has in the whole log.
    pub fn events(self, events: Range<u64>) -> Self {
        Self { events, ..self }
    }

    /// Stops each policy after this many matches.
    pub fn stop_after(self, matches: u64) -> Self {
        Self { stop_after: matches, ..self }
    }

    /// The index of the policy that the others are compared with. The default is 0.
    pub fn baseline(self, index: usize) -> Self {
        Self { baseline: index, ..self }
    }

    /// The ridge regression behind the doubly robust estimate. The default is disjoint.
    pub fn reward_model(self, model: Model) -> Self {
        Self { reward_model: Some(model), ..self }
    }

    pub(crate) fn under(self, loads: &'a crate::engine::loads::Loads) -> Self {
        Self { load: loads.process(), ..self }
    }

    pub(crate) fn sums_only(self) -> Self {
        Self { reward_model: None, ..self }
    }

    /// Runs the policies, on all cores, and leaves them trained.
    pub fn run(&self, policies: &mut [impl Policy]) -> Result<Report> {
        if self.baseline >= policies.len() {
            refuse!("the baseline is policy {} from 0, but there are {} policies", self.baseline, policies.len());
        }
        let length = if self.load.is_some_and(Load::needs_length) { self.log.count()? } else { 0 };
        let mut loads = self.load.map(|load| load.process(self.seed, length));
        let mut model = self.reward_model.map(|model| RewardModel::new(model, self.log.shape().dim)).transpose()?;
        let mut lanes: Vec<_> = policies.iter_mut().map(|policy| Lane::new(policy, self.stop_after)).collect();
        let (mut batch, mut diagnostics, mut read) = (Batch::default(), Diagnostics::default(), 0);

        let mut step = |event: &Event<'_>| -> Result<bool> {
            let load = loads.as_mut().map_or(event.round().load(), |loads| loads.next_load());
            read += 1;
            if self.events.contains(&(read - 1)) {
                diagnostics.observe(event, load);
                batch.push(event, load, model.as_mut())?;
            }
            if batch.is_full() {
                self.flush(&mut batch, &mut lanes)?;
            }
            Ok(read < self.events.end && lanes.iter().any(Lane::is_running))
        };
        let mut outcome = Ok(true);
        let skipped = self.log.scan(self.seed, &mut |event| {
            outcome = step(event);
            if matches!(outcome, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        outcome?;
        self.flush(&mut batch, &mut lanes)?;

        let policies: Vec<_> = lanes.into_iter().map(|lane| lane.report(diagnostics.surprises())).collect();
        let events = policies.iter().map(|policy| policy.events).max().unwrap_or(0);
        if events == 0 {
            refuse!(
                "there are no events to replay{}",
                skipped.lines().iter().map(|line| format!("; {line}")).collect::<String>()
            );
        }
        Ok(Report { events, policies, skipped, warnings: diagnostics.warnings() })
    }

    fn flush<P: Policy>(&self, batch: &mut Batch, lanes: &mut [Lane<'_, P>]) -> Result<()> {
        let events = batch.events()?;
        // Collected in order, so that the error reported does not depend on the threads.
        let outcomes: Vec<Result<()>> = lanes.par_iter_mut().map(|lane| lane.play(&events)).collect();
        outcomes.into_iter().collect::<Result<()>>()?;
        if self.reward_model.is_some() {
            let baseline = lanes[self.baseline].terms().to_vec();
            let others = lanes.par_iter_mut().enumerate();
            others.for_each(|(index, lane)| lane.accumulate(if index == self.baseline { &[] } else { &baseline }));
        }
        batch.clear();
        Ok(())
    }
}
