//! Plain ridge regression, joint or disjoint.

use super::Learn;
use crate::estimates::Spread;
use crate::regression::{Linear, Scratch};
use crate::round::{Observation, Offer};
use crate::{ArmId, Error, Estimates};

impl Learn for Linear {
    #[inline(always)]
    fn admit(&mut self, arms: &[ArmId], scratch: &mut Scratch) -> Result<(), Error> {
        self.admit_and_plan(arms, usize::MAX, scratch)
    }

    #[inline(always)]
    fn estimate(
        &self,
        offer: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        self.plan(offer.arms, scratch);
        self.score(offer, spread, scratch, out);
        Ok(())
    }

    #[inline(always)]
    fn learn(&mut self, observation: Observation<'_>) -> Result<(), Error> {
        self.absorb(observation).map(drop)
    }

    fn decay(&mut self, factor: f64) {
        Linear::decay(self, factor);
    }

    fn arms(&self) -> Vec<ArmId> {
        Linear::arms(self)
    }

    fn arm_count(&self) -> usize {
        Linear::arm_count(self)
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        self.release(arm).is_some()
    }

    fn floats(&self, arms: usize) -> u64 {
        Linear::floats(self, arms)
    }
}
