use std::path::PathBuf;

use bandit_envs::{Log, LogOptions};
use bandit_eval::Analyser;
use bandit_eval::input::{Request, Task};
use serde_json::json;

use super::learning_args::prepare;
use super::log_args::{LogArgs, SharesArg};
use super::policy_args::PolicyArgs;
use super::{Caller, Output, wrote};
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;
use crate::report::{self, printable};
use crate::studies::analysis::Presentation;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The log's files or folders, in order, plain or packed with gzip or zstd; - is standard input
    #[arg(value_name = "LOG", required = true)]
    files: Vec<PathBuf>,
    /// Write the recommended model: binary if the name ends in .bin, JSON if in .json, else RON
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// For the Python package: a log that gives no model is no error
    #[arg(long, hide = true)]
    save_if_any: bool,
    /// The most conditions in a branch of the rule
    #[arg(long, value_name = "N", default_value_t = 2)]
    depth: usize,
    /// The folder for analysis.html
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
    /// The seed of all random choices
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Estimate missing propensities from the features
    #[arg(long, conflicts_with_all = ["propensity", "label", "rewards"])]
    estimate_propensity: bool,
    #[command(flatten)]
    shares: SharesArg,
    #[command(flatten)]
    policies: PolicyArgs,
    #[command(flatten)]
    log: LogArgs,
}

impl Args {
    pub fn run(self, caller: &Caller) -> Result<Output> {
        let mut names = self.policies.names_or(&["auto", "auto-kernel"]);
        names.sort_by_key(|policy| policy.name());
        if names.len() > 1 && names.iter().map(|policy| policy.name()).ne(["auto", "auto-kernel"]) {
            refuse!(
                "`analyse` personalises with one policy; name exactly one with --policy, or compare several with `replay`"
            );
        }
        let specs = names.iter().map(|name| self.policies.spec(name, Default::default())).collect::<Result<_>>()?;
        self.save.as_deref().map(prepare).transpose()?;
        let (model, shares, estimates_propensities) =
            (self.policies.model, self.shares.shares, self.estimate_propensity);
        let request = Request {
            model,
            shares,
            estimates_propensities,
            ..self.log.request(&self.files, Task::Analyse, self.seed, caller)?
        };
        if !request.options.choice.is_empty() || !request.options.target_probability.is_empty() {
            refuse!("`replay` values policies of your own; to analyse this log, leave their columns out with --ignore");
        }
        let analyser =
            Analyser::new(&self.files, LogOptions::default()).policies(specs).depth(self.depth).seed(self.seed);
        let (mut analysis, input) = analyser.run_request(request)?;
        analysis.warnings.extend(self.policies.unused(&names));
        let (presentation, mut saved) = (Presentation { input: &input, analysis: &analysis }, String::new());
        if let Some(file) = self.save.as_ref().filter(|_| !self.save_if_any || analysis.policy().is_some()) {
            let Some(policy) = analysis.policy() else {
                refuse!("there is no model to save. {}", analysis.answer.text)
            };
            policy.save(file)?;
            saved = wrote(&format!("the model ({})", analysis.model.policy), file);
        }
        report::make_folder(&self.out)?;
        presentation.write(&self.out.join("analysis.html"))?;
        let text = input.text() + &presentation.text() + &wrote("analysis.html", &self.out) + &saved;
        let mut json = json!(analysis);
        (json["version"], json["provenance"]) = (RESULTS_VERSION.into(), json!(input.provenance));
        (json["input"], json["dim"]) = (json!(input.description), input.shape().dim.into());
        Ok(Output {
            text: format!("{text}\n{}: {}\n", presentation.marked("Answer"), printable(&analysis.answer.text)),
            json,
            warnings: analysis.warnings,
        })
    }
}
