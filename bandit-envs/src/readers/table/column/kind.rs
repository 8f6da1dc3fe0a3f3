//! What a column stands for, as far as its values and its name tell.

use bandit_core::encoder_parts::text::folded;

use super::{Column, NUMERIC_LEVELS};
use crate::readers::table::number;

/// What events may have in common, so that they are not independent.
const OWNERS: [&str; 16] = [
    "user",
    "u",
    "customer",
    "cust",
    "visitor",
    "client",
    "account",
    "member",
    "person",
    "patient",
    "player",
    "household",
    "device",
    "cookie",
    "session",
    "subscriber",
];
const REQUESTS: [&str; 7] = ["request", "req", "impression", "query", "slate", "pageview", "search"];

/// The numbers that statistics packages and surveys write for a missing value.
const MISSING_CODES: [f64; 5] = [-99.0, -999.0, -9999.0, -99_999.0, -999_999.0];
/// One of them is such a code if it lies below all other numbers by this many times their range.
const CODE_REACH: f64 = 5.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Empty,
    Number,
    RowNumber,
    /// Dates or times in writing.
    Date,
    /// A point in time as a number.
    Timestamp,
    Category,
    /// Text that differs in nearly every row.
    Identifier,
    /// Lists of this many numbers.
    List(usize),
}

impl Column {
    /// Whether a name is usual for the id of a user, or of something else that has several events.
    pub fn names_owner(name: &str) -> bool {
        Self::names_id_of(name, &OWNERS)
    }

    pub fn names_request(name: &str) -> bool {
        Self::names_id_of(name, &REQUESTS)
    }

    fn names_id_of(name: &str, things: &[&str]) -> bool {
        let name = folded(name.rsplit('.').next().filter(|last| last.len() > 4).unwrap_or(name));
        let thing = ["uuid", "id", "key", "hash"].iter().find_map(|suffix| name.strip_suffix(suffix));
        things.contains(&thing.unwrap_or(&name)) && name.len() > 1
    }

    /// Whether its values are many, and it is named like an id or its whole numbers count the rows.
    pub fn is_like_an_id(&self, name: Option<&str>) -> bool {
        let span = self.ends.greatest() - self.ends.least() + 1.0;
        let is_named = name.is_some_and(|name| {
            let last = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or_default().to_lowercase();
            // A score may be called an index too, but then it has far fewer values than there are rows.
            let is_index = last == "index" && (name.len() == last.len() || 2.0 * span > self.numbers as f64);
            is_index
                || ["id", "uid", "userid", "key", "idx"].contains(&last.as_str())
                || name.ends_with("Id")
                || name.ends_with("ID")
                || ["", "unnamed0"].contains(&folded(name).as_str())
        });
        let is_owner = name.is_some_and(|name| Self::names_owner(name) || Self::names_request(name));
        let counts_rows = span == self.numbers as f64;
        let is_many = self.has_many_numbers || self.distinct() > NUMERIC_LEVELS as f64;
        is_many
            && !self.has_fraction
            && !self.is_prose()
            && (is_owner || (self.is_all_numbers() && (is_named || counts_rows)))
    }

    /// The number that stands for a missing value, if one does. Among costs, which are never above 0, it may be a timeout.
    pub fn missing_code(&self) -> Option<f64> {
        let least = self.ends.least();
        let next = self.ends.next_least()?;
        let greatest = self.ends.greatest();
        let is_far = next - least > CODE_REACH * (greatest - next);
        (MISSING_CODES.contains(&least) && is_far && greatest > next.max(0.0)).then_some(least)
    }

    fn number_kind(&self, name: Option<&str>) -> Kind {
        let name = name.map(folded);
        let is_one_of = |names: &[&str]| name.as_deref().is_some_and(|name| names.contains(&name));
        let mentions =
            |words: &[&str]| name.as_deref().is_some_and(|name| words.iter().any(|word| name.contains(word)));
        let strictly_monotone = self.steps > 0 && self.rises.max(self.falls) == self.steps;
        let is_epoch = [1.0, 1e3, 1e6, 1e9]
            .iter()
            .any(|unit| self.ends.least() >= 9e8 * unit && self.ends.greatest() <= 2.2e9 * unit);
        let counts = !self.has_other_steps && self.steps >= 7;
        let is_named_index = is_one_of(&["", "id", "index", "row", "rowid", "rownumber", "unnamed0", "no", "eventid"]);
        if is_one_of(&["date", "datetime", "timestamp"])
            || (self.ends.least() >= 1e7
                && (is_one_of(&["ts", "day"]) || mentions(&["time", "date", "epoch", "created"])))
            || (is_epoch && self.rises.min(self.falls) * 10 < self.steps)
            || (strictly_monotone && self.ends.least() >= 2e4 && mentions(&["date", "day"]))
        {
            Kind::Timestamp
        } else if strictly_monotone && (counts || is_named_index) {
            Kind::RowNumber
        } else {
            Kind::Number
        }
    }

    pub fn kind(&self, name: Option<&str>) -> Kind {
        let count = |wanted: &dyn Fn(&str) -> bool| self.levels().filter(|level| wanted(level)).count();
        let numeric_levels = count(&number::is_number);
        // A few words among many numbers are faults in a numeric column, to be reported when read.
        let mostly_numbers = self.numbers > self.texts + self.dates
            && (self.has_too_many_levels()
                || numeric_levels + numeric_levels + count(&number::is_missing) > self.levels.len());
        if self.numbers + self.dates + self.texts == 0 {
            Kind::Empty
        } else if let (Some(length @ 1..), None) = (self.list_length, &self.uneven_list)
            && 2 * self.lists > self.numbers + self.dates + self.texts
        {
            Kind::List(length)
        } else if self.is_all_numbers() || mostly_numbers {
            self.number_kind(name)
        } else if self.dates > self.numbers + self.texts {
            Kind::Date
        } else if self.texts >= 20 && self.distinct() > 0.9 * self.texts as f64 {
            Kind::Identifier
        } else {
            Kind::Category
        }
    }
}
