//! What an operator should know now, each with what to do about it. A warning goes when its cause has gone.

use bandit_core::words::{counted, grouped, number};

use super::Status;
use crate::episode::{Episode, Moment};
use crate::learn::{Progress, Published, Trouble};
use crate::service::Service;
use crate::store::State;

/// After so many decisions, some reward should have come, and a budget's price should have settled.
const DECISIONS_FOR_A_REWARD: u64 = 100;
const DECISIONS_FOR_A_PRICE: u64 = 2000;
/// A day's mean spend may pass the budget by this factor by chance.
const SPEND_TOLERANCE: f64 = 1.1;

pub fn of_service(service: &Service, published: &Published) -> Vec<String> {
    let faults = [service.write_fault.get(), service.learn_fault.get()];
    let mut warnings: Vec<String> = faults.into_iter().flatten().map(|fault| format!("Now {fault}.")).collect();
    for (flag, arm) in published.settings.named_arms().filter(|(_, arm)| service.has_never_seen(arm)) {
        warnings.push(format!("{flag} names the arm {arm:?}, which no request has offered. Check its spelling."));
    }
    let spec = published.policy.spec();
    if published.policy.name() == "ucb1" && spec.alpha == Some(0.0) {
        warnings.push(
            "This model ignores the context and sends everyone the best arm. To let it personalise, start once with --policy auto --replace-model.".into(),
        );
    }
    warnings
}

/// What the server has made of its input, which need not be wrong.
pub fn notes(published: &Published) -> Vec<String> {
    let mut notes = crate::encoding::notes(&published.policy);
    let has_default_spends = published.policy.budget().is_some() && published.settings.spend.is_empty();
    if let Some(control) = published.progress.control.as_ref().filter(|_| has_default_spends) {
        notes.push(format!(
            "The budget takes {control:?} to spend 0, and any other arm 1. To change that, give --spend."
        ));
    }
    notes
}

pub fn of_reports(status: &Status, state: &State, time: i64) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(silence) = status.silences.first().filter(|_| status.is_silent) {
        warnings.push(format!(
            "Rewards stopped at {}, against all odds. The {} decisions since are set aside, and nothing is learnt until rewards come again. Check what sends them.",
            silence.start,
            grouped(silence.decisions)
        ));
    }
    if status.rewards == 0 && status.learnt >= DECISIONS_FOR_A_REWARD {
        warnings
            .push(format!("None of {} decisions got a reward. Check that rewards are sent.", grouped(status.learnt)));
    }
    let now = Moment { decisions: state.decisions, time };
    let day = &status.last_day;
    // A few such reports are normal, so they count only beyond a hundredth of a day's rewards.
    let usual = day.figures.join_rate.unwrap_or(0.0) * day.learnt as f64 / 100.0;
    let unless_rare = |episode: Episode| Some(episode.count(now)).filter(|&count| count as f64 > usual);
    if let Some(count) = unless_rare(state.late_lately) {
        warnings.push(format!(
            "{} came after the decision's wait, too late to be learnt. Raise --reward-wait.",
            counted(count, "reward")
        ));
    }
    if let Some(count) = unless_rare(state.unknown_lately) {
        warnings.push(format!(
            "{} named no known decision or slot. Send the `id` that the decision was answered with.",
            counted(count, "report")
        ));
    }
    if let Some((spend, budget)) = day.figures.spend.zip(status.budget)
        && spend > SPEND_TOLERANCE * budget
        && day.learnt >= DECISIONS_FOR_A_PRICE
    {
        warnings.push(format!(
            "A decision spent {} in the last day, over the budget of {}. The baseline, the floor and --min-share spend whatever the price, so check those.",
            number(spend),
            number(budget)
        ));
    }
    warnings
}

fn in_words(trouble: &Trouble, count: u64, example: &str) -> String {
    let [decisions, requests, values, contexts] =
        ["decision", "request", "value", "context"].map(|noun| counted(count, noun));
    match trouble {
        Trouble::Unusable => format!("{decisions} could not be learnt. The latest: {example}."),
        Trouble::Gaps => format!(
            "{decisions} gave some arm no chance, which leaves other choices unjudged. A --floor above 0 usually mends that."
        ),
        Trouble::NoBaseline => {
            format!("{requests} had no `baseline`, so --holdout did not apply. Send it with each.")
        }
        Trouble::AssumedWorst => format!(
            "{decisions} got no reward, which counts as the worst that came. To give that another value, set --default-reward."
        ),
        Trouble::UnknownField(field) => {
            format!("{requests} had the field {field:?}, which the model was not trained with. Check its spelling.")
        }
        Trouble::UnknownValue(field) => format!(
            "{requests} had a value of {field:?} that the model was not trained with, lately {example:?}. Check its spelling."
        ),
        Trouble::StrayReward => {
            format!("{values} of `reward` lay far beyond all others, and had to be clipped. Check their source.")
        }
        Trouble::StrayFeature if example.is_empty() => {
            format!("{contexts} had a number far beyond all others, which was clipped. Check their source.")
        }
        Trouble::StrayFeature => {
            format!(
                "{contexts} had a number far beyond all others, which was clipped. The largest in the latest was {example:?}. Check its source."
            )
        }
        Trouble::StrayLoad => format!("{values} of `load` lay far above the usual ones. Check their unit."),
        Trouble::Change => format!(
            "Changes seen in the rewards: {count}. The policy forgot older ones. If nothing has changed, check that its features can explain them."
        ),
    }
}

pub fn of_learning(progress: &Progress, now: Moment) -> Vec<String> {
    progress.troubles.present(now).map(|(trouble, count, example)| in_words(trouble, count, example)).collect()
}
