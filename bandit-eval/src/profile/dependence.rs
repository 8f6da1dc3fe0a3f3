//! Whether the features predict the logged arm beyond what the propensities say.
//!
//! For each arm and feature z, Σ (1[the arm is logged] / p − 1) · z is a martingale if z was known before the choice and p is
//! right. Freedman's inequality bounds it, however rare the arm or the feature is.

use bandit_envs::{ArmId, Log, Round};
use rustc_hash::FxHashMap;

use crate::Predictor;

/// The chance of a false alarm, over all arms and features.
const LEVEL: f64 = 1e-4;
/// The test stops after this many terms, and leaves out arms beyond this many sums.
const MOST_TERMS: u64 = 100_000_000;
const MOST_SUMS: usize = 1 << 21;

#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    variance: f64,
    squares: f64,
    largest_step: f64,
}

impl Sum {
    #[inline]
    fn add(&mut self, step: f64, variance: f64, largest: f64) {
        self.total += step;
        self.variance += variance;
        self.squares += step * step;
        self.largest_step = if largest > self.largest_step { largest } else { self.largest_step };
    }

    /// Minus the log of the chance of so large a total.
    fn surprise(&self) -> f64 {
        let variance = self.variance.max(self.squares);
        if self.variance > 0.0 {
            self.total.powi(2) / (2.0 * (variance + self.largest_step * self.total.abs() / 3.0))
        } else {
            0.0
        }
    }
}

/// A feature that predicts an arm, or with `None`, which of the arms is chosen.
pub(crate) struct Signal {
    pub feature: usize,
    pub arm: Option<ArmId>,
}

impl Signal {
    pub fn describe(&self, log: &dyn Log) -> Predictor {
        Predictor { feature: log.feature_name(self.feature), arm: self.arm.map(|arm| log.arm_name(arm)) }
    }
}

#[derive(Default)]
pub(crate) struct Dependence {
    /// For each feature, and for its square distance from its mean, the running mean.
    means: Vec<[f64; 2]>,
    events: f64,
    /// Whether the means are those of the whole log already, so that the order of its rows does not matter.
    pub is_centred: bool,
    pub terms: u64,
    by_arm: FxHashMap<ArmId, Vec<[Sum; 2]>>,
    /// Over all arms, for a logger that goes by the arms' own features.
    pooled: Vec<Sum>,
    /// Whether all arms are meant to be equally likely, which the pooled sums assume.
    is_uniform: bool,
}

impl Dependence {
    pub fn new(is_uniform: bool) -> Self {
        Self { is_uniform, ..Self::default() }
    }

    pub fn add_to_means(&mut self, context: &[f64]) {
        self.means.resize(context.len(), [0.0; 2]);
        self.events += 1.0;
        let share = self.events.recip();
        for ([mean, square], value) in self.means.iter_mut().zip(context) {
            *mean += (value - *mean) * share;
            *square += ((value - *mean).powi(2) - *square) * share;
        }
    }

    /// `arms` are those of the round at `places`, or else all of them. The logged one has an index among them and a
    /// weight, 1 / p. `usual_weight` gives the typical one of any arm.
    pub fn add(
        &mut self,
        round: &Round<'_>,
        arms: &[ArmId],
        places: Option<&Vec<usize>>,
        (logged, weight): (usize, f64),
        usual_weight: impl Fn(ArmId) -> f64,
    ) {
        let dim = round.dim();
        let share = 1.0 / arms.len() as f64;
        self.terms += (arms.len() * dim) as u64;
        if self.terms > MOST_TERMS {
            return;
        }
        let context = |at: usize| round.context(places.map_or(at, |places| places[at])).unwrap_or_default();
        self.pooled.resize(dim, Sum::default());
        if !self.is_centred {
            // The means may include this event's features, since they say nothing of its arm.
            self.add_to_means(context((self.events as usize + 1) % arms.len()));
        }
        for (at, &arm) in arms.iter().enumerate() {
            if self.by_arm.len() * dim < MOST_SUMS {
                self.by_arm.entry(arm).or_insert_with(|| vec![Default::default(); dim]);
            }
            let Some(sums) = self.by_arm.get_mut(&arm) else { continue };
            let luck = if at == logged { weight - 1.0 } else { -1.0 };
            let usual = usual_weight(arm);
            for ((sums, [mean, square]), value) in sums.iter_mut().zip(&self.means).zip(context(at)) {
                for (sum, z) in sums.iter_mut().zip([value - mean, (value - mean).powi(2) - square]) {
                    sum.add(luck * z, (usual - 1.0) * z * z, usual * z.abs());
                }
            }
        }
        for (feature, sum) in self.pooled.iter_mut().enumerate().filter(|_| !round.is_shared() && self.is_uniform) {
            let values = || (0..arms.len()).map(|at| context(at)[feature]);
            let mean = share * values().sum::<f64>();
            let (variance, largest) = values().fold((0.0, 0.0), |(sum, most), value| {
                (sum + share * (value - mean).powi(2), (value - mean).abs().max(most))
            });
            sum.add(context(logged)[feature] - mean, variance, largest);
        }
    }

    /// The features that predict an arm beyond chance, the clearest first.
    pub fn signals(&self, design_effect: f64) -> Vec<Signal> {
        let by_arm = self.by_arm.iter().flat_map(|(&arm, sums)| {
            sums.iter()
                .enumerate()
                .flat_map(move |(feature, pair)| pair.map(|sum| (sum.surprise(), feature, Some(arm))))
        });
        let all = by_arm.chain(self.pooled.iter().enumerate().map(|(feature, sum)| (sum.surprise(), feature, None)));
        let bar = design_effect * (2.0 * all.clone().count() as f64 / LEVEL).ln();
        let mut found: Vec<_> = all.filter(|(surprise, ..)| *surprise > bar).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0).then((a.1, a.2).cmp(&(b.1, b.2))));
        found.into_iter().map(|(_, feature, arm)| Signal { feature, arm }).collect()
    }
}
