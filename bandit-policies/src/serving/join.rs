//! Joining rewards to the decisions that earned them.
//!
//! Clicks come at once and their absence never does. So each decision waits for the same time, and then all are learnt
//! in the order in which they were made (Agarwal et al., 2016).

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bandit_core::Error;
use bandit_core::limits::MAX_MAGNITUDE;

/// The most decisions that may wait in one [`RewardJoin`].
const MAX_WAITING: u64 = 100_000_000;

/// What a decision earns if it gets several rewards.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Aggregation {
    /// The first, so that a repeated report changes nothing.
    #[default]
    First,
    /// Their sum.
    Sum,
}

impl Aggregation {
    /// What a decision has earned after one more reward, or `None` if that reward does not count.
    pub fn add(self, so_far: Option<f64>, reward: f64) -> Result<Option<f64>, Error> {
        let checked =
            |value| Error::check("the reward", value, -MAX_MAGNITUDE..=MAX_MAGNITUDE, "a number within ±1e30");
        match (self, so_far, checked(reward)?) {
            (Self::First, Some(_), _) => Ok(None),
            (_, so_far, reward) => checked(so_far.unwrap_or(0.0) + reward).map(Some),
        }
    }
}

/// What became of a reward.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Receipt {
    /// It counts.
    Joined,
    /// Its decision has one already.
    Repeated,
    /// No decision with this id is waiting.
    Late,
}

/// A decision whose wait is over.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Joined<T> {
    /// Its id.
    pub id: String,
    /// What was kept with it, such as its arm and context.
    pub decision: T,
    /// What it earned, or the default reward.
    pub reward: f64,
}

struct Waiting<T> {
    id: Arc<str>,
    decision: T,
    deadline: Duration,
    reward: Option<f64>,
}

/// Decisions that wait for their rewards, in memory. `T` is whatever you need in order to learn from one.
///
/// ```
/// use std::time::Duration;
/// use bandit_policies::RewardJoin;
///
/// let mut join = RewardJoin::new(Duration::from_millis(200));
/// join.add("order-17", "coupon")?;
/// join.add("order-18", "trial")?;
/// join.reward("order-18", 1.0)?;
///
/// std::thread::sleep(Duration::from_millis(200));
/// let joined: Vec<_> = join.take_due().map(|own| (own.decision, own.reward)).collect();
/// assert_eq!(joined[0], ("coupon", 0.0));
/// # Ok::<(), bandit_policies::Error>(())
/// ```
pub struct RewardJoin<T> {
    wait: Duration,
    default_reward: f64,
    aggregation: Aggregation,
    clock: Box<dyn Fn() -> Duration + Send + Sync>,
    queue: VecDeque<Waiting<T>>,
    /// Each waiting decision's number, and that of the first in the queue.
    numbers: HashMap<Arc<str>, u64>,
    first: u64,
    late: u64,
}

impl<T> RewardJoin<T> {
    /// Each decision waits this long for its first reward, and earns 0 if none comes.
    pub fn new(wait: Duration) -> Self {
        let start = Instant::now();
        Self {
            wait,
            default_reward: 0.0,
            aggregation: Aggregation::First,
            clock: Box::new(move || start.elapsed()),
            queue: VecDeque::new(),
            numbers: HashMap::new(),
            first: 0,
            late: 0,
        }
    }

    /// What a decision earns if no reward comes.
    pub fn default_reward(self, reward: f64) -> Result<Self, Error> {
        Aggregation::First.add(None, reward).map(|_| Self { default_reward: reward, ..self })
    }

    /// What it earns if several come.
    #[must_use]
    pub fn aggregation(self, aggregation: Aggregation) -> Self {
        Self { aggregation, ..self }
    }

    /// Takes the time from here, as the time since any fixed moment.
    #[must_use]
    pub fn clock(self, clock: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        Self { clock: Box::new(clock), ..self }
    }

    fn place(&self, id: &str) -> Option<usize> {
        self.numbers.get(id).map(|number| (number - self.first) as usize)
    }

    /// Starts a decision's wait, and returns it. If one with this id is waiting, that one is returned and nothing changes.
    pub fn add(&mut self, id: &str, decision: T) -> Result<&T, Error> {
        let place = self.place(id).unwrap_or(self.queue.len());
        if place == self.queue.len() {
            Error::check_size("the number of waiting decisions", place as u64 + 1, MAX_WAITING)?;
            let id: Arc<str> = id.into();
            let deadline = (self.clock)().saturating_add(self.wait);
            self.numbers.insert(id.clone(), self.first + place as u64);
            self.queue.push_back(Waiting { id, decision, deadline, reward: None });
        }
        Ok(&self.queue[place].decision)
    }

    /// Reports a reward.
    pub fn reward(&mut self, id: &str, reward: f64) -> Result<Receipt, Error> {
        let place = self.place(id);
        let now = (self.clock)();
        let waiting = place.map(|place| &mut self.queue[place]).filter(|waiting| now < waiting.deadline);
        let total = self.aggregation.add(waiting.as_ref().and_then(|waiting| waiting.reward), reward)?;
        Ok(match (waiting, total) {
            (Some(waiting), Some(_)) => {
                waiting.reward = total;
                Receipt::Joined
            }
            (Some(_), None) => Receipt::Repeated,
            (None, _) => {
                self.late += 1;
                Receipt::Late
            }
        })
    }

    /// Takes out the decisions whose wait is over, in the order in which they were made. Call it regularly.
    pub fn take_due(&mut self) -> impl Iterator<Item = Joined<T>> {
        let now = (self.clock)();
        std::iter::from_fn(move || {
            let Waiting { id, decision, reward, .. } = self.queue.pop_front_if(|first| first.deadline <= now)?;
            self.numbers.remove(&id);
            self.first += 1;
            Some(Joined { id: id.to_string(), decision, reward: reward.unwrap_or(self.default_reward) })
        })
    }

    /// The number of decisions that have not been taken out.
    pub fn pending(&self) -> usize {
        self.queue.len()
    }

    /// The number of rewards that found no waiting decision. If it grows, the wait is too short.
    pub fn late(&self) -> u64 {
        self.late
    }
}
