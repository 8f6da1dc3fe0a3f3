//! Teaching a policy every event of a log.

use bandit_envs::{Log, Seed, Skipped};
use bandit_policies::Bandit;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::events::{Events, Seen};
use crate::fit::{LogFit, learn};
use crate::input::Input;
use crate::ranking::Ranking;
use crate::scores::{Score, Scorer};
use crate::{Finding, Interval, guards};

/// The held-out value is that of the policy as it was before the last fifth of the log, or before this many last events.
const MOST_HELD_OUT: u64 = 50_000;

/// What a policy would have earned on the end of a log, before it learnt that too.
#[derive(Serialize)]
pub struct HeldOut {
    pub events: u64,
    pub value: Option<Interval>,
    /// Why there is no value.
    pub reason: Option<String>,
}

/// What was made of the order of the rows.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RowOrder {
    /// It played no part.
    Ignored,
    /// The rows have times, or the policy has a half-life.
    GivenAsTime,
    /// The rewards' level plainly moves along the rows.
    TakenForTime,
}

/// What training found.
pub struct Training {
    /// The number of events.
    pub events: u64,
    /// What was made of their order, for a policy that could follow time.
    pub order: Option<RowOrder>,
    /// The value, if it was wanted.
    pub held_out: Option<HeldOut>,
}

/// Sums what a policy earns on events that it has not learnt.
struct Valuer {
    scorer: Scorer,
    score: Score,
}

impl Valuer {
    fn add(&mut self, frozen: &Bandit, seen: &Seen<'_>) -> Result<()> {
        self.scorer.score(frozen, seen)?;
        self.score.add(seen, self.scorer.of_policy(frozen, seen)?);
        Ok(())
    }
}

fn frozen(mut policy: Bandit) -> Bandit {
    policy.freeze();
    policy.prepare();
    policy
}

/// Teaches the events one by one, and values those from number `cut` on.
fn train_in_order(policy: &mut Bandit, events: &Events<'_>, cut: u64, valuer: &mut Valuer) -> Result<Skipped> {
    let mut before_cut = None;
    events.each(|seen| {
        if seen.number >= cut {
            valuer.add(before_cut.get_or_insert_with(|| frozen(policy.clone())), seen)?;
        }
        learn(policy, seen)
    })
}

/// Fits the log as a whole, and values the events from number `cut` on. It does nothing, and returns `None`, if the policy
/// cannot be fitted so or the order of the rows matters.
fn train_from_sums(
    policy: &mut Bandit,
    input: &Input,
    seed: Seed,
    cut: u64,
    valuer: &mut Valuer,
) -> Result<Option<Skipped>> {
    let events = input.events(seed);
    // Much of this step runs on one core. The log's fingerprint is kept once it is known, so another finds it meanwhile.
    let first_step = || LogFit::first_that_suits(&events, std::slice::from_ref(policy));
    let (fit, _) = rayon::join(first_step, || input.encoder_after_learning());
    let Some(fit) = fit? else { return Ok(None) };
    let parts = fit.sum(&events, 2, |seen| usize::from(seen.number >= cut))?;
    let is_sorted = input.profile.sorted_by().is_some() || input.profile.is_sorted_by_reward_in_parts();
    if parts.level_moves() && !is_sorted {
        return Ok(None);
    }
    let is_valued = cut < input.profile.events;
    let (whole, before_cut) =
        rayon::join(|| fit.policy(&parts, |_| true), || is_valued.then(|| fit.policy(&parts, |part| part == 0)));
    let before_cut = before_cut.transpose()?.map(frozen);
    let held_out = Events { range: cut..events.range.end, ..events };
    let skipped = held_out.each(|seen| before_cut.iter().try_for_each(|frozen| valuer.add(frozen, seen)))?;
    *policy = whole?;
    Ok(Some(skipped))
}

fn reason_for_no_value(input: &Input) -> Option<String> {
    let order = input.profile.sorted_by().map(|key| format!("the rows are sorted by {key}"));
    let learnt = input.was_learnt.then(|| "the resumed policy has learnt these events before".into());
    learnt.or(input.fault()).or(order).or((input.profile.events < 100).then(|| "the log is too short".into()))
}

/// Teaches a policy every event of a log.
pub fn train(policy: &mut Bandit, input: &mut Input, seed: Seed, wants_value: bool) -> Result<Training> {
    let spec = policy.spec();
    let health = policy.health();
    let follows_time = health.is_some() || spec.half_life.is_some() || spec.landmarks.is_some();
    let has_time = input.has_times || spec.half_life.is_some();
    let may_fit_sums = health.is_some() && policy.updates() == 0 && !has_time;
    if follows_time && has_time {
        input.mend_order(seed, true)?;
    } else if follows_time && (!may_fit_sums || input.profile.sorted_by().is_some()) {
        // A policy that learns in order must not take that order for time, and the last rows must be a fair sample.
        input.shuffle(seed)?;
    }
    let events = input.events(seed);
    let count = input.profile.events;
    if input.shape().positions.is_some() && policy.position_weights().is_empty() {
        policy.set_position_weights(&Ranking::of(&events, input.profile.greatest_weight())?.weights)?;
    }
    let reason = reason_for_no_value(input);
    let held_out = if wants_value && reason.is_none() { (count / 5).min(MOST_HELD_OUT) } else { 0 };
    let cut = count - held_out;
    let scorer = Scorer::new(input, &input.profile, policy.position_weights());
    let mut valuer = Valuer { scorer, score: Score::new(held_out, 1) };

    let fitted = if may_fit_sums { train_from_sums(policy, input, seed, cut, &mut valuer)? } else { None };
    let order = match fitted {
        _ if has_time => RowOrder::GivenAsTime,
        None if may_fit_sums => RowOrder::TakenForTime,
        _ => RowOrder::Ignored,
    };
    let skipped = fitted.map_or_else(|| train_in_order(policy, &events, cut, &mut valuer), Ok)?;
    if count == 0 {
        return Err(Error::no_events("learn from", &skipped));
    }
    let value = valuer.score.interval(&valuer.scorer, 0.0).filter(|_| held_out > 0);
    let reason = reason.or(value.is_none().then(|| "the log has too few of its choices".into()));
    let again =
        input.was_learnt.then(|| "the resumed policy had learnt some of these events, which now count twice".into());
    input.warnings.extend(again);
    input.note(skipped.kinds().iter().cloned().map(Finding::Skipped));
    input.note(input.profile.odd_rewards(input));
    input.note(guards::findings(policy, health));
    let held_out = wants_value.then_some(HeldOut { events: held_out, value, reason });
    Ok(Training { events: count, order: follows_time.then_some(order), held_out })
}
