//! Small checks on a stream of rewards. None knows a learner, and each leaves calm data as it is.

mod drift_detector;
mod evidence;
mod misfit;
mod outage_detector;
mod outlier_filter;
mod pending_rewards;
mod restart_detector;
mod whitener;

pub(crate) use drift_detector::{DriftDetector, FeatureScales, Innovation};
pub(crate) use evidence::{evidence_for, gains, is_proof};
pub(crate) use misfit::Misfit;
pub(crate) use outage_detector::OutageDetector;
pub(crate) use outlier_filter::{OutlierFilter, Record};
pub(crate) use pending_rewards::{Account, PendingRewards};
pub(crate) use restart_detector::RestartDetector;
pub(crate) use whitener::Whitener;

/// Which of the self-tuning method's guards are on. By default all are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Guards {
    /// Holds back rewards, and gives little weight to features, that lie far beyond all others.
    pub outlier_filter: bool,
    /// Passes over rewards that repeat one value against all odds.
    pub outage_detector: bool,
    /// Forgets old rewards when an arm's have changed.
    pub drift_detector: bool,
}

impl Default for Guards {
    fn default() -> Self {
        Self { outlier_filter: true, outage_detector: true, drift_detector: true }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    /// A small generator for the unit tests, since this crate has no other use for one.
    pub struct Uniforms(pub u64);

    impl Uniforms {
        /// A uniform draw with mean 0 and variance 1.
        pub fn standard(&mut self) -> f64 {
            self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            ((self.0 >> 11) as f64 / (1u64 << 53) as f64 - 0.5) * 12f64.sqrt()
        }
    }
}
