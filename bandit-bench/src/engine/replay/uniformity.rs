//! Whether the features predict the logged arm, which they cannot in a uniform log.
//!
//! For each arm and feature z, Σ (1[the arm is logged] − 1 / arms) · z is a martingale under uniform
//! logging. Freedman's inequality bounds it, however rare the arm or the feature is.

use bandit_envs::{ArmId, Log, Round};
use rustc_hash::FxHashMap;

/// The chance of a false alarm, over all arms and features.
const LEVEL: f64 = 1e-4;
/// The test stops after this many terms, and leaves out arms beyond this many sums.
const MOST_TERMS: u64 = 100_000_000;
const MOST_SUMS: usize = 1 << 21;

#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    variance: f64,
    largest_step: f64,
}

impl Sum {
    #[inline]
    fn add(&mut self, step: f64, variance: f64, largest: f64) {
        *self = Self {
            total: self.total + step,
            variance: self.variance + variance,
            largest_step: self.largest_step.max(largest),
        };
    }

    /// Minus the log of the chance of so large a total.
    fn surprise(&self) -> f64 {
        if self.variance > 0.0 {
            self.total.powi(2) / (2.0 * (self.variance + self.largest_step * self.total.abs() / 3.0))
        } else {
            0.0
        }
    }
}

#[derive(Default)]
pub(super) struct Dependence {
    /// For each feature, and for its square distance from its mean, the running mean.
    means: Vec<[f64; 2]>,
    events: f64,
    pub terms: u64,
    by_arm: FxHashMap<ArmId, Vec<[Sum; 2]>>,
    /// Over all arms, for a logger that goes by the arms' own features.
    pooled: Vec<Sum>,
}

impl Dependence {
    /// `arms` are those of the round at `places`, or else all of them.
    pub fn add(&mut self, round: &Round<'_>, arms: &[ArmId], places: Option<&Vec<usize>>, logged: usize) {
        let (dim, share) = (round.dim(), 1.0 / arms.len() as f64);
        self.terms += (arms.len() * dim) as u64;
        if self.terms > MOST_TERMS {
            return;
        }
        let context = |at: usize| round.context(places.map_or(at, |places| places[at])).unwrap_or_default();
        self.means.resize(dim, [0.0; 2]);
        self.pooled.resize(dim, Sum::default());
        // The means may include this event's features, since they say nothing of its arm.
        self.events += 1.0;
        let turn = context(self.events as usize % arms.len());
        for ([mean, square], value) in self.means.iter_mut().zip(turn) {
            *mean += (value - *mean) / self.events;
            *square += ((value - *mean).powi(2) - *square) / self.events;
        }
        for (at, &arm) in arms.iter().enumerate() {
            if self.by_arm.len() * dim < MOST_SUMS {
                self.by_arm.entry(arm).or_insert_with(|| vec![Default::default(); dim]);
            }
            let (Some(sums), luck) = (self.by_arm.get_mut(&arm), f64::from(u8::from(at == logged)) - share) else {
                continue;
            };
            for ((sums, [mean, square]), value) in sums.iter_mut().zip(&self.means).zip(context(at)) {
                for (sum, z) in sums.iter_mut().zip([value - mean, (value - mean).powi(2) - square]) {
                    sum.add(luck * z, share * (1.0 - share) * z * z, z.abs());
                }
            }
        }
        for (feature, sum) in self.pooled.iter_mut().enumerate().filter(|_| !round.is_shared()) {
            let values = || (0..arms.len()).map(|at| context(at)[feature]);
            let mean = share * values().sum::<f64>();
            let (variance, largest) = values().fold((0.0, 0.0), |(sum, most), value| {
                (sum + share * (value - mean).powi(2), (value - mean).abs().max(most))
            });
            sum.add(context(logged)[feature] - mean, variance, largest);
        }
    }

    /// The feature that best predicts an arm, in words, if any does beyond chance.
    pub fn predictor(&self, log: &dyn Log) -> Option<String> {
        let own = self.by_arm.iter().flat_map(|(&arm, sums)| {
            sums.iter()
                .enumerate()
                .flat_map(move |(feature, pair)| pair.map(|sum| (sum.surprise(), feature, Some(arm))))
        });
        let all = own.chain(self.pooled.iter().enumerate().map(|(feature, sum)| (sum.surprise(), feature, None)));
        let bar = (2.0 * all.clone().count() as f64 / LEVEL).ln();
        let (_, feature, arm) = all
            .filter(|(surprise, ..)| *surprise > bar)
            .max_by(|a, b| a.0.total_cmp(&b.0).then((b.1, b.2).cmp(&(a.1, a.2))))?;
        Some(format!(
            "most clearly feature {}{}",
            feature + 1,
            arm.map(|arm| format!(" for the arm {:?}", log.arm_name(arm))).unwrap_or_default()
        ))
    }
}
