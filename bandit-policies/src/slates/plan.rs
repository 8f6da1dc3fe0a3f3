//! How one round's slate is made: a turn for each position, and then a chance of a random order.

use bandit_core::limits::MAX_MAGNITUDE;
use bandit_core::{Error, Round};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::{Placement, Slate, SlateItem};
use crate::bandit::State;
use crate::decide::{Decider, below, scores};
use crate::rule::{Contest, Estimated, Index, Query};
use crate::scratch::Scratch;

/// Thompson sampling's probabilities in a slate come from this many draws.
const DRAWS: usize = 1000;

/// For each position, the place of its arm in the round.
type Ranking = Vec<usize>;

/// The places of the scores that reach a bar, in order. It has no branch, since that would often be mispredicted.
fn places_from(scores: &[f64], bar: f64) -> Vec<usize> {
    let mut places = vec![0; scores.len()];
    let mut count = 0;
    for (place, &score) in scores.iter().enumerate() {
        places[count] = place;
        count += usize::from(score >= bar);
    }
    places.truncate(count);
    places
}

/// The places of the `count` greatest scores.
fn leaders(scores: &[f64], count: usize) -> Vec<usize> {
    // So many scores reach the least of so many parts' greatest, which leaves few to sort.
    let greatest =
        |part: &[f64]| part.iter().fold(f64::NEG_INFINITY, |top, &score| if score > top { score } else { top });
    let bar = scores.chunks(scores.len() / count).take(count).map(greatest).fold(f64::INFINITY, f64::min);
    let mut places = places_from(scores, bar);
    places.sort_unstable_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    places.truncate(count);
    places
}

pub(super) struct Plan<'a> {
    decider: Decider<'a>,
    round: Round<'a>,
    /// The positions from the heaviest to the lightest, each with the rule's index at its load.
    turns: Vec<(usize, Index)>,
    /// The share of slates that are drawn uniformly.
    uniform: f64,
    /// The share of the others that are rotated.
    rotated: f64,
}

impl<'a> Plan<'a> {
    pub fn new(state: &'a State, round: &Round<'a>, count: usize) -> Result<Self, Error> {
        let count = count.min(round.arms().len());
        state.positions.check_count(count)?;
        let mut weights: Vec<(usize, f64)> =
            (0..count).map(|position| (position, state.positions.weight(position))).collect();
        weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        let lightest = weights[count - 1].1;
        let decider = state.decider();
        let turn = |&(position, weight): &(usize, f64)| {
            let heavier = round.with_load((round.load() * (weight / lightest)).min(MAX_MAGNITUDE))?;
            Ok((position, decider.index(&decider.slot(&heavier))))
        };
        let turns: Vec<(usize, Index)> = weights.iter().map(turn).collect::<Result<_, Error>>()?;
        Ok(Self {
            decider,
            round: *round,
            uniform: turns[count - 1].1.random_share,
            rotated: state.positions.rotated_share(count),
            turns,
        })
    }

    pub fn count(&self) -> usize {
        self.turns.len()
    }

    /// The indices that explore least and most.
    fn extremes(&self) -> (&Index, &Index) {
        (&self.turns[0].1, &self.turns[self.count() - 1].1)
    }

    /// Whether every arm's score only rises from the first turn to the last.
    fn is_ordered(&self) -> bool {
        let (timid, bold) = self.extremes();
        !bold.is_drawn && timid.mean_weight == bold.mean_weight && timid.bonus_weight <= bold.bonus_weight
    }

    /// One arm's score in a turn.
    #[inline]
    fn score(estimated: &Estimated<'_>, index: &Index, charges: &[f64], place: usize) -> f64 {
        if estimated.forced == Some(place) {
            return f64::INFINITY;
        }
        let mut bonus = [estimated.spreads[place]];
        match index.bonuses {
            Some(bonuses) => bonuses(index.bonus_weight, &mut bonus, estimated.noises.get(place..).unwrap_or_default()),
            None => bonus[0] *= index.bonus_weight,
        }
        index.mean_weight * estimated.means[place] + bonus[0] - charges.get(place).unwrap_or(&0.0)
    }

    /// The arms that might get a position: all but those whose highest score is below the lowest of enough others.
    fn candidates(&self, estimated: &Estimated<'_>, charges: &[f64], buffer: &mut Vec<f64>) -> Vec<usize> {
        if !self.is_ordered() {
            return (0..estimated.means.len()).collect();
        }
        let (timid, bold) = self.extremes();
        let highest = scores(estimated, bold, charges, buffer).all();
        let lowest = |place: usize| Self::score(estimated, timid, charges, place).min(highest[place]);
        let bar = leaders(&highest, self.count()).into_iter().map(lowest).fold(f64::INFINITY, f64::min);
        let mut candidates = places_from(&highest, bar);
        candidates.extend(estimated.forced.filter(|forced| !candidates.contains(forced)));
        candidates
    }

    /// The best arm for each position. Of equal scores the first listed wins.
    fn rank(&self, scratch: &mut Scratch, rng: &mut ChaCha8Rng) -> Result<Ranking, Error> {
        let Scratch { workspace, of_rule, bonuses, charges } = scratch;
        let Self { decider, round, .. } = self;
        decider.charge(round, charges);
        let (timid, bold) = self.extremes();
        let contest = Contest { places: self.count(), weights: (timid.bonus_weight, bold.bonus_weight) };
        let contest = (self.is_ordered() && charges.is_empty()).then_some(contest);
        // One set of spreads serves all turns, so it is that of the turn which needs most.
        let index = if timid.bonus_weight > bold.bonus_weight { timid } else { bold };
        let slot = &decider.slot(round);
        let estimated = decider.estimate(Query { slot, index, contest, workspace, buffer: of_rule, rng })?;

        let mut candidates = self.candidates(&estimated, charges, bonuses);
        let mut ranking = vec![0; self.count()];
        for (position, index) in &self.turns {
            let mut best = None;
            let mut top = f64::NEG_INFINITY;
            for (at, &place) in candidates.iter().enumerate() {
                let score = Self::score(&estimated, index, charges, place);
                if score > top {
                    best = Some(at);
                    top = score;
                }
            }
            ranking[*position] = candidates.remove(best.ok_or(Error::Overflow)?);
        }
        Ok(ranking)
    }

    /// The rankings that the policy may make, each as likely as another.
    fn rankings(&self, scratch: &mut Scratch, rng: &mut ChaCha8Rng) -> Result<Vec<Ranking>, Error> {
        let count = if self.extremes().1.is_drawn { DRAWS } else { 1 };
        (0..count).map(|_| self.rank(scratch, rng)).collect()
    }

    /// An arm's probability of a position, from its chances of that position and of any before randomising.
    fn probability(&self, arms: usize, at_position: f64, anywhere: f64) -> f64 {
        let ranked = (1.0 - self.rotated) * at_position + self.rotated * anywhere / self.count() as f64;
        self.uniform / arms as f64 + (1.0 - self.uniform) * ranked
    }

    /// The arms to show, if their order is to be random.
    fn randomise(&self, ranking: &[usize], arms: usize, rng: &mut ChaCha8Rng) -> Option<Ranking> {
        if self.uniform > 0.0 && rng.random::<f64>() < self.uniform {
            let mut shown: Ranking = (0..arms).collect();
            (0..self.count()).for_each(|at| shown.swap(at, at + below(arms - at, rng)));
            shown.truncate(self.count());
            return Some(shown);
        }
        (self.rotated > 0.0 && rng.random::<f64>() < self.rotated).then(|| {
            let mut shown = ranking.to_vec();
            shown.rotate_left(below(self.count(), rng));
            shown
        })
    }

    pub fn draw(&self, scratch: &mut Scratch, rng: &mut ChaCha8Rng) -> Result<Slate, Error> {
        let arms = self.round.arms();
        let rankings = self.rankings(scratch, rng)?;
        let draws = rankings.len() as f64;
        let randomised = self.randomise(&rankings[0], arms.len(), rng);
        let item = |(position, &place): (usize, &usize)| {
            let here = rankings.iter().filter(|ranking| ranking[position] == place).count() as f64 / draws;
            let anywhere = rankings.iter().filter(|ranking| ranking.contains(&place)).count() as f64 / draws;
            SlateItem {
                arm: arms[place],
                index: place,
                probability: self.probability(arms.len(), here, anywhere),
                placement: Placement::new(position, randomised.is_some()),
            }
        };
        let items = randomised.as_ref().unwrap_or(&rankings[0]).iter().enumerate().map(item).collect();
        Ok(Slate { items, probability_error: if draws > 1.0 { 0.5 / draws.sqrt() } else { 0.0 } })
    }

    /// For each position, each arm's probability of being there.
    pub fn probabilities(&self, scratch: &mut Scratch, rng: &mut ChaCha8Rng) -> Result<Vec<Vec<f64>>, Error> {
        let arms = self.round.arms().len();
        let rankings = self.rankings(scratch, rng)?;
        let mut by_position = vec![vec![0.0; arms]; self.count()];
        let mut anywhere = vec![0.0; arms];
        for (position, &place) in rankings.iter().flat_map(|ranking| ranking.iter().enumerate()) {
            by_position[position][place] += 1.0 / rankings.len() as f64;
            anywhere[place] += 1.0 / rankings.len() as f64;
        }
        for (share, &anywhere) in by_position.iter_mut().flat_map(|shares| shares.iter_mut().zip(&anywhere)) {
            *share = self.probability(arms, *share, anywhere);
        }
        Ok(by_position)
    }
}
