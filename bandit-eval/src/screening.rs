//! Finding the columns that were recorded after the choice.
//!
//! Two signs show one. It predicts the arm, although the propensities say that nothing does. Or it is tied to the reward, as a
//! visit is to a purchase: one is never above its least value without the other. Without propensities the first sign may as well
//! mean that the logger went by the column, and leaving it out would then bias every estimate.

use std::collections::BTreeMap;

use bandit_envs::{ArmId, Log, Outcome, Seed};
use bandit_policies::Encoder;
use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::features;
use crate::profile::{BOTH_CURES, Dependence, LogProfile};
use crate::scan::scan;

/// Of a long log, evenly spaced events are looked at: about this many, or as many as have this many features of all arms.
const MOST_EVENTS: u64 = 100_000;
const MOST_TERMS: u64 = 10_000_000;
/// A tie counts if chance would have broken it so many times.
const EXPECTED_BREAKS: f64 = 20.0;

/// What is known of how the arms were chosen.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Logger {
    /// The propensities are in the log, or the user has stated that the shares were fixed.
    Known,
    Unknown,
    /// The user has stated that it went by the features.
    ByFeatures,
    /// The same, and the log's propensities were fitted to those.
    Fitted,
}

#[derive(Default)]
pub(crate) struct Findings {
    /// Fields to leave out, each with the reason.
    pub after_the_choice: BTreeMap<String, String>,
    /// Why no estimate can be trusted, if a feature predicts the arm and the log cannot tell why.
    pub fault: Option<String>,
}

/// How often a feature, the reward, and both are above their least values.
#[derive(Clone, Copy, Default)]
struct Tie {
    feature: f64,
    both: f64,
}

/// `log` has propensities, if only from the arms' counts, and `profile` is that of it. Fields that the user `has_listed` go only
/// for predicting the arm.
pub(crate) fn screen(
    log: &dyn Log,
    encoder: &Encoder,
    profile: &LogProfile,
    logger: Logger,
    (is_even, has_listed): (bool, bool),
) -> Result<Findings> {
    let (own, shape) = (features::of_record(encoder), log.shape());
    let offered = profile.arms.mean_offer(profile.logged);
    let stride = profile
        .events
        .div_ceil(MOST_EVENTS.min(MOST_TERMS / (offered * shape.dim as f64).max(1.0) as u64).max(1000))
        .max(1);
    let each = |visit: &mut dyn FnMut(&bandit_envs::Round<'_>, usize, f64, f64)| {
        scan(log, Seed::new(1, 0), &(0..u64::MAX), |number, event| {
            // Taking every n-th row could meet a pattern in the log.
            if let (0, Outcome::Logged { index, reward, propensity }) =
                (bandit_core::encoder_parts::text::mixed(number) % stride, event.outcome())
            {
                visit(event.round(), index, reward, propensity.map_or(event.round().arms().len() as f64, f64::recip));
            }
            Ok(true)
        })
    };
    let (mut dependence, mut least, mut least_rewards, mut turn) =
        (Dependence::default(), vec![f64::MAX; own.len()], FxHashMap::<ArmId, f64>::default(), 0);
    each(&mut |round, index, reward, _| {
        turn += 1;
        let context = round.context(turn % round.arms().len()).unwrap_or_default();
        dependence.add_to_means(context);
        least.iter_mut().zip(context).for_each(|(least, &value)| *least = if value < *least { value } else { *least });
        least_rewards.entry(round.arms()[index]).and_modify(|least| *least = least.min(reward)).or_insert(reward);
    })?;
    dependence.is_centred = true;
    let (mut ties, mut events, mut paid) = (vec![Tie::default(); own.len()], 0.0, 0.0);
    each(&mut |round, index, reward, weight| {
        dependence.add(round, round.arms(), None, (index, weight), |arm| profile.arms.weight(arm).0);
        let pays = f64::from(u8::from(least_rewards.get(&round.arms()[index]).is_some_and(|&least| reward > least)));
        (events, paid) = (events + 1.0, paid + pays);
        for ((tie, least), value) in ties.iter_mut().zip(&least).zip(round.values()) {
            let is_above = f64::from(u8::from(value > least));
            *tie = Tie { feature: tie.feature + is_above, both: tie.both + is_above * pays };
        }
    })?;
    let bar = EXPECTED_BREAKS * profile.design_effect();
    let ensures_reward = |tie: Tie| tie.both == tie.feature && tie.feature * (1.0 - paid / events) >= bar;
    let precedes_reward = |tie: Tie| tie.both == paid && paid * (1.0 - tie.feature / events) >= bar;

    let mut findings = Findings::default();
    let mut leave_out = |feature: usize, reason: &str| {
        findings
            .after_the_choice
            .entry(own[feature].field.column.clone())
            .or_insert_with(|| format!("recorded after the choice, it seems: {reason}"));
    };
    let predictors = if shape.has_weights { Vec::new() } else { dependence.predictors(profile.design_effect()) };
    for predictor in predictors.iter().filter(|predictor| predictor.feature < own.len()) {
        let is_tied = precedes_reward(ties[predictor.feature]) || ensures_reward(ties[predictor.feature]);
        match logger {
            // Where an arm's weights do not add up, the logger never chose it in some contexts, and that explains it.
            Logger::Known
                if predictor.arm.is_none_or(|arm| profile.arms.weight(arm).1 || profile.design_effect() > 1.5) =>
            {
                leave_out(predictor.feature, "it depends on the arm more than the propensities allow");
            }
            Logger::Unknown | Logger::ByFeatures
                if is_tied && is_even && !(has_listed && logger == Logger::ByFeatures) =>
            {
                leave_out(predictor.feature, "it depends on the arm and is tied to the reward");
            }
            _ => {}
        }
    }
    (0..own.len())
        .filter(|&feature| !has_listed && ensures_reward(ties[feature]))
        .for_each(|feature| leave_out(feature, "it gives the reward away"));
    let is_kept =
        |feature: usize| own.get(feature).is_none_or(|own| !findings.after_the_choice.contains_key(&own.field.column));
    if let (Logger::Fitted, Some(predictor)) = (logger, predictors.first()) {
        let cure = "give --propensity, or --categorical if the logger went by single values of a number";
        findings.fault =
            Some(format!("the estimated propensities do not explain the arms ({}); {cure}", predictor.describe(log)));
        return Ok(findings);
    }
    let unexplained = predictors.iter().find(|predictor| logger == Logger::Unknown && is_kept(predictor.feature));
    findings.fault = unexplained.map(|predictor| {
        format!(
            "the propensities are missing and the features predict the arm ({}); {BOTH_CURES}",
            predictor.describe(log)
        )
    });
    Ok(findings)
}
