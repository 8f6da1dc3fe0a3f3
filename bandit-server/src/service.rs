//! What the routes, the writer and the learner share.

use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use hyper::body::Bytes;
use tokio::sync::oneshot;

use crate::ask::{Ask, Form, Name};
use crate::choose::{Chooser, Chosen};
use crate::failure::{Failure, Kind, Result};
use crate::learn::Published;
use crate::settings::Settings;
use crate::store::place::Place;
use crate::store::{Choice, Claim, Job, NewDecision, Receipt, Reward, State, Ticket, to_json, user_key};

/// A request gets 503 if its commit has not begun by then.
pub const PATIENCE: Duration = Duration::from_secs(8);
/// The check of health waits this long. A write within the last so many milliseconds is proof enough for it.
const HEALTH_PATIENCE: Duration = Duration::from_secs(3);
const FRESH_WRITE: i64 = 50;
/// A decision with a longer request may take long enough to hold up others.
const LONG_REQUEST: usize = 16 << 10;
/// After so many decisions, an arm that a flag names should have been offered.
const DECISIONS_TO_APPEAR: u64 = 20;

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The failure that a thread last met, until it next succeeds.
#[derive(Default)]
pub struct Fault(Mutex<Option<Failure>>);

impl Fault {
    pub fn set(&self, failure: Option<&Failure>) {
        let before = std::mem::replace(&mut *locked(&self.0), failure.cloned());
        match (before, failure) {
            (None, Some(failure)) => tracing::error!("{failure}"),
            (Some(before), None) => tracing::info!("recovered from: {before}"),
            _ => {}
        }
    }

    pub fn get(&self) -> Option<Failure> {
        locked(&self.0).clone()
    }
}

/// Which of the arms that flags name this process has been offered, and in how many decisions.
#[derive(Default)]
struct Sightings {
    decisions: u64,
    arms: HashSet<String>,
}

pub struct Service {
    pub place: Place,
    published: Mutex<Arc<Published>>,
    state: Mutex<Arc<State>>,
    jobs: mpsc::Sender<Ticket>,
    id_hasher: RandomState,
    id_count: AtomicU64,
    sightings: Mutex<Sightings>,
    last_write: AtomicI64,
    is_stopping: AtomicBool,
    /// Decisions in the last minute, over all replicas.
    pub last_minute: AtomicI64,
    pub is_leader: AtomicBool,
    pub write_fault: Fault,
    pub learn_fault: Fault,
}

pub struct Decided {
    pub id: Name,
    pub ask: Ask,
    pub choice: Choice,
}

impl Decided {
    /// The first answer to this id, if the writer found one.
    pub fn or_earlier(self, receipt: Receipt) -> Result<Self> {
        let Receipt::Earlier(request, choice) = receipt else { return Ok(self) };
        let first = choice.ask(&request)?;
        let outline =
            |ask: &Ask| (ask.form, ask.top, ask.arms.iter().map(|arm| arm.id.text.clone()).collect::<BTreeSet<_>>());
        if outline(&first) != outline(&self.ask) {
            return Err(Kind::Conflict.because(format_args!(
                "the id {:?} was used for a decision among other arms; give each decision its own id",
                self.id.text
            )));
        }
        Ok(Self { id: self.id, ask: first, choice: *choice })
    }
}

impl Service {
    pub fn new(place: Place, published: Published, state: State, jobs: mpsc::Sender<Ticket>) -> Self {
        Self {
            place,
            published: Mutex::new(Arc::new(published)),
            state: Mutex::new(Arc::new(state)),
            jobs,
            id_hasher: RandomState::new(),
            id_count: 0.into(),
            sightings: Mutex::default(),
            last_write: 0.into(),
            is_stopping: false.into(),
            last_minute: 0.into(),
            is_leader: false.into(),
            write_fault: Fault::default(),
            learn_fault: Fault::default(),
        }
    }

    pub fn published(&self) -> Arc<Published> {
        locked(&self.published).clone()
    }

    pub fn publish(&self, published: Published) {
        let old = std::mem::replace(&mut *locked(&self.published), Arc::new(published));
        // A large model is freed outside the lock.
        drop(old);
    }

    /// The latest state that this server has seen.
    pub fn state(&self) -> Arc<State> {
        locked(&self.state).clone()
    }

    pub fn note_state(&self, state: State) {
        let mut known = locked(&self.state);
        if state.writes >= known.writes {
            *known = Arc::new(state);
        }
    }

    pub fn note_write(&self, state: State) {
        self.last_write.store(self.place.clock.now(), Ordering::Relaxed);
        self.note_state(state);
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    pub fn ticket(&self, job: Job) -> (Ticket, oneshot::Receiver<Result<Receipt>>) {
        let (reply, receipt) = oneshot::channel();
        (Ticket { job, claim: Claim::default(), time: self.place.clock.now(), reply }, receipt)
    }

    /// If this fails, the job has had no effect and never will.
    async fn write(&self, job: Job) -> Result<Receipt> {
        let (ticket, mut receipt) = self.ticket(job);
        let claim = ticket.claim.clone();
        _ = self.jobs.send(ticket);
        loop {
            match tokio::time::timeout(PATIENCE, &mut receipt).await {
                Ok(Ok(Ok(Receipt::Refused(failure)))) => return Err(failure),
                Ok(outcome) => return outcome.unwrap_or_else(|_| Err(Failure::no_answer())),
                Err(_) => self.write_fault.set(Some(&Failure::no_answer())),
            }
            if claim.give_up() {
                return Err(Failure::no_answer());
            }
        }
    }

    /// Whether the database takes a write now.
    pub async fn is_healthy(&self) -> bool {
        let is_fresh = self.place.clock.since(self.last_write.load(Ordering::Relaxed)) < FRESH_WRITE;
        (is_fresh && self.write_fault.get().is_none())
            || matches!(tokio::time::timeout(HEALTH_PATIENCE, self.write(Job::Tick)).await, Ok(Ok(_)))
    }

    /// It starts with the time, so that new ids lie together in the database's index.
    fn new_id(&self) -> Name {
        let count = self.id_count.fetch_add(1, Ordering::Relaxed);
        format!("{:012x}{:04x}{:016x}", self.place.clock.now(), count as u16, self.id_hasher.hash_one(count))
            .as_str()
            .into()
    }

    fn note_sightings(&self, settings: &Settings, ask: &Ask) {
        if settings.named_arms().next().is_none() {
            return;
        }
        let mut sightings = locked(&self.sightings);
        sightings.decisions += 1;
        for (_, arm) in settings.named_arms() {
            if !sightings.arms.contains(arm) && ask.arms.iter().any(|offered| offered.id.text == *arm) {
                sightings.arms.insert(arm.clone());
            }
        }
    }

    /// Whether this process has had a good many requests, and none offered this arm that a flag names.
    pub fn has_never_seen(&self, arm: &str) -> bool {
        let sightings = locked(&self.sightings);
        sightings.decisions >= DECISIONS_TO_APPEAR && !sightings.arms.contains(arm)
    }

    /// Makes a decision, and the job that stores it.
    pub fn choose(&self, form: Form, request: Bytes) -> Result<(Decided, Job)> {
        let published = self.published();
        let mut ask = Ask::read(form, &request)?;
        ask.check()?;
        let id = ask.id.clone().unwrap_or_else(|| self.new_id());
        let user = ask.user();
        let chooser = Chooser {
            policy: &published.policy,
            settings: &published.settings,
            holdout: published.holdout,
            slots: &self.state().slots,
            id: &id.text,
            user: user.as_deref(),
        };
        let Chosen { choice, odds_in_group } = chooser.choose(&mut ask)?;
        self.note_sightings(&published.settings, &ask);
        let job = Job::Decide(NewDecision {
            id: id.text.clone(),
            request,
            choice: to_json(&choice),
            choice_if_returning: odds_in_group.map(|odds| to_json(&Choice { odds: Some(odds), ..choice.clone() })),
            user_key: user.as_deref().map(user_key),
            slots: choice.slots.clone(),
        });
        Ok((Decided { id, ask, choice }, job))
    }

    /// Makes a decision, and returns once it is durable.
    pub async fn decide(&self, form: Form, request: Bytes) -> Result<Decided> {
        // Thompson sampling's probabilities take an integral, or many draws.
        let is_slow = request.len() > LONG_REQUEST || self.published().policy.spec().policy.has_posterior_draws();
        let choose = || self.choose(form, request);
        let (decided, job) = if is_slow { tokio::task::block_in_place(choose) } else { choose() }?;
        decided.or_earlier(self.write(job).await?)
    }

    pub async fn reward(&self, id: Name, rewards: Vec<Reward>) -> Result<Receipt> {
        id.check("the id")?;
        let settings = self.published().settings.clone();
        rewards.iter().try_for_each(|reward| settings.check_reward(reward.value))?;
        self.write(Job::Reward { id: id.text, rewards }).await
    }

    pub async fn activate(&self, id: Name) -> Result<Receipt> {
        id.check("the id")?;
        self.write(Job::Activate { id: id.text }).await
    }
}
