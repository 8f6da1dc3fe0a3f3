//! UCB1, from Auer, Cesa-Bianchi and Fischer, "Finite-time Analysis of the Multiarmed Bandit Problem" (2002). It ignores
//! the context. It tries each arm once, and then takes the greatest average + α √(ln t / n), where the arm has n of the
//! t rewards. They have α = √2.
//!
//! `ada-ucb` scales the bonus by √(1 − L̃), after Wu, Guo and Liu, "Adaptive Exploration-Exploitation Tradeoff for
//! Opportunistic Bandits" (2018).

use super::rule::{Index, Rule, Slot, averages};
use super::thresholds::{opportunistic, with_thresholds};
use crate::Setting::{self, Alpha};
use crate::{Bandit, Builder, PolicyKind, PolicySpec, Thresholds};

/// The estimator's width is 1/√n.
fn ucb1(slot: &Slot<'_>, normalised_load: f64) -> Index {
    let log_t = slot.observations.max(1.0).ln();
    Index::upper_bound(slot.alpha * (1.0 - normalised_load).sqrt() * log_t.sqrt()).with_bonuses(untried_arms_first)
}

/// An untried arm has an infinite width. It keeps that as its bonus even where the weight is 0.
fn untried_arms_first(weight: f64, widths: &mut [f64], _: &[f64]) {
    widths.iter_mut().filter(|width| width.is_finite()).for_each(|width| *width *= weight);
}

#[derive(Debug, Clone)]
struct Ucb1;

impl Rule for Ucb1 {
    fn index(&self, slot: &Slot<'_>) -> Index {
        ucb1(slot, 0.0)
    }
}

pub const UCB1: PolicyKind =
    PolicyKind::new("ucb1", "Upper bounds on each arm's average, whatever the context", averages, |_| Box::new(Ucb1))
        .with_settings(&[&[Alpha]])
        .with_colour(0xaa4499);

pub const ADA_UCB: PolicyKind =
    PolicyKind::new("ada-ucb", "UCB1 that explores less as the load rises", averages, |spec| opportunistic(spec, ucb1))
        .with_settings(&[&[Alpha], Setting::OF_THRESHOLDS])
        .with_colour(0x44aa99);

impl Bandit {
    /// Context-free UCB1: each arm once, then the best average + α √(ln t / n), where the arm has
    /// n of the t updates. The classic rule has α = √2.
    pub fn ucb1(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&UCB1), dim)
    }

    /// UCB1 with its bonus scaled by √(1 − L̃), the idea of Wu, Guo and Liu (2018).
    #[doc(alias = "AdaUCB")]
    pub fn ada_ucb(dim: usize, thresholds: Thresholds) -> Builder {
        Builder::new(with_thresholds(&ADA_UCB, thresholds), dim)
    }
}
