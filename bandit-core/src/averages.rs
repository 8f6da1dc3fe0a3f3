//! Each arm's average reward, for the context-free policies.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::estimates::Spread;
use crate::limits::{NEGLIGIBLE, check_arms};
use crate::{ArmId, Error, Estimates};

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tally {
    weight: f64,
    sum: f64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Averages(pub BTreeMap<ArmId, Tally>);

impl Averages {
    pub fn estimate(&self, arms: &[ArmId], spread: &mut Spread<'_>, out: &mut Estimates) {
        out.resize(arms.len());
        for (position, arm) in arms.iter().enumerate() {
            let Tally { weight, sum } = self.0.get(arm).copied().unwrap_or_default();
            out.means[position] = if weight > 0.0 { sum / weight } else { 0.0 };
            out.spreads[position] = if spread.is_wanted() { weight.recip().sqrt() } else { 0.0 };
        }
        spread.draw_independently(&mut out.spreads);
    }

    pub fn admit(&mut self, arms: &[ArmId]) -> Result<(), Error> {
        check_arms(self.0.len() + arms.iter().filter(|arm| !self.0.contains_key(arm)).count())?;
        arms.iter().for_each(|&arm| _ = self.0.entry(arm).or_default());
        Ok(())
    }

    pub fn learn(&mut self, arm: ArmId, reward: f64, weight: f64) -> Result<(), Error> {
        self.add(arm, Tally { weight, sum: weight * reward })
    }

    fn add(&mut self, arm: ArmId, more: Tally) -> Result<(), Error> {
        self.admit(&[arm])?;
        let tally = self.0.entry(arm).or_default();
        tally.weight += more.weight;
        tally.sum += more.sum;
        Ok(())
    }

    pub fn decay(&mut self, factor: f64) {
        for tally in self.0.values_mut() {
            let factor = if tally.weight < NEGLIGIBLE { 0.0 } else { factor };
            *tally = Tally { weight: tally.weight * factor, sum: tally.sum * factor };
        }
    }

    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        other.0.iter().try_for_each(|(&arm, &tally)| self.add(arm, tally))
    }

    pub fn restore(&mut self, state: &[(ArmId, Tally)]) -> Result<(), Error> {
        crate::linear::check_ascending(state.iter().map(|(arm, _)| *arm))?;
        state.iter().try_for_each(|&(arm, tally)| {
            let sound = (0.0..f64::INFINITY).contains(&tally.weight) && tally.sum.is_finite();
            require(sound, || format!("arm {arm} has a negative or non-finite tally"))?;
            self.add(arm, tally)
        })
    }
}
