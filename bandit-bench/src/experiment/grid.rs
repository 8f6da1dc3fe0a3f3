//! Parameter grids, and the policies that they expand to.

use std::fmt;

use bandit_policies::{Kernel, Ties};
use serde::Deserialize;
use serde::de::{Deserializer, SeqAccess, Visitor};

use crate::error::{Result, refuse};
use crate::policy::{ModelName, Name, Settings};

/// The most points in one product of lists.
const MAX_POINTS: u64 = 10_000;

/// One number or a list of them. It is empty if the field is absent.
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

#[derive(Debug, Clone, Deserialize)]
#[serde(rename = "Policy", deny_unknown_fields)]
pub(super) struct PolicyGrid {
    policy: Name,
    label: Option<String>,
    #[serde(default)]
    model: ModelName,
    #[serde(default)]
    alpha: Numbers,
    #[serde(default)]
    ridge: Numbers,
    #[serde(default)]
    low_share: Numbers,
    #[serde(default)]
    high_share: Numbers,
    #[serde(default)]
    low: Numbers,
    #[serde(default)]
    high: Numbers,
    #[serde(default)]
    epsilon: Numbers,
    #[serde(default)]
    half_life: Numbers,
    #[serde(default)]
    load_half_life: Numbers,
    #[serde(default)]
    tolerance: Numbers,
    #[serde(default)]
    ties: Ties,
    kernel: Option<Kernel>,
}

impl PolicyGrid {
    fn points(&self) -> Result<Vec<Settings>> {
        let defaults = Settings::new(self.policy);
        let mut points = vec![Settings {
            model: self.model,
            ties: self.ties,
            kernel: self.kernel.unwrap_or(defaults.kernel),
            ..defaults
        }];
        type Setter = fn(&mut Settings, f64);
        let axes: [(&str, &Numbers, Setter); 10] = [
            ("alpha", &self.alpha, |s, value| s.alpha = value),
            ("ridge", &self.ridge, |s, value| s.ridge = value),
            ("low", &self.low, |s, value| s.low = Some(value)),
            ("high", &self.high, |s, value| s.high = Some(value)),
            ("low_share", &self.low_share, |s, value| s.low_share = value),
            ("high_share", &self.high_share, |s, value| s.high_share = value),
            ("epsilon", &self.epsilon, |s, value| s.epsilon = value),
            ("half_life", &self.half_life, |s, value| s.half_life = Some(value)),
            ("load_half_life", &self.load_half_life, |s, value| s.load_half_life = Some(value)),
            ("tolerance", &self.tolerance, |s, value| s.tolerance = value),
        ];
        for (name, values, set) in axes {
            multiply(&mut points, &values.0, |settings, value| {
                set(settings, value);
                if !settings.parameters().iter().any(|(key, _)| *key == name) {
                    refuse!("`{name}` would have no effect on {} as it is set here; remove it", self.policy);
                }
                Ok(())
            })?;
        }
        Ok(points)
    }
}

/// Every policy of the grids. Its label adds the settings that tell it from its namesakes.
pub(super) fn expand(grids: &[PolicyGrid]) -> Result<Vec<(String, Settings)>> {
    let mut named = Vec::new();
    for grid in grids {
        let name = grid.label.clone().unwrap_or_else(|| grid.policy.to_string());
        named.extend(grid.points()?.into_iter().map(|settings| (name.clone(), settings, settings.parameters())));
        bandit_core::Error::check_size("the number of policies in a scenario", named.len() as u64, MAX_POINTS)?;
    }
    let label = |(name, settings, parameters): &(String, Settings, Vec<_>)| {
        let differs = |parameter: &&(&str, String)| {
            named.iter().any(|(other, _, theirs)| other == name && !theirs.contains(*parameter))
        };
        let details = parameters.iter().filter(differs).map(|(key, value)| format!(" {key}={value}"));
        (name.clone() + &details.collect::<String>(), *settings)
    };
    let labelled: Vec<(String, Settings)> = named.iter().map(label).collect();
    let mut seen = std::collections::BTreeSet::new();
    if let Some((label, _)) = labelled.iter().find(|(label, _)| !seen.insert(label)) {
        refuse!("the policy {label:?} is listed twice; remove one, or give it a label of its own");
    }
    Ok(labelled)
}
