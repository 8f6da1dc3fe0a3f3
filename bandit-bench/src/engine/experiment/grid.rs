//! Parameter grids, and the policies that they expand to.

use std::fmt;
use std::sync::LazyLock;

use bandit_policies::{PolicySpec, Setting};
use serde::Deserialize;
use serde::de::{Deserializer, Error as _, MapAccess, SeqAccess, Visitor};

use bandit_eval::error::{Result, refuse};
use bandit_eval::policy::{built_in, numbers_and_switches};

/// The most points in one product of lists.
const MAX_POINTS: u64 = 10_000;

/// An experiment's α never follows the rewards, so that its policies are the textbook's.
const PAPERS_ALPHA: f64 = 1.5;

/// One number or a list of them.
#[derive(Debug, Clone, Default)]
pub(super) struct Numbers(Vec<f64>);

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;
        impl<'de> Visitor<'de> for OneOrMany {
            type Value = Numbers;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, or a list of at least one")
            }

            fn visit_f64<E>(self, value: f64) -> Result<Numbers, E> {
                Ok(Numbers(vec![value]))
            }

            fn visit_bool<E>(self, is_on: bool) -> Result<Numbers, E> {
                Ok(Numbers(vec![u8::from(is_on).into()]))
            }

            fn visit_i64<E>(self, value: i64) -> Result<Numbers, E> {
                Ok(Numbers(vec![value as f64]))
            }

            fn visit_u64<E>(self, value: u64) -> Result<Numbers, E> {
                Ok(Numbers(vec![value as f64]))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Numbers, A::Error> {
                let values =
                    std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<Vec<f64>, _>>()?;
                if values.is_empty() { Err(serde::de::Error::invalid_length(0, &self)) } else { Ok(Numbers(values)) }
            }
        }
        deserializer.deserialize_any(OneOrMany)
    }
}

/// Replaces each item with one copy for each value. With no values the items stay as they are.
pub(super) fn multiply<T: Clone, V: Copy>(
    items: &mut Vec<T>,
    values: &[V],
    set: impl Fn(&mut T, V) -> Result<()>,
) -> Result<()> {
    if values.is_empty() {
        return Ok(());
    }
    bandit_core::Error::check_size("the number of points in a grid", (items.len() * values.len()) as u64, MAX_POINTS)?;
    for item in std::mem::take(items) {
        for &value in values {
            let mut copy = item.clone();
            set(&mut copy, value)?;
            items.push(copy);
        }
    }
    Ok(())
}

/// A policy whose numbers may be lists. Its fields are those of the catalogue, and a label.
#[derive(Debug, Clone)]
pub(super) struct PolicyGrid {
    base: PolicySpec,
    label: Option<String>,
    axes: Vec<(Setting, Numbers)>,
}

static FIELDS: LazyLock<Vec<&str>> =
    LazyLock::new(|| ["policy", "label"].into_iter().chain(Setting::all().map(Setting::name)).collect());

#[derive(Deserialize)]
#[serde(field_identifier)]
enum Field {
    Named(String),
}

impl<'de> Deserialize<'de> for PolicyGrid {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields;
        impl<'de> Visitor<'de> for Fields {
            type Value = PolicyGrid;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a policy with its settings")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<PolicyGrid, A::Error> {
                let mut grid = PolicyGrid { base: built_in("linucb"), label: None, axes: Vec::new() };
                grid.base.alpha = Some(PAPERS_ALPHA);
                let mut seen = Vec::new();
                while let Some(Field::Named(key)) = map.next_key()? {
                    let known = FIELDS.iter().find(|&&field| field == key);
                    let &key = known.ok_or_else(|| A::Error::unknown_field(&key, &FIELDS))?;
                    if seen.contains(&key) {
                        return Err(A::Error::duplicate_field(key));
                    }
                    seen.push(key);
                    match Setting::named(key) {
                        None if key == "policy" => grid.base.policy = map.next_value()?,
                        None => grid.label = map.next_value()?,
                        Some(Setting::Model) => grid.base.model = map.next_value()?,
                        Some(Setting::Ties) => grid.base.ties = map.next_value()?,
                        Some(Setting::Kernel) => {
                            grid.base.kernel = map.next_value::<Option<_>>()?.unwrap_or(grid.base.kernel);
                        }
                        Some(number) => grid.axes.push((number, map.next_value()?)),
                    }
                }
                if seen.contains(&"policy") { Ok(grid) } else { Err(A::Error::missing_field("policy")) }
            }
        }
        deserializer.deserialize_struct("Policy", &FIELDS, Fields)
    }
}

impl PolicyGrid {
    fn points(&self) -> Result<Vec<PolicySpec>> {
        // Stored results rely on the order of the points, in which thresholds come before shares.
        let first =
            [Setting::Alpha, Setting::Ridge, Setting::Low, Setting::High, Setting::LowShare, Setting::HighShare];
        let mut points = vec![self.base];
        for setting in first.into_iter().chain(numbers_and_switches().filter(|setting| !first.contains(setting))) {
            let Some((_, values)) = self.axes.iter().find(|(varied, _)| *varied == setting) else { continue };
            multiply(&mut points, &values.0, |spec, value| Ok(spec.require(setting).and(spec.set(setting, value))?))?;
        }
        Ok(points)
    }
}

/// A label for each name with its settings. It adds those settings that tell it from its namesakes.
pub(crate) fn labels(named: &[(String, Vec<(Setting, String)>)]) -> Vec<String> {
    let label = |(name, parameters): &(String, Vec<_>)| {
        let differs = |parameter: &&(Setting, String)| {
            named.iter().any(|(other, theirs)| other == name && !theirs.contains(*parameter))
        };
        let details = parameters.iter().filter(differs).map(|(key, value)| format!(" {key}={value}"));
        name.clone() + &details.collect::<String>()
    };
    named.iter().map(label).collect()
}

/// Every policy of the grids, with its label.
pub(super) fn expand(grids: &[PolicyGrid]) -> Result<Vec<(String, PolicySpec)>> {
    let mut specs = Vec::new();
    let mut named = Vec::new();
    for grid in grids {
        let name = grid.label.clone().unwrap_or_else(|| grid.base.policy.to_string());
        let points = grid.points()?;
        named.extend(points.iter().map(|spec| (name.clone(), spec.parameters())));
        specs.extend(points);
        bandit_core::Error::check_size("the number of policies in a scenario", named.len() as u64, MAX_POINTS)?;
    }
    let labelled: Vec<(String, PolicySpec)> = labels(&named).into_iter().zip(specs).collect();
    let mut seen = std::collections::BTreeSet::new();
    if let Some((label, _)) = labelled.iter().find(|(label, _)| !seen.insert(label)) {
        refuse!("the policy {label:?} is listed twice; remove one, or give it a label of its own");
    }
    Ok(labelled)
}
