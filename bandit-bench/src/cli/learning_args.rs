//! What `replay` and `train` share: a log, and policies that are fresh or resumed.

use std::path::{Path, PathBuf};

use bandit_envs::{Log, Seed};
use bandit_policies::{Bandit, PolicyKind, Setting};

use super::Caller;
use super::log_args::{LogArgs, SharesArg};
use super::policy_args::PolicyArgs;
use crate::error::{Result, refuse};
use bandit_eval::input::{Input, Request, Task, restore};
use bandit_eval::policy;

#[derive(clap::Args)]
pub(super) struct LearningArgs {
    /// The log's files or folders, in order, plain or packed with gzip or zstd; - is standard input
    #[arg(value_name = "LOG", required = true)]
    files: Vec<PathBuf>,
    /// Start from this snapshot, with its settings and its encoding of features
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
    /// The seed of all random choices
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    #[command(flatten)]
    shares: SharesArg,
    #[command(flatten)]
    policies: PolicyArgs,
    #[command(flatten)]
    log: LogArgs,
}

impl LearningArgs {
    /// Opens the log and makes the policies: those named, or else the resumed one, or else `defaults`.
    /// `check` sees their names before any work is done.
    pub fn open(
        &self,
        (task, estimates_propensities): (Task, bool),
        caller: &Caller,
        defaults: &[&str],
        check: impl FnOnce(&[&'static PolicyKind]) -> Result<()>,
    ) -> Result<(Input, Vec<Bandit>)> {
        self.policies.settings()?;
        let mut resumed = self.resume.as_deref().map(restore).transpose()?;
        let saved = resumed.as_ref().map(|policy| policy.spec().policy);
        let names = self.policies.names_or(&saved.map_or(defaults.to_vec(), |saved| vec![saved.name()]));
        if let Some(saved) = saved.filter(|saved| !names.contains(saved)) {
            refuse!("the snapshot holds {saved}, which --policy does not list; add it, or drop --policy");
        }
        check(&names)?;
        let (model, earlier) = (
            resumed.as_ref().map(|policy| policy.model().into()).or(self.policies.model),
            resumed.as_ref().and_then(Bandit::encoder),
        );
        let shares = self.shares.shares.clone();
        let mut request = Request {
            model,
            earlier,
            shares,
            estimates_propensities,
            ..self.log.request(&self.files, task, self.seed, caller)?
        };
        // The ridge policies keep the features that they have always had.
        request.options.habits.crosses_arm_table =
            task == Task::Train && model.is_none() && !names[0].has(Setting::Ridge);
        let mut input = request.open()?;
        input.warnings.extend(self.policies.unused(&names).filter(|_| resumed.is_none()));
        if let Some(policy) = &resumed {
            input.check_fits(policy)?;
            if task == Task::Replay && policy.updates() == input.count()? && input.file.was_learnt()?.is_none() {
                let doubt = "the resumed policy has learnt just as many events as this log has; if they are these, its estimates are too high";
                input.warnings.push(doubt.into());
                input.doubts.push(doubt.into());
            }
            input.warnings.extend(
                self.policies
                    .has_settings()
                    .then(|| format!("the resumed {} keeps its saved settings, whatever the flags say", policy.name())),
            );
        }
        let make = |&name: &&'static PolicyKind| match resumed.take_if(|policy| policy.name() == name.name()) {
            Some(policy) => Ok(policy),
            None => {
                let settings = self.policies.spec(name, input.model)?;
                input.warnings.extend(policy::approximation(&settings));
                policy::build(&settings, input.shape(), &input.loads, Seed::new(self.seed, 0))
                    .map_err(|error| error.within(name))
            }
        };
        let policies: Vec<Bandit> = names.iter().map(make).collect::<Result<_>>()?;
        // A snapshot in text takes several times the model's memory while it is written.
        bandit_eval::memory::check(&policies, input.shape(), if task == Task::Train { 8 } else { 4 })?;
        Ok((input, policies))
    }
}

/// Makes a file's folder, so that a path that cannot work shows before the work is done.
pub(super) fn prepare(file: &Path) -> Result<()> {
    if file.is_dir() {
        refuse!("{} is a folder; name a file", file.display());
    }
    file.parent().map_or(Ok(()), crate::report::make_folder)
}
