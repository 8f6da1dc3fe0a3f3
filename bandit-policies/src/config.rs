//! A built policy's settings, as snapshots store them, and the parts that they call for.

use bandit_core::{Error, Guards, Kernel, Method, Model};
use serde::{Deserialize, Serialize};

use crate::catalogue::{Algorithm, Learning};
use crate::load_sketch::LoadSketch;
use crate::response::Response;
use crate::rule::Rule;
use crate::{PolicyKind, Setting, Shares, Thresholds, Ties};

const DEFAULT_LANDMARKS: usize = 128;

/// A key that the first release lacked is left out at its default, so that old checksums hold.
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
    #[serde(default, skip_serializing_if = "is_zero")]
    pub floor: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub landmarks: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub horizon: Option<f64>,
    #[serde(default = "on", skip_serializing_if = "is_on")]
    pub outlier_filter: bool,
    #[serde(default = "on", skip_serializing_if = "is_on")]
    pub outage_detector: bool,
    #[serde(default = "on", skip_serializing_if = "is_on")]
    pub drift_detector: bool,
}

pub(crate) fn default_alpha() -> f64 {
    1.5
}

pub(crate) fn default_ridge() -> f64 {
    1.0
}

pub(crate) fn on() -> bool {
    true
}

pub(crate) fn is_on(switch: &bool) -> bool {
    *switch
}

pub(crate) fn is_zero<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Config {
    pub fn new(algorithm: Algorithm, dim: usize) -> Self {
        Self {
            algorithm,
            dim,
            model: Model::Disjoint,
            alpha: default_alpha(),
            ridge: default_ridge(),
            ties: Ties::First,
            seed: 0,
            half_life: None,
            load_half_life: None,
            dictionary_tolerance: 0.0,
            floor: 0.0,
            landmarks: None,
            horizon: None,
            outlier_filter: true,
            outage_detector: true,
            drift_detector: true,
        }
    }

    /// Checks every number, also one that this algorithm does not use.
    pub fn check(&self) -> Result<(), Error> {
        let numbers = [
            (Setting::Alpha, Some(self.alpha)),
            (Setting::Ridge, Some(self.ridge)),
            (Setting::Tolerance, Some(self.dictionary_tolerance)),
            (Setting::HalfLife, self.half_life),
            (Setting::LoadHalfLife, self.load_half_life),
            (Setting::Horizon, self.horizon),
            (Setting::Floor, Some(self.floor)),
            (Setting::Landmarks, self.landmarks.map(|count| count as f64)),
        ];
        numbers
            .into_iter()
            .chain(self.algorithm.own_number().map(|(setting, value)| (setting, Some(value))))
            .try_for_each(|(setting, value)| value.map_or(Ok(()), |value| setting.check(value).map(drop)))
    }

    pub fn thresholds(&self) -> Option<Thresholds> {
        match self.algorithm {
            Algorithm::AdaLinUcb(fixed) | Algorithm::AdaLinTs(fixed) | Algorithm::AdaUcb(fixed) => Some(fixed),
            _ => None,
        }
    }

    pub fn shares(&self) -> Option<Shares> {
        if let Algorithm::EAdaLinUcb(shares) = self.algorithm { Some(shares) } else { None }
    }

    pub fn kernel(&self) -> Option<Kernel> {
        if let Algorithm::KernelUcb(kernel) = self.algorithm { Some(kernel) } else { None }
    }

    pub fn epsilon(&self) -> Option<f64> {
        if let Algorithm::EpsilonGreedy(epsilon) = self.algorithm { Some(epsilon) } else { None }
    }

    /// The probability of a uniformly random choice.
    pub fn random_share(&self, kind: &PolicyKind) -> f64 {
        if kind.rule == Rule::Uniform { 1.0 } else { self.epsilon().unwrap_or(0.0).max(self.floor) }
    }

    pub fn method(&self, kind: &PolicyKind) -> Method {
        let ridge = Method::ridge(self.model, self.ridge).with_landmarks(self.landmarks.unwrap_or(0));
        let ridge = if kind.rule == Rule::UpperBound { ridge.for_contending_widths() } else { ridge };
        let mut guards = Guards::default();
        (guards.outlier_filter, guards.outage_detector) = (self.outlier_filter, self.outage_detector);
        guards.drift_detector = self.drift_detector;
        let self_tuning = Method::self_tuning(self.model).with_guards(guards);
        match (kind.learning, self.kernel()) {
            (Learning::Kernel, Some(kernel)) => {
                Method::kernel(self.model, kernel, self.ridge, self.dictionary_tolerance).with_load_feature()
            }
            (Learning::Combined, _) => ridge.with_load_feature(),
            (Learning::Averages, _) => Method::averages(),
            (Learning::SelfTuning, _) => self_tuning,
            (Learning::SelfTuningKernel, _) => self_tuning.with_landmarks(self.landmarks.unwrap_or(DEFAULT_LANDMARKS)),
            _ => ridge,
        }
    }

    pub fn response(&self, kind: &PolicyKind) -> Response {
        let loads = || LoadSketch::new(self.load_half_life);
        match (self.thresholds(), self.shares(), kind.rule.reads_loads()) {
            (Some(fixed), ..) => Response::Fixed(fixed),
            (_, Some(shares), _) => Response::Empirical { shares, loads: loads(), thresholds: None },
            (.., true) => Response::Distribution(loads()),
            _ => Response::Ignore,
        }
    }
}
