//! The answer in words. Every figure in it is one of the tables', and each recommendation rests on an interval without 0.

use bandit_core::words::{listed, number, percent, roughly};

use super::results::{Analysis, ArmValue, BudgetValue};
use super::tables::is_shown;
use crate::findings::quoted;
use crate::input::Input;
use crate::{Finding, Interval};

/// The answer names at most so many features, each with at least this share of the first one's importance.
const MOST_FEATURES: usize = 3;
const MINOR_FEATURE: f64 = 0.2;

/// Two values, with digits enough to show their difference.
fn apart(a: f64, b: f64) -> [String; 2] {
    let size = a.abs().max(b.abs());
    if !(1e-4..1e9).contains(&size) {
        return [a, b].map(number);
    }
    let difference = (a - b).abs().max(1e-4 * size);
    let places = (2.0 - size.log10().floor()).max(1.0 - difference.log10().floor()).max(0.0) as usize;
    [a, b].map(|value| format!("{value:.places$}"))
}

struct Writer<'a> {
    analysis: &'a Analysis,
    input: &'a Input,
    /// What is measured, such as `"click" per event`.
    metric: String,
    /// What an arm is, such as `"offer"`.
    arm_column: String,
    highest: &'static str,
}

impl Writer<'_> {
    fn is_slate(&self) -> bool {
        !self.analysis.best_slate.is_empty()
    }

    fn rival(&self) -> String {
        match &self.analysis.best_arm {
            Some(arm) if !self.is_slate() => format!("the best single arm, {arm}"),
            _ => "the best fixed slate".into(),
        }
    }

    /// What else than the arms may have made a lead.
    fn other_cause(&self) -> Option<&'static str> {
        self.analysis.findings.iter().find_map(|finding| match finding {
            Finding::UnevenSplit { .. } => Some("the uneven split"),
            Finding::FarRewardsDecide { .. } => Some("the far rewards"),
            _ => None,
        })
    }

    fn best_slate(&self) -> Option<String> {
        let slate = self.analysis.best_slate.join(", ");
        let value = format!("{} averages {}", self.metric, self.analysis.best_single_arm?.in_words());
        Some(match is_shown(self.analysis.lead) {
            true => format!("Show everyone {slate}, in that order: with the best fixed slate, {value}."),
            false => {
                format!("The best fixed slate seems to be {slate}, with which {value}, but its order may be chance.")
            }
        })
    }

    fn best_arm(&self) -> Option<String> {
        let Self { metric, arm_column, highest, .. } = self;
        let ArmValue { arm: best, value, .. } = self.analysis.arms.first()?;
        let value = value.as_ref()?;
        let Some((next, lead)) = self.analysis.arms.get(1).zip(self.analysis.lead) else {
            return Some(format!(
                "With {best}, {metric} averages {}, and the log can judge no other arm.",
                value.in_words()
            ));
        };
        let [value, theirs] = apart(value.value, next.value?.value);
        let fact = format!("the {arm_column} with the {highest} {metric}, {value} against {theirs} for {}", next.arm);
        let size = lead.in_words();
        Some(match is_shown(Some(lead)) {
            true if let Some(cause) = self.other_cause() => {
                format!("{best} is {fact}, but that lead of {size} may come from {cause}.")
            }
            true if self.analysis.needs_first_reading => {
                format!(
                    "{best} is {fact}, and leads by {size}. It is first under both readings of this log, but surely so only under one."
                )
            }
            true => format!("Choose {best} for everyone: it is {fact}. That is a lead of {size}."),
            false => format!("{best} is {fact}, but that lead of {size} may be chance."),
        })
    }

    fn against_control(&self) -> Option<String> {
        let control = &self.analysis.control;
        let best = self.analysis.arms.first().filter(|best| best.arm != *control && !self.is_slate())?;
        let percentage = |share: f64| format!("{}%", number(100.0 * share));
        let in_words = |lift: Interval| {
            Some(format!("{} ({} to {})", percentage(lift.value), percentage(lift.low?), percentage(lift.high?)))
        };
        let lift = best.lift.and_then(in_words);
        if self.analysis.arms.get(1)?.arm == *control {
            return lift
                .filter(|_| is_shown(self.analysis.lead))
                .map(|lift| format!("Against the control, that is a change of {lift}."));
        }
        let lift = lift.map(|lift| format!(", or {lift}")).unwrap_or_default();
        Some(format!("It differs from the control, {control}, by {}{lift}.", best.difference?.in_words()))
    }

    /// What the log could have found, where it has found no lead.
    fn outlook(&self) -> Option<String> {
        let detectable = self.analysis.detectable.filter(|_| !is_shown(self.analysis.lead) && !self.is_slate())?;
        let more = self.analysis.answer.more_events.map(|events| {
            // More events of the same units would settle little.
            let has_units = self.analysis.findings.iter().any(|finding| matches!(finding, Finding::Unit { .. }));
            let source = if has_units { " from new units" } else { "" };
            format!("; if that lead is real, about {} more events{source} should settle it", roughly(events as f64))
        });
        Some(format!(
            "This log would find a difference of {} from the control four times in five{}.",
            number(detectable),
            more.unwrap_or_default()
        ))
    }

    fn features(&self) -> Option<String> {
        let top = self.analysis.features.first()?.importance;
        let major = self
            .analysis
            .features
            .iter()
            .take(MOST_FEATURES)
            .filter(|feature| feature.importance > MINOR_FEATURE * top);
        let names: Vec<&str> = major.map(|feature| feature.feature.as_str()).collect();
        Some(match names.split_last()? {
            (only, []) => format!("Its choice depends most on {only}."),
            (last, others) => format!("Its choice depends most on {} and {last}.", others.join(", ")),
        })
    }

    fn personalise(&self) -> Option<String> {
        let model = &self.analysis.personalised;
        Some(format!(
            "Personalise the {}: with the model, {} averages {}, which is {} better than {}.",
            self.arm_column,
            self.metric,
            number(model.value?.value),
            model.gain?.in_words(),
            self.rival()
        ))
    }

    fn no_gain_shown(&self, has_features: bool) -> String {
        match self.analysis.personalised.gain {
            _ if !has_features => "The log has no features to personalise by.".into(),
            None => "The log has too few of a personalised model's choices to judge it.".into(),
            Some(gain) if gain.low == gain.high => "A personalised model makes that same choice for everyone.".into(),
            Some(gain) if gain.is_above(0.0) => "A personalised model has not been shown to beat that choice.".into(),
            Some(gain) => format!("Personalising gains {}, so it has not been shown to help.", gain.in_words()),
        }
    }

    /// Advice to change nothing, if what runs now is shown to beat the model that would be served.
    fn keep(&self) -> Option<String> {
        let analysis = self.analysis;
        if let Some(gain) = analysis.gain_over_baseline.filter(|gain| gain.is_below(0.0) && analysis.budget.is_none()) {
            let lead = gain.times(-1.0).in_words();
            return Some(format!(
                "Keep the baseline: its {} is {lead} better than that of the best choice that this log shows.",
                self.metric
            ));
        }
        let logger =
            analysis.logging_policy.as_ref().filter(|logger| is_shown(logger.gain) && analysis.budget.is_none())?;
        let better = |interval: Interval| interval.times(self.input.sign());
        let beats_model = better(analysis.model.value?)
            .high
            .is_some_and(|high| logger.value.is_some_and(|value| better(value).is_above(high)));
        (!analysis.answer.personalise || beats_model).then_some(())?;
        Some(format!(
            "Keep the policy that made this log: with it, {} averages {}, which is {} better than {}.",
            self.metric,
            number(logger.value?.value),
            logger.gain?.in_words(),
            self.rival()
        ))
    }

    fn budget(&self, budget: &BudgetValue) -> Vec<Option<String>> {
        let model = &self.analysis.model;
        let control = &self.analysis.control;
        let mut given: Vec<_> = model.shares.iter().filter(|(_, share)| **share >= 0.005).collect();
        given.sort_by_key(|(arm, _)| *arm == control);
        let given =
            listed(&given.iter().map(|(arm, share)| format!("{arm} to {}", percent(**share))).collect::<Vec<_>>());
        let within = format!("Within a budget of {}", budget.limit);
        let against = format!("in {} over giving everyone {control}", self.metric);
        let first = match budget.gain {
            Some(gain) if gain.is_above(0.0) => {
                format!("{within}, give {given}: that gains {} {against}.", gain.in_words())
            }
            Some(gain) => format!(
                "{within}, the model gives {given}, but it has not been shown to help: it gains {} {against}.",
                gain.in_words()
            ),
            None => format!("{within}, the model gives {given}, but the log has too few of those choices to judge it."),
        };
        let ranking =
            model.gain.filter(|gain| gain.low != gain.high).map(|gain| match self.analysis.answer.personalise {
                true => format!(
                    "Let the model choose who gets what: that gains {} over spending the same at random.",
                    gain.in_words()
                ),
                false => format!(
                    "Its choice of who gets what gains {} over spending the same at random, which settles nothing.",
                    gain.in_words()
                ),
            });
        let more = match budget.more.zip(budget.gain_from_more) {
            _ if budget.price == 0.0 => {
                model.spend.map(|spend| format!("It spends {}, and has no use for more.", number(spend)))
            }
            Some((more, gain)) if gain.is_above(0.0) => {
                Some(format!("More budget would pay: {more} would gain a further {}.", gain.in_words()))
            }
            Some((more, gain)) => {
                Some(format!("More budget has not been shown to pay: {more} would gain a further {}.", gain.in_words()))
            }
            None => None,
        };
        vec![Some(first), ranking, self.analysis.answer.personalise.then(|| self.features()).flatten(), more]
    }

    fn moved_outcomes(&self) -> Option<String> {
        let moved = self.analysis.outcomes.iter().filter_map(|outcome| {
            let difference = outcome.difference.filter(|difference| !difference.contains(0.0))?;
            Some(format!("{:?} by {}", outcome.column, difference.in_words()))
        });
        let moved: Vec<String> = moved.collect();
        (!moved.is_empty()).then(|| format!("Against the control, that choice also moves {}.", listed(&moved)))
    }

    /// The best arm and its closest rival if the logger went by the columns that go with the arm.
    fn if_confounded(&self) -> Option<String> {
        let mut arms: Vec<_> =
            self.analysis.arms.iter().filter_map(|arm| Some((&arm.arm, arm.if_confounded?))).collect();
        arms.sort_by(|a, b| (self.input.sign() * b.1.value).total_cmp(&(self.input.sign() * a.1.value)));
        let [(best, value), (next, theirs)] = *arms.first_chunk()?;
        Some(format!("{best} has {} against {} for {next}", value.in_words(), theirs.in_words()))
    }

    fn two_readings(&self) -> Option<String> {
        let columns = match &self.input.design.readings.as_ref().filter(|readings| readings.differ())?.columns[..] {
            few if few.len() <= MOST_FEATURES => quoted(few),
            many => format!("the {} columns that go with the arm", many.len()),
        };
        let otherwise = self.if_confounded().unwrap_or_else(|| "the log cannot compare them".into());
        if self.analysis.best_arm.is_some() {
            return Some(format!(
                "This takes the arms to be drawn at random; had they been chosen by {columns}, {otherwise}."
            ));
        }
        let [best, next] = self.analysis.arms.first_chunk()?;
        let cure = self.analysis.findings.iter().find(|finding| matches!(finding, Finding::GoesWithArm { .. }));
        Some(format!(
            "This log cannot tell which arm is best, since it has two readings. If the arms were drawn at random and {columns} came \
             later, {} leads {} in {} by {}. If they were chosen by {columns}, {otherwise}. To settle it: {}.",
            best.arm,
            next.arm,
            self.metric,
            self.analysis.lead?.in_words(),
            self.input.say(cure?)
        ))
    }

    fn remarks(&self) -> [Option<String>; 4] {
        let verdict = |gain: Interval| if gain.contains(0.0) { ", which may be nothing" } else { "" };
        let baseline = self.analysis.gain_over_baseline.filter(|_| self.keep().is_none());
        [
            baseline.map(|gain| format!("Against the baseline, that gains {}{}.", gain.in_words(), verdict(gain))),
            self.moved_outcomes(),
            self.analysis.gain_from_load.map(|gain| {
                format!("While a policy learns, heeding the load adds {}{}.", gain.in_words(), verdict(gain))
            }),
            self.two_readings(),
        ]
    }
}

/// `has_features` tells that there was something to personalise by.
pub(super) fn text(analysis: &Analysis, input: &Input, has_features: bool) -> String {
    let reward = input
        .file
        .reward_name()
        .filter(|name| !["reward", "_reward"].contains(name))
        .map_or("reward".into(), |name| format!("{name:?}"));
    let writer = Writer {
        analysis,
        input,
        metric: format!(
            "{} per {}",
            input.metric(&reward),
            if analysis.best_slate.is_empty() { "event" } else { "slate" }
        ),
        arm_column: input
            .file
            .arm_column()
            .filter(|name| !["arm", "_arm"].contains(name))
            .map_or("arm".into(), |name| format!("{name:?}")),
        highest: if input.minimises { "lowest" } else { "highest" },
    };
    if analysis.best_arm.is_none() {
        return writer.two_readings().unwrap_or_else(|| "This log cannot tell which arm is best.".into());
    }
    let single = || if writer.is_slate() { writer.best_slate() } else { writer.best_arm() };
    let sentences = match (writer.keep(), &analysis.budget) {
        (Some(keep), _) => vec![Some(keep)],
        (_, Some(budget)) => writer.budget(budget),
        _ if analysis.answer.personalise => vec![writer.personalise(), writer.features()],
        _ => vec![single(), writer.against_control(), writer.outlook(), Some(writer.no_gain_shown(has_features))],
    };
    sentences.into_iter().chain(writer.remarks()).flatten().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_values_get_digits_enough_to_differ() {
        assert_eq!(apart(0.30124, 0.2), ["0.301", "0.200"]);
        assert_eq!(apart(1000.26, 1000.21), ["1000.26", "1000.21"]);
    }
}
