//! A world's features: the values that a policy sees, and the causes behind them that rewards are linear in.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::draws::{log_uniform, normal, weighted};
use super::traits::{Features, World};

#[derive(Debug, Clone, Copy)]
enum Kind {
    Gaussian,
    Uniform,
    Correlated,
    LogNormal {
        spread: f64,
        is_linear: bool,
    },
    /// It is 1 when its category's uniform draw lies in this range. A range from 0 starts a new category.
    Indicator(f64, f64),
    Trending,
}

#[derive(Debug, Clone)]
pub(super) struct Columns {
    /// With each one's unit and offset.
    columns: Vec<(Kind, f64, f64)>,
}

impl Columns {
    pub fn draw(world: &World, rng: &mut ChaCha8Rng) -> Self {
        let mut columns = Vec::new();
        while columns.len() < world.dim {
            use Features::*;
            let features = match world.features {
                Mixed => weighted(rng, &[(2, Gaussian), (2, Uniform), (2, LongTailed), (1, OneHot), (1, Trending)]),
                Trending if !columns.is_empty() && rng.random() => Gaussian,
                features => features,
            };
            let kind = match features {
                OneHot => {
                    // The levels of a category are ever rarer.
                    let levels = rng.random_range(2..=10u32);
                    let edge = |level: u32| (f64::from(level) / f64::from(levels)).sqrt();
                    columns.extend((0..levels).map(|level| (Kind::Indicator(edge(level), edge(level + 1)), 1.0, 0.0)));
                    continue;
                }
                LongTailed | LongTailedLinear => {
                    let is_linear = features == LongTailedLinear;
                    Kind::LogNormal { spread: rng.random_range(0.7..if is_linear { 1.2 } else { 2.5 }), is_linear }
                }
                Uniform => Kind::Uniform,
                Correlated => Kind::Correlated,
                Trending => Kind::Trending,
                Gaussian | Mixed => Kind::Gaussian,
            };
            let unit = log_uniform(rng, 0.01, 1000.0);
            let offset = rng.random_range(0.0..5.0);
            columns.push(if world.has_units { (kind, unit, offset) } else { (kind, 1.0, 0.0) });
        }
        columns.truncate(world.dim);
        Self { columns }
    }

    /// Draws one context, when `progress` of the run has passed. The causes have a variance of about 1.
    pub fn fill(&self, progress: f64, rng: &mut ChaCha8Rng, values: &mut [f64], causes: &mut [f64]) {
        let factor = normal(rng);
        let mut category = 0.0;
        for ((&(kind, unit, offset), value), cause) in self.columns.iter().zip(values).zip(causes) {
            let plain = |cause: f64| (cause, cause);
            let raw;
            (raw, *cause) = match kind {
                Kind::Gaussian => plain(normal(rng)),
                Kind::Uniform => plain(12f64.sqrt() * (rng.random::<f64>() - 0.5)),
                Kind::Correlated => plain(0.8 * factor + 0.6 * normal(rng)),
                Kind::Trending => plain(3.0 * (progress - 0.5) + 0.5 * normal(rng)),
                Kind::LogNormal { spread, is_linear } => {
                    let z = normal(rng);
                    let mean = (spread * spread / 2.0).exp();
                    let raw = (spread * z).exp();
                    (raw, if is_linear { (raw / mean - 1.0) / (mean * mean - 1.0).sqrt() } else { z })
                }
                Kind::Indicator(from, to) => {
                    category = if from == 0.0 { rng.random() } else { category };
                    let raw = f64::from(u8::from((from..to).contains(&category)));
                    (raw, 2.5 * (raw - (to - from)))
                }
            };
            *value = unit * (raw + offset);
        }
    }
}
