//! Every built-in policy, described once: its name, its settings and the parts that it is made of.

use std::fmt;
use std::mem::discriminant;

use bandit_core::{Error, Kernel};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Setting::{self, *};
use crate::rule::Rule;
use crate::{Shares, Thresholds};

/// A policy as snapshots store it: its name, with the parameters that only it has.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Algorithm {
    AdaLinUcb(Thresholds),
    EAdaLinUcb(Shares),
    LinUcb,
    LinUcbMultiply,
    LinUcbCombine,
    KernelUcb(Kernel),
    Random,
    Greedy,
    EpsilonGreedy(f64),
    LinTs,
    AdaLinTs(Thresholds),
    Ucb1,
    AdaUcb(Thresholds),
    Auto,
    AutoKernel,
}

impl Algorithm {
    /// The number that only this policy has.
    pub fn own_number(self) -> Option<(Setting, f64)> {
        match self {
            Self::EpsilonGreedy(epsilon) => Some((Epsilon, epsilon)),
            _ => None,
        }
    }

    /// What α is multiplied by after so many rewards.
    #[inline(always)]
    pub fn schedule(self, rewards: f64) -> f64 {
        match self {
            Self::Ucb1 | Self::AdaUcb(_) => rewards.max(1.0).ln().sqrt(),
            _ => 1.0,
        }
    }
}

/// What an [`Algorithm`] may take its parameters from.
#[derive(Clone, Copy)]
pub(crate) struct Parameters<'a> {
    pub thresholds: Thresholds,
    pub shares: Shares,
    pub kernel: Kernel,
    pub number: &'a dyn Fn(Setting) -> Option<f64>,
}

/// How a policy estimates rewards.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Learning {
    Ridge,
    /// Ridge regression of the actual reward on the context L · x.
    Multiplied,
    /// Ridge regression of the actual reward on the context (L, x).
    Combined,
    Kernel,
    Averages,
    SelfTuning,
    /// The same with landmarks.
    SelfTuningKernel,
}

/// One entry of the catalogue of built-in policies. It is serialised as its name.
pub struct PolicyKind {
    name: &'static str,
    summary: &'static str,
    settings: &'static [&'static [Setting]],
    colour: u32,
    pub(crate) learning: Learning,
    pub(crate) rule: Rule,
    pub(crate) algorithm: fn(Parameters<'_>) -> Algorithm,
}

const ALWAYS: &[Setting] = &[HalfLife, Ties, Floor];
const RIDGE: &[Setting] = &[Model, Ridge, Landmarks];
const GUARDS: &[Setting] = &[OutlierFilter, OutageDetector, DriftDetector];
const THRESHOLDS: &[Setting] = &[LowShare, HighShare, Low, High];

/// The colours are from the colour-blind safe palettes of Okabe and Ito and of Paul Tol. The
/// policies that most often share a plot have those that are furthest apart.
#[rustfmt::skip]
static CATALOGUE: &[PolicyKind] = &[
    PolicyKind { name: "ada-linucb", summary: "LinUCB that explores less as the load rises",
        settings: &[&[Alpha], RIDGE, THRESHOLDS], colour: 0x0072b2,
        learning: Learning::Ridge, rule: Rule::UpperBound, algorithm: |p| Algorithm::AdaLinUcb(p.thresholds) },
    PolicyKind { name: "e-ada-linucb", summary: "AdaLinUCB with thresholds learnt from earlier loads",
        settings: &[&[Alpha, LowShare, HighShare, LoadHalfLife], RIDGE], colour: 0x009e73,
        learning: Learning::Ridge, rule: Rule::UpperBound, algorithm: |p| Algorithm::EAdaLinUcb(p.shares) },
    PolicyKind { name: "linucb", summary: "The best mean plus α times its width, whatever the load",
        settings: &[&[Alpha], RIDGE], colour: 0xd55e00,
        learning: Learning::Ridge, rule: Rule::UpperBound, algorithm: |_| Algorithm::LinUcb },
    PolicyKind { name: "linucb-multiply", summary: "LinUCB on the context times the load",
        settings: &[&[Alpha], RIDGE], colour: 0xe69f00,
        learning: Learning::Multiplied, rule: Rule::UpperBound, algorithm: |_| Algorithm::LinUcbMultiply },
    PolicyKind { name: "linucb-combine", summary: "LinUCB with the load as one more feature",
        settings: &[&[Alpha], RIDGE], colour: 0x56b4e9,
        learning: Learning::Combined, rule: Rule::UpperBound, algorithm: |_| Algorithm::LinUcbCombine },
    PolicyKind { name: "kernel-ucb", summary: "Exact kernel regression, whose cost grows with its data",
        settings: &[&[Alpha, Model, Ridge, Setting::Kernel, Tolerance]], colour: 0xcc79a7,
        learning: Learning::Kernel, rule: Rule::UpperBound, algorithm: |p| Algorithm::KernelUcb(p.kernel) },
    PolicyKind { name: "random", summary: "Any arm, uniformly",
        settings: &[], colour: 0x888888,
        learning: Learning::Averages, rule: Rule::Uniform, algorithm: |_| Algorithm::Random },
    PolicyKind { name: "greedy", summary: "The best mean",
        settings: &[RIDGE], colour: 0x999933,
        learning: Learning::Ridge, rule: Rule::Greedy, algorithm: |_| Algorithm::Greedy },
    PolicyKind { name: "epsilon-greedy", summary: "Any arm with probability ε, else the best mean",
        settings: &[&[Epsilon], RIDGE], colour: 0xddcc77,
        learning: Learning::Ridge, rule: Rule::Greedy, algorithm: |p| Algorithm::EpsilonGreedy((p.number)(Epsilon).unwrap_or(0.0)) },
    PolicyKind { name: "lints", summary: "Linear Thompson sampling",
        settings: &[&[Alpha], RIDGE], colour: 0x882255,
        learning: Learning::Ridge, rule: Rule::Thompson, algorithm: |_| Algorithm::LinTs },
    PolicyKind { name: "ada-lints", summary: "Thompson sampling that explores less as the load rises",
        settings: &[&[Alpha], RIDGE, THRESHOLDS], colour: 0x332288,
        learning: Learning::Ridge, rule: Rule::Thompson, algorithm: |p| Algorithm::AdaLinTs(p.thresholds) },
    PolicyKind { name: "ucb1", summary: "Upper bounds on each arm's average, whatever the context",
        settings: &[&[Alpha]], colour: 0xaa4499,
        learning: Learning::Averages, rule: Rule::Ucb1, algorithm: |_| Algorithm::Ucb1 },
    PolicyKind { name: "ada-ucb", summary: "UCB1 that explores less as the load rises",
        settings: &[&[Alpha], THRESHOLDS], colour: 0x44aa99,
        learning: Learning::Averages, rule: Rule::Ucb1, algorithm: |p| Algorithm::AdaUcb(p.thresholds) },
    PolicyKind { name: "auto", summary: "Nothing to tune; copes with late rewards, change and bad records",
        settings: &[&[Model, LoadHalfLife, Horizon], GUARDS], colour: 0x000000,
        learning: Learning::SelfTuning, rule: Rule::Auto, algorithm: |_| Algorithm::Auto },
    PolicyKind { name: "auto-kernel", summary: "auto for curved rewards, with a bounded set of landmarks",
        settings: &[&[Model, LoadHalfLife, Horizon, Landmarks], GUARDS], colour: 0x117733,
        learning: Learning::SelfTuningKernel, rule: Rule::Auto, algorithm: |_| Algorithm::AutoKernel },
];

const ALIASES: [(&str, &str); 1] = [("linucb-extracted", "linucb")];

impl PolicyKind {
    /// Every built-in policy.
    pub fn all() -> &'static [Self] {
        CATALOGUE
    }

    /// The policy with this name or alias, in any case.
    pub fn named(name: &str) -> Result<&'static Self, Error> {
        let is_it = |kind: &&Self| kind.aliases().chain([kind.name]).any(|own| own.eq_ignore_ascii_case(name));
        CATALOGUE.iter().find(is_it).ok_or_else(|| {
            let names: Vec<&str> = CATALOGUE.iter().map(|kind| kind.name).collect();
            Error::Incompatible(format!("unknown policy {name:?}; the policies are {}", names.join(", ")))
        })
    }

    pub(crate) fn of(algorithm: Algorithm) -> &'static Self {
        let (thresholds, kernel) = (Thresholds::UNIT, Kernel::Gaussian { gamma: 1.0 });
        let any = Parameters { thresholds, shares: Shares::default(), kernel, number: &|_| None };
        let is_it = |kind: &&Self| discriminant(&(kind.algorithm)(any)) == discriminant(&algorithm);
        CATALOGUE.iter().find(is_it).expect("every algorithm is in the catalogue")
    }

    /// Its name, such as `ada-linucb`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its other names.
    pub fn aliases(&self) -> impl Iterator<Item = &'static str> {
        ALIASES.iter().filter(|(_, name)| *name == self.name).map(|(alias, _)| *alias)
    }

    /// What it does, in a few words.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// Whether this setting has an effect on it.
    pub fn has(&self, setting: Setting) -> bool {
        ALWAYS.contains(&setting) || self.settings.iter().any(|group| group.contains(&setting))
    }

    /// Its colour in plots, as 0xRRGGBB.
    pub fn colour(&self) -> u32 {
        self.colour
    }

    /// 1 for a policy whose seeded choices are the same in every release. For the `auto` policies,
    /// which may improve, it rises whenever their choices change.
    pub fn revision(&self) -> u32 {
        self.rule.revision()
    }
}

impl PartialEq for PolicyKind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for PolicyKind {}

impl fmt::Display for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl fmt::Debug for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl Serialize for PolicyKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

impl<'de> Deserialize<'de> for &'static PolicyKind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        PolicyKind::named(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
