//! What the checks of a log find, as data. Logic matches on these, `Display` states the fact, and the caller adds the cure.

mod sentences;

use std::sync::Arc;

use bandit_core::words::Interval;
use bandit_envs::{Blank, Notice, Skip};
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

/// Turns a finding into a sentence. A command adds the option that cures it, in its user's spelling.
pub type Wording = Arc<dyn Fn(&Finding) -> String + Send + Sync>;

/// How much a finding matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// A fact of the design, which the estimates allow for.
    Note,
    /// The user should check it.
    Warning,
    /// It bears on any answer, which repeats it.
    Doubt,
    /// No estimate can be trusted.
    Fault,
}

/// What a log's rows are sorted by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs)]
pub enum SortKey {
    Arm,
    Class,
    Reward,
    /// As when each day lists its clicks first.
    RewardInStretches,
}

/// When a replay offers an arm that the log supports only for a time, or never.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs)]
pub enum Absence {
    NeverLogged,
    HardlyLogged,
    LoggedLate,
    EndedEarly,
}

/// A guard of the `auto` policies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs)]
pub enum Guard {
    StrayRewards,
    StrayFeatures,
    StuckRewards,
    Changes,
}

/// An arm with too few events to be judged.
#[derive(Debug, Clone, PartialEq)]
pub struct StrayArm {
    /// Its name.
    pub name: String,
    /// How often it was logged.
    pub events: u64,
    /// A common arm whose name differs only in case or spacing.
    pub twin: Option<String>,
}

/// One arm's lead over another.
#[derive(Debug, Clone, PartialEq)]
pub struct Lead {
    /// The better arm.
    pub arm: String,
    /// The other.
    pub rival: String,
    /// By how much it is better.
    pub lead: Interval,
}

/// A feature that predicts the arm.
#[derive(Debug, Clone, PartialEq)]
pub struct Predictor {
    /// Its name, in quotes.
    pub feature: String,
    /// The arm that it predicts, unless it is a feature of the arms themselves.
    pub arm: Option<String>,
}

/// Something that a check found in a log, or in a run on it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's sentence names its fields")]
pub enum Finding {
    /// The reader found something odd.
    Read(Notice),
    /// The reader passed over or filled in some rows.
    Skipped(Skip),
    /// The log and the trace both have dates, but the log's `column` was not named as the time.
    TraceNotJoined { column: String },
    /// The log has times, and the trace has none.
    TraceUndated,

    /// An arm was drawn once for each of about so many `units`, which are the values of a `column`.
    Unit { column: String, units: usize },
    /// A `column` names users who return, with so many `rows` each.
    ReturningUsers { column: String, rows: f64 },
    /// A `share` of users saw several arms, although arms were not drawn for each event. The others show this `lead`.
    UsersInSeveralArms { column: String, share: f64, lead: Option<Lead> },
    /// The shares differ among so many `strata` of a `column`, or of the rows' order. Some `events_left_out` lie in
    /// strata that lack an arm.
    MovingShares { column: Option<String>, strata: usize, events_left_out: u64 },
    /// The arms' `shares` are near an even split, yet too far from it for chance.
    UnevenSplit { shares: Vec<(String, f64)> },
    /// These `arms` are left out with their events.
    StrayArms { arms: Vec<StrayArm> },
    /// These two `arms` are both common, and differ only in spelling.
    AlikeArms { arms: [String; 2] },
    /// These `columns` follow from the arm, and are left out.
    RestatesArm { columns: Vec<String> },
    /// These `columns` were recorded after the choice, and are left out.
    LaterOutcomes { columns: Vec<String> },
    /// The same, but a resumed policy needs them.
    ResumedUsesOutcomes { columns: Vec<String> },
    /// These `columns` go with the arm. They may be later outcomes, or what the logger went by.
    GoesWithArm { columns: Vec<String>, is_left_out: bool },
    /// The same, and a replay's result hangs on which it is.
    MayBeConfounded { columns: Vec<String> },
    /// Adjusting for the features moves the arms' values by more than chance allows, so they are not adjusted.
    NotAdjusted,
    /// So many rewards are blank. The `reading` in force favours the arm `best`, and the other reading the arm `other`.
    BlanksDecide { column: String, count: u64, reading: Blank, best: String, other: String },
    /// The rows come in runs of one arm.
    Runs,

    /// Ranges of a `column` decide the arm, so the arms never meet like events.
    ArmDecidedBy { column: String },
    /// The propensities are missing, and the arm depends on a `column` of many values.
    ArmDependsOn { column: String },
    /// The propensities are missing, and a feature predicts the arm.
    FeaturesPredictArm(Predictor),
    /// A feature predicts the arm, although the propensities are uniform.
    LeakingFeature(Predictor),
    /// The propensities are missing, and the counts are not those of a uniform choice.
    UnevenCounts,
    /// An `arm` is logged `ratio` times as often as the propensities say.
    PropensitiesDisagree { arm: String, ratio: f64 },
    /// The propensities account for only this `share` of the arms on offer.
    PropensitiesTooLarge { share: f64 },
    /// The same, where a replay can still judge some policies.
    ArmsUntried { share: f64 },
    /// The propensities were fitted to the features.
    EstimatedPropensities,
    /// A feature predicts the arm beyond the fitted propensities.
    PropensityMisfit(Predictor),
    /// So many of the `events` have `other` than uniform propensities, so policies learn at a `rate` of them.
    NotUniform { other: u64, events: u64, rate: f64 },
    /// A slate's items pay together in so many `pairs`, where independent ones would in `expected`.
    DependentSlates { pairs: u64, expected: f64 },

    /// Every reward has this `value`.
    FlatRewards { value: f64 },
    /// The log is too short.
    TooFewEvents,
    /// The log cannot support a value for these `arms`.
    UnjudgedArms { arms: Vec<String> },
    /// The reward at a `place` has this `value`. It is one of `count` far outside the `usual` range.
    FarRewards { place: String, value: f64, count: usize, usual: [f64; 2] },
    /// Those far rewards make the `best` arm best. Without them it would be the `other`.
    FarRewardsDecide { best: String, other: String },
    /// The log ends in a `run` of one `reward`.
    FlatEnd { run: u64, reward: f64 },
    /// The rows are sorted, so a replay does not meet them as a live policy would.
    Sorted { key: SortKey },
    /// The rows were sorted, and have been shuffled.
    Shuffled { key: SortKey, has_times: bool },
    /// The rows are sorted even in time order.
    SortedInTime { key: SortKey },

    /// A replay offers these `arms` only for a time, or never. Each is described in words.
    AbsentArms { absence: Absence, arms: Vec<String> },
    /// A resumed policy has learnt these events.
    AlreadyLearnt,
    /// A resumed policy has learnt as many events as the log has.
    PerhapsLearnt,
    /// α does not suit rewards of this `mean` and `deviation`. The `advice` would.
    UnsuitableAlpha { policies: Vec<String>, is_too_low: bool, mean: f64, deviation: f64, advice: f64 },
    /// A `feature` reaches this `size`, which is far from 1.
    UnscaledFeature { policies: Vec<String>, feature: String, size: f64 },
    /// The rewards need an intercept.
    NoIntercept { policies: Vec<String> },
    /// A `share` of a `policy`'s choices, mostly of these `arms`, are unsupported.
    Unsupported { policy: String, share: f64, arms: Vec<String>, is_withheld: bool },
    /// A `policy`'s weights have this `mean` in place of 1.
    WeightsTooLarge { policy: String, mean: f64 },
    /// The log has almost none of a `policy`'s choices.
    FewMatches { policy: String, arms: Vec<String> },
    /// These `policies` cannot be told from the `baseline`.
    Indistinct { policies: Vec<String>, baseline: String },
    /// These `policies` have had fewer live `rounds` than this.
    ShortRun { policies: Vec<String>, rounds: u64 },
    /// These `policies` have fewer effective `samples` than this.
    RoughIntervals { policies: Vec<String>, samples: f64 },
    /// A `guard` of a `policy` acted so often.
    Guarded { policy: String, guard: Guard, count: u64 },

    /// Shares or estimated propensities were asked for, but the log needs none.
    NeedlessPropensities { are_shares: bool },
    /// The stated shares lack this `arm`, or list it twice.
    MisstatedShares { arm: String, is_repeated: bool },
    /// The arms on offer change, so their counts do not show their shares.
    UnobservableShares,
    /// Models for so many `arms` and `features` would take more `bytes` than there are.
    TooLarge { arms: u64, features: usize, bytes: u64 },
    /// A policy that is asked for slates knows no weights for their positions.
    UnknownPositions,
}

impl Finding {
    fn class(&self) -> (&'static str, Severity) {
        use Severity::{Doubt, Fault, Note, Warning};
        match self {
            Self::Read(notice @ Notice::LooksLikeSlates { .. }) => (notice.kind(), Doubt),
            Self::Read(notice @ (Notice::ArmRanges { .. } | Notice::Labels { is_guess: false, .. })) => {
                (notice.kind(), Note)
            }
            Self::Read(notice) => (notice.kind(), Warning),
            Self::Skipped(_) => ("skipped", Warning),
            Self::TraceNotJoined { .. } => ("trace_not_joined", Warning),
            Self::TraceUndated => ("trace_undated", Warning),
            Self::Unit { .. } => ("unit", Note),
            Self::ReturningUsers { .. } => ("returning_users", Note),
            Self::UsersInSeveralArms { .. } => ("users_in_several_arms", Doubt),
            Self::MovingShares { column: None, .. } => ("moving_shares", Doubt),
            Self::MovingShares { .. } => ("moving_shares", Warning),
            Self::UnevenSplit { .. } => ("uneven_split", Doubt),
            Self::StrayArms { .. } => ("stray_arms", Warning),
            Self::AlikeArms { .. } => ("alike_arms", Doubt),
            Self::RestatesArm { .. } => ("restates_arm", Warning),
            Self::LaterOutcomes { .. } => ("later_outcomes", Warning),
            Self::ResumedUsesOutcomes { .. } => ("resumed_uses_outcomes", Doubt),
            Self::GoesWithArm { .. } => ("goes_with_arm", Warning),
            Self::MayBeConfounded { .. } => ("may_be_confounded", Fault),
            Self::NotAdjusted => ("not_adjusted", Doubt),
            Self::BlanksDecide { .. } => ("blanks_decide", Doubt),
            Self::Runs => ("runs", Warning),
            Self::ArmDecidedBy { .. } => ("arm_decided_by", Fault),
            Self::ArmDependsOn { .. } => ("arm_depends_on", Fault),
            Self::FeaturesPredictArm(_) => ("features_predict_arm", Fault),
            Self::LeakingFeature(_) => ("leaking_feature", Warning),
            Self::UnevenCounts => ("uneven_counts", Fault),
            Self::PropensitiesDisagree { .. } => ("propensities_disagree", Fault),
            Self::PropensitiesTooLarge { .. } => ("propensities_too_large", Fault),
            Self::ArmsUntried { .. } => ("arms_untried", Warning),
            Self::EstimatedPropensities => ("estimated_propensities", Doubt),
            Self::PropensityMisfit(_) => ("propensity_misfit", Fault),
            Self::NotUniform { .. } => ("not_uniform", Warning),
            Self::DependentSlates { .. } => ("dependent_slates", Fault),
            Self::FlatRewards { .. } => ("flat_rewards", Warning),
            Self::TooFewEvents => ("too_few_events", Fault),
            Self::UnjudgedArms { .. } => ("unjudged_arms", Warning),
            Self::FarRewards { .. } => ("far_rewards", Doubt),
            Self::FarRewardsDecide { .. } => ("far_rewards_decide", Doubt),
            Self::FlatEnd { .. } => ("flat_end", Doubt),
            Self::Sorted { key: SortKey::Class } => ("sorted", Warning),
            Self::Sorted { .. } => ("sorted", Fault),
            Self::Shuffled { .. } => ("shuffled", Warning),
            Self::SortedInTime { .. } => ("sorted_in_time", Warning),
            Self::AbsentArms { .. } => ("absent_arms", Warning),
            Self::AlreadyLearnt => ("already_learnt", Fault),
            Self::PerhapsLearnt => ("perhaps_learnt", Doubt),
            Self::UnsuitableAlpha { .. } => ("unsuitable_alpha", Doubt),
            Self::UnscaledFeature { .. } => ("unscaled_feature", Doubt),
            Self::NoIntercept { .. } => ("no_intercept", Doubt),
            Self::Unsupported { .. } => ("unsupported", Warning),
            Self::WeightsTooLarge { .. } => ("weights_too_large", Warning),
            Self::FewMatches { .. } => ("few_matches", Warning),
            Self::Indistinct { .. } => ("indistinct", Warning),
            Self::ShortRun { .. } => ("short_run", Warning),
            Self::RoughIntervals { .. } => ("rough_intervals", Warning),
            Self::Guarded { .. } => ("guarded", Warning),
            Self::NeedlessPropensities { .. } => ("needless_propensities", Fault),
            Self::MisstatedShares { .. } => ("misstated_shares", Fault),
            Self::UnobservableShares => ("unobservable_shares", Fault),
            Self::TooLarge { .. } => ("too_large", Fault),
            Self::UnknownPositions => ("unknown_positions", Warning),
        }
    }

    /// A fixed word for its kind.
    pub fn kind(&self) -> &'static str {
        self.class().0
    }

    /// How much it matters.
    pub fn severity(&self) -> Severity {
        self.class().1
    }

    /// The columns that it is about.
    pub fn columns(&self) -> Vec<String> {
        match self {
            Self::Read(notice) => notice.columns(),
            Self::TraceNotJoined { column }
            | Self::Unit { column, .. }
            | Self::ReturningUsers { column, .. }
            | Self::UsersInSeveralArms { column, .. }
            | Self::MovingShares { column: Some(column), .. }
            | Self::BlanksDecide { column, .. }
            | Self::ArmDecidedBy { column }
            | Self::ArmDependsOn { column } => vec![column.clone()],
            Self::RestatesArm { columns }
            | Self::LaterOutcomes { columns }
            | Self::ResumedUsesOutcomes { columns }
            | Self::GoesWithArm { columns, .. }
            | Self::MayBeConfounded { columns } => columns.clone(),
            _ => Vec::new(),
        }
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Finding", 3)?;
        fields.serialize_field("kind", self.kind())?;
        fields.serialize_field("text", &self.to_string())?;
        fields.serialize_field("columns", &self.columns())?;
        fields.end()
    }
}

/// The findings of this severity.
pub(crate) fn of_severity(findings: &[Finding], severity: Severity) -> impl Iterator<Item = &Finding> {
    findings.iter().filter(move |finding| finding.severity() == severity)
}

/// The findings of this severity in one sentence, without its full stop.
pub(crate) fn joined(findings: &[Finding], severity: Severity, say: impl Fn(&Finding) -> String) -> Option<String> {
    let sentences: Vec<String> = of_severity(findings, severity).map(say).collect();
    (!sentences.is_empty()).then(|| sentences.join("; also, "))
}

/// Names in quotes, as a list for a sentence.
pub(crate) fn quoted(names: &[String]) -> String {
    bandit_core::words::listed(&names.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>())
}
