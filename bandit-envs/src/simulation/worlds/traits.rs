//! What kind of world it is. The traits are drawn independently, so they mix freely.

use std::fmt;

use bandit_core::Error;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::draws::{log_uniform, weighted};
use crate::{Load, Purpose, Seed};

/// Sizes are drawn again until slots × arms × features² is about this or less, so that tuning a rival stays quick.
const MOST_WORK: f64 = 2.5e8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Features {
    Gaussian,
    Uniform,
    Correlated,
    /// Log-normal, with rewards that are linear in the logarithms.
    LongTailed,
    /// Log-normal, with rewards that are linear in the values.
    LongTailedLinear,
    OneHot,
    Trending,
    /// Each column is of any of those kinds.
    Mixed,
}

/// How many features bear on the reward.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Relevant {
    None,
    Few,
    All,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Layout {
    /// One context a slot, and coefficients for each arm.
    Shared,
    /// A context and coefficients for each arm.
    PerArm,
    /// A new context for each arm in each slot, and one set of coefficients.
    Joint,
    /// The same, but each arm keeps its context, as the items of a catalogue do.
    Catalogue,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Rewards {
    Gaussian,
    /// Gaussian, with a deviation of each arm's own.
    Uneven,
    /// Student's t with three degrees of freedom.
    HeavyNoise,
    Clicks,
    /// Whole numbers from 1 to 5.
    Ratings,
    /// Nothing, or now and then a log-normal amount.
    RareSums,
}

/// What all arms get besides their own effect.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Shared {
    Nothing,
    Tide,
    Walk,
    Jumps,
    Curve,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Change {
    None,
    Abrupt,
    OneArm,
    Drift,
    /// Two truths take turns.
    Recurring,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Roster {
    Fixed,
    /// A new arm replaces the oldest.
    Turnover,
    /// The same, and an arm pays less as it ages.
    Fading,
    /// Each arm is on offer in half of the slots.
    Sometimes,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Delay {
    None,
    Fixed,
    Batches,
    Exponential,
    /// A reward above its mean comes at once, and any other comes late.
    GoodNewsFirst,
    /// Half of the rewards never come.
    Lost,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Faults {
    None,
    /// A few rewards, features and loads are thousands of times too large.
    WrongValues,
    /// For a while every reward is reported as 0.
    Outage,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Loads {
    Constant,
    Binary,
    Beta,
    Skewed,
    Seasonal,
}

/// A simulated problem.
#[derive(Debug, Clone)]
pub struct World {
    pub(super) number: u64,
    pub(super) arms: usize,
    pub(super) dim: usize,
    pub(super) horizon: u64,
    pub(super) layout: Layout,
    pub(super) features: Features,
    pub(super) relevant: Relevant,
    /// Whether each feature has a unit and an offset of its own.
    pub(super) has_units: bool,
    /// Whether each arm's effect bends a little along its slopes.
    pub(super) is_bent: bool,
    pub(super) rewards: Rewards,
    /// The noise's deviation, where arms differ by about 1.
    pub(super) noise: f64,
    /// The usual rate of clicks or sums.
    pub(super) rate: f64,
    pub(super) shared: Shared,
    pub(super) change: Change,
    pub(super) roster: Roster,
    pub(super) delay: Delay,
    /// The usual delay, in slots.
    pub(super) lag: u64,
    pub(super) faults: Faults,
    loads: Loads,
}

fn sizes(rng: &mut ChaCha8Rng) -> (usize, usize, u64) {
    loop {
        let [arms, dim, horizon] =
            [(2.0, 301.0), (1.0, 61.0), (500.0, 200_001.0)].map(|(low, high)| log_uniform(rng, low, high).floor());
        if horizon >= 20.0 * arms && horizon * (arms * (dim + 3.0).powi(2) + 400.0) <= MOST_WORK {
            return (arms as usize, dim as usize, horizon as u64);
        }
    }
}

impl World {
    /// The world with this number.
    #[rustfmt::skip]
    pub fn draw(number: u64) -> Self {
        let rng = &mut Seed::new(number, 0).stream(Purpose::Conditions);
        let (arms, dim, horizon) = sizes(rng);
        let layout = weighted(rng, &[(14, Layout::Shared), (2, Layout::PerArm), (2, Layout::Joint), (2, Layout::Catalogue)]);
        let is_joint = matches!(layout, Layout::Joint | Layout::Catalogue);
        let rewards = weighted(rng, &[
            (5, Rewards::Gaussian), (2, Rewards::Uneven), (1, Rewards::HeavyNoise), (4, Rewards::Clicks),
            (2, Rewards::Ratings), (2, Rewards::RareSums),
        ]);
        // A run must see some tens of events, or there is nothing to learn.
        let least_rate = (30.0 / horizon as f64).max(0.005);
        Self {
            number, arms, dim, horizon, layout, rewards,
            features: weighted(rng, &[
                (3, Features::Gaussian), (2, Features::Uniform), (2, Features::Correlated), (2, Features::LongTailed),
                (1, Features::LongTailedLinear), (2, Features::OneHot), (1, Features::Trending), (3, Features::Mixed),
            ]),
            relevant: weighted(rng, &[(u32::from(!is_joint), Relevant::None), (3, Relevant::Few), (3, Relevant::All)]),
            has_units: rng.random(),
            is_bent: rng.random_bool(0.15),
            noise: log_uniform(rng, 0.2, 5.0),
            rate: log_uniform(rng, least_rate, if rewards == Rewards::RareSums { 0.1 } else { 0.4 }),
            shared: weighted(rng, &[(6, Shared::Nothing), (1, Shared::Tide), (1, Shared::Walk), (1, Shared::Jumps), (1, Shared::Curve)]),
            change: weighted(rng, &[(12, Change::None), (2, Change::Abrupt), (2, Change::OneArm), (2, Change::Drift), (1, Change::Recurring)]),
            roster: weighted(rng, &[(7, Roster::Fixed), (1, Roster::Turnover), (1, Roster::Fading), (1, Roster::Sometimes)]),
            delay: weighted(rng, &[
                (9, Delay::None), (1, Delay::Fixed), (2, Delay::Batches), (1, Delay::Exponential),
                (1, Delay::GoodNewsFirst), (1, Delay::Lost),
            ]),
            lag: log_uniform(rng, 5.0, horizon as f64 / 30.0) as u64,
            faults: weighted(rng, &[(8, Faults::None), (1, Faults::WrongValues), (1, Faults::Outage)]),
            loads: weighted(rng, &[(4, Loads::Constant), (1, Loads::Binary), (1, Loads::Beta), (1, Loads::Skewed), (1, Loads::Seasonal)]),
        }
    }

    /// The number of features in a context.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of slots in a run.
    pub fn horizon(&self) -> u64 {
        self.horizon
    }

    /// Whether all arms have the same coefficients.
    pub fn is_joint(&self) -> bool {
        matches!(self.layout, Layout::Joint | Layout::Catalogue)
    }

    /// Whether any mean reward moves over time, so that forgetting may pay.
    pub fn moves(&self) -> bool {
        self.change != Change::None
            || self.roster == Roster::Fading
            || matches!(self.shared, Shared::Tide | Shared::Walk | Shared::Jumps)
    }

    /// The load.
    pub fn load(&self) -> Result<Load, Error> {
        match self.loads {
            Loads::Constant => Load::constant(1.0),
            Loads::Binary => Load::binary(0.4, 0.05, 0.0),
            Loads::Beta => Load::beta(2.0, 2.0),
            Loads::Skewed => Load::beta(0.7, 6.0),
            Loads::Seasonal => Load::seasonal((self.horizon / 12) as f64, 0.1),
        }
    }
}

impl fmt::Display for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { number, arms, dim, horizon, layout, features, relevant, rewards, .. } = self;
        write!(f, "world {number}: {arms} arms, d={dim}, {horizon} slots, {layout:?}, {features:?} features")?;
        write!(f, ", relevant={relevant:?}, {rewards:?}")?;
        match rewards {
            Rewards::Clicks | Rewards::RareSums => write!(f, " {:.3}", self.rate)?,
            Rewards::Ratings => {}
            _ => write!(f, " {:.1}", self.noise)?,
        }
        let unusual = [
            (self.is_bent, "bent".to_owned()),
            (self.shared != Shared::Nothing, format!("shared={:?}", self.shared)),
            (self.change != Change::None, format!("change={:?}", self.change)),
            (self.roster != Roster::Fixed, format!("arms={:?}", self.roster)),
            (self.delay != Delay::None, format!("delay={:?} {}", self.delay, self.lag)),
            (self.faults != Faults::None, format!("{:?}", self.faults)),
            (self.loads != Loads::Constant, format!("load={:?}", self.loads)),
        ];
        unusual.iter().filter(|(holds, _)| *holds).try_for_each(|(_, words)| write!(f, ", {words}"))
    }
}
