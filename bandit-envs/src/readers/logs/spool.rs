//! Decoded events in a temporary file: to read them again quickly, and to sort more than memory holds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use bandit_core::encoder_parts::Fingerprint;
use bandit_core::{ArmId, Round};
use bytemuck::{cast_slice, cast_slice_mut};

use super::{Visitor, try_scan};
use crate::log::Extras;
use crate::{Error, Event, Log, Outcome, Seed, Shape, Skipped};

/// Sizes are in words of 8 bytes. A sort holds one run while it writes, and a block of each run while it merges.
const BLOCK: usize = 4 << 10;
const RUN: usize = if cfg!(test) { 64 } else { 2 << 20 };
const MOST_CACHED: u64 = 128 << 20;
/// The sort key, the outcome, the sizes twice, the reward, the propensity, the load, the time and the origin.
const HEAD: usize = 9;
/// Flags beside the kind of outcome.
const IS_SHARED: usize = 1;
const HAS_EXTRAS: usize = 2;
const HAS_GROUP: usize = 4;

fn in_temporary_file(cause: io::Error) -> Error {
    Error::Io { file: "the temporary file for the events (TMPDIR says where it goes)".into(), cause }
}

/// Appends an event. It lists no arms if they are those of the event before.
fn encode(event: &Event<'_>, key: u64, same_arms: bool, out: &mut Vec<u64>) {
    let (kind, index, reward, propensity) = match event.outcome {
        Outcome::Logged { index, reward, propensity } => (0, index, reward, propensity),
        Outcome::Label(index) => (1, index, 0.0, None),
        Outcome::EveryReward => (2, 0, 0.0, None),
        Outcome::Unknown => (3, 0, 0.0, None),
    };
    let (round, pair) = (&event.round, |high: usize, low: usize| (high as u64) << 32 | low as u64);
    let arms = if same_arms { &[] } else { round.arms() };
    let Extras { weight, group, position, offset } = event.extras;
    let has_extras = event.extras != Extras::NONE;
    let flags = [(round.is_shared(), IS_SHARED), (has_extras, HAS_EXTRAS), (group.is_some(), HAS_GROUP)];
    out.extend([
        key,
        pair(index, flags.iter().fold(kind << 3, |all, &(is_set, flag)| all | if is_set { flag } else { 0 })),
        pair(arms.len(), round.values().len()),
        pair(event.rewards.len(), event.targets.len()),
    ]);
    out.extend(
        [reward, propensity.unwrap_or(f64::NAN), round.load(), event.time.unwrap_or(f64::NAN)].map(f64::to_bits),
    );
    out.push(event.origin);
    if has_extras {
        out.extend([
            weight.to_bits(),
            group.unwrap_or(0),
            pair(position.map_or(0, |at| at as usize + 1), offset as u32 as usize),
        ]);
    }
    out.extend(arms.iter().map(|arm| arm.0));
    [round.values(), event.rewards, event.targets]
        .into_iter()
        .for_each(|numbers| out.extend_from_slice(cast_slice(numbers)));
}

/// The event at the start of `words`, and its length.
#[inline(always)]
fn decode<'a>(words: &'a [u64], arms: &'a mut Vec<ArmId>) -> Result<(Event<'a>, usize), Error> {
    let pair = |word: u64| ((word >> 32) as usize, word as u32 as usize);
    let ((index, flags), (listed, values), (rewards, targets)) = (pair(words[1]), pair(words[2]), pair(words[3]));
    let [reward, propensity, load, time] = [4, 5, 6, 7].map(|at| f64::from_bits(words[at]));
    let (mut extras, mut head) = (Extras::NONE, HEAD);
    if flags & HAS_EXTRAS != 0 {
        let (position, offset) = pair(words[HEAD + 2]);
        let (group, position) = ((flags & HAS_GROUP != 0).then_some(words[HEAD + 1]), (position as u32).checked_sub(1));
        (extras, head) =
            (Extras { weight: f64::from_bits(words[HEAD]), group, position, offset: offset as i32 }, HEAD + 3);
    }
    if listed > 0 {
        arms.clear();
        arms.extend(words[head..][..listed].iter().map(|&id| ArmId(id)));
    }
    let length = head + listed + values + rewards + targets;
    let (values, rest) = cast_slice(&words[head + listed..length]).split_at(values);
    let ((rewards, targets), known) = (rest.split_at(rewards), |number: f64| (!number.is_nan()).then_some(number));
    let outcome = match flags >> 3 {
        0 => Outcome::Logged { index, reward, propensity: known(propensity) },
        1 => Outcome::Label(index),
        2 => Outcome::EveryReward,
        _ => Outcome::Unknown,
    };
    let round =
        if flags & IS_SHARED != 0 { Round::shared(arms, values, load) } else { Round::per_arm(arms, values, load) }?;
    Ok((Event { round, outcome, time: known(time), rewards, targets, extras, origin: words[8] }, length))
}

/// Runs of events, each in the order of its keys. A run is a series of blocks, each led by its length.
struct Spool {
    file: Mutex<File>,
    runs: Vec<Range<u64>>,
    events: u64,
    skipped: Skipped,
}

struct Writer {
    file: File,
    block: Vec<u64>,
    arms: Vec<ArmId>,
    written: u64,
    runs: Vec<Range<u64>>,
    events: u64,
}

impl Writer {
    fn new() -> io::Result<Self> {
        Ok(Self {
            file: tempfile::tempfile()?,
            block: vec![0],
            arms: Vec::new(),
            written: 0,
            runs: Vec::new(),
            events: 0,
        })
    }

    fn push(&mut self, event: &Event<'_>, key: u64) -> io::Result<()> {
        let same_arms = self.arms == event.round.arms();
        if !same_arms {
            event.round.arms().clone_into(&mut self.arms);
        }
        encode(event, key, same_arms, &mut self.block);
        self.events += 1;
        if self.block.len() < BLOCK { Ok(()) } else { self.end_block() }
    }

    fn end_block(&mut self) -> io::Result<()> {
        if self.block.len() > 1 {
            self.block[0] = self.block.len() as u64 - 1;
            self.file.write_all(cast_slice(&self.block))?;
            self.written += self.block.len() as u64;
            self.block.truncate(1);
        }
        Ok(())
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.end_block()?;
        self.runs.push(self.runs.last().map_or(0, |run| run.end)..self.written);
        self.arms.clear();
        Ok(())
    }

    fn finish(mut self, skipped: Skipped) -> io::Result<Spool> {
        self.end_run().map(|()| Spool { file: Mutex::new(self.file), runs: self.runs, events: self.events, skipped })
    }
}

struct Cursor {
    unread: Range<u64>,
    block: Vec<u64>,
    at: usize,
    arms: Vec<ArmId>,
}

impl Cursor {
    /// The key of the next event, if there is one.
    #[inline]
    fn peek(&mut self, file: &Mutex<File>) -> io::Result<Option<u64>> {
        if self.at == self.block.len() && !self.unread.is_empty() {
            let (mut file, mut length) = (file.lock().unwrap_or_else(PoisonError::into_inner), [0]);
            file.seek(SeekFrom::Start(8 * self.unread.start))?;
            file.read_exact(cast_slice_mut::<u64, u8>(&mut length))?;
            self.block.resize(length[0] as usize, 0);
            file.read_exact(cast_slice_mut(&mut self.block))?;
            (self.unread.start, self.at) = (self.unread.start + 1 + length[0], 0);
        }
        Ok(self.block.get(self.at).copied())
    }
}

impl Spool {
    /// Merges the runs. Of equal keys, the earlier run's comes first.
    fn scan(&self, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let cursor = |run: &Range<u64>| Cursor { unread: run.clone(), block: Vec::new(), at: 0, arms: Vec::new() };
        let (mut cursors, mut next): (Vec<_>, _) = (self.runs.iter().map(cursor).collect(), BinaryHeap::new());
        for (run, cursor) in cursors.iter_mut().enumerate() {
            next.extend(cursor.peek(&self.file).map_err(in_temporary_file)?.map(|key| Reverse((key, run))));
        }
        while let Some(Reverse((_, run))) = next.pop() {
            let (cursor, rival) = (&mut cursors[run], next.peek().map(|first| first.0));
            while let Some(key) = cursor.peek(&self.file).map_err(in_temporary_file)? {
                if rival.is_some_and(|rival| rival < (key, run)) {
                    next.push(Reverse((key, run)));
                    break;
                }
                let (event, length) = decode(&cursor.block[cursor.at..], &mut cursor.arms)?;
                if visit(&event).is_break() {
                    return Ok(self.skipped.clone());
                }
                cursor.at += length;
            }
        }
        Ok(self.skipped.clone())
    }
}

/// What tells one event from another.
#[inline]
fn words_of<'a>(event: &Event<'a>) -> impl Iterator<Item = u64> + use<'a> {
    let index = if let Outcome::Logged { index, .. } | Outcome::Label(index) = event.outcome { index } else { 0 };
    let outcome = [event.round.arms()[index].0, event.reward(index).unwrap_or(0.0).to_bits()];
    event.round.context(index).unwrap_or_default().iter().map(|value| value.to_bits()).chain(outcome)
}

/// A log that is parsed once if the disk has room, and else at every scan.
pub(super) struct Cached {
    log: Box<dyn Log>,
    spool: OnceLock<Spool>,
    /// Whether a scan is writing the spool, or has found that it cannot.
    is_claimed: AtomicBool,
    /// An empty fingerprint that goes on from an earlier log, and the one of these events in the order of their files.
    fingerprints: (Fingerprint, OnceLock<Fingerprint>),
    /// Whether weights are left, once that is known.
    has_weights: Option<bool>,
}

impl Cached {
    pub fn new(log: Box<dyn Log>, earlier: Fingerprint) -> Self {
        Self {
            log,
            spool: OnceLock::new(),
            is_claimed: AtomicBool::new(false),
            fingerprints: (earlier, OnceLock::new()),
            has_weights: None,
        }
    }

    pub fn fingerprint(&self) -> Result<&Fingerprint, Error> {
        if self.fingerprints.1.get().is_none() {
            try_scan(self, |_| Ok(ControlFlow::Continue(())))?;
        }
        Ok(self.fingerprints.1.get().unwrap_or(&self.fingerprints.0))
    }

    /// Splits each event into equal pieces of at most this weight, and puts all in the order of a key.
    pub fn split(&mut self, weight: f64, key: impl FnMut(&Event<'_>) -> f64) -> Result<(), Error> {
        self.rewrite(weight, key).map(|()| self.has_weights = Some(weight > 1.0))
    }

    /// Puts the events in the order of a key, by a stable sort.
    pub fn sort_by(&mut self, key: impl FnMut(&Event<'_>) -> f64) -> Result<(), Error> {
        self.rewrite(f64::MAX, key)
    }

    fn rewrite(&mut self, greatest_weight: f64, mut key: impl FnMut(&Event<'_>) -> f64) -> Result<(), Error> {
        let (mut writer, mut words, mut starts) = (Writer::new().map_err(in_temporary_file)?, Vec::new(), Vec::new());
        let mut write_run = |words: &mut Vec<u64>, starts: &mut Vec<usize>| {
            let mut arms = Vec::new();
            starts.sort_by_key(|&start| words[start]);
            for start in starts.drain(..) {
                writer.push(&decode(&words[start..], &mut arms)?.0, words[start]).map_err(in_temporary_file)?;
            }
            words.clear();
            writer.end_run().map_err(in_temporary_file)
        };
        *self.is_claimed.get_mut() = true;
        let skipped = try_scan(self, |event| {
            let (pieces, mut event) = ((event.weight() / greatest_weight).ceil().max(1.0), *event);
            event.extras.weight /= pieces;
            for _ in 0..pieces as u64 {
                // These integers sort as the numbers do.
                let bits = (key(&event) + 0.0).to_bits();
                starts.push(words.len());
                encode(&event, if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }, false, &mut words);
                if words.len() >= RUN {
                    write_run(&mut words, &mut starts)?;
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        write_run(&mut words, &mut starts)?;
        self.spool = writer.finish(skipped).map_err(in_temporary_file)?.into();
        Ok(())
    }
}

impl Log for Cached {
    fn shape(&self) -> Shape {
        let shape = self.log.shape();
        let events = self.spool.get().map(|spool| spool.events).or(shape.events);
        Shape { events, has_weights: self.has_weights.unwrap_or(shape.has_weights), ..shape }
    }

    fn scan(&self, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        if let Some(spool) = self.spool.get() {
            return spool.scan(visit);
        }
        let mut writer = (!self.is_claimed.swap(true, Ordering::Relaxed)).then(Writer::new).and_then(Result::ok);
        let (mut is_whole, mut fingerprint) =
            (true, self.fingerprints.1.get().is_none().then(|| self.fingerprints.0.clone()));
        let skipped = self.log.scan(seed, &mut |event| {
            fingerprint.iter_mut().for_each(|fingerprint| fingerprint.add(words_of(event)));
            writer.take_if(|writer| writer.written > MOST_CACHED || writer.push(event, 0).is_err());
            let flow = visit(event);
            is_whole = flow.is_continue();
            flow
        })?;
        fingerprint.filter(|_| is_whole).into_iter().for_each(|fingerprint| _ = self.fingerprints.1.set(fingerprint));
        match writer {
            Some(writer) if is_whole => _ = writer.finish(skipped.clone()).map(|spool| self.spool.set(spool)),
            Some(_) => self.is_claimed.store(false, Ordering::Relaxed),
            None => {}
        }
        Ok(skipped)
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

    #[test]
    fn a_sort_through_many_runs_is_the_stable_sort() {
        let events = |log: &dyn Log| {
            let mut events = Vec::new();
            try_scan(log, |event| {
                events.push((event.round.values().to_vec(), event.round.arms().to_vec(), event.outcome));
                Ok(ControlFlow::Continue(()))
            })
            .unwrap();
            events
        };
        let mut log = Cached::new(
            Box::new(News { events: 3000, pool: 3, turnover: 7, skew: 0.2 }.log(Model::Disjoint).unwrap()),
            Fingerprint::default(),
        );
        let (key, mut expected) = (|values: &[f64]| (10.0 * values[1]).floor() - 2.0, events(&log));
        assert!(log.spool.get().is_some() && events(&log) == expected);
        log.sort_by(|event| key(event.round.values())).unwrap();
        expected.sort_by(|a, b| key(&a.0).total_cmp(&key(&b.0)));
        assert!(log.spool.get().unwrap().runs.len() > 100 && events(&log) == expected);
    }
}
