//! Notices that all arms have changed at once: the prior now predicts better than what they have learnt.
//!
//! Each arm is played where it looks best, so after such a change all rewards fall, as if a shared level had. But
//! they fall most where an arm led by most. This is a CUSUM (Page, 1954) of the evidence for the prior, which is what
//! predicts after a change point (Adams and MacKay, 2007).

use serde::{Deserialize, Serialize};

use super::drift_detector::Innovation;
use super::evidence::{evidence_for, is_proof};
use crate::error::is_zero;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RestartDetector {
    score: f64,
    /// The same evidence, had the level stayed where it was. Without it a level that swings back would raise an alarm.
    unmoved: f64,
    /// The shared level when the score was last 0.
    level: f64,
    /// Since then, the number of errors and the sum of the leads' squares, over the noise's.
    count: f64,
    squares: f64,
    /// The evidence for the prior in all rewards. Arms that never beat it have fitted noise, and have not changed.
    #[serde(default, skip_serializing_if = "is_zero")]
    overall: f64,
}

impl RestartDetector {
    pub fn is_sound(&self) -> bool {
        [self.score, self.unmoved, self.level, self.overall].iter().all(|value| value.is_finite())
            && self.count >= 0.0
            && self.squares >= 0.0
    }

    pub fn is_new(&self) -> bool {
        *self == Self::default()
    }

    /// Adds the error of a prediction that was `lead` above the prior's, at this shared `level`. Once the evidence
    /// clears the `bar` with this `backlog` of late rewards, returns the change's mean square over the noise's.
    #[inline]
    pub fn observe(
        &mut self,
        innovation: Innovation,
        lead: f64,
        level: f64,
        (bar, backlog): (f64, f64),
    ) -> Option<f64> {
        let start = if self.score > 0.0 { self.level } else { level };
        let score = self.score + evidence_for(start - level - lead, innovation.error, innovation.precision);
        let unmoved = self.unmoved + evidence_for(-lead, innovation.error + level - start, innovation.precision);
        let (count, squares) = (self.count + 1.0, self.squares + lead * lead * innovation.precision);
        let overall = self.overall + evidence_for(-lead, innovation.error, innovation.precision);
        let size = squares / count;
        let is_proven = is_proof(score.min(unmoved), bar, size, backlog);
        *self = if score > 0.0 && !is_proven {
            Self { score, unmoved, level: start, count, squares, overall }
        } else {
            Self { overall, ..Self::default() }
        };
        (is_proven && overall < 0.0).then_some(size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guards::tests::Uniforms;

    /// The number of errors until an alarm. `loss` is what an arm with this lead has lost. If the level `follows`,
    /// it takes up the mean loss of 1 at once.
    fn first_alarm(loss: fn(f64) -> f64, follows: bool) -> Option<usize> {
        let (mut detector, mut draws) = (RestartDetector::default(), Uniforms(1));
        for _ in 0..100 {
            detector.observe(Innovation { error: 0.0, precision: 1.0, trust: 1.0 }, 1.0, 0.0, (9.0, 0.0));
        }
        // The loss begins with a telling error, before the level has moved.
        detector.observe(Innovation { error: -2.0 * loss(1.0), precision: 1.0, trust: 1.0 }, 1.0, 0.0, (9.0, 0.0));
        (0..2000).find(|_| {
            let (lead, level) = (1.0 + 0.5 * draws.standard(), if follows { -1.0 } else { 0.0 });
            let innovation = Innovation { error: draws.standard() - loss(lead) - level, precision: 1.0, trust: 1.0 };
            detector.observe(innovation, lead, level, (9.0, 0.0)).is_some()
        })
    }

    #[test]
    fn it_tells_new_arms_from_noise_and_from_a_shared_fall() {
        assert_eq!((first_alarm(|_| 0.0, false), first_alarm(|_| 1.0, true)), (None, None));
        assert!(first_alarm(|lead| lead, false).unwrap() < 60);
        assert!(first_alarm(|lead| lead, true).unwrap() < 400);
    }

    #[test]
    fn leads_that_were_never_real_raise_no_alarm() {
        let (mut detector, mut draws) = (RestartDetector::default(), Uniforms(1));
        for _ in 0..2000 {
            let innovation = Innovation { error: draws.standard() - 1.0, precision: 1.0, trust: 1.0 };
            assert_eq!(detector.observe(innovation, 1.0, 0.0, (9.0, 0.0)), None);
        }
    }
}
