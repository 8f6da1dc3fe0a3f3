//! What the opportunistic policies share: thresholds that are given, or else learnt from the loads.

use std::panic::{RefUnwindSafe, UnwindSafe};

use bandit_core::Error;
use serde::{Deserialize, Serialize};

use super::rule::{Index, Rule, RuleState, Slot};
use crate::load_sketch::{LoadSketch, SketchState};
use crate::{PolicyKind, PolicySpec, Setting, Thresholds};

/// Learnt thresholds are set aside while the latest rounds without exploration are over this share of all, and over
/// this many. Cheap rounds have then stopped coming, as when traffic only grows, and waiting for one would be greedy.
const LONGEST_WAIT_SHARE: f64 = 0.9;
const LONGEST_WAIT: u64 = 100;

/// Thresholds as shares of all rounds: l⁽⁻⁾ is the load's `low`-quantile and l⁽⁺⁾ its
/// (1 − `high`)-quantile. The default is 0 and 0.3.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, f64)", into = "(f64, f64)")]
pub struct Shares {
    low: f64,
    high: f64,
}

impl Shares {
    /// Two shares that add up to at most 1. If they add up to 1 there is a single threshold.
    pub fn new(low: f64, high: f64) -> Result<Self, Error> {
        Error::check_fraction("the low share", low)?;
        Error::check_fraction("the high share", high)?;
        Error::check("the sum of the low and the high share", low + high, ..=1.0, "at most 1")?;
        Ok(Self { low, high })
    }

    /// The share of rounds at or below l⁽⁻⁾.
    pub fn low(self) -> f64 {
        self.low
    }

    /// The share of rounds at or above l⁽⁺⁾.
    pub fn high(self) -> f64 {
        self.high
    }

    /// The thresholds for a load with this quantile function.
    pub fn thresholds(self, quantile: impl Fn(f64) -> f64) -> Result<Thresholds, Error> {
        let low = quantile(self.low);
        // 1 − high may round to just beside `low`, where one threshold was meant.
        let high = if self.low + self.high >= 1.0 { low } else { quantile(1.0 - self.high) };
        Thresholds::new(low, if high < low { low } else { high })
    }
}

impl Default for Shares {
    fn default() -> Self {
        Self { low: 0.0, high: 0.3 }
    }
}

/// Deserialising goes through `new`, so that it cannot skip the checks.
macro_rules! stored_as_pair {
    ($($name:ident),*) => {$(
        impl TryFrom<(f64, f64)> for $name {
            type Error = Error;
            fn try_from((low, high): (f64, f64)) -> Result<Self, Error> {
                Self::new(low, high)
            }
        }

        impl From<$name> for (f64, f64) {
            fn from(pair: $name) -> Self {
                (pair.low(), pair.high())
            }
        }
    )*};
}
stored_as_pair!(Thresholds, Shares);

/// This policy with both thresholds given.
pub fn with_thresholds(kind: &'static PolicyKind, thresholds: Thresholds) -> PolicySpec {
    PolicySpec { low: Some(thresholds.low()), high: Some(thresholds.high()), ..PolicySpec::new(kind) }
}

/// An index that also takes the normalised load L̃.
pub trait IndexAtLoad:
    Fn(&Slot<'_>, f64) -> Index + Clone + Send + Sync + UnwindSafe + RefUnwindSafe + 'static
{
}

impl<F: Fn(&Slot<'_>, f64) -> Index + Clone + Send + Sync + UnwindSafe + RefUnwindSafe + 'static> IndexAtLoad for F {}

/// The rule that has this index, under the spec's thresholds.
pub fn opportunistic(spec: &PolicySpec, index: impl IndexAtLoad) -> Box<dyn Rule> {
    let given = |setting| spec.get(setting).filter(|_| spec.policy.has(setting));
    let low = given(Setting::Low);
    let high = given(Setting::High);
    let thresholds = low.zip(high).and_then(|(low, high)| Thresholds::new(low, high).ok());
    let learner = thresholds.is_none().then(|| Learner {
        low,
        high,
        shares: Shares { low: spec.low_share, high: spec.high_share },
        loads: LoadSketch::new(spec.load_half_life),
        rounds: 0,
        waited: 0,
    });
    Box::new(Opportunistic { index, thresholds, learner })
}

#[derive(Clone)]
struct Opportunistic<F> {
    index: F,

    /// `None` while they are to be learnt and no load has come.
    thresholds: Option<Thresholds>,
    /// `None` if both were given.
    learner: Option<Learner>,
}

/// Learns the thresholds that were not given, as quantiles of the loads.
#[derive(Debug, Clone)]
struct Learner {
    low: Option<f64>,
    high: Option<f64>,
    shares: Shares,
    loads: LoadSketch,
    rounds: u64,
    /// The rounds since the last one that was cheap enough to explore in.
    waited: u64,
}

#[derive(Serialize, Deserialize)]
struct State {
    loads: SketchState,
    #[serde(default)]
    rounds: u64,
    #[serde(default)]
    waited: u64,
}

impl Learner {
    fn thresholds(&self) -> Option<Thresholds> {
        let quantile = |level| self.loads.quantile(level).unwrap_or(f64::NAN);
        match (self.low, self.high) {
            (Some(low), _) => Thresholds::new(low, quantile(1.0 - self.shares.high).max(low)),
            (_, Some(high)) => Thresholds::new(quantile(self.shares.low).min(high), high),
            (None, None) => self.shares.thresholds(quantile),
        }
        .ok()
    }

    #[inline]
    fn has_waited_too_long(&self) -> bool {
        self.waited > LONGEST_WAIT
            && self.high.is_none()
            && self.waited as f64 > LONGEST_WAIT_SHARE * self.rounds as f64
    }
}

impl<F: IndexAtLoad> Rule for Opportunistic<F> {
    fn index(&self, slot: &Slot<'_>) -> Index {
        let thresholds = self.thresholds.filter(|_| !self.learner.as_ref().is_some_and(Learner::has_waited_too_long));
        let normalised_load = thresholds.map_or(0.0, |thresholds| thresholds.normalise(slot.round.load()));
        (self.index)(slot, normalised_load).at_normalised_load(normalised_load)
    }

    fn has_state(&self) -> bool {
        self.learner.is_some()
    }

    fn observe_load(&mut self, load: f64) {
        let Some(learner) = &mut self.learner else { return };
        let is_dear = self.thresholds.is_some_and(|thresholds| load >= thresholds.high() && load > thresholds.low());
        learner.rounds = learner.rounds.saturating_add(1);
        learner.waited = learner.waited.saturating_add(1) * u64::from(is_dear);
        if learner.loads.observe(load) {
            self.thresholds = learner.thresholds();
        }
    }

    fn state(&self) -> RuleState {
        let state =
            |learner: &Learner| State { loads: learner.loads.state(), rounds: learner.rounds, waited: learner.waited };
        RuleState::of(&self.learner.as_ref().map(state))
    }

    fn restore(&mut self, state: &RuleState) -> Result<(), Error> {
        let Some(learner) = &mut self.learner else { return Ok(()) };
        let state: State = state.read()?;
        learner.loads.restore(&state.loads)?;
        learner.rounds = state.rounds;
        learner.waited = state.waited;
        self.thresholds = learner.thresholds();
        Ok(())
    }

    fn merge(&mut self, other: &RuleState) -> Result<(), Error> {
        let (Some(learner), Some(other)) = (&mut self.learner, other.read::<Option<State>>()?) else { return Ok(()) };
        learner.loads.merge(&other.loads);
        learner.rounds = learner.rounds.saturating_add(other.rounds);
        self.thresholds = learner.thresholds();
        Ok(())
    }

    fn thresholds(&self) -> Option<Thresholds> {
        self.thresholds
    }
}

impl<F> std::fmt::Debug for Opportunistic<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Opportunistic").field("thresholds", &self.thresholds).field("learner", &self.learner).finish()
    }
}
