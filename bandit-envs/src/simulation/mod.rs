//! Simulated worlds and simulated data.

mod classification;
mod gaps;
mod instance;
mod news;
pub(crate) mod news_features;
mod offers;
mod outcomes;
mod sales;
mod synthetic;
pub mod worlds;

pub use classification::{Classification, Shuffled};
pub use gaps::GapSpec;
pub use instance::{Facts, Instance};
pub use news::{News, NewsLog};
pub use offers::Visitor;
pub use outcomes::OutcomeTable;
pub use sales::{simulated_sales, write_simulated_sales};
pub use synthetic::{Contexts, Rewards, Synthetic, Truth};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

fn normalise(vector: &mut [f64]) {
    let scale = 1.0 / norm(vector).max(f64::MIN_POSITIVE);
    vector.iter_mut().for_each(|value| *value *= scale);
}

/// Refuses sizes past the limits of the models that would have to learn them.
fn check_sizes(arms: usize, dim: usize, groups: usize) -> Result<(), bandit_core::Error> {
    use bandit_core::{Error, limits};
    Error::check("the number of arms", arms as f64, 1.0..=limits::MAX_ARMS as f64, "from 1 to 1000000")?;
    Error::check("the number of features", dim as f64, 1.0..=limits::MAX_DIM as f64, "from 1 to 4096")?;
    Error::check("the number of context groups", groups as f64, 1.0.., "at least 1")?;
    let bytes = (16 * arms as u64 * (dim as u64 + 1) + 128).saturating_mul(groups as u64);
    Error::check_size("the scenario's memory in bytes", bytes, limits::MAX_MODEL_BYTES)
}
