//! A column of points in time, as seconds since 1970 UTC.

use super::{DateOrder, Decimal, Record, Survey, date, number};
use crate::Error;
use crate::readers::quoted;

#[derive(Debug, Clone, Copy)]
enum Writing {
    DayFirst,
    MonthFirst,
    /// A number of which so many make a second.
    Count(Decimal, f64),
    /// Such as 20240131.
    Digits,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    pub column: usize,
    writing: Writing,
}

impl Clock {
    pub fn new(survey: &Survey<'_>, column: usize) -> Result<Self, Error> {
        let (own, order) = (&survey.columns[column], survey.table.dialect.date_order);
        let writing = match (order, &own.ambiguous_date) {
            _ if own.is_all_numbers() && own.least >= 19_000_101.0 && own.greatest <= 21_001_231.0 => Writing::Digits,
            _ if own.is_all_numbers() => {
                let per_second =
                    [(1e17, 1e9), (1e14, 1e6), (1e11, 1e3)].into_iter().find(|(least, _)| own.greatest >= *least);
                Writing::Count(survey.decimal(column)?, per_second.map_or(1.0, |(_, count)| count))
            }
            (Some(DateOrder::MonthFirst), _) => Writing::MonthFirst,
            (None, Some(example)) if !own.not_day_first && !own.not_month_first => {
                let problem = "is ambiguous, and no day above 12 settles it; give --date-order dmy or --date-order mdy";
                return Err(survey.error(column, example, problem));
            }
            (None, _) if own.not_day_first && !own.not_month_first => Writing::MonthFirst,
            _ => Writing::DayFirst,
        };
        Ok(Self { column, writing })
    }

    pub fn is_count(&self) -> bool {
        matches!(self.writing, Writing::Count(..))
    }

    pub fn describe(&self) -> &'static str {
        match self.writing {
            Writing::Count(_, 1.0) => "time, in seconds",
            Writing::Count(_, 1e3) => "time, in milliseconds",
            Writing::Count(_, 1e6) => "time, in microseconds",
            Writing::Count(..) => "time, in nanoseconds",
            _ => "time",
        }
    }

    /// A row's time, or `None` if the row is to be skipped.
    pub fn read(&self, record: &mut Record<'_>) -> Result<Option<f64>, Error> {
        let cell = &record.get(self.column);
        if number::is_missing(cell) {
            return record.skip_as_missing(self.column).map(|()| None);
        }
        let time = match self.writing {
            Writing::Count(decimal, per_second) => number::parse(cell, decimal).map(|count| count / per_second),
            Writing::Digits => cell
                .get(..8)
                .filter(|digits| digits.is_ascii())
                .and_then(|d| date::day_in_seconds(&d[..4], &d[4..6], &d[6..])),
            Writing::DayFirst => date::parse(cell).and_then(|moment| moment.day_first),
            Writing::MonthFirst => date::parse(cell).and_then(|moment| moment.month_first),
        };
        time.filter(|time| time.is_finite()).map(Some).ok_or_else(|| {
            let problem = match date::parse(cell) {
                Some(_) => "does not fit the order of day and month in other rows or in --date-order",
                None => "is not a date",
            };
            record.error(self.column, format!("{} {problem}", quoted(cell)))
        })
    }
}
