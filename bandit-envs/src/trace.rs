use std::convert::Infallible;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::quoted;
use crate::source::Source;
use crate::table::date::{self, Moment};
use crate::table::{Kind, Record, Survey, Table, folded, number};
use crate::{DateOrder, Decimal, Dialect, Error, quantile};

const MAX_VALUES: u64 = 50_000_000;

/// Which series of a table to read. A column is a header name or a number from 1.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TraceOptions {
    /// The column of loads. It may be left out if only one column holds numbers.
    pub column: Option<String>,
    /// Only rows that meet all of these `COLUMN=VALUE` conditions are kept.
    pub only: Vec<String>,
    /// How the table is written.
    pub dialect: Dialect,
}

/// A series of loads. Copies share their memory.
#[derive(Debug, Clone)]
pub struct Trace {
    values: Arc<[f64]>,
    sorted: Arc<[f64]>,
    scale: f64,
    pub(crate) simulated: bool,
    description: String,
    warnings: Vec<String>,
}

impl Trace {
    /// These values, divided by their maximum.
    pub fn normalised(mut values: Vec<f64>) -> Result<Self, Error> {
        bandit_core::Error::check_size("the trace's length", values.len() as u64, MAX_VALUES)?;
        let mut scale = 0.0f64;
        for &value in &values {
            scale = scale.max(bandit_core::Error::check_non_negative("a load", value)?);
        }
        if scale == 0.0 {
            return Err(Error::Invalid("the trace has no value above 0".into()));
        }
        values.iter_mut().for_each(|value| *value /= scale);
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        let description = format!("{} values, divided by their maximum, {scale}", values.len());
        Ok(Self {
            values: values.into(),
            sorted: sorted.into(),
            scale,
            simulated: false,
            description,
            warnings: Vec::new(),
        })
    }

    /// Reads a series of up to 50 million values and divides it by its maximum. If the table has a
    /// date column the rows are first put in order by a stable sort, with an hour or time column
    /// to order the rows of one day.
    pub fn read(path: &Path, options: &TraceOptions) -> Result<Self, Error> {
        let table = open(path, options)?;
        let survey = Survey::new(&table, &[])?;
        let column = match &options.column {
            Some(spec) => table.column("--trace-column", spec)?,
            None => match (0..table.width()).filter(|&c| survey.kind(c) == Kind::Number).collect::<Vec<_>>()[..] {
                [only] => only,
                _ => return Err(table.error("name the column of loads with --trace-column")),
            },
        };
        let (decimal, conditions) = (survey.decimal(column)?, conditions(&table, options)?);
        let mut clock = Clock::find(&table, &survey, column)?;
        let mut values = Vec::new();
        let skipped = table.scan(&mut |record| {
            if conditions.iter().all(|&(column, wanted)| is_same_value(record.get(column), wanted))
                && let Some(value) = record.number(column, decimal)?
            {
                bandit_core::Error::check_non_negative("the load", value)
                    .and(bandit_core::Error::check_size("the trace's length", values.len() as u64 + 1, MAX_VALUES))
                    .map_err(|error| record.error(column, error))?;
                if clock.as_mut().map_or(Ok(true), |clock| clock.read(record))? {
                    values.push(value);
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if values.is_empty() {
            return Err(
                table.error(format!("no row with a load is left by --trace-where {}", options.only.join(" and ")))
            );
        }
        let (mut warnings, mut order) = (skipped.lines(), "in file order".to_owned());
        if let Some(clock) = clock {
            order = format!("in the order of {}", table.describe(clock.date));
            let mut dated: Vec<(f64, f64)> = clock.times()?.into_iter().zip(values).collect();
            dated.sort_by(|a, b| a.0.total_cmp(&b.0));
            if dated.windows(2).any(|pair| pair[0].0 == pair[1].0) {
                warnings
                    .push("the trace repeats dates; if it holds several series, keep one with --trace-where".into());
            }
            values = dated.into_iter().map(|(_, value)| value).collect();
        }
        let trace = Self::normalised(values).map_err(|error| table.error(error))?;
        let description = format!("{}; {} {order}; {}", table.summary(), table.describe(column), trace.description);
        Ok(Self { description, warnings, simulated: table.is_simulated(), ..trace })
    }

    /// The first cell of a column, or `None` if the table has no such column. It serves to pick one
    /// series from a file that holds several.
    pub fn first_cell(path: &Path, options: &TraceOptions, column: &str) -> Result<Option<String>, Error> {
        let (table, mut cell) = (open(path, options)?, None);
        if let Ok(column) = table.column("", column) {
            table.scan(&mut |record| {
                cell = Some(record.get(column).to_owned());
                Ok(ControlFlow::Break(()))
            })?;
        }
        Ok(cell)
    }

    /// The loads in order, from 0 to 1.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The maximum that the values were divided by.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// The `q`-quantile, linear between order statistics.
    pub fn quantile(&self, q: f64) -> f64 {
        let nth = |rank| Ok::<_, Infallible>(self.sorted[rank as usize]);
        let Ok(value) = quantile::interpolate(self.sorted.len() as u64, q, nth);
        value
    }

    /// Whether it was generated, or has a column whose name starts with `simulated`.
    pub fn is_simulated(&self) -> bool {
        self.simulated
    }

    /// How the series was read.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// What was skipped or looked odd.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

fn open(path: &Path, options: &TraceOptions) -> Result<Table, Error> {
    let filtered = options.only.iter().filter_map(|condition| Some(condition.split_once('=')?.0));
    let specs: Vec<&str> = filtered.chain(options.column.as_deref()).collect();
    Table::open(&[Source::open(path)?], options.dialect, &specs)
}

fn conditions<'a>(table: &Table, options: &'a TraceOptions) -> Result<Vec<(usize, &'a str)>, Error> {
    let parse = |condition: &'a String| match condition.split_once('=') {
        Some((column, value)) => Ok((table.column("--trace-where", column)?, value.trim())),
        None => Err(Error::Invalid(format!("--trace-where {condition}: write it as COLUMN=VALUE"))),
    };
    options.only.iter().map(parse).collect()
}

fn is_same_value(cell: &str, wanted: &str) -> bool {
    let (point, comma) = number::readings(cell);
    cell.eq_ignore_ascii_case(wanted)
        || number::parse(wanted, Decimal::Point).is_some_and(|wanted| point.or(comma) == Some(wanted))
}

/// Collects when each kept row happened.
struct Clock {
    date: usize,
    /// The decimal mark, if the dates are numbers.
    numeric: Option<Decimal>,
    time_of_day: Option<usize>,
    moments: Vec<Moment>,
    /// The first cell that has two readings.
    ambiguous: Option<Error>,
    /// Whether each of the two readings has held for every row.
    possible: (bool, bool),
}

impl Clock {
    fn find(table: &Table, survey: &Survey<'_>, loads: usize) -> Result<Option<Self>, Error> {
        let others = || (0..table.width()).filter(|&column| column != loads);
        let is_time = |column: usize| survey.columns[column].levels.iter().any(|cell| date::parse_time(cell).is_some());
        let written = others().find(|&column| survey.kind(column) == Kind::Date && !is_time(column));
        let Some(date) = written.or_else(|| others().find(|&column| survey.kind(column) == Kind::Timestamp)) else {
            return Ok(None);
        };
        let is_hour = |column: usize| ["hr", "hour"].contains(&folded(&table.name(column)).as_str());
        let time_of_day = others().find(|&c| is_time(c) || (is_hour(c) && survey.columns[c].is_all_numbers()));
        let order = table.dialect.date_order;
        Ok(Some(Self {
            date,
            numeric: written.is_none().then(|| survey.decimal(date)).transpose()?,
            time_of_day,
            moments: Vec::new(),
            ambiguous: None,
            possible: (order != Some(DateOrder::MonthFirst), order != Some(DateOrder::DayFirst)),
        }))
    }

    /// Records a row's time, or tells that the row is to be skipped.
    fn read(&mut self, record: &mut Record<'_>) -> Result<bool, Error> {
        let cell = record.get(self.date);
        if number::is_missing(cell) {
            return record.skip_as_missing(self.date).map(|()| false);
        }
        let moment = match self.numeric {
            // Scaled as days, so that the time of day orders only the rows with equal numbers.
            Some(decimal) => number::parse(cell, decimal)
                .map(|days| Moment { day_first: Some(days * 86_400.0), month_first: Some(days * 86_400.0) }),
            None => date::parse(cell),
        };
        let moment = moment.ok_or_else(|| record.error(self.date, format!("{} is not a date", quoted(cell))))?;
        self.possible =
            (self.possible.0 && moment.day_first.is_some(), self.possible.1 && moment.month_first.is_some());
        if self.possible == (false, false) {
            let problem = "does not fit the order of day and month in earlier rows or in --date-order";
            return Err(record.error(self.date, format!("{} {problem}", quoted(cell))));
        }
        if moment.day_first != moment.month_first && self.ambiguous.is_none() {
            let problem = "is ambiguous, and no day above 12 settles it; give --date-order dmy or --date-order mdy";
            self.ambiguous = Some(record.error(self.date, format!("{} {problem}", quoted(cell))));
        }
        let mut seconds = 0.0;
        if let Some(column) = self.time_of_day {
            let cell = record.get(column);
            let hours = || number::readings(cell).0.or(number::readings(cell).1).map(|hour| hour * 3600.0);
            let time = date::parse_time(cell).or_else(hours);
            seconds = time.ok_or_else(|| record.error(column, format!("{} is not a time of day", quoted(cell))))?;
        }
        let later = |day: Option<f64>| day.map(|day| day + seconds);
        self.moments.push(Moment { day_first: later(moment.day_first), month_first: later(moment.month_first) });
        Ok(true)
    }

    fn times(self) -> Result<Vec<f64>, Error> {
        if let (Some(error), (true, true)) = (self.ambiguous, self.possible) {
            return Err(error);
        }
        let reading = |moment: &Moment| if self.possible.0 { moment.day_first } else { moment.month_first };
        Ok(self.moments.iter().filter_map(reading).collect())
    }
}
