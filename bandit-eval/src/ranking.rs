//! The arms in the order of their mean rewards, whatever the context: the best single arm, or the best fixed slate.
//!
//! Each fold has its own order, made without its events, so that the best arm is not valued on the luck that made it best.

use std::collections::BTreeMap;

use bandit_envs::ArmId;
use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::events::{Events, FOLDS};

/// An arm's mean starts from that of all arms, with the weight of so many events.
const PRIOR_EVENTS: f64 = 5.0;
/// A position's weight starts from 1, with the weight of so many clicks.
const PRIOR_CLICKS: f64 = 1.0;

/// Σ w · reward, Σ w and Σ w², where w is the load over the propensity.
#[derive(Clone, Copy, Default)]
struct Sums(f64, f64, f64);

impl std::iter::Sum for Sums {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |a, b| Self(a.0 + b.0, a.1 + b.1, a.2 + b.2))
    }
}

impl Sums {
    fn mean(self, prior: f64, prior_events: f64) -> f64 {
        let events = if self.2 > 0.0 { self.1 * self.1 / self.2 } else { return prior };
        prior + (self.0 / self.1 - prior) * events / (events + prior_events)
    }
}

#[derive(Clone)]
pub(crate) struct Ranking {
    /// Each arm's mean in the first position: without each fold, and last with all.
    means: FxHashMap<ArmId, [f64; FOLDS + 1]>,
    /// Of a slate's positions. A log of single choices has one.
    pub weights: Vec<f64>,
    /// How many positions weigh more than each.
    ranks: Vec<usize>,
    /// The arms last asked about, and their order for each fold.
    orders: (Vec<ArmId>, [Vec<usize>; FOLDS + 1]),
    /// −1 if lower means are better.
    sign: f64,
}

impl Ranking {
    /// No weight is above `greatest_weight`.
    pub fn of(events: &Events<'_>, greatest_weight: f64) -> Result<Self> {
        let mut sums = FxHashMap::<(ArmId, usize), [Sums; FOLDS]>::default();
        let mut squares = 0.0;
        events.each(|seen| {
            let weight = seen.event.weight()
                * seen.round.load()
                * seen.logged().map_or(1.0, |(.., p)| p.recip().min(greatest_weight));
            for (index, reward) in seen.rewards() {
                let cell = &mut sums.entry((seen.round.arms()[index], seen.event.position().unwrap_or(0))).or_default()
                    [seen.fold()];
                *cell = Sums(cell.0 + weight * reward, cell.1 + weight, cell.2 + weight * weight);
                squares += weight * reward * reward;
            }
            Ok(())
        })?;
        let sums: BTreeMap<_, _> = sums.into_iter().collect();
        let mut positions = vec![Sums::default(); events.log.shape().positions.unwrap_or(1)];
        for (&(_, position), cell) in &sums {
            positions.resize(positions.len().max(position + 1), Sums::default());
            positions[position] = cell.iter().copied().chain([positions[position]]).sum();
        }
        let all: Sums = positions.iter().copied().sum();
        let seen = |cell: &Sums| cell.mean(all.mean(0.0, 0.0), PRIOR_CLICKS * squares * all.1 / (all.0 * all.0));
        let weight = |cell: &Sums| {
            if all.0 > 0.0 && seen(&positions[0]) > 0.0 {
                (seen(cell) / seen(&positions[0])).clamp(0.01, 100.0)
            } else {
                1.0
            }
        };
        let weights: Vec<f64> = positions.iter().map(weight).collect();

        let mut by_arm = BTreeMap::<ArmId, [Sums; FOLDS + 1]>::new();
        for ((arm, position), folds) in sums {
            let w = weights[position];
            for (left_out, total) in by_arm.entry(arm).or_default().iter_mut().enumerate() {
                let others = (0..FOLDS)
                    .filter(|&fold| fold != left_out)
                    .map(|fold| Sums(folds[fold].0, w * folds[fold].1, w * w * folds[fold].2));
                *total = others.chain([*total]).sum();
            }
        }
        let priors: [f64; FOLDS + 1] =
            std::array::from_fn(|fold| by_arm.values().map(|cell| cell[fold]).sum::<Sums>().mean(0.0, 0.0));
        let means = by_arm
            .iter()
            .map(|(&arm, cell)| (arm, std::array::from_fn(|fold| cell[fold].mean(priors[fold], PRIOR_EVENTS))))
            .collect();
        let rank = |at: usize| (0..weights.len()).filter(|&other| (weights[other], at) > (weights[at], other)).count();
        Ok(Self {
            means,
            ranks: (0..weights.len()).map(rank).collect(),
            weights,
            orders: Default::default(),
            sign: events.sign,
        })
    }

    /// The same positions, with the arms ranked by other means. An arm that has none comes last.
    pub fn by_means(&self, means: FxHashMap<ArmId, [f64; FOLDS + 1]>) -> Self {
        Self { means, orders: Default::default(), ..self.clone() }
    }

    /// With the fold `FOLDS`, no event is left out.
    pub fn mean(&self, arm: ArmId, fold: usize) -> Option<f64> {
        self.means.get(&arm).map(|means| means[fold]).filter(|mean| mean.is_finite())
    }

    /// The indices of these arms, best first.
    pub fn order(&mut self, arms: &[ArmId], fold: usize) -> &[usize] {
        if self.orders.0 != arms {
            self.orders = (arms.into(), Default::default());
        }
        if self.orders.1[fold].is_empty() {
            let mut order: Vec<usize> = (0..arms.len()).collect();
            let merit = |index: usize| self.mean(arms[index], fold).map_or(f64::NEG_INFINITY, |mean| self.sign * mean);
            order.sort_by(|&a, &b| merit(b).total_cmp(&merit(a)));
            self.orders.1[fold] = order;
        }
        &self.orders.1[fold]
    }

    /// The index of the arm for a position, if the arm at the index `first` is moved ahead of all.
    pub fn choose(&mut self, arms: &[ArmId], fold: usize, position: Option<usize>, first: Option<usize>) -> usize {
        let rank = position.map_or(0, |position| self.ranks[position]).min(arms.len() - 1);
        let others = self.order(arms, fold).iter().copied().filter(|&index| Some(index) != first);
        first.into_iter().chain(others).nth(rank).unwrap_or(0)
    }

    /// The best arm for each position, by all events.
    pub fn best(&mut self) -> Vec<ArmId> {
        let mut arms: Vec<ArmId> = self.means.keys().copied().collect();
        arms.sort_unstable();
        (0..self.weights.len().min(arms.len()))
            .map(|position| arms[self.choose(&arms, FOLDS, Some(position), None)])
            .collect()
    }
}
