//! Propensities for a log that lacks them, by multinomial logistic regression of the arm on the features.

use std::ops::ControlFlow;

use bandit_core::running::RunningStats;
use bandit_envs::{ArmId, Error, Event, Log, Outcome, Round, Seed, Shape, Skipped};
use rustc_hash::FxHashMap;

/// AdaGrad's step, on standardised features.
const STEP: f64 = 0.3;
/// It passes over the log until it has seen about this many events, and at least twice.
const EVENTS: f64 = 100_000.0;
const MOST_PASSES: f64 = 20.0;
/// Only this many events of a longer log are fitted.
const MOST_EVENTS: u64 = 2_000_000;
/// A number also gets a level for each of so many stretches of its range, since loggers often go by thresholds.
const BINS: usize = 24;
const MOST_BINNED: usize = 64;
/// The weights are averaged over the last pass (Polyak and Juditsky, 1992), at about so many points.
const AVERAGED: f64 = 200.0;
const LEAST_PROBABILITY: f64 = 1e-6;

#[derive(Clone, Copy)]
struct Scale {
    centre: f64,
    factor: f64,
    /// Unless it has only two values: the place of its first bin's weight, where that bin starts, and the bins' width.
    bins: Option<(usize, f64, f64)>,
}

/// A log whose events have estimated propensities.
pub(crate) struct Estimated<'a> {
    log: &'a dyn Log,
    scales: Vec<Scale>,
    /// The number of weights for an arm.
    size: usize,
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
        let mut spreads = vec![RunningStats::default(); log.shape().dim];
        let events = each(&mut |round, _| {
            (0..spreads.len()).cycle().zip(round.values()).for_each(|(at, &value)| spreads[at].add(value))
        })?;
        bandit_core::Error::check_size(
            "the propensity model's memory in bytes",
            24 * (log.shape().arms.unwrap_or(1) * (spreads.len() + BINS * spreads.len().min(MOST_BINNED))) as u64,
            1 << 30,
        )?;
        // Together the features weigh about as much as a few.
        let share = (4.0 / spreads.len() as f64).sqrt().min(1.0);
        let mut size = 1 + spreads.len();
        let scale = |spread: &RunningStats| {
            let RunningStats { least, greatest, mean, .. } = *spread;
            let deviation = spread.deviation();
            let has_many_values = deviation * deviation < 0.999 * (mean - least) * (greatest - mean);
            let start = least.max(mean - 3.0 * deviation);
            let end = greatest.min(mean + 3.0 * deviation);
            let bins = (has_many_values && size < spreads.len() + BINS * MOST_BINNED).then_some((
                size,
                start,
                (end - start) / BINS as f64,
            ));
            size += bins.map_or(0, |_| BINS);
            let factor = if greatest > least { share / deviation.max((greatest - least) / 10.0) } else { 0.0 };
            Scale { centre: mean, factor, bins }
        };
        let scales = spreads.iter().map(scale).collect();
        let mut model = Self { log, scales, size, weights: FxHashMap::default() };
        let mut probabilities = Vec::new();
        let passes = (EVENTS / events).clamp(2.0, MOST_PASSES) as u32;
        let every = (events / AVERAGED).ceil() as u64;
        let mut sums = FxHashMap::<ArmId, Vec<f64>>::default();
        let mut seen = 0u64;
        for pass in 1..=passes {
            each(&mut |round, logged| {
                model.learn(round, logged, STEP / f64::from(pass).sqrt(), &mut probabilities);
                seen += u64::from(pass == passes);
                for (arm, weights) in model.weights.iter().filter(|_| pass == passes && seen.is_multiple_of(every)) {
                    sums.entry(*arm)
                        .or_insert_with(|| vec![0.0; size])
                        .iter_mut()
                        .zip(weights)
                        .for_each(|(sum, term)| *sum += term.0);
                }
            })?;
        }
        for (arm, sums) in sums {
            model.weights.insert(arm, sums.into_iter().map(|sum| (sum / (seen / every) as f64, 0.0)).collect());
        }
        Ok(model)
    }

    /// The places and values of the terms that are not 0. The first is the level.
    fn terms<'b>(scales: &'b [Scale], round: &Round<'b>, index: usize) -> impl Iterator<Item = (usize, f64)> + use<'b> {
        let scaled = round.context(index).unwrap_or_default().iter().zip(scales);
        let lines = scaled.clone().map(|(value, scale)| (value - scale.centre) * scale.factor);
        let bin = |(value, scale): (&f64, &Scale)| {
            scale.bins.map(|(first, start, width)| (first + (((value - start) / width) as usize).min(BINS - 1), 1.0))
        };
        [1.0].into_iter().chain(lines).enumerate().chain(scaled.filter_map(bin))
    }

    fn predict(&self, round: &Round<'_>, out: &mut Vec<f64>) {
        let score = |(index, arm)| {
            self.weights
                .get(arm)
                .map_or(0.0, |weights| Self::terms(&self.scales, round, index).map(|(at, z)| weights[at].0 * z).sum())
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
            let weights = self.weights.entry(arm).or_insert_with(|| vec![(0.0, 0.1); self.size]);
            for (at, z) in Self::terms(&self.scales, round, index) {
                let (weight, squares) = &mut weights[at];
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
