//! Vowpal Wabbit's `cb_adf` text format.
//!
//! An event is a block of lines: an optional `shared` line, then one line per action. The chosen
//! action's line starts with `action:cost:probability`; its place counts, not its number.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::limits::{MAX_DIM, MAX_MAGNITUDE};
use bandit_core::{ArmId, Round};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Event, Log, Outcome, Shape, Skipped, Visitor, check_propensity};
use crate::error::quoted;
use crate::source::Source;
use crate::{Error, LogOptions, Seed};

const DEFAULT_DIM: usize = 512;
const MAX_ACTIONS: u64 = 10_000;
/// The most features in one event, before and after crossing.
const MAX_TERMS: u64 = 10_000_000;
const CONSTANT: &str = "constant";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
enum Columns {
    /// Each feature has a place of its own. A cross is two names with a space between.
    Named(Vec<String>),
    /// Features are hashed into this many places.
    Hashed(usize),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct VwEncoding {
    columns: Columns,
    /// Pairs of namespace initials; `None` crosses shared with action features.
    cross: Option<Vec<(char, char)>>,
}

struct Term {
    /// `namespace^feature`.
    name: String,
    initial: char,
    value: f64,
}

#[derive(Default)]
struct Block {
    line: u64,
    shared: Option<Vec<Term>>,
    actions: Vec<Vec<Term>>,
    terms: u64,
    outcome: Option<Outcome>,
}

/// Splits `name:value`. A value that is no number is part of the name, as VW has it.
fn weighted(word: &str) -> Result<(&str, f64), String> {
    match word.rsplit_once(':').and_then(|(name, value)| Some((name, fast_float2::parse::<f64, _>(value).ok()?))) {
        Some((name, value)) if value.abs() <= MAX_MAGNITUDE => Ok((name, value)),
        Some(_) => Err(format!("the value of {} is not a number within ±1e30", quoted(word))),
        None if word.ends_with(':') => Err(format!("the value of {} is missing", quoted(word))),
        None => Ok((word, 1.0)),
    }
}

fn read_terms(text: &str) -> Result<Vec<Term>, String> {
    let mut terms = Vec::new();
    for section in text.split('|') {
        let (namespace, features) = section.split_once([' ', '\t']).unwrap_or((section, ""));
        let (namespace, scale) = weighted(namespace)?;
        let initial = namespace.chars().next().unwrap_or(' ');
        if namespace.len() > 1024 {
            return Err("a namespace's name is longer than the limit of 1024 bytes".into());
        }
        for (position, word) in features.split_ascii_whitespace().enumerate() {
            let (name, value) = weighted(word)?;
            // Features with no name, as in `:0.5 :0.2`, are known by their place.
            let name = if name.is_empty() { format!("{namespace}^:{position}") } else { format!("{namespace}^{name}") };
            terms.push(Term { name, initial, value: scale * value });
        }
    }
    Ok(terms)
}

impl Block {
    fn add_line(&mut self, line: &str) -> Result<(), String> {
        let (head, features) = line.split_once('|').ok_or("the line has no `|`, so it is not in cb_adf format")?;
        let terms = read_terms(features)?;
        self.terms += terms.len() as u64;
        bandit_core::Error::check_size("the event's number of actions", self.actions.len() as u64 + 1, MAX_ACTIONS)
            .and(bandit_core::Error::check_size("the event's number of features", self.terms, MAX_TERMS))
            .map_err(|error| format!("{error} (events are separated by empty lines)"))?;
        // A word that touches the bar or starts with a quote is a tag, unless it can be a label.
        let label = head.split_ascii_whitespace().next().unwrap_or_default();
        let is_tag = label.starts_with('\'') || (head.trim_start() == label && !label.contains(':'));
        if label == "shared" {
            if self.shared.is_some() || !self.actions.is_empty() {
                return Err("a shared line must come first in its event; put an empty line before it".into());
            }
            self.shared = Some(terms);
            return Ok(());
        }
        if !label.is_empty() && !is_tag {
            let numbers: Option<Vec<f64>> = label.split(':').skip(1).map(|part| part.parse().ok()).collect();
            let Some(&[cost, probability]) = numbers.as_deref() else {
                return Err(format!("the label {} is not action:cost:probability", quoted(label)));
            };
            let propensity = Some(check_propensity(probability).map_err(|error| error.to_string())?);
            if cost.is_nan() || cost.abs() > MAX_MAGNITUDE {
                return Err(format!("the cost {cost} is not a number within ±1e30"));
            }
            let outcome = Outcome::Logged { index: self.actions.len(), reward: 0.0 - cost, propensity };
            if self.outcome.replace(outcome).is_some() {
                return Err("the event has a second label; events are separated by empty lines".into());
            }
        }
        self.actions.push(terms);
        Ok(())
    }

    /// Visits each action's features, crosses included, as (action, name, value).
    fn expand(
        &self,
        cross: Option<&[(char, char)]>,
        mut visit: impl FnMut(usize, &str, f64),
    ) -> Result<(), bandit_core::Error> {
        let shared = self.shared.as_deref().unwrap_or_default();
        let (mut name, mut crossed) = (String::new(), 0);
        for (action, own) in self.actions.iter().enumerate() {
            visit(action, CONSTANT, 1.0);
            shared.iter().chain(own).for_each(|term| visit(action, &term.name, term.value));
            let starting = |initial: char| -> Vec<&Term> {
                shared.iter().chain(own).filter(|term| initial == ':' || term.initial == initial).collect()
            };
            let sides = match cross {
                Some(pairs) => {
                    pairs.iter().map(|&(left, right)| (starting(left), starting(right), left == right)).collect()
                }
                None => vec![(shared.iter().collect(), own.iter().collect::<Vec<_>>(), false)],
            };
            for (left, right, symmetric) in sides {
                crossed += (left.len() * right.len()) as u64;
                bandit_core::Error::check_size("the event's number of crossed features", crossed, MAX_TERMS)?;
                for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
                    if !symmetric || a.name <= b.name {
                        name.clear();
                        name.extend([&a.name, " ", &b.name]);
                        visit(action, &name, a.value * b.value);
                    }
                }
            }
        }
        Ok(())
    }
}

/// A feature's place and sign, from FNV-1a and one mixing step. Saved models depend on it.
fn hashed(name: &str, dim: usize) -> (usize, f64) {
    let hash = name
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    let mixed = (hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed >> 32) as usize % dim, if mixed >> 31 & 1 == 0 { 1.0 } else { -1.0 })
}

type BlockVisitor<'a> = &'a mut dyn FnMut(&Block, Outcome, &mut Skipped) -> Result<ControlFlow<()>, bandit_core::Error>;

/// Visits every event that has a label.
fn scan_blocks(sources: &[Source], visit: BlockVisitor<'_>) -> Result<Skipped, Error> {
    let mut skipped = Skipped::default();
    for source in sources {
        let (mut lines, mut block, mut more) = (source.lines()?, Block::default(), true);
        while more {
            more = lines.advance()?;
            let line = lines.text().trim_end();
            if !line.is_empty() {
                if !line.starts_with('#') {
                    block.line = if block.line == 0 { lines.number } else { block.line };
                    block.add_line(line).map_err(|problem| lines.error(problem))?;
                }
                continue;
            }
            let block = std::mem::take(&mut block);
            if let Some(outcome) = block.outcome {
                if visit(&block, outcome, &mut skipped).map_err(|error| source.error(block.line, error))?.is_break() {
                    return Ok(skipped);
                }
            } else if block.line > 0 {
                skipped.add("events skipped for having no label", || format!("{}, line {}", source.name, block.line));
            }
        }
    }
    Ok(skipped)
}

fn parse_cross(specs: &[String]) -> Result<Option<Vec<(char, char)>>, Error> {
    let pair = |spec: &String| match spec.chars().collect::<Vec<_>>()[..] {
        [left, right] => Ok((left, right)),
        _ => Err(Error::Invalid(format!("--cross {spec}: give two namespace initials, such as UA, or `none` alone"))),
    };
    match specs {
        [] => Ok(None),
        [only] if only == "none" => Ok(Some(Vec::new())),
        _ => specs.iter().map(pair).collect::<Result<_, _>>().map(Some),
    }
}

pub(super) struct Vw {
    sources: Vec<Source>,
    pub encoding: VwEncoding,
    dim: usize,
    events: u64,
    most_actions: usize,
}

impl Vw {
    pub fn open(sources: &[Source], options: &LogOptions, earlier: Option<&VwEncoding>) -> Result<Self, Error> {
        let limit = options.hash_dim.unwrap_or(DEFAULT_DIM);
        let cross = parse_cross(&options.cross)?;
        let check_dim =
            |dim: usize| bandit_core::Error::check("--hash-dim", dim as f64, 1.0..=MAX_DIM as f64, "from 1 to 4096");
        check_dim(limit)?;
        let (mut names, mut events, mut most_actions) = (BTreeSet::new(), 0, 0);
        scan_blocks(sources, &mut |block, _, _| {
            events += 1;
            most_actions = most_actions.max(block.actions.len());
            if earlier.is_none() && names.len() <= limit {
                block.expand(cross.as_deref(), |_, name, _| {
                    if names.len() <= limit && !names.contains(name) {
                        names.insert(name.to_owned());
                    }
                })?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if events == 0 {
            return Err(sources[0].error(None, "no event has a label of the form action:cost:probability"));
        }
        let columns =
            if names.len() > limit { Columns::Hashed(limit) } else { Columns::Named(names.into_iter().collect()) };
        let encoding = earlier.cloned().unwrap_or(VwEncoding { columns, cross });
        let dim = match &encoding.columns {
            Columns::Named(names) => names.len(),
            Columns::Hashed(dim) => *dim,
        };
        check_dim(dim)?;
        Ok(Self { sources: sources.to_vec(), encoding, dim, events, most_actions })
    }

    pub fn description(&self) -> String {
        let crosses = match &self.encoding.cross {
            None => "shared × action".into(),
            Some(pairs) if pairs.is_empty() => "none".into(),
            Some(pairs) => pairs.iter().map(|(left, right)| format!("{left} × {right}")).collect::<Vec<_>>().join(", "),
        };
        let how = if let Columns::Hashed(_) = self.encoding.columns { "hashed into " } else { "" };
        format!("Vowpal Wabbit cb_adf format; reward = −cost; crosses: {crosses}; {how}{} features", self.dim)
    }
}

impl Log for Vw {
    fn shape(&self) -> Shape {
        Shape { events: Some(self.events), arms: Some(self.most_actions), ..Shape::new(self.dim, false) }
    }

    fn scan(&self, _: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let places: Option<FxHashMap<&str, usize>> = match &self.encoding.columns {
            Columns::Named(names) => Some(names.iter().map(String::as_str).zip(0..).collect()),
            Columns::Hashed(_) => None,
        };
        let (mut arms, mut contexts) = (Vec::new(), Vec::new());
        scan_blocks(&self.sources, &mut |block, outcome, skipped| {
            arms.clear();
            arms.extend((0..block.actions.len() as u64).map(ArmId));
            contexts.clear();
            contexts.resize(arms.len() * self.dim, 0.0);
            block.expand(self.encoding.cross.as_deref(), |action, name, value| {
                let place = match &places {
                    Some(places) => places.get(name).map(|&place| (place, 1.0)),
                    None => Some(hashed(name, self.dim)),
                };
                match place {
                    Some((place, sign)) => contexts[action * self.dim + place] += sign * value,
                    None => skipped
                        .add("features that the saved policy never saw, left out", || format!("line {}", block.line)),
                }
            })?;
            Ok(visit(&Event::new(Round::per_arm(&arms, &contexts, 1.0)?, outcome)?))
        })
    }
}
