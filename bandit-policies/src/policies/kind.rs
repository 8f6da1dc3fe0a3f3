//! One line of the catalogue.

use std::fmt;

use bandit_core::{Error, Method, Model};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::CATALOGUE;
use super::rule::Rule;
use crate::{PolicySpec, Setting};

/// The settings that every policy has.
const COMMON_SETTINGS: &[Setting] = &[Setting::HalfLife, Setting::Ties, Setting::Floor];

/// A policy's name, its settings, and how to make its estimator and its rule. It is serialised as its name.
pub struct PolicyKind {
    name: &'static str,
    aliases: &'static [&'static str],
    summary: &'static str,
    settings: &'static [&'static [Setting]],
    colour: u32,
    revision: u32,
    pub(crate) is_random: bool,
    is_drawn: bool,
    pub(crate) has_load_feature: bool,
    pub(crate) method: fn(&PolicySpec, Model) -> Method,
    pub(crate) rule: fn(&PolicySpec) -> Box<dyn Rule>,
}

/// Defining a policy.
impl PolicyKind {
    /// A policy that learns by `method` and explores by `rule`. Both get a spec that has been checked.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        method: fn(&PolicySpec, Model) -> Method,
        rule: fn(&PolicySpec) -> Box<dyn Rule>,
    ) -> Self {
        Self {
            name,
            aliases: &[],
            summary,
            settings: &[],
            colour: 0x555555,
            revision: 1,
            is_random: false,
            is_drawn: false,
            has_load_feature: false,
            method,
            rule,
        }
    }

    /// The groups of settings that it reads. Every policy also has a half-life, a way to break ties and a floor.
    pub const fn with_settings(self, settings: &'static [&'static [Setting]]) -> Self {
        Self { settings, ..self }
    }

    /// Its colour in plots. The built-in ones are from the colour-blind safe palettes of Okabe and Ito and of Paul Tol.
    pub const fn with_colour(self, colour: u32) -> Self {
        Self { colour, ..self }
    }

    /// Its other names.
    pub const fn with_aliases(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// Sets its [revision](Self::revision).
    pub const fn with_revision(self, revision: u32) -> Self {
        Self { revision, ..self }
    }

    /// Says that its rule draws random numbers.
    pub const fn with_random_choices(self) -> Self {
        Self { is_random: true, ..self }
    }

    /// Says that its choices are random because its rule draws from the posterior.
    pub const fn with_posterior_draws(self) -> Self {
        Self { is_drawn: true, ..self.with_random_choices() }
    }

    /// Puts the load before each context, as one more feature.
    pub const fn with_load_feature(self) -> Self {
        Self { has_load_feature: true, ..self }
    }
}

impl PolicyKind {
    /// Every built-in policy.
    pub fn all() -> &'static [Self] {
        CATALOGUE
    }

    /// The policy with this name or alias, in any case.
    pub fn named(name: &str) -> Result<&'static Self, Error> {
        let has_name = |kind: &&Self| kind.aliases().chain([kind.name]).any(|known| known.eq_ignore_ascii_case(name));
        CATALOGUE.iter().find(has_name).ok_or_else(|| {
            let names: Vec<&str> = CATALOGUE.iter().map(|kind| kind.name).collect();
            Error::Incompatible(format!("unknown policy {name:?}; the policies are {}", names.join(", ")))
        })
    }

    /// Its name, such as `ada-linucb`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its other names.
    pub fn aliases(&self) -> impl Iterator<Item = &'static str> {
        self.aliases.iter().copied()
    }

    /// What it does, in a few words.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// Whether this setting has an effect on it.
    pub fn has(&self, setting: Setting) -> bool {
        COMMON_SETTINGS.contains(&setting) || self.settings.iter().any(|group| group.contains(&setting))
    }

    /// Whether its rule itself makes random choices.
    pub fn has_random_choices(&self) -> bool {
        self.is_random
    }

    /// Whether its rule draws from the posterior. Its probabilities are then slow to work out.
    pub fn has_posterior_draws(&self) -> bool {
        self.is_drawn
    }

    /// Its colour in plots, as 0xRRGGBB.
    pub fn colour(&self) -> u32 {
        self.colour
    }

    /// Rises when a release changes its rule, so that an experiment does not mix the results of two.
    pub fn revision(&self) -> u32 {
        self.revision
    }
}

impl PartialEq for PolicyKind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for PolicyKind {}

impl fmt::Display for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl fmt::Debug for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl Serialize for PolicyKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

impl<'de> Deserialize<'de> for &'static PolicyKind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        PolicyKind::named(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
