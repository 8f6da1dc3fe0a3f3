//! The main pass of a replay, and the comparisons that it leads to.

use bandit_envs::Purpose;
use bandit_policies::{Policy, PolicySpec, Setting};

use super::answer::{Duel, Gap};
use super::estimates::{DOUBLY_ROBUST, Moments, TERMS};
use super::pass::Pass;
use super::policy_run::{Driver, PolicyRun, Sample};
use super::report::Support;
use super::resampling::{Contestant, Resampling};
use super::tally::{Rules, Tally};
use super::{Answer, Depth, PolicyReport, Replay, Report, SingleArm};
use crate::error::{Result, refuse};
use crate::profile::LogProfile;
use crate::words::listed;

/// Below this effective sample size the intervals are rough.
const FEW_SAMPLES: f64 = 30.0;
/// In a long log the first repeats get only this many events, or enough for this many live rounds.
const BRIEF: (f64, f64) = (20_000.0, 1000.0);
/// Then come so many on halves. The rest are run only if the lead is then this many standard errors, and not yet sure.
const FIRST_HALVES: u32 = 4;
const HOPE: f64 = 1.2;

/// The repeats draw from this stream whatever the seed, so that the verdict does not hang on it.
const REPEATS_STREAM: u64 = 0x5eed;
/// A lead of so many standard errors is a close call, and gets three times the repeats.
const CLOSE: std::ops::Range<f64> = 1.6..2.8;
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

pub(super) struct Contest<'a> {
    pub replay: &'a Replay<'a>,
    pub pass: Pass<'a>,
    pub profile: LogProfile,
    pub rules: Rules,
    /// The reasons for which no estimate can be given.
    pub faults: Vec<String>,
}

/// The tallies of the policies, then of the fixed ones, the logging policy and the blind copies.
struct Standings {
    tallies: Vec<Tally>,
    supports: Vec<Support>,
    /// The `dr` of each run and of each earlier one.
    pairs: Vec<Vec<Moments<2>>>,
}

impl Standings {
    /// Whether the two made the same choices throughout.
    fn are_same(&self, a: usize, b: usize) -> bool {
        let (a, b) = (&self.tallies[a], &self.tallies[b]);
        a.matches > 0 && (a.events, a.matches, a.moments.means) == (b.events, b.matches, b.moments.means)
    }

    fn gap(&self, a: usize, b: usize) -> Option<Gap> {
        let (evidence, support) =
            (self.tallies[a].evidence().with(self.tallies[b].evidence()), self.supports[a].less(self.supports[b]));
        let pair = self.pairs.get(a.max(b)).filter(|_| !support.is_withheld)?.get(a.min(b))?;
        let (value, error) = pair.estimate(1, 0, None, evidence.weighted_surprise)?;
        Some(Gap {
            value: if a > b { value } else { -value },
            error,
            samples: pair.parts().min(evidence.effective_size.round() as u64),
            unknown: support.unknown,
        })
    }
}

impl Contest<'_> {
    fn twin(&self, policies: &[&mut dyn Policy], index: usize) -> Twin {
        let varies = self
            .pass
            .events
            .load
            .map_or(self.profile.loads.range() > 0.0, |load| load.quantile(0.0) < load.quantile(1.0));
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

    pub fn run(&self, policies: &mut [&mut dyn Policy], mut names: Vec<String>) -> Result<Report> {
        let (log, baseline, has_answer) =
            (self.pass.events.log, self.replay.baseline, matches!(self.replay.depth, Depth::Full | Depth::Tuned));
        let (given, stream) = (policies.len(), self.pass.events.seed.derive(Purpose::Resampling));
        names.extend(log.target_names().iter().filter(|_| has_answer).map(|name| format!("column:{name}")));
        let single = self.pass.ranking.is_some().then_some(names.len());
        names.extend(single.map(|_| SINGLE_ARM.into()));
        let logger = (self.profile.logged > 0 && has_answer).then_some(names.len());
        let first = |policy: &&mut dyn Policy| {
            (has_answer && self.replay.repeats > 1)
                .then(|| policy.replica(0))
                .flatten()
                .map_or(Contestant::Absent, Contestant::Learner)
        };
        let contestants = policies
            .iter()
            .map(first)
            .chain((0..names.len() - given).map(Contestant::Fixed))
            .chain(logger.map(|_| Contestant::Logger))
            .collect();
        let mut twins: Vec<Twin> = (0..given).map(|index| self.twin(policies, index)).collect();

        let mut drivers: Vec<Driver<'_>> = policies.iter_mut().map(|policy| Driver::Learner(&mut **policy)).collect();
        drivers.extend((0..names.len() - given).map(Driver::Fixed).chain(logger.map(|_| Driver::Logger)));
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
        let sample = Sample { stream, share: 1.0 };
        let mut runs: Vec<_> = drivers.into_iter().map(|driver| PolicyRun::new(driver, self.rules, sample)).collect();
        let mut differences: Vec<Moments<{ 2 * TERMS }>> = names.iter().map(|_| Moments::new()).collect();
        let mut pairs: Vec<Vec<_>> = (0..if has_answer { runs.len() } else { 0 })
            .map(|run| (0..run).map(|_| Moments::new()).collect())
            .collect();
        let skipped = self.pass.run(&[sample], &mut runs, |runs| {
            let column = |run: usize, term: usize| runs[run].tally.terms[term].as_slice();
            let members = |run: usize| runs[run].tally.members.as_slice();
            for (run, moments) in differences.iter_mut().enumerate().filter(|(run, _)| *run != baseline && has_answer) {
                moments.add(
                    std::array::from_fn(|i| column(if i < TERMS { run } else { baseline }, i % TERMS)),
                    members(run),
                );
            }
            for (a, row) in pairs.iter_mut().enumerate() {
                row.iter_mut().enumerate().for_each(|(b, moments)| {
                    moments.add([column(a, DOUBLY_ROBUST), column(b, DOUBLY_ROBUST)], members(a))
                });
            }
        })?;
        let tallies: Vec<Tally> = runs.into_iter().map(|run| run.tally).collect();
        let events = tallies[..given].iter().map(|tally| tally.events).max().unwrap_or(0);
        if events == 0 {
            refuse!(
                "there are no events to replay{}",
                skipped.lines().iter().map(|line| format!("; {line}")).collect::<String>()
            );
        }

        let mut supports: Vec<Support> = tallies
            .iter()
            .map(|tally| Support::of(tally, &self.profile.rewards, self.rules.acceptance.is_none()))
            .collect();
        let mut warnings = Vec::new();
        if has_answer && self.faults.is_empty() {
            warnings.extend(
                names
                    .iter()
                    .zip(&tallies)
                    .zip(&supports)
                    .take(single.unwrap_or(usize::MAX))
                    .filter_map(|((name, tally), support)| support.warning(name, tally, log)),
            );
        }
        let logging_policy =
            logger.and_then(|run| supports[run].apply(tallies[run].moments.estimates(tallies[run].evidence())).ips);
        supports.iter_mut().for_each(|support| support.is_withheld |= !self.faults.is_empty());
        let standings = Standings { tallies, supports, pairs };
        let report = |(run, name): (usize, String)| {
            let (Standings { tallies, supports, .. }, moments) = (&standings, &differences[run]);
            let difference = || {
                supports[run]
                    .less(supports[baseline])
                    .apply(moments.estimates(tallies[run].evidence().with(tallies[baseline].evidence())))
            };
            let gain_from_load = twin_runs.get(run).and_then(|twin| standings.gap(run, (*twin)?)).map(Gap::interval);
            PolicyReport {
                difference: (moments.count > 0.0).then(difference),
                gain_from_load,
                ..PolicyReport::of(name, &tallies[run], supports[run])
            }
        };
        let mut policies: Vec<_> = names.into_iter().enumerate().map(report).collect();
        let best_single_arm =
            policies.pop_if(|_| single.is_some()).zip(self.pass.ranking.clone()).map(|(own, mut ranking)| {
                let arms: Vec<String> = ranking.best().into_iter().map(|arm| log.arm_name(arm)).collect();
                SingleArm { arm: arms.join(", "), estimates: own.estimates, difference: own.difference }
            });
        let answer = if has_answer {
            self.answer(&standings, &policies, (single.zip(best_single_arm.as_ref()), logger), contestants)?
        } else {
            Answer::default()
        };
        warnings.extend(has_answer.then(|| open_questions(&policies, baseline, &standings)).into_iter().flatten());
        let propensities = if self.profile.logged == 0 {
            "none needed"
        } else if self.rules.acceptance.is_some() {
            "logged"
        } else {
            "uniform"
        };
        Ok(Report { events, policies, skipped, warnings, logging_policy, propensities, best_single_arm, answer })
    }

    fn answer(
        &self,
        standings: &Standings,
        policies: &[PolicyReport],
        (single, logger): (Option<(usize, &SingleArm)>, Option<usize>),
        mut contestants: Vec<Contestant>,
    ) -> Result<Answer> {
        let judged = || (0..policies.len()).filter_map(|run| Some((run, policies[run].estimates.dr?.value)));
        let leader = judged().reduce(|best, other| if other.1 > best.1 { other } else { best });
        let leader = match (self.faults.first(), leader) {
            (Some(fault), _) => return Ok(Answer::none(fault)),
            _ if self.profile.rewards.range() == 0.0 => return Ok(Answer::none("no reward varies")),
            (_, None) => {
                return Ok(Answer::none(
                    "it has too few of their choices; log every arm with some probability, or log more",
                ));
            }
            (_, Some((leader, _))) => leader,
        };
        let (same, rivals): (Vec<usize>, Vec<usize>) =
            judged().map(|(run, _)| run).filter(|&run| run != leader).partition(|&run| standings.are_same(leader, run));
        let learns = |run: usize| !matches!(contestants[run], Contestant::Fixed(_) | Contestant::Logger);
        let duel = |rival: usize| {
            let learns = learns(leader) || learns(rival);
            Some(Duel { rival, gap: standings.gap(leader, rival)?, learns, is_confirmed: (!learns).then_some(true) })
        };
        let plain: Vec<Duel> =
            rivals.into_iter().chain(single.map(|(run, _)| run)).chain(logger).filter_map(duel).collect();
        // Repeats can only take a lead away, so they are run only where there is one.
        let is_open = |duel: &Duel| duel.learns && duel.gap.is_clear();
        let is_needed = |run: usize| run == leader || plain.iter().any(|duel| duel.rival == run && is_open(duel));
        contestants
            .iter_mut()
            .enumerate()
            .filter(|(run, _)| !is_needed(*run))
            .for_each(|(_, contestant)| *contestant = Contestant::Absent);
        let (mut duels, mut repeats) = (plain.clone(), 0);
        if plain.iter().any(is_open) && self.replay.repeats > 1 && !matches!(contestants[leader], Contestant::Absent) {
            let (events, live_rounds) = (
                policies[leader].events as f64,
                policies.iter().map(|policy| policy.live_rounds).min().unwrap_or(0) as f64,
            );
            let brief = (BRIEF.0 / events).max(BRIEF.1 / live_rounds);
            let (all, mut earlier) = (self.replay.repeats, None);
            let mut stages = if brief < 0.125 {
                vec![(brief, 0..all), (0.5, 0..all.min(FIRST_HALVES)), (0.5, FIRST_HALVES..all)]
            } else {
                vec![(0.5, 0..all)]
            };
            stages.push((0.5, all..3 * all));
            for (share, numbers) in stages.into_iter().filter(|(_, numbers)| !numbers.is_empty()) {
                let luck = Resampling::measure(&self.pass, self.rules, &contestants, REPEATS_STREAM, numbers, share)?
                    .after(earlier.take());
                (duels, repeats) = (plain.iter().map(|duel| duel.with_luck(leader, &luck)).collect(), luck.repeats());
                // Longer repeats are worth their time only if some lead hangs on them.
                let hangs = |(before, now): (&Duel, &Duel)| match now.gap.value / now.gap.error {
                    _ if !is_open(before) => false,
                    _ if luck.is_brief() => !now.is_won(),
                    sureness if repeats < all as usize => !now.is_won() && sureness > HOPE,
                    sureness => CLOSE.contains(&sureness),
                };
                if !plain.iter().zip(&duels).any(hangs) {
                    break;
                }
                earlier = Some(luck);
            }
        }
        let against_logger = duels.pop_if(|duel| Some(duel.rival) == logger);
        let against_single = single.and_then(|(run, own)| Some((duels.pop_if(|duel| duel.rival == run)?, own)));
        Ok(Answer::new(policies, (leader, &same), &duels, (against_single, against_logger), repeats))
    }
}

fn open_questions(
    policies: &[PolicyReport],
    baseline: usize,
    standings: &Standings,
) -> impl Iterator<Item = String> + use<> {
    let named = |wanted: fn(&PolicyReport) -> bool| {
        let names: Vec<String> = policies
            .iter()
            .enumerate()
            .filter(|(run, policy)| {
                policy.estimates.dr.is_some()
                    && wanted(policy)
                    && (*run == baseline || !standings.are_same(*run, baseline))
            })
            .map(|(_, policy)| policy.policy.clone())
            .collect();
        (!names.is_empty()).then(|| listed(&names))
    };
    let level =
        named(|policy| policy.difference.and_then(|difference| difference.dr).is_some_and(|dr| dr.contains(0.0)));
    let level = level.map(|names| {
        format!(
            "the data cannot tell {names} apart from {}: the paired dr interval includes 0",
            policies[baseline].policy
        )
    });
    let rough = named(|policy| policy.effective_sample_size < FEW_SAMPLES);
    let brief =
        named(|policy| policy.live_rounds < 50 && policy.matches > 2 * policy.live_rounds && policy.events >= 1000);
    let brief = brief.map(|names| format!("the replay of {names} stands for under 50 live rounds, so it has hardly learnt; log more events, or the rare arms more often"));
    level.into_iter().chain(brief).chain(rough.map(|names| {
        format!("the effective sample size of {names} is below {FEW_SAMPLES}, so the intervals are rough")
    }))
}
