//! What a user can do about each finding, with options spelt as that user writes them.

use bandit_core::words::number;
use bandit_envs::{Blank, Notice};
use bandit_eval::{Absence, Finding, Guard};

use crate::spelling::Spelling;

fn cure_for_notice(notice: &Notice, spelling: Spelling) -> Option<String> {
    let name = |option: &str| spelling.name(option);
    Some(match notice {
        Notice::LooksLikeSlates { position, request } => {
            let position = spelling.with("position", position.as_deref().unwrap_or("COL"));
            let request = request.as_ref().map(|request| format!(" {}", spelling.with("request", request)));
            format!("give {position}{}", request.unwrap_or_default())
        }
        Notice::Labels { is_guess: true, .. } => {
            format!("if the first is the worse, give {}", spelling.option("minimise"))
        }
        Notice::ArmRanges { column, .. } => {
            format!("to keep each value, give {}", spelling.with("categorical", column))
        }
        Notice::PooledCategories { .. } => format!("{} sets how many", name("max_categories")),
        Notice::UnevenLists { .. } => "give the lists one length".into(),
        Notice::NumbersAsText { .. } => format!("to read them as numbers, give {}", name("numeric")),
        Notice::ProseLeftOut { .. } => format!("give {} to make features of its words", name("text")),
        Notice::IdLeftOut { .. } => {
            format!("if it is a feature, give {}, or list it in {}", name("categorical"), name("features"))
        }
        Notice::MayHaveRole { role, .. } => format!("give {} if that is what it holds", name(role.name())),
        Notice::IdAsFeature { .. } => format!("list the true ones with {}", name("features")),
        _ => return None,
    })
}

fn cure_for_guard(guard: Guard, spelling: Spelling) -> String {
    let without = |detector: &str| format!("start afresh with {}", spelling.with(detector, "off"));
    match guard {
        Guard::StrayRewards | Guard::StrayFeatures => {
            format!("if they are wrong, correct the log; if they are real, {}", without("outlier_filter"))
        }
        Guard::StuckRewards => format!("if they are real, {}", without("outage_detector")),
        Guard::Changes => format!(
            "if the rows are not in time order, give {} or {}; to count all rewards alike, {}",
            spelling.name("time"),
            spelling.option("shuffle"),
            without("drift_detector")
        ),
    }
}

fn cure(finding: &Finding, spelling: Spelling) -> Option<String> {
    let [propensity, ignore, offered, shares, time, user] =
        ["propensity", "ignore", "offered", "shares", "time", "user"].map(|option| spelling.name(option));
    let [estimate, shuffle] = ["estimate_propensity", "shuffle"].map(|option| spelling.option(option));
    let observed = spelling.with("shares", "observed");
    Some(match finding {
        Finding::Read(notice) => return cure_for_notice(notice, spelling),
        Finding::TraceNotJoined { column } => format!("give {} to join them", spelling.with("time", column)),
        Finding::TraceUndated => format!("give it a column of dates to join it by {time}"),
        Finding::MovingShares { column: None, .. } => format!("give {propensity} if it was recorded"),
        Finding::UnevenSplit { .. } => format!("find the lost rows or, if that split was meant, give {observed}"),
        Finding::RestatesArm { .. } => {
            "if the arm was chosen by such a column instead, the arms cannot be compared".into()
        }
        Finding::LaterOutcomes { .. } => format!(
            "{} reports such a column beside the reward; if it was known before the choice, list it in {}",
            spelling.name("outcomes"),
            spelling.name("features")
        ),
        Finding::ResumedUsesOutcomes { .. } => "train afresh, which leaves it out".into(),
        Finding::GoesWithArm { .. } | Finding::MayBeConfounded { .. } | Finding::FeaturesPredictArm(_) => format!(
            "if the logger went by that, give {propensity} or {estimate}; if that was recorded after the choice, say so with {ignore}"
        ),
        Finding::NotAdjusted | Finding::LeakingFeature(_) => format!("leave it out with {ignore}"),
        Finding::BlanksDecide { reading, .. } => {
            let words = if *reading == Blank::Zero { ["zero", "skip"] } else { ["skip", "zero"] };
            let [same, other] = words.map(|word| spelling.with("missing", word));
            format!("give {same} to confirm the first, or {other} for the second")
        }
        Finding::Runs => format!("give {user}, or keep one event of each run"),
        Finding::ArmDecidedBy { .. } => format!("if it follows from the arm instead, leave it out with {ignore}"),
        Finding::ArmDependsOn { column } => format!(
            "if arms were drawn once for each of its values, give {}; if the logger went by it, give {propensity}; if it \
             was recorded after the choice, leave it out with {ignore}",
            spelling.with("user", column)
        ),
        Finding::UnevenCounts => format!(
            "give {shares} if the arms had fixed shares, or else {propensity}, {offered} if the arms on offer change, or {estimate}"
        ),
        Finding::PropensitiesDisagree { .. } => {
            format!("check {propensity} or {shares}, and give {offered} if the arms on offer change")
        }
        Finding::PropensitiesTooLarge { .. } => format!(
            "{propensity} must be the chance of that arm, in a slate at that position; give {offered} if the arms on offer change"
        ),
        Finding::PropensityMisfit(_) => format!(
            "give {propensity}, or {} if the logger went by single values of a number",
            spelling.name("categorical")
        ),
        Finding::DependentSlates { .. } => "only a live test can value another slate".into(),
        Finding::FlatRewards { .. } => format!("check {}, or log more", spelling.name("reward")),
        Finding::TooFewEvents => format!("log more, or give {} if a row counts many", spelling.name("trials")),
        Finding::FarRewards { .. } => "correct the log if that is wrong".into(),
        Finding::FlatEnd { .. } => "if they were lost in an outage or have not come yet, leave those rows out".into(),
        Finding::Sorted { .. } => format!("give {time} with the column of times, or {shuffle}"),
        Finding::Shuffled { has_times: false, .. } => format!("give {time} to keep the true order"),
        Finding::SortedInTime { .. } => format!("give {shuffle} in place of {time}"),
        Finding::UnjudgedArms { .. } | Finding::AbsentArms { absence: Absence::NeverLogged, .. } => {
            "log every arm with some probability".into()
        }
        Finding::AbsentArms { absence: Absence::HardlyLogged, .. } => format!("correct their names, or give {offered}"),
        Finding::AbsentArms { .. } => format!("give {offered} to say when they were on offer"),
        Finding::AlreadyLearnt => {
            "replay it on a later log, or run `analyse`, which values a model on events that are held out".into()
        }
        Finding::UnsuitableAlpha { advice, .. } => {
            format!("try {}, or `tune`", spelling.with("alpha", &number(*advice)))
        }
        Finding::UnscaledFeature { .. } => format!("give {}", spelling.option("scale")),
        Finding::NoIntercept { .. } => format!("give {}", spelling.option("intercept")),
        Finding::Unsupported { .. } => {
            format!("log every arm with some probability, as {} does", spelling.name("floor"))
        }
        Finding::WeightsTooLarge { .. } => format!("check {propensity}"),
        Finding::FewMatches { .. } | Finding::ShortRun { .. } => "log more events, or the rare arms more often".into(),
        Finding::Guarded { guard, .. } => cure_for_guard(*guard, spelling),
        Finding::NeedlessPropensities { are_shares } => {
            format!("it needs no {}", if *are_shares { shares } else { estimate })
        }
        Finding::MisstatedShares { .. } => format!("list every arm once in {shares}, or give {observed}"),
        Finding::UnobservableShares => format!("state them with {shares}, or give {propensity}"),
        Finding::TooLarge { .. } => {
            let [categories, features, hashed] =
                ["max_categories", "features", "hash_dim"].map(|option| spelling.name(option));
            format!("use fewer features, with {categories}, {features} or {hashed}")
        }
        Finding::UnknownPositions => format!(
            "`train` can learn the weights from that with {}, and {} gives the arms' ranking",
            spelling.name("position"),
            spelling.option("scores")
        ),
        _ => return None,
    })
}

/// A finding with its cure.
pub(crate) fn sentence(finding: &Finding, spelling: Spelling) -> String {
    cure(finding, spelling).map_or_else(|| finding.to_string(), |cure| format!("{finding}; {cure}"))
}
