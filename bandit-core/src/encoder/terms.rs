//! Sparse features in namespaces, as Vowpal Wabbit has them: crossing and hashing.

use serde::{Deserialize, Serialize};

use super::field::Places;
use crate::{ArmId, Error};

/// The most features in one event, before and after crossing.
pub const MAX_TERMS: u64 = 10_000_000;
const CONSTANT: &str = "constant";

#[derive(Debug, Clone, PartialEq)]
pub struct Term {
    /// `namespace^feature`.
    pub name: String,
    /// The namespace's first letter, or a space if it has no name.
    pub initial: char,
    pub value: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Layout {
    /// Each feature has a place of its own. A cross is two names with a space between.
    Named(Vec<String>),
    /// Features are hashed into this many places.
    Hashed(usize),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    pub columns: Layout,
    /// Pairs of namespace initials; `None` crosses shared with action features.
    pub cross: Option<Vec<(char, char)>>,
    /// If actions have no features of their own: their number. They are then numbered from 1, and share one context.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actions: Option<usize>,
    /// Whether those are numbered from 0 instead.
    #[serde(default, skip_serializing_if = "super::field::is_false")]
    pub from_zero: bool,
    #[serde(skip)]
    places: Places,
}

/// A feature's place and sign, from FNV-1a and one mixing step. Saved models depend on it.
fn hashed(name: &str, dim: usize) -> (usize, f64) {
    let hash = super::text::hash(name);
    let mixed = (hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed >> 32) as usize % dim, if mixed >> 31 & 1 == 0 { 1.0 } else { -1.0 })
}

/// Visits each action's features, crosses included, as (action, name, value).
pub fn expand(
    shared: &[Term],
    actions: &[Vec<Term>],
    cross: Option<&[(char, char)]>,
    mut visit: impl FnMut(usize, &str, f64),
) -> Result<(), Error> {
    let (mut name, mut crossed) = (String::new(), 0);
    for (action, own) in actions.iter().enumerate() {
        let all = || shared.iter().chain(own);
        visit(action, CONSTANT, 1.0);
        all().for_each(|term| visit(action, &term.name, term.value));
        let mut pairs: Vec<(char, char)> = Vec::new();
        if let Some(cross) = cross {
            let mut initials: Vec<char> = all().map(|term| term.initial).collect();
            initials.sort_unstable();
            initials.dedup();
            let matching =
                |wanted: char| initials.iter().copied().filter(move |&initial| wanted == ':' || initial == wanted);
            // Two namespaces are crossed once, however often and in whichever order they are named.
            for pair in cross
                .iter()
                .flat_map(|&(left, right)| matching(left).flat_map(move |a| matching(right).map(move |b| (a, b))))
            {
                Error::check_size("the event's number of crossed namespaces", pairs.len() as u64, 10_000)?;
                if !pairs.contains(&pair) && !pairs.contains(&(pair.1, pair.0)) {
                    pairs.push(pair);
                }
            }
        }
        let starting = |initial: char| all().filter(|term| term.initial == initial).collect::<Vec<_>>();
        let default = cross.is_none().then(|| (shared.iter().collect(), own.iter().collect(), false));
        for (left, right, symmetric) in pairs.iter().map(|&(a, b)| (starting(a), starting(b), a == b)).chain(default) {
            crossed += (left.len() * right.len()) as u64;
            Error::check_size("the event's number of crossed features", crossed, MAX_TERMS)?;
            for (at, a) in left.iter().enumerate() {
                for b in &right[if symmetric { at } else { 0 }..] {
                    let (a, b) = if symmetric && b.name < a.name { (b, a) } else { (a, b) };
                    name.clear();
                    name.extend([&a.name, " ", &b.name]);
                    visit(action, &name, a.value * b.value);
                }
            }
        }
    }
    Ok(())
}

impl Terms {
    pub fn new(columns: Layout, cross: Option<Vec<(char, char)>>, actions: Option<usize>) -> Result<Self, Error> {
        let mut terms = Self { columns, cross, actions, from_zero: false, places: Places::default() };
        terms.index().map(|()| terms)
    }

    pub(super) fn index(&mut self) -> Result<(), Error> {
        if let Layout::Named(names) = &self.columns {
            self.places = Places::of(names);
        }
        crate::limits::check_arms(self.actions.unwrap_or(0))?;
        Error::check("--hash-dim", self.dim() as f64, 1.0..=crate::limits::MAX_DIM as f64, "from 1 to 4096").map(drop)
    }

    /// The actions, if they have no features of their own.
    pub fn numbered_actions(&self) -> Option<Vec<ArmId>> {
        Some((u64::from(!self.from_zero)..).take(self.actions?).map(ArmId).collect())
    }

    pub fn dim(&self) -> usize {
        match &self.columns {
            Layout::Named(names) => names.len(),
            Layout::Hashed(dim) => *dim,
        }
    }

    /// Replaces `out` with each action's context. `unknown` hears of features that have no place.
    pub fn contexts(
        &self,
        shared: &[Term],
        actions: &[Vec<Term>],
        out: &mut Vec<f64>,
        mut unknown: impl FnMut(&str),
    ) -> Result<(), Error> {
        let dim = self.dim();
        crate::limits::check_memory(actions.len() as u64 * dim as u64)?;
        out.clear();
        out.resize(actions.len() * dim, 0.0);
        expand(shared, actions, self.cross.as_deref(), |action, name, value| {
            let place = match &self.columns {
                Layout::Named(_) => self.places.get(name).map(|place| (place, 1.0)),
                Layout::Hashed(_) => Some(hashed(name, dim)),
            };
            match place {
                Some((place, sign)) => out[action * dim + place] += sign * value,
                None => unknown(name),
            }
        })
    }
}
