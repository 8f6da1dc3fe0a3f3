//! Vowpal Wabbit's formats for contextual bandits: `cb_adf`, the one-line `cb`, and dsjson.

#[cfg(feature = "json")]
mod dsjson;
mod text;

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Layout, MAX_TERMS, Reader, Term, Terms, expand};
use bandit_core::limits::{MAX_DIM, MAX_MAGNITUDE};
use bandit_core::{ArmId, Model, Round};

pub(super) use text::is_head;

use super::{Opening, Request, Visitor};
use crate::log::check_propensity;
use crate::readers::source::Source;
use crate::{Error, Event, Log, Outcome, Seed, Shape, Skipped};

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
        for source in &self.sources {
            let (mut lines, mut block, mut more) = (source.lines()?, Block::default(), true);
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
                if block.outcome.is_some() || (self.undecided && block.line > 0 && !block.is_junk) {
                    if visit(&block, &mut skipped).map_err(|error| source.error(block.line, error))?.is_break() {
                        return Ok(skipped);
                    }
                } else if block.is_junk {
                    skipped.add("lines skipped for not being JSON", || format!("{}, line {}", source.name, block.line));
                } else if block.line > 0 {
                    skipped
                        .add("events skipped for having no label", || format!("{}, line {}", source.name, block.line));
                }
            }
        }
        Ok(skipped)
    }
}

pub(super) struct Vw {
    files: Files,
    terms: Terms,
    events: u64,
    most_actions: usize,
    has_weights: bool,
}

impl Vw {
    pub fn open(Request { sources, options, earlier, undecided, .. }: Request<'_>) -> Result<Opening, Error> {
        let known =
            earlier.and_then(|earlier| if let Reader::Vw(terms) = &earlier.reader { Some(terms) } else { None });
        let (limit, cross) = (options.hash_dim.unwrap_or(DEFAULT_DIM), parse_cross(&options.cross)?);
        bandit_core::Error::check("--hash-dim", limit as f64, 1.0..=MAX_DIM as f64, "from 1 to 4096")?;
        let syntax = match known {
            _ if starts_with_json(&sources[0])? => Syntax::Dsjson,
            Some(known) if known.actions.is_some() => Syntax::OneLine,
            Some(_) => Syntax::Adf,
            None => text::syntax(&sources[0])?,
        };
        let files = Files { sources: sources.to_vec(), syntax, undecided };
        let (mut names, mut events, mut most_actions, mut alike) = (BTreeSet::new(), 0, 0, 0);
        let (mut has_zero, mut has_weights) = (false, false);
        files.scan(|block, _| {
            events += 1;
            let logged = if let Some(Outcome::Logged { index, .. }) = block.outcome { Some(index) } else { None };
            has_zero |= logged == Some(0) || block.listed.first() == Some(&ArmId(0));
            has_weights |= block.dropped > 0.0;
            most_actions = most_actions
                .max(block.actions.len())
                .max(logged.unwrap_or(0))
                .max(block.listed.last().map_or(0, |arm| arm.0 as usize));
            alike +=
                u64::from(block.actions.len() > 1 && block.actions.iter().all(|action| *action == block.actions[0]));
            if known.is_none() && names.len() <= limit {
                expand(block.shared(), &block.actions, cross.as_deref(), |_, name, _| {
                    if names.len() <= limit && !names.contains(name) {
                        names.insert(name.to_owned());
                    }
                })?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if events == 0 {
            return Err(sources[0].error(
                None,
                match syntax {
                    Syntax::Dsjson => "no event has a `_label_cost` and a `_label_probability`",
                    _ => "no event has a label of the form action:cost:probability, with a space after it",
                },
            ));
        }
        let layout =
            if names.len() > limit { Layout::Hashed(limit) } else { Layout::Named(names.into_iter().collect()) };
        let mut terms = known.cloned().map_or_else(|| Terms::new(layout, cross, None), Ok)?;
        if syntax == Syntax::OneLine {
            let earlier_last =
                terms.numbered_actions().and_then(|arms| arms.last().copied()).map_or(0, |arm| arm.0 as usize);
            terms.from_zero |= has_zero;
            most_actions = most_actions.max(earlier_last) + usize::from(terms.from_zero);
            terms.actions = Some(most_actions);
        }
        let (log, is_bare) =
            (Self { files, terms: terms.clone(), events, most_actions, has_weights }, 2 * alike > events);
        let description = vec![log.description()];
        let warning = "the actions have no features that tell them apart, so only their places can; that takes the disjoint model, which is the default here";
        let model = if is_bare || syntax == Syntax::OneLine { Model::Disjoint } else { Model::Joint };
        Ok(Opening {
            warnings: is_bare.then(|| warning.into()).into_iter().collect(),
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
        format!("Vowpal Wabbit {syntax}; reward = −cost; crosses: {crosses}; {how}{} features", self.terms.dim())
    }
}

impl Log for Vw {
    fn shape(&self) -> Shape {
        Shape {
            events: Some(self.events),
            arms: Some(self.most_actions),
            has_weights: self.has_weights,
            ..Shape::new(self.terms.dim(), self.terms.actions.is_some())
        }
    }

    fn scan(&self, _: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let (ids, mut contexts) =
            (self.terms.numbered_actions().unwrap_or_else(|| ArmId::range(self.most_actions)), Vec::new());
        self.files.scan(|block, skipped| {
            let unknown = |_: &str| {
                skipped.add("features that the saved policy never saw, left out", || format!("line {}", block.line))
            };
            self.terms.contexts(block.shared(), &block.actions, &mut contexts, unknown)?;
            let mut outcome = block.outcome.unwrap_or(Outcome::Unknown);
            let round = match (self.files.syntax, &mut outcome) {
                (Syntax::OneLine, outcome) => {
                    let arms = if block.listed.is_empty() { &ids } else { &block.listed };
                    if let Outcome::Logged { index, .. } = outcome {
                        *index = arms.partition_point(|arm| arm.0 < *index as u64);
                    }
                    Round::shared(arms, &contexts, 1.0)
                }
                _ => Round::per_arm(ids.get(..block.actions.len()).unwrap_or_default(), &contexts, 1.0),
            };
            Ok(visit(&Event::new(round?, outcome)?.with_weight(1.0 / (1.0 - block.dropped))?))
        })
    }
}
