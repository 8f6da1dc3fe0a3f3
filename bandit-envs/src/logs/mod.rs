//! Logged events, and the readers that stream them.

mod delimited;
mod file;
mod roles;
mod scaling;
mod vw;
mod yahoo;

use std::ops::ControlFlow;

use bandit_core::{Model, Round};
use serde::Serialize;

pub use file::{Encoding, Format, LogFile, LogOptions};
pub(crate) use yahoo::{ARTICLE_DIM, NewsFeatures, SIMULATED_START};

use crate::{Error, Seed};

/// Receives events, and may stop the scan.
type Visitor<'a> = &'a mut dyn FnMut(&Event<'_>) -> ControlFlow<()>;

/// A sequence of logged events that can be read any number of times, in constant memory.
pub trait Log: Send + Sync {
    /// What its events look like.
    fn shape(&self) -> Shape;

    /// Visits the events in order until `visit` breaks. Only a simulated log uses `seed`.
    fn scan(&self, seed: Seed, visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>) -> Result<Skipped, Error>;

    /// The number of events, by a scan if it is not known.
    fn count(&self) -> Result<u64, Error> {
        if let Some(events) = self.shape().events {
            return Ok(events);
        }
        let mut events = 0;
        self.scan(Seed::new(0, 0), &mut |_| {
            events += 1;
            ControlFlow::Continue(())
        })?;
        Ok(events)
    }
}

/// What is known of a log before it is replayed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Shape {
    /// The number of features in a context.
    pub dim: usize,
    /// Whether all arms of an event share one context.
    pub shared_context: bool,
    /// The hybrid model that suits these features.
    pub hybrid: Model,
    /// The number of different arms.
    pub arms: Option<usize>,
    /// The number of events.
    pub events: Option<u64>,
    /// Whether events have their own loads. If not, their load is 1.
    pub has_load: bool,
    /// Whether the log is marked as simulated: by a column whose name starts with `simulated`, or
    /// by the clock of a generated R6A file.
    pub simulated: bool,
}

impl Shape {
    /// A shape whose hybrid model gives every feature both a shared and a per-arm coefficient.
    pub fn new(dim: usize, shared_context: bool) -> Self {
        let hybrid = Model::Hybrid { shared: dim, per_arm: dim };
        Self { dim, shared_context, hybrid, arms: None, events: None, has_load: false, simulated: false }
    }
}

/// What a log knows about an event's rewards. Indices refer to the round's list of arms.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// The reward of one arm only.
    Logged {
        /// The arm that the logging policy chose.
        index: usize,
        /// Its nominal reward.
        reward: f64,
        /// The probability of that choice, if it was recorded.
        propensity: Option<f64>,
    },
    /// The right class, which pays 1. Every other pays 0.
    Label(usize),
}

/// One logged round and its outcome.
#[derive(Debug, Clone, Copy)]
pub struct Event<'a> {
    round: Round<'a>,
    outcome: Outcome,
}

impl<'a> Event<'a> {
    /// Checks that the outcome fits the round, and that a propensity is in (0, 1].
    #[inline]
    pub fn new(round: Round<'a>, outcome: Outcome) -> Result<Self, bandit_core::Error> {
        match outcome {
            Outcome::Logged { index, reward, propensity } => {
                round.feedback(index, reward)?;
                check_propensity(propensity.unwrap_or(1.0))?;
            }
            Outcome::Label(index) => _ = round.context(index)?,
        }
        Ok(Self { round, outcome })
    }

    /// The arms, contexts and load.
    #[inline]
    pub fn round(&self) -> &Round<'a> {
        &self.round
    }

    /// What happened.
    #[inline]
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }
}

/// The lower end keeps squared importance weights finite.
fn check_propensity(propensity: f64) -> Result<f64, bandit_core::Error> {
    bandit_core::Error::check("the propensity", propensity, 1e-30..=1.0, "in (0, 1], and at least 1e-30")
}

/// One kind of thing that a reader passed over or filled in.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Skip {
    /// What it was, such as "lines skipped".
    pub what: &'static str,
    /// How often it happened.
    pub count: u64,
    /// Where it happened first, and why.
    pub first: String,
}

/// All that a scan passed over or filled in.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Skipped(Vec<Skip>);

impl Skipped {
    pub(crate) fn add(&mut self, what: &'static str, first: impl FnOnce() -> String) {
        match self.0.iter_mut().find(|skip| skip.what == what) {
            Some(skip) => skip.count += 1,
            None => self.0.push(Skip { what, count: 1, first: first() }),
        }
    }

    /// Each kind, in the order first met.
    pub fn kinds(&self) -> &[Skip] {
        &self.0
    }

    /// One line of text for each kind.
    pub fn lines(&self) -> Vec<String> {
        self.0.iter().map(|Skip { what, count, first }| format!("{what}: {count} (first at {first})")).collect()
    }
}
