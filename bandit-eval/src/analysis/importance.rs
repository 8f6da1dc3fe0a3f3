//! Which features matter for the choice.
//!
//! One column at a time gets the values of other events, and the model chooses anew. The importance is what the model expects
//! those choices to lose at the true values. A column that moves every arm's reward alike changes no choice, and gets 0.

use std::collections::BTreeMap;

use bandit_policies::{ArmId, Bandit, OwnedRound, Round};
use rayon::prelude::*;

use super::results::Importance;
use crate::error::Result;

/// With many columns or arms, fewer events are used, so that about this many products are worked out.
const WORK: usize = 2_000_000_000;

fn best(scores: &[f64]) -> usize {
    (0..scores.len()).fold(0, |best, index| if scores[index] > scores[best] { index } else { best })
}

/// `sample` holds events with their loads. `charges` holds what a budget takes off each arm's worth.
pub(super) fn of_columns(
    model: &Bandit,
    sample: &[(OwnedRound, f64)],
    columns: Vec<(String, Vec<usize>)>,
    charges: &BTreeMap<ArmId, f64>,
) -> Result<Vec<Importance>> {
    let all = sample.iter().map(|(round, load)| round.under(*load)).collect::<Result<Vec<_>, _>>()?;
    let each = columns.len() * all.first().map_or(0, |round| round.arms().len() * (round.dim() + 128) * 16);
    let rounds: Vec<Round<'_>> = all.iter().copied().step_by((each * all.len()).div_ceil(WORK).max(1)).collect();
    let sign = if model.minimises() { -1.0 } else { 1.0 };
    let worths_in = |round: Round<'_>| -> Result<Vec<f64>> {
        let means = model.expected_rewards(&[round])?.swap_remove(0);
        let worth = |(mean, arm): (f64, &ArmId)| sign * round.load() * mean - charges.get(arm).unwrap_or(&0.0);
        Ok(means.into_iter().zip(round.arms()).map(worth).collect())
    };
    let worths = rounds.iter().copied().map(worths_in).collect::<Result<Vec<_>>>()?;
    let importance = |(feature, features): (String, Vec<usize>)| {
        let mut loss = 0.0;
        for (at, (round, worths)) in rounds.iter().zip(&worths).enumerate() {
            let donor = &all[bandit_core::encoder_parts::text::mixed(at as u64) as usize % all.len()];
            let mut values = round.values().to_vec();
            for (arm, context) in round.arms().iter().zip(values.chunks_mut(round.dim())) {
                let theirs = donor.context(donor.arms().iter().position(|offered| offered == arm).unwrap_or(0))?;
                features.iter().for_each(|&feature| context[feature] = theirs[feature]);
            }
            let changed = round.with_contexts(round.arms(), &values)?;
            loss += worths[best(worths)] - worths[best(&worths_in(changed)?)];
        }
        Ok(Importance { feature, importance: loss / rounds.len().max(1) as f64 })
    };
    let mut found = columns.into_par_iter().map(importance).collect::<Result<Vec<_>>>()?;
    found.sort_by(|a, b| b.importance.total_cmp(&a.importance));
    Ok(found)
}
