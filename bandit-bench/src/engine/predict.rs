//! A policy's decisions on records.

use bandit_envs::{ArmId, Seed};
use bandit_policies::{Bandit, OwnedRound};

use super::input::Input;
use crate::error::Result;

/// So many records are decided together, or fewer if they hold this many values.
const RECORDS: usize = 256;
const VALUES: usize = 1 << 20;

/// Hands `write` each record's arm and its probability, in order. Returns what the reader filled in.
pub(crate) fn predict(
    policy: &mut Bandit,
    input: &Input,
    mut write: impl FnMut(ArmId, f64) -> Result<()>,
) -> Result<Vec<String>> {
    let mut decide = |records: &mut Vec<(OwnedRound, f64)>| -> Result<()> {
        let rounds = records.iter().map(|(round, load)| round.under(*load)).collect::<Result<Vec<_>, _>>()?;
        for (round, decision) in rounds.iter().zip(policy.select_many(&rounds)?) {
            // Thompson sampling's probabilities do not move with its draws, so they can be asked for afterwards.
            let probability = decision
                .probability()
                .map_or_else(|| policy.probabilities(round).map(|all| all[decision.index()].max(1e-9)), Ok)?;
            write(decision.arm(), probability)?;
        }
        records.clear();
        Ok(())
    };
    let mut records = Vec::new();
    let skipped = input.each(Seed::new(1, 0), |_, round| {
        records.push((OwnedRound::from(&round), round.load()));
        if records.len() == RECORDS || records.len() * (round.values().len() + round.arms().len()) >= VALUES {
            decide(&mut records)
        } else {
            Ok(())
        }
    })?;
    decide(&mut records).map(|()| skipped.lines())
}
