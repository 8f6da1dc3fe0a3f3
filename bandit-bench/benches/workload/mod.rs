//! The decision loop that every benchmark times: one select and one update on a new context.

use std::hint::black_box;

use bandit_policies::{ArmId, Builder, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The three sizes at which we are compared with our peer, as (arms, features).
pub const SIZES: [(usize, usize); 3] = [(20, 6), (20, 36), (100, 64)];
const PERIOD: usize = 1 << 15;

/// Makes this many decisions.
pub type Decisions = Box<dyn FnMut(usize)>;

/// Contexts are windows that slide over a table of random numbers, so drawing them costs nothing.
#[derive(Clone)]
pub struct Workload {
    pub arms: Vec<ArmId>,
    pub dim: usize,
    per_arm: bool,
    values: Vec<f64>,
    /// From 0 to 1.
    uniform: Vec<f64>,
    binary_load: bool,
    step: usize,
}

impl Workload {
    /// One context for all arms, under a continuous load.
    pub fn new(arms: usize, dim: usize) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let scale = (3.0 / dim as f64).sqrt();
        let values = (0..PERIOD + arms * dim).map(|_| scale * rng.random::<f64>()).collect();
        let uniform = (0..=PERIOD).map(|_| rng.random()).collect();
        Self { arms: ArmId::range(arms), dim, per_arm: false, values, uniform, binary_load: false, step: 0 }
    }

    /// Features around 0, of the same mean square.
    pub fn centred(mut self) -> Self {
        let scale = (3.0 / self.dim as f64).sqrt();
        self.values.iter_mut().for_each(|value| *value = 2.0 * *value - scale);
        self
    }

    pub fn per_arm(self) -> Self {
        Self { per_arm: true, ..self }
    }

    /// A load of 0 or 1, equally likely.
    pub fn binary_load(self) -> Self {
        Self { binary_load: true, ..self }
    }

    /// The next slot's contexts, load and noise.
    #[inline]
    pub fn next_slot(&mut self) -> (&[ArmId], &[f64], f64, f64) {
        self.step += 1;
        // An odd stride visits every start before it repeats one.
        let start = self.step * (self.dim | 1) % PERIOD;
        let length = self.dim * if self.per_arm { self.arms.len() } else { 1 };
        let draw = self.uniform[self.step % PERIOD];
        let load = if self.binary_load { f64::from(u8::from(draw < 0.5)) } else { draw };
        (&self.arms, &self.values[start..start + length], load, self.uniform[self.step % PERIOD + 1] - 0.5)
    }

    /// The loop through the public, checked API.
    pub fn ours(mut self, builder: Builder) -> Decisions {
        let mut policy = builder.build().unwrap();
        let per_arm = self.per_arm;
        Box::new(move |decisions| {
            for _ in 0..decisions {
                let (arms, contexts, load, noise) = black_box(self.next_slot());
                let round =
                    if per_arm { Round::per_arm(arms, contexts, load) } else { Round::shared(arms, contexts, load) }
                        .unwrap();
                let index = policy.select(&round).unwrap().index();
                let reward = reward(index, round.context(index).unwrap(), noise);
                policy.update(&round.feedback(index, reward).unwrap()).unwrap();
            }
        })
    }
}

/// Each arm pays one feature, so the best arm changes with the context.
#[inline]
pub fn reward(arm: usize, context: &[f64], noise: f64) -> f64 {
    context[(arm as u32 % context.len() as u32) as usize] + noise
}
