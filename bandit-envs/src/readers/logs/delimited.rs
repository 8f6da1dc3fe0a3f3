//! Logs and classification sets in tables.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Columns, Reader};
use bandit_core::limits::MAX_ARMS;
use bandit_core::{ArmId, Model, Round};
use rustc_hash::FxHashSet;

use super::features::{self, Cells};
use super::roles::{Roles, arm_name, number_arms};
use super::{Opening, Request, Visitor, arm_table};
use crate::log::check_propensity;
use crate::readers::quoted;
use crate::readers::table::{Clock, Kind, Record, Survey, Table, list, number};
use crate::{Decimal, Error, Event, Log, Missing, Outcome, Seed, Shape, Skipped, Target};

/// With more arms than this, and fewer than two rows for each, the arms are taken for ids.
const MANY_ARMS: usize = 5000;

/// A column of numbers, with its decimal mark.
type Numbers = (usize, Decimal);

pub(super) struct Delimited {
    table: Table,
    choice: Option<usize>,
    offered: Option<usize>,
    reward: Option<Numbers>,
    /// In the order of the arms.
    rewards: Vec<Numbers>,
    propensity: Option<Numbers>,
    load: Option<Numbers>,
    load_unit: f64,
    clock: Option<Clock>,
    choices: Vec<usize>,
    probabilities: Vec<Numbers>,
    columns: Columns,
    cells: Cells,
    /// The decimal mark, if the arms are numbers.
    numeric_arms: Option<Decimal>,
    shape: Shape,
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

fn listed_arms(cell: &str) -> Vec<&str> {
    let separator = if cell.contains('|') { '|' } else { ' ' };
    let names: Vec<&str> =
        list::items(cell).map_or_else(|| cell.split(separator).map(str::trim).collect(), Iterator::collect);
    names.into_iter().filter(|name| !name.is_empty()).collect()
}

/// Surveys the table. Also returns the arms' names and, if they are numbers, their decimal mark.
fn survey<'a>(
    table: &'a Table,
    roles: &Roles,
    earlier: Option<&Columns>,
) -> Result<(Survey<'a>, Vec<String>, Option<Decimal>), Error> {
    let (mut offered, mut last) = (FxHashSet::<String>::default(), String::new());
    let survey =
        Survey::leaving(table, &[&roles.categorical[..], roles.choice.as_slice()].concat(), roles.offered, |cell| {
            if cell != last && offered.len() <= MAX_ARMS {
                cell.clone_into(&mut last);
                for name in listed_arms(cell) {
                    if !offered.contains(name) {
                        offered.insert(name.into());
                    }
                }
            }
        })?;
    let numeric = match roles.choice {
        Some(column) if survey.columns[column].too_many_levels => {
            return Err(table.error(format!("{} holds more arms than the limit of {MAX_ARMS}", table.describe(column))));
        }
        Some(column)
            if survey.kind(column) == Kind::Empty && survey.columns[column].levels().all(|cell| cell.is_empty()) =>
        {
            return Err(table.error(format!(
                "{} is empty in every row, so there are no arms; name another column",
                table.describe(column)
            )));
        }
        Some(column) => survey.columns[column].is_all_numbers().then(|| survey.decimal(column)).transpose()?,
        None if roles.rewards.is_empty() => earlier
            .filter(|earlier| earlier.arms.iter().all(|(name, _)| number::is_number(name)))
            .map(|_| Decimal::Point),
        None => None,
    };
    let logged = roles.choice.iter().flat_map(|&column| survey.columns[column].levels());
    let mut names: BTreeSet<String> = logged.chain(&offered).filter_map(|cell| arm_name(cell, numeric)).collect();
    names.extend(roles.rewards.iter().map(|&column| table.name(column)));
    if let (Some(column), None) = (roles.choice, roles.offered)
        && names.len() > MANY_ARMS.max(survey.rows as usize / 2)
    {
        let (column, arms, rows) = (table.describe(column), names.len(), survey.rows);
        return Err(table.error(format!(
            "{column} has {arms} different arms in {rows} rows, too many to learn anything about; if it is an id, name \
             another column, and if few are on offer at a time, give --offered"
        )));
    }
    Ok((survey, names.into_iter().collect(), numeric))
}

impl Delimited {
    pub fn open(request @ Request { sources, options, earlier, undecided, .. }: Request<'_>) -> Result<Opening, Error> {
        let known =
            earlier.and_then(|earlier| if let Reader::Table(columns) = &earlier.reader { Some(columns) } else { None });
        let named = [&options.arm, &options.reward, &options.label, &options.propensity, &options.load, &options.time];
        let saved =
            known.iter().filter(|_| undecided).flat_map(|known| &known.features).take(20).map(|field| &field.column);
        let mut dialect = options.dialect;
        if dialect.missing == Missing::Refuse && known.is_some_and(|known| known.missing_as_zero) && undecided {
            dialect.missing = Missing::Zero;
        }
        let table = Table::open(
            sources,
            dialect,
            &named.into_iter().flatten().chain(saved).map(String::as_str).collect::<Vec<_>>(),
        )?;
        let (mut roles, mut warnings) = (Roles::assign(&table, options, undecided)?, Vec::new());
        if let Some(name) =
            earlier.and_then(|earlier| earlier.load_column.as_ref()).filter(|_| undecided && roles.load.is_none())
        {
            roles.load = table.column("", name).and_then(|column| roles.claim(&table, "load", column)).ok();
        }
        let (survey, names, numeric_arms) = survey(&table, &roles, known)?;
        let arms = number_arms(names, known.map_or(&[], |known| &known.arms))?;
        let per_arm = known.map_or(options.arm_features.is_some(), |known| known.per_arm);
        let features = match known {
            Some(known) => known.features.clone(),
            None => features::choose(&mut roles, &survey, options, &mut warnings)?,
        };
        let cells = Cells::find(&features, &survey, &mut roles, if per_arm { ", split among the arms" } else { "" })?;
        let width: usize = features.iter().map(|field| field.width()).sum();
        if arms.is_empty() || (per_arm && !width.is_multiple_of(arms.len())) {
            return Err(table.error(format!(
                "the log has {} arms, and its {width} feature columns cannot be split among them",
                arms.len()
            )));
        }
        let (arm_table, more) = arm_table::read(request, &arms, numeric_arms, known, &mut warnings)?;
        let missing_as_zero = dialect.missing == Missing::Zero || known.is_some_and(|known| known.missing_as_zero);
        let mut columns = Columns { arms, features, per_arm, arm_table, missing_as_zero, ..Columns::default() };
        columns.index()?;

        let with_mark = |&column: &usize| survey.decimal(column).map(|decimal| (column, decimal));
        let [reward, propensity, load] =
            [roles.reward, roles.propensity, roles.load].map(|role| role.as_ref().map(with_mark).transpose());
        roles.rewards.sort_by_cached_key(|&column| columns.places.get(&table.name(column)));
        if !roles.rewards.is_empty() && roles.rewards.len() != columns.arms.len() {
            return Err(table.error(format!(
                "--rewards names {} columns, but there are {} arms",
                roles.rewards.len(),
                columns.arms.len()
            )));
        }
        let [rewards, probabilities] = [&roles.rewards, &roles.probabilities]
            .map(|role| role.iter().map(with_mark).collect::<Result<Vec<_>, _>>());
        let clock = roles.time.map(|column| Clock::new(&survey, column)).transpose()?;
        clock.inspect(|clock| roles.readings[clock.column] = Some(clock.describe().into()));
        if let Some(reading) = roles.choice.and_then(|column| roles.readings[column].as_mut()) {
            *reading += &format!(", {} different", columns.arms.len());
        }
        let is_unused_time =
            |&column: &usize| clock.is_none() && matches!(survey.kind(column), Kind::Date | Kind::Timestamp);
        let unused_time = (0..table.width()).find(is_unused_time).map(|column| table.name(column));
        let (load_column, description) = (
            roles.load.map(|column| table.name(column)),
            [vec![table.summary()], roles.describe(&table), more].concat(),
        );
        let shape = Shape {
            arms: Some(columns.arms.len()),
            has_load: roles.load.is_some(),
            simulated: table.is_simulated(),
            ..Shape::new(columns.dim(), columns.is_shared())
        };
        let (reader, model) =
            (Reader::Table(columns.clone()), if columns.arm_table.is_some() { shape.hybrid } else { Model::Disjoint });
        let log = Self {
            table,
            choice: roles.choice,
            offered: roles.offered,
            reward: reward?,
            rewards: rewards?,
            propensity: propensity?,
            load: load?,
            load_unit: earlier.and_then(|earlier| earlier.load_unit).unwrap_or(1.0),
            clock,
            choices: roles.choices,
            probabilities: probabilities?,
            columns,
            cells,
            numeric_arms,
            shape,
        };
        Ok(Opening { warnings, unused_time, load_column, ..Opening::new(log, reader, model, description) })
    }

    /// An arm's place among all arms.
    fn arm(&self, cell: &str) -> Option<usize> {
        let places = &self.columns.places;
        places.get(cell).or_else(|| places.get(&arm_name(cell, self.numeric_arms)?))
    }

    fn read_offered(&self, record: &Record<'_>, buffers: &mut Buffers) -> Result<(), Error> {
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
        Ok(Some(Event { round: round?, outcome, time, rewards, targets }))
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

    fn target_names(&self) -> Vec<String> {
        self.choices
            .iter()
            .chain(self.probabilities.iter().map(|(column, _)| column))
            .map(|&column| self.table.name(column))
            .collect()
    }
}
