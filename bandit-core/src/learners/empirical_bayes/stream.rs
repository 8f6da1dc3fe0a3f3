//! What `auto` knows of the stream of decisions and rewards, apart from its models.

use serde::{Deserialize, Serialize};

use crate::Calibration;
use crate::constants::evidence;
use crate::guards::{Account, OutageDetector, OutlierFilter, PendingRewards, Record};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stream {
    pub rewards: u64,
    pub outliers: OutlierFilter,
    pub outages: OutageDetector,
    pub pending: PendingRewards,
    /// Of late, the most rewards that were still owed just after others had come, and whether one just has.
    pub backlog: f64,
    pub is_answered: bool,
    /// Whether the next decision is to be a probe, and how many there have been.
    pub is_probe_due: bool,
    pub probes: u32,
    /// The first records that were learnt, while they are all that it has learnt.
    pub first: Option<Vec<Record>>,
}

impl Stream {
    pub fn new(features: usize) -> Self {
        Self {
            rewards: 0,
            outliers: OutlierFilter::new(features),
            outages: OutageDetector::default(),
            pending: PendingRewards::default(),
            backlog: 0.0,
            is_answered: false,
            is_probe_due: false,
            probes: 0,
            first: Some(Vec::new()),
        }
    }

    #[inline]
    pub fn request_probe(&mut self, is_wanted: bool) {
        self.probes = self.probes.wrapping_add((is_wanted && !self.is_probe_due).into());
        self.is_probe_due |= is_wanted;
    }
}

/// What is left of an arm's width once its owed rewards have come, or else so many `shared` trials of other arms.
#[inline]
pub(super) fn awaited_width(calibration: &Calibration, account: Account, shared: f64, width: f64, noise: f64) -> f64 {
    let trials = account.owed.max(shared);
    let width = if trials > 0.0 { calibration.narrowed(width, trials, noise) } else { width };
    // A trial of an arm that stays silent is ever less likely to teach anything. Any arm may lose a few rewards by chance.
    if account.lost > evidence() { width / (1.0 + account.lost - evidence()).sqrt() } else { width }
}

/// Forced trials thin out, but never end.
#[inline]
pub(super) fn is_time_for_probe(rewards: u64, is_joint: bool) -> bool {
    if is_joint {
        // Its prior comes from the rewards of the arms that it chose, so it cannot see its own blind spots.
        rewards >> rewards.trailing_zeros() <= 3
    } else {
        // At most √T in all, as in Abbasi-Yadkori, Antos and Szepesvári (2009).
        rewards.isqrt().pow(2) == rewards
    }
}
