//! Which policy is best, by how much and how surely, in words.

use bandit_core::words::{grouped, listed, number, roughly};
use serde::Serialize;

use super::resampling::Resampling;
use super::{PolicyReport, SingleArm};
use crate::Interval;
use crate::stats::critical_value;

/// What a replay says about which policy to run.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// The policy that beats each of the others beyond chance, if there is one.
    pub winner: Option<String>,
    /// The policy with the best `dr`.
    pub leader: Option<String>,
    /// The policies that the leader beats beyond chance.
    pub beats: Vec<String>,
    /// The leader's lead over its closest rival. It includes the luck of learning if `repeats` is above 0.
    pub lead: Option<Interval>,
    /// Its lead over the best single arm, likewise.
    pub lead_over_single_arm: Option<Interval>,
    /// Whether it beats both the logging policy and the best single arm beyond chance.
    pub pays: bool,
    /// The number of repeats on parts of the log.
    pub repeats: usize,
    /// About how many more events would settle it, if the lead is as it seems.
    pub more_events: Option<u64>,
    /// The same in words.
    pub text: String,
}

/// One policy's `dr` less another's.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub value: f64,
    pub error: f64,
    pub samples: u64,
    /// What choices that the log cannot support may add or take away.
    pub unknown: f64,
}

impl Gap {
    pub fn interval(self) -> Interval {
        Interval::around(self.value, critical_value(self.samples) * self.error + self.unknown)
    }

    pub fn is_clear(self) -> bool {
        self.interval().low.is_some_and(|low| low > 0.0)
    }
}

/// The leader against another policy, or against the logging policy.
#[derive(Clone, Copy)]
pub(super) struct Duel {
    pub rival: usize,
    pub gap: Gap,
    /// Whether either of the two learns, so that luck has a part in it.
    pub learns: bool,
    /// Whether the repeats also favour the leader. `None` if there are none.
    pub is_confirmed: Option<bool>,
}

impl Duel {
    pub fn with_luck(self, leader: usize, luck: &Resampling) -> Self {
        let Some((mean, error)) = luck.of(leader, self.rival, self.gap.error).filter(|_| self.learns) else {
            return self;
        };
        let gap = Gap { error, samples: self.gap.samples.min(luck.repeats() as u64), ..self.gap };
        Self { gap, is_confirmed: Some(mean > 0.0), ..self }
    }

    pub fn is_won(&self) -> bool {
        self.gap.is_clear() && self.is_confirmed == Some(true)
    }
}

/// The words that suit the rewards.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    verb: &'static str,
    better: &'static str,
    unit: &'static str,
}

impl Terms {
    pub fn new(minimises: bool, has_slates: bool) -> Self {
        let (verb, better) = if minimises { ("averages", "less") } else { ("earns", "more") };
        Self { verb, better, unit: if has_slates { "per slate" } else { "per event" } }
    }
}

impl Answer {
    pub(super) fn none(reason: &str) -> Self {
        Self { text: format!("This log cannot tell which policy is best: {reason}."), ..Self::default() }
    }

    /// `duels` are against the other policies that have estimates, but for those that chose the `same` as the leader.
    pub(super) fn new(
        policies: &[PolicyReport],
        (leader, same): (usize, &[usize]),
        duels: &[Duel],
        (single, logger): (Option<(Duel, &SingleArm)>, Option<Duel>),
        repeats: usize,
        Terms { verb, better, unit }: Terms,
    ) -> Self {
        let leading = &policies[leader];
        let name = |duel: &Duel| policies[duel.rival].policy.clone();
        let worth = leading.estimates.dr.map(|dr| dr.to_string()).unwrap_or_default();
        let beats: Vec<String> = duels.iter().filter(|duel| duel.is_won()).map(name).collect();
        let unjudged: Vec<String> = policies
            .iter()
            .filter(|policy| policy.estimates.dr.is_none())
            .map(|policy| policy.policy.clone())
            .collect();
        let sureness =
            |duel: &&Duel| (duel.is_won(), (duel.gap.value - duel.gap.unknown) / duel.gap.error.max(f64::MIN_POSITIVE));
        let closest =
            duels.iter().min_by(|a, b| sureness(a).partial_cmp(&sureness(b)).unwrap_or(std::cmp::Ordering::Equal));
        let mut answer = Self {
            leader: Some(leading.policy.clone()),
            lead: closest.map(|duel| duel.gap.interval()),
            repeats,
            lead_over_single_arm: single.map(|(duel, _)| duel.gap.interval()),
            pays: logger.is_some_and(|duel| duel.is_won()) && single.is_none_or(|(duel, _)| duel.is_won()),
            ..Self::default()
        };
        let who = &leading.policy;
        let mut sentences = vec![match closest {
            None => format!("{who} {verb} {worth} {unit}."),
            Some(duel) if duel.is_won() => {
                answer.winner = unjudged.is_empty().then(|| who.clone());
                let rival = policies[duel.rival].estimates.dr.map_or(0.0, |dr| dr.value);
                let share = if rival > 0.0 {
                    format!(", or {}%", number(100.0 * duel.gap.value / rival))
                } else {
                    String::new()
                };
                let among = if unjudged.is_empty() { "is best" } else { "is the best of those that the log can judge" };
                format!(
                    "{who} {among}. It {verb} {worth} {unit}, which is {}{share} {better} than {}. That is a 95% interval{}.",
                    duel.gap.interval(),
                    name(duel),
                    if duel.learns { ", and allows for the luck of learning" } else { "" }
                )
            }
            Some(duel) => {
                let gap = duel.gap;
                let interval = duel.gap.interval();
                // The lead is clear four times in five once it is 2.8 standard errors.
                let needed = leading.events as f64 * ((2.8 * gap.error / (gap.value - gap.unknown)).powi(2) - 1.0);
                let outlook = match duel.is_confirmed {
                    None if gap.is_clear() => "That holds for this one run; without repeats, the luck of learning is unknown.".into(),
                    Some(false) if gap.is_clear() => "On halves of the log it does not lead, so the order depends on luck or on the length of the run.".into(),
                    _ if gap.value > gap.unknown && needed < 1e12 && interval.low.is_some() => {
                        let needed = needed.max(leading.events as f64 / 2.0);
                        answer.more_events = Some(needed as u64);
                        format!("If that lead is real, about {} more events should settle it.", roughly(needed))
                    }
                    _ if gap.unknown > 0.0 => "More of the same log will not settle it; log every arm with some probability.".into(),
                    _ => "There is too little difference or evidence to say how many more events would settle it.".into(),
                };
                let luck = if duel.learns && duel.is_confirmed.is_some() {
                    " once the luck of learning is counted"
                } else {
                    ""
                };
                match &beats[..] {
                    [] => format!(
                        "This log cannot tell which policy is best. {who} leads with {worth} {unit}, but its lead over {} is {interval}{luck}. {outlook}",
                        name(duel)
                    ),
                    _ => format!(
                        "{who} leads with {worth} {unit}, and beats {}. The log cannot tell it from {}: that lead is {interval}{luck}. {outlook}",
                        listed(&beats),
                        name(duel)
                    ),
                }
            }
        }];
        let same: Vec<String> = same.iter().map(|&run| policies[run].policy.clone()).collect();
        sentences.extend((!same.is_empty()).then(|| format!("{} made the same choices.", listed(&same))));
        sentences.extend((!unjudged.is_empty()).then(|| format!("The log cannot judge {}.", listed(&unjudged))));
        let remark = |interval: Interval| match interval {
            _ if interval.contains(0.0) => ", which may be nothing",
            _ if interval.value < 0.0 => ", which is a loss",
            _ => "",
        };
        sentences.extend(
            logger
                .map(|duel| duel.gap.interval())
                .map(|gain| format!("Against the logging policy, {who} gains {gain} {unit}{}.", remark(gain))),
        );
        sentences.extend(single.map(|(duel, single)| {
            let gain = duel.gap.interval();
            let value = crate::stats::cell(single.estimates.dr);
            format!("Always choosing {} {verb} {value}; against that, {who} gains {gain}{}.", single.arm, remark(gain))
        }));
        sentences.extend(answer.pays.then(|| "So it pays.".into()));
        if leading.live_rounds < leading.events {
            sentences.push(format!(
                "The replay stands for a live run of {} rounds, learning included.",
                grouped(leading.live_rounds)
            ));
        }
        Self { beats, text: sentences.join(" "), ..answer }
    }
}
