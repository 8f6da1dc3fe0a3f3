//! How a table's cells become arms. An arm keeps its spelling.

use std::collections::BTreeSet;

use bandit_core::limits::MAX_ARMS;
use rustc_hash::FxHashMap;

use crate::Decimal;
use crate::readers::table::{Column, number};

/// The names of a table's arms, and the other spellings that stand for them.
#[derive(Debug, Default)]
pub(super) struct ArmNames {
    names: BTreeSet<String>,
    /// Whether all are numbers, but for a control group called `none`. `NA` and the like then mean that the arm is missing.
    are_numbers: bool,
    /// Whether `7.0` is the arm `7`.
    drops_zero_fraction: bool,
    /// The name that spells each number, unless several do.
    by_value: FxHashMap<u64, Option<String>>,
}

fn value(cell: &str) -> Option<f64> {
    number::parse(cell, Decimal::Point).or_else(|| number::parse(cell, Decimal::Comma))
}

/// Long ids would collide as `f64`.
fn key(cell: &str) -> Option<u64> {
    value(cell).filter(|value| value.abs() < 1e15).map(|value| (value + 0.0).to_bits())
}

impl ArmNames {
    /// From the column of choices, if there is one, and an earlier log's arms. Those are matched by value if
    /// `were_respelt`, as by the first releases.
    pub fn new(column: Option<&Column>, is_text: bool, earlier: &[(String, u64)], were_respelt: bool) -> Self {
        let cells: BTreeSet<&str> = column.iter().flat_map(|column| column.levels()).map(String::as_str).collect();
        let numbers = || cells.iter().filter(|cell| !number::is_missing(cell));
        let are_numbers = !is_text && column.is_some_and(Column::is_all_numbers);
        let is_whole = |cell: &&str| number::without_zero_fraction(cell).parse::<i128>().is_ok();
        let has_twin = |cell: &&str| {
            number::without_zero_fraction(cell) != *cell && cells.contains(number::without_zero_fraction(cell))
        };
        let drops_zero_fraction = are_numbers
            && (column.is_some_and(Column::has_typed_fractions) || numbers().all(is_whole) || numbers().any(has_twin));
        let mut arms = Self { are_numbers, drops_zero_fraction, ..Self::default() };
        arms.names.extend(earlier.iter().map(|(name, _)| name.clone()));
        if were_respelt && earlier.iter().all(|(name, _)| value(name).is_some()) {
            arms.index_values();
        }
        let logged: Vec<String> = cells.iter().filter_map(|cell| arms.name(cell)).map(String::from).collect();
        arms.names.extend(logged);
        // Lists of arms and other columns may write the same numbers in another way.
        if !is_text && column.is_none_or(|column| !column.has_declared_numbers()) {
            arms.index_values();
        }
        arms
    }

    fn index_values(&mut self) {
        self.by_value.clear();
        for (key, name) in self.names.iter().filter_map(|name| Some((key(name)?, name))) {
            self.by_value.entry(key).and_modify(|found| *found = None).or_insert_with(|| Some(name.clone()));
        }
    }

    /// The name of the arm that a cell stands for, or `None` if it is missing.
    pub fn name<'a>(&'a self, cell: &'a str) -> Option<&'a str> {
        let short = number::without_zero_fraction(cell);
        match cell {
            "" => None,
            _ if self.names.contains(cell) => Some(cell),
            _ if self.are_numbers && number::is_missing(cell) && !cell.eq_ignore_ascii_case("none") => None,
            _ if let Some(Some(name)) = key(cell).and_then(|key| self.by_value.get(&key)) => Some(name),
            _ => Some(if self.drops_zero_fraction { short } else { cell }),
        }
    }

    pub fn add(&mut self, cell: &str) {
        self.names.extend(self.name(cell).map(String::from));
    }

    pub fn all(&self) -> Vec<String> {
        self.names.iter().cloned().collect()
    }
}

/// Sorts the arms, by value if all are numbers, and gives each an id: an earlier log's if it had
/// one; else its own value if all are whole numbers; else the next free one.
pub(super) fn number_arms(
    mut names: Vec<String>,
    earlier: &[(String, u64)],
) -> Result<Vec<(String, u64)>, bandit_core::Error> {
    names.extend(earlier.iter().map(|(name, _)| name.clone()));
    names.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    names.dedup();
    bandit_core::Error::check_size("the number of arms", names.len() as u64, MAX_ARMS as u64)?;
    if names.iter().all(|name| value(name).is_some()) {
        names.sort_by(|a, b| value(a).unwrap_or_default().total_cmp(&value(b).unwrap_or_default()));
    } else {
        names.sort();
    }
    let own = |name: &String| name.parse::<u64>().ok().filter(|id| id.to_string() == *name);
    let use_own =
        names.iter().all(|name| own(name).is_some()) && earlier.iter().all(|(name, id)| own(name) == Some(*id));
    let known: rustc_hash::FxHashMap<&String, u64> = earlier.iter().map(|(name, id)| (name, *id)).collect();
    let taken: rustc_hash::FxHashSet<u64> = known.values().copied().collect();
    let mut free = (0..).filter(|id| !taken.contains(id));
    let mut id = |name: &String| known.get(name).copied().or(own(name).filter(|_| use_own)).or_else(|| free.next());
    Ok(names.into_iter().filter_map(|name| Some((id(&name)?, name))).map(|(id, name)| (name, id)).collect())
}
