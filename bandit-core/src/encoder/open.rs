//! Places for features that nobody declared.
//!
//! A feature gets a place when it is first learnt from. Until then no model has a coefficient for it, so leaving it
//! out of a decision loses nothing. Unlike hashing, no two features ever share a place.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::field::{Incidental, Places, is_false};
use super::{Value, Values, text};
use crate::Error;

/// A feature gets its place at this sighting, so that ids and stray records get none.
const SIGHTINGS: u8 = 3;
/// When so many features wait for that, the count starts again.
const MOST_WAITING: usize = 4096;
/// Only so many of the features of a context, and of an arm, are crossed: if those are categories, and if they are all.
const MOST_CROSSED: (usize, usize) = (8, 32);
const CROSS: &str = " × ";
const OF_ARM: &str = "arm's ";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Open {
    pub size: usize,
    /// Whether numbers are crossed, as well as categories.
    #[serde(default, skip_serializing_if = "is_false")]
    pub crosses_numbers: bool,
    /// For each place that is taken, its feature's name and that of the field which it counts against.
    pub taken: Vec<(String, String)>,
    /// How often each feature without a place was seen, by its hash.
    waiting: Incidental<BTreeMap<u32, u8>>,
    #[serde(skip)]
    places: Places,
}

/// One feature of a record.
struct Feature<'a> {
    name: &'a str,
    field: &'a str,
    value: f64,
    is_category: bool,
}

fn each_feature(record: &Values<'_>, prefix: &str, visit: &mut impl FnMut(Feature<'_>)) {
    let mut name = String::new();
    for &(field, value) in record {
        name.clear();
        name.extend([prefix, field]);
        let length = name.len();
        let mut part = |suffix: std::fmt::Arguments<'_>, value: f64, is_category: bool| {
            name.truncate(length);
            _ = name.write_fmt(suffix);
            if !value.is_nan() {
                visit(Feature { name: &name, field: &name[..length], value, is_category });
            }
        };
        match value {
            Value::Number(number) => part(format_args!(""), number, false),
            Value::Bool(flag) => part(format_args!(""), u8::from(flag).into(), false),
            Value::List(numbers) => (0..).zip(numbers).for_each(|(at, &own)| part(format_args!("[{at}]"), own, false)),
            Value::Text(cell) => match text::items(cell).filter(|_| cell.starts_with('[')) {
                Some(items) => items.for_each(|item| part(format_args!("={item}"), 1.0, true)),
                None => part(format_args!("={}", cell.trim()), 1.0, true),
            },
            Value::Missing => {}
        }
    }
}

/// The names and values of a record's first categories, or with `numbers` of its first features of any kind.
fn crossable(record: &Values<'_>, prefix: &str, numbers: bool) -> Vec<(String, f64)> {
    let (mut found, most) = (Vec::new(), if numbers { MOST_CROSSED.1 } else { MOST_CROSSED.0 });
    each_feature(record, prefix, &mut |own| {
        found.extend(((numbers || own.is_category) && found.len() < most).then(|| (own.name.to_owned(), own.value)));
    });
    found
}

/// An arm's own features, and their products with the context's, which let a new arm start from like ones.
fn each_arm_feature(context: &[(String, f64)], arm: &Values<'_>, numbers: bool, visit: &mut impl FnMut(Feature<'_>)) {
    each_feature(arm, OF_ARM, visit);
    let mut name = String::new();
    for (own, value) in crossable(arm, OF_ARM, numbers) {
        for (other, factor) in context {
            name.clear();
            name.extend([other, CROSS, &own]);
            visit(Feature { name: &name, field: CROSS, value: value * factor, is_category: true });
        }
    }
}

impl Open {
    pub fn new(size: usize) -> Self {
        Self {
            size,
            crosses_numbers: false,
            taken: Vec::new(),
            waiting: Incidental::default(),
            places: Places::default(),
        }
    }

    pub(super) fn index(&mut self) -> Result<(), Error> {
        self.places = Places::of(self.taken.iter().map(|(name, _)| name));
        Error::check_size("the number of open features in use", self.taken.len() as u64, self.size as u64)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        (0..self.size).map(|at| self.taken.get(at).map_or_else(|| format!("(free {at})"), |(name, _)| name.clone()))
    }

    /// Returns the number of recurring features that found no place.
    pub(super) fn admit(&mut self, context: &Values<'_>, arm: &Values<'_>) -> usize {
        let (mut turned_away, numbers) = (0, self.crosses_numbers);
        let mut admit = |Feature { name, field, is_category, .. }: Feature<'_>| {
            if self.places.get(name).is_some() {
                return;
            }
            if self.waiting.0.len() >= MOST_WAITING {
                self.waiting.0.clear();
            }
            let key = text::mixed(text::hash(name)) as u32;
            let sightings = self.waiting.0.remove(&key).unwrap_or(0).saturating_add(1);
            if sightings < SIGHTINGS {
                self.waiting.0.insert(key, sightings);
                return;
            }
            // One wide field must leave room for the others.
            let share = (self.size / if field == CROSS { 2 } else { 4 }).max(2);
            let is_wide = || is_category && self.taken.iter().filter(|(_, own)| own == field).count() >= share;
            if self.taken.len() == self.size || is_wide() {
                turned_away += 1;
                return;
            }
            self.places.push(name);
            self.taken.push((name.into(), field.into()));
        };
        each_feature(context, "", &mut admit);
        if !arm.is_empty() {
            each_arm_feature(&crossable(context, "", numbers), arm, numbers, &mut admit);
        }
        turned_away
    }

    fn set(&self, out: &mut [f64]) -> impl FnMut(Feature<'_>) {
        move |own| self.places.get(own.name).into_iter().for_each(|place| out[place] = own.value)
    }

    /// Appends a context's features.
    pub(super) fn push(&self, context: &Values<'_>, out: &mut Vec<f64>) {
        let start = out.len();
        out.resize(start + self.size, 0.0);
        each_feature(context, "", &mut self.set(&mut out[start..]));
    }

    /// Appends `values`, which end in the context's features, once for each arm, with its own features added.
    pub(super) fn per_arm<'a>(
        &self,
        (context, values): (&Values<'_>, &[f64]),
        arms: impl Iterator<Item = &'a Values<'a>>,
        out: &mut Vec<f64>,
    ) {
        let mut crossed = crossable(context, "", self.crosses_numbers);
        crossed.retain(|(own, _)| self.taken.iter().any(|(name, field)| field == CROSS && name.starts_with(own)));
        for arm in arms {
            out.extend_from_slice(values);
            let start = out.len() - self.size;
            each_arm_feature(&crossed, arm, self.crosses_numbers, &mut self.set(&mut out[start..]));
        }
    }
}
