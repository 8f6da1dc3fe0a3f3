use std::path::PathBuf;

use bandit_policies::PolicyKind;

use super::policy_args::policy_name;
use super::{Output, wrote};
use crate::report;
use crate::studies::suite::{Contest, FINAL_SEED, Part, WORLDS_PER_SEED};
use bandit_eval::error::Result;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder with uci/, rossmann/, bike/ and outcomes/; without it the real cells are left out
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Which cells
    #[arg(long, default_value = "calm")]
    part: Part,
    /// The policy to judge, at its defaults
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = policy_name(), hide_possible_values = true)]
    policy: &'static PolicyKind,
    /// Take the rivals from this earlier suite.json, which saves most of the time
    #[arg(long, value_name = "FILE")]
    rivals: Option<PathBuf>,
    /// Only the cells whose names contain this
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    only: String,
    /// How many worlds `--part worlds` draws
    #[arg(long, value_name = "N", default_value_t = 120, value_parser = clap::value_parser!(u64).range(1..=WORLDS_PER_SEED))]
    worlds: u64,
    /// Runs per synthetic cell; a real cell gets half as many
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// The seed of all runs and of the generated worlds; use another while you work on a policy
    #[arg(long, value_name = "N", default_value_t = FINAL_SEED)]
    seed: u64,
    /// The folder for suite.csv and suite.json
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<Output> {
        report::make_folder(&self.out)?;
        let Self { part, policy, worlds, runs, seed, .. } = self;
        let filter = &self.only;
        let data = self.data.as_deref();
        let earlier = self.rivals.as_deref();
        let (suite, warnings) = Contest { part, policy, data, filter, worlds, runs, seed, earlier }.run()?;
        let [cells, overall] = suite.tables();
        crate::report::write_csv(&self.out.join("suite.csv"), &cells)?;
        report::write_json(&self.out.join("suite.json"), &suite)?;
        let text = format!("{cells}\n{overall}\n{}", wrote("suite.csv and suite.json", &self.out));
        Ok(Output { text, json: serde_json::json!(suite), warnings })
    }
}
