//! An analysis in at most four sentences.

use super::results::Analysis;
use crate::Interval;
use crate::words::number;

fn ranged(interval: Interval) -> String {
    let ends = interval.low.zip(interval.high).map(|(low, high)| format!(" ({} to {})", number(low), number(high)));
    number(interval.value) + &ends.unwrap_or_default()
}

pub(super) fn is_shown(gain: Option<Interval>) -> bool {
    gain.and_then(|gain| gain.low).is_some_and(|low| low > 0.0)
}

/// What the best arm or slate earns, as a recommendation.
fn single_arm(analysis: &Analysis, unit: &str) -> Option<String> {
    let (best, value) = analysis.arms.first().and_then(|own| Some((&own.arm, number(own.value?.value))))?;
    let next = analysis.arms.get(1).and_then(|own| Some((&own.arm, number(own.value?.value))));
    Some(match (next, analysis.lead) {
        _ if !analysis.best_slate.is_empty() => {
            let (slate, value) = (analysis.best_slate.join(", "), ranged(analysis.best_single_arm?));
            if is_shown(analysis.lead) {
                format!("Show everyone {slate}, in that order: the best fixed slate earns {value} {unit}.")
            } else {
                format!(
                    "The best fixed slate seems to be {slate}, and earns {value} {unit}, but its order may be chance."
                )
            }
        }
        (Some((next, theirs)), Some(lead)) if is_shown(Some(lead)) => {
            format!("Choose {best} for everyone: it earns {value} {unit}, against {theirs} for the next best, {next}.")
        }
        (Some((next, theirs)), Some(lead)) => {
            format!(
                "{best} earns most, {value} {unit} against {theirs} for {next}, but that lead of {} may be chance.",
                ranged(lead)
            )
        }
        _ => format!("{best} earns {value} {unit}, and the log can judge no other arm."),
    })
}

/// `reward` names what is earned. `has_features` tells that there was something to personalise by.
pub(super) fn text(analysis: &Analysis, reward: &str, has_features: bool, doubts: &[String]) -> String {
    let is_slate = !analysis.best_slate.is_empty();
    let unit = format!("per {}{reward}", if is_slate { "slate" } else { "event" });
    let Some(single) = single_arm(analysis, &unit) else {
        return "This log cannot tell which arm is best: it has too few events of each; log more.".into();
    };
    let rival = if is_slate {
        "the best fixed slate".into()
    } else {
        format!("the best single arm, {}", analysis.best_arm.as_deref().unwrap_or_default())
    };
    let own = &analysis.personalised;
    // A log that seldom left its policy's choices says little of the single arm, which must not then displace that policy.
    let logger = analysis.logging_policy.as_ref().and_then(|own| own.value.zip(own.gain));
    let single = logger.filter(|(_, gain)| gain.value > 0.0).map_or(single, |(value, gain)| {
        format!(
            "Keep the policy that made this log: it earns {} {unit}, which is {} more than {rival}.",
            number(value.value),
            ranged(gain)
        )
    });
    let subject =
        if logger.is_some_and(|(_, gain)| gain.value > 0.0) { "A model trained on this log" } else { "Personalising" };
    let mut sentences = match own.value.zip(own.gain) {
        Some((value, gain)) if analysis.answer.personalise => {
            let mut sentences = vec![format!(
                "Personalise: the model earns {} {unit}, which is {} more than {rival}.",
                number(value.value),
                ranged(gain)
            )];
            let top = analysis.features.first().map_or(0.0, |feature| feature.importance);
            let features: Vec<&str> = analysis
                .features
                .iter()
                .take(3)
                .filter(|own| own.importance > 0.2 * top)
                .map(|own| own.feature.as_str())
                .collect();
            sentences.extend(
                (!features.is_empty()).then(|| format!("Its choice depends most on {}.", features.join(" and "))),
            );
            sentences
        }
        _ if !has_features => vec![single, "The log has no features to personalise by.".into()],
        Some((_, gain)) if gain.low == gain.high => {
            vec![single, "A personalised model makes that same choice for everyone.".into()]
        }
        Some((_, gain)) => {
            vec![single, format!("{subject} adds {}, so it has not been shown to help.", ranged(gain))]
        }
        None => vec![single, "The log has too few of a personalised model's choices to judge it.".into()],
    };
    if let (Some((theirs, _)), Some(ours), true) =
        (logger, own.value.and_then(|own| own.high), analysis.answer.personalise)
        && theirs.low.is_some_and(|low| low > ours)
    {
        sentences.truncate(1);
        sentences.push(format!(
            "But the policy that made this log earns still more, {}, so keep that.",
            number(theirs.value)
        ));
    }
    sentences.extend(analysis.gain_from_load.map(|gain| {
        format!(
            "While a policy learns, heeding the load adds {}{}.",
            ranged(gain),
            if gain.contains(0.0) { ", which may be nothing" } else { "" }
        )
    }));
    sentences.extend((!doubts.is_empty()).then(|| format!("Beware: {}.", doubts.join("; also, "))));
    sentences.join(" ")
}
