//! What the log itself says about how far its estimates can be trusted.

use std::collections::BTreeMap;

use bandit_envs::{ArmId, Event, Outcome};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::estimates::Surprises;

/// A propensity this close to 1 / arms, relatively, is taken for a rounded uniform one.
const UNIFORM_TOLERANCE: f64 = 0.05;
/// Arm counts are called uneven if uniform logging would give them less often than this.
const UNEVEN_LEVEL: f64 = 1e-3;

/// Σ e² and Σ e⁴. Their ratio is the typical square of the deviations that carry the variance: 1
/// for clicks, however rare they are.
#[derive(Default, Clone, Copy)]
struct Powers(f64, f64);

impl Powers {
    fn add(&mut self, deviation: f64) {
        *self = Self(self.0 + deviation.powi(2), self.1 + deviation.powi(4));
    }

    fn typical(self) -> f64 {
        if self.0 > 0.0 { (self.1 / self.0).sqrt() } else { 0.0 }
    }
}

#[derive(Default)]
pub(super) struct Diagnostics {
    events: f64,
    mean_reward: f64,
    plain: Powers,
    weighted: Powers,
    not_uniform: u64,
    /// Over events with a propensity: Σ 1/p, Σ 1/p², and the sum of the numbers of arms.
    coverage: (f64, f64, f64),
    /// Over events without one: how often each arm was logged, and how often it would be if uniform.
    counts: BTreeMap<ArmId, (f64, f64)>,
}

impl Diagnostics {
    pub fn observe(&mut self, event: &Event<'_>, load: f64) {
        let Outcome::Logged { index, reward, propensity } = event.outcome() else { return };
        let arms = event.round().arms();
        let weight = propensity.map_or(arms.len() as f64, f64::recip);
        self.events += 1.0;
        self.mean_reward += (reward - self.mean_reward) / self.events;
        self.plain.add(load * (reward - self.mean_reward));
        self.weighted.add(weight * load * (reward - self.mean_reward));
        if let Some(propensity) = propensity {
            self.not_uniform += u64::from((propensity * arms.len() as f64 - 1.0).abs() > UNIFORM_TOLERANCE);
            let (sum, squares, offered) = self.coverage;
            self.coverage = (sum + weight, squares + weight * weight, offered + arms.len() as f64);
        } else {
            for (position, &arm) in arms.iter().enumerate() {
                let (logged, expected) = self.counts.entry(arm).or_default();
                *logged += f64::from(u8::from(position == index));
                *expected += 1.0 / weight;
            }
        }
    }

    pub fn surprises(&self) -> Surprises {
        Surprises { plain: self.plain.typical(), weighted: self.weighted.typical() }
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.not_uniform > 0 {
            warnings.push(format!(
                "the propensities are not uniform (in {} of {} events), so plain replay and the reward sums are \
                 biased; read ips, snips or dr",
                self.not_uniform, self.events
            ));
        }
        // 1/p has the number of arms that can be logged as its mean.
        let (sum, squares, offered) = self.coverage;
        if sum + 4.0 * squares.sqrt() < 0.9 * offered {
            warnings.push(format!(
                "by its propensities the logging policy tried only about {:.0}% of the arms on offer; no estimate \
                 can see the rest",
                100.0 * sum / offered
            ));
        }
        let statistic = self.counts.values().map(|(logged, expected)| (logged - expected).powi(2) / expected).sum();
        if ChiSquared::new(self.counts.len() as f64 - 1.0).is_ok_and(|law| law.sf(statistic) < UNEVEN_LEVEL) {
            warnings.push(
                "the propensities are missing and the arm counts are uneven, so the log is not uniform and every \
                 estimate is biased; give --propensity, or --offered if the arms on offer change"
                    .into(),
            );
        }
        warnings
    }
}
