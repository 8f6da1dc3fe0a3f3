//! The thread that keeps the published model up to date: by learning, or by picking up what another replica has learnt.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bandit_policies::Bandit;

use crate::database::Database;
use crate::failure::{Kind, Result, refuse};
use crate::flags::Settings;
use crate::jobs::{Job, Receipt};
use crate::model::{self, Model, Progress, Start};
use crate::records::{Choice, Decision, State, from_json, to_json};
use crate::service::{Published, Service};

const PAUSE: Duration = Duration::from_millis(25);
/// A policy that is built again learns from this many of the latest decisions.
const MOST_RELEARNT: i64 = 200_000;
/// The published policy is told of this many of the waiting decisions, so that it spreads its trials.
const MOST_AWAITED: i64 = 2000;

/// Keeps a chore to at most a tenth of the time, with some least pause between two runs.
struct Pace {
    next: Instant,
    pause: Duration,
}

impl Pace {
    fn new(milliseconds: u64) -> Self {
        Self { next: Instant::now(), pause: Duration::from_millis(milliseconds) }
    }

    /// The time now, if the chore is due.
    fn due(&self) -> Option<Instant> {
        Some(Instant::now()).filter(|now| *now >= self.next)
    }

    fn done(&mut self, start: Instant) {
        self.next = Instant::now() + self.pause.max(9 * start.elapsed());
    }
}

/// Teaches a new policy the latest decisions up to number `last`, as far as the database still has them.
fn relearn(policy: &mut Bandit, database: &mut Database, last: i64, progress: &Progress) -> Result<()> {
    let mut number = (last - MOST_RELEARNT).max(0);
    while number < last {
        let decisions = Decision::closed_after(database, number, i64::MAX)?;
        number = decisions.last().map_or(last, |own| own.number);
        for decision in decisions.iter().filter(|own| own.number <= last && own.is_active()) {
            // Arms that were forgotten stay so.
            if decision.choice.items.iter().all(|item| progress.statistics.arms.contains_key(&item.arm)) {
                model::admit(policy, decision);
                _ = model::learn(policy, decision);
            }
        }
    }
    Ok(())
}

fn give_weights(policy: &mut Bandit, settings: &Settings) -> Result<()> {
    if !settings.position_weights.is_empty() {
        policy.set_position_weights(&settings.position_weights)?;
    }
    Ok(())
}

/// The stored model, or the one that the flags ask for if there is none or it is to be replaced.
pub fn adopt(database: &mut Database, settings: &Settings, mut start: Start) -> Result<Model> {
    give_weights(&mut start.policy, settings)?;
    let stored = Model::load(database)?;
    let is_wanted = |stored: &Model| !start.is_named || stored.progress.origin == start.origin;
    let is_replaced = stored.as_ref().is_none_or(|stored| !is_wanted(stored));
    let progress = stored.map(|stored| stored.progress);
    if let Some(progress) = progress.as_ref().filter(|_| is_replaced && !settings.replace_model) {
        refuse!(
            "the database's model started from {}, not from {}; leave out --policy, --set and --model to carry on with it, or add --replace-model",
            progress.origin,
            start.origin
        );
    }
    for ((flag, now), before) in settings.digests().into_iter().zip(State::read(database, false)?.flags) {
        if before != 0 && before != now {
            eprintln!("warning: {flag} differs from the last run's; flags are not stored, so give them at every start");
        }
    }
    let (is_first, can_grow) = (progress.is_none(), settings.model.is_none());
    let progress = Progress { origin: start.origin, can_grow, ..progress.unwrap_or_default() };
    if is_replaced && can_grow {
        relearn(&mut start.policy, database, progress.number, &progress)?;
    }
    let new = Model { policy: start.policy, progress, edition: 0 };
    let (progress, policy) = (to_json(&new.progress), new.policy_bytes()?);
    database.transaction(|database| {
        let state = State::read(database, true)?;
        // Another replica may have started at the same moment.
        if is_first && database.query_first("SELECT edition FROM bandit_model", &[])?.is_none() {
            database
                .execute("INSERT INTO bandit_model VALUES (1, $1, $2)", &[progress[..].into(), policy[..].into()])?;
        } else if is_replaced && !is_first {
            let sql = "UPDATE bandit_model SET edition = edition + 1, progress = $1, policy = $2";
            database.execute(sql, &[progress[..].into(), policy[..].into()])?;
        }
        // Decisions are learnt in order, so a longer wait from an earlier run would hold up all that follow.
        let latest = state.clock_at(database.time()?) + settings.reward_wait.as_millis() as i64;
        let sql = "UPDATE bandit_decisions SET deadline = $1 WHERE number > $2 AND deadline > $1";
        database.execute(sql, &[latest.into(), new.progress.number.into()])
    })?;
    load(database, settings)
}

fn load(database: &mut Database, settings: &Settings) -> Result<Model> {
    let mut model = Model::load(database)?.ok_or_else(|| Kind::Unavailable.because("the database has no model"))?;
    give_weights(&mut model.policy, settings).map(|()| model)
}

pub struct Learner {
    service: Arc<Service>,
    model: Model,
    is_leader: bool,
    /// The number of the last decision in the stored model.
    saved: i64,
    /// What the published model knows of: its edition, the last decision learnt, and the last made.
    shown: (i64, i64, i64),
    /// The number of decisions at each second of the last minute.
    counts: VecDeque<(Instant, i64)>,
    looking: Pace,
    publishing: Pace,
    saving: Pace,
    expiring: Pace,
}

impl Learner {
    pub fn new(service: Arc<Service>, model: Model) -> Self {
        Self {
            saved: model.progress.number,
            is_leader: false,
            shown: (0, 0, 0),
            counts: VecDeque::new(),
            looking: Pace::new(200),
            publishing: Pace::new(50),
            saving: Pace::new(500),
            expiring: Pace::new(1000),
            service,
            model,
        }
    }

    fn write(&self, job: Job) -> Result<Receipt> {
        self.service.submit(job).blocking_recv().map_err(|_| Kind::Unavailable.because("the writer has stopped"))?
    }

    fn reload(&mut self, database: &mut Database) -> Result<()> {
        self.model = load(database, &self.service.settings)?;
        self.saved = self.model.progress.number;
        Ok(())
    }

    /// Takes the lead if it is free, and picks up a model that another server has saved.
    fn look(&mut self, database: &mut Database) -> Result<()> {
        self.is_leader = self.is_leader || database.try_to_lead()?;
        if database.query_one("SELECT edition FROM bandit_model", &[])?[0].integer() != self.model.edition {
            self.reload(database)?;
        }
        Ok(())
    }

    /// Builds the policy again with room for twice the features, if it may have more.
    fn grow(&mut self, database: &mut Database) -> Result<bool> {
        let (old, settings) = (&self.model.policy, &self.service.settings);
        let features = (2 * old.dim() - 1).min(settings.max_features.into());
        if !self.model.progress.can_grow || features < old.dim() {
            return Ok(false);
        }
        let mut policy = model::open_policy(&old.spec(), features, old.seed())?;
        give_weights(&mut policy, settings)?;
        relearn(&mut policy, database, self.model.progress.number, &self.model.progress)?;
        self.model.policy = policy;
        Ok(true)
    }

    /// Learns some decisions whose wait is over, and tells whether there were any.
    fn learn(&mut self, database: &mut Database, state: &State) -> Result<bool> {
        let sql = "SELECT deadline FROM bandit_decisions WHERE number > $1 ORDER BY number LIMIT 1";
        let Some(deadline) =
            database.query_first(sql, &[self.model.progress.number.into()])?.map(|row| row[0].integer())
        else {
            return Ok(false);
        };
        // Only a deadline that the stored clock has passed is final. With no traffic, nothing else moves that clock.
        if deadline > state.clock {
            let time = database.time()?;
            let is_due = deadline <= state.clock_at(time) || time < state.time;
            return Ok(is_due && self.write(Job::Tick).is_ok());
        }
        for decision in Decision::closed_after(database, self.model.progress.number, state.clock)? {
            if decision.is_active() {
                let mut crowded_out = model::admit(&mut self.model.policy, &decision);
                if crowded_out > 0 && self.grow(database)? {
                    crowded_out = 0;
                    model::admit(&mut self.model.policy, &decision);
                }
                let statistics = &mut self.model.progress.statistics;
                statistics.crowded_out += crowded_out as u64;
                match model::learn(&mut self.model.policy, &decision) {
                    Ok(()) => statistics.add(&decision),
                    Err(_) => statistics.unusable += 1,
                }
                self.model.forget_old_arms(self.service.settings.max_arms as usize);
            } else {
                self.model.progress.statistics.inactive += 1;
            }
            self.model.progress.number = decision.number;
        }
        Ok(true)
    }

    /// The edition guards against a second learner: of two that continue one model, only the first can save.
    fn save(&mut self) -> Result<()> {
        let job = Job::Save {
            edition: self.model.edition,
            progress: to_json(&self.model.progress),
            policy: self.model.policy_bytes()?,
        };
        if let Receipt::Done = self.write(job)? {
            (self.model.edition, self.saved) = (self.model.edition + 1, self.model.progress.number);
        }
        Ok(())
    }

    fn expire(&mut self, database: &mut Database, retention: Duration) -> Result<()> {
        let before = database.time()? - retention.as_millis() as i64;
        let oldest = database.query_first("SELECT number, time FROM bandit_decisions ORDER BY number LIMIT 1", &[])?;
        if oldest.is_some_and(|row| row[0].integer() <= self.saved && row[1].integer() < before) {
            self.write(Job::Expire { learnt: self.saved, before })?;
            self.expiring.pause = 4 * PAUSE;
        } else {
            self.expiring.pause = 40 * PAUSE;
        }
        Ok(())
    }

    fn publish(&mut self, database: &mut Database) -> Result<()> {
        let mut published = Published::of(&self.model, &self.service.settings)?;
        if let Some(encoder) = self.model.policy.encoder().filter(|_| published.health.is_some()) {
            let sql = "SELECT choice FROM bandit_decisions WHERE number > $1 ORDER BY number DESC LIMIT $2";
            database.each_row(sql, &[self.model.progress.number.into(), MOST_AWAITED.into()], |row| {
                let choice: Choice = from_json(row[0].bytes())?;
                choice.items.iter().for_each(|item| published.policy.expect_reward(encoder.arm_or_hash(&item.arm)));
                Ok(true)
            })?;
        }
        self.service.publish(published);
        Ok(())
    }

    fn count_traffic(&mut self, state: &State) {
        if self.counts.back().is_none_or(|(time, _)| time.elapsed() >= Duration::from_secs(1)) {
            self.counts.push_back((Instant::now(), state.decisions));
            self.counts.retain(|(time, _)| time.elapsed() <= Duration::from_secs(60));
        }
        self.service
            .recent
            .store(state.decisions - self.counts.front().map_or(0, |(_, count)| *count), Ordering::Relaxed);
    }

    /// Tells whether there may be more to do at once.
    fn step(&mut self, database: &mut Database) -> Result<bool> {
        if let Some(start) = self.looking.due() {
            self.look(database)?;
            // With no traffic, nothing else would find that the database works again.
            _ = self.service.write_fault.get().map(|_| self.write(Job::Tick));
            self.looking.done(start);
        }
        let state = State::read(database, false)?;
        self.service.note(state);
        self.count_traffic(&state);
        let is_busy = self.is_leader && self.learn(database, &state)?;
        self.service.learnt.store(self.model.progress.number, Ordering::Relaxed);
        let news = (if self.is_leader { 0 } else { self.model.edition }, self.model.progress.number, state.decisions);
        if let Some(start) = self.publishing.due().filter(|_| news != self.shown) {
            self.publish(database)?;
            self.shown = news;
            self.publishing.done(start);
        }
        // The writer reports its own failures, and both chores are tried again.
        if let Some(start) = self.saving.due().filter(|_| self.is_leader && self.saved != self.model.progress.number) {
            _ = self.save();
            self.saving.done(start);
        }
        if let (Some(start), Some(retention), true) =
            (self.expiring.due(), self.service.settings.retain, self.is_leader)
        {
            _ = self.expire(database, retention);
            self.expiring.done(start);
        }
        Ok(is_busy && self.model.progress.number < state.decisions)
    }

    pub fn run(mut self) {
        let (service, mut connection) = (self.service.clone(), None);
        while !service.is_stopping.load(Ordering::Relaxed) {
            let (opened, before) = (
                connection.take().map_or_else(|| Database::open(&service.settings.storage.place()), Ok),
                self.model.progress.number,
            );
            let outcome =
                opened.and_then(|mut database| self.step(&mut database).inspect(|_| connection = Some(database)));
            let outcome = outcome.map_err(|failure| failure.within("learning has paused"));
            // The lead ends with its connection.
            self.is_leader &= outcome.is_ok();
            service.is_learner.store(self.is_leader, Ordering::Relaxed);
            service.learn_fault.set(outcome.as_ref().err());
            match outcome {
                Ok(true) if self.model.progress.number - before >= crate::records::ROWS => {}
                Ok(_) => std::thread::sleep(PAUSE),
                Err(_) => std::thread::sleep(20 * PAUSE),
            }
        }
        if self.is_leader && self.saved != self.model.progress.number {
            _ = self.save();
        }
    }
}
