//! A policy's settings, and the parts that they call for.

use bandit_core::{Error, Kernel, Method, Model};
use serde::{Deserialize, Serialize};

use crate::load_sketch::LoadSketch;
use crate::response::Response;
use crate::rule::Rule;
use crate::{Shares, Thresholds, Ties};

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
}

impl Algorithm {
    pub fn name(self) -> &'static str {
        match self {
            Self::AdaLinUcb(_) => "ada-linucb",
            Self::EAdaLinUcb(_) => "e-ada-linucb",
            Self::LinUcb => "linucb",
            Self::LinUcbMultiply => "linucb-multiply",
            Self::LinUcbCombine => "linucb-combine",
            Self::KernelUcb(_) => "kernel-ucb",
            Self::Random => "random",
            Self::Greedy => "greedy",
            Self::EpsilonGreedy(_) => "epsilon-greedy",
            Self::LinTs => "lints",
            Self::AdaLinTs(_) => "ada-lints",
            Self::Ucb1 => "ucb1",
            Self::AdaUcb(_) => "ada-ucb",
            Self::Auto => "auto",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub algorithm: Algorithm,
    pub dim: usize,
    pub model: Model,
    pub alpha: f64,
    pub ridge: f64,
    pub ties: Ties,
    pub seed: u64,
    pub half_life: Option<f64>,
    pub load_half_life: Option<f64>,
    pub dictionary_tolerance: f64,
}

impl Config {
    /// Checks every number, also one that this algorithm does not use.
    pub fn check(&self) -> Result<(), Error> {
        Error::check_non_negative("alpha", self.alpha)?;
        Error::check_ridge(self.ridge)?;
        Error::check_non_negative("the dictionary tolerance", self.dictionary_tolerance)?;
        Error::check_fraction("epsilon", self.epsilon())?;
        for (name, half_life) in [("the half-life", self.half_life), ("the load's half-life", self.load_half_life)] {
            Error::check(name, half_life.unwrap_or(1.0), 1.0..=1e18, "a number from 1 to 1e18")?;
        }
        Ok(())
    }

    pub fn method(&self) -> Method {
        let ridge = Method::ridge(self.model, self.ridge);
        match self.algorithm {
            Algorithm::LinUcbCombine => ridge.with_load_feature(),
            Algorithm::KernelUcb(kernel) => {
                Method::kernel(self.model, kernel, self.ridge, self.dictionary_tolerance).with_load_feature()
            }
            Algorithm::Random | Algorithm::Ucb1 | Algorithm::AdaUcb(_) => Method::averages(),
            Algorithm::Auto => Method::self_tuning(self.model),
            _ => ridge,
        }
    }

    pub fn response(&self) -> Response {
        let loads = || LoadSketch::new(self.load_half_life);
        match self.algorithm {
            Algorithm::AdaLinUcb(fixed) | Algorithm::AdaLinTs(fixed) | Algorithm::AdaUcb(fixed) => {
                Response::Fixed(fixed)
            }
            Algorithm::EAdaLinUcb(shares) => Response::Empirical { shares, loads: loads(), thresholds: None },
            Algorithm::Auto => Response::Distribution(loads()),
            _ => Response::Ignore,
        }
    }

    #[inline]
    pub fn rule(&self) -> Rule {
        match self.algorithm {
            Algorithm::Random | Algorithm::Greedy | Algorithm::EpsilonGreedy(_) => Rule::Greedy,
            Algorithm::LinTs | Algorithm::AdaLinTs(_) => Rule::Thompson,
            Algorithm::Ucb1 | Algorithm::AdaUcb(_) => Rule::Ucb1,
            Algorithm::Auto => Rule::Auto,
            _ => Rule::UpperBound,
        }
    }

    /// The probability of a uniformly random choice.
    #[inline]
    pub fn epsilon(&self) -> f64 {
        match self.algorithm {
            Algorithm::Random => 1.0,
            Algorithm::EpsilonGreedy(epsilon) => epsilon,
            _ => 0.0,
        }
    }
}
