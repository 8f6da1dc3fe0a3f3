//! A log, opened with its loads.

use std::ops::{ControlFlow, Range};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bandit_core::encoder_parts::Reader;
use bandit_envs::{ArmId, Event, Load, Log, LogFile, LogOptions, Seed, Shape, Skipped, Trace};
use bandit_policies::{Bandit, Encoder, Sharing, SnapshotError};

use super::loads::{Loads, provenance};
use super::policy::before_features;
use crate::design::{Design, View};
use crate::error::{Result, refuse};
use crate::events::Events;
use crate::profile::LogProfile;
pub use crate::request::{LoadSource, Request, Task};
use crate::{Error, Finding, Severity, SortKey, Wording, findings};

pub struct Input {
    pub file: LogFile,
    pub loads: Loads,
    pub model: Sharing,
    /// The first file's name, for titles.
    pub name: String,
    pub provenance: Option<&'static str>,
    /// How the files were read.
    pub description: Vec<String>,
    /// The findings that are more than notes, in words; and what the caller adds.
    pub warnings: Vec<String>,
    pub findings: Vec<Finding>,
    /// Whether a resumed policy has learnt some of these events.
    pub was_learnt: bool,
    pub minimises: bool,
    /// Whether the order of the events is the user's word.
    pub(crate) has_times: bool,
    pub(crate) estimates_propensities: bool,
    /// Empty for records that await decisions, and for a replay of a log that is known to be uniform.
    pub(crate) profile: LogProfile,
    pub(crate) design: Design,
    wording: Wording,
    pub(crate) progress: Arc<dyn Fn(&str) + Send + Sync>,
    stop: Arc<AtomicBool>,
}

/// The policy in a snapshot, with the file's name in any error.
pub fn restore(file: &std::path::Path) -> Result<Bandit> {
    Bandit::load(file).map_err(|error| match error {
        SnapshotError::Io { .. } => Error::from(error),
        _ => Error::from(error).within(file.display()),
    })
}

impl<'a> Request<'a> {
    /// With the log's own loads, in its own order.
    pub fn new(files: &'a [PathBuf], options: LogOptions, task: Task) -> Self {
        Self {
            files,
            options,
            loads: LoadSource::Own,
            shuffle: None,
            model: None,
            earlier: None,
            task,
            shares: None,
            estimates_propensities: false,
            minimises: false,
            wording: Arc::new(Finding::to_string),
            progress: Arc::new(|_| {}),
            stop: Arc::default(),
        }
    }

    fn open_file(&mut self) -> Result<LogFile> {
        let options = &mut self.options;
        options.habits.allows_no_features = true;
        options.keep_columns = self.task != Task::Predict && options.label.is_none() && options.rewards.is_none();
        let model = before_features(self.model.unwrap_or_default());
        // Where lower is better, a cost adds to the reward.
        let add_costs = |options: &mut LogOptions| options.cost.iter_mut().for_each(|(_, cost)| *cost = -*cost);
        if self.minimises {
            add_costs(options);
        }
        let mut file = match self.earlier {
            Some(earlier) if self.task == Task::Predict => LogFile::open_records(self.files, options, model, earlier),
            Some(earlier) => LogFile::open_like(self.files, options, model, earlier),
            None => LogFile::open(self.files, options, model),
        }?;
        if file.minimises() && !std::mem::replace(&mut self.minimises, true) && !options.cost.is_empty() {
            add_costs(options);
            file = file.reopen(options)?;
        }
        self.shuffle.map(|seed| file.shuffle(seed)).transpose()?;
        Ok(file)
    }

    /// Works out the design, and opens the file again without the columns that must not be features.
    fn find_design(&self, file: &mut LogFile) -> Result<(Design, LogProfile)> {
        if self.task == Task::Predict {
            return Ok((Design::of_records(self), LogProfile::default()));
        }
        // Yahoo!'s logs are uniform by design, and long.
        if self.task == Task::Replay && file.shape().uniform {
            return Ok(Default::default());
        }
        (self.progress)("Working out the design");
        let (design, mut profile) = Design::of(file, self)?;
        if !design.left_out.is_empty() {
            *file = file.leave_out(&design.left_out)?;
            self.shuffle.map(|seed| file.shuffle(seed)).transpose()?;
            profile = design.profile(file, &self.stop)?;
        }
        Ok((design, profile))
    }

    /// Joins a trace to the events by their times, or else makes it their load. Also returns what it has to tell.
    fn attach(
        &self,
        mut trace: Trace,
        every: Option<u64>,
        file: &mut LogFile,
    ) -> Result<(Option<Load>, String, Option<Finding>)> {
        // Saved thresholds and loads are in units of the earlier trace's maximum.
        if let Some(unit) = self.earlier.map(Encoder::load_unit).filter(|&unit| unit != 1.0 && unit != trace.scale()) {
            trace = trace.rescaled(unit)?;
        }
        file.set_load_unit(trace.scale());
        let has_times = self.options.time.is_some();
        let can_be_joined = trace.is_dated() && every.is_none();
        let description = format!("trace: {}", trace.description());
        if has_times && can_be_joined {
            file.join(trace)?;
            return Ok((None, description + "; joined to the events by time", None));
        }
        let finding = match file.unused_time_column() {
            Some(column) if can_be_joined => Some(Finding::TraceNotJoined { column: column.into() }),
            _ => (has_times && !trace.is_dated()).then_some(Finding::TraceUndated),
        };
        Ok((Some(Load::trace(trace, every)?), description, finding))
    }

    fn name(&self) -> String {
        let first = match self.files[0].file_name() {
            Some(name) if name != "-" => name.to_string_lossy().into_owned(),
            _ => "standard input".into(),
        };
        if self.files.len() > 1 { format!("{first} and {} more", self.files.len() - 1) } else { first }
    }

    pub fn open(mut self) -> Result<Input> {
        (self.progress)("Reading the log");
        let mut file = self.open_file()?;
        let (mut design, profile) = self.find_design(&mut file)?;
        let mut findings = std::mem::take(&mut design.findings);
        let (trace, every) = match std::mem::replace(&mut self.loads, LoadSource::Own) {
            LoadSource::Own => (None, None),
            LoadSource::Trace(trace, every) => (Some(trace), every),
            LoadSource::Traffic(period) => (Some(file.traffic(period)?), None),
        };
        let provenance = provenance(file.shape().simulated, trace.as_ref().is_some_and(Trace::is_simulated));
        let warnings = trace.iter().flat_map(Trace::warnings).cloned().collect();
        let mut description = file.description().to_vec();
        let mut load = None;
        if let Some(trace) = trace {
            let (attached, line, finding) = self.attach(trace, every, &mut file)?;
            load = attached;
            description.push(line);
            findings.extend(finding);
        }
        description.extend(design.shares_in_use().map(|shares| {
            format!("the propensities are the arms' {} shares", if shares.are_observed { "observed" } else { "stated" })
        }));
        description.extend(self.minimises.then(|| "lower rewards are better".into()));
        findings.splice(0..0, file.notices().iter().cloned().map(Finding::Read));
        (self.progress)("Learning");
        let mut input = Input {
            loads: Loads::of_log(&file, load)?,
            model: self.model.unwrap_or(file.usual_model().into()),
            name: self.name(),
            provenance,
            description,
            warnings,
            findings: Vec::new(),
            was_learnt: self.task != Task::Predict && file.was_learnt()? == Some(true),
            minimises: self.minimises,
            has_times: self.options.time.is_some(),
            estimates_propensities: self.estimates_propensities,
            profile,
            design,
            wording: self.wording,
            progress: self.progress,
            stop: self.stop,
            file,
        };
        input.note(findings);
        Ok(input)
    }
}

impl Input {
    pub fn text(&self) -> String {
        let lines = self.description.iter().map(|line| format!("  {}\n", bandit_core::words::printable(line)));
        let dim = self.shape().dim;
        let features = if dim == 1 { "feature" } else { "features" };
        format!("How the input was read ({dim} {features} per context)\n{}\n", lines.collect::<String>())
    }

    /// What is measured, such as `net worth of click times load`, given the reward's name.
    pub fn metric(&self, reward: &str) -> String {
        let is_net = self.file.encoder().stored().economics.0.is_some();
        let is_one = |load: &Load| load.quantile(0.0) == 1.0 && load.quantile(1.0) == 1.0;
        let worth = if is_net { "net worth of " } else { "" };
        let load = if self.loads.process().is_some_and(is_one) { "" } else { " times load" };
        format!("{worth}{reward}{load}")
    }

    /// A finding in the caller's words.
    pub fn say(&self, finding: &Finding) -> String {
        (self.wording)(finding)
    }

    /// Keeps findings, and adds each to the description or the warnings.
    pub fn note(&mut self, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            if !self.findings.contains(&finding) {
                let sentence = self.say(&finding);
                if finding.severity() == Severity::Note { &mut self.description } else { &mut self.warnings }
                    .push(sentence);
                self.findings.push(finding);
            }
        }
    }

    /// Whether each event has a propensity of its own, so that the logger may have gone by the context.
    pub(crate) fn has_own_propensities(&self) -> bool {
        let are_logged = self.profile.logged > 0 && self.profile.has_propensities();
        self.estimates_propensities || (are_logged && self.design.shares_in_use().is_none())
    }

    /// Why no estimate can be trusted, in words.
    pub(crate) fn fault(&self) -> Option<String> {
        findings::joined(&self.findings, Severity::Fault, |finding| self.say(finding))
    }

    /// −1 if lower rewards are better, and else 1.
    pub(crate) fn sign(&self) -> f64 {
        if self.minimises { -1.0 } else { 1.0 }
    }

    pub(crate) fn events(&self, seed: Seed) -> Events<'_> {
        let design = Some(self.view());
        Events {
            log: self,
            load: self.loads.process(),
            seed,
            range: 0..u64::MAX,
            groups_runs: false,
            design,
            sign: self.sign(),
        }
    }

    /// Shuffles rows whose order would mislead a policy that follows time, unless it `keeps_times` and they have some.
    pub(crate) fn mend_order(&mut self, seed: Seed, keeps_times: bool) -> Result<()> {
        let in_stretches = self.profile.is_sorted_by_reward_in_parts().then_some(SortKey::RewardInStretches);
        let Some(key) = self.profile.sorted_by().or(in_stretches) else { return Ok(()) };
        if self.has_times && keeps_times {
            self.note(
                matches!(key, SortKey::Reward | SortKey::RewardInStretches).then_some(Finding::SortedInTime { key }),
            );
            return Ok(());
        }
        self.shuffle(seed)?;
        self.note([Finding::Shuffled { key, has_times: self.has_times }]);
        Ok(())
    }

    pub(crate) fn shuffle(&mut self, seed: Seed) -> Result<()> {
        self.file.shuffle(seed)?;
        self.design.forget_order(&self.file)?;
        self.profile = self.design.profile(&self.file, &self.stop)?;
        Ok(())
    }

    fn view(&self) -> View<'_> {
        self.design.view(&self.file, &self.stop)
    }

    /// The encoder for a policy that has learnt these events. It does not offer the stray arms.
    pub fn encoder_after_learning(&self) -> Result<Encoder> {
        let mut stored = self.file.encoder_after_learning()?.stored().clone();
        if let Reader::Table(columns) = &mut stored.reader {
            for &arm in self.design.strays.keys() {
                columns.unusual_arms.0.get_or_insert_default().insert(self.arm_name(arm));
            }
        }
        Ok(stored.try_into()?)
    }

    /// The arms that any event offers, in the order in which they first come.
    pub fn every_arm(&self) -> Result<Vec<ArmId>> {
        let mut arms = Vec::new();
        let mut seen = rustc_hash::FxHashSet::default();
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
        policy.set_encoder(self.encoder_after_learning()?)?;
        Ok(policy.save(file)?)
    }
}

impl Log for Input {
    fn shape(&self) -> Shape {
        self.view().shape()
    }

    fn scan(
        &self,
        seed: Seed,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, bandit_envs::Error> {
        self.view().scan(seed, visit)
    }

    fn in_memory(&self) -> Option<u64> {
        self.view().in_memory()
    }

    fn scan_range(
        &self,
        range: Range<u64>,
        visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>,
    ) -> Result<Skipped, bandit_envs::Error> {
        self.view().scan_range(range, visit)
    }

    crate::scan::names_from!(file);
}
