//! A policy's decisions on records.

use bandit_envs::{ArmId, Seed};
use bandit_policies::{Bandit, OwnedRound};

use super::input::Input;
use crate::error::{Result, refuse};
use crate::scan::Seen;

/// So many records are decided together, or fewer if they hold this many values.
const RECORDS: usize = 256;
const VALUES: usize = 1 << 20;

/// The decision on one record.
pub struct Prediction<'a> {
    pub id: Option<&'a str>,
    pub arm: ArmId,
    pub probability: f64,
    /// The arms of a slate with their probabilities, if one was asked for. The first is `arm`.
    pub slate: Vec<(ArmId, f64)>,
    /// Each arm on offer with its expected reward, if those were asked for.
    pub scores: Vec<(ArmId, f64)>,
}

/// Hands `write` each record's decision, in order. A record with an id is decided by that as its key.
/// Returns the warnings.
pub fn predict(
    policy: &mut Bandit,
    input: &Input,
    (wants_scores, top): (bool, Option<usize>),
    mut write: impl FnMut(Prediction<'_>) -> Result<()>,
) -> Result<Vec<String>> {
    policy.prepare();
    let mut decide = |records: &mut Vec<(OwnedRound, f64, Option<String>)>| -> Result<()> {
        let rounds = records.iter().map(|(round, load, _)| round.under(*load)).collect::<Result<Vec<_>, _>>()?;
        let is_keyed = records.first().is_some_and(|(.., id)| id.is_some());
        let mut decisions =
            if is_keyed || top.is_some() { Vec::new() } else { policy.select_many(&rounds)? }.into_iter();
        let mut scores = policy.expected_rewards(if wants_scores { &rounds } else { &[] })?.into_iter();
        for (round, (.., id)) in rounds.iter().zip(&*records) {
            let slate: Vec<(ArmId, f64)> = match (decisions.next(), id) {
                // Thompson sampling's probabilities do not move with its draws, so they can be asked for afterwards.
                (Some(decision), _) => {
                    let drawn = || policy.probabilities(round).map(|all| all[decision.index()].max(1e-9));
                    vec![(decision.arm(), decision.probability().map_or_else(drawn, Ok)?)]
                }
                (None, id) => {
                    let count = top.unwrap_or(1);
                    let slate = if let Some(id) = id {
                        policy.select_slate_keyed(round, count, id)
                    } else {
                        policy.select_slate(round, count)
                    }?;
                    slate.items.iter().map(|item| (item.arm, item.probability)).collect()
                }
            };
            let scores = round.arms().iter().copied().zip(scores.next().unwrap_or_default()).collect();
            let (arm, probability) = slate[0];
            write(Prediction {
                id: id.as_deref(),
                arm,
                probability,
                slate: if top.is_some() { slate } else { Vec::new() },
                scores,
            })?;
        }
        records.clear();
        Ok(())
    };
    let (mut records, mut ids) = (Vec::new(), input.file.ids()?);
    let skipped = input.events(Seed::new(1, 0)).each(|&Seen { round, .. }| {
        let id = match ids.as_mut().map(Iterator::next) {
            Some(None) => refuse!("the file changed while it was read"),
            id => id.flatten().transpose()?,
        };
        records.push((OwnedRound::from(&round), round.load(), id));
        if records.len() == RECORDS || records.len() * (round.values().len() + round.arms().len()) >= VALUES {
            decide(&mut records)
        } else {
            Ok(())
        }
    })?;
    decide(&mut records)?;
    let is_rotated = top > Some(1) && policy.position_weights().is_empty();
    let rotated = "the policy knows no weights for the positions, so each slate's best arms are in a random order, from which \
        `train --position` can learn them; --scores gives their ranking";
    Ok(skipped.lines().into_iter().chain(is_rotated.then(|| rotated.into())).collect())
}
