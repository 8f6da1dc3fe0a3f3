//! Notices a reward that repeats one value against all odds, as when its source is down.

use serde::{Deserialize, Serialize};

use crate::ArmId;

/// A streak is against the odds once its probability is below e to the minus this.
const LOG_ODDS: f64 = 16.0;
/// It must also miss the predictions, by this many standard errors.
const MISS: f64 = 1.5;
/// Where values often repeat, one trial of each arm proves nothing. A streak is then passed over only
/// up to this many times the length that made it suspect, and after that it is taken for a change.
const PATIENCE: f64 = 10.0;
const RARELY_REPEATS: f64 = 8.0;
const LEAST_HISTORY: u64 = 100;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stuck {
    value: f64,
    length: u64,
    /// The sum of the streak's residuals, in units of the noise.
    miss: f64,
    is_stuck: bool,
    /// The arms that were tried while stuck, in order of id.
    tried: Vec<ArmId>,
    seen: u64,
    /// Over earlier streaks: how often a value that had come twice came again, and how often not.
    went_on: f64,
    ended: f64,
    /// The length of the longest streak that was learnt.
    longest: u64,
    pub passed_over: u64,
}

impl Stuck {
    fn suspect_length(&self) -> f64 {
        2.0 - LOG_ODDS / ((self.went_on + 0.001) / (self.went_on + self.ended + 1.0)).ln()
    }

    /// Tells whether this reward is to be passed over. `can_probe` says that arms can be tried one by one.
    #[inline]
    pub fn passes_over(&mut self, reward: f64, can_probe: bool) -> bool {
        self.seen = self.seen.saturating_add(1);
        if reward != self.value || self.length == 0 {
            if self.length >= 2 && !self.is_stuck {
                self.went_on += (self.length - 2) as f64;
                self.ended += 1.0;
            }
            (self.value, self.length, self.miss, self.is_stuck) = (reward, 1, 0.0, false);
            self.tried.clear();
            return false;
        }
        self.length = self.length.saturating_add(1);
        let length = self.length as f64;
        if self.seen.saturating_sub(self.length) >= LEAST_HISTORY
            && (self.is_stuck || self.miss.abs() > MISS * length.sqrt())
        {
            let suspect = self.suspect_length();
            let has_patience = (can_probe && suspect <= RARELY_REPEATS) || length <= PATIENCE * suspect;
            self.is_stuck = length > suspect && has_patience;
        }
        self.longest = self.longest.max(if self.is_stuck { 0 } else { self.length });
        self.passed_over += u64::from(self.is_stuck);
        self.is_stuck
    }

    /// Whether one streak makes up most of all rewards so far.
    #[inline]
    pub fn dominates(&self) -> bool {
        self.longest > self.seen / 2
    }

    /// Adds the residual of a reward that was learnt.
    #[inline]
    pub fn add_miss(&mut self, residual: f64) {
        self.miss = (self.miss + residual).clamp(-1e30, 1e30);
    }

    /// While stuck, the place of the best arm that has yet to be tried. Only that tells an outage
    /// from a few broken arms.
    #[inline]
    pub fn probe(&self, arms: &[ArmId], means: &[f64]) -> Option<usize> {
        if !self.is_stuck {
            return None;
        }
        let untried = (0..arms.len()).filter(|&at| self.tried.binary_search(&arms[at]).is_err());
        untried.max_by(|&a, &b| means[a].total_cmp(&means[b]))
    }

    #[inline]
    pub fn note_choice(&mut self, arm: ArmId) {
        if self.is_stuck
            && self.tried.len() < crate::limits::MAX_ARMS
            && let Err(at) = self.tried.binary_search(&arm)
        {
            self.tried.insert(at, arm);
        }
    }
}
