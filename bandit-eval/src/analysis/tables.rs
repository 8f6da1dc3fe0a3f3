//! From the scores to the tables, and from the tables to the choice that is recommended.

use std::collections::BTreeMap;

use bandit_envs::{ArmId, Log};
use bandit_policies::Bandit;

use super::arms::{Anchor, Count};
use super::budget::Curve;
use super::choices::{Choices, Outcome};
use super::results::{Analysis, ArmValue, Branch, BudgetValue, ModelValue, OutcomeValue, Rule};
use super::rule::{Goal, Sample};
use crate::design::{Mean, Readings};
use crate::estimate::Estimate;
use crate::events::FOLDS;
use crate::input::Input;
use crate::ranking::Ranking;
use crate::scores::Score;
use crate::{Finding, Interval};

const SINGLE_ARM: &str = "single arm";
/// A difference of so many standard errors is found four times in five.
const DETECTABLE: f64 = 2.8;
/// A model that gives one arm to more than this share is that arm.
const NEARLY_ALL: f64 = 0.995;

/// Whether a gain is beyond chance.
pub(super) fn is_shown(gain: Option<Interval>) -> bool {
    gain.is_some_and(|gain| gain.is_above(0.0))
}

fn as_interval(mean: Mean) -> Interval {
    Interval::around(mean.value, 1.96 * mean.variance.sqrt())
}

/// What the passes over the log leave.
pub(super) struct Scored<'a> {
    /// Of the arms that can be judged.
    pub estimates: BTreeMap<ArmId, Estimate>,
    pub anchor: Anchor,
    pub ranking: Ranking,
    pub choices: Choices,
    pub curve: Option<Curve<'a>>,
    pub sample: Sample<'a>,
    /// The model that has learnt all events.
    pub model: Bandit,
}

pub(super) struct Tables<'a> {
    pub input: &'a Input,
    pub counts: &'a BTreeMap<ArmId, Count>,
    pub control: ArmId,
    pub scored: &'a Scored<'a>,
    pub has_features: bool,
}

impl Tables<'_> {
    /// A difference as a gain, which is above 0 when it is for the better.
    fn gain(&self, difference: Estimate) -> Interval {
        difference.interval().times(self.input.sign())
    }

    /// The arms, best first. Those that cannot be judged come last.
    fn order(&self) -> Vec<ArmId> {
        let merit =
            |arm: &ArmId| self.scored.ranking.mean(*arm, FOLDS).map_or(f64::MIN, |mean| self.input.sign() * mean);
        let mut arms: Vec<ArmId> = self.counts.keys().copied().collect();
        arms.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
        arms
    }

    fn row(&self, arm: ArmId, mean: Option<f64>, estimates: &BTreeMap<ArmId, Estimate>) -> ArmValue {
        let estimate = estimates.get(&arm);
        let pair = estimate.zip(estimates.get(&self.control));
        ArmValue {
            value: estimate.map(Estimate::interval),
            difference: pair.map(|(estimate, control)| estimate.less(control).interval()),
            lift: pair
                .filter(|(_, control)| control.value > 0.0)
                .and_then(|(estimate, control)| estimate.less(control).over(control)),
            ..ArmValue::new(self.input.arm_name(arm), self.counts[&arm].events, mean)
        }
    }

    fn arms(&self, analysis: &mut Analysis, order: &[ArmId]) {
        let estimates = &self.scored.estimates;
        let readings = self.input.design.readings.as_ref().filter(|readings| readings.differ());
        let position_margin = self.scored.choices.position_margin();
        let row = |arm: &ArmId| ArmValue {
            value: estimates
                .get(arm)
                .map(|mean| Interval::around(mean.value, mean.margin().hypot(mean.value * position_margin))),
            if_confounded: readings
                .and_then(|readings| readings.values.get(arm))
                .map(|&[_, adjusted]| as_interval(adjusted)),
            ..self.row(*arm, self.counts[arm].mean(), estimates)
        };
        analysis.arms = order.iter().map(row).collect();
        analysis.best_arm = Some(self.input.arm_name(order[0]));
        let between = |a: &ArmId, b: &ArmId| Some(estimates.get(a)?.less(estimates.get(b)?));
        let lead = order.get(1).and_then(|next| between(&order[0], next));
        analysis.lead = lead.clone().map(|lead| self.gain(lead));
        let challenger = order.iter().find(|&&arm| arm != self.control);
        let detectable = |difference: &Estimate| difference.margin() + (DETECTABLE - 1.96) * difference.error();
        analysis.detectable = challenger.and_then(|arm| between(arm, &self.control)).as_ref().map(detectable);
        let unsettled = lead.filter(|lead| !is_shown(analysis.lead) && lead.value != 0.0 && lead.unknown == 0.0);
        let needed = unsettled.map(|lead| analysis.events as f64 * ((detectable(&lead) / lead.value).powi(2) - 1.0));
        analysis.answer.more_events = needed.filter(|needed| *needed < 1e12).map(|needed| needed as u64);
        let unjudged: Vec<String> =
            analysis.arms.iter().filter(|arm| arm.value.is_none()).map(|arm| arm.arm.clone()).collect();
        analysis.findings.extend((!unjudged.is_empty()).then_some(Finding::UnjudgedArms { arms: unjudged }));
    }

    fn outcome(&self, column: &str, outcome: &Outcome, order: &[ArmId], uses_model: bool) -> OutcomeValue {
        let judged = outcome.by_arm.iter().filter(|(arm, _)| self.scored.estimates.contains_key(arm));
        let estimates: BTreeMap<_, _> = judged.filter_map(|(&arm, mean)| Some((arm, mean.estimate()?))).collect();
        let row = |arm: &ArmId| self.row(*arm, outcome.plain.get(arm).map(|(sum, count)| sum / count), &estimates);
        let chosen = if uses_model { outcome.model.estimate() } else { estimates.get(&order[0]).cloned() };
        let difference =
            chosen.zip(estimates.get(&self.control)).map(|(chosen, control)| chosen.less(control).interval());
        OutcomeValue { column: column.into(), arms: order.iter().map(row).collect(), difference }
    }

    fn shares(&self, weights: &BTreeMap<ArmId, f64>) -> BTreeMap<String, f64> {
        let total = weights.values().sum::<f64>().max(f64::MIN_POSITIVE);
        let share = |arm: &ArmId| (self.input.arm_name(*arm), weights.get(arm).map_or(0.0, |weight| weight / total));
        self.counts.keys().map(share).collect()
    }

    /// A choice that rests on no model, against the best single arm.
    fn fixed_choice(&self, name: &str, score: &Score, shares: BTreeMap<String, f64>) -> ModelValue {
        let choices = &self.scored.choices;
        let gain = score.less(&choices.single, &choices.scorer);
        let gain = gain.map(|gain| self.gain(gain.unstable(choices.single_instability.of_value())));
        ModelValue { policy: name.into(), value: score.interval(&choices.scorer, 0.0), gain, shares, spend: None }
    }

    fn choices(&self, analysis: &mut Analysis) {
        let choices = &self.scored.choices;
        let scorer = &choices.scorer;
        analysis.best_single_arm = choices.single.interval(scorer, choices.single_instability.of_value());
        let gain = choices.model.less(&choices.single, scorer);
        analysis.personalised = ModelValue {
            policy: self.scored.model.name().into(),
            value: choices.model.interval(scorer, choices.model_instability.of_value()),
            gain: gain.map(|gain| self.gain(gain.unstable(choices.model_instability.of_gain()))),
            shares: self.shares(&choices.model_shares),
            spend: self.spend(&choices.model_shares),
        };
        if self.input.has_own_propensities() {
            let logged = self.counts.iter().map(|(&arm, count)| (arm, count.events as f64)).collect();
            analysis.logging_policy = Some(self.fixed_choice("logging policy", &choices.logger, self.shares(&logged)));
        }
        let has_baseline = self.input.shape().has_baseline;
        analysis.baseline = has_baseline.then(|| self.fixed_choice("baseline", &choices.baseline, BTreeMap::new()));
    }

    fn spend(&self, weights: &BTreeMap<ArmId, f64>) -> Option<f64> {
        let spends = self.scored.curve.as_ref()?.spends;
        Some(weights.iter().map(|(&arm, weight)| spends.of(arm) * weight).sum::<f64>() / weights.values().sum::<f64>())
    }

    /// Whether the model is shown to beat the best single arm: that of the folds, and also the one at the top of the table.
    fn personalising_pays(&self, analysis: &Analysis) -> bool {
        let model = &analysis.personalised;
        let is_same_everywhere = analysis.best_slate.is_empty() && !self.input.profile.arms.has_changing_offers();
        let lead =
            model.value.zip(analysis.arms[0].value).map(|(model, arm)| self.input.sign() * (model.value - arm.value));
        let beats_the_top =
            lead.is_some_and(|lead| lead > 0.0) && model.shares.values().all(|&share| share < NEARLY_ALL);
        self.can_personalise() && is_shown(model.gain) && (beats_the_top || !is_same_everywhere)
    }

    fn can_personalise(&self) -> bool {
        self.has_features && self.scored.anchor != Anchor::Moved
    }

    fn single_arm(&self, analysis: &Analysis) -> ModelValue {
        let shares = &self.scored.choices.single_shares;
        ModelValue {
            policy: SINGLE_ARM.into(),
            value: analysis.best_single_arm,
            gain: analysis.best_single_arm.map(|_| Interval::around(0.0, 0.0)),
            shares: self.shares(shares),
            spend: self.spend(shares),
        }
    }

    /// Recommends the model at the budget's price, if there is a budget. Returns its score.
    fn within_budget<'s>(&self, analysis: &mut Analysis, curve: &'s Curve<'_>) -> Option<&'s Score> {
        let scorer = &self.scored.choices.scorer;
        analysis.budget_curve = curve.results(scorer);
        let limit = curve.spends.limit?;
        let point = curve.at(Some(limit))?;
        let gain = point.gain_over(&curve.control, scorer).map(|gain| self.gain(gain));
        let more = curve.at(curve.spends.more()).and_then(|more| more.gain_over(&point.model, scorer));
        analysis.budget = Some(BudgetValue {
            limit,
            price: point.prices[FOLDS].price,
            gain,
            more: curve.spends.more(),
            gain_from_more: more.map(|gain| self.gain(gain)),
        });
        analysis.model = ModelValue {
            policy: self.scored.model.name().into(),
            value: point.model.interval(scorer, 0.0),
            gain: point.gain_over(&point.random, scorer).map(|gain| self.gain(gain)),
            shares: self.shares(&curve.shares),
            spend: Some(limit.clamp(curve.spend_range[0], curve.spend_range[1])),
        };
        analysis.answer.personalise = self.can_personalise() && is_shown(gain) && is_shown(analysis.model.gain);
        Some(&point.model)
    }

    /// Whether both accounts of the columns that go with the arm allow the same answer. A lead that is shown under the first
    /// must be so many standard `errors` under the second.
    fn readings_agree(&self, readings: &Readings, order: &[ArmId], is_lead_shown: bool, errors: f64) -> bool {
        let sign = self.input.sign();
        let Some([best_plain, best_adjusted]) = readings.values.get(&order[0]) else { return false };
        let agrees = |[plain, adjusted]: &[Mean; 2]| {
            let plain = best_plain.less(*plain);
            let adjusted = best_adjusted.less(*adjusted);
            let shift =
                Mean { value: plain.value - adjusted.value, variance: (adjusted.variance - plain.variance).abs() };
            // A column that goes with the arm less than the reward does cannot explain the lead (Cornfield et al., 1959).
            let is_small = shift.z().abs() < if readings.are_weak { plain.z().abs() } else { 2.0 };
            let sureness = sign * adjusted.z();
            let is_immaterial = shift.value.abs() < 0.5 * plain.variance.sqrt();
            if is_lead_shown {
                sureness > errors || is_immaterial || (sureness > 0.0 && is_small)
            } else {
                sureness > -1.96
            }
        };
        order[1..]
            .iter()
            .filter(|arm| self.scored.estimates.contains_key(arm))
            .filter_map(|arm| readings.values.get(arm))
            .all(agrees)
    }

    fn rule(&self, analysis: &Analysis, depth: usize) -> Rule {
        if analysis.answer.personalise {
            let goal = Goal { depth, sign: self.input.sign(), control: self.control };
            let rule = self.scored.sample.rule(&goal, &self.scored.choices.scorer, self.input);
            let is_telling = rule.branches.len() > 1 || depth == 0;
            return if is_telling {
                rule
            } else {
                Rule { text: "No short rule describes the model.".into(), ..Rule::default() }
            };
        }
        // With no gain shown, conditions would describe noise.
        let Some(arm) = analysis.best_arm.clone().filter(|_| analysis.budget.is_none()) else { return Rule::default() };
        let effect = |row: &ArmValue| Some((row.arm.clone(), row.difference.filter(|_| row.arm != analysis.control)?));
        let effects = analysis.arms.iter().filter_map(effect).collect();
        let branches = vec![Branch { conditions: Vec::new(), arm, share: 1.0, effects }];
        Rule::new(branches, !analysis.best_slate.is_empty(), analysis.model.value, analysis.model.gain)
    }

    pub fn fill(&self, analysis: &mut Analysis, depth: usize) {
        let order = self.order();
        let choices = &self.scored.choices;
        self.arms(analysis, &order);
        self.choices(analysis);
        analysis.findings.extend((self.scored.anchor == Anchor::Moved).then_some(Finding::NotAdjusted));
        analysis.answer.personalise = self.personalising_pays(analysis);
        analysis.model =
            if analysis.answer.personalise { analysis.personalised.clone() } else { self.single_arm(analysis) };
        let unlimited = if analysis.answer.personalise { &choices.model } else { &choices.single };
        let served =
            self.scored.curve.as_ref().and_then(|curve| self.within_budget(analysis, curve)).unwrap_or(unlimited);
        if analysis.baseline.is_some() {
            let luck =
                if analysis.answer.personalise { &choices.model_instability } else { &choices.single_instability };
            let gain = served.less(&choices.baseline, &choices.scorer);
            analysis.gain_over_baseline = gain.map(|gain| self.gain(gain.unstable(luck.of_value())));
        }
        let readings = self.input.design.readings.as_ref().filter(|readings| readings.differ());
        let is_lead_shown = is_shown(analysis.lead);
        let disagree =
            |errors| readings.is_some_and(|readings| !self.readings_agree(readings, &order, is_lead_shown, errors));
        analysis.needs_first_reading = disagree(1.96);
        if disagree(1.0) {
            analysis.best_arm = None;
            analysis.answer.personalise = false;
            analysis.model = ModelValue::default();
        }
        analysis.rule = self.rule(analysis, depth);
        let uses_model = analysis.answer.personalise || analysis.budget.is_some();
        let outcomes = self.input.file.outcome_names().iter().zip(&choices.outcomes);
        analysis.outcomes =
            outcomes.map(|(column, outcome)| self.outcome(column, outcome, &order, uses_model)).collect();
    }
}
