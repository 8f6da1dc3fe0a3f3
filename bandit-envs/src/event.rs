//! One logged round, with what is known of its outcome.

use bandit_core::Round;

/// What a log knows about an event's rewards. Indices refer to the round's list of arms.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// The reward of one arm only.
    Logged {
        /// The arm that the logging policy chose.
        index: usize,
        /// Its nominal reward.
        reward: f64,
        /// The probability of that choice, if it was recorded.
        propensity: Option<f64>,
    },
    /// The right class, which pays 1. Every other pays 0.
    Label(usize),
    /// Every arm's reward is in [`Event::rewards`].
    EveryReward,
    /// A record that awaits a decision.
    Unknown,
}

/// What a fixed policy of the user's would do at an event.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// The index of its arm, or `None` for an arm that is not on offer.
    Choice(Option<usize>),
    /// Its probability of the logged arm.
    Probability(f64),
}

impl Target {
    /// A probability is itself, and choices are the negative numbers.
    #[cfg(feature = "readers")]
    pub(crate) fn as_number(self) -> f64 {
        match self {
            Self::Choice(index) => index.map_or(-1.0, |index| -2.0 - index as f64),
            Self::Probability(probability) => probability,
        }
    }

    fn of_number(number: f64) -> Self {
        if number >= 0.0 { Self::Probability(number) } else { Self::Choice((-number as usize).checked_sub(2)) }
    }
}

/// What few logs tell about an event.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Extras {
    pub weight: f64,
    pub group: Option<u64>,
    pub position: Option<u32>,
    pub baseline: Option<u32>,
    /// The seconds that the local clock was ahead of UTC.
    pub offset: i32,
    pub has_blank_reward: bool,
}

impl Extras {
    pub const NONE: Self =
        Self { weight: 1.0, group: None, position: None, baseline: None, offset: 0, has_blank_reward: false };
}

/// One logged round and its outcome.
#[derive(Debug, Clone, Copy)]
pub struct Event<'a> {
    pub(crate) round: Round<'a>,
    pub(crate) outcome: Outcome,
    pub(crate) time: Option<f64>,
    pub(crate) rewards: &'a [f64],
    pub(crate) targets: &'a [f64],
    pub(crate) outcomes: &'a [f64],
    /// The values of those of a table's columns that its context does not hold.
    pub(crate) columns: &'a [f64],
    pub(crate) extras: Extras,
    pub(crate) origin: u64,
    pub(crate) number: u64,
}

impl<'a> Event<'a> {
    /// An event whose outcome is already known to fit its round.
    #[inline]
    pub(crate) fn unchecked(round: Round<'a>, outcome: Outcome) -> Self {
        Self {
            round,
            outcome,
            time: None,
            rewards: &[],
            targets: &[],
            outcomes: &[],
            columns: &[],
            extras: Extras::NONE,
            origin: 0,
            number: 0,
        }
    }

    /// Checks that the outcome fits the round, and that a propensity is in (0, 1].
    #[inline]
    pub fn new(round: Round<'a>, outcome: Outcome) -> Result<Self, bandit_core::Error> {
        match outcome {
            Outcome::Logged { index, reward, propensity } => {
                round.feedback(index, reward)?;
                check_propensity(propensity.unwrap_or(1.0))?;
            }
            Outcome::Label(index) => _ = round.context(index)?,
            Outcome::EveryReward => return Self::with_every_reward(round, &[]),
            Outcome::Unknown => {}
        }
        Ok(Self::unchecked(round, outcome))
    }

    /// An event at which each arm's reward is known.
    pub fn with_every_reward(round: Round<'a>, rewards: &'a [f64]) -> Result<Self, bandit_core::Error> {
        if rewards.len() != round.arms().len() {
            return Err(bandit_core::Error::Incompatible(format!(
                "{} arms have {} rewards",
                round.arms().len(),
                rewards.len()
            )));
        }
        rewards.iter().try_for_each(|&reward| round.feedback(0, reward).map(drop))?;
        Ok(Self { rewards, ..Self::unchecked(round, Outcome::EveryReward) })
    }

    /// The same event, logged with this probability.
    #[inline(always)]
    pub fn with_propensity(mut self, probability: f64) -> Result<Self, bandit_core::Error> {
        if let Outcome::Logged { propensity, .. } = &mut self.outcome {
            *propensity = Some(check_propensity(probability)?);
        }
        Ok(self)
    }

    /// The same event, drawn from so many like it. Set [`Shape::has_weights`](crate::Shape::has_weights) too.
    pub fn with_weight(mut self, weight: f64) -> Result<Self, bandit_core::Error> {
        self.extras.weight = check_weight(weight)?;
        Ok(self)
    }

    /// The same event, as one of a group. Set [`Shape::has_groups`](crate::Shape::has_groups) too.
    #[inline]
    #[must_use]
    pub fn with_group(mut self, group: u64) -> Self {
        self.extras.group = Some(group);
        self
    }

    /// The same event, as the item at this position of a slate, from 0. Set [`Shape::positions`](crate::Shape::positions) too.
    #[must_use]
    pub fn with_position(mut self, position: u32) -> Self {
        self.extras.position = Some(position);
        self
    }

    /// The same event under another load.
    #[inline]
    pub fn with_load(mut self, load: f64) -> Result<Self, bandit_core::Error> {
        self.round = self.round.with_load(load)?;
        Ok(self)
    }

    /// The same event, numbered by whoever scans the log.
    #[inline]
    #[must_use]
    pub fn with_number(mut self, number: u64) -> Self {
        self.number = number;
        self
    }

    /// Its place in the log, from 0, where [`Log::scan_range`](crate::Log::scan_range) or [`with_number`](Self::with_number) has set that.
    #[inline]
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The values of the table's other outcomes, with NaN for a blank.
    #[inline]
    pub fn outcomes(&self) -> &'a [f64] {
        self.outcomes
    }

    /// Whether its reward of 0 stands for a blank cell.
    #[inline]
    pub fn has_blank_reward(&self) -> bool {
        self.extras.has_blank_reward
    }

    /// The number of events that it was drawn from, where the log is a sample. It is usually 1.
    #[inline]
    pub fn weight(&self) -> f64 {
        self.extras.weight
    }

    /// A number that it shares with the events on which it may depend, such as those of one user or one slate.
    #[inline]
    pub fn group(&self) -> Option<u64> {
        self.extras.group
    }

    /// Its position in a slate, from 0.
    #[inline]
    pub fn position(&self) -> Option<usize> {
        self.extras.position.map(|position| position as usize)
    }

    /// The index of the arm that the caller's own rule would have chosen, if the log names one that is on offer.
    #[inline]
    pub fn baseline(&self) -> Option<usize> {
        self.extras.baseline.map(|index| index as usize)
    }

    /// Where it stood in the files, for [`Log::place`](crate::Log::place). The events that one row stands for share it.
    pub fn origin(&self) -> u64 {
        self.origin
    }

    /// When it happened, in seconds since 1970 UTC, if the log was read with its times.
    pub fn time(&self) -> Option<f64> {
        self.time
    }

    /// Each arm's reward for [`Outcome::EveryReward`], and else nothing.
    #[inline]
    pub fn rewards(&self) -> &'a [f64] {
        self.rewards
    }

    /// The reward of the arm at `index`, if it is known.
    #[inline]
    pub fn reward(&self, index: usize) -> Option<f64> {
        match self.outcome {
            Outcome::Logged { index: logged, reward, .. } => (logged == index).then_some(reward),
            Outcome::Label(label) => Some(f64::from(u8::from(label == index))),
            Outcome::EveryReward | Outcome::Unknown => self.rewards.get(index).copied(),
        }
    }

    /// What each of the log's [fixed policies](crate::Log::target_names) would do.
    pub fn targets(&self) -> impl Iterator<Item = Target> + use<'a> {
        self.targets.iter().map(|&number| Target::of_number(number))
    }

    /// The arms, contexts and load.
    #[inline]
    pub fn round(&self) -> &Round<'a> {
        &self.round
    }

    /// What happened.
    #[inline]
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }
}

pub(crate) fn check_weight(weight: f64) -> Result<f64, bandit_core::Error> {
    bandit_core::Error::check("the weight", weight, 0.0..=1e15, "a number from 0 to 1e15")
}

/// The lower end keeps squared importance weights finite.
#[inline]
pub(crate) fn check_propensity(propensity: f64) -> Result<f64, bandit_core::Error> {
    bandit_core::Error::check("the propensity", propensity, 1e-30..=1.0, "in (0, 1], and at least 1e-30")
}
