//! Decoded events in a temporary file: to read them again quickly, and to sort more than memory holds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::{ControlFlow, Range};
use std::sync::{Mutex, PoisonError};

use bandit_core::{ArmId, Round, RoundList};
use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::{Visitor, try_scan};
use crate::{Error, Event, EventBatch, Log, Skipped};

/// These sizes are in values of eight bytes. A sort holds one run while it writes, and a block of each run while it
/// merges.
const BLOCK: usize = 4 << 10;
const RUN: usize = if cfg!(test) { 128 } else { 2 << 20 };

fn in_temporary_file(cause: io::Error) -> Error {
    Error::Io { file: "the temporary file for the events (TMPDIR says where it goes)".into(), cause }
}

/// Events, each with the key by which it is sorted.
#[derive(Default)]
struct Block {
    keys: Vec<u64>,
    events: EventBatch,
}

impl Block {
    fn push(&mut self, event: &Event<'_>, key: u64) {
        self.keys.push(key);
        self.events.push(event);
    }

    fn clear(&mut self) {
        self.keys.clear();
        self.events.clear();
    }

    /// Writes the lengths of its lists and then the lists, and returns the number of bytes.
    fn write(&self, file: &mut File) -> io::Result<u64> {
        let EventBatch { heads, rounds, numbers } = &self.events;
        let rounds = words_of(rounds, heads.len());
        let lengths = [heads.len(), rounds.len(), numbers.len()];
        let parts: [&[u8]; 5] =
            [cast_slice(&lengths), cast_slice(&self.keys), cast_slice(heads), cast_slice(&rounds), cast_slice(numbers)];
        let bytes = parts.concat();
        file.write_all(&bytes)?;
        Ok(bytes.len() as u64)
    }

    fn read(&mut self, file: &mut File) -> io::Result<()> {
        fn read_list<T: Pod>(file: &mut File, list: &mut Vec<T>, length: usize) -> io::Result<()> {
            list.resize(length, T::zeroed());
            file.read_exact(cast_slice_mut(list))
        }
        let mut lengths = [0usize; 3];
        file.read_exact(cast_slice_mut(&mut lengths))?;
        let [events, words, numbers] = lengths;
        let mut rounds = Vec::new();
        read_list(file, &mut self.keys, events)?;
        read_list(file, &mut self.events.heads, events)?;
        read_list(file, &mut rounds, words)?;
        read_list(file, &mut self.events.numbers, numbers)?;
        read_rounds(&rounds, &mut self.events.rounds).map_err(io::Error::other)
    }
}

/// Each of so many rounds as four words, and then its arms and its values. The arms are left out if they are the last round's.
fn words_of(rounds: &RoundList, count: usize) -> Vec<u64> {
    let mut words = Vec::new();
    let mut last_arms: &[ArmId] = &[];
    for round in (0..count).map(|index| rounds.get(index)) {
        let new_arms = if round.arms() == last_arms { &[] } else { round.arms() };
        words.extend([new_arms.len(), round.values().len(), round.is_shared().into()].map(|size| size as u64));
        words.push(round.load().to_bits());
        words.extend(new_arms.iter().map(|arm| arm.0));
        words.extend_from_slice(cast_slice(round.values()));
        last_arms = round.arms();
    }
    words
}

fn read_rounds(mut words: &[u64], rounds: &mut RoundList) -> Result<(), bandit_core::Error> {
    let mut arms = Vec::new();
    rounds.clear();
    while let Some((&[arm_count, value_count, is_shared, load], rest)) = words.split_first_chunk() {
        let (new_arms, rest) = rest.split_at(arm_count as usize);
        let (values, rest) = rest.split_at(value_count as usize);
        if !new_arms.is_empty() {
            arms = new_arms.iter().copied().map(ArmId).collect();
        }
        let round_of = if is_shared != 0 { Round::shared } else { Round::per_arm };
        rounds.push(&round_of(&arms, cast_slice(values), f64::from_bits(load))?);
        words = rest;
    }
    Ok(())
}

/// Runs of events, each in the order of its keys. A run is a range of the file's bytes, and a series of blocks.
pub(super) struct Spool {
    file: Mutex<File>,
    runs: Vec<Range<u64>>,
    pub events: u64,
    skipped: Skipped,
}

pub(super) struct Writer {
    file: File,
    block: Block,
    runs: Vec<Range<u64>>,
    events: u64,
    pub bytes_written: u64,
}

impl Writer {
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, block: Block::default(), runs: Vec::new(), events: 0, bytes_written: 0 })
    }

    pub fn push(&mut self, event: &Event<'_>, key: u64) -> io::Result<()> {
        self.block.push(event, key);
        self.events += 1;
        if self.block.events.values() < BLOCK { Ok(()) } else { self.end_block() }
    }

    fn end_block(&mut self) -> io::Result<()> {
        if !self.block.keys.is_empty() {
            self.bytes_written += self.block.write(&mut self.file)?;
            self.block.clear();
        }
        Ok(())
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.end_block()?;
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..self.bytes_written);
        Ok(())
    }

    /// Writes these events as one run, in a stable order of their keys, and clears them.
    fn write_sorted(&mut self, unsorted: &mut Block) -> io::Result<()> {
        let mut order: Vec<(u64, usize)> = unsorted.keys.iter().copied().zip(0..).collect();
        order.sort_unstable();
        for (key, index) in order {
            self.push(&unsorted.events.get(index), key)?;
        }
        unsorted.clear();
        self.end_run()
    }

    pub fn finish(mut self, skipped: Skipped) -> io::Result<Spool> {
        self.end_run()?;
        Ok(Spool { file: Mutex::new(self.file), runs: self.runs, events: self.events, skipped })
    }
}

/// A place in one run.
struct Cursor {
    unread: Range<u64>,
    block: Block,
    next: usize,
}

impl Cursor {
    /// The key of the next event, if there is one.
    #[inline]
    fn peek(&mut self, file: &Mutex<File>) -> io::Result<Option<u64>> {
        if self.next == self.block.keys.len() && !self.unread.is_empty() {
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            file.seek(SeekFrom::Start(self.unread.start))?;
            self.block.read(&mut file)?;
            self.unread.start = file.stream_position()?;
            self.next = 0;
        }
        Ok(self.block.keys.get(self.next).copied())
    }
}

/// An integer that sorts as the number does.
fn sort_key(number: f64) -> u64 {
    // Adding 0 turns −0 into 0.
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

impl Spool {
    /// A log's events in the order of a key, by a stable sort. An event that weighs more than `greatest_weight` is
    /// first split into equal pieces that do not.
    pub fn sorted(log: &dyn Log, greatest_weight: f64, mut key: impl FnMut(&Event<'_>) -> f64) -> Result<Self, Error> {
        let mut writer = Writer::new().map_err(in_temporary_file)?;
        let mut unsorted = Block::default();
        let skipped = try_scan(log, |event| {
            let pieces = (event.weight() / greatest_weight).ceil().max(1.0);
            let mut piece = *event;
            piece.extras.weight /= pieces;
            for _ in 0..pieces as u64 {
                unsorted.push(&piece, sort_key(key(&piece)));
                if unsorted.events.values() >= RUN {
                    writer.write_sorted(&mut unsorted).map_err(in_temporary_file)?;
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        writer.write_sorted(&mut unsorted).and_then(|()| writer.finish(skipped)).map_err(in_temporary_file)
    }

    pub fn bytes(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end)
    }

    /// Merges the runs. Of equal keys, the earlier run's comes first.
    pub fn scan(&self, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let start = |run: &Range<u64>| Cursor { unread: run.clone(), block: Block::default(), next: 0 };
        let mut cursors: Vec<Cursor> = self.runs.iter().map(start).collect();
        let mut waiting = BinaryHeap::new();
        for (run, cursor) in cursors.iter_mut().enumerate() {
            waiting.extend(cursor.peek(&self.file).map_err(in_temporary_file)?.map(|key| Reverse((key, run))));
        }
        while let Some(Reverse((_, run))) = waiting.pop() {
            let cursor = &mut cursors[run];
            let rival = waiting.peek().map(|first| first.0);
            while let Some(key) = cursor.peek(&self.file).map_err(in_temporary_file)? {
                if rival.is_some_and(|rival| rival < (key, run)) {
                    waiting.push(Reverse((key, run)));
                    break;
                }
                if visit(&cursor.block.events.get(cursor.next)).is_break() {
                    return Ok(self.skipped.clone());
                }
                cursor.next += 1;
            }
        }
        Ok(self.skipped.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Model, News, Seed};

    #[test]
    fn a_sort_through_many_runs_is_the_stable_sort() {
        let copy = |event: &Event<'_>| (event.round.values().to_vec(), event.round.arms().to_vec(), event.outcome);
        let key = |values: &[f64]| (10.0 * values[1]).floor() - 2.0;
        let log = News { events: 3000, pool: 3, turnover: 7, skew: 0.2 }.log(Model::Disjoint).unwrap();
        let mut expected = Vec::new();
        log.scan(Seed::new(0, 0), &mut |event| {
            expected.push(copy(event));
            ControlFlow::Continue(())
        })
        .unwrap();
        expected.sort_by(|a, b| key(&a.0).total_cmp(&key(&b.0)));

        let spool = Spool::sorted(&log, f64::MAX, |event| key(event.round.values())).unwrap();
        let mut sorted = Vec::new();
        spool
            .scan(&mut |event| {
                sorted.push(copy(event));
                ControlFlow::Continue(())
            })
            .unwrap();
        assert!(spool.runs.len() > 100);
        assert!(sorted == expected);
    }
}
