//! One pass of some lanes over a log.

use std::ops::{ControlFlow, Range};
use std::sync::mpsc;

use bandit_envs::{Event, Load, Log, Seed, Skipped};
use bandit_policies::Model;
use rayon::prelude::*;

use super::batch::Batch;
use super::lane::{Lane, Sample};
use super::reward_model::RewardModel;
use super::roll::Windows;
use crate::error::Result;

/// Visits the events in a range, with their numbers, until `visit` returns false.
pub(crate) fn scan(
    log: &dyn Log,
    seed: Seed,
    events: &Range<u64>,
    mut visit: impl FnMut(u64, &Event<'_>) -> Result<bool>,
) -> Result<Skipped> {
    let (mut next, mut outcome) = (0, Ok(true));
    let skipped = log.scan(seed, &mut |event| {
        next += 1;
        if events.contains(&(next - 1)) {
            outcome = visit(next - 1, event);
        }
        if matches!(outcome, Ok(true)) && next < events.end {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    outcome.map(|_| skipped)
}

#[derive(Clone)]
pub(super) struct Pass<'a> {
    pub log: &'a dyn Log,
    pub load: Option<&'a Load>,
    pub seed: Seed,
    pub events: Range<u64>,
    /// `None` if only the sums are wanted.
    pub reward_model: Option<Model>,
    /// Whether the reward model may use them.
    pub trusts_features: bool,
    pub windows: Windows,
}

impl Pass<'_> {
    /// Hands on the events that any of the samples has, in batches, until `take` returns false.
    fn read(&self, samples: &[Sample], mut take: impl FnMut(&mut Batch) -> Result<bool>) -> Result<Skipped> {
        let length = if self.load.is_some_and(Load::needs_length) { self.log.count()? } else { 0 };
        let mut loads = self.load.map(|load| load.process(self.seed, length));
        let mut model = self
            .reward_model
            .map(|model| RewardModel::new(model, self.log.shape().dim, self.trusts_features))
            .transpose()?;
        let mut batch = Batch::default();
        let skipped = scan(self.log, self.seed, &(0..self.events.end), |number, event| {
            let load = loads.as_mut().map_or(event.round().load(), |loads| loads.next_load());
            if number >= self.events.start && samples.iter().any(|sample| sample.has(number)) {
                batch.push(number, event, load, model.as_mut(), &self.windows)?;
            }
            if batch.is_full() { take(&mut batch) } else { Ok(true) }
        })?;
        take(&mut batch).map(|_| skipped)
    }

    /// Plays all lanes, on all cores. `after_batch` can then pair their terms.
    pub fn run(
        &self,
        samples: &[Sample],
        lanes: &mut [Lane<'_>],
        mut after_batch: impl FnMut(&[Lane<'_>]),
    ) -> Result<Skipped> {
        let mut play = |batch: &mut Batch| {
            if !lanes.iter().any(|lane| lane.is_learner() && lane.is_running()) {
                return Ok(false);
            }
            let rounds = batch.rounds()?;
            // Collected in order, so that the error reported does not depend on the threads.
            let outcomes: Vec<Result<()>> =
                lanes.par_iter_mut().with_max_len(1).map(|lane| lane.play(batch, &rounds)).collect();
            outcomes.into_iter().collect::<Result<()>>()?;
            after_batch(lanes);
            batch.clear();
            Ok(lanes.iter().any(|lane| lane.is_learner() && lane.is_running()))
        };
        // Experiments keep every core busy with runs of their own.
        let skipped = if self.reward_model.is_none() || rayon::current_num_threads() == 1 {
            self.read(samples, play)?
        } else {
            std::thread::scope(|scope| {
                let ((full, batches), (used, spare)) = (mpsc::sync_channel(1), mpsc::channel());
                let reader = scope.spawn(move || {
                    self.read(samples, |batch| {
                        Ok(full.send(std::mem::replace(batch, spare.try_recv().unwrap_or_default())).is_ok())
                    })
                });
                for mut batch in batches {
                    if !play(&mut batch)? {
                        break;
                    }
                    _ = used.send(batch);
                }
                reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })?
        };
        lanes.iter_mut().try_for_each(Lane::finish).map(|()| skipped)
    }
}
