//! A log, opened with its loads.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bandit_envs::{ArmId, Encoding, Event, Load, Log, LogFile, LogOptions, Seed, Shape, Skipped, Trace};
use bandit_policies::{Bandit, Encoder, Sharing, Snapshot, SnapshotError};

use super::loads::{Loads, provenance};
use super::policy::before_features;
use crate::Error;
use crate::error::{Result, refuse};

/// Where the loads come from.
pub(crate) enum LoadSource {
    /// The log's column, or else 1.
    Own,
    /// A trace, with the number of events for each of its values.
    Trace(Trace, Option<u64>),
    /// The log's events in each period of so many seconds.
    Traffic(f64),
}

/// What to open, and how.
pub(crate) struct Request<'a> {
    pub files: &'a [PathBuf],
    pub options: LogOptions,
    pub loads: LoadSource,
    pub shuffle: Option<Seed>,
    pub model: Option<Sharing>,
    pub earlier: Option<&'a Encoder>,
    /// Whether its records await decisions.
    pub undecided: bool,
    /// Once set, every scan ends in an error.
    pub stop: Arc<AtomicBool>,
}

pub(crate) struct Input {
    pub file: LogFile,
    pub loads: Loads,
    pub model: Sharing,
    /// The first file's name, for titles.
    pub name: String,
    pub provenance: Option<&'static str>,
    /// How the files were read.
    pub description: Vec<String>,
    pub warnings: Vec<String>,
    stop: Arc<AtomicBool>,
}

/// The policy in a snapshot. An encoding that is there must be readable.
pub(crate) fn restore(file: &std::path::Path) -> Result<Bandit> {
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

impl Request<'_> {
    pub fn open(self) -> Result<Input> {
        let (files, options, features) = (self.files, &self.options, before_features(self.model.unwrap_or_default()));
        let mut file = match self.earlier.map(Encoding::from) {
            Some(earlier) if self.undecided => LogFile::open_records(files, options, features, &earlier),
            Some(earlier) => LogFile::open_like(files, options, features, &earlier),
            None => LogFile::open(files, options, features),
        }?;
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
        self.shuffle.map(|seed| file.shuffle(seed)).transpose()?;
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
            stop: self.stop,
            file,
        })
    }
}

impl Input {
    pub fn text(&self) -> String {
        let lines = self.description.iter().map(|line| format!("  {}\n", crate::report::printable(line)));
        format!("How the input was read ({} features per context)\n{}\n", self.shape().dim, lines.collect::<String>())
    }

    /// Visits every event under its load.
    pub fn each(
        &self,
        seed: Seed,
        mut visit: impl FnMut(&Event<'_>, bandit_envs::Round<'_>) -> Result<()>,
    ) -> Result<Skipped> {
        let length = if self.loads.process().is_some_and(Load::needs_length) { self.count()? } else { 0 };
        let mut loads = self.loads.process().map(|load| load.process(seed, length));
        super::replay::scan(self, seed, &(0..u64::MAX), |number, event| {
            let round =
                event.round().with_load(loads.as_mut().map_or(event.round().load(), |loads| loads.next_load()))?;
            visit(event, round).map(|()| true).map_err(|error| error.within(format_args!("event {}", number + 1)))
        })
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
        policy.set_encoder(self.file.encoding().encoder()?)?;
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
        let is_stopped = || self.stop.load(Ordering::Relaxed);
        let skipped =
            self.file.scan(seed, &mut |event| if is_stopped() { ControlFlow::Break(()) } else { visit(event) })?;
        if is_stopped() { Err(bandit_envs::Error::Invalid("interrupted".into())) } else { Ok(skipped) }
    }

    fn arm_name(&self, arm: ArmId) -> String {
        self.file.arm_name(arm)
    }

    fn target_names(&self) -> Vec<String> {
        self.file.target_names()
    }
}
