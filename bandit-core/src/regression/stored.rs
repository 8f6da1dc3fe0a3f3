//! Regressions as they are stored, in an order that does not depend on the SIMD level.

use serde::{Deserialize, Serialize};

use super::bank::{Bank, REFRESH_EVERY};
use super::layout::position;
use super::linear::Linear;
use crate::cholesky::{lower_entries, triangle};
use crate::error::{check_stored, require};
use crate::{ArmId, Error};

/// How much of a model's largest regressions a state holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    Whole,
    /// Only its arms. Their numbers are streamed apart.
    Outline,
}

/// The regressions in order of arm id.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct LinearState(Vec<(ArmId, RegressionState)>);

/// Triangles are packed row by row. In an outline the three lists are empty.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RegressionState {
    /// Σ z zᵀ for z = (context, reward).
    moments: Vec<f64>,
    /// V below the diagonal and D on it.
    factor: Vec<f64>,
    theta: Vec<f64>,
    updates_since_refresh: u32,
}

impl LinearState {
    pub fn len(&self) -> usize {
        self.0.len()
    }
}

pub(crate) fn check_ascending(arms: impl Iterator<Item = ArmId>) -> Result<(), Error> {
    require(arms.is_sorted_by(|a, b| a < b), || "the arms are repeated or out of order".into())
}

impl Bank {
    /// The lengths of a regression's moments, factor and coefficients.
    pub fn stored_lengths(dim: usize) -> [usize; 3] {
        [triangle(dim + 1), triangle(dim), dim]
    }

    /// Replaces `out` with a regression's moments, factor and coefficients, end to end.
    pub fn export(&self, slot: usize, out: &mut Vec<f64>) {
        self.packed_moments(slot, out);
        lower_entries(self.dim).for_each(|(i, j)| out.push(self.factor(slot, i, j)));
        out.extend(self.theta(slot));
    }

    /// The reverse of [`export`](Self::export).
    pub fn import(&mut self, slot: usize, numbers: &[f64]) -> Result<(), Error> {
        let dim = self.dim;
        let lengths = Self::stored_lengths(self.dim);
        check_stored("a regression", numbers, lengths.iter().sum())?;
        let (moments, rest) = numbers.split_at(lengths[0]);
        let (factor, theta) = rest.split_at(lengths[1]);
        require((0..dim).all(|i| factor[triangle(i) + i] >= 0.0), || "`factor` has a negative diagonal entry".into())?;
        let is_untried = factor
            .iter()
            .zip(lower_entries(dim))
            .all(|(&entry, (i, j))| entry == self.prior_factor[position(dim, i, j)]);
        self.replaced(slot, is_untried);

        lower_entries(dim + 1).for_each(|(i, j)| *self.moments.get_mut(slot, i, j) = moments[triangle(i) + j]);
        lower_entries(dim).for_each(|(i, j)| {
            let at = self.factor_index(slot, i, j);
            self.factors[at] = factor[triangle(i) + j];
        });
        for (i, &value) in theta.iter().enumerate() {
            let at = self.interleaved(slot, dim, i);
            self.thetas[at] = value;
        }
        Ok(())
    }
}

impl Linear {
    pub fn store(&self, detail: Detail) -> LinearState {
        let [moments, factor, _] = Bank::stored_lengths(self.bank.dim);
        let mut numbers = Vec::new();
        let state = |(arm, slot): (ArmId, usize)| {
            let updates_since_refresh = self.bank.updates_since_refresh[slot];
            let mut state = RegressionState { updates_since_refresh, ..Default::default() };
            if detail == Detail::Whole {
                self.bank.export(slot, &mut numbers);
                state.moments = numbers[..moments].into();
                state.factor = numbers[moments..][..factor].into();
                state.theta = numbers[moments + factor..].into();
            }
            (arm, state)
        };
        LinearState(self.members().into_iter().map(state).collect())
    }

    /// Fills an untrained model, whose slots are handed out in the stored order.
    pub fn fill(&mut self, state: &LinearState, detail: Detail) -> Result<(), Error> {
        let arms: Vec<ArmId> = state.0.iter().map(|(arm, _)| *arm).collect();
        check_ascending(arms.iter().copied())?;
        require(!self.joint || arms.len() == 1, || "a joint model has exactly one regression".into())?;
        let lengths = if detail == Detail::Whole { Bank::stored_lengths(self.bank.dim) } else { [0; 3] };
        for (_, RegressionState { moments, factor, theta, updates_since_refresh }) in &state.0 {
            let parts = [("moments", moments), ("factor", factor), ("theta", theta)];
            parts.into_iter().zip(lengths).try_for_each(|((name, part), length)| check_stored(name, part, length))?;
            require(*updates_since_refresh < REFRESH_EVERY, || "`updates_since_refresh` is too large".into())?;
        }
        self.admit_some(&arms, usize::MAX)?;
        for (arm, stored) in &state.0 {
            let slot = self.admit_one(*arm)?;
            self.bank.updates_since_refresh[slot] = stored.updates_since_refresh;
            if detail == Detail::Whole {
                self.bank.import(slot, &[&stored.moments[..], &stored.factor, &stored.theta].concat())?;
            }
        }
        Ok(())
    }
}
