//! How a log came about, as far as its columns show: what was randomised, with which shares, and which columns came later.

mod anchor;
mod balance;
mod columns;
mod frame;
mod identities;
mod readings;
mod regression;
mod rewards;
mod screening;
mod shares;
mod strata;
mod unit;
mod view;

use std::sync::atomic::AtomicBool;

use bandit_core::Encoder;
use bandit_core::encoder_parts::Reader;
use bandit_envs::{Log, LogFile};
use frame::Frame;
pub(crate) use frame::Mean;
pub(crate) use readings::Readings;
pub(crate) use screening::misfit;
pub use shares::LoggerShares;
use shares::Shares;
use strata::Key;
use unit::Grouping;
pub(crate) use view::View;

use crate::error::{Error, Result};
use crate::profile::{LogProfile, Windows};
use crate::request::{Request, Task};
use crate::{Finding, Severity};

/// A split is near an even one if no share is further from it than this, relatively.
const NEAR_EVEN: f64 = 0.085;

/// What is known of how the arms were chosen.
#[derive(Clone, Copy, PartialEq)]
enum Logger {
    /// The propensities are in the log, or the user has stated that the shares were fixed.
    Known,
    Unknown,
    /// The user has stated that it went by the features.
    ByFeatures,
}

/// What the estimates must allow for.
#[derive(Default)]
pub(crate) struct Design {
    /// The arms that are left out with their events. Each has an empty window.
    pub strays: Windows,
    grouping: Option<Grouping>,
    pub shares: Option<Shares>,
    /// Whether the shares only tell the strata's levels, and give no propensities.
    withholds_shares: bool,
    /// Whether the arms were drawn without regard to the context, so that plain means are unbiased.
    pub is_randomised: bool,
    /// Whether that holds at least once the events are weighted by their propensities.
    is_balanced: bool,
    /// The two accounts of the columns that go with the arm.
    pub readings: Option<Readings>,
    /// The fields that must not be features, each with the reason.
    pub left_out: Vec<(String, String)>,
    pub findings: Vec<Finding>,
}

impl Design {
    /// For records that await a saved policy's decisions.
    pub fn of_records(request: &Request<'_>) -> Self {
        let encoder = request.earlier.filter(|_| request.options.offered.is_none());
        Self { strays: encoder.map(unusual_arms).unwrap_or_default(), ..Self::default() }
    }

    /// Also returns the profile of the log as that design has it.
    pub fn of(file: &mut LogFile, request: &Request<'_>) -> Result<(Self, LogProfile)> {
        let mut design = Self::default();
        let sign = if request.minimises { -1.0 } else { 1.0 };
        design.findings.extend(rewards::blanks(file, sign)?);
        let file = &*file;
        let mut profile = design.profile(file, &request.stop)?;
        let logger = logger(request, &profile)?;
        if profile.logged == 0 {
            return Ok((design, profile));
        }
        if design.find_strays(file, request, &profile) {
            profile = design.profile(file, &request.stop)?;
        }

        let mut frame = Frame::of(file, file.columns(), profile.events, &design.strays)?;
        design.grouping = unit::find(&mut frame, file, sign, &mut design.findings);
        if profile.has_runs() && !file.shape().has_groups && design.grouping.is_none() && frame.has_fixed_propensities()
        {
            design.group_runs(&mut frame);
        }
        design.findings.extend(file.shape().has_requests.then(|| rewards::dependent_slates(&frame)).flatten());
        if design.grouping.is_some() {
            profile = design.profile(file, &request.stop)?;
        }
        let is_even = !profile.arms.is_uneven(profile.design_effect());
        let mut verdicts = columns::Verdicts::new(&frame, design.grouping);
        if logger != Logger::Known || frame.has_fixed_propensities() {
            verdicts.find_restating(&frame, is_even && logger != Logger::ByFeatures);
        }

        design.find_shares(file, request, &profile, (&frame, &verdicts), logger)?;
        let is_fixed = design.shares.as_ref().is_some_and(|shares| !shares.are_moving());
        if logger == Logger::Unknown && is_fixed && !is_even && file.arm_ranges().is_empty() {
            design.findings.extend(uneven_split(file, &profile));
        }
        if design.shares.is_some() {
            profile = design.profile(file, &request.stop)?;
        }
        match logger {
            Logger::Known => design.findings.extend(profile.disagreement(file)),
            Logger::Unknown if design.shares.is_none() && !is_even => design.findings.push(Finding::UnevenCounts),
            _ => {}
        }
        design.is_randomised = logger != Logger::ByFeatures && frame.has_fixed_propensities();
        design.is_balanced = design.is_randomised || (logger == Logger::Known && profile.arms.cover_all_events());
        let propensities_hold = !design.findings.iter().any(|finding| {
            finding.severity() == Severity::Fault && !matches!(finding, Finding::DependentSlates { .. })
        });
        if propensities_hold {
            let strata = design.weigh(&mut frame, profile.greatest_weight());
            let suspects =
                screening::screen(&design.view(file, &request.stop), file.encoder(), &profile, logger, is_even)?;
            verdicts.settle(&frame, &strata, suspects, (request, logger), &mut design);
        }
        // A replay of an even split is the textbook's, whose every match is learnt.
        let is_uniform = logger == Logger::Unknown && is_fixed && is_even;
        design.withholds_shares = logger == Logger::ByFeatures || (is_uniform && request.task == Task::Replay);
        if design.withholds_shares {
            profile = design.profile(file, &request.stop)?;
        }
        Ok((design, profile))
    }

    /// A model with the arms' own features can judge a rare arm by the others, and a resumed one may know it well.
    fn find_strays(&mut self, file: &LogFile, request: &Request<'_>, profile: &LogProfile) -> bool {
        let mut strays = if file.shape().shared_context { profile.arms.strays(file) } else { Vec::new() };
        let is_known =
            |name: &str| request.earlier.is_some_and(|earlier| earlier.arms().any(|(known, _)| known == name));
        let earlier = request.earlier.map(unusual_arms).unwrap_or_default();
        strays.retain(|(arm, stray)| earlier.contains_key(arm) || !is_known(&stray.name));
        let unlogged = profile.arms.counts().filter(|(arm, count)| *count == 0.0 && earlier.contains_key(arm));
        self.strays =
            strays.iter().map(|(arm, _)| *arm).chain(unlogged.map(|(arm, _)| arm)).map(|arm| (arm, 0..0)).collect();
        let arms: Vec<_> = strays.into_iter().map(|(_, stray)| stray).collect();
        self.findings.extend((!arms.is_empty()).then_some(Finding::StrayArms { arms }));
        let twins = profile.arms.twins(file, &self.strays);
        self.findings.extend(twins.map(|arms| Finding::AlikeArms { arms }));
        !self.strays.is_empty()
    }

    /// Takes each run of one arm for one group, as for the members of a household.
    fn group_runs(&self, frame: &mut Frame<'_>) {
        let mut run = 0;
        let runs = (0..frame.rows()).map(|row| {
            run += usize::from(row > 0 && frame.arm[row] != frame.arm[row - 1]);
            run
        });
        frame.set_groups(runs.collect(), false);
        // Runs alternate whatever the shares are, so one draw from each would hide a ramp, which makes runs too. Rows
        // that lie a few runs apart are about independent, and keep the shares.
        let spacing = (2 * frame.rows()).div_ceil(run + 1);
        frame.draws = (0..frame.rows()).step_by(spacing).collect();
    }

    fn find_shares(
        &mut self,
        file: &LogFile,
        request: &Request<'_>,
        profile: &LogProfile,
        (frame, verdicts): (&Frame<'_>, &columns::Verdicts),
        logger: Logger,
    ) -> Result<()> {
        let refusal = |finding| Error::Invalid((request.wording)(&finding));
        match &request.shares {
            Some(LoggerShares::Stated(stated)) => {
                self.shares = Some(Shares::stated(stated, file, profile)?.map_err(refusal)?);
                return Ok(());
            }
            Some(_) if profile.arms.has_changing_offers() => return Err(refusal(Finding::UnobservableShares)),
            None if logger == Logger::Known || profile.arms.has_changing_offers() => return Ok(()),
            _ => {}
        }
        let key = match file.shape().has_weights {
            true => Key::Nothing,
            false => strata::find(frame, profile.sorted_by().is_none(), &|column| verdicts.follows_from_arm(column)),
        };
        let name = key.column().map(|column| frame.columns[column].info.name.clone());
        let is_by_place = matches!(key, Key::Value(_));
        // The fitted propensities will follow a feature that keeps all its values.
        let is_fitted =
            |column: usize| frame.columns[column].is_feature() && frame.columns[column].code_count <= unit::POOLED;
        let is_left_to_the_fit = logger == Logger::ByFeatures && key.column().is_none_or(is_fitted);
        let shares = Shares::observed(file, if is_left_to_the_fit { Key::Nothing } else { key }, &self.strays)?;
        if shares.are_moving() {
            self.findings.push(match name {
                Some(column) if logger == Logger::ByFeatures || (is_by_place && !shares.overlap()) => {
                    Finding::ArmDependsOn { column }
                }
                Some(column)
                    if !shares.overlap()
                        && shares.stratum_count() > 1
                        && unit::decides_by_ranges(frame, &frame.columns[shares.key.column().unwrap_or(0)]) =>
                {
                    Finding::ArmDecidedBy { column }
                }
                column => Finding::MovingShares {
                    column,
                    strata: shares.stratum_count(),
                    events_left_out: shares.events_left_out(),
                },
            });
        }
        self.shares = Some(shares);
        Ok(())
    }

    /// Gives the frame's rows their weights and takes the strata's levels off their rewards. Returns their strata.
    fn weigh(&self, frame: &mut Frame<'_>, greatest_weight: f64) -> Vec<usize> {
        let stratum = |row: usize| self.shares.as_ref().map_or(0, |shares| shares.key.stratum_of_row(frame, row));
        let strata: Vec<u64> = (0..frame.rows()).map(stratum).collect();
        for (row, &stratum) in strata.iter().enumerate() {
            let propensity = match &self.shares {
                Some(shares) => shares.share(stratum, frame.arm_ids[frame.arm[row]]),
                None => frame.propensity[row].or(Some(1.0)),
            };
            frame.weight[row] *= propensity.map_or(0.0, |propensity| propensity.recip().min(greatest_weight));
            frame.reward[row] -= self.shares.as_ref().map_or(0.0, |shares| shares.level(stratum));
        }
        frame::numbered(strata.iter()).0
    }

    /// Notes that the events have been put in another order, so that shares along the old one mean nothing.
    pub fn forget_order(&mut self, file: &LogFile) -> Result<()> {
        if self.shares.as_ref().is_some_and(|shares| matches!(shares.key, Key::Order(_))) {
            self.shares = Some(Shares::observed(file, Key::Nothing, &self.strays)?);
        }
        Ok(())
    }

    /// The shares from which the events get their propensities.
    pub fn shares_in_use(&self) -> Option<&Shares> {
        self.shares.as_ref().filter(|_| !self.withholds_shares)
    }

    pub fn view<'a>(&'a self, file: &'a LogFile, stop: &'a AtomicBool) -> View<'a> {
        View::new(file, self, stop)
    }

    pub fn profile(&self, file: &LogFile, stop: &AtomicBool) -> Result<LogProfile> {
        LogProfile::of_outcomes(&self.view(file, stop), &self.strays)
    }
}

/// The arms that a saved policy does not offer unless they are listed.
fn unusual_arms(encoder: &Encoder) -> Windows {
    let Reader::Table(columns) = &encoder.stored().reader else { return Windows::default() };
    let unusual = encoder.arms().filter(|(name, _)| columns.is_shared() && !columns.is_usual(name));
    unusual.map(|(_, arm)| (arm, 0..0)).collect()
}

fn logger(request: &Request<'_>, profile: &LogProfile) -> Result<Logger> {
    let needless = |are_shares| Err(Error::Invalid((request.wording)(&Finding::NeedlessPropensities { are_shares })));
    match (profile.has_propensities(), request.shares.is_some(), request.estimates_propensities) {
        (true, true, _) => needless(true),
        (true, _, true) | (_, true, true) => needless(false),
        (true, ..) | (_, true, _) => Ok(Logger::Known),
        (.., true) => Ok(Logger::ByFeatures),
        _ => Ok(Logger::Unknown),
    }
}

/// A mismatch of the sample ratio (Fabijan et al., 2019), for counts that are known to be uneven beyond chance.
fn uneven_split(log: &dyn Log, profile: &LogProfile) -> Option<Finding> {
    let total: f64 = profile.arms.counts().map(|(_, count)| count).sum();
    let shares: Vec<(String, f64)> =
        profile.arms.counts().map(|(arm, count)| (log.arm_name(arm), count / total)).collect();
    let is_near_even = shares.iter().all(|(_, share)| (share * shares.len() as f64 - 1.0).abs() <= NEAR_EVEN);
    (is_near_even && !log.shape().has_weights).then_some(Finding::UnevenSplit { shares })
}
