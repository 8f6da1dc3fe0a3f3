//! Propensities for a log that lacks them, by multinomial logistic regression of the arm on the features.

use std::ops::ControlFlow;

use bandit_envs::{ArmId, Error, Event, Log, Outcome, Round, Seed, Shape, Skipped};
use rustc_hash::FxHashMap;

use crate::profile::Spread;

/// AdaGrad's step, on standardised features.
const STEP: f64 = 0.3;
/// It passes over the log until it has seen about this many events, and at least twice.
const EVENTS: f64 = 100_000.0;
const MOST_PASSES: f64 = 20.0;
/// Only this many events of a longer log are fitted.
const MOST_EVENTS: u64 = 2_000_000;
const LEAST_PROBABILITY: f64 = 1e-6;

pub(crate) const DOUBT: &str = "the propensities are estimated from the features; if the logging policy went by anything else, every estimate is biased and the intervals do not show it";

/// A log whose events have estimated propensities.
pub(crate) struct Estimated<'a> {
    log: &'a dyn Log,
    /// Each feature's centre and factor.
    scales: Vec<(f64, f64)>,
    /// For each arm, a weight for each feature and a level, each with its sum of squared gradients.
    weights: FxHashMap<ArmId, Vec<(f64, f64)>>,
}

impl<'a> Estimated<'a> {
    pub fn fit(log: &'a dyn Log, seed: Seed) -> Result<Self, Error> {
        let each = |visit: &mut dyn FnMut(&Round<'_>, usize)| {
            let mut events = 0;
            log.scan(seed, &mut |event| {
                events += 1;
                if let Outcome::Logged { index, .. } = event.outcome() {
                    visit(event.round(), index);
                }
                if events < MOST_EVENTS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })
            .map(|_| events as f64)
        };
        let mut spreads = vec![Spread::default(); log.shape().dim];
        let events = each(&mut |round, _| {
            (0..spreads.len()).cycle().zip(round.values()).for_each(|(at, &value)| spreads[at].add(value))
        })?;
        bandit_core::Error::check_size(
            "the propensity model's memory in bytes",
            16 * (log.shape().arms.unwrap_or(1) * spreads.len()) as u64,
            1 << 30,
        )?;
        // Together the features weigh about as much as a few.
        let share = (4.0 / spreads.len() as f64).sqrt().min(1.0);
        let scales = spreads
            .iter()
            .map(|spread| {
                (
                    spread.mean,
                    if spread.range() > 0.0 { share / spread.deviation().max(spread.range() / 10.0) } else { 0.0 },
                )
            })
            .collect();
        let (mut model, mut probabilities) = (Self { log, scales, weights: FxHashMap::default() }, Vec::new());
        for pass in 0..(EVENTS / events).clamp(2.0, MOST_PASSES) as u32 {
            each(&mut |round, logged| {
                model.learn(round, logged, STEP / f64::from(1 + pass).sqrt(), &mut probabilities)
            })?;
        }
        Ok(model)
    }

    fn features<'b>(scales: &'b [(f64, f64)], round: &Round<'b>, index: usize) -> impl Iterator<Item = f64> + use<'b> {
        round
            .context(index)
            .unwrap_or_default()
            .iter()
            .zip(scales)
            .map(|(value, (centre, factor))| (value - centre) * factor)
            .chain([1.0])
    }

    fn predict(&self, round: &Round<'_>, out: &mut Vec<f64>) {
        let score = |(index, arm)| {
            self.weights.get(arm).map_or(0.0, |weights| {
                weights.iter().zip(Self::features(&self.scales, round, index)).map(|((weight, _), z)| weight * z).sum()
            })
        };
        out.clear();
        out.extend(round.arms().iter().enumerate().map(score));
        let top = out.iter().copied().fold(f64::MIN, f64::max);
        out.iter_mut().for_each(|score| *score = (*score - top).exp());
        let total: f64 = out.iter().sum();
        out.iter_mut().for_each(|score| *score /= total);
    }

    fn learn(&mut self, round: &Round<'_>, logged: usize, step: f64, probabilities: &mut Vec<f64>) {
        self.predict(round, probabilities);
        for (index, &arm) in round.arms().iter().enumerate() {
            let error = f64::from(u8::from(index == logged)) - probabilities[index];
            let weights = self.weights.entry(arm).or_insert_with(|| vec![(0.0, 0.1); round.dim() + 1]);
            for ((weight, squares), z) in weights.iter_mut().zip(Self::features(&self.scales, round, index)) {
                *squares += (error * z).powi(2);
                *weight += step * error * z / squares.sqrt();
            }
        }
    }
}

impl Log for Estimated<'_> {
    fn shape(&self) -> Shape {
        self.log.shape()
    }

    fn scan(&self, seed: Seed, visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>) -> Result<Skipped, Error> {
        let mut probabilities = Vec::new();
        self.log.scan(seed, &mut |event| {
            let Outcome::Logged { index, .. } = event.outcome() else { return visit(event) };
            self.predict(event.round(), &mut probabilities);
            visit(&event.with_propensity(probabilities[index].max(LEAST_PROBABILITY)).unwrap_or(*event))
        })
    }

    crate::scan::names_from!(log);
}
