use std::path::PathBuf;

use bandit_envs::Seed;
use serde_json::json;

use super::log_args::{LogArgs, ReplayArgs, logger_shares};
use super::policy_args::{PolicyArgs, USUAL};
use super::run::read_design;
use super::{Caller, Output, wrote};
use crate::error::{Result, refuse};
use crate::report;
use crate::report::results::RESULTS_VERSION;
use crate::studies::tune::{ALPHAS, LogTuning, Space, Tuned, tune_design};
use bandit_eval::LoggerShares;
use bandit_eval::input::{Request, Task};

#[derive(clap::Args)]
pub(super) struct Args {
    /// An experiment (.ron), or a log's files
    #[arg(value_name = "EXPERIMENT.ron | LOG", required = true)]
    files: Vec<PathBuf>,
    /// The values of α to try [default: 0.02 to 4; on a log, times the rewards' scale if that is far from 1]
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with = "alpha")]
    alphas: Vec<f64>,
    /// The ridge weights to try
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.1,1,10", conflicts_with = "ridge")]
    ridges: Vec<f64>,
    /// The thresholds to try, each as LOW-SHARE:HIGH-SHARE [default: 0:0,0:0.3,0.3:0.3,0.5:0.5]. Given as ARM=P,… or `observed`, the logger's shares
    #[arg(long, value_name = "LIST", value_parser = either_shares)]
    shares: Vec<Shares>,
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
    out: PathBuf,
    #[command(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    policies: PolicyArgs,
    #[command(flatten)]
    log: LogArgs,
}

/// The flag has two meanings here, which its spelling tells apart.
#[derive(Clone)]
enum Shares {
    Thresholds(Vec<(f64, f64)>),
    Logger(LoggerShares),
}

fn either_shares(text: &str) -> Result<Shares, String> {
    logger_shares(text)
        .map(Shares::Logger)
        .or_else(|_| text.split(',').map(shares).collect::<Result<_, _>>().map(Shares::Thresholds))
}

fn shares(text: &str) -> Result<(f64, f64), String> {
    let pair = text.split_once(':').and_then(|(low, high)| low.parse().ok().zip(high.parse().ok()));
    let (low, high) = pair.ok_or("give two shares, as in 0:0.3")?;
    bandit_policies::Shares::new(low, high).map(|_| (low, high)).map_err(|error| error.to_string())
}

impl Args {
    /// The comparisons, a text on how the input was read, and warnings.
    fn tune(&self, space: &Space, caller: &Caller) -> Result<(Vec<Tuned>, String, Vec<String>)> {
        if let [file] = &self.files[..]
            && file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ron"))
        {
            if self.policies.has_settings()
                || !self.policies.names.is_empty()
                || !self.log.is_unused()
                || !self.replay.is_unused()
            {
                refuse!(
                    "an experiment names its own policies and data; the policy and log flags are for tuning on a log"
                );
            }
            let (design, base) = read_design(file, self.runs, self.seed)?;
            let runs = design.panels[0].runs.end;
            let choosing = ((f64::from(runs) * self.split).round() as u32).min(runs - 1).max(1);
            let (tuned, results) = tune_design(&design, space, choosing, base)?;
            return Ok((tuned, String::new(), results.notes()));
        }
        let seed = self.seed.unwrap_or(1);
        let shares = self
            .shares
            .iter()
            .find_map(|shares| if let Shares::Logger(own) = shares { Some(own.clone()) } else { None });
        let (model, estimates_propensities) = (self.policies.model, self.replay.estimate_propensity);
        let input = Request {
            model,
            shares,
            estimates_propensities,
            ..self.log.request(&self.files, Task::Replay, seed, caller)?
        }
        .open()?;
        let policies: Vec<_> = self
            .policies
            .names_or(&USUAL)
            .into_iter()
            .map(|name| self.policies.spec(name, input.model))
            .collect::<Result<_>>()?;
        let (given, default) = (policies[0], bandit_policies::PolicySpec::new(policies[0].policy));
        let searched =
            |s: bandit_policies::PolicySpec| (s.alpha, s.ridge, s.low_share, s.high_share, s.low, s.high, s.epsilon);
        if searched(given) != searched(default) {
            refuse!(
                "`tune` searches α, ε, the ridge weight and the thresholds; narrow the search with --alphas, --ridges and --shares"
            );
        }
        let (seed, replay) = (Seed::new(seed, 0), self.replay.of(&input, seed));
        let (tuned, warnings) = LogTuning { input: &input, replay, seed, scales_alphas: self.alphas.is_empty() }
            .run(&policies, space, self.split)?;
        Ok((vec![tuned], input.text(), [input.warnings.clone(), warnings].concat()))
    }

    pub fn run(self, caller: &Caller) -> Result<Output> {
        bandit_core::Error::check("--split", self.split, f64::MIN_POSITIVE..1.0, "above 0 and below 1")?;
        self.alphas
            .iter()
            .try_for_each(|&alpha| bandit_core::Error::check_non_negative("a value of --alphas", alpha).map(drop))?;
        self.ridges.iter().try_for_each(|&ridge| bandit_core::Error::check_ridge(ridge).map(drop))?;
        self.policies.settings()?;
        report::make_folder(&self.out)?;
        let thresholds: Vec<_> = self
            .shares
            .iter()
            .flat_map(|shares| if let Shares::Thresholds(own) = shares { &own[..] } else { &[] })
            .copied()
            .collect();
        let space = Space {
            alphas: if self.alphas.is_empty() { ALPHAS.into() } else { self.alphas.clone() },
            ridges: self.ridges.clone(),
            shares: if thresholds.is_empty() {
                vec![(0.0, 0.0), (0.0, 0.3), (0.3, 0.3), (0.5, 0.5)]
            } else {
                thresholds
            },
        };
        let (tuned, mut text, mut warnings) = self.tune(&space, caller)?;
        warnings.extend(tuned.iter().flat_map(Tuned::warnings));

        let charts: Vec<_> = tuned.iter().flat_map(Tuned::charts).collect();
        report::write_figure(&self.out, "tune", "Sensitivity to each setting", &charts)?;
        let json = json!({ "version": RESULTS_VERSION, "scenarios": tuned, "warnings": warnings });
        report::write_json(&self.out.join("tune.json"), &json)?;
        text.extend(tuned.iter().map(|tuned| format!("{}\n", tuned.table())));
        text += &wrote("tune.svg, tune.png, tune.csv and tune.json", &self.out);
        text.extend(
            tuned
                .iter()
                .filter_map(|tuned| tuned.answer.as_ref())
                .map(|answer| format!("\nAnswer: {}\n", report::printable(&answer.text))),
        );
        Ok(Output { text, json, warnings })
    }
}
