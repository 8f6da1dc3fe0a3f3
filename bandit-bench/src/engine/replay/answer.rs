//! Which policy is best, by how much and how surely, in words.

use serde::Serialize;

use super::luck::Luck;
use super::{PolicyReport, listed};
use crate::Interval;
use crate::report::number;
use crate::report::stats::critical_value;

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
    /// Whether the repeats also favour the leader. `None` if there are none.
    pub is_confirmed: Option<bool>,
}

impl Duel {
    pub fn with_luck(self, leader: usize, luck: &Luck) -> Self {
        let Some((mean, error)) = luck.of(leader, self.rival, self.gap.error) else { return self };
        let gap = Gap { error, samples: self.gap.samples.min(luck.repeats() as u64), ..self.gap };
        Self { gap, is_confirmed: Some(mean > 0.0), ..self }
    }

    pub fn is_won(&self) -> bool {
        self.gap.is_clear() && self.is_confirmed == Some(true)
    }
}

/// Two significant digits, with the thousands marked.
fn roughly(count: f64) -> String {
    let unit = 10f64.powf((count.log10().floor() - 1.0).max(0.0));
    crate::report::grouped(((count / unit).ceil() * unit) as u64)
}

impl Answer {
    pub(super) fn none(reason: &str) -> Self {
        Self { text: format!("This log cannot tell which policy is best: {reason}."), ..Self::default() }
    }

    /// `duels` are against the other policies that have estimates, and `logger` against the logging policy.
    pub(super) fn new(
        policies: &[PolicyReport],
        leader: usize,
        duels: &[Duel],
        logger: Option<Duel>,
        repeats: usize,
    ) -> Self {
        let (own, name) = (&policies[leader], |duel: &Duel| policies[duel.rival].policy.clone());
        let worth = own.estimates.dr.map(|dr| dr.to_string()).unwrap_or_default();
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
            leader: Some(own.policy.clone()),
            lead: closest.map(|duel| duel.gap.interval()),
            repeats,
            ..Self::default()
        };
        let who = &own.policy;
        let mut sentences = vec![match closest {
            None => format!("{who} earns {worth} per event."),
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
                    "{who} {among}. It earns {worth} per event, which is {}{share} more than {}. That is a 95% interval, and allows for the luck of learning.",
                    duel.gap.interval(),
                    name(duel)
                )
            }
            Some(duel) => {
                let (gap, interval) = (duel.gap, duel.gap.interval());
                // The lead is clear four times in five once it is 2.8 standard errors.
                let needed = own.events as f64 * ((2.8 * gap.error / (gap.value - gap.unknown)).powi(2) - 1.0);
                let outlook = match duel.is_confirmed {
                    None if gap.is_clear() => "That holds for this one run; without repeats, the luck of learning is unknown.".into(),
                    Some(false) if gap.is_clear() => "On halves of the log it does not lead, so the order depends on luck or on the length of the run.".into(),
                    _ if gap.value > gap.unknown && needed < 1e12 && interval.low.is_some() => {
                        let needed = needed.max(own.events as f64 / 2.0);
                        answer.more_events = Some(needed as u64);
                        format!("If that lead is real, about {} more events should settle it.", roughly(needed))
                    }
                    _ if gap.unknown > 0.0 => "More of the same log will not settle it; log every arm with some probability.".into(),
                    _ => "There is too little difference or evidence to say how many more events would settle it.".into(),
                };
                format!(
                    "This log cannot tell which policy is best. {who} leads with {worth} per event, but its lead over {} is {interval}{}. {outlook}",
                    name(duel),
                    if duel.is_confirmed.is_some() { " once the luck of learning is counted" } else { "" }
                )
            }
        }];
        sentences.extend(
            (answer.winner.is_none() && beats.len() < duels.len() && !beats.is_empty())
                .then(|| format!("It does beat {}.", listed(&beats))),
        );
        sentences.extend((!unjudged.is_empty()).then(|| format!("The log cannot judge {}.", listed(&unjudged))));
        sentences.extend(logger.map(|duel| {
            let (interval, verdict) = (duel.gap.interval(), if duel.is_won() { ", so it pays" } else { "" });
            let verdict = if interval.contains(0.0) {
                ", which may be nothing"
            } else if interval.value < 0.0 {
                ", which is a loss"
            } else {
                verdict
            };
            format!("Against the logging policy, {who} gains {interval} per event{verdict}.")
        }));
        if own.live_rounds < own.events {
            sentences.push(format!(
                "The replay stands for a live run of {} rounds, learning included.",
                crate::report::grouped(own.live_rounds)
            ));
        }
        Self { beats, text: sentences.join(" "), ..answer }
    }
}
