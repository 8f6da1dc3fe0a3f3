//! Running policies on a log, in constant memory: a census of the log, one pass for all policies, and
//! repeats where one seems to lead.

mod answer;
mod batch;
mod census;
mod contest;
mod estimates;
mod lane;
mod luck;
mod pass;
mod propensity;
mod report;
mod reward_model;
mod roll;
mod settings;
mod tally;
mod uniformity;

use std::ops::Range;

use bandit_envs::{Load, Log, Seed};
use bandit_policies::{Model, Policy};

pub use answer::Answer;
pub(crate) use census::Census;
use contest::Contest;
pub use estimates::Estimates;
use pass::Pass;
pub(crate) use pass::scan;
use propensity::Estimated;
pub use report::{PolicyReport, Report};
use roll::Windows;
pub(crate) use settings::reward_scale;
use tally::Rules;

use crate::error::{Result, refuse};

pub(crate) const DEFAULT_REPEATS: u32 = 10;

/// Names for a message.
fn listed(names: &[String]) -> String {
    const MOST: usize = 12;
    let more = if names.len() > MOST { format!(" and {} more", names.len() - MOST) } else { String::new() };
    names.iter().take(MOST).map(|name| name.chars().take(120).collect()).collect::<Vec<String>>().join(", ") + &more
}

/// How much a replay works out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Depth {
    Sums,
    /// Each policy's own estimates too.
    Estimates,
    /// The answer too, for policies whose settings were searched.
    Tuned,
    Full,
}

/// The rejection replay of Li et al. (2011), with off-policy estimates.
///
/// Each policy chooses at every event, and every event counts in its estimates. Where it chooses the
/// logged arm it learns the reward. If the log is not uniform, only so many of those matches are learnt
/// that each arm gets through equally often, as in a live run (Dudík, Erhan, Langford and Li, 2012).
///
/// The log is read several times. What it cannot support is `None`, and [`Report::warnings`] says why.
#[derive(Clone)]
#[must_use]
pub struct Replay<'a> {
    log: &'a dyn Log,
    load: Option<&'a Load>,
    seed: Seed,
    events: Range<u64>,
    stop_after: u64,
    baseline: usize,
    reward_model: Model,
    delay: u64,
    repeats: u32,
    estimates_propensities: bool,
    names: Vec<String>,
    depth: Depth,
}

impl<'a> Replay<'a> {
    /// A replay of the whole log under its own loads.
    pub fn new(log: &'a dyn Log) -> Self {
        Self {
            log,
            load: None,
            seed: Seed::new(1, 0),
            events: 0..u64::MAX,
            stop_after: u64::MAX,
            baseline: 0,
            reward_model: Model::Disjoint,
            delay: 1,
            repeats: DEFAULT_REPEATS,
            estimates_propensities: false,
            names: Vec::new(),
            depth: Depth::Full,
        }
    }

    /// Takes the loads from here instead.
    pub fn load(self, load: &'a Load) -> Self {
        Self { load: Some(load), ..self }
    }

    /// The seed of a simulated log or load, and of the choice of matches to learn from.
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
        Self { reward_model: model, ..self }
    }

    /// Policies get their rewards this many at a time. The default is 1.
    pub fn delay(self, rewards: u64) -> Self {
        Self { delay: rewards, ..self }
    }

    /// The number of repeats on parts of the log that measure the luck of learning. The default is 10.
    /// With none, no winner is named.
    pub fn repeats(self, repeats: u32) -> Self {
        Self { repeats, ..self }
    }

    /// Estimates the propensities from the features, for a log that lacks them.
    pub fn estimate_propensities(self, wanted: bool) -> Self {
        Self { estimates_propensities: wanted, ..self }
    }

    /// The policies' names, in order. A built-in policy has its own by default.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: names.into_iter().map(Into::into).collect(), ..self }
    }

    pub(crate) fn under(self, loads: &'a crate::engine::loads::Loads) -> Self {
        Self { load: loads.process(), ..self }
    }

    pub(crate) fn depth(self, depth: Depth) -> Self {
        Self { depth, ..self }
    }

    /// What the log is like. Also tells whether the pass reached its end.
    fn count(&self, log: &dyn Log, windows: &Windows) -> Result<(Census, bool)> {
        // A log may have no end, so look no further than the policies will.
        let (mut census, mut matches, enough) = (Census::default(), 0.0, 3.0 * self.stop_after as f64 + 100.0);
        scan(log, self.seed, &self.events, |number, event| {
            census.add(number, event, windows);
            matches += 1.0 / event.round().arms().len() as f64;
            Ok(matches < enough)
        })?;
        census.roll.settle();
        Ok((census, matches < enough))
    }

    pub(crate) fn census(&self) -> Result<Census> {
        Ok(self.count(self.log, &Windows::default())?.0)
    }

    /// Runs the policies, on all cores, and leaves them trained.
    pub fn run(&self, policies: &mut [impl Policy]) -> Result<Report> {
        self.run_all(&mut policies.iter_mut().map(|policy| policy as &mut dyn Policy).collect::<Vec<_>>())
    }

    pub(crate) fn run_all(&self, policies: &mut [&mut dyn Policy]) -> Result<Report> {
        if self.baseline >= policies.len() {
            refuse!("the baseline is policy {} from 0, but there are {} policies", self.baseline, policies.len());
        }
        bandit_core::Error::check("the delay", self.delay as f64, 1.0.., "at least 1")?;
        bandit_core::Error::check(
            "the number of repeats",
            self.repeats.into(),
            if self.repeats == 0 { 0.0 } else { 3.0 }..=1000.0,
            "0, or from 3 to 1000",
        )?;
        let (mut log, mut windows, mut warnings, estimated) =
            (self.log, Windows::default(), Vec::new(), std::cell::OnceCell::new());
        let is_known = self.depth == Depth::Sums && log.shape().uniform;
        let (mut census, is_whole) = if is_known { Default::default() } else { self.count(log, &windows)? };
        // In rows that are sorted by arm, every arm would seem to come late.
        if census.sorted_by().is_none() {
            (windows, warnings) = census.roll.windows(log, is_whole);
        }
        if self.estimates_propensities {
            if census.has_propensities() {
                refuse!("this log needs no --estimate-propensity: it has propensities, or every arm's reward");
            }
            let fitted = Estimated::fit(log, self.seed)?;
            log = estimated.get_or_init(|| fitted);
            warnings.push("the propensities are estimated from the features; if the logging policy went by anything else, every estimate is biased and the intervals do not show it".into());
        }
        if !windows.is_empty() || self.estimates_propensities {
            census = self.count(log, &windows)?.0;
        }
        let (faults, doubts) = census.findings(log);
        let leak = census.leak(log);
        warnings.extend(faults.iter().chain(&leak).cloned().chain(doubts));

        let (wants_estimates, acceptance) = (self.depth != Depth::Sums, census.acceptance());
        let pass = Pass {
            log,
            load: self.load,
            seed: self.seed,
            events: self.events.clone(),
            reward_model: wants_estimates.then_some(self.reward_model),
            trusts_features: leak.is_none(),
            windows,
        };
        let specs: Vec<_> = policies.iter().map(|policy| policy.built_in_spec()).collect();
        let name = |index: usize| {
            self.names
                .get(index)
                .cloned()
                .or(specs[index].map(|spec| spec.policy.to_string()))
                .unwrap_or_else(|| format!("policy {index}"))
        };
        let names: Vec<String> = (0..policies.len()).map(name).collect();
        if matches!(self.depth, Depth::Full | Depth::Tuned) {
            let built_in: Vec<_> =
                names.iter().zip(&specs).filter_map(|(name, spec)| Some((name.as_str(), (*spec)?))).collect();
            warnings.extend(settings::doubts(&pass, &census.rewards, &built_in, self.depth == Depth::Tuned));
        }
        let rules = Rules {
            acceptance,
            // A larger weight would let one event swamp the rest. What is cut off counts as unsupported.
            greatest_weight: acceptance.map_or(f64::INFINITY, |rate| rate.recip().max((census.events as f64).sqrt())),
            greatest_load: self.load.map_or(census.loads.greatest, |load| load.quantile(1.0)),
            delay: self.delay,
            stop_after: self.stop_after,
            wants_estimates,
        };
        let mut report = Contest { replay: self, pass, census, rules, faults }.run(policies, names)?;
        report.warnings.splice(0..0, warnings);
        if let Some(leak) = leak {
            report.answer = Answer::none(&leak);
        }
        if self.estimates_propensities {
            report.propensities = "estimated";
            report.answer.text += " All of this rests on estimated propensities.";
        }
        Ok(report)
    }
}
