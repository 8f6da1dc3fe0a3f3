//! Named columns: numbers, categories and lists.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Value;
use crate::Error;

/// A lookup table that is rebuilt from what is stored, and so makes no difference to equality.
#[derive(Debug, Clone, Default)]
pub struct Places(FxHashMap<String, usize>);

impl PartialEq for Places {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Places {
    pub fn of<'a>(names: impl IntoIterator<Item = &'a String>) -> Self {
        Self(names.into_iter().cloned().zip(0..).collect())
    }

    #[inline]
    pub fn get(&self, name: &str) -> Option<usize> {
        self.0.get(name).copied()
    }

    pub fn push(&mut self, name: &str) {
        self.0.insert(name.into(), self.0.len());
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Field {
    /// A name or a number.
    pub column: String,
    /// One feature for each, if the column is one-hot encoded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub categories: Option<Vec<String>>,
    /// The number of features, if the column holds lists.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub length: Option<usize>,
    #[serde(skip)]
    places: Places,
}

impl Field {
    pub fn new(column: String, categories: Option<Vec<String>>, length: Option<usize>) -> Self {
        Self { column, places: Places::of(categories.iter().flatten()), categories, length }
    }

    pub(super) fn index(&mut self) -> Result<(), Error> {
        self.places = Places::of(self.categories.iter().flatten());
        let is_distinct = self.places.count() == self.categories.as_ref().map_or(0, Vec::len);
        if is_distinct { Ok(()) } else { Err(self.error("lists a category twice")) }
    }

    pub fn width(&self) -> usize {
        self.categories.as_ref().map(Vec::len).or(self.length).unwrap_or(1)
    }

    pub(super) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::Incompatible(format!("the field {:?} {problem}", self.column))
    }

    /// A log holds text, so a value of another type is the category that spells it.
    #[inline]
    fn category(&self, categories: &[String], value: Value<'_>) -> Result<Option<usize>, Error> {
        let spelt = |words: &[&str]| {
            words.iter().find_map(|word| categories.iter().position(|own| own.eq_ignore_ascii_case(word)))
        };
        Ok(match value {
            Value::Text(text) if let Some(place) = self.places.get(text).or_else(|| self.places.get(text.trim())) => {
                Some(place)
            }
            // Formats spell the same value differently: True and true, 1.0 and 1.
            Value::Text(text) if ["true", "false"].iter().any(|word| text.eq_ignore_ascii_case(word)) => spelt(&[text]),
            Value::Text("") => self.category(categories, Value::Missing)?,
            Value::Text(text) => match text.parse::<f64>() {
                Ok(number) if number.abs() < 1e15 => self.category(categories, Value::Number(number))?,
                _ => None,
            },
            Value::Number(number) if !number.is_nan() => categories.iter().position(|own| own.parse() == Ok(number)),
            Value::Bool(flag) => spelt(if flag { &["true", "1"] } else { &["false", "0"] }),
            Value::Missing | Value::Number(_) => spelt(&["", "null", "none", "na", "nan", "n/a", "?"]),
            Value::List(_) => return Err(self.error("takes a category, not a list")),
        })
    }

    /// Appends this field's features, and tells whether the value was known.
    #[inline]
    pub fn push(&self, value: Value<'_>, missing_as_zero: bool, out: &mut Vec<f64>) -> Result<bool, Error> {
        let start = out.len();
        if let Some(categories) = &self.categories {
            out.resize(start + categories.len(), 0.0);
            return Ok(self.category(categories, value)?.map(|place| out[start + place] = 1.0).is_some());
        }
        match (value, self.length) {
            (Value::Number(number), None) if !number.is_nan() => out.push(number),
            (Value::Bool(flag), None) => out.push(f64::from(u8::from(flag))),
            (Value::List(numbers), Some(length)) if numbers.len() == length => out.extend_from_slice(numbers),
            (Value::List(numbers), Some(length)) => {
                return Err(self.error(format!("has {} numbers, not {length}", numbers.len())));
            }
            (Value::Missing, _) | (Value::Number(_), None) if missing_as_zero => out.resize(start + self.width(), 0.0),
            (Value::Missing, _) | (Value::Number(_), None) => return Err(self.error("has no value")),
            (Value::Text(text), None) => {
                let shown: String = text.chars().take(60).collect();
                let number = text.trim().parse::<f64>().ok().filter(|number| !number.is_nan());
                out.push(number.ok_or_else(|| self.error(format!("takes a number, not {shown:?}")))?);
            }
            (_, None) => return Err(self.error("takes a number, not a list")),
            (_, Some(length)) => return Err(self.error(format!("takes a list of {length} numbers"))),
        }
        Ok(true)
    }
}

/// Features that belong to the arms themselves.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ArmTable {
    pub features: Vec<Field>,
    /// In the order of the arms.
    pub rows: Vec<Vec<f64>>,
    /// Whether each of the record's features is also multiplied by each of the arm's.
    pub crossed: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Columns {
    /// Each arm's name and id, in the order in which arms are listed.
    pub arms: Vec<(String, u64)>,
    pub features: Vec<Field>,
    /// Whether the features are split among the arms.
    pub per_arm: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arm_table: Option<ArmTable>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub missing_as_zero: bool,
    #[serde(skip)]
    pub places: Places,
}

fn width(fields: &[Field]) -> usize {
    fields.iter().fold(0, |sum: usize, field| sum.saturating_add(field.width()))
}

impl Columns {
    /// Checks them, and makes the lookup tables.
    pub fn index(&mut self) -> Result<(), Error> {
        let refuse = |problem: &str| Err(Error::Incompatible(problem.into()));
        self.places = Places::of(self.arms.iter().map(|(name, _)| name));
        let own = self.arm_table.iter_mut().flat_map(|table| &mut table.features);
        self.features.iter_mut().chain(own).try_for_each(Field::index)?;
        if self.places.count() < self.arms.len() {
            return refuse("an arm's name is listed twice");
        }
        if self.per_arm && (self.arms.is_empty() || !width(&self.features).is_multiple_of(self.arms.len())) {
            return refuse("the features cannot be split evenly among the arms");
        }
        let fits = |table: &ArmTable| {
            table.rows.len() == self.arms.len() && table.rows.iter().all(|row| row.len() == width(&table.features))
        };
        if self.arm_table.as_ref().is_none_or(fits) { Ok(()) } else { refuse("the arms' features do not fit the arms") }
    }

    pub fn is_shared(&self) -> bool {
        !self.per_arm && self.arm_table.is_none()
    }

    /// The number of features in a context.
    pub fn dim(&self) -> usize {
        let own = width(&self.features) / if self.per_arm { self.arms.len().max(1) } else { 1 };
        let Some(table) = &self.arm_table else { return own };
        let arm = width(&table.features);
        own.saturating_add(arm).saturating_add(if table.crossed { own.saturating_mul(arm) } else { 0 })
    }

    /// Appends the contexts of the arms at `places`, from all of a record's features.
    #[inline]
    pub fn contexts(&self, values: &[f64], places: impl Iterator<Item = usize>, out: &mut Vec<f64>) {
        if self.is_shared() {
            return out.extend_from_slice(values);
        }
        let each = values.len() / self.arms.len().max(1);
        for place in places {
            let own = if self.per_arm { &values[place * each..][..each] } else { values };
            out.extend_from_slice(own);
            if let Some(ArmTable { rows, crossed, .. }) = &self.arm_table {
                out.extend_from_slice(&rows[place]);
                own.iter()
                    .filter(|_| *crossed)
                    .for_each(|value| out.extend(rows[place].iter().map(|other| value * other)));
            }
        }
    }
}
