//! The fields and the arms of a table, and how they make each arm's context.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::field::{Field, Fill, Incidental, Places, is_false};
use super::open::Open;
use super::{Value, Values, refuse, text};
use crate::Error;

/// Features that belong to the arms themselves.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ArmTable {
    pub features: Vec<Field>,
    /// In the order of the arms.
    pub rows: Vec<Vec<f64>>,
    /// Whether each of the record's features is also multiplied by each of the arm's.
    pub crossed: bool,
    /// The rows of arms that no log has had yet.
    #[serde(default, skip_serializing_if = "Incidental::is_none")]
    pub spare: Incidental<Option<BTreeMap<String, Vec<f64>>>>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Columns {
    /// Each arm's name and id, in the order in which arms are listed.
    pub arms: Vec<(String, u64)>,
    /// The arms that are named only so that what they have learnt can be found. They are offered where they are listed.
    #[serde(default, skip_serializing_if = "Incidental::is_none")]
    pub unusual_arms: Incidental<Option<BTreeSet<String>>>,
    pub features: Vec<Field>,
    /// Whether the features are split among the arms.
    pub per_arm: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arm_table: Option<ArmTable>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub missing_as_zero: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub missing_as_mean: bool,
    /// Whether a record may leave a field out, as the server's contexts may.
    #[serde(default, skip_serializing_if = "is_false")]
    pub optional: bool,
    /// Its features follow those of the fields.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub open: Option<Box<Open>>,
    #[serde(skip)]
    pub places: Places,
}

fn width(fields: &[Field]) -> usize {
    fields.iter().fold(0, |sum: usize, field| sum.saturating_add(field.width()))
}

impl Columns {
    /// Checks them, and makes the lookup tables.
    pub fn index(&mut self) -> Result<(), Error> {
        self.places = Places::of(self.arms.iter().map(|(name, _)| name));
        let arm_fields = self.arm_table.iter_mut().flat_map(|table| &mut table.features);
        self.features.iter_mut().chain(arm_fields).try_for_each(Field::index)?;
        if self.open.is_some() && !self.is_shared() {
            return refuse("an open encoder has no table of arms");
        }
        if self.places.count() < self.arms.len() {
            return refuse("an arm's name is listed twice");
        }
        if self.per_arm && (self.arms.is_empty() || !width(&self.features).is_multiple_of(self.arms.len())) {
            return refuse("the features cannot be split evenly among the arms");
        }
        let fits = |table: &ArmTable| {
            let mut rows = table.rows.iter().chain(table.spare.0.iter().flat_map(BTreeMap::values));
            table.rows.len() == self.arms.len() && rows.all(|row| row.len() == width(&table.features))
        };
        if self.arm_table.as_ref().is_none_or(fits) { Ok(()) } else { refuse("the arms' features do not fit the arms") }
    }

    pub fn is_usual(&self, arm: &str) -> bool {
        self.unusual_arms.0.as_ref().is_none_or(|unusual| !unusual.contains(arm))
    }

    pub fn is_shared(&self) -> bool {
        !self.per_arm && self.arm_table.is_none()
    }

    /// The number of features in a context.
    pub fn dim(&self) -> usize {
        let record = width(&self.features) / if self.per_arm { self.arms.len().max(1) } else { 1 };
        let Some(table) = &self.arm_table else { return record.saturating_add(self.open_size()) };
        let arm = width(&table.features);
        record.saturating_add(arm).saturating_add(if table.crossed { record.saturating_mul(arm) } else { 0 })
    }

    /// For each of a record's features, the mean that stands for a missing number, if the column has a mark for those.
    pub fn marked_means(&self) -> Vec<Option<f64>> {
        let is_mark =
            |field: &Field| field.auxiliary && field.categories.iter().flatten().any(|name| name == text::MISSING);
        let mut means = Vec::new();
        for (at, field) in self.features.iter().enumerate() {
            let is_marked = self.features.get(at + 1).is_some_and(is_mark);
            means.resize(means.len() + field.width(), field.mean().filter(|_| is_marked));
        }
        means
    }

    /// The number of places that were declared open.
    pub(super) fn open_size(&self) -> usize {
        self.open.as_ref().map_or(0, |open| open.size)
    }

    pub fn fill(&self) -> Fill {
        match (self.missing_as_zero, self.missing_as_mean) {
            (true, _) => Fill::Zero,
            (_, true) => Fill::Mean,
            _ => Fill::Refuse,
        }
    }

    /// The names of the features in the context of the arm at `place`.
    pub(super) fn names(&self, place: usize) -> Vec<String> {
        let mut names: Vec<String> = self.features.iter().flat_map(Field::names).collect();
        names.extend(self.open.iter().flat_map(|open| open.names(0..open.size)));
        if self.per_arm {
            let each = names.len() / self.arms.len().max(1);
            names = names.drain(place * each..).take(each).collect();
        }
        let Some(table) = &self.arm_table else { return names };
        let of_arm: Vec<String> =
            table.features.iter().flat_map(Field::names).map(|name| format!("arm's {name}")).collect();
        let crossed =
            names.iter().filter(|_| table.crossed).flat_map(|a| of_arm.iter().map(move |b| format!("{a} × {b}")));
        let crossed: Vec<String> = crossed.collect();
        [names, of_arm, crossed].concat()
    }

    /// A record's features for these fields. `unknown` gets those whose category is new.
    pub(super) fn read(
        &self,
        fields: &[Field],
        record: &Values<'_>,
        unknown: &mut Vec<String>,
    ) -> Result<Vec<f64>, Error> {
        let mut values = Vec::new();
        for (place, field) in fields.iter().enumerate() {
            let value = find(&field.column, place, record).or(self.optional.then_some(Value::Missing));
            if !field.push(value.ok_or_else(|| field.error("is not in the record"))?, self.fill(), &mut values)? {
                unknown.push(field.column.clone());
            }
        }
        Ok(values)
    }

    /// An arm's own features, if the arms have a table: those given, or else those of its row.
    pub(super) fn arm_row(&self, name: &str, record: &Values<'_>) -> Result<Option<Vec<f64>>, Error> {
        let Some(table) = &self.arm_table else { return Ok(None) };
        let row = self.places.get(name).map(|place| &table.rows[place]).or_else(|| table.spare.0.as_ref()?.get(name));
        match (row, record) {
            (Some(row), []) => Ok(Some(row.clone())),
            (None, []) => refuse(format!("the arm {name:?} is new, and needs its features")),
            _ => self.read(&table.features, record, &mut Vec::new()).map(Some),
        }
    }

    /// Appends the context of an arm that has these features of its own.
    #[inline]
    pub fn push_with_row(&self, values: &[f64], row: &[f64], out: &mut Vec<f64>) {
        out.extend_from_slice(values);
        out.extend_from_slice(row);
        if self.arm_table.as_ref().is_some_and(|table| table.crossed) {
            values.iter().for_each(|value| out.extend(row.iter().map(|other| value * other)));
        }
    }

    /// Appends the contexts of the arms at `places`, from all of a record's features.
    #[inline]
    pub fn contexts(&self, values: &[f64], places: impl Iterator<Item = usize>, out: &mut Vec<f64>) {
        if self.is_shared() {
            return out.extend_from_slice(values);
        }
        let each = values.len() / self.arms.len().max(1);
        for place in places {
            let record = if self.per_arm { &values[place * each..][..each] } else { values };
            self.push_with_row(record, self.arm_table.as_ref().map_or(&[], |table| &table.rows[place]), out);
        }
    }
}

/// A field's value, by its name as a log's column is found: exactly, or else whatever its case and punctuation.
pub(super) fn find<'a>(name: &str, place: usize, record: &Values<'a>) -> Option<Value<'a>> {
    // A record usually lists its fields in our order.
    let is_it = |(key, _): &&(&str, Value<'_>)| key.trim() == name;
    if let Some((_, value)) = record.get(place).filter(is_it).or_else(|| record.iter().find(is_it)) {
        return Some(*value);
    }
    let is_outer = |key: &str| name.strip_prefix(key).is_some_and(|inner| inner.starts_with('.'));
    if record.iter().any(|(key, value)| *value == Value::Missing && is_outer(key)) {
        return Some(Value::Missing);
    }
    let plain = Some(text::folded(name)).filter(|plain| plain.contains(char::is_alphabetic))?;
    let mut alike = record.iter().filter(|(key, _)| text::folded(key) == plain);
    alike.next().filter(|_| alike.next().is_none()).map(|(_, value)| *value)
}
