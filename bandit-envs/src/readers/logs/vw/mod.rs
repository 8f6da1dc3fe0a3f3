//! Vowpal Wabbit's formats for contextual bandits: `cb_adf`, the one-line `cb`, and dsjson.

mod actions;
#[cfg(feature = "json")]
mod dsjson;
mod exclusions;
mod text;

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Layout, MAX_TERMS, Reader, Term, Terms, expand};
use bandit_core::limits::{MAX_DIM, MAX_MAGNITUDE};
use bandit_core::{ArmId, Model, Round};

use actions::{Naming, Rosters};
use exclusions::{Exclusion, Exclusions, Finder, Identity};
pub(super) use text::is_head;

use super::{Opening, Request, Visitor};
use crate::event::check_propensity;
use crate::readers::source::Source;
use crate::{Error, Event, Log, Notice, Outcome, Seed, Shape, SkipKind, Skipped};

const DEFAULT_DIM: usize = 512;
const MAX_ACTIONS: u64 = 10_000;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Syntax {
    /// A block of lines for each event, with one for each action.
    Adf,
    OneLine,
    Dsjson,
}

pub(super) fn is_dsjson(line: &str) -> bool {
    line.trim_start().starts_with('{') && ["\"_multi\"", "\"_label_cost\""].iter().any(|key| line.contains(key))
}

/// A service's log may start with a line of its own.
fn starts_with_json(source: &Source) -> Result<bool, Error> {
    let mut lines = source.lines()?;
    while lines.number < 200 && lines.advance()? {
        if is_dsjson(lines.text()) {
            return Ok(true);
        }
    }
    source.is_json()
}

/// One event.
#[derive(Default)]
struct Block {
    line: u64,
    shared: Option<Vec<Term>>,
    /// In the one-line format there is one, without features, that stands for all.
    actions: Vec<Vec<Term>>,
    terms: u64,
    /// In the one-line format its index is the action's number.
    outcome: Option<Outcome>,
    /// In the one-line format, the actions on offer if it lists them.
    listed: Vec<ArmId>,
    /// The chance that an event like it was dropped from the log.
    dropped: f64,
    is_junk: bool,
    /// In dsjson, each action's `_tag`.
    tags: Vec<Option<String>>,
    /// In dsjson, what tells a repeat of the event.
    identity: Option<Identity>,
    /// Whether it names a baseline action, and whether its label is then not the reward that was earned.
    has_baseline: bool,
    is_imitation: bool,
}

impl Block {
    fn count(&mut self, terms: &[Term]) -> Result<(), String> {
        self.terms += terms.len() as u64;
        bandit_core::Error::check_size("the event's number of actions", self.actions.len() as u64 + 1, MAX_ACTIONS)
            .and(bandit_core::Error::check_size("the event's number of features", self.terms, MAX_TERMS))
            .map_err(|error| error.to_string())
    }

    fn label(&mut self, index: usize, cost: f64, probability: f64) -> Result<(), String> {
        let propensity = Some(check_propensity(probability).map_err(|error| error.to_string())?);
        if cost.is_nan() || cost.abs() > MAX_MAGNITUDE {
            return Err(format!("the cost {cost} is not a number within ±1e30"));
        }
        match self.outcome.replace(Outcome::Logged { index, reward: 0.0 - cost, propensity }) {
            Some(_) => Err("the event has a second label; events are separated by empty lines".into()),
            None => Ok(()),
        }
    }

    fn shared(&self) -> &[Term] {
        self.shared.as_deref().unwrap_or_default()
    }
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

/// The files, and how they are written.
struct Files {
    sources: Vec<Source>,
    syntax: Syntax,
    /// Whether events without a label are wanted.
    undecided: bool,
    exclusions: Exclusions,
}

impl Files {
    fn add_line(&self, block: &mut Block, line: &str) -> Result<(), String> {
        match self.syntax {
            Syntax::Adf => text::add_action(block, line),
            Syntax::OneLine => text::read_one_line(block, line),
            #[cfg(feature = "json")]
            Syntax::Dsjson => dsjson::read(block, line),
            #[cfg(not(feature = "json"))]
            Syntax::Dsjson => Err("reading dsjson needs the Cargo feature `json` of bandit-envs".into()),
        }
    }

    fn scan(
        &self,
        mut visit: impl FnMut(&Block, &mut Skipped) -> Result<ControlFlow<()>, bandit_core::Error>,
    ) -> Result<Skipped, Error> {
        let mut skipped = Skipped::default();
        let mut events = 0;
        for source in &self.sources {
            let mut lines = source.lines()?;
            let mut block = Block::default();
            let mut more = true;
            while more {
                more = lines.advance()?;
                let line = lines.text().trim_end();
                if line.starts_with('#') && (line.starts_with("# ") || !line.contains('|')) {
                    continue;
                }
                if !line.is_empty() {
                    block.line = if block.line == 0 { lines.number } else { block.line };
                    self.add_line(&mut block, line).map_err(|problem| lines.error(problem))?;
                    if self.syntax == Syntax::Adf {
                        continue;
                    }
                }
                let block = std::mem::take(&mut block);
                let place = || format!("{}, line {}", source.name, block.line);
                if block.is_junk {
                    skipped.add(SkipKind::NotJson, place);
                } else if block.outcome.is_some() || (self.undecided && block.line > 0) {
                    events += 1;
                    match self.exclusions.of(events - 1, &block) {
                        Some(Exclusion::Repeat) => skipped.add(SkipKind::RepeatedId, place),
                        Some(Exclusion::Apprentice) => skipped.add(SkipKind::Apprentice, place),
                        None => {
                            if visit(&block, &mut skipped).map_err(|error| source.error(block.line, error))?.is_break()
                            {
                                return Ok(skipped);
                            }
                        }
                    }
                } else if block.line > 0 {
                    skipped.add(SkipKind::NoLabel, place);
                }
            }
        }
        Ok(skipped)
    }
}

/// What a first pass finds in a log.
#[derive(Default)]
struct Census {
    events: u64,
    /// The features' names, until they are too many for a place each.
    names: BTreeSet<String>,
    /// The most actions of an event. In the one-line format, the greatest action's number.
    most_actions: usize,
    /// The events whose actions all have the same features.
    bare_events: u64,
    has_action_zero: bool,
    has_weights: bool,
    rosters: Rosters,
    finder: Finder,
}

impl Census {
    /// It stops collecting features' names once there are more than `most_names`.
    fn of(files: &Files, cross: Option<&[(char, char)]>, most_names: usize) -> Result<Self, Error> {
        let mut census = Self::default();
        files.scan(|block, _| {
            census.add(block);
            if census.names.len() <= most_names {
                expand(block.shared(), &block.actions, cross, |_, name, _| {
                    if census.names.len() <= most_names && !census.names.contains(name) {
                        census.names.insert(name.to_owned());
                    }
                })?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(census)
    }

    fn add(&mut self, block: &Block) {
        let logged = if let Some(Outcome::Logged { index, .. }) = block.outcome { Some(index) } else { None };
        let last_listed = block.listed.last().map_or(0, |arm| arm.0 as usize);
        let is_bare = block.actions.len() > 1 && block.actions.iter().all(|action| *action == block.actions[0]);
        self.events += 1;
        self.most_actions = self.most_actions.max(block.actions.len()).max(logged.unwrap_or(0)).max(last_listed);
        self.bare_events += u64::from(is_bare);
        self.has_action_zero |= logged == Some(0) || block.listed.first() == Some(&ArmId(0));
        self.has_weights |= block.dropped > 0.0;
        self.rosters.add(block);
        self.finder.add(block);
    }
}

/// Takes the census of a log's usable events, and tells `files` which to pass over.
fn take_census(files: &mut Files, cross: Option<&[(char, char)]>, most_names: usize) -> Result<Census, Error> {
    let mut census = Census::of(files, cross, most_names)?;
    let refuse = |files: &Files, problem: &str| Err(files.sources[0].error(None, problem));
    match files.syntax {
        _ if census.events > 0 => {}
        Syntax::Dsjson => {
            return refuse(
                files,
                "no event has a `_label_cost` and a `_label_probability`, or an action with a `_label`",
            );
        }
        _ => return refuse(files, "no event has a label of the form action:cost:probability, with a space after it"),
    }
    let exclusions = std::mem::take(&mut census.finder).finish();
    if files.undecided || exclusions.is_empty() {
        return Ok(census);
    }
    files.exclusions = exclusions;
    let census = Census::of(files, cross, most_names)?;
    if census.events == 0 {
        return refuse(
            files,
            "this log is of Personalizer's apprentice mode: users always saw the baseline action, and `_label_cost` only \
             rewards agreeing with it, so the log cannot tell what other actions earn; use a log of online mode",
        );
    }
    Ok(census)
}

pub(super) struct Vw {
    files: Files,
    terms: Terms,
    /// How actions are recognised, unless that is by their places.
    naming: Option<Naming>,
    events: u64,
    most_actions: usize,
    has_weights: bool,
}

impl Vw {
    pub fn open(Request { sources, options, earlier, undecided, .. }: Request<'_>) -> Result<Opening, Error> {
        let known =
            earlier.and_then(|earlier| if let Reader::Vw(terms) = &earlier.reader { Some(terms) } else { None });
        let limit = options.hash_dim.unwrap_or(DEFAULT_DIM);
        let cross = parse_cross(&options.cross)?;
        bandit_core::Error::check("--hash-dim", limit as f64, 1.0..=MAX_DIM as f64, "from 1 to 4096")?;
        let syntax = match known {
            _ if starts_with_json(&sources[0])? => Syntax::Dsjson,
            Some(known) if known.actions.is_some() => Syntax::OneLine,
            Some(_) => Syntax::Adf,
            None => text::syntax(&sources[0])?,
        };
        let mut files = Files { sources: sources.to_vec(), syntax, undecided, exclusions: Exclusions::default() };
        let census = take_census(&mut files, cross.as_deref(), if known.is_some() { 0 } else { limit })?;
        let mut terms = match known {
            Some(known) => known.clone(),
            None if census.names.len() > limit => Terms::new(Layout::Hashed(limit), cross, None)?,
            None => Terms::new(Layout::Named(census.names.into_iter().collect()), cross, None)?,
        };
        let mut most_actions = census.most_actions;
        let naming = match known {
            _ if syntax == Syntax::OneLine => {
                let earlier_last = terms.numbered_actions().and_then(|arms| arms.last().copied());
                terms.from_zero |= census.has_action_zero;
                most_actions =
                    most_actions.max(earlier_last.map_or(0, |arm| arm.0 as usize)) + usize::from(terms.from_zero);
                terms.actions = Some(most_actions);
                None
            }
            None => census.rosters.name_arms(&mut terms, census.events, most_actions),
            Some(known) if known.arms().is_empty() => None,
            Some(_) => Some(census.rosters.extend_arms(&mut terms).ok_or_else(|| {
                sources[0].error(
                    None,
                    "the saved policy knows actions by name, but some here cannot be told apart; give each a `_tag`",
                )
            })?),
        };
        let is_bare = 2 * census.bare_events > census.events;
        let log = Self {
            files,
            terms: terms.clone(),
            naming,
            events: census.events,
            most_actions,
            has_weights: census.has_weights,
        };
        let description = vec![log.description()];
        let model = if is_bare || syntax == Syntax::OneLine { Model::Disjoint } else { Model::Joint };
        Ok(Opening {
            notices: (is_bare && naming.is_none()).then_some(Notice::ActionsAlike).into_iter().collect(),
            ..Opening::new(log, Reader::Vw(terms), model, description)
        })
    }

    fn description(&self) -> String {
        let crosses = match &self.terms.cross {
            None if self.terms.actions.is_none() => "shared × action".into(),
            Some(pairs) if !pairs.is_empty() => {
                pairs.iter().map(|(left, right)| format!("{left} × {right}")).collect::<Vec<_>>().join(", ")
            }
            _ => "none".into(),
        };
        let syntax = match self.files.syntax {
            Syntax::Adf => "cb_adf format".into(),
            Syntax::OneLine => format!("one-line cb format, with {} actions", self.most_actions),
            Syntax::Dsjson => "dsjson format".into(),
        };
        let how = if let Layout::Hashed(_) = self.terms.columns { "hashed into " } else { "" };
        let arms = match self.naming {
            Some(Naming::Stated) => "their ids",
            Some(Naming::Features) => "their features",
            None if self.files.syntax == Syntax::OneLine => "their numbers",
            None => "their places",
        };
        format!(
            "Vowpal Wabbit {syntax}; reward = −cost; arms by {arms}; crosses: {crosses}; {how}{} features",
            self.terms.dim()
        )
    }
}

impl Log for Vw {
    fn shape(&self) -> Shape {
        Shape {
            events: Some(self.events),
            arms: Some(self.most_actions.max(self.terms.arms().len())),
            has_weights: self.has_weights,
            ..Shape::new(self.terms.dim(), self.terms.actions.is_some())
        }
    }

    fn scan(&self, _: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let ids = self.terms.numbered_actions().unwrap_or_else(|| ArmId::range(self.most_actions));
        let mut contexts = Vec::new();
        self.files.scan(|block, skipped| {
            let unknown = |_: &str| skipped.add(SkipKind::UnknownFeature, || format!("line {}", block.line));
            self.terms.contexts(block.shared(), &block.actions, &mut contexts, unknown)?;
            let mut outcome = block.outcome.unwrap_or(Outcome::Unknown);
            let named = self.naming.and_then(|naming| naming.ids(block, &self.terms));
            let round = match (self.files.syntax, &mut outcome) {
                (Syntax::OneLine, outcome) => {
                    let arms = if block.listed.is_empty() { &ids } else { &block.listed };
                    if let Outcome::Logged { index, .. } = outcome {
                        *index = arms.partition_point(|arm| arm.0 < *index as u64);
                    }
                    Round::shared(arms, &contexts, 1.0)
                }
                _ if let Some(named) = &named => Round::per_arm(named, &contexts, 1.0),
                _ => Round::per_arm(ids.get(..block.actions.len()).unwrap_or_default(), &contexts, 1.0),
            };
            Ok(visit(&Event::new(round?, outcome)?.with_weight(1.0 / (1.0 - block.dropped))?))
        })
    }
}
