//! A log, opened with its loads.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bandit_envs::{ArmId, Encoding, Event, Load, Log, LogFile, LogOptions, Seed, Shape, Skipped, Trace};
use bandit_policies::{Bandit, Encoder, Sharing, Snapshot, SnapshotError};

use super::loads::{Loads, provenance};
use super::policy::before_features;
use crate::error::{Result, refuse};
use crate::profile::{LogProfile, UNEVEN};
use crate::scan::Events;
use crate::screening::{Logger, screen};
use crate::shares::{ShareTable, WithShares};
use crate::{Error, LoggerShares};

/// Where the loads come from.
pub enum LoadSource {
    /// The log's column, or else 1.
    Own,
    /// A trace, with the number of events for each of its values.
    Trace(Trace, Option<u64>),
    /// The log's events in each period of so many seconds.
    Traffic(f64),
}

/// What a log is opened for.
#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    Replay,
    Train,
    Analyse,
    /// Its records await decisions.
    Predict,
}

/// What to open, and how.
pub struct Request<'a> {
    pub files: &'a [PathBuf],
    pub options: LogOptions,
    pub loads: LoadSource,
    pub shuffle: Option<Seed>,
    pub model: Option<Sharing>,
    pub earlier: Option<&'a Encoder>,
    pub task: Task,
    pub shares: Option<LoggerShares>,
    pub estimates_propensities: bool,
    /// Once set, every scan ends in an error.
    pub stop: Arc<AtomicBool>,
}

pub struct Input {
    pub file: LogFile,
    pub loads: Loads,
    pub model: Sharing,
    /// The first file's name, for titles.
    pub name: String,
    pub provenance: Option<&'static str>,
    /// How the files were read.
    pub description: Vec<String>,
    pub warnings: Vec<String>,
    /// Those of the warnings that bear on any answer.
    pub doubts: Vec<String>,
    /// Why no estimate can be trusted.
    pub(crate) fault: Option<String>,
    /// Whether a resumed policy has learnt some of these events.
    pub was_learnt: bool,
    /// Whether the order of the events is the user's word.
    pub(crate) has_times: bool,
    pub(crate) estimates_propensities: bool,
    /// Empty for records that await decisions, and for a replay of a log that is known to be uniform.
    pub(crate) profile: LogProfile,
    pub(crate) shares: Option<ShareTable>,
    stop: Arc<AtomicBool>,
}

/// The policy in a snapshot. An encoding that is there must be readable.
pub fn restore(file: &std::path::Path) -> Result<Bandit> {
    let in_file = |error| match error {
        error @ SnapshotError::Io { .. } => Error::from(error),
        error => Error::from(error).within(file.display()),
    };
    let policy = Bandit::load(file).map_err(in_file)?;
    if policy.encoder().is_none()
        && let Some(note) = file
            .is_file()
            .then(|| Snapshot::load(file))
            .transpose()
            .map_err(in_file)?
            .as_ref()
            .and_then(|snapshot| snapshot.note("encoding"))
    {
        let problem = serde_json::from_str::<Encoder>(note).map_or_else(
            |error| error.to_string().chars().take(200).collect(),
            |_| String::from("it does not fit the policy"),
        );
        refuse!("{}: its encoding note is unreadable: {problem}", file.display());
    }
    Ok(policy)
}

/// What the checks of a log found.
#[derive(Default)]
struct Checked {
    profile: LogProfile,
    shares: Option<ShareTable>,
    doubts: Vec<String>,
    fault: Option<String>,
    left_out: Vec<(String, String)>,
}

impl<'a> Request<'a> {
    /// With the log's own loads, in its own order.
    pub fn new(files: &'a [PathBuf], options: LogOptions, task: Task) -> Self {
        let (shuffle, model, earlier, shares, stop) = Default::default();
        Self {
            files,
            options,
            loads: LoadSource::Own,
            shuffle,
            model,
            earlier,
            task,
            shares,
            estimates_propensities: false,
            stop,
        }
    }

    /// Works out the propensities, and which features cannot be trusted.
    fn check(&self, file: &LogFile) -> Result<Checked> {
        let profile = |shares| {
            let mut profile = LogProfile::of_outcomes(&Stoppable(&WithShares(file, shares), &self.stop))?;
            profile.rows_per_user = file.returning_users().map_or(1.0, |(_, rows)| *rows);
            Ok::<_, Error>(profile)
        };
        let (plain, mut doubts) = (profile(None)?, Vec::new());
        let (is_known, is_even) = (plain.has_propensities(), !plain.arms.is_uneven(plain.design_effect()));
        let stated = self.shares.as_ref().map(|shares| ShareTable::of(shares, file, &plain)).transpose()?;
        let logger = match (is_known || stated.is_some(), self.estimates_propensities) {
            (true, true) => {
                refuse!("this log needs no --estimate-propensity: it has propensities or shares, or every arm's reward")
            }
            (true, _) => Logger::Known,
            (_, true) => Logger::ByFeatures,
            _ => Logger::Unknown,
        };
        let has_changing_offers = plain.arms.has_changing_offers();
        let shares = if logger == Logger::Known || has_changing_offers {
            stated
        } else {
            Some(ShareTable::observed(file, &plain)?)
        };
        let profile = if shares.is_some() { profile(shares.as_ref())? } else { plain };
        let mut fault = profile.disagreement(file).filter(|_| logger == Logger::Known);
        fault = fault.or((logger == Logger::Unknown && has_changing_offers && !is_even).then(|| UNEVEN.into()));
        let mut left_out = Vec::new();
        if fault.is_none() && profile.logged > 0 {
            let with_shares = WithShares(file, shares.as_ref());
            let log = Stoppable(&with_shares, &self.stop);
            let findings = screen(
                &log,
                &file.encoding().encoder()?,
                &profile,
                logger,
                (is_even, self.options.features.is_some()),
            )?;
            let is_unexplained = |&(column, is_encoded): &(&str, bool)| {
                !findings.after_the_choice.contains_key(column)
                    && (logger == Logger::Unknown || (logger == Logger::ByFeatures && !is_encoded))
            };
            // Shares that move along the log go with any column whose values come and go, and have their own warning.
            let targeted = file
                .targeted_column()
                .filter(is_unexplained)
                .filter(|_| shares.as_ref().and_then(ShareTable::doubt).is_none());
            let targeted = targeted.map(|(column, _)| format!(
"the propensities are missing and the arm depends on {column:?}; if arms were drawn once for each of its values, give --user {column}; \
 if the logger went by it, give --propensity; if it was recorded after the choice, leave it out with --ignore"));
            (fault, left_out) = (findings.fault.or(targeted), findings.after_the_choice.into_iter().collect());
        }
        // A replay takes fixed shares only at the user's word, since it learns from the matches.
        let shares =
            shares.filter(|_| logger == Logger::Known || (logger == Logger::Unknown && self.task != Task::Replay));
        doubts.extend(shares.as_ref().and_then(ShareTable::doubt));
        doubts.extend(file.returning_users().map(|(column, rows)| {
            format!("{column:?} looks like the id of users who return, with {rows:.1} rows each, so the intervals may be too narrow; give --user {column}")
        }));
        Ok(Checked { profile, shares, doubts, fault, left_out })
    }

    /// Opens the file again without the columns that were recorded after the choice, if that can be done.
    fn leave_out(&self, file: &mut LogFile, checked: &mut Checked) -> Result<()> {
        if checked.left_out.is_empty() {
            return Ok(());
        }
        let names =
            crate::words::listed(&checked.left_out.iter().map(|(column, _)| format!("{column:?}")).collect::<Vec<_>>());
        if self.earlier.is_some() {
            checked.doubts.push(format!("the saved policy uses {names}, which seems recorded after the choice; train afresh, which leaves it out"));
        } else if self.task != Task::Replay || checked.left_out.len() < file.encoding().encoder()?.fields().count() {
            let mut options = self.options.clone();
            options.habits.left_out.clone_from(&checked.left_out);
            *file = file.reopen(&options)?;
            self.shuffle.map(|seed| file.shuffle(seed)).transpose()?;
            let them = if checked.left_out.len() == 1 { "it was" } else { "they were" };
            checked.doubts.push(format!(
                "{names} seemed recorded after the choice, so {them} left out; if the logger went by such a column instead, give the true \
                 --propensity, or list it in --features with --estimate-propensity"
            ));
        }
        Ok(())
    }

    pub fn open(mut self) -> Result<Input> {
        self.options.habits.allows_no_features = true;
        let (files, options, features) = (self.files, &self.options, before_features(self.model.unwrap_or_default()));
        let mut file = match self.earlier.map(Encoding::from) {
            Some(earlier) if self.task == Task::Predict => LogFile::open_records(files, options, features, &earlier),
            Some(earlier) => LogFile::open_like(files, options, features, &earlier),
            None => LogFile::open(files, options, features),
        }?;
        self.shuffle.map(|seed| file.shuffle(seed)).transpose()?;
        // Yahoo!'s logs are uniform by design, and long.
        let is_checked = self.task != Task::Predict && !(self.task == Task::Replay && file.shape().uniform);
        let mut checked = if is_checked { self.check(&file)? } else { Checked::default() };
        self.leave_out(&mut file, &mut checked)?;
        let Checked { profile, shares, mut doubts, fault, .. } = checked;
        let was_learnt = self.task != Task::Predict && file.was_learnt()? == Some(true);
        let (trace, every) = match self.loads {
            LoadSource::Own => (None, None),
            LoadSource::Trace(trace, every) => (Some(trace), every),
            LoadSource::Traffic(period) => (Some(file.traffic(period)?), None),
        };
        let (mut load, mut description, mut warnings) = (None, Vec::new(), Vec::new());
        let is_load_simulated = trace.as_ref().is_some_and(Trace::is_simulated);
        if let Some(mut trace) = trace {
            // Saved thresholds and loads are in units of the earlier trace's maximum.
            if let Some(unit) =
                self.earlier.map(Encoder::load_unit).filter(|&unit| unit != 1.0 && unit != trace.scale())
            {
                trace = trace.rescaled(unit)?;
            }
            file.set_load_unit(trace.scale());
            let is_joined = options.time.is_some() && trace.is_dated() && every.is_none();
            description.push(format!(
                "trace: {}{}",
                trace.description(),
                if is_joined { "; joined to the events by time" } else { "" }
            ));
            warnings.extend_from_slice(trace.warnings());
            match file.unused_time_column() {
                Some(column) if trace.is_dated() && every.is_none() => warnings.push(format!(
                    "the log and the trace both have dates, but these are ignored and the trace is spread evenly over the rows; give --time {column} to join them"
                )),
                _ if options.time.is_some() && !trace.is_dated() => warnings.push("the trace has no dates, so it is spread evenly over the events; give it a column of dates to join it by --time".into()),
                _ => {}
            }
            if is_joined { file.join(trace)? } else { load = Some(Load::trace(trace, every)?) }
        }
        warnings.extend_from_slice(&doubts);
        doubts.extend(file.warnings().iter().filter(|warning| warning.contains("log of slates")).cloned());
        description.extend(shares.iter().map(|shares| {
            format!("the propensities are the arms' {} shares", if shares.are_observed { "observed" } else { "stated" })
        }));
        let name = match files[0].file_name() {
            Some(name) if name != "-" => name.to_string_lossy().into_owned(),
            _ => "standard input".into(),
        };
        Ok(Input {
            loads: Loads::of_log(&file, load)?,
            model: self.model.unwrap_or(file.usual_model().into()),
            name: if files.len() > 1 { format!("{name} and {} more", files.len() - 1) } else { name },
            provenance: provenance(file.shape().simulated, is_load_simulated),
            description: [file.description(), &description].concat(),
            warnings: [file.warnings(), &warnings].concat(),
            has_times: options.time.is_some(),
            estimates_propensities: self.estimates_propensities,
            doubts,
            fault,
            was_learnt,
            profile,
            shares,
            stop: self.stop,
            file,
        })
    }
}

impl Input {
    pub fn text(&self) -> String {
        let lines = self.description.iter().map(|line| format!("  {}\n", crate::words::printable(line)));
        format!("How the input was read ({} features per context)\n{}\n", self.shape().dim, lines.collect::<String>())
    }

    pub(crate) fn events(&self, seed: Seed) -> Events<'_> {
        Events { log: self, load: self.loads.process(), seed, range: 0..u64::MAX, groups_runs: false }
    }

    /// Shuffles the events, which keeps what is known of their shares only if those are the same throughout.
    pub(crate) fn shuffle(&mut self, seed: Seed) -> Result<()> {
        self.file.shuffle(seed)?;
        let (rows_per_user, observed) = (self.profile.rows_per_user, self.shares.take_if(|shares| shares.are_observed));
        self.profile = LogProfile::of_outcomes(self)?;
        if observed.is_some() {
            self.shares = Some(ShareTable::observed(&self.file, &self.profile)?);
            self.profile = LogProfile::of_outcomes(self)?;
        }
        self.profile.rows_per_user = rows_per_user;
        Ok(())
    }

    /// The arms that any event offers, in the order in which they first come.
    pub fn every_arm(&self) -> Result<Vec<ArmId>> {
        let (mut arms, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
        self.scan(Seed::new(1, 0), &mut |event| {
            arms.extend(event.round().arms().iter().filter(|&&arm| seen.insert(arm)));
            ControlFlow::Continue(())
        })?;
        Ok(arms)
    }

    /// Checks that a saved policy can take these events.
    pub fn check_fits(&self, policy: &Bandit) -> Result<()> {
        if policy.dim() != self.shape().dim {
            refuse!("the saved policy takes {} features, but this log has {}", policy.dim(), self.shape().dim);
        }
        Ok(())
    }

    /// Writes a snapshot that carries this log's encoding.
    pub fn save(&self, policy: &mut Bandit, file: &std::path::Path) -> Result<()> {
        policy.set_encoder(self.file.encoder_after_learning()?)?;
        Ok(policy.save(file)?)
    }
}

impl Log for Input {
    fn shape(&self) -> Shape {
        self.file.shape()
    }

    fn scan(
        &self,
        seed: Seed,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, bandit_envs::Error> {
        Stoppable(&WithShares(&self.file, self.shares.as_ref()), &self.stop).scan(seed, visit)
    }

    crate::scan::names_from!(file);
}

/// A log whose scans end in an error once a flag is set.
struct Stoppable<'a>(&'a dyn Log, &'a AtomicBool);

impl Log for Stoppable<'_> {
    fn shape(&self) -> Shape {
        self.0.shape()
    }

    fn scan(
        &self,
        seed: Seed,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, bandit_envs::Error> {
        let is_stopped = || self.1.load(Ordering::Relaxed);
        let skipped =
            self.0.scan(seed, &mut |event| if is_stopped() { ControlFlow::Break(()) } else { visit(event) })?;
        if is_stopped() { Err(bandit_envs::Error::Invalid("interrupted".into())) } else { Ok(skipped) }
    }

    crate::scan::names_from!(0);
}
