use std::fmt;

use serde::Serialize;

use crate::Parameters;

/// A condition that the paper's proofs need. It displays as the way in which it fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Assumption {
    /// C_context ≤ 1, the paper's assumption iv.
    ContextNormAtMostOne,
    /// Δ_min ≤ Δ_max.
    GapsInOrder,
    /// Δ_max ≤ 2 · C_theta · C_context, the widest that two mean rewards can lie apart.
    GapsWithinNorms,
    /// The joint model. This is a fact about an instance, not about parameters.
    JointModel,
    /// One optimal context, on offer in every slot. This too is a fact about an instance.
    SingleOptimalContext,
}

impl fmt::Display for Assumption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ContextNormAtMostOne => {
                "context_norm is above 1, which breaks assumption iv; the proofs would need a ridge weight of context_norm²"
            }
            Self::GapsInOrder => "gap_min is above gap_max, which no instance can have",
            Self::GapsWithinNorms => "a gap is above 2 × theta_norm × context_norm, which no instance can have",
            Self::JointModel => "the model is disjoint, and the theorems hold only for its stacked joint form",
            Self::SingleOptimalContext => "no single optimal context is on offer in every slot",
        })
    }
}

impl Parameters {
    /// The assumptions that these parameters break.
    pub fn failed_assumptions(&self) -> Vec<Assumption> {
        // Norms measured on an instance can be a rounding error above 1.
        let slack = 1.0 + 1e-12;
        let widest_gap = 2.0 * self.theta_norm() * self.context_norm() * slack;
        [
            (Assumption::ContextNormAtMostOne, self.context_norm() <= slack),
            (Assumption::GapsInOrder, self.gap_min() <= self.gap_max()),
            (Assumption::GapsWithinNorms, self.gap_max().max(self.gap_min()) <= widest_gap),
        ]
        .into_iter()
        .filter_map(|(assumption, holds)| (!holds).then_some(assumption))
        .collect()
    }
}
