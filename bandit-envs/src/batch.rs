//! Events that own their data.

use bandit_core::RoundList;
use bytemuck::{Pod, Zeroable};

use crate::event::Extras;
use crate::{Event, Outcome};

const LOGGED: u32 = 0;
const LABEL: u32 = 1;
const EVERY_REWARD: u32 = 2;
const UNKNOWN: u32 = 3;
/// Stands for no position, or no baseline.
const NONE: u32 = u32::MAX;

/// The part of an event that has a fixed size. It is plain data, so that a spool can write it as it is.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Head {
    reward: f64,
    /// NaN if the log has none, and so is `time`.
    propensity: f64,
    time: f64,
    weight: f64,
    origin: u64,
    number: u64,
    group: u64,
    first_number: u64,
    /// The lengths of the rewards, targets, outcomes and columns, which are stored in that order.
    lengths: [u32; 4],
    index: u32,
    position: u32,
    baseline: u32,
    offset: i32,
    kind: u32,
    has_group: u16,
    has_blank_reward: u16,
}

/// Copies of events, for work that needs many at once. An [`Event`] only borrows from its reader.
#[derive(Debug, Clone, Default)]
pub struct EventBatch {
    pub(crate) heads: Vec<Head>,
    pub(crate) rounds: RoundList,
    pub(crate) numbers: Vec<f64>,
}

impl EventBatch {
    /// An empty batch with room for so many events, each with so many values in its contexts and so many other numbers.
    #[cfg(feature = "readers")]
    pub(crate) fn with_room(events: usize, values_each: usize, numbers_each: usize) -> Self {
        Self {
            heads: Vec::with_capacity(events),
            rounds: RoundList::with_capacity(events, values_each),
            numbers: Vec::with_capacity(events * numbers_each),
        }
    }

    /// Gives the events the numbers from `first` on.
    #[cfg(feature = "readers")]
    pub(crate) fn number_from(&mut self, first: u64) {
        self.heads.iter_mut().zip(first..).for_each(|(head, number)| head.number = number);
    }

    /// Appends a copy of an event.
    #[inline]
    pub fn push(&mut self, event: &Event<'_>) {
        self.rounds.push(&event.round);
        let (kind, index, reward, propensity) = match event.outcome {
            Outcome::Logged { index, reward, propensity } => (LOGGED, index, reward, propensity),
            Outcome::Label(index) => (LABEL, index, 0.0, None),
            Outcome::EveryReward => (EVERY_REWARD, 0, 0.0, None),
            Outcome::Unknown => (UNKNOWN, 0, 0.0, None),
        };
        let parts = [event.rewards, event.targets, event.outcomes, event.columns];
        self.heads.push(Head {
            reward,
            propensity: propensity.unwrap_or(f64::NAN),
            time: event.time.unwrap_or(f64::NAN),
            weight: event.extras.weight,
            origin: event.origin,
            number: event.number,
            group: event.extras.group.unwrap_or(0),
            first_number: self.numbers.len() as u64,
            lengths: parts.map(|part| part.len() as u32),
            index: index as u32,
            position: event.extras.position.unwrap_or(NONE),
            baseline: event.extras.baseline.unwrap_or(NONE),
            offset: event.extras.offset,
            kind,
            has_group: event.extras.group.is_some().into(),
            has_blank_reward: event.extras.has_blank_reward.into(),
        });
        for part in parts.into_iter().filter(|part| !part.is_empty()) {
            self.numbers.extend_from_slice(part);
        }
    }

    /// The event at `index`. Like a slice, it panics if there is none.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Event<'_> {
        let head = &self.heads[index];
        let mut rest = &self.numbers[head.first_number as usize..];
        let mut take = |part: usize| {
            let (taken, after) = rest.split_at(head.lengths[part] as usize);
            rest = after;
            taken
        };
        let known = |number: f64| (!number.is_nan()).then_some(number);
        let chosen = head.index as usize;
        Event {
            round: self.rounds.get(index),
            outcome: match head.kind {
                LOGGED => Outcome::Logged { index: chosen, reward: head.reward, propensity: known(head.propensity) },
                LABEL => Outcome::Label(chosen),
                EVERY_REWARD => Outcome::EveryReward,
                _ => Outcome::Unknown,
            },
            time: known(head.time),
            rewards: take(0),
            targets: take(1),
            outcomes: take(2),
            columns: take(3),
            extras: Extras {
                weight: head.weight,
                group: (head.has_group != 0).then_some(head.group),
                position: (head.position != NONE).then_some(head.position),
                baseline: (head.baseline != NONE).then_some(head.baseline),
                offset: head.offset,
                has_blank_reward: head.has_blank_reward != 0,
            },
            origin: head.origin,
            number: head.number,
        }
    }

    /// The events, in the order in which they were pushed.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Event<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The number of events.
    pub fn len(&self) -> usize {
        self.heads.len()
    }

    /// Whether it holds no event.
    pub fn is_empty(&self) -> bool {
        self.heads.is_empty()
    }

    /// Its size, in values of eight bytes.
    pub fn values(&self) -> usize {
        (size_of_val(self.heads.as_slice()) + self.rounds.bytes()) / 8 + self.numbers.len()
    }

    /// Removes the events, and keeps the memory for the next ones.
    pub fn clear(&mut self) {
        self.heads.clear();
        self.rounds.clear();
        self.numbers.clear();
    }
}
