//! `analyse`: which arm is best, whether personalising pays, and who should get what.

use std::path::PathBuf;

use bandit_core::words::printable;
use bandit_envs::LogOptions;
use bandit_eval::error::{Result, refuse};
use bandit_eval::input::{Input, Task};
use bandit_eval::{Analyser, Analysis};
use bandit_policies::{Bandit, PolicyKind, fresh_seed};
use serde::Deserialize;
use serde_json::json;

use super::analysis_report::Presentation;
use super::caller::Caller;
use super::keywords::defaults;
use super::log_args::LogArgs;
use super::output::{Output, with_input, wrote};
use super::policy_args::PolicyArgs;
use super::values::{Amounts, Name, Shares};
use crate::report::{make_folder, prepare};

/// What `analyse` is asked.
#[derive(clap::Args, Deserialize)]
#[serde(default = "defaults")]
pub struct AnalyseRequest {
    /// The log's files or folders, in order, plain or packed with gzip or zstd; - is standard input
    #[arg(value_name = "LOG", required = true)]
    pub files: Vec<PathBuf>,
    /// Write the recommended model: binary if the name ends in .bin, JSON if in .json, else RON
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// The arm that the others are compared with [default: one with a usual name for that, else the most logged]
    #[arg(long, value_name = "ARM")]
    control: Option<Name>,
    /// Lower rewards are better
    #[arg(long, visible_alias = "minimize")]
    minimise: bool,
    /// The most that may be spent for each event, on average; alone, 0.2 treats a fifth
    #[arg(long, value_name = "X")]
    budget: Option<f64>,
    /// What an arm uses of a budget [default: 0 for the control, and 1 for any other arm]
    #[arg(long, value_name = "ARM=C,…")]
    spend: Vec<Amounts>,
    /// The most conditions in a branch of the rule
    #[arg(long, value_name = "N", default_value_t = 2)]
    depth: usize,
    /// The folder for analysis.html
    #[arg(long, value_name = "DIR", default_value = "results")]
    pub out: Option<PathBuf>,
    /// The seed of all random choices [default: 1, and a new one for the saved model's draws]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Estimate missing propensities from the features
    #[arg(long, conflicts_with_all = ["propensity", "label", "rewards"])]
    estimate_propensity: bool,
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

/// What `analyse` gives.
pub struct Analysed {
    /// The recommended model. There is none if the log supports no estimate.
    pub policy: Option<Bandit>,
    /// The report, as one page.
    pub html: String,
    /// The tables and the answer.
    pub output: Output,
}

impl AnalyseRequest {
    /// The one policy that was named, or else the two that `analyse` chooses between.
    fn kinds(&self, caller: &Caller) -> Result<Vec<&'static PolicyKind>> {
        const USUAL: [&str; 2] = ["auto", "auto-kernel"];
        let mut kinds = self.policies.names_or(&USUAL);
        kinds.sort_by_key(|kind| kind.name());
        if kinds.len() > 1 && kinds.iter().map(|kind| kind.name()).ne(USUAL) {
            refuse!(
                "`analyse` personalises with one policy; name exactly one with {}, or compare several with `replay`",
                caller.spelling.name("policy")
            );
        }
        Ok(kinds)
    }

    fn analyse(&self, caller: &Caller) -> Result<(Analysis, Input)> {
        let kinds = self.kinds(caller)?;
        let specs = kinds.iter().map(|kind| self.policies.spec(kind, Default::default())).collect::<Result<_>>()?;
        let seed = self.seed.unwrap_or(1);
        let mut request = self.log.request(&self.files, Task::Analyse, seed, caller)?;
        request.model = self.policies.model();
        request.minimises = self.minimise;
        request.shares = self.shares.clone().map(|shares| shares.0);
        request.estimates_propensities = self.estimate_propensity;
        if !request.options.choice.is_empty() || !request.options.target_probability.is_empty() {
            refuse!(
                "`replay` values policies of your own; to analyse this log, leave their columns out with {}",
                caller.spelling.name("ignore")
            );
        }
        let mut analyser =
            Analyser::new(&self.files, LogOptions::default()).policies(specs).depth(self.depth).seed(seed);
        if let Some(control) = &self.control {
            analyser = analyser.control(&control.0);
        }
        if let Some(limit) = self.budget {
            analyser = analyser.budget(limit);
        }
        for (arm, spend) in Amounts::joined(&self.spend) {
            analyser = analyser.spend(arm, spend);
        }
        let (mut analysis, input) = analyser.run_request(request)?;
        analysis.warnings.extend(self.policies.unused(&kinds));
        Ok((analysis, input))
    }

    /// Analyses the log, and writes the page and the model if places were named for them.
    pub fn run(self, caller: &Caller) -> Result<Analysed> {
        self.save.as_deref().map(|file| prepare(file, &self.files)).transpose()?;
        let (analysis, input) = self.analyse(caller)?;
        let mut policy = analysis.policy().cloned();
        // Two models that shared a seed would share their draws for each key.
        policy.iter_mut().for_each(|policy| policy.reseed(self.seed.unwrap_or_else(fresh_seed)));
        let presentation = Presentation { input: &input, analysis: &analysis };
        let page = presentation.page()?;
        let mut text = input.text() + &presentation.text();
        if let Some(folder) = &self.out {
            make_folder(folder)?;
            page.write(&folder.join("analysis.html"))?;
            text += &wrote("analysis.html", folder);
        }
        if self.save.is_some() && policy.is_none() {
            let warnings: String = analysis.warnings.iter().map(|warning| format!("\nwarning: {warning}")).collect();
            refuse!("there is no model to save. {}{warnings}\n\n{}", analysis.answer.text, text.trim_end());
        }
        if let Some((file, policy)) = self.save.as_ref().zip(policy.as_ref()) {
            policy.save(file)?;
            text += &wrote(&format!("the model ({})", analysis.model.policy), file);
        }
        text =
            format!("{}\n\n{}: {}\n", text.trim_end(), presentation.marked("Answer"), printable(&analysis.answer.text));

        let json = with_input(json!(analysis), &input, &analysis.findings, caller.spelling);
        Ok(Analysed { policy, html: page.finish(), output: Output { text, json, warnings: analysis.warnings } })
    }
}
