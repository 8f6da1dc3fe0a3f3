//! The one thread that writes. All jobs that are waiting share a transaction, and so one flush to the disk.

use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;

use crate::database::{Cell, Database};
use crate::failure::{Kind, Result, refuse};
use crate::jobs::{Job, Receipt, Reward, Target, Ticket};
use crate::records::{Choice, Outcome, State, from_json, to_json};
use crate::service::Service;

const MOST_JOBS: usize = 1024;
/// The most rewards with keys of their own for one decision.
const MOST_KEYS: usize = 1000;

fn position(target: &Target, choice: &Choice) -> Result<usize> {
    let found = match target {
        Target::Only if choice.items.len() > 1 => {
            refuse!("this decision is a slate, so say which `arm` or `position` earned the reward")
        }
        Target::Only => Some(0),
        Target::Position(position) => Some(*position).filter(|position| *position < choice.items.len()),
        Target::Arm(arm) => choice.items.iter().position(|item| item.arm == *arm),
        Target::Slot(slot) => choice.slots.iter().position(|own| own == slot),
    };
    found
        .ok_or_else(|| Kind::Invalid.because("this decision has no such arm, position or slot; positions count from 0"))
}

struct Batch<'a> {
    service: &'a Service,
    database: &'a mut Database,
    state: State,
}

impl Batch<'_> {
    fn decide(&mut self, id: &str, request: &[u8], choice: &[u8]) -> Result<Receipt> {
        let (settings, number) = (&self.service.settings, self.state.decisions + 1);
        if number - self.service.learnt.load(Ordering::Relaxed) <= settings.max_pending {
            let sql = "INSERT INTO bandit_decisions VALUES ($1, $2, $3, $4, $5, $6, NULL) ON CONFLICT (id) DO NOTHING";
            let deadline = self.state.clock + settings.reward_wait.as_millis() as i64;
            let row =
                [number.into(), Cell::Text(id), self.state.time.into(), deadline.into(), request.into(), choice.into()];
            if self.database.execute(sql, &row)? == 1 {
                self.state.decisions = number;
                return Ok(Receipt::Done);
            }
        }
        Ok(
            match self
                .database
                .query_first("SELECT request, choice FROM bandit_decisions WHERE id = $1", &[Cell::Text(id)])?
            {
                Some(row) => Receipt::Earlier(row[0].bytes().into(), from_json(row[1].bytes())?),
                None => Receipt::Refused(Kind::Unavailable.because(format_args!(
                    "{} decisions are waiting to be learnt, which is the server's --max-pending",
                    settings.max_pending
                ))),
            },
        )
    }

    /// Lets `change` work on a decision's outcome, knowing whether its wait is over.
    fn amend(
        &mut self,
        id: &str,
        change: impl FnOnce(&mut State, &Choice, &mut Outcome, bool) -> Result<Receipt>,
    ) -> Result<Receipt> {
        let sql = "SELECT number, deadline, choice, outcome FROM bandit_decisions WHERE id = $1";
        let Some(row) = self.database.query_first(sql, &[Cell::Text(id)])? else {
            self.state.unknown += 1;
            return Ok(Receipt::Unknown);
        };
        let (mut state, mut outcome) = (self.state, Outcome::read(&row[3])?);
        match change(&mut state, &from_json(row[2].bytes())?, &mut outcome, row[1].integer() <= self.state.clock) {
            Ok(receipt) => {
                let sql = "UPDATE bandit_decisions SET outcome = $1 WHERE number = $2";
                self.database.execute(sql, &[to_json(&outcome)[..].into(), row[0].clone()])?;
                self.state = state;
                Ok(receipt)
            }
            Err(failure) => Ok(Receipt::Refused(failure)),
        }
    }

    fn reward(&mut self, id: &str, rewards: &[Reward]) -> Result<Receipt> {
        let settings = &self.service.settings;
        let sums = settings.rewards == crate::flags::Rewards::Sum;
        self.amend(id, |state, choice, outcome, is_closed| {
            let mut receipt = Receipt::Repeated;
            for Reward { target, value, key } in rewards {
                let at = position(target, choice)?;
                // Where only the first counts, all of a position's rewards are the same one.
                let key = if sums { key.clone() } else { is_closed.then(String::new) }.map(|key| (at, key));
                let is_new = key.as_ref().is_none_or(|key| !outcome.keys.contains(key));
                let Some(total) = settings.aggregation().add(outcome.reward(at), *value)?.filter(|_| is_new) else {
                    state.repeated += 1;
                    continue;
                };
                outcome.keys.extend(key);
                if outcome.keys.len() > MOST_KEYS {
                    refuse!("a decision takes at most {MOST_KEYS} rewards with keys");
                }
                if is_closed {
                    (state.late, receipt) = (state.late + 1, Receipt::Late);
                } else {
                    settings.check_reward(total)?;
                    outcome.rewards.resize(outcome.rewards.len().max(at + 1), None);
                    (outcome.rewards[at], state.rewards, receipt) = (Some(total), state.rewards + 1, Receipt::Done);
                }
            }
            Ok(receipt)
        })
    }

    fn apply(&mut self, job: &Job) -> Result<Receipt> {
        let changed = match job {
            Job::Decide { id, request, choice } => return self.decide(id, request, choice),
            Job::Reward { id, rewards } => return self.reward(id, rewards),
            Job::Activate { id } => {
                return self.amend(id, |_, _, outcome, is_closed| {
                    outcome.is_activated |= !is_closed;
                    Ok(if outcome.is_activated { Receipt::Done } else { Receipt::Late })
                });
            }
            Job::Save { edition, progress, policy } => self.database.execute(
                "UPDATE bandit_model SET edition = edition + 1, progress = $1, policy = $2 WHERE edition = $3",
                &[progress[..].into(), policy[..].into(), (*edition).into()],
            )?,
            Job::Expire { learnt, before } => self.database.execute(
                "DELETE FROM bandit_decisions
                 WHERE number < (SELECT min(number) + 20000 FROM bandit_decisions) AND number <= $1 AND time < $2",
                &[(*learnt).into(), (*before).into()],
            )?,
            Job::Tick => 1,
        };
        Ok(if changed > 0 { Receipt::Done } else { Receipt::Unknown })
    }
}

fn commit(service: &Service, flags: [u32; 6], database: &mut Database, tickets: &[Ticket]) -> Result<Vec<Receipt>> {
    let (state, receipts) = database.transaction(|database| {
        let (state, time) = (State::read(database, true)?, database.time()?);
        let state = State { writes: state.writes + 1, clock: state.clock_at(time), time, flags, ..state };
        let mut batch = Batch { service, database, state };
        let receipts = tickets.iter().map(|(job, _)| batch.apply(job)).collect::<Result<Vec<_>>>()?;
        batch.database.execute("UPDATE bandit_state SET state = $1", &[to_json(&batch.state)[..].into()])?;
        Ok((batch.state, receipts))
    })?;
    service.note(state);
    Ok(receipts)
}

pub fn run(service: &Service, database: Database, jobs: &Receiver<Ticket>) {
    let (place, mut connection) = (service.settings.storage.place(), Some(database));
    let flags = service.settings.digests().map(|(_, digest)| digest);
    while let Ok(first) = jobs.recv() {
        let tickets: Vec<Ticket> = [first].into_iter().chain(jobs.try_iter().take(MOST_JOBS)).collect();
        let outcome = connection.take().map_or_else(|| Database::open(&place), Ok).and_then(|mut database| {
            let outcome = commit(service, flags, &mut database, &tickets);
            // After an error, a connection to PostgreSQL may be broken.
            connection = (outcome.is_ok() || !database.is_shared()).then_some(database);
            outcome
        });
        let outcome = outcome
            .map_err(|failure| Kind::Unavailable.because(format_args!("the database cannot be written: {failure}")));
        service.write_fault.set(outcome.as_ref().err());
        match outcome {
            Ok(receipts) => {
                tickets.into_iter().zip(receipts).for_each(|((_, reply), receipt)| _ = reply.send(Ok(receipt)))
            }
            Err(failure) => tickets.into_iter().for_each(|(_, reply)| _ = reply.send(Err(failure.clone()))),
        }
    }
}
