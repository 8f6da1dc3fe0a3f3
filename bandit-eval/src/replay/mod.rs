//! Running policies on a log, in constant memory: a profile of the log, one pass for all policies, and
//! repeats where one seems to lead.

mod answer;
mod batch;
mod contest;
pub(crate) mod estimates;
mod pass;
mod policy_run;
mod report;
mod resampling;
mod reward_model;
mod settings;
mod tally;

use std::ops::Range;

pub use answer::Answer;
use bandit_envs::{Load, Log, Seed};
use bandit_policies::{Model, Policy};
use contest::Contest;
pub use estimates::Estimates;
use pass::Pass;
pub use report::{PolicyReport, Report, SingleArm};
use tally::Rules;

use crate::error::{Result, refuse};
use crate::input::Input;
use crate::profile::{BOTH_CURES, LogProfile, UNEVEN, Windows};
use crate::propensity::{self, Estimated};
use crate::ranking::Ranking;
use crate::scan::Events;

const LEARNT: &str = "the resumed policy has learnt these events, so it would be valued on what it has seen; replay it on a later log, or run \
    `analyse`, which values a model on events that are held out";

/// The number of repeats unless one is given.
pub const DEFAULT_REPEATS: u32 = 10;

/// How much a replay works out.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(missing_docs)]
pub enum Depth {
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
    input: Option<&'a Input>,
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
            input: None,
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

    /// The index of the policy that the others are compared with. The log's own fixed policies follow those that are run.
    /// The default is 0.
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

    /// A replay under the input's loads, which heeds what was found when it was opened.
    #[doc(hidden)]
    pub fn of(input: &'a Input) -> Self {
        Self {
            load: input.loads.process(),
            estimates_propensities: input.estimates_propensities,
            input: Some(input),
            ..Self::new(input)
        }
    }

    #[doc(hidden)]
    pub fn under(self, loads: &'a crate::loads::Loads) -> Self {
        Self { load: loads.process(), ..self }
    }

    #[doc(hidden)]
    pub fn depth(self, depth: Depth) -> Self {
        Self { depth, ..self }
    }

    fn has_answer(&self) -> bool {
        matches!(self.depth, Depth::Full | Depth::Tuned)
    }

    /// What the log is like. Also tells whether the pass reached its end.
    fn count(&self, log: &dyn Log, windows: &Windows) -> Result<(LogProfile, bool)> {
        let (mut profile, is_whole) =
            LogProfile::of(log, self.seed, &self.events, windows, 3.0 * self.stop_after as f64 + 100.0, true)?;
        profile.rows_per_user = self.input.map_or(1.0, |input| input.profile.rows_per_user);
        Ok((profile, is_whole))
    }

    /// The rewards' size, which α must match.
    #[doc(hidden)]
    pub fn reward_scale(&self) -> Result<f64> {
        Ok(settings::reward_scale(&self.count(self.log, &Windows::default())?.0.rewards))
    }

    /// Runs the policies, on all cores, and leaves them trained.
    pub fn run(&self, policies: &mut [impl Policy]) -> Result<Report> {
        self.run_all(&mut policies.iter_mut().map(|policy| policy as &mut dyn Policy).collect::<Vec<_>>())
    }

    #[doc(hidden)]
    pub fn run_all(&self, policies: &mut [&mut dyn Policy]) -> Result<Report> {
        if policies.is_empty()
            || self.baseline >= policies.len() + if self.has_answer() { self.log.target_names().len() } else { 0 }
        {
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
        let (mut profile, is_whole) = if is_known { Default::default() } else { self.count(log, &windows)? };
        // In rows that are sorted by arm, every arm would seem to come late.
        if profile.sorted_by().is_none() {
            (windows, warnings) = profile.arms.windows(log, is_whole);
        }
        if self.estimates_propensities {
            if profile.has_propensities() {
                refuse!("this log needs no --estimate-propensity: it has propensities, or every arm's reward");
            }
            let fitted = Estimated::fit(log, self.seed)?;
            log = estimated.get_or_init(|| fitted);
            warnings.push(propensity::DOUBT.into());
        }
        if !windows.is_empty() || self.estimates_propensities {
            profile = self.count(log, &windows)?.0;
        }
        let (mut faults, doubts) = profile.findings(log);
        // Under uneven shares any feature seems to predict the arm. The input was screened with the true shares.
        if self.input.is_some_and(|input| input.fault.is_none()) && faults.iter().any(|fault| fault == UNEVEN) {
            faults.retain(|fault| !fault.contains(BOTH_CURES));
        }
        faults.extend(
            profile.disagreement(log).filter(|_| !self.estimates_propensities && profile.sorted_by().is_none()),
        );
        faults.splice(0..0, self.input.filter(|input| input.was_learnt).map(|_| LEARNT.into()));
        let (leak, outlier) = (profile.leak(log).filter(|_| faults.is_empty()), profile.outlier(log));
        warnings.extend(faults.iter().chain(&leak).cloned().chain(doubts));
        let (wants_estimates, acceptance, shape) = (self.depth != Depth::Sums, profile.acceptance(), log.shape());
        let range =
            self.events.start..if is_whole || is_known { self.events.end } else { self.events.start + profile.events };
        let events = Events { log, load: self.load, seed: self.seed, range, groups_runs: false };
        let ranking = (self.has_answer() || shape.positions.is_some())
            .then(|| Ranking::of(&events, profile.greatest_weight()))
            .transpose()?;
        for (policy, ranking) in policies.iter_mut().filter_map(|policy| policy.as_bandit().zip(ranking.as_ref())) {
            if shape.positions.is_some() && policy.position_weights().is_empty() {
                policy.set_position_weights(&ranking.weights)?;
            }
        }
        if shape.positions.is_some() && self.delay > 1 {
            refuse!("a replay of slates has no --delay");
        }
        let pass = Pass {
            events: Events { range: self.events.clone(), ..events },
            ranking: ranking.filter(|_| self.has_answer()),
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
        let mut bearing: Vec<String> = outlier.iter().cloned().chain(profile.flat_end()).collect();
        if self.has_answer() {
            let built_in: Vec<_> =
                names.iter().zip(&specs).filter_map(|(name, spec)| Some((name.as_str(), (*spec)?))).collect();
            // An outlier sets the rewards' scale, and no α would be right for that.
            bearing.extend(settings::doubts(
                &pass,
                &profile.rewards,
                &built_in,
                self.depth == Depth::Tuned || outlier.is_some(),
            ));
        }
        warnings.extend_from_slice(&bearing);
        bearing.extend(self.input.iter().flat_map(|input| &input.doubts).cloned());
        let rules = Rules {
            acceptance,
            greatest_weight: profile.greatest_weight(),
            has_members: shape.has_groups || shape.has_weights,
            design_effect: profile.design_effect(),
            positions: shape.positions.unwrap_or(1),
            slate_size: profile.slate_size(log),
            greatest_load: self.load.map_or(profile.loads.greatest, |load| load.quantile(1.0)),
            delay: self.delay,
            stop_after: self.stop_after,
            wants_estimates,
        };
        let mut report = Contest { replay: self, pass, profile, rules, faults }.run(policies, names)?;
        report.warnings.splice(0..0, warnings);
        if let Some(leak) = leak {
            report.answer = Answer::none(&leak);
        }
        if shape.positions.is_some() {
            report.answer.text = report.answer.text.replace("per event", "per slate");
        }
        if report.answer.leader.is_some() {
            bearing.iter().for_each(|doubt| report.answer.text += &format!(" Beware: {doubt}."));
        }
        if self.estimates_propensities {
            report.propensities = "estimated";
            report.answer.text += " All of this rests on estimated propensities.";
        }
        Ok(report)
    }
}
