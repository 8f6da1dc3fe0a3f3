//! Finds the stretches in which rewards stop against all odds, as when a tracker breaks.
//!
//! Each arm has a recent rate of getting a reward. A run of decisions with none has the probability that those rates
//! predict, each falling as the run goes on. Once that is below one in a billion, the whole run is set aside, up to and
//! with the next decision that has a reward. The rates are per arm, so a policy that tries a useless arm raises no alarm.
//! An arm that stays silent after such a stretch is not expected to report, so its own failure is learnt.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::clock::SECOND;
use crate::store::{Outline, Turn};

/// A run's surprise is minus the logarithm of its probability. It is set aside at ln(10⁹), if it has so many decisions.
const ALARM: f64 = 20.7;
const SHORTEST_STRETCH: u64 = 30;
/// From ln(1000) on, the learner waits longer to see how a run ends.
const SUSPICION: f64 = 6.9;
/// It never waits behind more decisions than this, since rare rewards would hold it up.
const MOST_HELD: u64 = 2000;
/// A rate rests on so many rewards at most. That leaves it vague enough for daily swings.
const MEMORY: f64 = 30.0;
const MOST_ARMS: usize = 20_000;
/// An arm's first decision counts under this name, which no arm can have, since some services never repeat an arm.
const NEW_ARM: &str = "";

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Rate {
    rewards: f64,
    decisions: f64,
    /// Whether it has had no reward since a stretch.
    is_mute: bool,
}

/// The decisions since the last reward.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Run {
    after: Turn,
    start: i64,
    decisions: u64,
    by_arm: HashMap<String, f64>,
    surprise: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stretch {
    after: Turn,
    last: Turn,
    /// When its first and last decisions were made.
    pub start: i64,
    pub end: i64,
    pub decisions: u64,
}

/// It reads ahead of the learner.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Watch {
    /// The last decision that it has seen, and the last that the learner may take.
    pub seen: Turn,
    pub cleared: Turn,
    rates: HashMap<String, Rate>,
    run: Run,
    pub stretches: Vec<Stretch>,
}

impl Watch {
    fn is_alarmed(&self) -> bool {
        self.run.surprise >= ALARM && self.run.decisions >= SHORTEST_STRETCH
    }

    /// The stretch that is still going on.
    pub fn alarm(&self) -> Option<&Stretch> {
        self.stretches.last().filter(|_| self.is_alarmed())
    }

    pub fn sets_aside(&self, turn: Turn) -> bool {
        let first_not_before = self.stretches.partition_point(|stretch| stretch.last < turn);
        self.stretches.get(first_not_before).is_some_and(|stretch| stretch.after < turn)
    }

    /// Takes the next decision. One that says nothing of the rewards, such as a damaged one, is `None`.
    pub fn see(&mut self, turn: Turn, decision: Option<&Outline>) {
        self.seen = turn;
        if let Some((decision, item)) = decision.and_then(|decision| Some((decision, decision.choice.items.first()?))) {
            let arm = self.known_as(&item.arm);
            // A stretch includes the rewarded decision that ends its run, and the silent one that raises the alarm.
            if decision.outcome.is_rewarded() {
                self.extend_stretch(decision.time);
                self.end_run(arm);
            } else {
                self.extend_run(arm, decision.time);
                self.extend_stretch(decision.time);
            }
        }
        if self.run.surprise == 0.0 || self.is_alarmed() || self.run.decisions > MOST_HELD {
            self.cleared = turn;
        }
    }

    /// Lets the learner take the present run, if no further decision has come to settle it for this long.
    pub fn release_after(&mut self, idle: i64, reward_wait: i64) {
        let patience = if self.run.surprise < SUSPICION { SECOND / 5 } else { 2 * reward_wait.max(SECOND) };
        if idle >= patience {
            self.cleared = self.seen;
        }
    }

    fn known_as<'a>(&mut self, arm: &'a str) -> &'a str {
        if self.rates.contains_key(arm) {
            return arm;
        }
        if self.rates.len() >= MOST_ARMS {
            // The busy arms have their rates back within a few rewards.
            self.rates.retain(|name, _| name == NEW_ARM);
            self.run.by_arm.clear();
        }
        self.rates.insert(arm.into(), Rate::default());
        NEW_ARM
    }

    fn extend_run(&mut self, arm: &str, time: i64) {
        let run = &mut self.run;
        let silent = run.by_arm.entry(arm.into()).or_default();
        if let Some(rate) = self.rates.get(arm).filter(|rate| !rate.is_mute) {
            // The surprise is −ln of the chance of no reward, at a rate that falls as the silent decisions join its count.
            run.surprise -= (-rate.rewards / (rate.decisions + *silent + 1.0)).ln_1p();
        }
        *silent += 1.0;
        if run.decisions == 0 {
            run.start = time;
        }
        run.decisions += 1;
    }

    fn extend_stretch(&mut self, time: i64) {
        if !self.is_alarmed() {
            return;
        }
        let run = &self.run;
        let earlier = self.stretches.pop_if(|stretch| stretch.after == run.after);
        let decisions = earlier.map_or(run.decisions, |stretch| stretch.decisions + 1);
        self.stretches.push(Stretch { after: run.after, last: self.seen, start: run.start, end: time, decisions });
    }

    fn end_run(&mut self, rewarded_arm: &str) {
        let was_alarmed = self.is_alarmed();
        let run = std::mem::replace(&mut self.run, Run { after: self.seen, ..Run::default() });
        for (arm, silent) in run.by_arm {
            let rate = self.rates.entry(arm).or_default();
            if was_alarmed {
                rate.is_mute = true;
            } else {
                rate.decisions += silent;
            }
        }
        let rate = self.rates.entry(rewarded_arm.into()).or_default();
        let kept = (MEMORY / (rate.rewards + 1.0)).min(1.0);
        *rate = Rate { rewards: kept * (rate.rewards + 1.0), decisions: kept * (rate.decisions + 1.0), is_mute: false };
    }
}
