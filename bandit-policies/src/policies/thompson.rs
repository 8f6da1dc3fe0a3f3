//! Linear Thompson sampling, from Agrawal and Goyal, "Thompson Sampling for Contextual Bandits with Linear Payoffs"
//! (2013): draw θ̃ from N(θ, α² A⁻¹), and choose the arm with the greatest θ̃ᵀx. Their v is our α.
//!
//! `ada-lints` narrows the draw by √(1 − L̃), as AdaLinUCB narrows its bonus.

use super::rule::{Index, Rule, Slot, ridge};
use super::thresholds::{opportunistic, with_thresholds};
use crate::Setting::{self, Alpha};
use crate::{Bandit, Builder, PolicyKind, PolicySpec, Thresholds};

#[derive(Debug, Clone)]
struct LinTs;

impl Rule for LinTs {
    fn index(&self, slot: &Slot<'_>) -> Index {
        Index::posterior_draw(slot.alpha)
    }
}

fn ada_lints(slot: &Slot<'_>, normalised_load: f64) -> Index {
    Index::posterior_draw(slot.alpha * (1.0 - normalised_load).sqrt())
}

pub const LINTS: PolicyKind = PolicyKind::new("lints", "Linear Thompson sampling", ridge, |_| Box::new(LinTs))
    .with_posterior_draws()
    .with_settings(&[&[Alpha], Setting::OF_RIDGE])
    .with_colour(0x882255);

pub const ADA_LINTS: PolicyKind =
    PolicyKind::new("ada-lints", "Thompson sampling that explores less as the load rises", ridge, |spec| {
        opportunistic(spec, ada_lints)
    })
    .with_posterior_draws()
    .with_settings(&[&[Alpha], Setting::OF_RIDGE, Setting::OF_THRESHOLDS])
    .with_colour(0x332288);

impl Bandit {
    /// Linear Thompson sampling: the best arm under coefficients drawn from N(θ, α² A⁻¹).
    #[doc(alias = "LinTS")]
    pub fn lints(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&LINTS), dim)
    }

    /// Linear Thompson sampling with its spread scaled by √(1 − L̃).
    pub fn ada_lints(dim: usize, thresholds: Thresholds) -> Builder {
        Builder::new(with_thresholds(&ADA_LINTS, thresholds), dim)
    }
}
