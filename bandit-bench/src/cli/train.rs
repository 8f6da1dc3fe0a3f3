use std::path::PathBuf;

use bandit_envs::Seed;
use serde_json::json;

use super::learning_args::{LearningArgs, prepare};
use super::{Caller, Output, wrote};
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;
use bandit_eval::input::Task;
use bandit_eval::train::{HeldOut, train};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The snapshot to write: binary if the name ends in .bin, JSON if in .json, else RON
    #[arg(long, value_name = "FILE")]
    save: PathBuf,
    /// Do not work out what the policy earns on held-out events
    #[arg(long)]
    no_value: bool,
    #[command(flatten)]
    learning: LearningArgs,
}

impl Args {
    pub fn run(self, caller: &Caller) -> Result<Output> {
        let (mut input, mut policies) =
            self.learning.open((Task::Train, false), caller, &["auto"], |names| match names {
                [_] => Ok(()),
                _ => refuse!("`train` writes one policy; name exactly one with --policy"),
            })?;
        prepare(&self.save)?;
        let policy = &mut policies[0];
        let (events, held_out) = train(policy, &mut input, Seed::new(self.learning.seed, 0), !self.no_value)?;
        input.save(policy, &self.save)?;
        let mark = input.provenance.map(|words| format!(" ({words})")).unwrap_or_default();
        let text = input.text() + &wrote(&format!("{}, trained on {events} events{mark},", policy.name()), &self.save);
        let unit = if policy.position_weights().is_empty() { "event" } else { "slate" };
        let text = text + &held_out.as_ref().map_or(String::new(), |held_out| match held_out {
            HeldOut { value: Some(value), events, .. } => format!(
                "Held-out value{mark}: {value} per {unit}, on the last {events} events before it learnt them. `analyse` compares a model with the best single arm.\n"
            ),
            HeldOut { reason, .. } => format!("There is no held-out value: {}.\n", crate::report::printable(reason.as_deref().unwrap_or_default())),
        });
        let json = json!({
            "version": RESULTS_VERSION, "policy": policy.name(), "events": events, "updates": policy.updates(), "dim": policy.dim(),
            "file": self.save.to_string_lossy(), "health": policy.health(), "held_out": held_out, "provenance": input.provenance,
            "input": input.description, "warnings": input.warnings,
        });
        Ok(Output { text, json, warnings: input.warnings })
    }
}
