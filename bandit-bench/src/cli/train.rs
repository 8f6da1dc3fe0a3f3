use std::path::PathBuf;

use bandit_envs::Seed;
use serde_json::json;

use super::learning_args::{LearningArgs, prepare};
use super::{Caller, Output, wrote};
use crate::engine::train::train;
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The snapshot to write: binary if the name ends in .bin, JSON if in .json, else RON
    #[arg(long, value_name = "FILE")]
    save: PathBuf,
    #[command(flatten)]
    learning: LearningArgs,
}

impl Args {
    pub fn run(self, caller: &Caller) -> Result<Output> {
        let (mut input, mut policies, has_times) = self.learning.open(caller, &["auto"], |names| match names {
            [_] => Ok(()),
            _ => refuse!("`train` writes one policy; name exactly one with --policy"),
        })?;
        prepare(&self.save)?;
        let policy = &mut policies[0];
        let events = train(policy, &mut input, Seed::new(self.learning.seed, 0), has_times)?;
        input.save(policy, &self.save)?;
        let mark = input.provenance.map(|words| format!(" ({words})")).unwrap_or_default();
        let text = input.text() + &wrote(&format!("{}, trained on {events} events{mark},", policy.name()), &self.save);
        let json = json!({
            "version": RESULTS_VERSION, "policy": policy.name(), "events": events, "updates": policy.updates(), "dim": policy.dim(),
            "file": self.save.to_string_lossy(), "health": policy.health(), "provenance": input.provenance,
            "input": input.description, "warnings": input.warnings,
        });
        Ok(Output { text, json, warnings: input.warnings })
    }
}
