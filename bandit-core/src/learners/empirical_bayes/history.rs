//! The changes that were suspected and confirmed so far, and what they lead one to expect.

use serde::{Deserialize, Serialize};

use crate::constants::{ageing, evidence, idle_fading};
use crate::error::is_zero;
use crate::guards::{Misfit, RestartDetector, Whitener, gains};

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct History {
    pub rewards: f64,
    pub alarms: u64,
    pub changes: u64,
    /// The alarms after which a copy took over again. Others may be right though they are never confirmed.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub refuted: f64,
    /// The number of rewards at the last alarm, the last change and the last ageing.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub alarmed_at: f64,
    pub changed_at: f64,
    pub aged_at: f64,
    /// The evidence for the present suspects, and the sum of the mean squares of the confirmed changes.
    pub support: f64,
    pub confirmed: f64,
    /// How many bystanders proved to have changed too, and how many not.
    pub bystanders: (f64, f64),
    pub whitener: Whitener,
    pub misfit: Misfit,
    #[serde(default, skip_serializing_if = "RestartDetector::is_new")]
    pub restart: RestartDetector,
    /// If all arms forgot at the last alarm: how far the copies' errors have lately been from the model's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<f64>,
}

impl History {
    /// The chance that an alarm is right.
    #[inline]
    pub fn credit(&self) -> f64 {
        if self.alarms <= self.changes { 1.0 } else { (1 + self.changes) as f64 / (1 + self.alarms) as f64 }
    }

    /// The evidence that an alarm needs. After n were refuted the next is (n + 1)² times less likely, as in alpha
    /// spending (Lan and DeMets, 1983), so a poor fit does not raise them without end.
    #[inline]
    pub fn alarm_bar(&self) -> f64 {
        if self.refuted == 0.0 { evidence() } else { evidence() + 2.0 * self.refuted.ln_1p() }
    }

    /// A copy's `error`, where the model erred by `own`. What all arms share bears on no choice, so their forgetting
    /// must not win just by following it sooner.
    #[inline]
    pub fn at_same_level(&mut self, error: f64, own: f64) -> f64 {
        let Some(offset) = &mut self.offset else { return error };
        let (error, [gain]) = (error - *offset, gains());
        *offset += gain * (error - own);
        error
    }

    /// The chance that an arm changes along with another.
    pub fn togetherness(&self) -> f64 {
        let (together, alone) = self.bystanders;
        (together + 1.0) / (together + alone + 2.0)
    }

    /// The rewards for each change, once there was one.
    pub fn interval(&self) -> Option<f64> {
        (self.changes > 0).then(|| self.rewards / self.changes as f64)
    }

    /// How much a played arm's variance grows with each reward, over the noise's `variance`.
    pub fn ageing_pace(&self, variance: f64) -> f64 {
        ageing() * self.confirmed / variance / self.rewards
    }

    /// What an idle arm adds to that, since it cannot show its changes. It is one of so many `arms`, each with so many
    /// `coefficients`, and gets this `share` of the rewards.
    pub fn idle_pace(&self, variance: f64, share: f64, (arms, coefficients): (f64, f64)) -> f64 {
        let (pace, interval) = (self.confirmed / variance / self.rewards, self.interval().unwrap_or(0.0));
        // How many times over the rewards between two changes could prove one.
        let proofs = pace * interval * interval / evidence();
        // Where a few trials tell, checks pay sooner: the best time between them is a root of that between changes.
        let haste = 1.0 + (proofs / (arms * coefficients)).sqrt();
        // The changes that were seen are taken to be those of half the arms.
        let own_pace = pace / (arms / 2.0);
        self.going_on(self.changes as f64, self.changed_at) * own_pace * haste / (1.0 + share * proofs)
    }

    /// The most of its weight that an idle arm keeps over so many more rewards. The small steps of a drift add up to far more
    /// than their squares suggest, so its rewards also fade as a power of time, while any alarm stands.
    pub fn kept_while_idle(&self, elapsed: f64) -> f64 {
        let standing = self.alarms as f64 - self.refuted;
        if standing <= 0.0 {
            return 1.0;
        }
        let going_on = self.going_on(standing, self.alarmed_at.max(self.changed_at));
        (-idle_fading() * going_on * elapsed / self.rewards).exp()
    }

    /// Changes may have ended. This is the chance that so many, and one more, would all have come by the `last` if not.
    fn going_on(&self, count: f64, last: f64) -> f64 {
        (last / self.rewards).powf(count + 1.0)
    }

    pub fn merge(&mut self, other: &Self) {
        self.alarms = self.alarms.saturating_add(other.alarms);
        self.changes = self.changes.saturating_add(other.changes);
        self.refuted += other.refuted;
        self.rewards += other.rewards;
        self.confirmed += other.confirmed;
        self.aged_at = self.rewards;
    }

    pub fn is_sound(&self) -> bool {
        let Self { rewards, alarmed_at, changed_at, aged_at, support, confirmed, bystanders, refuted, .. } = *self;
        let counts = [
            rewards,
            alarmed_at,
            rewards - alarmed_at,
            rewards - changed_at,
            rewards - aged_at,
            support.abs(),
            confirmed,
            bystanders.0,
            bystanders.1,
            refuted,
        ];
        counts.iter().all(|count| (0.0..1e300).contains(count))
            && self.restart.is_sound()
            && self.offset.is_none_or(f64::is_finite)
            && self.alarms.max(self.changes) < 1 << 62
    }
}
