//! One pass of some runs over a log.

use std::sync::mpsc;

use bandit_envs::Skipped;
use bandit_policies::Model;
use rayon::prelude::*;

use super::batch::Batch;
use super::policy_run::{PolicyRun, Sample};
use super::reward_model::RewardModel;
use crate::error::Result;
use crate::events::Events;
use crate::profile::Windows;
use crate::ranking::Ranking;

#[derive(Clone)]
pub(super) struct Pass<'a> {
    pub events: Events<'a>,
    /// For the best single arm, which follows the log's own fixed policies.
    pub ranking: Option<Ranking>,
    /// `None` if only the sums are wanted.
    pub reward_model: Option<Model>,
    /// Whether the reward model may use them.
    pub trusts_features: bool,
    pub windows: Windows,
}

impl Pass<'_> {
    /// Hands on the events that any of the samples has, in batches, until `take` returns false.
    fn read(&self, samples: &[Sample], mut take: impl FnMut(&mut Batch) -> Result<bool>) -> Result<Skipped> {
        let mut ranking = self.ranking.clone();
        let mut model = self
            .reward_model
            .map(|model| RewardModel::new(model, self.events.log.shape().dim, self.trusts_features))
            .transpose()?;
        let mut batch = Batch::default();
        let skipped = self.events.visit_while(|seen| {
            if samples.iter().any(|sample| sample.has(seen.group)) {
                batch.push(seen, ranking.as_mut(), model.as_mut(), &self.windows)?;
            }
            if batch.is_full() { take(&mut batch) } else { Ok(true) }
        })?;
        take(&mut batch).map(|_| skipped)
    }

    /// Plays all runs, on all cores. `after_batch` can then pair their terms.
    pub fn run(
        &self,
        samples: &[Sample],
        runs: &mut [PolicyRun<'_>],
        mut after_batch: impl FnMut(&[PolicyRun<'_>]),
    ) -> Result<Skipped> {
        let has_learner = runs.iter().any(PolicyRun::is_learner);
        let is_wanted =
            |runs: &[PolicyRun<'_>]| runs.iter().any(|run| (run.is_learner() || !has_learner) && run.is_running());
        let mut play = |batch: &mut Batch| {
            if !is_wanted(runs) {
                return Ok(false);
            }
            let rounds = batch.rounds()?;
            // Collected in order, so that the error reported does not depend on the threads.
            let outcomes: Vec<Result<()>> =
                runs.par_iter_mut().with_max_len(1).map(|run| run.play(batch, &rounds)).collect();
            outcomes.into_iter().collect::<Result<()>>()?;
            after_batch(runs);
            batch.clear();
            Ok(is_wanted(runs))
        };
        // Experiments keep every core busy with runs of their own.
        let skipped = if self.reward_model.is_none() || rayon::current_num_threads() == 1 {
            self.read(samples, play)?
        } else {
            std::thread::scope(|scope| {
                let (full, batches) = mpsc::sync_channel(1);
                let (used, spare) = mpsc::channel();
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
        runs.iter_mut().try_for_each(PolicyRun::finish).map(|()| skipped)
    }
}
