//! A log whose events are made once, and then read from memory or from a temporary file.

use std::ops::{ControlFlow, Range};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use bandit_core::encoder_parts::Fingerprint;

use super::spool::{Spool, Writer};
use super::{Visitor, try_scan};
use crate::{Error, Event, EventBatch, Log, Outcome, Seed, Shape, Skipped};

/// Events that take more than this go to a temporary file.
const MOST_BYTES_IN_MEMORY: u64 = if cfg!(test) { 1 << 20 } else { 512 << 20 };
/// Events that take more than this are made again at every scan.
const MOST_BYTES_ON_DISK: u64 = if cfg!(test) { 4 << 20 } else { 1 << 30 };

/// Adds what tells one event from another: the chosen arm, its context and its reward. A mean that stands for a missing
/// number moves with each log, and so counts as 0.
#[inline]
fn add_identity(fingerprint: &mut Fingerprint, event: &Event<'_>, means: &[Option<f64>]) {
    let index = if let Outcome::Logged { index, .. } | Outcome::Label(index) = event.outcome { index } else { 0 };
    let reward = event.reward(index).unwrap_or(0.0);
    let context = event.round.context(index).unwrap_or_default().iter().enumerate();
    let features = context.map(|(at, &value)| if means.get(at) == Some(&Some(value)) { 0 } else { value.to_bits() });
    fingerprint.add(features.chain([event.round.arms()[index].0, reward.to_bits()]), reward != 0.0);
}

#[derive(Default)]
struct Memory {
    /// Each with the number of its first event.
    batches: Vec<(u64, EventBatch)>,
    events: u64,
    bytes: u64,
    skipped: Skipped,
}

impl Memory {
    fn push(&mut self, mut batch: EventBatch) {
        let first = self.events;
        batch.number_from(first);
        self.events += batch.len() as u64;
        self.bytes += 8 * batch.values() as u64;
        self.batches.push((first, batch));
    }

    fn visit(&self, range: Range<u64>, visit: Visitor<'_>) -> ControlFlow<()> {
        let start = self.batches.partition_point(|(first, _)| *first <= range.start).saturating_sub(1);
        for (first, batch) in self.batches[start..].iter().take_while(|(first, _)| *first < range.end) {
            for number in range.start.max(*first)..range.end.min(first + batch.len() as u64) {
                visit(&batch.get((number - first) as usize))?;
            }
        }
        ControlFlow::Continue(())
    }
}

/// Where all events are kept.
enum Store {
    Memory(Memory),
    Disk(Spool),
}

/// Takes the events of a first scan. A full disk only makes later scans slower.
enum Keeper {
    Memory(Memory),
    Disk(Writer),
    Nothing,
}

impl Keeper {
    fn push(&mut self, batch: EventBatch) {
        match self {
            Self::Memory(memory) => {
                memory.push(batch);
                if memory.bytes > MOST_BYTES_IN_MEMORY {
                    let batches = std::mem::take(&mut memory.batches);
                    *self = Writer::new().map_or(Self::Nothing, Self::Disk);
                    batches.into_iter().for_each(|(_, batch)| self.push(batch));
                }
            }
            Self::Disk(writer) => {
                let written = batch.iter().try_for_each(|event| writer.push(&event, 0));
                if written.is_err() || writer.bytes_written > MOST_BYTES_ON_DISK {
                    *self = Self::Nothing;
                }
            }
            Self::Nothing => {}
        }
    }

    fn finish(self, skipped: Skipped) -> Option<Store> {
        match self {
            Self::Memory(memory) => Some(Store::Memory(Memory { skipped, ..memory })),
            Self::Disk(writer) => writer.finish(skipped).ok().map(Store::Disk),
            Self::Nothing => None,
        }
    }
}

pub(super) struct Cached {
    log: Box<dyn Log>,
    store: OnceLock<Store>,
    /// Whether a scan is filling the store, or has found that it cannot.
    is_claimed: AtomicBool,
    /// A fingerprint of no events, which goes on from an earlier log's.
    empty_fingerprint: Fingerprint,
    /// The fingerprint of these events in the order of their files.
    fingerprint: OnceLock<Fingerprint>,
    /// The means that stand for the features' missing numbers.
    means: Vec<Option<f64>>,
    /// Whether weights are left after a split.
    has_weights: Option<bool>,
}

impl Cached {
    pub fn new(log: Box<dyn Log>, empty_fingerprint: Fingerprint, means: Vec<Option<f64>>) -> Self {
        Self {
            log,
            store: OnceLock::new(),
            is_claimed: AtomicBool::new(false),
            empty_fingerprint,
            fingerprint: OnceLock::new(),
            means,
            has_weights: None,
        }
    }

    pub fn fingerprint(&self) -> Result<&Fingerprint, Error> {
        if let Some(fingerprint) = self.fingerprint.get() {
            return Ok(fingerprint);
        }
        let mut fingerprint = self.empty_fingerprint.clone();
        try_scan(self, |event| {
            add_identity(&mut fingerprint, event, &self.means);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(self.fingerprint.get_or_init(|| fingerprint))
    }

    /// Splits each event into equal pieces of at most this weight, and puts all in the order of a key.
    pub fn split(&mut self, greatest_weight: f64, key: impl FnMut(&Event<'_>) -> f64) -> Result<(), Error> {
        self.rewrite(greatest_weight, key)?;
        self.has_weights = Some(greatest_weight > 1.0);
        Ok(())
    }

    /// Puts the events in the order of a key, by a stable sort.
    pub fn sort_by(&mut self, key: impl FnMut(&Event<'_>) -> f64) -> Result<(), Error> {
        self.rewrite(f64::MAX, key)
    }

    fn rewrite(&mut self, greatest_weight: f64, key: impl FnMut(&Event<'_>) -> f64) -> Result<(), Error> {
        // The fingerprint goes by the order that is about to be lost.
        self.fingerprint()?;
        let spool = Spool::sorted(self, greatest_weight, key)?;
        let fits_memory = spool.bytes() <= MOST_BYTES_IN_MEMORY;
        self.store = Store::Disk(spool).into();
        if fits_memory {
            let mut memory = Memory::default();
            let skipped = self.scan_batches(Seed::new(0, 0), &mut |batch| {
                memory.push(batch);
                ControlFlow::Continue(())
            })?;
            self.store = Store::Memory(Memory { skipped, ..memory }).into();
        }
        Ok(())
    }

    /// Scans the log itself, and keeps its events if the scan gets to their end.
    fn scan_and_keep(&self, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        if self.is_claimed.swap(true, Ordering::Relaxed) {
            return self.log.scan(seed, visit);
        }
        let mut keeper = Keeper::Memory(Memory::default());
        let mut flow = ControlFlow::Continue(());
        let skipped = self.log.scan_batches(seed, &mut |batch| {
            flow = batch.iter().try_for_each(|event| visit(&event));
            keeper.push(batch);
            flow
        })?;
        if flow.is_break() {
            self.is_claimed.store(false, Ordering::Relaxed);
        } else if let Some(store) = keeper.finish(skipped.clone()) {
            _ = self.store.set(store);
        }
        Ok(skipped)
    }
}

impl Log for Cached {
    fn shape(&self) -> Shape {
        let shape = self.log.shape();
        let events = match self.store.get() {
            Some(Store::Memory(memory)) => Some(memory.events),
            Some(Store::Disk(spool)) => Some(spool.events),
            None => shape.events,
        };
        Shape { events, has_weights: self.has_weights.unwrap_or(shape.has_weights), ..shape }
    }

    fn scan(&self, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        match self.store.get() {
            Some(Store::Memory(memory)) => self.scan_range(0..memory.events, visit),
            Some(Store::Disk(spool)) => spool.scan(visit),
            None => self.scan_and_keep(seed, visit),
        }
    }

    fn in_memory(&self) -> Option<u64> {
        if let Store::Memory(memory) = self.store.get()? { Some(memory.events) } else { None }
    }

    fn scan_range(&self, range: Range<u64>, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let Some(Store::Memory(memory)) = self.store.get() else {
            return crate::scan_from_start(self, range, visit);
        };
        _ = memory.visit(range, visit);
        Ok(memory.skipped.clone())
    }

    fn place(&self, origin: u64) -> Option<String> {
        self.log.place(origin)
    }

    fn target_names(&self) -> Vec<String> {
        self.log.target_names()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Model, News};

    fn contents(log: &dyn Log) -> Vec<(Vec<f64>, Outcome)> {
        let mut events = Vec::new();
        try_scan(log, |event| {
            events.push((event.round.values().to_vec(), event.outcome));
            Ok(ControlFlow::Continue(()))
        })
        .unwrap();
        events
    }

    #[test]
    fn events_are_the_same_from_memory_from_disk_and_from_neither() {
        for (events, place) in [(2000, "memory"), (12_000, "disk"), (40_000, "nowhere")] {
            let log = || News { events, pool: 3, turnover: 1000, skew: 0.2 }.log(Model::Disjoint).unwrap();
            let cached = Cached::new(Box::new(log()), Fingerprint::default(), Vec::new());
            // A scan that stops early must not pass for the whole log.
            cached.scan(Seed::new(0, 0), &mut |_| ControlFlow::Break(())).unwrap();
            let expected = contents(&log());
            assert!(contents(&cached) == expected && contents(&cached) == expected);
            let found = match cached.store.get() {
                Some(Store::Memory(_)) => "memory",
                Some(Store::Disk(_)) => "disk",
                None => "nowhere",
            };
            assert_eq!(found, place);
        }
    }
}
