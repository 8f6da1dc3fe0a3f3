//! The server's state, as `/v1/status` gives it. The page and the metrics show the same.

pub mod page;
pub mod verdict;
mod warnings;

use std::cmp::Reverse;
use std::sync::atomic::Ordering;

use bandit_core::words::Interval;
use bandit_policies::{Budget, Health};
use serde::Serialize;

use crate::clock::{self, SECOND};
use crate::episode::Moment;
use crate::learn::{Period, Progress, Tally, Trouble};
use crate::service::Service;
use crate::settings::Change;

/// Only the arms that were chosen most are listed, and only the latest stretches of silence.
const MOST_ARMS: usize = 50;
const MOST_SILENCES: usize = 20;

#[derive(Serialize)]
pub struct ArmStatus {
    pub arm: String,
    pub chosen: u64,
    pub share: f64,
    pub value: Option<Interval>,
}

/// What the decisions of some span of time earned. A gain is a difference of rewards, so it keeps their sign.
#[derive(Serialize)]
pub struct Figures {
    pub join_rate: Option<f64>,
    pub reward: Option<Interval>,
    pub gain_over_uniform: Option<Interval>,
    pub gain_over_baseline: Option<Interval>,
    /// The decisions that named a baseline.
    pub with_baseline: u64,
    pub spend: Option<f64>,
}

impl Figures {
    pub fn of(tally: &Tally) -> Self {
        Self {
            join_rate: tally.join_rate(),
            reward: tally.reward(),
            gain_over_uniform: tally.over_uniform(),
            gain_over_baseline: tally.over_baseline(),
            with_baseline: tally.with_baseline,
            spend: tally.mean_spend(),
        }
    }
}

#[derive(Serialize)]
pub struct LastDay {
    pub learnt: u64,
    #[serde(flatten)]
    pub figures: Figures,
}

/// A stretch in which rewards stopped.
#[derive(Serialize)]
pub struct Silence {
    pub start: String,
    pub end: String,
    pub decisions: u64,
}

/// A field that a trained model lacks or, if there is a `value`, one with values that it lacks.
#[derive(Serialize)]
pub struct Unfamiliar {
    pub field: String,
    pub value: Option<String>,
    pub count: u64,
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
    pub set_aside: u64,
    pub last_minute: i64,
    #[serde(flatten)]
    pub life: Figures,
    pub last_day: LastDay,
    pub arms: Vec<ArmStatus>,
    pub known_arms: usize,
    pub periods: Vec<Period>,
    pub period_seconds: i64,
    pub policy: &'static str,
    pub updates: u64,
    pub features: usize,
    pub floor: f64,
    pub holdout: f64,
    pub budget: Option<f64>,
    pub price: Option<f64>,
    pub minimise: bool,
    pub position_weights: Vec<f64>,
    pub reward_wait_seconds: f64,
    pub changes: Vec<Change>,
    pub health: Option<Health>,
    pub is_silent: bool,
    pub silences: Vec<Silence>,
    pub unfamiliar: Vec<Unfamiliar>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    pub is_learner: bool,
    pub is_writable: bool,
    pub simulated: bool,
}

fn arms(progress: &Progress) -> Vec<ArmStatus> {
    let statistics = &progress.statistics;
    let mut arms: Vec<_> = statistics.arms.iter().map(|(name, counts)| (Reverse(counts.chosen), name)).collect();
    arms.sort_unstable();
    let status = |(Reverse(chosen), name): (Reverse<u64>, &String)| ArmStatus {
        arm: name.clone(),
        chosen,
        share: chosen as f64 / statistics.items as f64,
        value: statistics.life.value(name),
    };
    arms.into_iter().take(MOST_ARMS).map(status).collect()
}

fn silences(progress: &Progress) -> Vec<Silence> {
    let latest = progress.watch.stretches.iter().rev().take(MOST_SILENCES);
    latest
        .map(|stretch| Silence {
            start: clock::written(stretch.start),
            end: clock::written(stretch.end),
            decisions: stretch.decisions,
        })
        .collect()
}

fn unfamiliar(progress: &Progress, now: Moment) -> Vec<Unfamiliar> {
    let found = progress.troubles.present(now).filter_map(|(trouble, count, example)| match trouble {
        Trouble::UnknownField(field) => Some(Unfamiliar { field: field.clone(), value: None, count }),
        Trouble::UnknownValue(field) => Some(Unfamiliar { field: field.clone(), value: Some(example.into()), count }),
        _ => None,
    });
    found.collect()
}

impl Status {
    pub fn of(service: &Service) -> Self {
        // In this order, the counts are never behind the model.
        let published = service.published();
        let state = service.state();
        let policy = &published.policy;
        let progress = &published.progress;
        let settings = &published.settings;
        let statistics = &progress.statistics;
        let time = service.place.clock.now();
        // The learner knows of a decision only once its wait is over.
        let learnt_until = Moment { decisions: progress.passed, time: time - settings.reward_wait };
        let last_day = statistics.day_before(learnt_until.time);
        let mut status = Self {
            decisions: state.decisions,
            rewards: state.rewards,
            learnt: statistics.learnt,
            pending: (state.decisions - progress.passed).max(0),
            late: state.late,
            repeated: state.repeated,
            unknown: state.unknown,
            inactive: statistics.inactive,
            unusable: statistics.unusable,
            set_aside: statistics.set_aside,
            last_minute: service.last_minute.load(Ordering::Relaxed),
            life: Figures::of(&statistics.life),
            last_day: LastDay { learnt: last_day.decisions, figures: Figures::of(&last_day) },
            arms: arms(progress),
            known_arms: statistics.arms.len(),
            periods: statistics.periods.clone(),
            period_seconds: statistics.period / SECOND,
            policy: policy.name(),
            updates: policy.updates(),
            features: policy.dim(),
            floor: policy.spec().floor,
            holdout: settings.holdout,
            budget: policy.budget().map(Budget::limit),
            price: policy.budget().map(|_| policy.price()),
            minimise: policy.minimises(),
            position_weights: policy.position_weights(),
            reward_wait_seconds: settings.reward_wait as f64 / SECOND as f64,
            changes: published.changes.to_vec(),
            health: policy.health(),
            is_silent: progress.watch.alarm().is_some(),
            silences: silences(progress),
            unfamiliar: unfamiliar(progress, learnt_until),
            warnings: Vec::new(),
            notes: warnings::notes(&published),
            is_learner: service.is_leader.load(Ordering::Relaxed),
            is_writable: service.write_fault.get().is_none(),
            simulated: statistics.is_simulated,
        };
        status.warnings = [
            warnings::of_service(service, &published),
            warnings::of_reports(&status, &state, time),
            warnings::of_learning(progress, learnt_until),
        ]
        .concat();
        status
    }
}
