//! A column of points in time, as seconds since 1970 UTC.

use super::{DateOrder, Decimal, Record, Survey, TimeUnit, date, folded, number};
use crate::Error;
use crate::readers::quoted;

/// A spreadsheet's number for 1 January 1970, and its numbers for the years 1982 to 2064.
const EXCEL_EPOCH: f64 = 25_569.0;
const EXCEL_DAYS: (f64, f64) = (30_000.0, 60_000.0);

#[derive(Debug, Clone, Copy)]
enum Writing {
    DayFirst,
    MonthFirst,
    Count(Decimal, TimeUnit),
    /// Such as 20240131.
    Digits,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    pub column: usize,
    writing: Writing,
    /// Whether its numbers may as well be a spreadsheet's days. Their order is the same either way.
    pub is_in_doubt: bool,
    /// Whether it is known how its times relate to UTC.
    pub is_zoned: bool,
    /// Whether they all have one zone's offsets, so that the log has days of its own.
    is_local: bool,
}

impl Clock {
    pub fn new(survey: &Survey<'_>, column: usize) -> Result<Self, Error> {
        let cells = &survey.columns[column];
        let dialect = survey.table.dialect;
        let is_number = cells.is_all_numbers();
        let name = folded(&survey.table.name(column));
        let may_be_days = is_number
            && dialect.time_unit.is_none()
            && cells.ends.least() >= EXCEL_DAYS.0
            && cells.ends.greatest() <= EXCEL_DAYS.1;
        let is_days = may_be_days
            && (name.contains("date")
                || name == "day"
                || (cells.has_fraction && !cells.not_day_fraction && !cells.is_on_coarse_grid()));
        let writing = match (dialect.date_order, &cells.ambiguous_date) {
            _ if is_number && dialect.time_unit.is_none() && !cells.not_date_digits => Writing::Digits,
            _ if is_number => {
                let units =
                    [(1e17, TimeUnit::Nanoseconds), (1e14, TimeUnit::Microseconds), (1e11, TimeUnit::Milliseconds)];
                let by_size =
                    units.into_iter().find(|(least, _)| cells.ends.greatest() >= *least).map(|(_, unit)| unit);
                let unit = dialect.time_unit.or(is_days.then_some(TimeUnit::Excel)).or(by_size);
                Writing::Count(survey.decimal(column)?, unit.unwrap_or(TimeUnit::Seconds))
            }
            (Some(DateOrder::MonthFirst), _) => Writing::MonthFirst,
            (None, Some(example)) if !cells.not_day_first && !cells.not_month_first => {
                let problem = "is ambiguous, and no day above 12 settles it; give --date-order dmy or --date-order mdy";
                return Err(survey.error(column, example, problem));
            }
            (None, _) if cells.not_day_first && !cells.not_month_first => Writing::MonthFirst,
            _ => Writing::DayFirst,
        };
        let is_count = matches!(writing, Writing::Count(_, unit) if unit != TimeUnit::Excel);
        // Summer time moves a zone's offset by an hour.
        let is_local = cells.offsets.is_some_and(|(least, most)| most - least <= 3600.0 && (least, most) != (0.0, 0.0));
        Ok(Self {
            column,
            writing,
            is_in_doubt: may_be_days && !is_days,
            is_zoned: is_count || cells.offsets.is_some(),
            is_local,
        })
    }

    pub fn is_count(&self) -> bool {
        matches!(self.writing, Writing::Count(..))
    }

    pub fn describe(&self) -> &'static str {
        match self.writing {
            Writing::Count(_, TimeUnit::Seconds) => "time, in seconds",
            Writing::Count(_, TimeUnit::Milliseconds) => "time, in milliseconds",
            Writing::Count(_, TimeUnit::Microseconds) => "time, in microseconds",
            Writing::Count(_, TimeUnit::Nanoseconds) => "time, in nanoseconds",
            Writing::Count(_, TimeUnit::Excel) => "time, in a spreadsheet's days",
            _ if self.is_local => "time; days change at local midnight",
            _ if self.is_zoned => "time; days change at midnight UTC",
            _ => "time",
        }
    }

    /// A cell's time, and the seconds that its local clock was ahead of UTC.
    pub fn parse(&self, cell: &str) -> Option<(f64, f64)> {
        let (time, offset) = match self.writing {
            Writing::Count(decimal, unit) => (in_seconds(number::parse(cell, decimal)?, unit), None),
            Writing::Digits => (date::of_digits(cell.parse().ok()?)?, None),
            Writing::DayFirst => date::parse(cell).and_then(|moment| Some((moment.day_first?, moment.offset)))?,
            Writing::MonthFirst => date::parse(cell).and_then(|moment| Some((moment.month_first?, moment.offset)))?,
        };
        time.is_finite().then_some((time, offset.filter(|_| self.is_local).unwrap_or(0.0)))
    }

    /// A row's time and offset, or `None` if the row is to be skipped.
    pub fn read(&self, record: &mut Record<'_>) -> Result<Option<(f64, f64)>, Error> {
        let cell = &record.get(self.column);
        if number::is_missing(cell) {
            return record.skip_as_missing(self.column).map(|()| None);
        }
        self.parse(cell).map(Some).ok_or_else(|| {
            let problem = match date::parse(cell) {
                Some(_) => "does not fit the order of day and month in other rows or in --date-order",
                None => "is not a date",
            };
            record.error(self.column, format!("{} {problem}", quoted(cell)))
        })
    }
}

fn in_seconds(count: f64, unit: TimeUnit) -> f64 {
    match unit {
        TimeUnit::Seconds => count,
        TimeUnit::Milliseconds => count / 1e3,
        TimeUnit::Microseconds => count / 1e6,
        TimeUnit::Nanoseconds => count / 1e9,
        // Six decimals of a day may fall just short of the hour that they stand for.
        TimeUnit::Excel => ((count - EXCEL_EPOCH) * 864_000.0).round() / 10.0,
    }
}
