//! What `replay` and `train` share: a log, and policies that are fresh or resumed.

use std::path::PathBuf;

use bandit_envs::{Log, Seed};
use bandit_eval::error::{Result, refuse};
use bandit_eval::input::{Input, Task, restore};
use bandit_eval::{Finding, memory, policy};
use bandit_policies::{Bandit, PolicyKind, Setting};
use serde::Deserialize;

use super::caller::Caller;
use super::keywords::defaults;
use super::log_args::LogArgs;
use super::policy_args::PolicyArgs;
use super::values::Shares;

#[derive(clap::Args, Deserialize)]
#[serde(default = "defaults")]
pub(crate) struct LearningArgs {
    /// Start from this snapshot, with its settings and its encoding of features
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
    /// Lower rewards are better
    #[arg(long, visible_alias = "minimize")]
    minimise: bool,
    /// The fixed probabilities with which the arms were logged, or `observed` to take them from the counts
    #[arg(long, value_name = "ARM=P,… | observed", conflicts_with = "propensity")]
    shares: Option<Shares>,
    #[command(flatten)]
    #[serde(flatten)]
    policies: PolicyArgs,
    #[command(flatten)]
    #[serde(flatten)]
    log: LogArgs,
}

/// The policies that a command will run, known before the log is read.
pub(crate) struct Lineup {
    pub kinds: Vec<&'static PolicyKind>,
    resumed: Option<Bandit>,
}

/// What a log is opened for.
pub(crate) struct Purpose<'a> {
    pub files: &'a [PathBuf],
    pub task: Task,
    pub seed: u64,
    pub estimates_propensities: bool,
}

impl LearningArgs {
    /// The policies that were named, or else the resumed one, or else `defaults`.
    pub fn lineup(&self, defaults: &[&str]) -> Result<Lineup> {
        self.policies.settings()?;
        let resumed = self.resume.as_deref().map(restore).transpose()?.map(Bandit::resumed);
        let Some(saved) = resumed.as_ref().map(|policy| policy.spec().policy) else {
            return Ok(Lineup { kinds: self.policies.names_or(defaults), resumed });
        };
        let kinds = self.policies.names_or(&[saved.name()]);
        if !kinds.contains(&saved) {
            refuse!("the snapshot holds {saved}, which --policy does not list; add it, or drop --policy");
        }
        Ok(Lineup { kinds, resumed })
    }

    /// Opens the log, and makes the policies to suit it.
    pub fn open(&self, lineup: Lineup, purpose: &Purpose<'_>, caller: &Caller) -> Result<(Input, Vec<Bandit>)> {
        let mut input = self.open_log(&lineup, purpose, caller)?;
        match &lineup.resumed {
            Some(policy) => self.check_resumed(policy, &mut input, purpose.task)?,
            None => input.warnings.extend(self.policies.unused(&lineup.kinds)),
        }
        let mut resumed = lineup.resumed;
        let mut policies = Vec::new();
        for kind in lineup.kinds {
            if let Some(mut policy) = resumed.take_if(|policy| policy.name() == kind.name()) {
                policy.set_minimise(input.minimises);
                policies.push(policy);
                continue;
            }
            let mut spec = self.policies.spec(kind, input.model)?;
            spec.minimise = input.minimises;
            input.warnings.extend(policy::approximation(&spec));
            let built = policy::build(&spec, input.shape(), &input.loads, Seed::new(purpose.seed, 0));
            policies.push(built.map_err(|error| error.within(kind))?);
        }
        // A snapshot in text takes several times the model's memory while it is written.
        let copies = if purpose.task == Task::Train { 8 } else { 4 };
        memory::check(&policies, &input, copies)?;
        Ok((input, policies))
    }

    fn open_log(&self, lineup: &Lineup, purpose: &Purpose<'_>, caller: &Caller) -> Result<Input> {
        let resumed = lineup.resumed.as_ref();
        let mut request = self.log.request(purpose.files, purpose.task, purpose.seed, caller)?;
        request.model = resumed.map(|policy| policy.model().into()).or(self.policies.model());
        request.earlier = resumed.and_then(Bandit::encoder);
        request.minimises = self.minimise || resumed.is_some_and(Bandit::minimises);
        request.shares = self.shares.clone().map(|shares| shares.0);
        request.estimates_propensities = purpose.estimates_propensities;
        // The ridge policies take an arm table through the hybrid model, and need no products of features.
        request.options.habits.crosses_arm_table =
            purpose.task == Task::Train && request.model.is_none() && !lineup.kinds[0].has(Setting::Ridge);
        request.open()
    }

    fn check_resumed(&self, policy: &Bandit, input: &mut Input, task: Task) -> Result<()> {
        input.check_fits(policy)?;
        if task == Task::Replay && policy.updates() == input.count()? && input.file.was_learnt()?.is_none() {
            input.note([Finding::PerhapsLearnt]);
        }
        if self.policies.has_settings() {
            let name = policy.name();
            input.warnings.push(format!("the resumed {name} keeps its saved settings, whatever the flags say"));
        }
        Ok(())
    }
}
