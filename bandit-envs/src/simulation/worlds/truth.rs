//! Each arm's effect, on a scale on which arms differ by about 1, and how it moves over time.

use std::f64::consts::{FRAC_PI_2, TAU};

use bandit_core::ArmId;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::draws::{log_uniform, normal};
use super::traits::{Change, Relevant, Roster, Shared, World};
use crate::simulation::dot;

/// The truth moves in so many steps in a run.
const STEPS: u64 = 500;

#[derive(Debug, Clone)]
struct Arm {
    id: ArmId,
    born: u64,
    /// The level and then the slopes.
    coefficients: Vec<f64>,
    /// What it drifts towards, or takes turns with.
    other: Vec<f64>,
    noise: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Truth {
    world: World,
    rng: ChaCha8Rng,
    /// The deviation of each of an arm's coefficients.
    spreads: Vec<f64>,
    common_slopes: Vec<f64>,
    arms: Vec<Arm>,
    /// The slots between two changes of the arms, two new arms, and two turns of what all arms share.
    change_period: u64,
    turnover_period: u64,
    shared_period: f64,
    shared_size: f64,
    level: f64,
}

impl Truth {
    pub fn draw(world: &World, mut rng: ChaCha8Rng) -> Self {
        let matter = match world.relevant {
            Relevant::None => 0,
            Relevant::Few => rng.random_range(1..=world.dim.min(3) as u32) as usize,
            Relevant::All => world.dim,
        };
        let level_share = if world.is_joint() { 0.0 } else { rng.random_range(0.1..0.8) };
        let level_share: f64 = if matter == 0 { 1.0 } else { level_share };
        let mut spreads = vec![0.0; world.dim];
        while spreads.iter().filter(|&&spread| spread > 0.0).count() < matter {
            spreads[rng.random_range(0..world.dim as u32) as usize] = ((1.0 - level_share) / matter as f64).sqrt();
        }
        let common = if world.is_joint() || rng.random() { 0.0 } else { log_uniform(&mut rng, 0.5, 3.0) };
        let common_slopes = spreads.iter().map(|spread| common * spread * normal(&mut rng)).collect();
        spreads.insert(0, level_share.sqrt());
        let mut period = |low: f64, high: f64| (world.horizon as f64 / log_uniform(&mut rng, low, high)).max(2.0);
        let changes = if world.change == Change::OneArm { (3.0, 20.0) } else { (1.5, 6.0) };
        let lifetimes = (0.7 * world.arms as f64, 5.0 * world.arms as f64);
        let mut truth = Self {
            change_period: period(changes.0, changes.1) as u64,
            turnover_period: period(lifetimes.0, lifetimes.1) as u64,
            shared_period: period(2.0, 30.0),
            shared_size: log_uniform(&mut rng, 0.5, 3.0),
            world: world.clone(),
            rng,
            spreads,
            common_slopes,
            arms: Vec::new(),
            level: 0.0,
        };
        truth.arms = (0..world.arms as u64).map(|id| truth.new_arm(id, 0)).collect();
        truth
    }

    fn coefficients(&mut self) -> Vec<f64> {
        self.spreads.iter().map(|spread| spread * normal(&mut self.rng)).collect()
    }

    fn new_arm(&mut self, id: u64, born: u64) -> Arm {
        let coefficients = self.coefficients();
        let other = self.coefficients();
        Arm { id: ArmId(id), born, coefficients, other, noise: (0.8 * normal(&mut self.rng)).exp() }
    }

    pub fn id(&self, place: usize) -> ArmId {
        self.arms[place].id
    }

    /// An arm's noise over the usual one, where that is uneven.
    pub fn noise(&self, place: usize) -> f64 {
        self.arms[place].noise
    }

    /// Moves on to this slot, and returns the place of the arm that is new in it.
    pub fn advance(&mut self, slot: u64) -> Option<usize> {
        self.move_level(slot);
        self.change_arms(slot);
        let turns_over = matches!(self.world.roster, Roster::Turnover | Roster::Fading);
        (turns_over && slot > 0 && slot.is_multiple_of(self.turnover_period)).then(|| {
            let id = self.arms.len() as u64 + slot / self.turnover_period - 1;
            let place = id as usize % self.arms.len();
            let arm = self.new_arm(id, slot);
            // The joint model's one truth outlives its arms.
            let old = std::mem::replace(&mut self.arms[place], arm);
            if self.world.is_joint() {
                self.arms[place].coefficients = old.coefficients;
                self.arms[place].other = old.other;
            }
            place
        })
    }

    fn move_level(&mut self, slot: u64) {
        let size = self.shared_size;
        let period = self.shared_period;
        self.level = match self.world.shared {
            Shared::Tide => size * (TAU * slot as f64 / period).sin(),
            Shared::Walk => self.level + 1.5 * size * normal(&mut self.rng) / (self.world.horizon as f64).sqrt(),
            Shared::Jumps if self.rng.random_bool(1.0 / period) => size * normal(&mut self.rng),
            _ => self.level,
        };
    }

    fn change_arms(&mut self, slot: u64) {
        let count = if self.world.is_joint() { 1 } else { self.arms.len() };
        let is_due = slot > 0 && slot.is_multiple_of(self.change_period);
        let step = self.world.horizon / STEPS;
        match self.world.change {
            Change::Abrupt if is_due => (0..count).for_each(|at| self.arms[at].coefficients = self.coefficients()),
            Change::OneArm if is_due => {
                let at = self.rng.random_range(0..count as u32) as usize;
                self.arms[at].coefficients = self.coefficients();
            }
            Change::Recurring if is_due => {
                self.arms.iter_mut().for_each(|arm| std::mem::swap(&mut arm.coefficients, &mut arm.other));
            }
            Change::Drift if slot.is_multiple_of(step) => {
                // A rotation keeps the arms as far apart as they were.
                let (sin, cos) = (FRAC_PI_2 * step as f64 / self.change_period as f64).sin_cos();
                for arm in &mut self.arms[..count] {
                    for (present, other) in arm.coefficients.iter_mut().zip(&mut arm.other) {
                        (*present, *other) = (cos * *present + sin * *other, cos * *other - sin * *present);
                    }
                }
            }
            _ => {}
        }
    }

    /// What any arm gets in a context with these causes.
    pub fn shared_effect(&self, causes: &[f64]) -> f64 {
        let is_curved = self.world.shared == Shared::Curve && !self.world.is_joint();
        let curve = if is_curved { self.shared_size * (2.0 * causes[0]).cos() } else { 0.0 };
        self.level + curve + dot(&self.common_slopes, causes)
    }

    /// What the arm at `place` gets on top of that.
    pub fn own_effect(&self, place: usize, causes: &[f64], slot: u64) -> f64 {
        let coefficients = &self.arms[if self.world.is_joint() { 0 } else { place }].coefficients;
        let along = dot(&coefficients[1..], causes);
        let lifetime = (self.turnover_period * self.arms.len() as u64) as f64;
        let age = if self.world.roster == Roster::Fading { (slot - self.arms[place].born) as f64 } else { 0.0 };
        coefficients[0] + along + if self.world.is_bent { 0.5 * along.abs() } else { 0.0 } - 2.0 * age / lifetime
    }
}
