use std::path::PathBuf;

use super::{Output, wrote};
use crate::error::Result;
use crate::output;
use crate::suite::{FINAL_SEED, Suite};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder with uci/, rossmann/ and bike/; without it the 8 real cells are left out
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Only the cells whose names contain this
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    only: String,
    /// Runs per synthetic cell; a real cell gets half as many
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// The seed of all runs; use another while you work on a policy
    #[arg(long, value_name = "N", default_value_t = FINAL_SEED)]
    seed: u64,
    /// The folder for suite.csv and suite.json
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<Output> {
        output::make_folder(&self.out)?;
        let suite = Suite::run(self.data.as_deref(), &self.only, self.runs, self.seed)?;
        let [cells, overall] = suite.tables();
        cells.write_csv(&self.out.join("suite.csv"))?;
        output::write_json(&self.out.join("suite.json"), &suite)?;
        let text = format!("{cells}\n{overall}\n{}", wrote("suite.csv and suite.json", &self.out));
        let warnings = self.data.is_none().then(|| "the real cells were left out; give --data to run them".into());
        Ok(Output { text, json: serde_json::json!(suite), warnings: warnings.into_iter().collect() })
    }
}
