//! An open log of any format: its events, their encoding, and what its reader found out.

use std::ops::{ControlFlow, Range};
use std::path::Path;

use bandit_core::encoder_parts::{Incidental, Reader, Scaling, Stored};
use bandit_core::{ArmId, Encoder, Model};
use rand::RngExt;

use super::cached::Cached;
use super::economics::Economics;
use super::formats;
use super::opening::{Opening, Request, TableFacts};
use super::{
    ArmRange, Blank, BlankRewards, ColumnInfo, Format, LeftOut, LogOptions, Visitor, blanks, counts, ids, scaling,
    timing, try_visit,
};
use crate::readers::source::Source;
use crate::readers::{lakes, quoted};
use crate::{Error, Log, Notice, Purpose, Seed, Shape, Skipped, Trace};

/// An open log: files or folders of one format, plain or packed with gzip or zstd. `-` is standard input.
///
/// Its first whole scan keeps the events: up to 512 MiB in memory, or else up to 1 GiB in a temporary file.
pub struct LogFile {
    /// What it was opened with.
    sources: Vec<Source>,
    options: LogOptions,
    model: Model,

    format: Format,
    events: Cached,
    encoder: Encoder,
    usual_model: Model,
    /// The loads, by time.
    trace: Option<Trace>,
    economics: Option<Economics>,
    blank_rewards: Option<BlankRewards>,
    facts: TableFacts,
    description: Vec<String>,
    notices: Vec<Notice>,
}

/// The scaling of a saved policy, or else the one that the options ask for.
fn scaling_of(events: &Cached, request: Request<'_>) -> Result<Scaling, Error> {
    let options = request.options;
    let dim = events.shape().dim;
    let intercept = options.intercept || (options.habits.allows_no_features && dim == 0);
    let scaling = match request.earlier {
        Some(earlier) => earlier.scaling.clone(),
        None => scaling::fit(events, options.scale, intercept)?,
    };
    scaling.check(dim).map_err(|problem| request.sources[0].error(None, problem))?;
    Ok(scaling)
}

/// Completes a reader's encoding with what a resumed policy goes on with, such as the units that it has learnt.
fn encoding(fresh: Stored, load_column: Option<String>, Request { options, earlier, .. }: Request<'_>) -> Stored {
    let has_economics = options.value.is_some() || !options.cost.is_empty();
    let economics = has_economics.then(|| (options.value.unwrap_or(1.0), options.cost.clone()));
    let earlier = earlier.cloned().unwrap_or_else(|| fresh.clone());
    Stored {
        reader: fresh.reader,
        scaling: fresh.scaling,
        version: fresh.version,
        economics: Incidental(economics.or(earlier.economics.0)),
        load_column: load_column.or(earlier.load_column),
        ..earlier
    }
}

impl LogFile {
    /// Opens a log and works out its encoding, which for a table or VW takes a pass over it. `model`
    /// chooses a Yahoo! log's features, and the joint model crosses a table's with its arms' own.
    pub fn open(paths: &[impl AsRef<Path>], options: &LogOptions, model: Model) -> Result<Self, Error> {
        let sources = &lakes::open_all(paths, options.dialect.encoding)?;
        Self::open_with(Request::new(sources, options, model))
    }

    /// Like [`open`](Self::open), but encodes features and arms as an earlier log's were.
    pub fn open_like(
        paths: &[impl AsRef<Path>],
        options: &LogOptions,
        model: Model,
        earlier: &Encoder,
    ) -> Result<Self, Error> {
        let sources = &lakes::open_all(paths, options.dialect.encoding)?;
        Self::open_with(Request { earlier: Some(earlier.stored()), ..Request::new(sources, options, model) })
    }

    /// Like [`open_like`](Self::open_like), for records that await decisions. They need no arm or reward.
    pub fn open_records(
        paths: &[impl AsRef<Path>],
        options: &LogOptions,
        model: Model,
        earlier: &Encoder,
    ) -> Result<Self, Error> {
        let sources = &lakes::open_all(paths, options.dialect.encoding)?;
        let earlier = Some(earlier.stored());
        Self::open_with(Request { earlier, undecided: true, ..Request::new(sources, options, model) })
    }

    /// Opens the same log afresh, with other roles for its columns. A small table is not parsed again.
    /// The delimiter, the header and the text's encoding stay as they were.
    pub fn reopen(&self, options: &LogOptions) -> Result<Self, Error> {
        Self::open_with(Request {
            table: self.facts.table.as_ref(),
            ..Request::new(&self.sources, options, self.model)
        })
    }

    /// [Reopens](Self::reopen) it without these features, each given by its [field](ColumnInfo::field) and with a reason.
    pub fn leave_out(&self, fields: &[(String, String)]) -> Result<Self, Error> {
        let mut options = self.options.clone();
        options.habits.left_out.extend_from_slice(fields);
        let mut file = self.reopen(&options)?;
        self.blank_rewards.iter().for_each(|blanks| file.read_blanks_as(blanks.reading));
        Ok(file)
    }

    fn open_with(request: Request<'_>) -> Result<Self, Error> {
        let Request { options, earlier, undecided, .. } = request;
        let (format, opening) = formats::open(request)?;
        let Opening { log, reader, model, mut description, mut notices, facts } = opening;

        let learnt = earlier.and_then(|earlier| earlier.learnt.0.as_ref());
        let means = if let Reader::Table(columns) = &reader { columns.marked_means() } else { Vec::new() };
        let mut events = Cached::new(log, learnt.map(|learnt| learnt.continued()).unwrap_or_default(), means);
        if !undecided && (options.weight.is_some() || options.trials.is_some()) {
            description.push(counts::expand(&mut events, options.trials.is_some(), &mut notices)?);
        }
        if !undecided && options.time.is_some() {
            events.sort_by(|event| event.time.unwrap_or_default())?;
        }
        let blank_rewards = match &facts.reward_column {
            Some(column) if facts.has_blank_rewards => blanks::find(&events, column, options.dialect.missing)?,
            _ => None,
        };

        let scaling = scaling_of(&events, request)?;
        description.extend(scaling::description(&scaling));
        let encoder = Encoder::try_from(encoding(Stored::new(reader, scaling), facts.load_column.clone(), request))?;
        let stated = encoder.stored().economics.0.as_ref().filter(|_| !undecided);
        let economics = stated.map(|stated| Economics::of(stated, &encoder)).transpose()?;
        description.extend(economics.iter().map(|economics| economics.description.clone()));
        Ok(Self {
            sources: request.sources.to_vec(),
            options: options.clone(),
            model: request.model,
            format,
            events,
            encoder,
            usual_model: model,
            trace: None,
            economics,
            blank_rewards,
            facts,
            description,
            notices,
        })
    }

    /// Puts the events in a random order, by a sort on disk.
    pub fn shuffle(&mut self, seed: Seed) -> Result<(), Error> {
        let mut rng = seed.stream(Purpose::Contexts);
        self.events.sort_by(|_| rng.random())?;
        self.description.push("the events were shuffled".into());
        Ok(())
    }

    /// The number of events in each period of so many seconds, as a dated trace. It needs [`LogOptions::time`].
    pub fn traffic(&self, period: f64) -> Result<Trace, Error> {
        self.check_time_unit().and_then(|()| timing::traffic(&self.events, period))
    }

    fn check_time_unit(&self) -> Result<(), Error> {
        let problem = "the times may be seconds or a spreadsheet's days; give --time-unit s or --time-unit excel";
        if self.facts.has_doubtful_times { Err(self.sources[0].error(None, problem)) } else { Ok(()) }
    }

    /// Gives each event the latest value of a dated trace at or before its time, as its load.
    pub fn join(&mut self, trace: Trace) -> Result<(), Error> {
        self.check_time_unit()?;
        self.notices.extend(timing::check_join(&self.events, &trace)?);
        self.trace = Some(trace);
        Ok(())
    }

    /// Notes in the encoder that loads are divided by a [trace's scale](Trace::scale).
    pub fn set_load_unit(&mut self, unit: f64) {
        // An encoder takes any scale that a trace can have.
        if let Ok(encoder) = Encoder::try_from(Stored { load_unit: Some(unit), ..self.encoder.stored().clone() }) {
            self.encoder = encoder;
        }
    }

    /// Each row's cell in the column [`LogOptions::id`], in the order of the files, if there is such a column.
    pub fn ids(&self) -> Result<Option<impl Iterator<Item = Result<String, Error>> + use<>>, Error> {
        let table = self.facts.table.as_ref();
        table.zip(self.facts.id_column).map(|(table, column)| ids::read(table, column)).transpose()
    }

    /// The format, as given or detected.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The model that suits the log: joint for Vowpal Wabbit's actions with features, hybrid with an arm
    /// table, and else disjoint.
    pub fn usual_model(&self) -> Model {
        self.usual_model
    }

    /// A table's columns. It is empty without [`LogOptions::keep_columns`].
    pub fn columns(&self) -> &[ColumnInfo] {
        &self.facts.columns
    }

    /// The name of a table's column of arms.
    pub fn arm_column(&self) -> Option<&str> {
        self.facts.arm_column.as_deref()
    }

    /// The name of a table's column of rewards.
    pub fn reward_name(&self) -> Option<&str> {
        self.facts.reward_column.as_deref()
    }

    /// The names of a table's other outcomes, in the order of [`Event::outcomes`](crate::Event::outcomes).
    pub fn outcome_names(&self) -> &[String] {
        &self.facts.outcome_columns
    }

    /// The ranges that are the arms, in order, if the logged choice is an amount with many values.
    pub fn arm_ranges(&self) -> &[ArmRange] {
        &self.facts.arm_ranges
    }

    /// Whether it is the export of a server for which lower rewards are better.
    pub fn minimises(&self) -> bool {
        self.facts.minimises
    }

    /// How many rewards are blank and how they are read, if any is.
    pub fn blank_rewards(&self) -> Option<&BlankRewards> {
        self.blank_rewards.as_ref()
    }

    /// Sets what a blank reward means in later scans.
    pub fn read_blanks_as(&mut self, reading: Blank) {
        self.blank_rewards.iter_mut().for_each(|blanks| blanks.reading = reading);
    }

    /// The blank rewards, if their events are left out.
    fn unknown_rewards(&self) -> Option<&BlankRewards> {
        self.blank_rewards.as_ref().filter(|blanks| blanks.reading == Blank::Unknown)
    }

    /// The name of a column of dates or times that has no role.
    pub fn unused_time_column(&self) -> Option<&str> {
        self.facts.unused_time.as_deref()
    }

    /// The columns that have no role and are no features either.
    pub fn left_out(&self) -> &[LeftOut] {
        &self.facts.left_out
    }

    /// Whether the policy whose encoder it was opened with has learnt some of these events, if that is on record.
    pub fn was_learnt(&self) -> Result<Option<bool>, Error> {
        let learnt = self.encoder.stored().learnt.0.as_ref();
        learnt.map(|learnt| Ok(learnt.overlaps(self.events.fingerprint()?))).transpose()
    }

    /// The encoder for a policy that has learnt these events, which notes that it has.
    pub fn encoder_after_learning(&self) -> Result<Encoder, Error> {
        let mut stored = self.encoder.stored().clone();
        let mut learnt = self.events.fingerprint()?.clone();
        stored.learnt.0.iter().for_each(|earlier| learnt.absorb(earlier));
        stored.learnt.0 = Some(learnt);
        Ok(stored.try_into()?)
    }

    /// How cells became arm ids and features. Keep it with a model that was trained on this log, so that later logs and
    /// a service can encode theirs alike.
    pub fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    /// How the log was read, in lines for people.
    pub fn description(&self) -> &[String] {
        &self.description
    }

    /// What looked odd.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    /// Runs a scan of the kept events, and gives each its scaled features, its load and its worth.
    fn finish_events(
        &self,
        scan: impl FnOnce(Visitor<'_>) -> Result<Skipped, Error>,
        visit: Visitor<'_>,
    ) -> Result<Skipped, Error> {
        let scaling = &self.encoder.stored().scaling;
        if scaling.is_identity() && self.trace.is_none() && self.economics.is_none() && self.blank_rewards.is_none() {
            return scan(visit);
        }
        let mut values = Vec::new();
        let mut rewards = Vec::new();
        let mut skipped = try_visit(scan, |event| {
            if event.has_blank_reward() && self.unknown_rewards().is_some() {
                return Ok(ControlFlow::Continue(()));
            }
            let mut event = *event;
            if !scaling.is_identity() {
                event.round = scaling::apply(scaling, &event.round, &mut values)?;
            }
            if let Some(trace) = &self.trace
                && let Some(time) = timing::time_of(&event, trace.is_utc)
            {
                event = event.with_load(timing::load_at(trace, time))?;
            }
            if let Some(economics) = &self.economics {
                event = economics.apply(event, &mut rewards)?;
            }
            Ok(visit(&event))
        })?;
        skipped.absorb(self.blank_rewards.as_ref().map(BlankRewards::as_skip).as_slice());
        Ok(skipped)
    }
}

impl Log for LogFile {
    fn shape(&self) -> Shape {
        let shape = scaling::shape(&self.encoder.stored().scaling, self.events.shape());
        let events = self.unknown_rewards().map(|blanks| blanks.events - blanks.count).or(shape.events);
        Shape { has_load: shape.has_load || self.trace.is_some(), events, ..shape }
    }

    fn scan(&self, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        self.finish_events(|visitor| self.events.scan(seed, visitor), visit)
    }

    fn in_memory(&self) -> Option<u64> {
        // Leaving events out changes the numbers of all later ones.
        self.events.in_memory().filter(|_| self.unknown_rewards().is_none())
    }

    fn scan_range(&self, range: Range<u64>, visit: Visitor<'_>) -> Result<Skipped, Error> {
        match self.in_memory() {
            Some(_) => self.finish_events(|visitor| self.events.scan_range(range, visitor), visit),
            None => crate::scan_from_start(self, range, visit),
        }
    }

    fn arm_name(&self, arm: ArmId) -> String {
        self.encoder.arm_name(arm)
    }

    fn feature_name(&self, index: usize) -> String {
        let first_arm = self.encoder.arms().next().map_or(ArmId(0), |(_, arm)| arm);
        let name = self.encoder.feature_names(first_arm).and_then(|names| names.into_iter().nth(index));
        name.map_or_else(|| format!("feature {}", index + 1), |name| quoted(&name))
    }

    fn place(&self, origin: u64) -> Option<String> {
        self.events.place(origin)
    }

    fn target_names(&self) -> Vec<String> {
        self.events.target_names()
    }
}
