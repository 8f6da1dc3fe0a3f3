//! One run of a world: its rounds, and what a policy is told of its choices and when.

use bandit_core::{ArmId, Error, Round};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StudentT};

use super::contexts::Columns;
use super::draws::{log_uniform, normal};
use super::traits::{Delay, Faults, Layout, Rewards, Roster, World};
use super::truth::Truth;
use crate::{LoadProcess, Purpose, Seed};

/// The mean of a rare sum.
const SUM: f64 = 50.0;
/// A run has about so many wrong values of each kind.
const WRONG_VALUES: f64 = 2.0;

/// The slots of one run. They do not depend on the choices made, so many policies can meet the same ones.
#[derive(Debug, Clone)]
pub struct WorldRun {
    world: World,
    columns: Columns,
    truth: Truth,
    loads: LoadProcess,
    has_faults: bool,
    outage: std::ops::Range<u64>,
    /// For the catalogue, the contexts, the noise and the faults.
    rngs: [ChaCha8Rng; 4],
    slot: u64,
    /// A context and its causes for each place in the list, or one for all.
    values: Vec<f64>,
    causes: Vec<f64>,
    offered: Vec<usize>,
    arms: Vec<ArmId>,
    shown: Vec<f64>,
    means: Vec<f64>,
}

/// What a policy is told of one choice.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Report {
    /// The reward, as it is recorded.
    pub reward: f64,
    /// It comes at the end of this slot.
    pub due: u64,
}

/// A round, with the truth that the policy does not see.
#[derive(Debug, Clone, Copy)]
pub struct WorldSlot<'a> {
    run: &'a WorldRun,
    round: Round<'a>,
    load: f64,
    best: f64,
    /// One draw serves all arms.
    noise: f64,
    uniforms: [f64; 4],
    wait: f64,
    wrong_reward: Option<f64>,
}

impl World {
    /// One run. If it is `clean`, the same slots come without wrong values or outages.
    pub fn run(&self, seed: Seed, clean: bool) -> Result<WorldRun, Error> {
        let fixed = Seed::new(self.number, 0);
        let mut rng = fixed.stream(Purpose::Instance);
        let columns = Columns::draw(self, &mut rng);
        let horizon = self.horizon as f64;
        let start = rng.random_range(0.1..0.8) * horizon;
        let outage = start as u64..(start + log_uniform(&mut rng, 0.005, 0.03) * horizon) as u64;
        let contexts = vec![0.0; self.dim * if self.layout == Layout::Shared { 1 } else { self.arms }];
        let [of_contexts, noise, faults] =
            [Purpose::Contexts, Purpose::Noise, Purpose::Corruption].map(|use_| seed.stream(use_));
        Ok(WorldRun {
            world: self.clone(),
            columns,
            truth: Truth::draw(self, fixed.stream(Purpose::Change)),
            loads: self.load()?.process(seed, self.horizon),
            has_faults: !clean,
            outage,
            rngs: [rng, of_contexts, noise, faults],
            slot: 0,
            values: contexts.clone(),
            causes: contexts,
            offered: Vec::new(),
            arms: Vec::new(),
            shown: Vec::new(),
            means: Vec::new(),
        })
    }

    fn mean_reward(&self, effect: f64) -> f64 {
        let rate = |usual: f64| usual / (usual + (1.0 - usual) * (-0.6 * effect).exp());
        match self.rewards {
            Rewards::Gaussian | Rewards::Uneven | Rewards::HeavyNoise => 1.0 + effect,
            Rewards::Clicks => rate(self.rate),
            Rewards::Ratings => 1.0 + 4.0 * rate(0.65),
            Rewards::RareSums => SUM * rate(self.rate),
        }
    }
}

impl WorldRun {
    fn draw_contexts(&mut self, new_arm: Option<usize>) {
        let dim = self.world.dim;
        let is_kept = self.world.layout == Layout::Catalogue;
        let progress = self.slot as f64 / self.world.horizon as f64;
        let rows = self.values.chunks_exact_mut(dim).zip(self.causes.chunks_exact_mut(dim)).enumerate();
        for (_, (values, causes)) in rows.filter(|(place, _)| !is_kept || self.slot == 0 || new_arm == Some(*place)) {
            self.columns.fill(progress, &mut self.rngs[usize::from(!is_kept)], values, causes);
        }
    }

    fn draw_offer(&mut self) {
        let world = &self.world;
        let rng = &mut self.rngs[1];
        self.offered.clear();
        while self.offered.is_empty() {
            self.offered.extend((0..world.arms).filter(|_| world.roster != Roster::Sometimes || rng.random()));
        }
        self.arms.clear();
        self.means.clear();
        self.shown.clear();
        let stride = if world.layout == Layout::Shared { 0 } else { world.dim };
        let mut shared = 0.0;
        for &place in &self.offered {
            let causes = &self.causes[place * stride..][..world.dim];
            if stride > 0 || self.arms.is_empty() {
                shared = self.truth.shared_effect(causes);
                self.shown.extend_from_slice(&self.values[place * stride..][..world.dim]);
            }
            self.arms.push(self.truth.id(place));
            self.means.push(world.mean_reward(shared + self.truth.own_effect(place, causes, self.slot)));
        }
    }

    /// How many times too large a value of this slot is, if it is wrong.
    fn fault(&mut self) -> Option<f64> {
        let rng = &mut self.rngs[3];
        let chance = WRONG_VALUES / self.world.horizon as f64;
        (self.has_faults && self.world.faults == Faults::WrongValues && rng.random_bool(chance))
            .then(|| log_uniform(rng, 1e3, 1e7) * if rng.random() { 1.0 } else { -1.0 })
    }

    /// Draws the next slot.
    pub fn next_slot(&mut self) -> Result<WorldSlot<'_>, Error> {
        let new_arm = self.truth.advance(self.slot);
        self.draw_contexts(new_arm);
        self.draw_offer();
        if let Some(size) = self.fault() {
            let feature = self.rngs[3].random_range(0..self.world.dim as u32) as usize;
            self.shown.chunks_exact_mut(self.world.dim).for_each(|context| context[feature] *= size);
        }
        let is_out = self.has_faults && self.world.faults == Faults::Outage && self.outage.contains(&self.slot);
        let wrong_reward = self.fault().map(|size| size * self.world.mean_reward(0.0)).or(is_out.then_some(0.0));
        let load = self.loads.next_load();
        let shown_load = load * self.fault().map_or(1.0, f64::abs);
        let rng = &mut self.rngs[2];
        let noise = match self.world.rewards {
            Rewards::HeavyNoise => rng.sample(StudentT::new(3.0).expect("3 is positive")) / 3f64.sqrt(),
            _ => normal(rng),
        };
        let uniforms = rng.random();
        let wait = rng.sample(Exp1);
        self.slot += 1;
        let make = if self.world.layout == Layout::Shared { Round::shared } else { Round::per_arm };
        let round = make(&self.arms, &self.shown, shown_load)?;
        let best = self.means.iter().copied().fold(f64::MIN, f64::max);
        Ok(WorldSlot { run: self, round, load, best, noise, uniforms, wait, wrong_reward })
    }
}

impl<'a> WorldSlot<'a> {
    /// What the policy sees.
    pub fn round(&self) -> &Round<'a> {
        &self.round
    }

    /// Each arm's expected nominal reward.
    pub fn means(&self) -> &'a [f64] {
        &self.run.means
    }

    /// The actual regret of the arm at `index`, under the true load.
    pub fn regret(&self, index: usize) -> f64 {
        self.load * (self.best - self.run.means[index])
    }

    fn reward(&self, index: usize) -> f64 {
        let world = &self.run.world;
        let mean = self.run.means[index];
        match world.rewards {
            Rewards::Gaussian | Rewards::HeavyNoise => mean + world.noise * self.noise,
            Rewards::Uneven => mean + world.noise * self.run.truth.noise(self.run.offered[index]) * self.noise,
            Rewards::Clicks => f64::from(u8::from(self.uniforms[0] < mean)),
            Rewards::Ratings => 1.0 + self.uniforms.iter().filter(|&&draw| 4.0 * draw < mean - 1.0).count() as f64,
            Rewards::RareSums if self.uniforms[0] * SUM < mean => SUM * (self.noise - 0.5).exp(),
            Rewards::RareSums => 0.0,
        }
    }

    /// What is reported of the arm at `index`, unless the report is lost.
    pub fn report(&self, index: usize) -> Option<Report> {
        let reward = self.reward(index);
        let now = self.run.slot - 1;
        let lag = self.run.world.lag;
        let due = match self.run.world.delay {
            Delay::Lost if self.wait < std::f64::consts::LN_2 => return None,
            Delay::GoodNewsFirst if reward > self.run.means[index] => now,
            Delay::None | Delay::Lost => now,
            Delay::Fixed | Delay::GoodNewsFirst => now + lag,
            Delay::Batches => self.run.slot.next_multiple_of(lag) - 1,
            Delay::Exponential => now + (self.wait * lag as f64) as u64,
        };
        Some(Report { reward: self.wrong_reward.unwrap_or(reward), due })
    }
}
