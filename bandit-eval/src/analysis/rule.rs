//! A rule that a person can read, with its value on events that it was not fitted to.

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::{ArmId, Log};
use rayon::prelude::*;

use super::instability::{Choices, Instability};
use super::results::{Branch, Rule};
use super::tree::{self, CUTS, Node, Rows};
use crate::features::Feature;
use crate::profile::LogProfile;
use crate::ranking::Ranking;
use crate::scan::{FOLDS, Seen};
use crate::scores::{Score, Scorer, Term};
use crate::words::number;

/// The rule chooses among the arms that were logged most often.
const MOST_ACTIONS: usize = 48;
/// It is fitted to a random part of a log that has more values than this.
const MOST_VALUES: u64 = 8_000_000;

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
    let (field, column) = (feature.field, &feature.field.column);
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
        Some(Some("")) => format!("{column} {verb} missing"),
        Some(Some(category)) => format!("{column} {verb} {category}"),
        Some(None) => format!("{column} {verb} a rare value"),
        None => {
            let part = field.length.map(|_| format!("[{}]", feature.part)).unwrap_or_default();
            format!("{column}{part} is {} {cut}", if is_above { "above" } else { "at most" })
        }
    }
}

impl<'a> Sample<'a> {
    pub fn new(features: Vec<Feature<'a>>, profile: &LogProfile, mut arms: Vec<(ArmId, f64)>) -> Self {
        arms.sort_by(|a, b| b.1.total_cmp(&a.1));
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
        }
    }

    pub fn add(&mut self, seen: &Seen<'_>, terms: &[Term], ranking: &mut Ranking) {
        if !mixed(seen.number).is_multiple_of(self.stride) {
            return;
        }
        let (arms, fold, position, count) =
            (seen.round.arms(), seen.fold(), seen.event.position(), seen.event.weight());
        for action in &self.actions {
            let term = terms[ranking.choose(arms, fold, position, arms.iter().position(|arm| arm == action))];
            self.scores.push(count * term.score);
            self.weights.push(term.weight as f32);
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
            own if own == value => own,
            own => format!("{own:.11e}").parse().map_or(own, |own: f64| (own * 1e12).round() / 1e12),
        };
        for ((values, feature), &value) in self.values.iter_mut().zip(&self.features).zip(seen.round.values()) {
            values.push(tidy(feature, value));
        }
    }

    fn branches(
        &self,
        node: &Node,
        (bins, cuts): (&[Vec<u8>], &[Vec<f64>]),
        rows: Vec<usize>,
        path: Vec<(usize, bool, String)>,
        log: &dyn Log,
    ) -> Vec<Branch> {
        match node {
            Node::Leaf(action) => vec![Branch {
                conditions: path.into_iter().map(|(.., text)| text).collect(),
                arm: log.arm_name(self.actions[*action]),
                share: rows.len() as f64 / self.events.len() as f64,
            }],
            Node::Split(feature, bin, sides) => {
                let side = |is_above: bool| {
                    let rows = rows.iter().copied().filter(|&row| (bins[*feature][row] > *bin) == is_above).collect();
                    let own = condition(&self.features[*feature], cuts[*feature][usize::from(*bin)], is_above);
                    // A later cut on the same side of a feature implies the earlier one.
                    let earlier = path.iter().filter(|step| (step.0, step.1) != (*feature, is_above)).cloned();
                    let path = earlier.chain([(*feature, is_above, own)]).collect();
                    self.branches(&sides[usize::from(is_above)], (bins, cuts), rows, path, log)
                };
                [side(true), side(false)].concat()
            }
        }
    }

    pub fn rule(&self, depth: usize, scorer: &Scorer, log: &dyn Log) -> Rule {
        let cuts: Vec<Vec<f64>> = self.values.par_iter().map(|values| cuts(values)).collect();
        let bin = |(values, cuts): (&Vec<f64>, &Vec<f64>)| {
            values.iter().map(|value| cuts.partition_point(|cut| cut < value) as u8).collect()
        };
        let (bins, sizes): (Vec<Vec<u8>>, Vec<usize>) =
            (self.values.par_iter().zip(&cuts).map(bin).collect(), cuts.iter().map(|cuts| cuts.len() + 1).collect());
        let all = Rows { bins: &bins, sizes: &sizes, scores: &self.scores, actions: self.actions.len() };
        let without =
            |fold: usize| (0..self.events.len()).filter(|&row| self.events[row].fold != fold).collect::<Vec<_>>();
        let trees: Vec<Node> = (0..=FOLDS).into_par_iter().map(|fold| tree::fit(&all, &without(fold), depth)).collect();

        let (mut own, mut instability) = (Score::new(self.events.len() as u64, 2), Instability::default());
        let mut single = own.clone();
        for (row, event) in self.events.iter().enumerate() {
            let at = row * self.actions.len() + trees[event.fold].action(&bins, row);
            // The single arm's term takes the same rounding, so that equal choices give equal sums.
            let rounded = Term {
                score: event.count * event.single.0.score / event.count,
                weight: f64::from(event.single.0.weight as f32),
            };
            own.add_to(
                event.group,
                event.count,
                Term { score: self.scores[at] / event.count, weight: self.weights[at].into() },
            );
            single.add_to(event.group, event.count, rounded);
            if row < 4000 {
                instability.add(std::array::from_fn(|fold| trees[fold].action(&bins, row)), event.single.1);
            }
        }
        let branches = self.branches(&trees[FOLDS], (&bins, &cuts), without(FOLDS), Vec::new(), log);
        let place = if scorer.position_weights.is_empty() { "" } else { " first" };
        let rest =
            if place.is_empty() { "" } else { " Fill the other positions with the arms that are best for everyone." };
        let sentence = |branch: &Branch| match &branch.conditions[..] {
            [] => format!("Always choose {}{place}.", branch.arm),
            conditions => format!("If {}, choose {}{place}.", conditions.join(" and "), branch.arm),
        };
        Rule {
            text: branches.iter().map(sentence).collect::<Vec<_>>().join(" ") + rest,
            branches,
            value: own.interval(scorer, instability.of_value()),
            gain: own.less(&single, scorer, instability.of_gain()),
        }
    }
}
