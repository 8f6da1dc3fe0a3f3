//! Each finding as a fact in words. No sentence names an option, since only the caller knows how those are spelt.

use std::fmt::{self, Display, Formatter};

use bandit_core::words::{grouped, listed, number, percent};
use bandit_envs::Blank;

use super::{Absence, Finding, Guard, Lead, Predictor, SortKey, StrayArm, quoted};

impl Display for SortKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Arm => "arm",
            Self::Class => "class",
            Self::Reward => "reward",
            Self::RewardInStretches => "reward within each stretch",
        })
    }
}

impl Display for Predictor {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "most clearly {}", self.feature)?;
        self.arm.iter().try_for_each(|arm| write!(f, " for the arm {arm:?}"))
    }
}

impl Display for Lead {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} leads {} by {}", self.arm, self.rival, self.lead.in_words())
    }
}

impl Display for StrayArm {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ({} event{}", self.name, self.events, if self.events == 1 { "" } else { "s" })?;
        self.twin.iter().try_for_each(|twin| write!(f, ", and perhaps a misspelling of {twin:?}"))?;
        f.write_str(")")
    }
}

/// The first wording for one name, and the second for several.
fn by_count<'a>(names: &[String], one: &'a str, several: &'a str) -> &'a str {
    if names.len() == 1 { one } else { several }
}

fn mostly(arms: &[String]) -> String {
    if arms.is_empty() { String::new() } else { format!(" (mostly {})", quoted(arms)) }
}

fn guarded(policy: &str, guard: Guard, count: u64) -> String {
    let s = if count == 1 { "" } else { "s" };
    match guard {
        Guard::StrayRewards => format!(
            "{policy} held back {count} reward{s} far beyond all others; such rewards are learnt once a few more have come"
        ),
        Guard::StrayFeatures => format!(
            "{policy} found {count} record{s} with a feature far beyond all others, and read it as the end of its usual range"
        ),
        Guard::StuckRewards => format!("{policy} passed over {count} reward{s} stuck at one value, as in an outage"),
        Guard::Changes => format!(
            "{policy} saw {count} change{s} in what the arms pay, or in what they share, and now goes mostly by the later rewards"
        ),
    }
}

fn moving_shares(column: Option<&str>, strata: usize, events_left_out: u64) -> String {
    let fact = match column {
        Some(column) => {
            format!(
                "the arms' shares differ by {column:?}, so the arms are compared within each of {strata} parts of it"
            )
        }
        None => format!(
            "the arms' shares change along the log, so each of {strata} stretches has its own, which is only roughly right"
        ),
    };
    match events_left_out {
        0 => fact,
        events => format!("{fact}; {} events are left out, since their part lacks an arm", grouped(events)),
    }
}

impl Display for Finding {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let columns = self.columns();
        let names = quoted(&columns);
        let left_out = by_count(&columns, "it is left out", "they are left out");
        let goes_with = by_count(&columns, "goes with the arm", "go with the arm");
        f.write_str(&match self {
            Self::Read(notice) => notice.to_string(),
            Self::Skipped(skip) => skip.to_string(),
            Self::TraceNotJoined { .. } => "the log and the trace both have dates, but these are ignored and the trace is \
                spread evenly over the rows".into(),
            Self::TraceUndated => "the trace has no dates, so it is spread evenly over the events".into(),
            Self::Unit { units, .. } => {
                format!("an arm was drawn once for each {names}, so the intervals rest on those {} units", grouped(*units as u64))
            }
            Self::ReturningUsers { rows, .. } => {
                format!("{names} names users who return, with {rows:.1} rows each, and the intervals allow for that")
            }
            Self::UsersInSeveralArms { share, lead, .. } => {
                let rest = lead.as_ref().map(|lead| format!("; among the others, {lead}")).unwrap_or_default();
                format!("{} of the users in {names} saw more than one arm, which can hide a difference{rest}", percent(*share))
            }
            Self::MovingShares { column, strata, events_left_out } => moving_shares(column.as_deref(), *strata, *events_left_out),
            Self::UnevenSplit { shares } => {
                let shares: Vec<String> = shares.iter().map(|(arm, share)| format!("{arm} {:.1}%", 100.0 * share)).collect();
                format!(
                    "the split ({}) is near an even one, yet too far from it for chance, as when one arm loses rows",
                    listed(&shares)
                )
            }
            Self::AlikeArms { arms: [first, second] } => format!(
                "{first:?} and {second:?} are taken for two arms, but differ only in spelling; if they are one, spell them alike in the log"
            ),
            Self::StrayArms { arms } => {
                let arms: Vec<String> = arms.iter().map(StrayArm::to_string).collect();
                format!("arms that are misspelt or have too few events to be judged are left out, with their events: {}", listed(&arms))
            }
            Self::RestatesArm { .. } => {
                format!("{names} {} from the arm, so {left_out}", by_count(&columns, "seems to follow", "seem to follow"))
            }
            Self::LaterOutcomes { .. } => {
                format!("{names} {} recorded after the choice, so {left_out}", by_count(&columns, "seems", "seem"))
            }
            Self::ResumedUsesOutcomes { .. } => format!("the saved policy uses {names}, which seems recorded after the choice"),
            Self::GoesWithArm { is_left_out: true, .. } => {
                format!("{names} {goes_with}, as a later outcome would, so {left_out}")
            }
            Self::GoesWithArm { .. } | Self::MayBeConfounded { .. } => {
                format!("no propensities were logged, and the features predict the arm: {names} {goes_with}")
            }
            Self::NotAdjusted => "adjusting for the features moves the arms' values by more than chance allows, so they are \
                not adjusted, and some feature may have been recorded after the choice".into(),
            Self::BlanksDecide { count, reading, best, other, .. } => {
                let readings = ["0", "unknown"];
                let used = usize::from(*reading == Blank::Unknown);
                format!(
                    "the {} blanks in {names} decide the answer: read as {}, as here, they favour {best}, and read as {}, {other}",
                    grouped(*count),
                    readings[used],
                    readings[1 - used]
                )
            }
            Self::Runs => "the same arm comes in runs, as if chosen once for each user or period, so the intervals are too narrow".into(),
            Self::ArmDecidedBy { .. } => format!("the features predict the arm for certain: ranges of {names} decide it, so no two arms met like events"),
            Self::ArmDependsOn { .. } => format!("no propensities were logged, and the arm depends on {names}"),
            Self::FeaturesPredictArm(predictor) => {
                format!("no propensities were logged, and the features predict the arm ({predictor})")
            }
            Self::LeakingFeature(predictor) => format!(
                "the features predict the arm ({predictor}) although the propensities are uniform, so either those are wrong \
                 or a feature was recorded after the choice, which misleads every policy that learns"
            ),
            Self::UnevenCounts => "no propensities were logged, and the arm counts are uneven, so the log is not uniform".into(),
            Self::PropensitiesDisagree { arm, ratio } => format!(
                "the propensities disagree with the arms' counts: {arm:?} is logged {} times as often as they say",
                number(*ratio)
            ),
            Self::PropensitiesTooLarge { share } => format!(
                "the propensities are too large to be true of a logger that could choose any arm: they account for only {} \
                 of the arms on offer",
                percent(*share)
            ),
            Self::ArmsUntried { share } => format!(
                "by its propensities the logging policy tried only about {} of the arms on offer; either they are too large \
                 to be true, or no estimate can see the rest",
                percent(*share)
            ),
            Self::EstimatedPropensities => "the propensities are estimated from the features; if the logging policy went by \
                anything else, every estimate is biased and the intervals do not show it".into(),
            Self::PropensityMisfit(predictor) => format!("the estimated propensities do not explain the arms ({predictor})"),
            Self::NotUniform { other, events, rate } => format!(
                "the propensities are not uniform (in {other} of {events} events), so plain replay and the reward sums are \
                 biased; read ips, snips or dr. To stand for a live run, policies learn at {}% of the events",
                number(100.0 * rate)
            ),
            Self::DependentSlates { pairs, expected } => format!(
                "the rewards within a slate depend on one another, as when users stop at their first click: two items pay \
                 together {pairs} times, where independent ones would about {expected:.0} times"
            ),
            Self::FlatRewards { value } => format!("no reward varies: all are {}", number(*value)),
            Self::TooFewEvents => "it has too few events of each arm".into(),
            Self::UnjudgedArms { arms } => {
                format!("the log cannot judge {}, which it has too seldom or only in some contexts", quoted(arms))
            }
            Self::FarRewards { place, value, count, usual } => {
                let [value, low, high] = [*value, usual[0], usual[1]].map(number);
                let (among, verb) = match count {
                    1 => (String::new(), "it decides"),
                    _ => (format!(", one of {count} far ones"), "they decide"),
                };
                format!(
                    "the reward at {place} is {value}{among}, while nearly all others lie from {low} to {high}, so {verb} \
                     the estimates"
                )
            }
            Self::FarRewardsDecide { best, other } => {
                format!("if the far rewards are true, {best} is best, but if they are codes or mistakes, {other} is")
            }
            Self::FlatEnd { run, reward } => {
                format!("the last {run} rewards are all {}, which chance does not explain", number(*reward))
            }
            Self::Sorted { key } => format!("the rows are sorted by {key}, so a policy does not meet them as it would live"),
            Self::Shuffled { key, .. } => {
                format!("the rows are sorted by {key}, which a model would take for a change, so they were shuffled")
            }
            Self::SortedInTime { key } => format!(
                "even in time order the rows are sorted by {key}, which the policy takes for a moving level, so it learns less"
            ),
            Self::AbsentArms { absence, arms } => {
                let what = match absence {
                    Absence::NeverLogged => "never logged, and so left out of every policy's choice",
                    Absence::HardlyLogged => "hardly ever logged, and so left out of every policy's choice",
                    Absence::LoggedLate => "first logged late, and so offered only from then on",
                    Absence::EndedEarly => "last logged early, and so offered only until then",
                };
                format!("arms that are {what}: {}", listed(arms))
            }
            Self::AlreadyLearnt => "the resumed policy has learnt these events, so it would be valued on what it has seen".into(),
            Self::PerhapsLearnt => "the resumed policy has learnt just as many events as this log has; if they are these, its \
                estimates are too high".into(),
            Self::UnsuitableAlpha { policies, is_too_low, mean, deviation, .. } => {
                let (side, harm) = if *is_too_low { ("below", "too little") } else { ("above", "without end") };
                format!(
                    "α is far {side} the rewards' scale (mean {}, deviation {}), so {} may explore {harm}",
                    number(*mean),
                    number(*deviation),
                    listed(policies)
                )
            }
            Self::UnscaledFeature { policies, feature, size } => {
                format!("the values of {feature} reach {} in size, far from 1, which handicaps {}", number(*size), listed(policies))
            }
            Self::NoIntercept { policies } => {
                format!("the features have no intercept, and the rewards need one, which handicaps {}", listed(policies))
            }
            Self::Unsupported { policy, share, arms, is_withheld } => format!(
                "{} of the choices of {policy} are unsupported: the logging policy never or hardly ever made them there{}, so {}",
                percent(*share),
                mostly(arms),
                if *is_withheld { "it has no estimate" } else { "its intervals are widened" }
            ),
            Self::WeightsTooLarge { policy, mean } => format!(
                "the weights of {policy} have a mean of {mean:.2} in place of 1, so the propensities are wrong and it has no estimate"
            ),
            Self::FewMatches { policy, arms } => {
                format!("the log has almost none of the choices of {policy}{}, so it has no estimate", mostly(arms))
            }
            Self::Indistinct { policies, baseline } => {
                format!("the data cannot tell {} apart from {baseline}: the paired dr interval includes 0", listed(policies))
            }
            Self::ShortRun { policies, rounds } => {
                format!("the replay of {} stands for under {rounds} live rounds, so it has hardly learnt", listed(policies))
            }
            Self::RoughIntervals { policies, samples } => {
                format!("the effective sample size of {} is below {samples}, so the intervals are rough", listed(policies))
            }
            Self::Guarded { policy, guard, count } => guarded(policy, *guard, *count),
            Self::NeedlessPropensities { .. } => "this log has propensities or shares already, or every arm's reward".into(),
            Self::MisstatedShares { arm, is_repeated: true } => format!("the shares list {arm:?} twice"),
            Self::MisstatedShares { arm, .. } => format!("the list of shares lacks the arm {arm:?}"),
            Self::UnobservableShares => "the arms on offer change, so their counts do not show their shares".into(),
            Self::TooLarge { arms, features, bytes } => format!(
                "{arms} arms with {features} features would take about {:.1} GB, which is more memory than there is",
                *bytes as f64 / 1e9
            ),
            Self::UnknownPositions => {
                "the policy knows no weights for the positions, so each slate's best arms are in a random order".into()
            }
        })
    }
}
