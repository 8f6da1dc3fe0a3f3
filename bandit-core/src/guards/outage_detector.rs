//! Notices a reward that repeats one value against all odds, as when its source is down.
//!
//! This is the flat-line or persistence test of sensor data (Meek and Hatfield, 1994). It acts only on rewards
//! that hardly ever repeat, so never on clicks or ratings.

use serde::{Deserialize, Serialize};

use crate::constants::evidence;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OutageDetector {
    value: f64,
    length: u64,
    /// The rewards that were learnt, and how many of them equalled the one before.
    learnt: u64,
    repeats: u64,
    pub passed_over: u64,
}

impl OutageDetector {
    /// Whether the last value has come three times or more, where two repeats in a row are beyond chance.
    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.length > 2 && 2.0 * (self.learnt as f64 / self.repeats as f64).ln() > evidence()
    }

    /// Tells whether this reward is to be passed over.
    #[inline]
    pub fn passes_over(&mut self, reward: f64) -> bool {
        let is_repeat = self.length > 0 && reward == self.value;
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

    /// After a reward was passed over: whether to try some other arm. Only that tells an outage from a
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
    fn clicks_at_the_start_are_no_outage() {
        let start = |rest: [f64; 2]| OutageDetector::default().passes_over_start([1.0; 14].into_iter().chain(rest));
        assert_eq!((start([0.0, 1.0]), start([0.3, 0.7])), (0, 14));
    }

    #[test]
    fn runs_of_clicks_are_learnt_however_long() {
        let (mut detector, mut draws) = (OutageDetector::default(), Uniforms(1));
        assert!((0..9000).all(|at| !detector.passes_over(f64::from(u8::from(at < 3000 && draws.standard() > 0.0)))));
    }
}
