//! What a live service meets and a plain simulation leaves out: late and lost rewards, change,
//! new arms, heavy tails and corrupt records.

use bandit_core::{ArmId, Error, Round};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::{Environment, Purpose, Seed, Slot};

/// A drift moves the truth in this many steps.
const DRIFT_STEPS: u64 = 50;
const MAX_DELAY: f64 = 1e7;

/// How the truth changes. Each arm's coefficients are drawn anew; in a classification set the
/// classes change places.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Change {
    /// All arms change at once.
    Abrupt {
        /// The slots between two changes.
        every: u64,
    },
    /// One arm changes at once, each in its turn.
    OneArm {
        /// The slots between two changes.
        every: u64,
    },
    /// All arms move steadily towards a new truth, then towards another.
    Drift {
        /// The slots that it takes to get there; at least 50.
        every: u64,
    },
}

/// Rare large rewards that leave each arm's mean as it was, if that is from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct HeavyTail {
    /// The size of one.
    pub size: f64,
    /// The share of the mean reward that comes in them.
    pub share: f64,
}

impl HeavyTail {
    /// Rewards of `size`, which bring `share` of the mean.
    pub fn new(size: f64, share: f64) -> Self {
        Self { size, share }
    }
}

/// Records that the policy gets wrong. Regret is counted on the truth.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Corruption {
    /// One reward in this many is replaced by ± `size`, at a random place.
    pub reward: Option<u64>,
    /// In one slot in this many, a feature is.
    pub feature: Option<u64>,
    /// In one slot in this many, the load is replaced by `size`.
    pub load: Option<u64>,
    /// A million by default.
    pub size: Option<f64>,
    /// From the first of these slots until the second, every reward is reported as 0.
    pub outage: Option<(u64, u64)>,
}

/// The conditions of a simulated run. The default is calm.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Conditions {
    /// A policy gets its rewards this many at a time.
    pub delay: Option<u64>,
    /// This share of the rewards never comes.
    pub lost: Option<f64>,
    /// How the truth changes.
    pub change: Option<Change>,
    /// Every so many slots, a new arm takes the place of the oldest.
    pub turnover: Option<u64>,
    /// Rare large rewards.
    pub heavy_tail: Option<HeavyTail>,
    /// Wrong records.
    pub corrupt: Option<Corruption>,
    /// Regret counts only after this many slots.
    pub count_from: Option<u64>,
    /// Whether policies are told a load of 1 in every slot. Regret is still weighted by the true load.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub hide_load: bool,
}

impl Conditions {
    /// Whether none is set.
    pub fn is_calm(&self) -> bool {
        *self == Self::default()
    }

    /// Checks the numbers.
    pub fn check(&self) -> Result<(), Error> {
        let corrupt = self.corrupt.unwrap_or_default();
        Error::check("the delay", self.delay.unwrap_or(1) as f64, 1.0..=MAX_DELAY, "from 1 to 1e7")?;
        Error::check_fraction("the share of lost rewards", self.lost.unwrap_or(0.0))?;
        for every in [self.turnover, corrupt.reward, corrupt.feature, corrupt.load].into_iter().flatten() {
            Error::check(
                "the number of slots between two new arms or wrong records",
                every as f64,
                1.0..,
                "at least 1",
            )?;
        }
        match self.change {
            Some(Change::Drift { every }) => Error::check("a drift's length", every as f64, 50.0.., "at least 50"),
            Some(Change::Abrupt { every } | Change::OneArm { every }) => {
                Error::check("the number of slots between two changes", every as f64, 1.0.., "at least 1")
            }
            None => Ok(0.0),
        }?;
        if let Some(HeavyTail { size, share }) = self.heavy_tail {
            Error::check("the size of a large reward", size, 1.0..=1e12, "from 1 to 1e12")?;
            Error::check_fraction("the share of large rewards", share)?;
        }
        Error::check_non_negative("the size of a wrong value", corrupt.size.unwrap_or(0.0))?;
        let (start, end) = corrupt.outage.unwrap_or_default();
        Error::check("the end of the outage", end as f64, start as f64.., "at or after its start").map(drop)
    }

    /// One run of `environment` under these conditions. The caller sees to `delay` and `count_from`.
    pub fn disturb<'a>(&self, environment: &'a mut dyn Environment, seed: Seed) -> Result<Disturbed<'a>, Error> {
        self.check()?;
        let [rng, corruption_rng] = [Purpose::Conditions, Purpose::Corruption].map(|purpose| seed.stream(purpose));
        let arms = Vec::new();
        let values = Vec::new();
        Ok(Disturbed { conditions: *self, environment, slot: 0, rng, corruption_rng, wrong_at: [0; 3], arms, values })
    }
}

/// One run under some [`Conditions`].
pub struct Disturbed<'a> {
    conditions: Conditions,
    environment: &'a mut dyn Environment,
    slot: u64,
    rng: ChaCha8Rng,
    /// Apart, so that a clean run meets the same world as a corrupt one.
    corruption_rng: ChaCha8Rng,
    /// The slots of the next wrong reward, feature and load.
    wrong_at: [u64; 3],
    arms: Vec<ArmId>,
    values: Vec<f64>,
}

/// A slot, and what the policy is told of it.
#[derive(Debug, Clone, Copy)]
pub struct DisturbedSlot<'a> {
    truth: Slot<'a>,
    round: Round<'a>,
    /// With the uniform draw that decides it.
    heavy_tail: Option<(HeavyTail, f64)>,
    wrong_reward: Option<f64>,
    is_lost: bool,
}

impl<'a> DisturbedSlot<'a> {
    /// The slot as it really is, for counting regret.
    pub fn truth(&self) -> &Slot<'a> {
        &self.truth
    }

    /// The round that the policy sees.
    pub fn round(&self) -> &Round<'a> {
        &self.round
    }

    /// The reward that is reported for the arm at `index`, unless it is lost.
    pub fn reported_reward(&self, index: usize) -> Result<Option<f64>, Error> {
        let mut reward = self.truth.reward(index)?;
        if let Some((HeavyTail { size, share }, draw)) = self.heavy_tail {
            reward = (1.0 - share) * reward + if draw * size < share * self.truth.means()[index] { size } else { 0.0 };
        }
        Ok((!self.is_lost).then(|| self.wrong_reward.unwrap_or(reward)))
    }
}

impl Disturbed<'_> {
    /// The number of the period that starts with this slot, unless it is the first.
    fn begins(&self, every: u64) -> Option<u64> {
        (self.slot > 0 && self.slot.is_multiple_of(every)).then(|| self.slot / every - 1)
    }

    fn change_the_world(&mut self) -> Result<(), Error> {
        let arms = self.arms.len();
        let step = match self.conditions.change {
            Some(Change::Abrupt { every }) => self.begins(every).map(|_| (0..arms, 1.0)),
            Some(Change::OneArm { every }) => {
                self.begins(every).map(|turn| turn as usize % arms).map(|arm| (arm..arm + 1, 1.0))
            }
            Some(Change::Drift { every }) => {
                self.begins(every / DRIFT_STEPS).map(|step| (0..arms, 1.0 / (DRIFT_STEPS - step % DRIFT_STEPS) as f64))
            }
            None => None,
        };
        if let Some((arms, share)) = step {
            self.environment.change_truth(arms, share)?;
        }
        if let Some(turn) = self.conditions.turnover.and_then(|every| self.begins(every)) {
            let oldest = turn as usize % arms;
            let newest = self.arms.iter().max().map_or(0, |arm| arm.0);
            self.environment.renew_arm(oldest)?;
            self.arms[oldest] = ArmId(newest.wrapping_add(1));
        }
        Ok(())
    }

    /// The wrong reward, feature and load of this slot.
    fn wrong_values(&mut self) -> [Option<f64>; 3] {
        let corrupt = self.conditions.corrupt.unwrap_or_default();
        let periods = [corrupt.reward, corrupt.feature, corrupt.load];
        let size = corrupt.size.unwrap_or(1e6);
        std::array::from_fn(|kind| {
            let every = periods[kind]?;
            if self.slot.is_multiple_of(every) {
                self.wrong_at[kind] = self.slot.saturating_add(self.corruption_rng.random_range(0..every));
            }
            (self.slot == self.wrong_at[kind]).then(|| if self.corruption_rng.random() { size } else { -size })
        })
    }

    /// Draws the next slot, under this load.
    pub fn next_slot(&mut self, load: f64) -> Result<DisturbedSlot<'_>, Error> {
        self.change_the_world()?;
        let [mut wrong_reward, wrong_feature, wrong_load] = self.wrong_values();
        let outage = self.conditions.corrupt.and_then(|corrupt| corrupt.outage);
        if outage.is_some_and(|(start, end)| (start..end).contains(&self.slot)) {
            wrong_reward = Some(0.0);
        }
        self.slot += 1;
        let truth = self.environment.next_slot(load)?;
        let mut round = *truth.round();
        if self.arms.len() != round.arms().len() {
            self.arms = round.arms().to_vec();
        }
        let mut values = round.values();
        if let Some(wrong) = wrong_feature.filter(|_| round.dim() > 0) {
            values.clone_into(&mut self.values);
            let feature = self.corruption_rng.random_range(0..round.dim() as u32) as usize;
            self.values.chunks_exact_mut(round.dim()).for_each(|context| context[feature] = wrong);
            values = &self.values;
        }
        if wrong_feature.is_some() || self.conditions.turnover.is_some() {
            let arms = if self.conditions.turnover.is_some() { &self.arms } else { round.arms() };
            round = round.with_contexts(arms, values)?;
        }
        let told_load = if self.conditions.hide_load { 1.0 } else { wrong_load.map_or(load, f64::abs) };
        Ok(DisturbedSlot {
            truth,
            round: round.with_load(told_load)?,
            heavy_tail: self.conditions.heavy_tail.map(|tail| (tail, self.rng.random())),
            wrong_reward,
            is_lost: self.conditions.lost.is_some_and(|share| self.rng.random::<f64>() < share),
        })
    }
}
