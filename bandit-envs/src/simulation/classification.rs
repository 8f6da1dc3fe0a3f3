use std::ops::{ControlFlow, Range};

use bandit_core::limits::MAX_MODEL_BYTES;
use bandit_core::{ArmId, Round};
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::{Environment, Error, Log, Noise, Outcome, Purpose, Seed, Skipped, Slot};

/// A classification set in memory, to be played in a new order in each run. The classes are the
/// arms and the right one pays 1, so regret counts mistakes.
#[derive(Debug, Clone)]
pub struct Classification {
    arms: Vec<ArmId>,
    dim: usize,
    shared: bool,
    features: Vec<f64>,
    labels: Vec<usize>,
    skipped: Skipped,
}

impl Classification {
    /// Reads all of a labelled log, up to 4 GiB of features.
    pub fn from_log(log: &dyn Log) -> Result<Self, Error> {
        let shape = log.shape();
        let dim = shape.dim;
        let shared = shape.shared_context;
        let mut set = Self {
            arms: Vec::new(),
            dim,
            shared,
            features: Vec::new(),
            labels: Vec::new(),
            skipped: Skipped::default(),
        };
        let mut problem = None;
        set.skipped = log.scan(Seed::new(0, 0), &mut |event| {
            let round = event.round();
            if set.arms.is_empty() {
                set.arms = round.arms().to_vec();
            }
            match event.outcome() {
                Outcome::Label(_) if 8 * (set.features.len() + round.values().len()) as u64 > MAX_MODEL_BYTES => {
                    problem = Some("the classification set takes more than 4 GiB; replay it as a log instead");
                }
                Outcome::Label(label) if round.arms() == set.arms => {
                    set.features.extend_from_slice(round.values());
                    set.labels.push(label);
                }
                _ => problem = Some("a classification set needs a label column, and the same arms in every row"),
            }
            if problem.is_none() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        match problem.or(set.labels.is_empty().then_some("the classification set has no rows")) {
            Some(problem) => Err(Error::Invalid(problem.into())),
            None => Ok(set),
        }
    }

    /// What the reader passed over.
    pub fn skipped(&self) -> &Skipped {
        &self.skipped
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.labels.len()
    }

    /// The rows in a random order, which is drawn anew whenever they run out.
    pub fn shuffled(&self, seed: Seed) -> Shuffled<'_> {
        Shuffled {
            set: self,
            order: Vec::new(),
            arm_of: (0..self.arms.len()).collect(),
            means: vec![0.0; self.arms.len()],
            rng: seed.stream(Purpose::Contexts),
        }
    }
}

/// One run through a [`Classification`].
#[derive(Debug, Clone)]
pub struct Shuffled<'a> {
    set: &'a Classification,
    order: Vec<usize>,
    /// For each class, the arm that pays for it.
    arm_of: Vec<usize>,
    means: Vec<f64>,
    rng: ChaCha8Rng,
}

impl Environment for Shuffled<'_> {
    fn dim(&self) -> usize {
        self.set.dim
    }

    fn change_truth(&mut self, arms: Range<usize>, share: f64) -> Result<(), bandit_core::Error> {
        if share < 1.0 {
            return Err(bandit_core::Error::Incompatible("classes can change places, but not drift".into()));
        }
        // One class cannot change places alone, so the next goes with it.
        let end = arms.end.max(arms.start + 2).min(self.arm_of.len());
        self.arm_of[arms.start.min(end.saturating_sub(2))..end].rotate_left(1);
        Ok(())
    }

    /// A new arm takes over the old one's class.
    fn renew_arm(&mut self, _: usize) -> Result<(), bandit_core::Error> {
        Ok(())
    }

    fn next_slot(&mut self, load: f64) -> Result<Slot<'_>, bandit_core::Error> {
        let set = self.set;
        if self.order.is_empty() {
            self.order.extend(0..set.rows());
            self.order.shuffle(&mut self.rng);
        }
        let row = self.order.pop().unwrap_or_default();
        let width = set.features.len() / set.rows();
        self.means.fill(0.0);
        self.means[self.arm_of[set.labels[row]]] = 1.0;
        let make = if set.shared { Round::shared } else { Round::per_arm };
        Slot::new(make(&set.arms, &set.features[row * width..][..width], load)?, &self.means, Noise::Added(0.0))
    }
}
