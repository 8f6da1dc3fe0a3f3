//! From a request to a choice, with its true probabilities. Every draw follows from the decision's id.

use bandit_policies::{Bandit, Round};

use crate::ask::{Ask, Form};
use crate::failure::{Result, refuse};
use crate::model::{encode, own_arms};
use crate::records::{Choice, Item};
use crate::shares::{ShareLimits, confine};

fn item(ask: &Ask, index: usize, probability: f64) -> Item {
    Item { arm: ask.arms[index].id.text.clone(), index, probability, among: Vec::new() }
}

/// The place that a number from 0 to 1 falls on. It never has probability 0.
fn drawn(probabilities: &[f64], mut draw: f64) -> usize {
    let last = probabilities.iter().rposition(|&own| own > 0.0).unwrap_or(0);
    let falls = |&own: &f64| {
        draw -= own;
        draw < 0.0
    };
    probabilities.iter().position(falls).unwrap_or(last)
}

/// One arm, drawn from all arms' probabilities.
fn from_probabilities(
    policy: &Bandit,
    round: &Round<'_>,
    limits: Option<&[(f64, f64)]>,
    ask: &Ask,
    id: &str,
) -> Result<Choice> {
    let (mut probabilities, means) = (policy.probabilities(round)?, policy.expected_rewards(&[*round])?.concat());
    let mut order: Vec<usize> = (0..means.len()).collect();
    order.sort_by(|&a, &b| probabilities[b].total_cmp(&probabilities[a]).then(means[b].total_cmp(&means[a])));
    limits.map(|limits| confine(&mut probabilities, limits, &order)).transpose()?;
    let index = drawn(&probabilities, policy.keyed_draw(id));
    order.sort_by_key(|&own| own != index);
    order.truncate(if ask.form == Form::Rank { order.len() } else { 0 });
    Ok(Choice {
        items: vec![item(ask, index, probabilities[index])],
        has_gaps: probabilities.contains(&0.0),
        ranking: order.into_iter().map(|own| (own, probabilities[own])).collect(),
        ..Choice::default()
    })
}

/// Slots that exclude arms are filled one by one. Each probability is then given the slots before it.
fn slot_by_slot(policy: &Bandit, round: &Round<'_>, ask: &Ask, id: &str) -> Result<Choice> {
    let allowed = |slot: &crate::ask::Slot| {
        let barred: std::collections::HashSet<&str> =
            slot.excluded_actions.iter().flatten().map(|name| name.text.as_str()).collect();
        (0..ask.arms.len()).filter(|&at| !barred.contains(ask.arms[at].id.text.as_str())).collect()
    };
    let allowed: Vec<Vec<usize>> = ask.slots.iter().map(allowed).collect();
    // A slot that the others could leave with nothing keeps its baseline action for itself.
    let mut owner = vec![None; ask.arms.len()];
    for (position, slot) in ask.slots.iter().enumerate().filter(|(at, _)| allowed[*at].len() < ask.slots.len()) {
        ask.arms
            .iter()
            .position(|arm| arm.id.text == slot.baseline_action.text)
            .into_iter()
            .for_each(|at| owner[at] = Some(position));
    }
    let (mut items, mut is_taken) = (Vec::new(), vec![false; ask.arms.len()]);
    for (position, mut among) in allowed.into_iter().enumerate() {
        among.retain(|&at| !is_taken[at] && owner[at].is_none_or(|owner| owner <= position));
        let arms: Vec<_> = among.iter().map(|&at| round.arms()[at]).collect();
        let contexts = among.iter().map(|&at| round.context(at)).collect::<std::result::Result<Vec<_>, _>>()?.concat();
        let slate = policy.select_slate_keyed(
            &Round::per_arm(&arms, &contexts, round.load())?,
            1,
            format!("{id}\n{position}"),
        )?;
        let index = among[slate.items[0].index];
        is_taken[index] = true;
        items.push(Item { among, ..item(ask, index, slate.items[0].probability) });
    }
    Ok(Choice { items, has_gaps: true, ..Choice::default() })
}

/// If the request lists no arms, it gets the model's own.
pub fn choose(policy: &Bandit, shares: &ShareLimits, ask: &mut Ask, id: &str) -> Result<Choice> {
    let offered = if ask.arms.is_empty() { own_arms(policy) } else { Vec::new() };
    if ask.arms.is_empty() {
        if offered.is_empty() {
            refuse!("list the arms on offer in `arms`; only a trained --model has arms of its own");
        }
        ask.offer(offered.iter().map(String::as_str));
    }
    let (encoded, load) = encode(policy, ask)?;
    let (round, count) = (encoded.round(load)?, ask.top.unwrap_or(1));
    let limits = shares.of(ask.arms.iter().map(|arm| arm.id.text.as_str()));
    let has_exclusions =
        ask.slots.iter().any(|slot| slot.excluded_actions.as_ref().is_some_and(|names| !names.is_empty()));
    let choice = match limits {
        Some(_) if count > 1 || has_exclusions => {
            refuse!("--min-share and --max-share are for single choices, so a slate cannot offer their arms")
        }
        _ if has_exclusions => slot_by_slot(policy, &round, ask, id)?,
        limits if limits.is_some() || ask.form == Form::Rank => {
            from_probabilities(policy, &round, limits.as_deref(), ask, id)?
        }
        _ => {
            let (slate, spec) = (policy.select_slate_keyed(&round, count, id)?, policy.spec());
            Choice {
                items: slate.items.iter().map(|own| item(ask, own.index, own.probability)).collect(),
                is_randomised: slate.items[0].placement.is_randomised(),
                has_gaps: spec.floor == 0.0 && ask.arms.len() > 1,
                ..Choice::default()
            }
        }
    };
    Ok(Choice { form: ask.form, offered, slots: ask.slots.iter().map(|slot| slot.id.text.clone()).collect(), ..choice })
}
