//! Each arm's value. Every event is scored by a model that has not learnt its fold (Chernozhukov et al., 2018).

use std::collections::BTreeMap;

use bandit_envs::{ArmId, Log, Outcome};
use bandit_policies::Bandit;
use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::estimate::{Estimate, Powers};
use crate::events::{Events, FOLDS, Seen};
use crate::input::Input;
use crate::profile::LogProfile;
use crate::ranking::Ranking;
use crate::scan::scan_all;
use crate::scores::{Score, Scorer, Term};

/// An adjustment that moves a difference by so many of its own standard errors is no chance.
const BEYOND_CHANCE: f64 = 3.3;
/// It matters if it is this share of the plain difference's standard error.
const MATERIAL: f64 = 0.75;
/// An arm is thin if its effective size is under this share of the best-covered arm's.
const THIN: f64 = 0.1;
/// A thin arm is judged only if so many surprises, such as clicks, were due among its events, or so many came.
const SURPRISES_DUE: f64 = 5.0;
const SURPRISES_SEEN: f64 = 5.0;

/// How often an arm was logged, and its plain mean.
#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    pub events: u64,
    weight: f64,
    rewards: f64,
}

impl Count {
    fn add(&mut self, reward: f64, weight: f64) {
        self.events += 1;
        self.weight += weight;
        self.rewards += weight * reward;
    }

    pub fn mean(&self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.rewards / self.weight)
    }
}

/// The counts of all arms but the strays, over every event of the file.
pub(super) fn counts(input: &Input) -> Result<BTreeMap<ArmId, Count>> {
    let mut counts: FxHashMap<ArmId, Count> =
        input.profile.arms.counts().map(|(arm, _)| (arm, Count::default())).collect();
    scan_all(&input.file, |_, event| {
        let arms = event.round().arms();
        let known = if let Outcome::Logged { index, .. } = event.outcome() { index..index + 1 } else { 0..arms.len() };
        for (index, reward) in known.filter_map(|index| Some((index, event.reward(index)?))) {
            counts.entry(arms[index]).or_default().add(reward, event.weight());
        }
    })?;
    Ok(counts.into_iter().filter(|(arm, _)| !input.design.strays.contains_key(arm)).collect())
}

/// The arm with the best mean, if only the rewards within this range count.
pub(super) fn best_within(events: &Events<'_>, [low, high]: [f64; 2], greatest_weight: f64) -> Result<Option<ArmId>> {
    let mut counts = BTreeMap::<ArmId, Count>::new();
    events.each(|seen| {
        if let Some((index, reward, propensity)) = seen.logged()
            && let Outcome::Logged { reward: as_logged, .. } = seen.event.outcome()
            && (low..=high).contains(&as_logged)
        {
            let weight = seen.event.weight() * seen.round.load() * propensity.recip().min(greatest_weight);
            counts.entry(seen.round.arms()[index]).or_default().add(reward, weight);
        }
        Ok(())
    })?;
    let merits = counts.into_iter().filter_map(|(arm, count)| Some((arm, events.sign * count.mean()?)));
    Ok(merits.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(arm, _)| arm))
}

/// What the scores are adjusted by.
#[derive(Clone, Copy)]
pub(super) enum Adjustment<'a> {
    /// The folds' models.
    Models(&'a [Bandit]),
    /// Only each arm's mean, which gives the plain estimate.
    Means(&'a Ranking),
}

impl Adjustment<'_> {
    /// What it expects of each of an event's arms.
    pub fn expected(self, seen: &Seen<'_>) -> Result<Vec<f64>> {
        Ok(match self {
            Self::Models(models) => models[seen.fold()].expected_rewards(&[seen.round])?.concat(),
            Self::Means(ranking) => {
                seen.round.arms().iter().map(|&arm| ranking.mean(arm, seen.fold()).unwrap_or(0.0)).collect()
            }
        })
    }
}

#[derive(Clone)]
struct Sums {
    score: Score,
    /// For each fold, Σ score and the number of events.
    folds: [(f64, f64); FOLDS],
    surprises: Powers,
}

/// The sums of all arms under one adjustment.
pub(super) struct Table {
    scorer: Scorer,
    empty: Sums,
    sums: FxHashMap<ArmId, Sums>,
}

impl Table {
    pub fn new(log: &dyn Log, profile: &LogProfile, ranking: &Ranking, empty: &Score) -> Self {
        Self {
            scorer: Scorer::new(log, profile, ranking.weights.clone()),
            empty: Sums { score: empty.clone(), folds: Default::default(), surprises: Powers::default() },
            sums: FxHashMap::default(),
        }
    }

    pub fn add(&mut self, expected: &[f64], seen: &Seen<'_>) {
        self.scorer.score_by(expected, seen);
        // An item in a position that is seen half as often counts half, at twice its reward.
        let seen_share = self.scorer.position_weight(seen);
        let count = seen.event.weight() * seen_share;
        let fold = seen.fold();
        for (arm, &Term { score, weight }) in seen.round.arms().iter().zip(&self.scorer.terms) {
            let term = Term { score: score / (seen_share * self.scorer.slate_size), weight };
            let sums = self.sums.entry(*arm).or_insert_with(|| self.empty.clone());
            sums.score.add_to(seen.group, count, term);
            sums.folds[fold].0 += count * term.score;
            sums.folds[fold].1 += count;
        }
        if let Some((index, reward, _)) = seen.logged() {
            let surprise = self.scorer.terms[index].weight * (reward - seen_share * expected[index]);
            self.sums.entry(seen.round.arms()[index]).and_modify(|sums| sums.surprises.add(surprise));
        }
    }

    /// The estimates of the arms that can be judged.
    ///
    /// Of an arm that the logger shunned, one or two lucky clicks would make an estimate that no interval can be put around.
    pub fn estimates(&self) -> BTreeMap<ArmId, Estimate> {
        let most = self.sums.values().map(|sums| sums.score.effective_size()).fold(0.0, f64::max);
        let is_judged = |sums: &Sums| {
            let size = sums.score.effective_size();
            size >= THIN * most
                || size * self.scorer.surprising_share() >= SURPRISES_DUE
                || sums.surprises.count() >= SURPRISES_SEEN
        };
        let judged = self.sums.iter().filter(|(_, sums)| is_judged(sums));
        judged.filter_map(|(&arm, sums)| Some((arm, sums.score.estimate(&self.scorer)?))).collect()
    }

    /// The judged arms' means without each fold, and last with all. Each fold's best arm thus comes from these same scores.
    pub fn fold_means(&self) -> FxHashMap<ArmId, [f64; FOLDS + 1]> {
        let means = |arm: ArmId| {
            let without = |left_out: usize| {
                let folds = self.sums[&arm].folds.iter().enumerate().filter(|(fold, _)| *fold != left_out);
                let (sum, count) = folds.fold((0.0, 0.0), |total, (_, part)| (total.0 + part.0, total.1 + part.1));
                sum / count
            };
            (arm, std::array::from_fn(without))
        };
        self.estimates().into_keys().map(means).collect()
    }
}

/// Which of the two tables to go by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Anchor {
    Adjusted,
    /// Adjusting does not narrow the intervals.
    Plain,
    /// Adjusting moves a difference by more than chance allows.
    Moved,
}

/// In a randomised log, adjusting may only narrow the intervals of the differences.
pub(super) fn anchor(adjusted: &Table, plain: &Table, is_randomised: bool) -> Anchor {
    let tables = [adjusted, plain].map(Table::estimates);
    let shared: Vec<ArmId> = tables[0].keys().filter(|arm| tables[1].contains_key(arm)).copied().collect();
    let Some(&base) = shared.iter().min_by(|a, b| tables[1][a].error().total_cmp(&tables[1][b].error())) else {
        return Anchor::Adjusted;
    };
    let mut excess_variance = 0.0;
    for arm in &shared {
        let [adjusted, plain] = tables.each_ref().map(|table| table[arm].less(&table[&base]));
        let shift = adjusted.less(&plain);
        if is_randomised && shift.value.abs() > (MATERIAL * plain.error()).max(BEYOND_CHANCE * shift.seen_error()) {
            return Anchor::Moved;
        }
        excess_variance += adjusted.margin().powi(2) - plain.margin().powi(2);
    }
    if is_randomised && excess_variance > 0.0 { Anchor::Plain } else { Anchor::Adjusted }
}

/// Scores all arms by the folds' models, and by their means alone. `also` sees each event with what its model expects.
pub(super) fn tables(
    events: &Events<'_>,
    profile: &LogProfile,
    (models, ranking): (&[Bandit], &Ranking),
    empty: &Score,
    mut also: impl FnMut(&Seen<'_>, &[f64]) -> Result<()> + Send,
) -> Result<[Table; 2]> {
    let [mut adjusted, mut plain] = [(); 2].map(|()| Table::new(events.log, profile, ranking, empty));
    let add_adjusted = |seen: &Seen<'_>| {
        let expected = Adjustment::Models(models).expected(seen)?;
        adjusted.add(&expected, seen);
        also(seen, &expected)
    };
    let add_plain = |seen: &Seen<'_>| {
        if seen.logged().is_some() {
            plain.add(&Adjustment::Means(ranking).expected(seen)?, seen);
        }
        Ok(())
    };
    let (first, second) = rayon::join(|| events.each(add_adjusted), || events.each(add_plain));
    first.and(second)?;
    Ok([adjusted, plain])
}
