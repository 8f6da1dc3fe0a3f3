//! From a table's rows to events.

use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Columns, text};
use bandit_core::{ArmId, Round};

use super::Visitor;
use super::arms::ArmNames;
use super::cells::Cells;
use crate::log::{Extras, check_propensity, check_weight};
use crate::readers::quoted;
use crate::readers::table::{Clock, Record, Table, number};
use crate::{Decimal, Error, Event, Log, Outcome, Seed, Shape, Skipped, Target};

/// A column of numbers, with its decimal mark.
type Numbers = (usize, Decimal);

pub(super) struct Delimited {
    pub table: Table,
    pub choice: Option<usize>,
    pub offered: Option<usize>,
    pub reward: Option<Numbers>,
    /// In the order of the arms.
    pub rewards: Vec<Numbers>,
    pub propensity: Option<Numbers>,
    pub load: Option<Numbers>,
    pub load_unit: f64,
    pub clock: Option<Clock>,
    pub weight: Option<Numbers>,
    /// The column of users, or else of requests.
    pub group: Option<usize>,
    /// The column of positions, and its values in order.
    pub position: Option<(usize, Vec<f64>)>,
    pub choices: Vec<usize>,
    pub probabilities: Vec<Numbers>,
    pub columns: Columns,
    pub cells: Cells,
    pub names: ArmNames,
    pub shape: Shape,
}

/// The reusable parts of one event.
#[derive(Default)]
struct Buffers {
    values: Vec<f64>,
    list: Vec<f64>,
    /// The places of the arms on offer among all arms, and the cell that listed them.
    offered: Vec<usize>,
    offered_cell: Option<String>,
    arms: Vec<ArmId>,
    contexts: Vec<f64>,
    rewards: Vec<f64>,
    targets: Vec<f64>,
}

pub(super) fn listed_arms(cell: &str) -> Vec<&str> {
    let separator = if cell.contains('|') { '|' } else { ' ' };
    let names: Vec<&str> =
        text::items(cell).map_or_else(|| cell.split(separator).map(str::trim).collect(), Iterator::collect);
    names.into_iter().filter(|name| !name.is_empty()).collect()
}

impl Delimited {
    /// An arm's place among all arms.
    fn arm(&self, cell: &str) -> Option<usize> {
        let places = &self.columns.places;
        places.get(cell).or_else(|| places.get(self.names.name(cell)?))
    }

    fn read_offered(&self, record: &Record<'_>, buffers: &mut Buffers) -> Result<(), Error> {
        if self.offered.is_none() && buffers.offered_cell.is_some() {
            return Ok(());
        }
        let cell = self.offered.map(|column| record.get(column)).unwrap_or_default();
        if buffers.offered_cell.as_deref() == Some(&cell) {
            return Ok(());
        }
        buffers.offered = match self.offered {
            Some(column) => {
                let place = |name| {
                    self.arm(name).ok_or_else(|| record.error(column, format!("{} is not an arm", quoted(name))))
                };
                let places: Vec<usize> = listed_arms(&cell).into_iter().map(place).collect::<Result<_, _>>()?;
                Some(places)
                    .filter(|places| !places.is_empty())
                    .ok_or_else(|| record.error(column, "no arm is offered"))?
            }
            None => (0..self.columns.arms.len()).collect(),
        };
        buffers.offered.sort_unstable();
        buffers.offered.dedup();
        buffers.arms = buffers.offered.iter().map(|&place| ArmId(self.columns.arms[place].1)).collect();
        buffers.offered_cell = Some(cell.into_owned());
        Ok(())
    }

    /// A row's event, or `None` if it is skipped.
    fn event<'a>(&'a self, record: &mut Record<'_>, buffers: &'a mut Buffers) -> Result<Option<Event<'a>>, Error> {
        macro_rules! or_skip {
            ($value:expr) => {
                match $value? {
                    Some(value) => value,
                    None => return Ok(None),
                }
            };
        }
        let logged = match self.choice {
            Some(column) if let Some(place) = self.arm(&record.get(column)) => Some((column, place)),
            Some(column) => return record.skip_as_missing(column).map(|()| None),
            None => None,
        };
        let reward = or_skip!(amount(record, self.reward, Ok));
        let propensity = or_skip!(amount(record, self.propensity, check_propensity));
        let load = or_skip!(amount(record, self.load, |load| bandit_core::Error::check_non_negative("the load", load)));
        let time = or_skip!(self.clock.map_or(Ok(Some(None)), |clock| clock.read(record).map(|time| time.map(Some))));
        let weight = or_skip!(amount(record, self.weight, check_weight));
        if weight == 0.0 {
            return Ok(None);
        }
        let position = match &self.position {
            Some((column, positions)) => {
                let value = record.number_or_nan(*column, Decimal::Point)?;
                let Some(place) = positions.iter().position(|&own| own == value) else {
                    return record.skip_as_missing(*column).map(|()| None);
                };
                Some(place as u32)
            }
            None => None,
        };
        // An event of an unknown user stands alone.
        let group = self.group.map(|column| match record.get(column) {
            cell if cell.is_empty() => record.origin(),
            cell => text::hash(number::without_zero_fraction(&cell)),
        });
        let extras = Extras { weight, group, position, offset: time.map_or(0, |(_, offset)| offset as i32) };
        if !self.cells.read(&self.columns.features, record, &mut buffers.list, &mut buffers.values)? {
            return Ok(None);
        }
        self.read_offered(record, buffers)?;
        let Buffers { values, offered, arms, contexts, rewards, targets, .. } = buffers;
        rewards.clear();
        for &place in offered.iter().take(self.rewards.len()) {
            rewards.push(or_skip!(amount(record, Some(self.rewards[place]), Ok)));
        }
        targets.clear();
        for &column in &self.choices {
            let cell = record.get(column);
            if self.arm(&cell).is_none() && number::is_missing(&cell) {
                return record.skip_as_missing(column).map(|()| None);
            }
            targets
                .push(Target::Choice(self.arm(&cell).and_then(|place| offered.binary_search(&place).ok())).as_number());
        }
        for &role in &self.probabilities {
            let probability = or_skip!(amount(record, Some(role), |value| bandit_core::Error::check_fraction(
                "the probability",
                value
            )));
            targets.push(Target::Probability(probability).as_number());
        }
        let outcome = match logged {
            Some((column, place)) => {
                let problem = || format!("the logged arm {} is not among those offered", quoted(&record.get(column)));
                let index = offered
                    .binary_search(&place)
                    .map_err(|_| record.error(self.offered.unwrap_or(column), problem()))?;
                if self.reward.is_some() {
                    Outcome::Logged { index, reward, propensity: self.propensity.map(|_| propensity) }
                } else {
                    Outcome::Label(index)
                }
            }
            None if self.rewards.is_empty() => Outcome::Unknown,
            None => Outcome::EveryReward,
        };
        let load = if self.load.is_some() { load / self.load_unit } else { 1.0 };
        let round = if self.shape.shared_context {
            Round::shared(arms, values, load)
        } else {
            bandit_core::Error::check_size(
                "an event's number of values",
                (arms.len() * self.shape.dim) as u64,
                1 << 28,
            )?;
            contexts.clear();
            self.columns.contexts(values, offered.iter().copied(), contexts);
            Round::per_arm(arms, contexts, load)
        };
        Ok(Some(Event {
            round: round?,
            outcome,
            time: time.map(|(time, _)| time),
            rewards,
            targets,
            extras,
            origin: record.origin(),
        }))
    }
}

/// A checked number, which may be spelt yes or no. It is 1 if no column has the role, and `None` if the row is to be skipped.
#[inline]
fn amount(
    record: &mut Record<'_>,
    role: Option<Numbers>,
    check: impl Fn(f64) -> Result<f64, bandit_core::Error>,
) -> Result<Option<f64>, Error> {
    let Some((column, decimal)) = role else { return Ok(Some(1.0)) };
    let value = match record.answer(column) {
        Some(answer) => Some(answer),
        None => record.number(column, decimal)?,
    };
    value.map(|value| check(value).map_err(|error| record.error(column, error))).transpose()
}

impl Log for Delimited {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn scan(&self, _: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let mut buffers = Buffers::default();
        self.table.scan(&mut |record| {
            Ok(self.event(record, &mut buffers)?.map_or(ControlFlow::Continue(()), |event| visit(&event)))
        })
    }

    fn place(&self, origin: u64) -> Option<String> {
        self.table.place(origin)
    }

    fn target_names(&self) -> Vec<String> {
        self.choices
            .iter()
            .chain(self.probabilities.iter().map(|(column, _)| column))
            .map(|&column| self.table.name(column))
            .collect()
    }
}
