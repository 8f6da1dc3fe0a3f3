//! From a request to a choice, with its true probabilities. Every draw follows from the decision's id.

use std::collections::{BTreeMap, HashSet};

use bandit_policies::{Bandit, Holdout, Round};

use crate::ask::{Ask, Form, Slot};
use crate::encoding::{encode, trained_arms};
use crate::failure::{Result, refuse};
use crate::settings::{Rewards, Settings};
use crate::shares::{self, Limit};
use crate::store::{Choice, Item, Odds};

/// All that decides a request, besides the request.
pub struct Chooser<'a> {
    pub policy: &'a Bandit,
    pub settings: &'a Settings,
    pub holdout: Holdout,
    /// The positions of Personalizer's slots.
    pub slots: &'a BTreeMap<String, usize>,
    pub id: &'a str,
    pub user: Option<&'a str>,
}

pub struct Chosen {
    pub choice: Choice,
    /// The odds within the user's own group, where the holdout makes them differ from those over all users.
    pub odds_in_group: Option<Odds>,
}

fn item(ask: &Ask, index: usize, probability: f64) -> Item {
    Item { arm: ask.arms[index].id.text.clone(), index, probability, among: Vec::new() }
}

/// The odds of a draw from `drawn`, for comparing the `model` with the baseline.
fn odds(drawn: &[f64], chosen: usize, model: &[f64], baseline: Option<usize>) -> Odds {
    let contrast = baseline.and_then(|baseline| {
        let weight = |arm: usize| match model[arm] - f64::from(arm == baseline) {
            0.0 => 0.0,
            difference => difference / drawn[arm],
        };
        let greatest = (0..drawn.len()).map(|arm| weight(arm).abs()).fold(0.0, f64::max);
        greatest.is_finite().then(|| (weight(chosen), greatest))
    });
    Odds { chosen: drawn[chosen], least: drawn.iter().copied().fold(1.0, f64::min), contrast }
}

/// The request's slots in the order of their positions. A slot keeps the position that its id first had.
fn by_position<'a>(slots: &'a [Slot], known: &BTreeMap<String, usize>) -> Result<Vec<&'a Slot>> {
    let mut places = vec![None; slots.len()];
    for slot in slots {
        let Some(&position) = known.get(&slot.id.text) else { continue };
        let Some(place @ None) = places.get_mut(position) else {
            refuse!(
                "the slot {:?} has been learnt as position {position}, which it cannot have among these slots; give it another id here",
                slot.id.text
            );
        };
        *place = Some(slot);
    }
    let mut new = slots.iter().filter(|slot| !known.contains_key(&slot.id.text));
    Ok(places.into_iter().filter_map(|place| place.or_else(|| new.next())).collect())
}

impl Chooser<'_> {
    /// The arms from the likeliest to the least likely. Ties go by the expected reward.
    fn ranked(&self, round: &Round<'_>, probabilities: &[f64]) -> Result<Vec<usize>> {
        let sign = if self.policy.minimises() { -1.0 } else { 1.0 };
        let means = self.policy.expected_rewards(&[*round])?.concat();
        let mut order: Vec<usize> = (0..means.len()).collect();
        order.sort_by(|&a, &b| {
            probabilities[b].total_cmp(&probabilities[a]).then((sign * means[b]).total_cmp(&(sign * means[a])))
        });
        Ok(order)
    }

    /// One arm, drawn from all arms' probabilities.
    fn single(&self, round: &Round<'_>, ask: &Ask, limits: Option<&[Limit]>) -> Result<Chosen> {
        let baseline = ask.baseline.as_ref().and_then(|arm| ask.place_of(arm));
        let (mut in_group, mut overall, mut model, is_held_out) = match baseline {
            Some(baseline) => {
                let split = self.holdout.split(self.policy, round, baseline, self.user.unwrap_or(self.id))?;
                (split.probabilities, split.overall, split.model, split.is_held_out)
            }
            None => {
                let model = self.policy.probabilities(round)?;
                (model.clone(), model.clone(), model, false)
            }
        };
        let mut order =
            if limits.is_some() || ask.form == Form::Rank { self.ranked(round, &in_group)? } else { Vec::new() };
        if let Some(limits) = limits {
            shares::confine(&mut in_group, limits, &order)?;
            let models_order = self.ranked(round, &model)?;
            shares::confine(&mut model, limits, &models_order)?;
            // The other group's limited probabilities are not at hand, and those within this group are as true.
            overall.clone_from(&in_group);
        }
        let index = self.policy.draw_keyed(&in_group, self.id);
        order.sort_by_key(|&arm| arm != index);
        order.retain(|_| ask.form == Form::Rank);
        let is_shadowed = is_held_out && self.holdout.is_beyond_budget() && self.policy.budget().is_some();
        let shadow = is_shadowed.then(|| self.policy.draw_keyed(&model, format!("{}\nshadow", self.id)));
        let choice = Choice {
            shadow: shadow.map(|arm| ask.arms[arm].id.text.clone()),
            items: vec![item(ask, index, overall[index])],
            has_gaps: overall.contains(&0.0),
            is_held_out,
            odds: Some(odds(&overall, index, &model, baseline)),
            ranking: order.into_iter().map(|arm| (arm, overall[arm])).collect(),
            ..Choice::default()
        };
        let differs = self.user.is_some() && in_group != overall;
        Ok(Chosen { choice, odds_in_group: differs.then(|| odds(&in_group, index, &model, baseline)) })
    }

    fn slate(&self, round: &Round<'_>, ask: &Ask) -> Result<Choice> {
        let slate = self.policy.select_slate_keyed(round, ask.top.unwrap_or(1), self.id)?;
        Ok(Choice {
            items: slate.items.iter().map(|chosen| item(ask, chosen.index, chosen.probability)).collect(),
            is_randomised: slate.items[0].placement.is_randomised(),
            has_gaps: self.policy.floor_at(round.load()) == 0.0 && ask.arms.len() > 1,
            ..Choice::default()
        })
    }

    /// Slots that exclude arms are filled one by one. Each probability is then given the slots before it.
    fn slot_by_slot(&self, round: &Round<'_>, ask: &Ask, slots: &[&Slot]) -> Result<Choice> {
        let allowed = |slot: &&Slot| {
            let barred: HashSet<&str> = slot.excluded_actions.iter().flatten().map(|name| name.text.as_str()).collect();
            (0..ask.arms.len()).filter(|&arm| !barred.contains(ask.arms[arm].id.text.as_str())).collect()
        };
        let allowed: Vec<Vec<usize>> = slots.iter().map(allowed).collect();
        // A slot that the others could leave with nothing keeps its baseline action for itself.
        let mut reserved_for = vec![0; ask.arms.len()];
        for (position, slot) in slots.iter().enumerate() {
            if let Some(arm) = ask.place_of(&slot.baseline_action).filter(|_| allowed[position].len() < slots.len()) {
                reserved_for[arm] = position;
            }
        }
        let mut items = Vec::new();
        let mut is_taken = vec![false; ask.arms.len()];
        for (position, mut among) in allowed.into_iter().enumerate() {
            among.retain(|&arm| !is_taken[arm] && reserved_for[arm] <= position);
            let arms: Vec<_> = among.iter().map(|&arm| round.arms()[arm]).collect();
            let contexts =
                among.iter().map(|&arm| round.context(arm)).collect::<std::result::Result<Vec<_>, _>>()?.concat();
            let narrowed = Round::per_arm(&arms, &contexts, round.load())?;
            let chosen = self.policy.select_slate_keyed(&narrowed, 1, format!("{}\n{position}", self.id))?.items[0];
            let index = among[chosen.index];
            is_taken[index] = true;
            items.push(Item { among, ..item(ask, index, chosen.probability) });
        }
        Ok(Choice { items, has_gaps: true, ..Choice::default() })
    }

    /// Personalizer's slots, for a user in the holdout.
    fn baseline_slots(ask: &Ask, slots: &[&Slot]) -> Choice {
        let places = slots.iter().filter_map(|slot| ask.place_of(&slot.baseline_action));
        let items = places.map(|index| Item { among: vec![index], ..item(ask, index, 1.0) }).collect();
        Choice { items, has_gaps: true, is_held_out: true, ..Choice::default() }
    }

    fn draw(&self, ask: &Ask, slots: &[&Slot]) -> Result<Chosen> {
        let (encoded, load) = encode(self.policy, ask)?;
        let round = encoded.round(load)?;
        let limits = shares::limits(&self.settings.min_share, &self.settings.max_share, &ask.arms);
        let has_exclusions =
            slots.iter().any(|slot| slot.excluded_actions.as_ref().is_some_and(|names| !names.is_empty()));
        if limits.is_some() && (has_exclusions || ask.top.is_some_and(|top| top > 1)) {
            refuse!("--min-share and --max-share are for single choices, so a slate cannot offer their arms");
        }
        let choice = if !slots.is_empty() && self.holdout.holds(self.user.unwrap_or(self.id)) {
            Self::baseline_slots(ask, slots)
        } else if has_exclusions {
            self.slot_by_slot(&round, ask, slots)?
        } else if limits.is_some() || ask.baseline.is_some() {
            return self.single(&round, ask, limits.as_deref());
        } else {
            self.slate(&round, ask)?
        };
        Ok(Chosen { choice, odds_in_group: None })
    }

    /// If the request lists no arms, it gets the model's own.
    pub fn choose(&self, ask: &mut Ask) -> Result<Chosen> {
        let mut offered = Vec::new();
        if ask.arms.is_empty() {
            offered = trained_arms(self.policy);
            if offered.is_empty() {
                refuse!("list the arms on offer in `arms`; only a trained --model has arms of its own");
            }
            ask.offer(&offered);
        }
        if let Some(baseline) = ask.baseline.as_ref().filter(|arm| ask.place_of(arm).is_none()) {
            refuse!("the baseline {:?} is not among the arms", baseline.text);
        }
        let slots = by_position(&ask.slots, self.slots)?;
        let Chosen { choice, odds_in_group } = self.draw(ask, &slots)?;
        let choice = Choice {
            form: ask.form,
            load: ask.load,
            default_reward: self.settings.default_reward,
            sums: self.settings.rewards == Rewards::Sum,
            is_deferred: ask.is_deferred,
            slots: slots.iter().map(|slot| slot.id.text.clone()).collect(),
            offered,
            ..choice
        };
        Ok(Chosen { choice, odds_in_group })
    }
}
