//! Notices a reward that repeats one value against all odds, as when its source is down.
//!
//! This is the flat-line or persistence test of sensor data (Meek and Hatfield, 1994). It acts on rewards that hardly
//! ever repeat. Among those that do, such as ratings, it passes over only a value below all that it has learnt.

use serde::{Deserialize, Serialize};

use super::evidence::gains;
use crate::constants::{company, evidence};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OutageDetector {
    value: f64,
    length: u64,
    /// The rewards that were learnt, and how many of them equalled the one before.
    learnt: u64,
    repeats: u64,
    pub passed_over: u64,
    /// The least reward before this run, apart from those of outages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    least: Option<f64>,
    /// The number of recent runs of that reward, and of the repeats in them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    low_runs: Option<(f64, f64)>,
}

impl OutageDetector {
    /// Whether the last value has come three times or more, and its repeats are beyond chance.
    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.length > 2 && self.surprise() > evidence()
    }

    /// Whether the least reward has repeated for longer than its recent runs allow, as when clicks stop. That may be
    /// real, so it is learnt.
    #[inline]
    pub fn is_flat(&self) -> bool {
        let Some((runs, repeats)) = self.low_runs.filter(|_| self.least == Some(self.value)) else { return false };
        // About the tail of a geometric length whose rate was estimated from those runs.
        let excess = self.length.saturating_sub(1) as f64 / (repeats + runs / 2.0);
        runs * excess > evidence() && runs * excess.ln_1p() > evidence()
    }

    /// The log of the odds against this run. Only its first repeats count, since real rewards come in runs too.
    fn surprise(&self) -> f64 {
        let (learnt, rate) = (self.learnt as f64, self.repeats as f64 / self.learnt as f64);
        let is_new = self.least.is_some_and(|least| self.value < least);
        // A new value has a chance of about one in all rewards, unless those hardly vary or come sorted.
        let if_new = ((self.length - 1) as f64).min(company()) * (1.0 - rate) * learnt.ln();
        (-2.0 * rate.ln()).max(if is_new { if_new } else { 0.0 })
    }

    /// Tells whether this reward is to be passed over.
    #[inline]
    pub fn passes_over(&mut self, reward: f64) -> bool {
        let is_repeat = self.length > 0 && reward == self.value;
        if !is_repeat && self.length > 0 && !self.is_stuck() {
            let least = self.least.or((self.learnt <= self.length).then_some(self.value));
            self.least = least.map(|least| least.min(self.value));
            if self.least == Some(self.value) {
                let ((runs, repeats), [.., gain]) = (self.low_runs.unwrap_or_default(), gains::<3>());
                let repeats = (repeats * (1.0 - gain)).max(f64::EPSILON) + (self.length - 1) as f64;
                self.low_runs = Some((runs * (1.0 - gain) + 1.0, repeats));
            }
        }
        (self.value, self.length) = (reward, if is_repeat { self.length.saturating_add(1) } else { 1 });
        if self.is_stuck() {
            self.passed_over = self.passed_over.saturating_add(1);
            return true;
        }
        self.learnt = self.learnt.saturating_add(1);
        self.repeats = self.repeats.saturating_add(is_repeat.into());
        false
    }

    /// An outage at the very start can be seen only afterwards. Returns how many of these first rewards it spoilt.
    pub fn passes_over_start(&mut self, rewards: impl Iterator<Item = f64>) -> usize {
        let rewards: Vec<f64> = rewards.collect();
        let length = rewards.iter().take_while(|&&reward| reward == rewards[0]).count();
        let rest = &rewards[length..];
        let odds = (length as f64 - 1.0) * (rest.len() as f64).ln();
        let do_repeat = rest.windows(2).any(|pair| pair[0] == pair[1]) || rest.iter().any(|&own| own == rewards[0]);
        if length <= 2 || odds <= evidence() || do_repeat {
            return 0;
        }
        (self.passed_over, self.learnt, self.repeats) = (self.passed_over + self.repeats + 1, rest.len() as u64, 0);
        length
    }

    /// While rewards are stuck or flat: whether to try some other arm. Only that tells an outage from a
    /// broken arm. The trials thin out, but never end.
    pub fn asks_for_probe(&self) -> bool {
        self.length.isqrt().pow(2) == self.length
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guards::tests::Uniforms;

    #[test]
    fn it_passes_over_a_flat_line_and_goes_on_probing() {
        let (mut detector, mut draws) = (OutageDetector::default(), Uniforms(1));
        assert!((0..1000).all(|_| !detector.passes_over(draws.standard())));
        let probes = (0..10_000).filter(|_| detector.passes_over(0.0) && detector.asks_for_probe()).count();
        assert_eq!((detector.passed_over, probes), (9998, 99));
        assert!(!detector.passes_over(0.3));
    }

    #[test]
    fn among_ratings_only_runs_of_an_impossibly_low_one_are_outages() {
        let passed_over = |stuck: f64| {
            let (mut detector, mut draws) = (OutageDetector::default(), Uniforms(1));
            let rating = |at| if at % 1000 >= 700 { stuck } else { (3.0 + draws.standard()).round() };
            (0..2000).map(rating).filter(|&rating| detector.passes_over(rating)).count()
        };
        assert_eq!([0.0, 1.0, 5.0, 6.0].map(passed_over), [596, 0, 0, 0]);
    }

    #[test]
    fn a_log_that_is_sorted_by_its_ratings_has_no_outage() {
        let mut detector = OutageDetector::default();
        assert!((0..5000).all(|at| !detector.passes_over(f64::from(at / 1000))));
    }

    #[test]
    fn clicks_at_the_start_are_no_outage() {
        let start = |rest: [f64; 2]| OutageDetector::default().passes_over_start([1.0; 14].into_iter().chain(rest));
        assert_eq!((start([0.0, 1.0]), start([0.3, 0.7])), (0, 14));
    }

    #[test]
    fn clicks_are_flat_only_once_they_have_stopped() {
        let (mut detector, mut draws) = (OutageDetector::default(), Uniforms(1));
        let mut is_flat = |clicks: bool| {
            let click = clicks && draws.standard() > 0.8 * 3f64.sqrt();
            !detector.passes_over(f64::from(u8::from(click))) && detector.is_flat()
        };
        assert!((0..5000).all(|_| !is_flat(true)));
        assert!((0..200).any(|_| is_flat(false)) && (0..2000).all(|_| is_flat(false)));
    }

    #[test]
    fn runs_of_clicks_are_learnt_however_long() {
        let (mut detector, mut draws) = (OutageDetector::default(), Uniforms(1));
        assert!((0..9000).all(|at| !detector.passes_over(f64::from(u8::from(at < 3000 && draws.standard() > 0.0)))));
    }
}
