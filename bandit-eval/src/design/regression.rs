//! Weighted least squares by forward selection, which finds the few columns that explain a reward.
//!
//! A column offers a line, if it holds numbers, and a step for each of its bins. Each arm has its own level.

use rayon::prelude::*;

use super::frame::{Column, Frame};

const MOST_TERMS: usize = 30;
/// Each term needs so many rows.
const ROWS_PER_TERM: usize = 15;
/// A column is strong if it explains this multiple of the variance that is left.
const STRONG: f64 = 0.25;

fn dot(a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
    a.iter().zip(b).zip(weights).map(|((a, b), weight)| a * b * weight).sum()
}

fn subtract(values: &mut [f64], multiple: f64, other: &[f64]) {
    values.iter_mut().zip(other).for_each(|(value, other)| *value -= multiple * other);
}

pub(super) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

pub(super) fn variance(values: &[f64]) -> f64 {
    bandit_core::words::standard_error(values).powi(2) * values.len() as f64
}

/// One column's terms: its bins, and last its line.
struct Candidate<'a> {
    column: &'a Column<'a>,
    centre: f64,
    /// Each term's sum of squares that the chosen terms do not explain, and a size below which that is rounding error.
    room: Vec<f64>,
    noise: Vec<f64>,
    /// The weighted sum of each term times the residuals.
    alignments: Vec<f64>,
}

impl<'a> Candidate<'a> {
    fn new(column: &'a Column<'a>, weights: &[f64], weighted_residuals: &[f64]) -> Self {
        let known = || column.values.iter().zip(weights).filter(|(value, _)| !value.is_nan());
        let known_weight: f64 = known().map(|(_, weight)| weight).sum();
        let centre = known().map(|(value, weight)| value * weight).sum::<f64>() / known_weight.max(f64::MIN_POSITIVE);
        let mut candidate = Self { column, centre, room: Vec::new(), noise: Vec::new(), alignments: Vec::new() };
        candidate.alignments = candidate.products(weighted_residuals);
        let total: f64 = weights.iter().sum();
        candidate.room = candidate.products(weights).iter().map(|size| size * (1.0 - size / total)).collect();
        let line = candidate.term(column.bin_count);
        candidate.room[column.bin_count] = dot(&line, &line, weights);
        candidate.noise = candidate.room.iter().map(|room| 1e-9 * room.abs() + f64::MIN_POSITIVE).collect();
        candidate
    }

    fn line_at(&self, value: f64) -> f64 {
        if value.is_nan() || !self.column.is_number() { 0.0 } else { value - self.centre }
    }

    fn term(&self, term: usize) -> Vec<f64> {
        if term == self.column.bin_count {
            self.column.values.iter().map(|&value| self.line_at(value)).collect()
        } else {
            self.column.bins.iter().map(|&bin| f64::from(u8::from(usize::from(bin) == term))).collect()
        }
    }

    /// The sum of each term times these values.
    fn products(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.column.bin_count];
        let mut line = 0.0;
        for ((&bin, &cell), value) in self.column.bins.iter().zip(&self.column.values).zip(values) {
            sums[usize::from(bin)] += value;
            line += self.line_at(cell) * value;
        }
        sums.push(line);
        sums
    }

    /// Allows for a new term, given its weighted direction and how much of that was taken off the residuals.
    fn allow_for(&mut self, direction: &[f64], effect: f64) {
        let products = self.products(direction);
        self.room.iter_mut().zip(&products).for_each(|(room, product)| *room -= product * product);
        subtract(&mut self.alignments, effect, &products);
    }

    /// The term that would explain most of the residuals, and how much. A line wins a near tie.
    fn best_term(&self) -> (f64, usize) {
        let gain = |(term, product): (usize, f64)| {
            let favour = if term == self.column.bin_count { 1.0 + 1e-6 } else { 1.0 };
            (if self.room[term] > self.noise[term] { favour * product * product / self.room[term] } else { 0.0 }, term)
        };
        let gains = self.alignments.iter().copied().enumerate().map(gain);
        gains.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    }
}

/// A chosen term.
struct Term {
    column: usize,
    values: Vec<f64>,
    /// Its part that the earlier terms do not explain, of length 1.
    direction: Vec<f64>,
    /// Its coordinates along the earlier directions, and last along its own.
    coordinates: Vec<f64>,
    /// The reward's coordinate along its direction.
    effect: f64,
}

pub(super) struct Fit {
    terms: Vec<Term>,
    pub residuals: Vec<f64>,
    /// The share of the variance within arms that is left.
    pub unexplained: f64,
}

/// What to fit.
pub(super) struct Regression<'a> {
    pub frame: &'a Frame<'a>,
    pub rewards: &'a [f64],
    pub weights: &'a [f64],
    /// If set, only this arm's rows have weight, and the fit extends to all other rows.
    pub arm: Option<usize>,
    /// A term must explain so many times the residuals' variance.
    pub bar: f64,
}

impl<'a> Regression<'a> {
    /// One fit for all arms. Its bar is the risk inflation criterion for about ten terms in each of so many columns
    /// (Foster and George, 1994).
    pub fn pooled(frame: &'a Frame<'a>, rewards: &'a [f64], weights: &'a [f64], columns: usize) -> Self {
        Self { frame, rewards, weights, arm: None, bar: 2.0 * (10.0 * columns.max(1) as f64).ln() }
    }

    fn centred(&self, mut values: Vec<f64>) -> Vec<f64> {
        let mut sums = vec![(0.0, f64::MIN_POSITIVE); self.frame.arm_count()];
        for ((&arm, value), weight) in self.frame.arm.iter().zip(&values).zip(self.weights) {
            sums[arm] = (sums[arm].0 + weight * value, sums[arm].1 + weight);
        }
        for (value, &arm) in values.iter_mut().zip(&self.frame.arm) {
            let (sum, weight) = sums[self.arm.unwrap_or(arm)];
            *value -= sum / weight;
        }
        values
    }

    fn weighted(&self, values: &[f64]) -> Vec<f64> {
        values.iter().zip(self.weights).map(|(value, weight)| value * weight).collect()
    }

    /// Makes a term orthogonal to those of the fit, by Gram and Schmidt's method.
    fn term(&self, fit: &Fit, column: usize, values: Vec<f64>) -> Term {
        let mut direction = self.centred(values.clone());
        let mut coordinates = Vec::new();
        for earlier in &fit.terms {
            let coordinate = dot(&direction, &earlier.direction, self.weights);
            subtract(&mut direction, coordinate, &earlier.direction);
            coordinates.push(coordinate);
        }
        let length = dot(&direction, &direction, self.weights).sqrt().max(f64::MIN_POSITIVE);
        direction.iter_mut().for_each(|value| *value /= length);
        coordinates.push(length);
        Term { column, values, effect: dot(&direction, &fit.residuals, self.weights), direction, coordinates }
    }

    pub fn fit(&self, columns: &[usize]) -> Fit {
        let mut fit = Fit { terms: Vec::new(), residuals: self.centred(self.rewards.to_vec()), unexplained: 1.0 };
        let residuals = self.weighted(&fit.residuals);
        let candidate = |&column: &usize| Candidate::new(&self.frame.columns[column], self.weights, &residuals);
        let mut candidates: Vec<_> = columns.par_iter().map(candidate).collect();
        let rows = self.weights.iter().filter(|&&weight| weight > 0.0).count();
        let total = dot(&fit.residuals, &fit.residuals, self.weights);
        while fit.terms.len() < MOST_TERMS.min(rows / ROWS_PER_TERM) && fit.unexplained > 1e-12 && total > 0.0 {
            let offers = candidates.iter().map(|candidate| (candidate.best_term(), candidate));
            let best = offers.max_by(|a, b| a.0.0.total_cmp(&b.0.0));
            let Some(((_, index), candidate)) = best.filter(|((gain, _), _)| *gain > 0.0) else { break };
            let term = self.term(&fit, candidate.column.index, candidate.term(index));
            let is_new = term.coordinates[fit.terms.len()].powi(2) > candidate.noise[index];
            if !is_new || term.effect.powi(2) < self.bar * fit.unexplained * total / rows as f64 {
                break;
            }
            subtract(&mut fit.residuals, term.effect, &term.direction);
            fit.unexplained = dot(&fit.residuals, &fit.residuals, self.weights) / total;
            let direction = self.weighted(&term.direction);
            candidates.par_iter_mut().for_each(|candidate| candidate.allow_for(&direction, term.effect));
            fit.terms.push(term);
        }
        fit
    }

    /// The fit's mean over the rows with these shares, as a weight for each row's reward.
    pub fn weights_of_mean(&self, fit: &Fit, shares: &[f64]) -> Vec<f64> {
        let total: f64 = self.weights.iter().sum();
        let mut factors = vec![1.0 / total; shares.len()];
        for term in &fit.terms {
            let mean: f64 = term.direction.iter().zip(shares).map(|(value, share)| value * share).sum();
            subtract(&mut factors, -mean, &term.direction);
        }
        self.weighted(&factors)
    }
}

impl Fit {
    /// The rewards less what the columns predict. They keep the arms' differences.
    pub fn adjusted(&self, rewards: &[f64]) -> Vec<f64> {
        let mut adjusted = rewards.to_vec();
        self.parts().iter().for_each(|(_, part)| subtract(&mut adjusted, 1.0, part));
        adjusted
    }

    /// The columns whose parts have more than this variance, the greatest first.
    pub fn columns_above(&self, least_variance: f64) -> Vec<usize> {
        let mut parts: Vec<(usize, f64)> =
            self.parts().iter().map(|(column, part)| (*column, variance(part))).collect();
        parts.sort_by(|a, b| b.1.total_cmp(&a.1));
        parts.into_iter().filter(|&(_, variance)| variance > least_variance).map(|(column, _)| column).collect()
    }

    /// The columns that explain much beside what is left, the strongest first.
    pub fn strong_columns(&self) -> Vec<usize> {
        self.columns_above(STRONG * variance(&self.residuals))
    }

    /// Each chosen column, with what it adds to the prediction of each row.
    pub fn parts(&self) -> Vec<(usize, Vec<f64>)> {
        let mut effects: Vec<f64> = self.terms.iter().map(|term| term.effect).collect();
        let mut parts: Vec<(usize, Vec<f64>)> = Vec::new();
        for (at, term) in self.terms.iter().enumerate().rev() {
            let slope = effects[at] / term.coordinates[at];
            subtract(&mut effects, slope, &term.coordinates);
            match parts.iter_mut().find(|(column, _)| *column == term.column) {
                Some((_, part)) => subtract(part, -slope, &term.values),
                None => parts.push((term.column, term.values.iter().map(|value| slope * value).collect())),
            }
        }
        parts
    }
}
