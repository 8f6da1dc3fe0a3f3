//! LinUCB, from Li, Chu, Langford and Schapire, "A Contextual-Bandit Approach to Personalized News Article
//! Recommendation" (2010), and the two ways of showing it the load L that Guo, Wang and Liu (2019) compare with.
//!
//! | the latter's name | context | reward | index |
//! |---|---|---|---|
//! | LinUCBExtracted | x | r | θᵀx + α √(xᵀA⁻¹x) |
//! | LinUCBMultiply | L x | L r | the same, of that context |
//! | LinUCBCombine | (L, x) | L r | the same, of that context |

use bandit_core::Feedback;

use super::rule::{Index, Rule, Slot, screened_ridge};
use crate::Setting::{self, Alpha};
use crate::{Bandit, Builder, PolicyKind, PolicySpec};

#[derive(Debug, Clone)]
pub struct LinUcb;

impl Rule for LinUcb {
    fn index(&self, slot: &Slot<'_>) -> Index {
        Index::upper_bound(slot.alpha)
    }
}

#[derive(Debug, Clone)]
struct Multiply;

impl Rule for Multiply {
    fn index(&self, slot: &Slot<'_>) -> Index {
        Index::upper_bound(slot.alpha).times(slot.round.load())
    }

    /// Regressing L r on L x is regressing r on x with the weight L².
    fn reward_and_weight(&self, feedback: &Feedback<'_>) -> (f64, f64) {
        (feedback.reward(), feedback.load() * feedback.load())
    }
}

#[derive(Debug, Clone)]
struct Combine;

impl Rule for Combine {
    fn index(&self, slot: &Slot<'_>) -> Index {
        Index::upper_bound(slot.alpha)
    }

    fn reward_and_weight(&self, feedback: &Feedback<'_>) -> (f64, f64) {
        (feedback.load() * feedback.reward(), 1.0)
    }
}

const SETTINGS: &[&[Setting]] = &[&[Alpha], Setting::OF_RIDGE];

pub const LINUCB: PolicyKind =
    PolicyKind::new("linucb", "The best mean plus α times its width, whatever the load", screened_ridge, |_| {
        Box::new(LinUcb)
    })
    .with_aliases(&["linucb-extracted"])
    .with_settings(SETTINGS)
    .with_colour(0xd55e00);

pub const LINUCB_MULTIPLY: PolicyKind =
    PolicyKind::new("linucb-multiply", "LinUCB on the context times the load", screened_ridge, |_| Box::new(Multiply))
        .with_settings(SETTINGS)
        .with_colour(0xe69f00);

pub const LINUCB_COMBINE: PolicyKind =
    PolicyKind::new("linucb-combine", "LinUCB with the load as one more feature", screened_ridge, |_| {
        Box::new(Combine)
    })
    .with_load_feature()
    .with_settings(SETTINGS)
    .with_colour(0x56b4e9);

impl Bandit {
    /// LinUCB (Li et al., 2010), the paper's LinUCBExtracted: the best mean + α w, whatever the load.
    #[doc(alias = "LinUCB", alias = "LinUCBExtracted")]
    pub fn linucb(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&LINUCB), dim)
    }

    /// LinUCBMultiply: LinUCB on the context L · x and the actual reward.
    #[doc(alias = "LinUCBMultiply")]
    pub fn linucb_multiply(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&LINUCB_MULTIPLY), dim)
    }

    /// LinUCBCombine: LinUCB on the context (L, x) and the actual reward.
    #[doc(alias = "LinUCBCombine")]
    pub fn linucb_combine(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&LINUCB_COMBINE), dim)
    }
}
