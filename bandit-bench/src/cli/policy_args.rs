//! The flags that choose and set policies.

use bandit_policies::{Kernel, Ties};

use crate::error::Result;
use crate::policy::{ModelName, Name, Settings};

const DEFAULTS: Settings = Settings::new(Name::Linucb);

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum TiesName {
    First,
    Random,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum KernelName {
    Gaussian,
    Laplacian,
    Polynomial,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Policies")]
pub(super) struct PolicyArgs {
    /// A policy to run; repeat it for more [default: linucb, ada-linucb, auto]
    #[arg(long = "policy", value_name = "NAME", value_delimiter = ',')]
    pub names: Vec<Name>,
    /// Which coefficients the arms share [default: disjoint; joint for Vowpal Wabbit logs]
    #[arg(long)]
    pub model: Option<ModelName>,
    /// The weight of exploration
    #[arg(long, default_value_t = DEFAULTS.alpha)]
    alpha: f64,
    /// The ridge weight
    #[arg(long, default_value_t = DEFAULTS.ridge)]
    ridge: f64,
    /// The share of loads at which to explore fully
    #[arg(long, value_name = "SHARE", default_value_t = DEFAULTS.low_share)]
    low_share: f64,
    /// The share of loads at which not to explore
    #[arg(long, value_name = "SHARE", default_value_t = DEFAULTS.high_share)]
    high_share: f64,
    /// The lower threshold as a load; a trace's loads run from 0 to 1
    #[arg(long, value_name = "LOAD", conflicts_with = "low_share")]
    low: Option<f64>,
    /// The upper threshold as a load
    #[arg(long, value_name = "LOAD", conflicts_with = "high_share")]
    high: Option<f64>,
    /// How often epsilon-greedy chooses at random
    #[arg(long, default_value_t = DEFAULTS.epsilon)]
    epsilon: f64,
    /// Which of several best arms to take
    #[arg(long, default_value = "first")]
    ties: TiesName,
    /// Forget rewards, halving their weight every so many updates
    #[arg(long, value_name = "UPDATES")]
    half_life: Option<f64>,
    /// Make e-ada-linucb and auto forget loads likewise
    #[arg(long, value_name = "EVENTS")]
    load_half_life: Option<f64>,
    /// kernel-ucb's kernel
    #[arg(long, default_value = "gaussian")]
    kernel: KernelName,
    /// γ of the Gaussian and Laplacian kernels
    #[arg(long, default_value_t = 2.0)]
    gamma: f64,
    /// The degree of the polynomial kernel (x·y + 1)^degree
    #[arg(long, default_value_t = 2)]
    degree: u32,
    /// kernel-ucb's dictionary tolerance; 0 is exact
    #[arg(long, default_value_t = DEFAULTS.tolerance)]
    tolerance: f64,
}

impl PolicyArgs {
    /// The policies named, each once, or the default ones.
    pub fn names(&self) -> Vec<Name> {
        let all = if self.names.is_empty() { &[Name::Linucb, Name::AdaLinucb, Name::Auto][..] } else { &self.names };
        all.iter().enumerate().filter(|&(index, name)| !all[..index].contains(name)).map(|(_, &name)| name).collect()
    }

    /// Checks the flags before any file is read, also those that the chosen policies ignore.
    pub fn check(&self) -> Result<()> {
        use bandit_core::Error;
        Error::check_non_negative("--alpha", self.alpha)?;
        Error::check_ridge(self.ridge)?;
        for (flag, share) in
            [("--low-share", self.low_share), ("--high-share", self.high_share), ("--epsilon", self.epsilon)]
        {
            Error::check_fraction(flag, share)?;
        }
        let low = self.low.unwrap_or(0.0);
        bandit_policies::Thresholds::new(low, self.high.unwrap_or(low))?;
        Ok(())
    }

    pub fn settings(&self, policy: Name, model: ModelName) -> Settings {
        let &Self {
            alpha,
            ridge,
            low_share,
            high_share,
            low,
            high,
            epsilon,
            half_life,
            load_half_life,
            gamma,
            degree,
            tolerance,
            ..
        } = self;
        let ties = if self.ties == TiesName::Random { Ties::Random } else { Ties::First };
        let kernel = match self.kernel {
            KernelName::Gaussian => Kernel::Gaussian { gamma },
            KernelName::Laplacian => Kernel::Laplacian { gamma },
            KernelName::Polynomial => Kernel::Polynomial { degree, offset: 1.0 },
        };
        Settings {
            policy,
            model,
            alpha,
            ridge,
            low_share,
            high_share,
            low,
            high,
            epsilon,
            ties,
            half_life,
            load_half_life,
            kernel,
            tolerance,
        }
    }

    /// Whether any flag sets a policy otherwise than by default.
    pub fn has_settings(&self) -> bool {
        self.model.is_some() || self.settings(DEFAULTS.policy, DEFAULTS.model) != DEFAULTS
    }
}
