//! The settings that policies can have, with their names and ranges.

use std::fmt;
use std::ops::RangeInclusive;

use bandit_core::Error;
use bandit_core::limits::{MAX_LANDMARKS, MAX_MAGNITUDE};

/// One setting of a policy. [`PolicyKind::has`](crate::PolicyKind::has) tells where it applies, and
/// [`PolicySpec::new`](crate::PolicySpec::new) gives its default.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// The weight of exploration.
    Alpha,
    /// The probability of a random choice.
    Epsilon,
    /// The ridge weight.
    Ridge,
    /// The share of loads at which to explore fully.
    LowShare,
    /// The share of loads at which not to explore.
    HighShare,
    /// The lower threshold, as a load.
    Low,
    /// The upper threshold, as a load.
    High,
    /// The half-life of rewards, in updates.
    HalfLife,
    /// The half-life of loads, in rounds.
    LoadHalfLife,
    /// KernelUCB's dictionary tolerance.
    Tolerance,
    /// The least probability of an arm, times the number of arms.
    Floor,
    /// The most landmarks for curved rewards.
    Landmarks,
    /// Which coefficients the arms share.
    Model,
    /// How ties are broken.
    Ties,
    /// KernelUCB's kernel.
    Kernel,
    /// The number of rounds that the run will have.
    Horizon,
    /// Whether the outlier filter is on: 1 or 0.
    OutlierFilter,
    /// Whether the outage detector is on: 1 or 0.
    OutageDetector,
    /// Whether the drift detector is on: 1 or 0.
    DriftDetector,
}

type Range = (RangeInclusive<f64>, &'static str);
const NON_NEGATIVE: Option<Range> = Some((0.0..=MAX_MAGNITUDE, "a number from 0 to 1e30"));
const FRACTION: Option<Range> = Some((0.0..=1.0, "a number from 0 to 1"));
const DURATION: Option<Range> = Some((1.0..=1e18, "a number from 1 to 1e18"));
const SWITCH: Option<Range> = Some((0.0..=1.0, "1 for on or 0 for off"));

struct Row {
    setting: Setting,
    name: &'static str,
    /// What messages call it.
    noun: &'static str,
    range: Option<Range>,
    help: &'static str,
}

#[rustfmt::skip]
static TABLE: &[Row] = &[
    Row { setting: Setting::Alpha, name: "alpha", noun: "alpha", range: NON_NEGATIVE,
        help: "The weight of exploration; it must suit the rewards' scale" },
    Row { setting: Setting::Epsilon, name: "epsilon", noun: "epsilon", range: FRACTION,
        help: "How often epsilon-greedy chooses at random" },
    Row { setting: Setting::Ridge, name: "ridge", noun: "the ridge weight",
        range: Some((1e-100..=1e100, "above 0, from 1e-100 to 1e100")), help: "The ridge weight" },
    Row { setting: Setting::LowShare, name: "low_share", noun: "the low share", range: FRACTION,
        help: "The share of loads at which to explore fully" },
    Row { setting: Setting::HighShare, name: "high_share", noun: "the high share", range: FRACTION,
        help: "The share of loads at which not to explore" },
    Row { setting: Setting::Low, name: "low", noun: "the lower threshold", range: NON_NEGATIVE,
        help: "The lower threshold as a load; a trace's loads run from 0 to 1" },
    Row { setting: Setting::High, name: "high", noun: "the upper threshold", range: NON_NEGATIVE,
        help: "The upper threshold as a load" },
    Row { setting: Setting::HalfLife, name: "half_life", noun: "the half-life", range: DURATION,
        help: "Forget rewards, halving their weight every so many updates" },
    Row { setting: Setting::LoadHalfLife, name: "load_half_life", noun: "the load's half-life", range: DURATION,
        help: "Make e-ada-linucb and the auto policies forget loads, halving their weight every so many rounds" },
    Row { setting: Setting::Tolerance, name: "tolerance", noun: "the dictionary tolerance", range: NON_NEGATIVE,
        help: "kernel-ucb's dictionary tolerance; 0 is exact" },
    Row { setting: Setting::Floor, name: "floor", noun: "the floor", range: FRACTION,
        help: "Give each arm at least this probability, divided by the number of arms" },
    Row { setting: Setting::Landmarks, name: "landmarks", noun: "the number of landmarks",
        range: Some((1.0..=MAX_LANDMARKS as f64, "a whole number from 1 to 1024")),
        help: "The most landmarks for curved rewards [default: 128 for auto-kernel, none for the ridge policies]" },
    Row { setting: Setting::Model, name: "model", noun: "the model", range: None,
        help: "Which coefficients the arms share" },
    Row { setting: Setting::Ties, name: "ties", noun: "the way to break ties", range: None,
        help: "Which of several best arms to take" },
    Row { setting: Setting::Kernel, name: "kernel", noun: "the kernel", range: None, help: "kernel-ucb's kernel" },
    Row { setting: Setting::Horizon, name: "horizon", noun: "the horizon", range: DURATION,
        help: "Tell the auto policies how many rounds they will have in all, so that they explore to suit" },
    Row { setting: Setting::OutlierFilter, name: "outlier_filter", noun: "the outlier filter", range: SWITCH,
        help: "Whether the auto policies hold back rewards, and discount features, that lie far beyond all others" },
    Row { setting: Setting::OutageDetector, name: "outage_detector", noun: "the outage detector", range: SWITCH,
        help: "Whether the auto policies pass over rewards that are stuck at one value" },
    Row { setting: Setting::DriftDetector, name: "drift_detector", noun: "the drift detector", range: SWITCH,
        help: "Whether the auto policies forget old rewards when an arm's have changed" },
];

impl Setting {
    /// Every setting.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        TABLE.iter().map(|row| row.setting)
    }

    /// The settings that are numbers.
    pub fn numbers() -> impl Iterator<Item = Self> + Clone {
        Self::all().filter(|setting| setting.range().is_some())
    }

    /// The setting with this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|setting| setting.name() == name)
    }

    fn row(self) -> &'static Row {
        TABLE.iter().find(|row| row.setting == self).expect("every setting is in the table")
    }

    /// Its name in files and in Python, such as `half_life`. A flag has `-` for `_`.
    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// What it does, in a line.
    pub fn help(self) -> &'static str {
        self.row().help
    }

    /// The values that it may take, if it is a number.
    pub fn range(self) -> Option<RangeInclusive<f64>> {
        self.row().range.clone().map(|(range, _)| range).filter(|_| !self.is_switch())
    }

    /// Whether it is on or off. It is not among the [`numbers`](Self::numbers), but is set and read as 1 or 0.
    pub fn is_switch(self) -> bool {
        self.row().range == SWITCH
    }

    /// Returns `value` if this setting may take it.
    pub fn check(self, value: f64) -> Result<f64, Error> {
        let Some((range, allowed)) = self.row().range.clone() else {
            return Err(Error::Incompatible(format!("`{self}` is not a number")));
        };
        let is_fraction = (self == Self::Landmarks || self.is_switch()) && value.fract() != 0.0;
        Error::check(self.row().noun, value, if is_fraction { 0.0..=0.0 } else { range }, allowed)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
