//! What the routes, the writer and the learner share.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use bandit_policies::Bandit;
use hyper::body::Bytes;
use tokio::sync::oneshot;

use crate::ask::{Ask, Form, Name};
use crate::choose::choose;
use crate::database::wall_time;
use crate::failure::{Failure, Kind, Result};
use crate::flags::Settings;
use crate::jobs::{Job, Receipt, Reward, Ticket};
use crate::model::{Model, Progress};
use crate::records::{Choice, State, to_json};
use crate::shares::ShareLimits;

/// The floor of a model that has none of its own.
const FLOOR: f64 = 0.1;
/// A request gets 503 if the database takes longer.
const PATIENCE: Duration = Duration::from_secs(20);
/// A decision with a longer request may take long enough to hold up others.
const LONG_REQUEST: usize = 16 << 10;

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The failure that a thread last met, until it next succeeds.
#[derive(Default)]
pub struct Fault(Mutex<Option<Failure>>);

impl Fault {
    pub fn set(&self, failure: Option<&Failure>) {
        use std::io::Write;
        let before = std::mem::replace(&mut *locked(&self.0), failure.cloned());
        // With a full disk, standard error may fail too.
        match (before, failure) {
            (None, Some(failure)) => _ = writeln!(std::io::stderr(), "warning: {failure}"),
            (Some(before), None) => _ = writeln!(std::io::stderr(), "recovered from: {before}"),
            _ => {}
        }
    }

    pub fn get(&self) -> Option<Failure> {
        locked(&self.0).clone()
    }
}

/// The copy of the model that decides.
pub struct Published {
    pub policy: Bandit,
    pub progress: Progress,
    /// As of the learner's own copy, which expects no rewards.
    pub health: Option<bandit_policies::Health>,
}

impl Published {
    pub fn of(model: &Model, settings: &Settings) -> Result<Self> {
        let mut policy = model.policy.clone();
        let own = Some(policy.spec().floor).filter(|&floor| floor > 0.0);
        policy.set_floor(settings.floor.or(own).unwrap_or(FLOOR))?;
        settings.seed.into_iter().for_each(|seed| policy.reseed(seed));
        policy.prepare();
        Ok(Self { health: policy.health(), policy, progress: model.progress.clone() })
    }
}

pub struct Service {
    pub settings: Settings,
    shares: ShareLimits,
    published: Mutex<Arc<Published>>,
    state: Mutex<State>,
    jobs: mpsc::Sender<Ticket>,
    ids: (RandomState, AtomicU64),
    /// The number of the last decision that the model has passed.
    pub learnt: AtomicI64,
    /// Decisions in the last minute, over all replicas.
    pub recent: AtomicI64,
    pub is_learner: AtomicBool,
    pub is_stopping: AtomicBool,
    pub write_fault: Fault,
    pub learn_fault: Fault,
}

/// A decision that is durable.
pub struct Decided {
    pub id: Name,
    pub ask: Ask,
    pub choice: Choice,
}

impl Service {
    pub fn new(settings: Settings, model: &Model) -> Result<(Self, mpsc::Receiver<Ticket>)> {
        let (jobs, queue) = mpsc::channel();
        let service = Self {
            shares: ShareLimits::new(&settings.min_share, &settings.max_share)?,
            published: Mutex::new(Arc::new(Published::of(model, &settings)?)),
            state: Mutex::default(),
            ids: Default::default(),
            learnt: model.progress.number.into(),
            recent: 0.into(),
            is_learner: false.into(),
            is_stopping: false.into(),
            write_fault: Fault::default(),
            learn_fault: Fault::default(),
            settings,
            jobs,
        };
        Ok((service, queue))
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
    pub fn state(&self) -> State {
        *locked(&self.state)
    }

    pub fn note(&self, state: State) {
        let mut known = locked(&self.state);
        if state.writes >= known.writes {
            *known = state;
        }
    }

    pub fn submit(&self, job: Job) -> oneshot::Receiver<Result<Receipt>> {
        let (reply, receipt) = oneshot::channel();
        _ = self.jobs.send((job, reply));
        receipt
    }

    async fn write(&self, job: Job) -> Result<Receipt> {
        match tokio::time::timeout(PATIENCE, self.submit(job)).await {
            Ok(Ok(Ok(Receipt::Refused(failure)))) => Err(failure),
            Ok(Ok(outcome)) => outcome,
            _ => Err(Kind::Unavailable.because("the database does not answer; repeat the request with the same id")),
        }
    }

    /// It starts with the time, so that new ids lie together in the database's index.
    fn new_id(&self) -> Name {
        let (hasher, count) = (&self.ids.0, self.ids.1.fetch_add(1, Ordering::Relaxed));
        format!("{:012x}{:04x}{:016x}", wall_time(), count as u16, hasher.hash_one(count)).as_str().into()
    }

    pub async fn decide(&self, form: Form, request: Bytes) -> Result<Decided> {
        let published = self.published();
        let work = || {
            let mut ask = Ask::read(form, &request)?;
            ask.check()?;
            let id = ask.id.clone().unwrap_or_else(|| self.new_id());
            let choice = choose(&published.policy, &self.shares, &mut ask, &id.text)?;
            Ok::<_, Failure>(Decided {
                id,
                ask,
                choice: Choice { default_reward: self.settings.default_reward, ..choice },
            })
        };
        // Thompson sampling's probabilities take an integral, or many draws.
        let is_slow = request.len() > LONG_REQUEST || published.policy.name().ends_with("lints");
        let Decided { id, ask, choice } = if is_slow { tokio::task::block_in_place(work) } else { work() }?;
        drop(published);
        let Receipt::Earlier(request, earlier) =
            self.write(Job::Decide { id: id.text.clone(), request, choice: to_json(&choice) }).await?
        else {
            return Ok(Decided { id, ask, choice });
        };
        let first = earlier.ask(&request)?;
        let names =
            |ask: &Ask| ask.arms.iter().map(|arm| arm.id.text.clone()).collect::<std::collections::BTreeSet<_>>();
        if (first.form, first.top, names(&first)) != (ask.form, ask.top, names(&ask)) {
            return Err(Kind::Conflict.because(format_args!(
                "the id {:?} was used for a decision among other arms; give each decision its own id",
                id.text
            )));
        }
        Ok(Decided { id, ask: first, choice: *earlier })
    }

    pub async fn reward(&self, id: Name, rewards: Vec<Reward>) -> Result<Receipt> {
        id.check("the id")?;
        rewards.iter().try_for_each(|reward| self.settings.check_reward(reward.value))?;
        self.write(Job::Reward { id: id.text, rewards }).await
    }

    pub async fn activate(&self, id: Name) -> Result<Receipt> {
        id.check("the id")?;
        self.write(Job::Activate { id: id.text }).await
    }
}
