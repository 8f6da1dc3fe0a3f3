//! Reading a series of loads from a table.

use std::ops::ControlFlow;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::table::{Clock, Column, Kind, Record, Survey, Table, date, folded, number};
use super::{lakes, quoted};
use crate::trace::MAX_VALUES;
use crate::{Decimal, Dialect, Error, Trace};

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

impl Trace {
    /// Reads a series of up to 50 million values and divides it by its maximum. If the table has a
    /// date column the rows are first put in order by a stable sort, with an hour or time column
    /// to order the rows of one day.
    pub fn read(path: &Path, options: &TraceOptions) -> Result<Self, Error> {
        let table = open(path, options)?;
        let survey = Survey::of(&table, vec![Column::numeric(); table.width()])?;
        let column = match &options.column {
            Some(spec) => table.column("--trace-column", spec)?,
            None => match (0..table.width()).filter(|&c| survey.kind(c) == Kind::Number).collect::<Vec<_>>()[..] {
                [only] => only,
                _ => return Err(table.error("name the column of loads with --trace-column")),
            },
        };
        let decimal = survey.decimal(column)?;
        let conditions = conditions(&table, options)?;
        let calendar = Calendar::find(&survey, column)?;
        let mut dated = Vec::new();
        let skipped = table.scan(&mut |record| {
            if conditions.iter().all(|&(column, wanted)| is_same_value(&record.get(column), wanted))
                && let Some(value) = match record.number_or_nan(column, decimal)? {
                    value if value.is_nan() => record.stand_in(column)?,
                    value => Some(value),
                }
            {
                bandit_core::Error::check_non_negative("the load", value)
                    .and(bandit_core::Error::check_size("the trace's length", dated.len() as u64 + 1, MAX_VALUES))
                    .map_err(|error| record.error(column, error))?;
                let time = calendar.as_ref().map_or(Ok(Some((0.0, 0.0))), |calendar| calendar.read(record))?;
                dated.extend(time.map(|time| (time, value)));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if dated.is_empty() {
            return Err(
                table.error(format!("no row with a load is left by --trace-where {}", options.only.join(" and ")))
            );
        }
        let mut warnings = skipped.lines();
        let mut order = "in file order".to_owned();
        if let Some(calendar) = &calendar {
            order = format!("in the order of {}", table.describe(calendar.date.column));
            dated.sort_by(|(a, _), (b, _)| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
            if dated.windows(2).any(|pair| pair[0].0 == pair[1].0) {
                warnings
                    .push("the trace repeats dates; if it holds several series, keep one with --trace-where".into());
            }
        }
        let is_utc = calendar.as_ref().is_some_and(|calendar| calendar.date.is_zoned);
        let times = calendar.map(|_| dated.iter().map(|((date, time), _)| date + time).collect());
        let mut trace = Self::normalised(dated.into_iter().map(|(_, value)| value).collect())
            .map_err(|error| table.error(error))?;
        let description = format!("{}; {} {order}; {}", table.summary(), table.describe(column), trace.description);
        trace.description = description;
        trace.warnings = warnings;
        trace.simulated = table.is_simulated();
        trace.times = times;
        trace.is_utc = is_utc;
        Ok(trace)
    }

    /// The first cell of a column, or `None` if the table has no such column. It serves to pick one
    /// series from a file that holds several.
    pub fn first_cell(path: &Path, options: &TraceOptions, column: &str) -> Result<Option<String>, Error> {
        let table = open(path, options)?;
        let mut cell = None;
        if let Ok(column) = table.column("", column) {
            table.scan(&mut |record| {
                cell = Some(record.get(column).into_owned());
                Ok(ControlFlow::Break(()))
            })?;
        }
        Ok(cell)
    }
}

fn open(path: &Path, options: &TraceOptions) -> Result<Table, Error> {
    let filtered = options.only.iter().filter_map(|condition| Some(condition.split_once('=')?.0));
    let specs: Vec<&str> = filtered.chain(options.column.as_deref()).collect();
    Table::open(&lakes::open_all(&[path], options.dialect.encoding)?, options.dialect, &specs)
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

/// The columns that say when a row happened.
struct Calendar {
    date: Clock,
    time_of_day: Option<usize>,
}

impl Calendar {
    fn find(survey: &Survey<'_>, loads: usize) -> Result<Option<Self>, Error> {
        let others = || (0..survey.table.width()).filter(|&column| column != loads);
        let is_time = |column: usize| survey.columns[column].levels().any(|cell| date::parse_time(cell).is_some());
        let written = others().find(|&column| survey.kind(column) == Kind::Date && !is_time(column));
        let Some(date) = written.or_else(|| others().find(|&column| survey.kind(column) == Kind::Timestamp)) else {
            return Ok(None);
        };
        let is_hour = |column: usize| ["hr", "hour"].contains(&folded(&survey.table.name(column)).as_str());
        let time_of_day = others().find(|&c| is_time(c) || (is_hour(c) && survey.columns[c].is_all_numbers()));
        Ok(Some(Self { date: Clock::new(survey, date)?, time_of_day }))
    }

    /// A row's date and its time of day, or `None` if the row is to be skipped.
    fn read(&self, record: &mut Record<'_>) -> Result<Option<(f64, f64)>, Error> {
        let Some((date, _)) = self.date.read(record)? else { return Ok(None) };
        let Some(column) = self.time_of_day else { return Ok(Some((date, 0.0))) };
        let cell = &record.get(column);
        let hours = || number::readings(cell).0.or(number::readings(cell).1).map(|hour| hour * 3600.0);
        let time = date::parse_time(cell).or_else(hours);
        // A count may already hold the time of day, and then needs no more.
        let share = if self.date.is_count() && date > 1e8 && date % 86_400.0 != 0.0 { 0.0 } else { 1.0 };
        time.map(|time| Some((date, share * time)))
            .ok_or_else(|| record.error(column, format!("{} is not a time of day", quoted(cell))))
    }
}
