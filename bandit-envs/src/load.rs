use std::f64::consts::{PI, TAU};

use bandit_core::Error;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Beta, Gamma};
use statrs::distribution::ContinuousCDF;

use crate::{Purpose, Seed, Trace};

/// A checked description of how the load varies.
#[derive(Debug, Clone)]
pub struct Load(Kind);

#[derive(Debug, Clone)]
enum Kind {
    Constant(f64),
    Binary { rho: f64, low: f64, high: f64 },
    Beta { sampler: BetaSampler, law: statrs::distribution::Beta },
    Seasonal { period: f64, low: f64 },
    Trace { trace: Trace, every: Option<u64> },
    Resampled(Trace),
}

#[derive(Debug, Clone)]
enum BetaSampler {
    /// X / (X + Y) needs hardly any logarithms, which makes it faster.
    Gammas(Gamma<f64>, Gamma<f64>),
    /// For shapes below 1, where both Gamma draws can round to 0.
    Direct(Beta<f64>),
}

impl BetaSampler {
    fn new(a: f64, b: f64) -> Option<Self> {
        if a.min(b) < 1.0 {
            return Beta::new(a, b).ok().map(Self::Direct);
        }
        Some(Self::Gammas(Gamma::new(a, 1.0).ok()?, Gamma::new(b, 1.0).ok()?))
    }

    #[inline]
    fn sample(&self, rng: &mut ChaCha8Rng) -> f64 {
        match self {
            Self::Gammas(x, y) => {
                let x = rng.sample(x);
                x / (x + rng.sample(y))
            }
            Self::Direct(beta) => rng.sample(beta),
        }
    }
}

impl Load {
    /// Always `load`.
    pub fn constant(load: f64) -> Result<Self, Error> {
        Ok(Self(Kind::Constant(Error::check_non_negative("the load", load)?)))
    }

    /// `eps0` with probability `rho`, else 1 − `eps1`.
    pub fn binary(rho: f64, eps0: f64, eps1: f64) -> Result<Self, Error> {
        Error::check_fraction("rho", rho)?;
        Error::check_fraction("eps0", eps0)?;
        Error::check_fraction("eps1", eps1)?;
        Error::check("eps0 + eps1", eps0 + eps1, ..1.0, "below 1, so that the low load is below the high one")?;
        Ok(Self(Kind::Binary { rho, low: eps0, high: 1.0 - eps1 }))
    }

    /// Independent draws from Beta(`a`, `b`).
    pub fn beta(a: f64, b: f64) -> Result<Self, Error> {
        for shape in [a, b] {
            Error::check("a Beta shape", shape, 1e-3..=1e4, "from 0.001 to 10000")?;
        }
        let sampler = BetaSampler::new(a, b).expect("the shapes are positive and finite");
        let law = statrs::distribution::Beta::new(a, b).expect("the shapes are positive and finite");
        Ok(Self(Kind::Beta { sampler, law }))
    }

    /// A sine wave between `low` and 1 with a period of so many slots. Each run has its own phase.
    pub fn seasonal(period: f64, low: f64) -> Result<Self, Error> {
        Error::check("the period", period, 2.0..=1e18, "at least 2")?;
        Ok(Self(Kind::Seasonal { period, low: Error::check_fraction("the lowest load", low)? }))
    }

    /// Slot i takes value ⌊i / `every`⌋ of the trace, wrapping round. By default `every` spreads
    /// the trace once over the run.
    pub fn trace(trace: Trace, every: Option<u64>) -> Result<Self, Error> {
        Error::check("the number of events per trace value", every.unwrap_or(1) as f64, 1.0.., "at least 1")?;
        Ok(Self(Kind::Trace { trace, every }))
    }

    /// Independent draws from a trace's values.
    pub fn resampled(trace: Trace) -> Self {
        Self(Kind::Resampled(trace))
    }

    /// Whether the load varies by a formula or a generated trace, and not by real data.
    pub fn is_simulated(&self) -> bool {
        match &self.0 {
            Kind::Constant(_) => false,
            Kind::Trace { trace, .. } | Kind::Resampled(trace) => trace.is_simulated(),
            _ => true,
        }
    }

    /// Whether [`process`](Self::process) needs the true number of slots.
    pub fn needs_length(&self) -> bool {
        matches!(self.0, Kind::Trace { every: None, .. })
    }

    /// The `q`-quantile of the load, with `q` held to [0, 1].
    pub fn quantile(&self, q: f64) -> f64 {
        let q = if q > 0.0 { q.min(1.0) } else { 0.0 };
        match &self.0 {
            Kind::Constant(load) => *load,
            Kind::Binary { rho, low, high } => *if q <= *rho { low } else { high },
            Kind::Beta { .. } if q == 0.0 || q == 1.0 => q,
            Kind::Beta { law, .. } => {
                // Bisection, since it holds for extreme shapes too.
                let mut below = 0.0;
                let mut above = 1.0;
                for _ in 0..60 {
                    let middle = (below + above) / 2.0;
                    *(if law.cdf(middle) < q { &mut below } else { &mut above }) = middle;
                }
                above
            }
            Kind::Seasonal { low, .. } => low + (1.0 - low) * (1.0 - (PI * q).cos()) / 2.0,
            Kind::Trace { trace, .. } | Kind::Resampled(trace) => trace.quantile(q),
        }
    }

    /// The loads of one run of `slots` slots.
    pub fn process(&self, seed: Seed, slots: u64) -> LoadProcess {
        let mut rng = seed.stream(Purpose::Load);
        let phase = if let Kind::Seasonal { .. } = self.0 { rng.random() } else { 0.0 };
        let every = match &self.0 {
            Kind::Trace { trace, every } => every.unwrap_or(slots.div_ceil(trace.values().len() as u64)).max(1),
            _ => 1,
        };
        LoadProcess { kind: self.0.clone(), rng, slot: 0, phase, every }
    }
}

/// The loads of one run, in order.
#[derive(Debug, Clone)]
pub struct LoadProcess {
    kind: Kind,
    rng: ChaCha8Rng,
    slot: u64,
    phase: f64,
    every: u64,
}

impl LoadProcess {
    /// The next slot's load.
    #[inline]
    pub fn next_load(&mut self) -> f64 {
        let slot = self.slot;
        self.slot += 1;
        match &self.kind {
            Kind::Constant(load) => *load,
            Kind::Binary { rho, low, high } => *if self.rng.random::<f64>() < *rho { low } else { high },
            Kind::Beta { sampler, .. } => sampler.sample(&mut self.rng),
            Kind::Seasonal { period, low } => {
                low + (1.0 - low) * (1.0 + (TAU * (slot as f64 / period + self.phase)).sin()) / 2.0
            }
            Kind::Trace { trace, .. } => trace.values()[(slot / self.every % trace.values().len() as u64) as usize],
            Kind::Resampled(trace) => trace.values()[self.rng.random_range(0..trace.values().len() as u32) as usize],
        }
    }
}
