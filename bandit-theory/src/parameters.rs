use serde::{Deserialize, Serialize};

use crate::error::{check, check_positive};
use crate::{Error, LoadSplit};

const VERSION: u32 = 1;

/// Declares each parameter once: its field, default, setter and getter.
macro_rules! parameters {
    ($($(#[$doc:meta])* $name:ident: $kind:ty = $default:expr,)*) => {
        /// Parameters that are not yet checked. Any that is not set keeps its default.
        #[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
        #[serde(rename = "Parameters", default, deny_unknown_fields)]
        #[must_use]
        pub struct ParametersBuilder {
            version: u32,
            $($name: $kind,)*
        }

        impl Default for ParametersBuilder {
            fn default() -> Self {
                Self { version: VERSION, $($name: $default,)* }
            }
        }

        impl ParametersBuilder {$(
            $(#[$doc])*
            #[doc = concat!("The default is ", stringify!($default), ".")]
            pub fn $name(self, $name: $kind) -> Self {
                Self { $name, ..self }
            }
        )*}

        impl Parameters {$(
            $(#[$doc])*
            pub fn $name(&self) -> $kind {
                self.0.$name
            }
        )*}
    };
}

parameters! {
    /// d, the number of features.
    dim: u64 = 2,
    /// C_noise, the noise's sub-Gaussian constant: for Gaussian noise, its standard deviation.
    noise: f64 = 0.1,
    /// C_theta, a bound on the norm of the true coefficients.
    theta_norm: f64 = 1.0,
    /// C_context, a bound on the norm of every context.
    context_norm: f64 = 1.0,
    /// Δ_min, the least gap between the best arm and a worse one.
    gap_min: f64 = 0.3,
    /// Δ_max, the greatest gap.
    gap_max: f64 = 0.9,
    /// N, the number of different contexts.
    contexts: u64 = 10,
    /// ρ, the probability of a low load.
    rho: f64 = 0.5,
    /// ε0, the low load.
    eps0: f64 = 0.1,
    /// ε1, where the high load is 1 − ε1.
    eps1: f64 = 0.1,
    /// δ, the probability with which a bound may fail.
    delta: f64 = 0.05,
    /// T, the number of slots.
    horizon: u64 = 50_000,
}

/// A checked parameter set. The bounds are its methods.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "ParametersBuilder", into = "ParametersBuilder")]
pub struct Parameters(ParametersBuilder);

impl ParametersBuilder {
    /// Reads a RON struct such as `(version: 1, dim: 6, noise: 0.3)`. Every field is optional.
    pub fn from_ron(text: &str) -> Result<Self, Error> {
        ron::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| Error::Syntax(error.to_string()))
    }

    /// Refuses values that have no meaning. Values that merely break one of the paper's
    /// assumptions pass, and each bound reports them.
    pub fn build(self) -> Result<Parameters, Error> {
        check("version", self.version.into(), 1.0..=1.0, "1; a later one needs a newer release")?;
        check("dim", self.dim as f64, 1.0..=1e9, "from 1 to 1e9")?;
        check("contexts", self.contexts as f64, 2.0.., "at least 2")?;
        check("horizon", self.horizon as f64, 1.0.., "at least 1")?;
        check_positive("noise", self.noise)?;
        check_positive("theta_norm", self.theta_norm)?;
        check_positive("context_norm", self.context_norm)?;
        check_positive("gap_min", self.gap_min)?;
        check_positive("gap_max", self.gap_max)?;
        check("rho", self.rho, 1e-30..=1.0, "above 0 and at most 1")?;
        check("delta", self.delta, 1e-300..1.0, "above 0 and below 1")?;
        check("eps0", self.eps0, 0.0..1.0, "at least 0 and below 1")?;
        check("eps1", self.eps1, 0.0..1.0, "at least 0 and below 1")?;
        check("eps0 + eps1", self.eps0 + self.eps1, ..1.0, "below 1, so that the low load is below the high one")?;
        Ok(Parameters(self))
    }
}

impl Parameters {
    /// Starts from the defaults.
    pub fn builder() -> ParametersBuilder {
        ParametersBuilder::default()
    }

    /// Starts from these parameters.
    pub fn to_builder(&self) -> ParametersBuilder {
        self.0
    }

    /// Reads and checks a RON struct; see [`ParametersBuilder::from_ron`].
    pub fn from_ron(text: &str) -> Result<Self, Error> {
        ParametersBuilder::from_ron(text)?.build()
    }

    /// The binary load that ρ, ε0 and ε1 describe.
    pub fn binary_load(&self) -> LoadSplit {
        LoadSplit { threshold: self.eps0(), rho: self.rho(), low_mean: self.eps0(), high_mean: 1.0 - self.eps1() }
    }
}

impl TryFrom<ParametersBuilder> for Parameters {
    type Error = Error;

    fn try_from(builder: ParametersBuilder) -> Result<Self, Error> {
        builder.build()
    }
}

impl From<Parameters> for ParametersBuilder {
    fn from(parameters: Parameters) -> Self {
        parameters.0
    }
}
