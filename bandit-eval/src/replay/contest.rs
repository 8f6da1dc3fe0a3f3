//! The main pass of a replay: who takes part, and the report on each.

use bandit_envs::{Purpose, Skipped};
use bandit_policies::{Policy, PolicySpec, Setting};

use super::estimates::{DOUBLY_ROBUST, Moments, TERMS};
use super::pass::Pass;
use super::policy_run::{Driver, PolicyRun, Sample};
use super::report::Support;
use super::resampling::Contestant;
use super::standings::Standings;
use super::tally::Rules;
use super::{Answer, Depth, PolicyReport, Replay, Report, SingleArm};
use crate::error::{Error, Result};
use crate::profile::LogProfile;

const SINGLE_ARM: &str = "the best single arm";

/// The policy that is this one without its response to load.
fn plain_twin(spec: &PolicySpec) -> Option<PolicySpec> {
    let name = spec.policy.name().trim_start_matches("e-").strip_prefix("ada-")?;
    let mut twin = *spec;
    twin.policy = PolicySpec::named(if name == "ucb" { "ucb1" } else { name }).ok()?.policy;
    Some(twin)
}

/// Where a policy's blind twin runs.
enum Twin {
    None,
    /// As one of the policies.
    Listed(usize),
    /// As a copy that is shown this load.
    Own(Box<dyn Policy>, f64),
}

/// The runs of a contest, in order: the given policies, the log's fixed ones, the best single arm and the logging policy.
pub(super) struct Field {
    /// Of all but the logging policy.
    pub names: Vec<String>,
    given: usize,
    pub single: Option<usize>,
    pub logger: Option<usize>,
}

pub(super) struct Contest<'a> {
    pub replay: &'a Replay<'a>,
    pub pass: Pass<'a>,
    pub profile: &'a LogProfile,
    pub rules: Rules,
    /// Why no estimate can be given.
    pub fault: Option<String>,
}

impl Contest<'_> {
    fn twin(&self, policies: &[&mut dyn Policy], index: usize) -> Twin {
        let varies = self.profile.has_varying_load(self.pass.events.load);
        let heeds_load = |spec: &PolicySpec| spec.policy.has(Setting::Low) || spec.policy.has(Setting::LoadHalfLife);
        let Some(spec) = policies[index]
            .built_in_spec()
            .filter(|spec| heeds_load(spec) && varies && self.replay.depth == Depth::Full)
        else {
            return Twin::None;
        };
        let is_twin = |other: PolicySpec| {
            plain_twin(&spec).is_some_and(|twin| twin.policy == other.policy && twin.parameters() == other.parameters())
        };
        if let Some(listed) = policies.iter().position(|other| other.built_in_spec().is_some_and(is_twin)) {
            return Twin::Listed(listed);
        }
        // Under fixed thresholds the lowest load means full exploration. The others learn that any constant load is usual.
        let load = if spec.policy.has(Setting::Low) {
            0.0
        } else {
            self.pass
                .events
                .load
                .map_or(self.profile.loads.mean, |load| load.quantile(0.5).max(load.quantile(1.0) / 2.0))
        };
        policies[index]
            .replica(self.pass.events.seed.derive(Purpose::Policy))
            .map_or(Twin::None, |copy| Twin::Own(copy, load))
    }

    fn field(&self, mut names: Vec<String>) -> Field {
        let given = names.len();
        let has_answer = self.replay.has_answer();
        let targets = self.pass.events.log.target_names();
        names.extend(targets.iter().filter(|_| has_answer).map(|name| format!("column:{name}")));
        let single = self.pass.ranking.is_some().then_some(names.len());
        names.extend(single.map(|_| SINGLE_ARM.into()));
        let logger = (self.profile.logged > 0 && has_answer).then_some(names.len());
        Field { names, given, single, logger }
    }

    /// Each run as it is before the replay, for the repeats.
    fn contestants(&self, policies: &[&mut dyn Policy], field: &Field) -> Vec<Contestant> {
        let has_repeats = self.replay.has_answer() && self.replay.repeats > 1;
        let copies = policies.iter().map(|policy| has_repeats.then(|| policy.replica(0)).flatten());
        let learners = copies.map(|copy| copy.map_or(Contestant::Absent, Contestant::Learner));
        let fixed = (0..field.names.len() - field.given).map(Contestant::Fixed);
        learners.chain(fixed).chain(field.logger.map(|_| Contestant::Logger)).collect()
    }

    /// Plays the field and the blind twins, which follow it.
    fn play(&self, policies: &mut [&mut dyn Policy], field: &Field) -> Result<(Standings, Skipped)> {
        let mut twins: Vec<Twin> = (0..field.given).map(|index| self.twin(policies, index)).collect();
        let mut drivers: Vec<Driver<'_>> = policies.iter_mut().map(|policy| Driver::Learner(&mut **policy)).collect();
        drivers.extend((0..field.names.len() - field.given).map(Driver::Fixed));
        drivers.extend(field.logger.map(|_| Driver::Logger));
        let mut twin_runs = Vec::new();
        for twin in &mut twins {
            twin_runs.push(match twin {
                Twin::None => None,
                Twin::Listed(run) => Some(*run),
                Twin::Own(copy, load) => {
                    drivers.push(Driver::Blind(copy.as_mut(), *load));
                    Some(drivers.len() - 1)
                }
            });
        }
        let sample = Sample { stream: self.pass.events.seed.derive(Purpose::Resampling), share: 1.0 };
        let mut runs: Vec<_> = drivers.into_iter().map(|driver| PolicyRun::new(driver, self.rules, sample)).collect();
        let baseline = self.replay.baseline;
        let is_paired = self.replay.has_answer();
        let mut differences: Vec<Moments<{ 2 * TERMS }>> = field.names.iter().map(|_| Moments::default()).collect();
        let row = |run: usize| (0..run).map(|_| Moments::default()).collect();
        let mut pairs: Vec<Vec<_>> = (0..runs.len()).filter(|_| is_paired).map(row).collect();
        let skipped = self.pass.run(&[sample], &mut runs, |runs| {
            let column = |run: usize, term: usize| runs[run].tally.terms[term].as_slice();
            for (run, moments) in differences.iter_mut().enumerate().filter(|(run, _)| is_paired && *run != baseline) {
                let columns = std::array::from_fn(|at| column(if at < TERMS { run } else { baseline }, at % TERMS));
                moments.add(columns, &runs[run].tally.members);
            }
            for (a, row) in pairs.iter_mut().enumerate() {
                for (b, moments) in row.iter_mut().enumerate() {
                    moments.add([column(a, DOUBLY_ROBUST), column(b, DOUBLY_ROBUST)], &runs[a].tally.members);
                }
            }
        })?;
        let tallies: Vec<_> = runs.into_iter().map(|run| run.tally).collect();
        let is_uniform = self.rules.acceptance.is_none();
        let supports = tallies.iter().map(|tally| Support::of(tally, &self.profile.rewards, is_uniform)).collect();
        Ok((
            Standings { tallies, supports, differences, pairs, twins: twin_runs, baseline, sign: self.rules.sign },
            skipped,
        ))
    }

    pub fn run(&self, policies: &mut [&mut dyn Policy], names: Vec<String>) -> Result<Report> {
        let log = self.pass.events.log;
        let has_answer = self.replay.has_answer();
        let field = self.field(names);
        let contestants = self.contestants(policies, &field);
        let (mut standings, skipped) = self.play(policies, &field)?;
        let events = standings.tallies[..field.given].iter().map(|tally| tally.events).max().unwrap_or(0);
        if events == 0 {
            return Err(Error::no_events("replay", &skipped));
        }
        let logging_policy = field.logger.and_then(|run| standings.estimates(run).ips);
        let mut findings = Vec::new();
        if self.fault.is_some() {
            standings.supports.iter_mut().for_each(|support| support.is_withheld = true);
        } else if has_answer {
            let named = field.names.iter().enumerate().take(field.single.unwrap_or(usize::MAX));
            findings.extend(
                named.filter_map(|(run, name)| standings.supports[run].finding(name, &standings.tallies[run], log)),
            );
        }
        let mut policies: Vec<PolicyReport> =
            field.names.iter().enumerate().map(|(run, name)| standings.report(run, name)).collect();
        let best_single_arm =
            policies.pop_if(|_| field.single.is_some()).zip(self.pass.ranking.clone()).map(|(report, mut ranking)| {
                let arms: Vec<String> = ranking.best().into_iter().map(|arm| log.arm_name(arm)).collect();
                SingleArm { arm: arms.join(", "), estimates: report.estimates, difference: report.difference }
            });
        let mut answer = Answer::default();
        if has_answer {
            answer = self.verdict(&standings, &policies, (&field, best_single_arm.as_ref()), contestants)?;
            findings.extend(standings.open_questions(&policies));
        }
        let propensities = match self.rules.acceptance {
            _ if self.profile.logged == 0 => "none needed",
            Some(_) => "logged",
            None => "uniform",
        };
        Ok(Report {
            events,
            policies,
            skipped,
            warnings: Vec::new(),
            findings,
            logging_policy,
            propensities,
            best_single_arm,
            answer,
        })
    }
}
