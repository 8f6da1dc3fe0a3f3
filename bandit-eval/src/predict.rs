//! A policy's decisions on records.

use bandit_envs::{ArmId, Seed};
use bandit_policies::{Bandit, Round};

use super::input::Input;
use crate::Finding;
use crate::error::{Result, refuse};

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

/// The arms for one record with their probabilities. With an id as the key it changes nothing.
fn decide(policy: &mut Bandit, round: &Round<'_>, count: usize, id: Option<&str>) -> Result<Vec<(ArmId, f64)>> {
    let slate = match id {
        Some(id) => policy.select_slate_keyed(round, count, id)?,
        None => policy.select_slate(round, count)?,
    };
    Ok(slate.items.iter().map(|item| (item.arm, item.probability)).collect())
}

/// Hands `write` each record's decision, in order. A record with an id is decided by that as its key.
/// Returns the warnings.
pub fn predict(
    policy: &mut Bandit,
    input: &Input,
    (wants_scores, top): (bool, Option<usize>),
    mut write: impl FnMut(Prediction<'_>) -> Result<()>,
) -> Result<Vec<String>> {
    policy.freeze();
    policy.prepare();
    let mut ids = input.file.ids()?;
    let skipped = input.events(Seed::new(1, 0)).each(|seen| {
        let id = match ids.as_mut().map(Iterator::next) {
            Some(None) => refuse!("the file changed while it was read"),
            id => id.flatten().transpose()?,
        };
        let round = &seen.round;
        let slate = decide(policy, round, top.unwrap_or(1), id.as_deref())?;
        let (arm, probability) = slate[0];
        let means = if wants_scores { policy.expected_rewards(&[*round])?.concat() } else { Vec::new() };
        let scores = round.arms().iter().copied().zip(means).collect();
        write(Prediction {
            id: id.as_deref(),
            arm,
            probability,
            slate: if top.is_some() { slate } else { Vec::new() },
            scores,
        })
    })?;
    let is_rotated = top > Some(1) && policy.position_weights().is_empty();
    Ok(skipped.lines().into_iter().chain(is_rotated.then(|| input.say(&Finding::UnknownPositions))).collect())
}
