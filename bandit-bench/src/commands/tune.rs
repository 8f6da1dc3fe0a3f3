//! `tune`: each policy at its best setting, on an experiment or a log.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use bandit_core::words::printable;
use bandit_envs::Seed;
use bandit_eval::LoggerShares;
use bandit_eval::error::{Result, refuse};
use bandit_eval::input::Task;
use bandit_policies::PolicySpec;
use serde::Deserialize;
use serde_json::{Value, json};

use super::caller::Caller;
use super::experiment_file::read_design;
use super::keywords::defaults;
use super::log_args::LogArgs;
use super::output::{Output, wrote};
use super::policy_args::{PolicyArgs, USUAL};
use super::replay::ReplayArgs;
use super::values::Shares;
use crate::report;
use crate::report::results::RESULTS_VERSION;
use crate::studies::tune::{ALPHAS, LogTuning, SEARCHED, Space, Tuned, tune_design};

const THRESHOLD_SHARES: [(f64, f64); 4] = [(0.0, 0.0), (0.0, 0.3), (0.3, 0.3), (0.5, 0.5)];

/// What `tune` is asked.
#[derive(clap::Args, Deserialize)]
#[serde(default = "defaults")]
pub struct TuneRequest {
    /// An experiment (.ron), or a log's files
    #[arg(value_name = "EXPERIMENT.ron | LOG", required = true)]
    pub files: Vec<PathBuf>,
    /// The values of α to try [default: 0.02 to 4; on a log, times the rewards' scale if that is far from 1]
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with = "alpha")]
    alphas: Vec<f64>,
    /// The ridge weights to try
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.1,1,10", conflicts_with = "ridge")]
    ridges: Vec<f64>,
    /// The thresholds to try, each as LOW-SHARE:HIGH-SHARE [default: 0:0,0:0.3,0.3:0.3,0.5:0.5]. Given as ARM=P,… or `observed`, the logger's shares
    #[arg(long, value_name = "LIST")]
    shares: Vec<EitherShares>,
    /// The share of the runs, or of the log, to choose on; the rest is reported
    #[arg(long, value_name = "SHARE", default_value_t = 0.5)]
    split: f64,
    /// In place of an experiment's number of runs
    #[arg(long, value_name = "N")]
    runs: Option<u32>,
    /// The seed [default: the experiment's, or 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The folder for tune.svg, tune.png, tune.csv and tune.json
    #[arg(long, value_name = "DIR", default_value = "results")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    #[serde(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    #[serde(flatten)]
    policies: PolicyArgs,
    #[command(flatten)]
    #[serde(flatten)]
    log: LogArgs,
}

/// The option `shares` has two meanings here, which its form tells apart.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Value")]
enum EitherShares {
    Thresholds(Vec<(f64, f64)>),
    Logger(LoggerShares),
}

fn threshold_shares(text: &str) -> Result<(f64, f64), String> {
    let pair = text.split_once(':').and_then(|(low, high)| low.parse().ok().zip(high.parse().ok()));
    let (low, high) = pair.ok_or("give two shares, as in 0:0.3")?;
    bandit_policies::Shares::new(low, high).map(|_| (low, high)).map_err(|error| error.to_string())
}

impl FromStr for EitherShares {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(Shares(logger)) => Ok(Self::Logger(logger)),
            Err(_) => text.split(',').map(threshold_shares).collect::<Result<_, _>>().map(Self::Thresholds),
        }
    }
}

impl TryFrom<Value> for EitherShares {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::String(text) => text.parse(),
            value => Ok(Self::Logger(Shares::try_from(value)?.0)),
        }
    }
}

/// The comparisons, and what there is to say about their input.
struct Tuning {
    scenarios: Vec<Tuned>,
    input: String,
    warnings: Vec<String>,
}

impl TuneRequest {
    fn space(&self) -> Result<Space> {
        for &alpha in &self.alphas {
            bandit_core::Error::check_non_negative("a value of --alphas", alpha)?;
        }
        for &ridge in &self.ridges {
            bandit_core::Error::check_ridge(ridge)?;
        }
        let mut shares = Vec::new();
        for given in &self.shares {
            if let EitherShares::Thresholds(pairs) = given {
                shares.extend(pairs);
            }
        }
        Ok(Space {
            alphas: if self.alphas.is_empty() { ALPHAS.into() } else { self.alphas.clone() },
            ridges: self.ridges.clone(),
            shares: if shares.is_empty() { THRESHOLD_SHARES.into() } else { shares },
        })
    }

    fn on_experiment(&self, file: &Path, space: &Space) -> Result<Tuning> {
        let sets_policies = self.policies.has_settings() || !self.policies.names_or(&[]).is_empty();
        if sets_policies || !self.log.is_unused() || !self.replay.is_unused() {
            refuse!("an experiment names its own policies and data; the policy and log flags are for tuning on a log");
        }
        let (design, folder) = read_design(file, self.runs, self.seed)?;
        let runs = design.panels[0].runs.end;
        let runs_to_choose_on = ((f64::from(runs) * self.split).round() as u32).min(runs - 1).max(1);
        let (scenarios, results) = tune_design(&design, space, runs_to_choose_on, folder)?;
        Ok(Tuning { scenarios, input: String::new(), warnings: results.notes() })
    }

    fn on_log(&self, space: &Space, caller: &Caller) -> Result<Tuning> {
        let given = self.policies.settings()?;
        let usual = PolicySpec::new(given.policy);
        if SEARCHED.into_iter().any(|setting| given.get(setting) != usual.get(setting)) {
            let [alphas, ridges, shares] = ["alphas", "ridges", "shares"].map(|option| caller.spelling.name(option));
            refuse!(
                "`tune` searches α, ε, the ridge weight and the thresholds; narrow the search with {alphas}, {ridges} \
                 and {shares}"
            );
        }
        let seed = self.seed.unwrap_or(1);
        let mut request = self.log.request(&self.files, Task::Replay, seed, caller)?;
        request.model = self.policies.model();
        request.estimates_propensities = self.replay.estimate_propensity;
        request.shares = self.shares.iter().find_map(|given| match given {
            EitherShares::Logger(shares) => Some(shares.clone()),
            EitherShares::Thresholds(_) => None,
        });
        let input = request.open()?;
        let kinds = self.policies.names_or(&USUAL);
        let specs = kinds.into_iter().map(|kind| self.policies.spec(kind, input.model)).collect::<Result<Vec<_>>>()?;
        let search = LogTuning {
            input: &input,
            replay: self.replay.of(&input, seed),
            seed: Seed::new(seed, 0),
            scales_alphas: self.alphas.is_empty(),
        };
        let (tuned, warnings) = search.run(&specs, space, self.split)?;
        Ok(Tuning { scenarios: vec![tuned], input: input.text(), warnings: [input.warnings, warnings].concat() })
    }

    /// Searches the settings, and writes the results if a folder was named for them.
    pub fn run(self, caller: &Caller) -> Result<Output> {
        bandit_core::Error::check("--split", self.split, f64::MIN_POSITIVE..1.0, "above 0 and below 1")?;
        let space = self.space()?;
        self.policies.settings()?;
        self.out.as_deref().map(report::make_folder).transpose()?;
        let is_experiment = |file: &Path| file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("ron"));
        let Tuning { scenarios, input: mut text, mut warnings } = match &self.files[..] {
            [file] if is_experiment(file) => self.on_experiment(file, &space)?,
            _ => self.on_log(&space, caller)?,
        };
        warnings.extend(scenarios.iter().flat_map(Tuned::warnings));
        let json = json!({ "version": RESULTS_VERSION, "scenarios": scenarios, "warnings": warnings });
        text.extend(scenarios.iter().map(|tuned| format!("{}\n", tuned.table())));
        if let Some(folder) = &self.out {
            let charts: Vec<_> = scenarios.iter().flat_map(Tuned::charts).collect();
            report::write_figure(folder, "tune", "Sensitivity to each setting", &charts)?;
            report::write_json(&folder.join("tune.json"), &json)?;
            text += &wrote("tune.svg, tune.png, tune.csv and tune.json", folder);
        }
        for answer in scenarios.iter().filter_map(|tuned| tuned.answer.as_ref()) {
            text += &format!("\nAnswer: {}\n", printable(&answer.text));
            if answer.leader.is_some() {
                text += "The answer goes by the doubly robust estimates (dr), and the table by snips.\n";
            }
        }
        Ok(Output { text, json, warnings })
    }
}
