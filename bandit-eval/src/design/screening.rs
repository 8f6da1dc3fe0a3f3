//! Screening the encoded features, in any format of log and under any propensities.
//!
//! Two signs show a feature that was recorded after the choice.
//!
//! - It predicts the arm, although the propensities say that nothing does. Without propensities that may as well mean that
//!   the logger went by the feature.
//! - It is tied to the reward. An amount spent *ensures* a purchase: whenever it is above its least value, so is the reward.
//!   A visit *precedes* a purchase: the reward is above its least value only when the feature is.

use bandit_core::encoder_parts::text::mixed;
use bandit_core::running::RunningStats;
use bandit_envs::{ArmId, Log, Outcome, Round};
use bandit_policies::Encoder;
use rustc_hash::FxHashMap;

use super::Logger;
use crate::error::Result;
use crate::profile::{Dependence, LogProfile, Signal};
use crate::scan::scan_all;
use crate::{Finding, Predictor, features};

/// Of a long log, evenly spaced events are looked at: about this many, or as many as have this many features of all arms.
const MOST_EVENTS: u64 = 100_000;
const MOST_TERMS: u64 = 10_000_000;
/// A tie counts if chance would have broken it so many times.
const EXPECTED_BREAKS: f64 = 20.0;

/// The fields that show a sign.
#[derive(Default)]
pub(super) struct Suspects {
    pub giving_reward_away: Vec<String>,
    pub later_outcomes: Vec<String>,
    /// They predict the arm, and the log cannot tell why.
    pub unexplained: Vec<String>,
    /// The same for a feature that is no column, and so cannot be left out.
    pub outside_the_table: Option<Predictor>,
}

/// How often a feature is above its least value, and how often the reward is too.
#[derive(Clone, Copy, Default)]
struct Tie {
    feature: f64,
    both: f64,
}

#[derive(Default)]
struct Evidence {
    signals: Vec<Signal>,
    ties: Vec<Tie>,
    events: f64,
    /// The events whose reward is above its arm's least, and those at which it is the greatest.
    paid: f64,
    paid_in_full: f64,
}

/// Visits a sample of the logged events, with the index of the arm, the reward and the inverse of the propensity.
fn each(log: &dyn Log, profile: &LogProfile, mut visit: impl FnMut(&Round<'_>, usize, f64, f64)) -> Result<()> {
    let terms = (profile.arms.mean_offer(profile.logged) * log.shape().dim as f64).max(1.0) as u64;
    let stride = profile.events.div_ceil((MOST_TERMS / terms).clamp(1000, MOST_EVENTS)).max(1);
    scan_all(log, |number, event| {
        // Taking every n-th row could meet a pattern in the log.
        if let (0, Outcome::Logged { index, reward, propensity }) = (mixed(number) % stride, event.outcome()) {
            visit(event.round(), index, reward, propensity.map_or(event.round().arms().len() as f64, f64::recip));
        }
    })?;
    Ok(())
}

/// Looks for ties in the first `columns` features, and for dependence in all.
fn gather(log: &dyn Log, profile: &LogProfile, columns: usize, is_uniform: bool) -> Result<Evidence> {
    let mut dependence = Dependence::new(is_uniform);
    let mut least = vec![f64::MAX; columns];
    let mut rewards = FxHashMap::<ArmId, RunningStats>::default();
    let mut turn = 0;
    each(log, profile, |round, index, reward, _| {
        turn += 1;
        let context = round.context(turn % round.arms().len()).unwrap_or_default();
        dependence.add_to_means(context);
        least.iter_mut().zip(context).for_each(|(least, &value)| *least = least.min(value));
        rewards.entry(round.arms()[index]).or_default().add(reward);
    })?;
    dependence.is_centred = true;
    let mut evidence = Evidence { ties: vec![Tie::default(); columns], ..Evidence::default() };
    each(log, profile, |round, index, reward, weight| {
        dependence.add(round, round.arms(), None, (index, weight), |arm| profile.arms.usual_weight(arm));
        let of_arm = rewards[&round.arms()[index]];
        let pays = f64::from(reward > of_arm.least);
        evidence.events += 1.0;
        evidence.paid += pays;
        evidence.paid_in_full += pays * f64::from(reward == of_arm.greatest);
        for ((tie, least), value) in evidence.ties.iter_mut().zip(&least).zip(round.values()) {
            let is_above = f64::from(u8::from(value > least));
            tie.feature += is_above;
            tie.both += is_above * pays;
        }
    })?;
    if !log.shape().has_weights {
        evidence.signals = dependence.signals(profile.design_effect());
    }
    Ok(evidence)
}

/// Why fitted propensities cannot be trusted, if a feature predicts the arm beyond them.
pub(crate) fn misfit(log: &dyn Log, profile: &LogProfile) -> Result<Option<Finding>> {
    Ok(gather(log, profile, 0, false)?.signals.first().map(|signal| Finding::PropensityMisfit(signal.describe(log))))
}

/// `log` has propensities, if only from the arms' counts, and `profile` is that of it.
pub(super) fn screen(
    log: &dyn Log,
    encoder: &Encoder,
    profile: &LogProfile,
    logger: Logger,
    is_even: bool,
) -> Result<Suspects> {
    let features = features::of_record(encoder);
    let is_uniform = if logger == Logger::Known { profile.acceptance().is_none() } else { is_even };
    let Evidence { signals, ties, events, paid, paid_in_full } = gather(log, profile, features.len(), is_uniform)?;
    let bar = EXPECTED_BREAKS * profile.design_effect();
    let ensures_reward = |tie: Tie| tie.both == tie.feature && tie.feature * (1.0 - paid / events) >= bar;
    let precedes_reward = |tie: Tie| tie.both == paid && paid * (1.0 - tie.feature / events) >= bar;

    let mut suspects = Suspects::default();
    // Subscribers always pay something, and yet are known beforehand. So a feature must also leave no doubt of the amount, or
    // mark every event that pays.
    let gives_reward_away = |tie: Tie| ensures_reward(tie) && (paid_in_full == paid || precedes_reward(tie));
    let giving_away = features.iter().zip(&ties).filter(|(_, tie)| gives_reward_away(**tie));
    suspects.giving_reward_away = giving_away.map(|(feature, _)| feature.field.column.clone()).collect();
    for signal in signals {
        let Some(feature) = features.get(signal.feature) else {
            // Products with the arms' features go with the arm whenever the column itself does.
            if features.is_empty() || signal.arm.is_none() {
                suspects.outside_the_table.get_or_insert_with(|| signal.describe(log));
            }
            continue;
        };
        let tie = ties[signal.feature];
        let is_later = match logger {
            // Where an arm's weights do not add up, the logger never chose it in some contexts, and that explains it.
            Logger::Known => {
                signal.arm.is_none_or(|arm| profile.arms.weights_add_up(arm) || profile.design_effect() > 1.5)
            }
            _ => is_even && (precedes_reward(tie) || ensures_reward(tie)),
        };
        if is_later { &mut suspects.later_outcomes } else { &mut suspects.unexplained }
            .push(feature.field.column.clone());
    }
    if !suspects.unexplained.is_empty() || !suspects.later_outcomes.is_empty() {
        suspects.outside_the_table = None;
    }
    Ok(suspects)
}
