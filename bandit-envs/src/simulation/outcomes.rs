use std::ops::ControlFlow;

use bandit_core::limits::MAX_MODEL_BYTES;
use bandit_core::{ArmId, Round};
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::{Environment, Error, Log, Noise, Purpose, Seed, Slot};

/// A table in memory in which every arm's reward was measured, to be played in a new order in each run.
/// Regret is counted against each row's best arm.
#[derive(Debug, Clone)]
pub struct OutcomeTable {
    arms: Vec<ArmId>,
    dim: usize,
    /// Each row's context and then its rewards.
    cells: Vec<f64>,
}

impl OutcomeTable {
    /// Reads all of a log that has one context and every arm's reward in each event, up to 4 GiB.
    pub fn from_log(log: &dyn Log) -> Result<Self, Error> {
        let (mut table, mut problem) = (Self { arms: Vec::new(), dim: log.shape().dim, cells: Vec::new() }, None);
        log.scan(Seed::new(0, 0), &mut |event| {
            let round = event.round();
            if table.arms.is_empty() {
                table.arms = round.arms().to_vec();
            }
            if !round.is_shared() || round.arms() != table.arms || event.rewards().len() != table.arms.len() {
                problem = Some("a table of outcomes needs one context, and the same arms' rewards, in every row");
            } else if 8 * table.cells.len() as u64 > MAX_MODEL_BYTES {
                problem = Some("the table of outcomes takes more than 4 GiB; replay it as a log instead");
            }
            table.cells.extend(round.values().iter().chain(event.rewards()));
            if problem.is_none() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        match problem.or(table.cells.is_empty().then_some("the table of outcomes has no rows")) {
            Some(problem) => Err(Error::Invalid(problem.into())),
            None => Ok(table),
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.cells.len() / (self.dim + self.arms.len())
    }

    /// The rows in a random order, which is drawn anew whenever they run out.
    pub fn shuffled(&self, seed: Seed) -> impl Environment {
        Shuffled { table: self, order: Vec::new(), rng: seed.stream(Purpose::Contexts) }
    }
}

struct Shuffled<'a> {
    table: &'a OutcomeTable,
    order: Vec<usize>,
    rng: ChaCha8Rng,
}

impl Environment for Shuffled<'_> {
    fn dim(&self) -> usize {
        self.table.dim
    }

    fn next_slot(&mut self, load: f64) -> Result<Slot<'_>, bandit_core::Error> {
        let OutcomeTable { arms, dim, cells } = self.table;
        if self.order.is_empty() {
            self.order.extend(0..self.table.rows());
            self.order.shuffle(&mut self.rng);
        }
        let (row, width) = (self.order.pop().unwrap_or_default(), dim + arms.len());
        let (context, rewards) = cells[row * width..][..width].split_at(*dim);
        Slot::new(Round::shared(arms, context, load)?, rewards, Noise::Added(0.0))
    }
}
