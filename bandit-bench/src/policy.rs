//! Policies by name and settings, as flags and experiment files give them.

use bandit_envs::{Purpose, Seed, Shape};
use bandit_policies::{Bandit, Kernel, Model, Shares, Thresholds, Ties};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::error::{Result, refuse};
use crate::loads::Loads;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum Name {
    AdaLinucb,
    EAdaLinucb,
    #[value(alias = "linucb-extracted")]
    Linucb,
    LinucbMultiply,
    LinucbCombine,
    KernelUcb,
    Random,
    Greedy,
    EpsilonGreedy,
    Lints,
    AdaLints,
    Ucb1,
    AdaUcb,
    Auto,
}

impl Name {
    pub fn has_alpha(self) -> bool {
        !matches!(self, Self::Random | Self::Greedy | Self::EpsilonGreedy | Self::Auto)
    }

    pub fn has_ridge(self) -> bool {
        self.has_model() && self != Self::Auto
    }

    pub fn has_model(self) -> bool {
        !matches!(self, Self::Random | Self::Ucb1 | Self::AdaUcb)
    }

    pub fn has_thresholds(self) -> bool {
        matches!(self, Self::AdaLinucb | Self::EAdaLinucb | Self::AdaLints | Self::AdaUcb)
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

impl From<Name> for String {
    fn from(name: Name) -> Self {
        name.to_string()
    }
}

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::from_str(&text, true).map_err(|_| {
            let names: Vec<String> = Self::value_variants().iter().map(Self::to_string).collect();
            format!("unknown policy {text:?}; the policies are {}", names.join(", "))
        })
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(crate) enum ModelName {
    #[default]
    Disjoint,
    Joint,
    Hybrid,
}

impl ModelName {
    pub fn with_hybrid(self, hybrid: Model) -> Model {
        match self {
            Self::Disjoint => Model::Disjoint,
            Self::Joint => Model::Joint,
            Self::Hybrid => hybrid,
        }
    }

    /// For opening a log, whose features then decide the hybrid model's split.
    pub fn before_features(self) -> Model {
        self.with_hybrid(Model::Hybrid { shared: 0, per_arm: 0 })
    }
}

/// One policy with all its settings.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub policy: Name,
    pub model: ModelName,
    pub alpha: f64,
    pub ridge: f64,
    pub low_share: f64,
    pub high_share: f64,
    /// A threshold as a load, which takes the place of its share.
    pub low: Option<f64>,
    pub high: Option<f64>,
    pub epsilon: f64,
    pub ties: Ties,
    pub half_life: Option<f64>,
    pub load_half_life: Option<f64>,
    pub kernel: Kernel,
    pub tolerance: f64,
}

impl Settings {
    pub const fn new(policy: Name) -> Self {
        Self {
            policy,
            model: ModelName::Disjoint,
            alpha: 1.5,
            ridge: 1.0,
            low_share: 0.0,
            high_share: 0.3,
            low: None,
            high: None,
            epsilon: 0.1,
            ties: Ties::First,
            half_life: None,
            load_half_life: None,
            kernel: Kernel::Gaussian { gamma: 2.0 },
            tolerance: 0.0,
        }
    }

    /// The settings that this policy uses, by their names in an experiment file.
    pub fn parameters(&self) -> Vec<(&'static str, String)> {
        let name = self.policy;
        let (thresholds, is_kernel) = (name.has_thresholds(), name == Name::KernelUcb);
        let fixed = |load: Option<f64>| load.filter(|_| thresholds && name != Name::EAdaLinucb);
        let numbers = [
            ("alpha", name.has_alpha().then_some(self.alpha)),
            ("epsilon", (name == Name::EpsilonGreedy).then_some(self.epsilon)),
            ("ridge", name.has_ridge().then_some(self.ridge)),
            ("low_share", (thresholds && fixed(self.low).is_none()).then_some(self.low_share)),
            ("high_share", (thresholds && fixed(self.high).is_none()).then_some(self.high_share)),
            ("low", fixed(self.low)),
            ("high", fixed(self.high)),
            ("half_life", self.half_life),
            ("load_half_life", self.load_half_life.filter(|_| matches!(name, Name::EAdaLinucb | Name::Auto))),
            ("tolerance", is_kernel.then_some(self.tolerance)),
        ];
        let words = [
            ("model", (name.has_model() && self.model != ModelName::Disjoint).then(|| format!("{:?}", self.model))),
            ("ties", (self.ties != Ties::First).then(|| format!("{:?}", self.ties))),
            ("kernel", is_kernel.then(|| ron::to_string(&self.kernel).unwrap_or_default())),
        ];
        let numbers = numbers.into_iter().map(|(key, value)| (key, value.map(|value| value.to_string())));
        numbers.chain(words).filter_map(|(key, value)| Some((key, value?))).collect()
    }

    pub fn describe(&self) -> String {
        self.parameters().iter().map(|(key, value)| format!("{key} {value}")).collect::<Vec<_>>().join(", ")
    }

    /// A note for the reader if these settings make the policy approximate.
    pub fn approximation(&self) -> Option<String> {
        let tolerance = self.tolerance;
        (self.policy == Name::KernelUcb && tolerance > 0.0).then(|| {
            format!(
                "kernel-ucb used a dictionary tolerance of {tolerance}: near points were merged, so it is approximate"
            )
        })
    }

    fn shares(&self) -> Result<Shares> {
        Ok(Shares::new(self.low_share, self.high_share)?)
    }

    fn thresholds(&self, loads: &Loads) -> Result<Thresholds> {
        let from_share = |name, share, level: fn(f64) -> f64| {
            loads.quantile(level(bandit_core::Error::check_fraction(name, share)?))
        };
        let low = self.low.map_or_else(|| from_share("the low share", self.low_share, |share| share), Ok)?;
        let high = self.high.map_or_else(|| from_share("the high share", self.high_share, |share| 1.0 - share), Ok)?;
        Ok(match (self.low, self.high) {
            (None, None) => self.shares()?.thresholds(|level| if level == self.low_share { low } else { high }),
            _ => Thresholds::new(low, high),
        }?)
    }

    /// Makes the policy, and refuses one that could not hold the arms or tell them apart.
    pub fn build(&self, shape: Shape, loads: &Loads, seed: Seed) -> Result<Bandit> {
        if self.policy.has_model() && self.model == ModelName::Joint && shape.shared_context {
            refuse!(
                "all arms share one context here, so the joint model cannot tell them apart; use the disjoint model or --arm-features"
            );
        }
        let dim = shape.dim;
        let mut builder = match self.policy {
            Name::AdaLinucb => Bandit::ada_linucb(dim, self.thresholds(loads)?),
            Name::EAdaLinucb => Bandit::e_ada_linucb(dim, self.shares()?),
            Name::Linucb => Bandit::linucb(dim),
            Name::LinucbMultiply => Bandit::linucb_multiply(dim),
            Name::LinucbCombine => Bandit::linucb_combine(dim),
            Name::KernelUcb => Bandit::kernel_ucb(dim, self.kernel),
            Name::Random => Bandit::random(dim),
            Name::Greedy => Bandit::greedy(dim),
            Name::EpsilonGreedy => Bandit::epsilon_greedy(dim, self.epsilon),
            Name::Lints => Bandit::lints(dim),
            Name::AdaLints => Bandit::ada_lints(dim, self.thresholds(loads)?),
            Name::Ucb1 => Bandit::ucb1(dim),
            Name::AdaUcb => Bandit::ada_ucb(dim, self.thresholds(loads)?),
            Name::Auto => Bandit::auto(dim),
        };
        builder = builder.alpha(self.alpha).ridge(self.ridge).model(self.model.with_hybrid(shape.hybrid));
        builder = builder.ties(self.ties).dictionary_tolerance(self.tolerance).seed(seed.derive(Purpose::Policy));
        if let Some(updates) = self.half_life {
            builder = builder.half_life(updates);
        }
        if let Some(rounds) = self.load_half_life {
            builder = builder.load_half_life(rounds);
        }
        let policy = builder.build()?;
        policy.memory_for(shape.arms.unwrap_or(1))?;
        Ok(policy)
    }
}

/// The policy that the others are compared with: the first LinUCB, or else the first of all.
pub(crate) fn baseline<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> usize {
    names.into_iter().position(|name| name.as_ref() == "linucb").unwrap_or(0)
}
