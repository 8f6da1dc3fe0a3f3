//! A rule that a person can read, with its value on events that it was not fitted to.

use std::collections::BTreeMap;

use bandit_core::encoder_parts::text::{MISSING, mixed};
use bandit_core::words::{Interval, number};
use bandit_envs::{ArmId, Log};
use rayon::prelude::*;

use super::instability::{Choices, Instability};
use super::results::{Branch, Rule};
use super::tree::{self, CUTS, Node, Rows};
use crate::events::{FOLDS, Seen};
use crate::features::Feature;
use crate::profile::LogProfile;
use crate::ranking::Ranking;
use crate::scores::{Score, Scorer, Term};

/// The rule chooses among the arms that were logged most often.
const MOST_ACTIONS: usize = 48;
/// It is fitted to a random part of a log that has more values than this.
const MOST_VALUES: u64 = 8_000_000;

/// What a rule is fitted for.
pub(super) struct Goal {
    pub depth: usize,
    /// −1 if lower rewards are better.
    pub sign: f64,
    pub control: ArmId,
}

/// A step from the root of a tree: its feature, whether it goes above the cut, and the same in words.
type Condition = (usize, bool, String);

/// A leaf: its conditions, its action and its events.
type Leaf = (Vec<Condition>, usize, Vec<usize>);

struct Event {
    group: u64,
    fold: usize,
    count: f64,
    /// The best single arm's term, and the action that leads to the best arm in each fold.
    single: (Term, Choices),
}

/// The events that a rule is fitted to. An action is to put an arm first; if it is not on offer, the best one that is comes first.
pub(super) struct Sample<'a> {
    features: Vec<Feature<'a>>,
    actions: Vec<ArmId>,
    stride: u64,
    events: Vec<Event>,
    /// By feature, in the units of the log.
    values: Vec<Vec<f64>>,
    scores: Vec<f64>,
    weights: Vec<f32>,
    /// Under a budget, the probability with which the model takes each action.
    chosen: Vec<f64>,
}

/// Where to cut a feature: at its quantiles, rounded to what is shown.
fn cuts(values: &[f64]) -> Vec<f64> {
    let mut sorted: Vec<f64> = values.iter().step_by(values.len() / 20_000 + 1).copied().collect();
    sorted.sort_by(f64::total_cmp);
    let mut distinct = sorted.clone();
    distinct.dedup();
    let quantiles = || (1..=CUTS).map(|cut| sorted[cut * sorted.len() / (CUTS + 1)]).collect();
    let exact = if distinct.len() <= CUTS + 1 { distinct.clone() } else { quantiles() };
    let span = exact.last().zip(exact.first()).map_or(0.0, |(last, first)| last - first);
    let rounded = |cut: f64| {
        number(cut)
            .parse()
            .ok()
            .filter(|near: &f64| distinct.len() > CUTS + 1 && (near - cut).abs() < 0.01 * span)
            .unwrap_or(cut)
    };
    let mut cuts: Vec<f64> = exact.into_iter().map(rounded).filter(|cut| Some(cut) < distinct.last()).collect();
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();
    cuts
}

/// What it means that a feature is at most `cut`, or above it.
fn condition(feature: &Feature<'_>, cut: f64, is_above: bool) -> String {
    let field = feature.field;
    let column = &feature.field.column;
    let column =
        if !field.named && column.parse::<usize>().is_ok() { format!("column {column}") } else { column.clone() };
    let verb = if is_above { "is" } else { "is not" };
    match field.categories.as_ref().map(|all| all.get(feature.part).map(String::as_str)) {
        Some(Some(word)) if field.words => {
            format!(
                "{column} {} {}{word}",
                if is_above { "has" } else { "lacks" },
                if field.listed { "" } else { "the word " }
            )
        }
        Some(Some("" | MISSING)) => format!("{column} {verb} missing"),
        Some(Some(category)) => format!("{column} {verb} {category}"),
        Some(None) => format!("{column} {verb} a rare value"),
        None => {
            let part = field.length.map(|_| format!("[{}]", feature.part)).unwrap_or_default();
            format!("{column}{part} is {} {cut}", if is_above { "above" } else { "at most" })
        }
    }
}

impl<'a> Sample<'a> {
    pub fn new(features: Vec<Feature<'a>>, profile: &LogProfile, mut arms: Vec<(ArmId, u64)>) -> Self {
        arms.sort_by_key(|&(_, events)| std::cmp::Reverse(events));
        let actions: Vec<ArmId> = arms.into_iter().take(MOST_ACTIONS).map(|(arm, _)| arm).collect();
        let stride = (profile.events * (features.len() + 2 * actions.len() + 10) as u64).div_ceil(MOST_VALUES).max(1);
        Self {
            values: vec![Vec::new(); features.len()],
            features,
            actions,
            stride,
            events: Vec::new(),
            scores: Vec::new(),
            weights: Vec::new(),
            chosen: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        seen: &Seen<'_>,
        terms: &[Term],
        ranking: &mut Ranking,
        within_budget: Option<[(usize, f64); 2]>,
    ) {
        if !mixed(seen.number).is_multiple_of(self.stride) || seen.event.weight() == 0.0 {
            return;
        }
        let arms = seen.round.arms();
        let fold = seen.fold();
        let position = seen.event.position();
        let count = seen.event.weight();
        for action in &self.actions {
            let term = terms[ranking.choose(arms, fold, position, arms.iter().position(|arm| arm == action))];
            self.scores.push(count * term.score);
            self.weights.push(term.weight as f32);
            let probability = |choices: [(usize, f64); 2]| {
                choices.iter().filter(|(index, _)| arms[*index] == *action).map(|(_, share)| count * share).sum::<f64>()
            };
            self.chosen.extend(within_budget.map(probability));
        }
        let best = |fold: usize| {
            let arm = arms[ranking.order(arms, fold)[0]];
            self.actions.iter().position(|&action| action == arm).unwrap_or(usize::MAX)
        };
        let bests = std::array::from_fn(best);
        self.events.push(Event {
            group: seen.group,
            fold,
            count,
            single: (terms[ranking.choose(arms, fold, position, None)], bests),
        });
        // Twelve digits undo what scaling did to a value.
        let tidy = |feature: &Feature<'_>, value: f64| match feature.unscaled(value) {
            same if same == value => same,
            rough => format!("{rough:.11e}").parse().map_or(rough, |near: f64| (near * 1e12).round() / 1e12),
        };
        for ((values, feature), &value) in self.values.iter_mut().zip(&self.features).zip(seen.round.values()) {
            values.push(tidy(feature, value));
        }
    }

    fn leaves(
        &self,
        node: &Node,
        (bins, cuts): (&[Vec<u8>], &[Vec<f64>]),
        rows: Vec<usize>,
        path: Vec<Condition>,
    ) -> Vec<Leaf> {
        let (feature, bin, sides) = match node {
            Node::Leaf(action) => return vec![(path, *action, rows)],
            Node::Split(feature, bin, sides) => (*feature, *bin, sides),
        };
        let side = |is_above: bool| {
            let rows = rows.iter().copied().filter(|&row| (bins[feature][row] > bin) == is_above).collect();
            let words = condition(&self.features[feature], cuts[feature][usize::from(bin)], is_above);
            // A later cut on the same side of a feature implies the earlier one.
            let earlier = path.iter().filter(|step| (step.0, step.1) != (feature, is_above)).cloned();
            let path = earlier.chain([(feature, is_above, words)]).collect();
            self.leaves(&sides[usize::from(is_above)], (bins, cuts), rows, path)
        };
        [side(true), side(false)].concat()
    }

    /// The score of these events, each under the action that `choose` gives it.
    fn score(&self, rows: &[usize], choose: impl Fn(usize) -> usize) -> Score {
        let mut score = Score::new(self.events.len() as u64, 2);
        for &row in rows {
            let Event { group, count, .. } = self.events[row];
            let at = row * self.actions.len() + choose(row);
            score.add_to(group, count, Term { score: self.scores[at] / count, weight: self.weights[at].into() });
        }
        score
    }

    fn effects(&self, rows: &[usize], control: ArmId, scorer: &Scorer, log: &dyn Log) -> BTreeMap<String, Interval> {
        let Some(base) = self.actions.iter().position(|&arm| arm == control) else { return BTreeMap::new() };
        let of_control = self.score(rows, |_| base);
        let effect = |action: usize| {
            let difference = self.score(rows, |_| action).less(&of_control, scorer)?;
            Some((log.arm_name(self.actions[action]), difference.interval()))
        };
        (0..self.actions.len()).filter(|&action| action != base).filter_map(effect).collect()
    }

    /// The value of the folds' trees, and their gain over the best single arm.
    fn value(&self, trees: &[Node], bins: &[Vec<u8>], scorer: &Scorer, sign: f64) -> [Option<Interval>; 2] {
        let rows: Vec<usize> = (0..self.events.len()).collect();
        let rule = self.score(&rows, |row| trees[self.events[row].fold].action(bins, row));
        let mut single = Score::new(self.events.len() as u64, 2);
        let mut instability = Instability::default();
        for (row, Event { group, count, single: (term, bests), .. }) in self.events.iter().enumerate() {
            // The single arm's term takes the same rounding, so that equal choices give equal sums.
            single.add_to(
                *group,
                *count,
                Term { score: count * term.score / count, weight: f64::from(term.weight as f32) },
            );
            if row < 4000 {
                instability.add(std::array::from_fn(|fold| trees[fold].action(bins, row)), *bests);
            }
        }
        let gain = rule.less(&single, scorer).map(|gain| gain.unstable(instability.of_gain()).interval().times(sign));
        [rule.interval(scorer, instability.of_value()), gain]
    }

    pub fn rule(&self, goal: &Goal, scorer: &Scorer, log: &dyn Log) -> Rule {
        let cuts: Vec<Vec<f64>> = self.values.par_iter().map(|values| cuts(values)).collect();
        let bin = |(values, cuts): (&Vec<f64>, &Vec<f64>)| {
            values.iter().map(|value| cuts.partition_point(|cut| cut < value) as u8).collect()
        };
        let bins: Vec<Vec<u8>> = self.values.par_iter().zip(&cuts).map(bin).collect();
        let sizes: Vec<usize> = cuts.iter().map(|cuts| cuts.len() + 1).collect();
        let rewards = || self.scores.iter().map(|score| goal.sign * score).collect();
        let merits: Vec<f64> = if self.chosen.is_empty() { rewards() } else { self.chosen.clone() };
        let all = Rows::new(&bins, &sizes, &merits, self.actions.len());
        let without =
            |fold: usize| (0..self.events.len()).filter(|&row| self.events[row].fold != fold).collect::<Vec<_>>();
        let depth = goal.depth;
        let trees: Vec<Node> = (0..=FOLDS).into_par_iter().map(|fold| tree::fit(&all, &without(fold), depth)).collect();

        let branch = |(path, action, rows): Leaf| Branch {
            conditions: path.into_iter().map(|(.., words)| words).collect(),
            arm: log.arm_name(self.actions[action]),
            share: rows.len() as f64 / self.events.len() as f64,
            effects: self.effects(&rows, goal.control, scorer, log),
        };
        let branches =
            self.leaves(&trees[FOLDS], (&bins, &cuts), without(FOLDS), Vec::new()).into_iter().map(branch).collect();
        let [value, gain] = self.value(&trees, &bins, scorer, goal.sign);
        Rule::new(branches, !scorer.position_weights.is_empty(), value, gain)
    }
}
