//! Logs and classification sets in tables.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::limits::MAX_ARMS;
use bandit_core::{ArmId, Round};
use rustc_hash::FxHashMap;

use super::roles::{Feature, Roles, TableEncoding, arm_name, number_arms};
use super::{Event, Log, Outcome, Shape, Skipped, Visitor, check_propensity};
use crate::error::quoted;
use crate::source::Source;
use crate::table::{Record, Survey, Table};
use crate::{Decimal, Error, LogOptions, Seed};

enum Reader {
    Number(Decimal),
    OneHot(FxHashMap<String, usize>),
}

pub(super) struct Delimited {
    table: Table,
    choice: usize,
    offered: Option<usize>,
    reward: Option<(usize, Decimal)>,
    propensity: Option<(usize, Decimal)>,
    load: Option<(usize, Decimal)>,
    features: Vec<(usize, Reader)>,
    /// The decimal mark, if the arms are numbers.
    numeric_arms: Option<Decimal>,
    arms: Vec<ArmId>,
    index_of_arm: FxHashMap<String, usize>,
    shape: Shape,
}

/// The reusable parts of one event.
#[derive(Default)]
struct Buffers {
    values: Vec<f64>,
    offered: Vec<usize>,
    arms: Vec<ArmId>,
    contexts: Vec<f64>,
}

fn listed_arms(cell: &str) -> impl Iterator<Item = &str> {
    let separator = if cell.contains('|') { '|' } else { ' ' };
    cell.split(separator).map(str::trim).filter(|name| !name.is_empty())
}

impl Delimited {
    /// Returns the log, its encoding, and how each column was read.
    pub fn open(
        sources: &[Source],
        options: &LogOptions,
        earlier: Option<&TableEncoding>,
        warnings: &mut Vec<String>,
    ) -> Result<(Self, TableEncoding, Vec<String>), Error> {
        let named = [&options.arm, &options.reward, &options.label, &options.propensity, &options.load];
        let table = Table::open(
            sources,
            options.dialect,
            &named.into_iter().flatten().map(String::as_str).collect::<Vec<_>>(),
        )?;
        let mut roles = Roles::assign(&table, options)?;
        let survey = Survey::new(&table, &[&roles.categorical[..], &[roles.choice]].concat())?;

        let choices = &survey.columns[roles.choice];
        if choices.too_many_levels {
            return Err(
                table.error(format!("{} holds more arms than the limit of {MAX_ARMS}", table.describe(roles.choice)))
            );
        }
        let numeric_arms = choices.is_all_numbers().then(|| survey.decimal(roles.choice)).transpose()?;
        let mut names: BTreeSet<String> =
            choices.levels.iter().filter_map(|cell| arm_name(cell, numeric_arms)).collect();
        if let Some(column) = roles.offered {
            table.scan(&mut |record| {
                names.extend(listed_arms(record.get(column)).filter_map(|cell| arm_name(cell, numeric_arms)));
                Ok(if names.len() > MAX_ARMS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
        }
        let arms = number_arms(names.into_iter().collect(), earlier.map_or(&[], |earlier| &earlier.arms))?;

        let find = |feature: &Feature| Ok((table.column("the saved feature", &feature.column)?, feature.clone()));
        let chosen = match earlier {
            Some(earlier) => earlier.features.iter().map(find).collect::<Result<Vec<_>, Error>>()?,
            None => roles.choose_features(&table, &survey, options, warnings)?,
        };
        let per_arm = earlier.map_or(options.arm_features.is_some(), |earlier| earlier.per_arm);
        let (mut features, mut width) = (Vec::new(), 0);
        for (column, feature) in &chosen {
            let (reader, reading) = match &feature.categories {
                Some(categories) => {
                    let positions = categories.iter().cloned().zip(0..).collect();
                    (Reader::OneHot(positions), format!("{} categories, one-hot", categories.len()))
                }
                None => {
                    let decimal = survey.decimal(*column)?;
                    let mark = if decimal == Decimal::Comma { " with a decimal comma" } else { "" };
                    (
                        Reader::Number(decimal),
                        format!("number{mark}{}", if per_arm { ", split among the arms" } else { "" }),
                    )
                }
            };
            width += feature.categories.as_ref().map_or(1, Vec::len);
            roles.readings[*column].get_or_insert(format!("feature: {reading}"));
            features.push((*column, reader));
        }
        if arms.is_empty() || (per_arm && width % arms.len() != 0) {
            let arms = arms.len();
            return Err(table.error(format!(
                "the log has {arms} arms, and its {width} feature columns cannot be split among them"
            )));
        }
        if let Some(reading) = &mut roles.readings[roles.choice] {
            *reading += &format!(", {} different", arms.len());
        }

        let with_mark =
            |column: Option<usize>| column.map(|column| Ok::<_, Error>((column, survey.decimal(column)?))).transpose();
        let (reward, propensity, load) =
            (with_mark(roles.reward)?, with_mark(roles.propensity)?, with_mark(roles.load)?);
        let description = [vec![table.summary()], roles.describe(&table)].concat();
        let dim = if per_arm { width / arms.len() } else { width };
        let simulated = table.is_simulated();
        let log = Self {
            table,
            choice: roles.choice,
            offered: roles.offered,
            reward,
            propensity,
            load,
            features,
            numeric_arms,
            arms: arms.iter().map(|(_, id)| ArmId(*id)).collect(),
            index_of_arm: arms.iter().map(|(name, _)| name.clone()).zip(0..).collect(),
            shape: Shape { arms: Some(arms.len()), has_load: load.is_some(), simulated, ..Shape::new(dim, !per_arm) },
        };
        let features = chosen.into_iter().map(|(_, feature)| feature).collect();
        Ok((log, TableEncoding { arms, features, per_arm }, description))
    }

    fn arm(&self, cell: &str) -> Option<usize> {
        self.index_of_arm.get(cell).or_else(|| self.index_of_arm.get(&arm_name(cell, self.numeric_arms)?)).copied()
    }

    /// Fills `values`, or tells that the row is to be skipped.
    fn read_features(&self, record: &mut Record<'_>, values: &mut Vec<f64>) -> Result<bool, Error> {
        values.clear();
        for (column, reader) in &self.features {
            match reader {
                Reader::Number(decimal) => match record.number(*column, *decimal)? {
                    Some(value) => values.push(value),
                    None => return Ok(false),
                },
                Reader::OneHot(positions) => {
                    let position = positions.get(record.get(*column));
                    values.extend((0..positions.len()).map(|at| f64::from(u8::from(position == Some(&at)))));
                    if position.is_none() {
                        record.count("categories that the saved policy never saw, encoded as all zeros", *column);
                    }
                }
            }
        }
        Ok(true)
    }

    fn read_offered(&self, record: &Record<'_>, column: usize, buffers: &mut Buffers) -> Result<(), Error> {
        buffers.offered.clear();
        for name in listed_arms(record.get(column)) {
            buffers
                .offered
                .push(self.arm(name).ok_or_else(|| record.error(column, format!("{} is not an arm", quoted(name))))?);
        }
        buffers.offered.sort_unstable();
        buffers.offered.dedup();
        buffers.arms.clear();
        buffers.arms.extend(buffers.offered.iter().map(|&index| self.arms[index]));
        buffers.contexts.clear();
        for &index in if self.shape.shared_context { &[0] } else { &buffers.offered[..] } {
            buffers.contexts.extend_from_slice(&buffers.values[index * self.shape.dim..][..self.shape.dim]);
        }
        Ok(())
    }

    /// A row's event, or `None` if it is skipped.
    fn event<'a>(&'a self, record: &mut Record<'_>, buffers: &'a mut Buffers) -> Result<Option<Event<'a>>, Error> {
        let Some(mut index) = self.arm(record.get(self.choice)) else {
            return record.skip_as_missing(self.choice).map(|()| None);
        };
        let mut numbers = [1.0; 3];
        for (value, role) in numbers.iter_mut().zip([self.reward, self.propensity, self.load]) {
            let Some((column, decimal)) = role else { continue };
            let answer = ["no", "yes"].iter().position(|word| record.get(column).eq_ignore_ascii_case(word));
            *value = match answer.map_or_else(|| record.number(column, decimal), |answer| Ok(Some(answer as f64)))? {
                Some(number) => number,
                None => return Ok(None),
            };
        }
        let [reward, propensity, load] = numbers;
        if let Some((column, _)) = self.propensity {
            check_propensity(propensity).map_err(|error| record.error(column, error))?;
        }
        if let Some((column, _)) = self.load {
            bandit_core::Error::check_non_negative("the load", load).map_err(|error| record.error(column, error))?;
        }
        if !self.read_features(record, &mut buffers.values)? {
            return Ok(None);
        }
        let (arms, values) = match self.offered {
            Some(column) => {
                self.read_offered(record, column, buffers)?;
                let problem =
                    || format!("the logged arm {} is not among those offered", quoted(record.get(self.choice)));
                index = buffers.offered.binary_search(&index).map_err(|_| record.error(column, problem()))?;
                (&buffers.arms, &buffers.contexts)
            }
            None => (&self.arms, &buffers.values),
        };
        let outcome = match self.reward {
            Some(_) => Outcome::Logged { index, reward, propensity: self.propensity.map(|_| propensity) },
            None => Outcome::Label(index),
        };
        let make = if self.shape.shared_context { Round::shared } else { Round::per_arm };
        Ok(Some(Event::new(make(arms, values, load)?, outcome)?))
    }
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
}
