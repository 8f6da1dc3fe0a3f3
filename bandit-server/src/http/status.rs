//! The server's state, as `/v1/status` gives it. The page and the metrics show the same.

use std::sync::atomic::Ordering;

use bandit_policies::Health;
use serde::Serialize;

use crate::service::Service;
use crate::statistics::{Interval, Period, Statistics};

/// Only the arms that were chosen most are listed.
const MOST_ARMS: usize = 50;

#[derive(Serialize)]
pub struct ArmStatus {
    pub arm: String,
    pub chosen: u64,
    pub share: f64,
    pub value: Option<Interval>,
}

#[derive(Serialize)]
pub struct Status {
    pub decisions: i64,
    pub rewards: u64,
    pub learnt: u64,
    pub pending: i64,
    pub late: u64,
    pub repeated: u64,
    pub unknown: u64,
    pub inactive: u64,
    pub unusable: u64,
    pub last_minute: i64,
    pub join_rate: Option<f64>,
    pub reward: Option<Interval>,
    pub gain_over_uniform: Option<Interval>,
    pub arms: Vec<ArmStatus>,
    pub known_arms: usize,
    pub periods: Vec<Period>,
    pub period_seconds: i64,
    pub policy: &'static str,
    pub updates: u64,
    pub floor: f64,
    pub position_weights: Vec<f64>,
    pub reward_wait_seconds: f64,
    pub health: Option<Health>,
    pub warnings: Vec<String>,
    pub is_learner: bool,
    pub is_writable: bool,
    pub simulated: bool,
}

fn arms(statistics: &Statistics) -> Vec<ArmStatus> {
    let mut arms: Vec<_> = statistics.arms.iter().collect();
    arms.sort_unstable_by_key(|(name, own)| (std::cmp::Reverse(own.chosen), *name));
    let status = |(name, own): (&String, &crate::statistics::ArmTotals)| ArmStatus {
        arm: name.clone(),
        chosen: own.chosen,
        share: own.chosen as f64 / statistics.items as f64,
        value: own.value.interval(),
    };
    arms.into_iter().take(MOST_ARMS).map(status).collect()
}

impl Status {
    pub fn of(service: &Service) -> Self {
        // In this order, the counts are never behind the model.
        let (published, state) = (service.published(), service.state());
        let (policy, statistics) = (&published.policy, &published.progress.statistics);
        let mut status = Self {
            decisions: state.decisions,
            rewards: state.rewards,
            learnt: statistics.learnt,
            pending: (state.decisions - published.progress.number).max(0),
            late: state.late,
            repeated: state.repeated,
            unknown: state.unknown,
            inactive: statistics.inactive,
            unusable: statistics.unusable,
            last_minute: service.recent.load(Ordering::Relaxed),
            join_rate: (statistics.learnt > 0).then(|| statistics.rewarded as f64 / statistics.learnt as f64),
            reward: statistics.reward.interval(),
            gain_over_uniform: statistics.gain.interval().filter(|_| statistics.with_gaps <= statistics.learnt / 100),
            arms: arms(statistics),
            known_arms: statistics.arms.len(),
            periods: statistics.periods.clone(),
            period_seconds: statistics.period / 1000,
            policy: policy.name(),
            updates: policy.updates(),
            floor: policy.spec().floor,
            position_weights: policy.position_weights(),
            reward_wait_seconds: service.settings.reward_wait.as_secs_f64(),
            health: published.health,
            warnings: Vec::new(),
            is_learner: service.is_learner.load(Ordering::Relaxed),
            is_writable: service.write_fault.get().is_none(),
            simulated: statistics.is_simulated,
        };
        let faults = [service.write_fault.get(), service.learn_fault.get()].into_iter().flatten();
        status.warnings =
            faults
                .map(|fault| format!("Now {fault}."))
                .chain(status.doubts(
                    statistics,
                    policy.spec().uses(bandit_policies::Setting::Alpha) && policy.spec().alpha == 0.0,
                ))
                .collect();
        status
    }

    /// What an operator should know, each with what to do about it.
    fn doubts(&self, statistics: &Statistics, is_greedy: bool) -> Vec<String> {
        let (health, mut doubts) = (self.health.unwrap_or_default(), Vec::new());
        let mut say =
            |count: u64, words: &str| doubts.extend((count > 0).then(|| words.replace("{}", &count.to_string())));
        let unless_rare = |count: u64| if count > self.rewards / 100 { count } else { 0 };
        say(
            unless_rare(self.late),
            "{} rewards came after their decision's wait, and were not learnt. Raise --reward-wait.",
        );
        say(
            unless_rare(self.unknown),
            "{} reports named no known decision. Send the id that the decision was answered with.",
        );
        let unrewarded = if self.rewards == 0 && self.learnt >= 100 { self.learnt } else { 0 };
        say(unrewarded, "None of {} decisions got a reward. Check that rewards are sent.");
        say(
            self.unusable,
            "{} decisions did not fit the model, and were not learnt. That is usual just after --replace-model.",
        );
        say(
            statistics.crowded_out,
            "A feature was left out {} times for want of room. Send fewer categories, or raise --max-features.",
        );
        say(
            statistics.with_gaps,
            "{} decisions gave some arm no chance, so they cannot judge other choices. A --floor above 0 usually mends that.",
        );
        say(
            health.stray_rewards,
            "{} rewards lay far beyond all others, and are held back until such values recur. Check their source.",
        );
        say(
            health.stray_features,
            "{} contexts had a number far beyond all others, and count for little. Check their source.",
        );
        say(health.stray_loads, "{} loads were far above the usual ones. Check their unit.");
        say(health.stuck_rewards, "{} rewards were passed over because one value kept repeating. Check for an outage.");
        say(
            health.changes,
            "Changes seen in the rewards: {}. The policy forgot older ones. If nothing has changed, check that its features can explain them.",
        );
        let is_single = is_greedy && self.policy == "ucb1";
        say(
            is_single.into(),
            "This model ignores the context and sends everyone the best arm. To let it personalise, start with --policy auto.",
        );
        doubts
    }
}
