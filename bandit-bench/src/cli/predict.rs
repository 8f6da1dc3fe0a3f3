use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Seek, Write};
use std::path::PathBuf;

use bandit_envs::{ArmId, Log, Missing};
use bandit_policies::Bandit;
use serde_json::json;

use super::Caller;
use super::log_args::LogArgs;
use crate::Error;
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;
use crate::report::{self, inert};
use bandit_eval::input::{Input, Request, Task, restore};
use bandit_eval::predict::{Prediction, predict};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A policy from `train`
    snapshot: PathBuf,
    /// The records, with the training log's features; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Write the decisions to this file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The column of the records' ids. It is copied to the output and, with the seed, decides each record's draw
    #[arg(long, value_name = "COL")]
    id: Option<String>,
    /// The seed of the draws [default: with --id the snapshot's, else a new one, which is printed]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Add each arm's expected reward
    #[arg(long)]
    scores: bool,
    /// Choose so many different arms for each record, for a slate's positions in order
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..=1000))]
    top: Option<u16>,
    #[command(flatten)]
    log: LogArgs,
}

fn spooling(cause: impl Into<io::Error>) -> Error {
    Error::at("the temporary file for the decisions".as_ref())(cause.into())
}

impl Args {
    fn write_json(
        &self,
        policy: &mut Bandit,
        input: &Input,
        warnings: &mut Vec<String>,
        out: &mut dyn Write,
    ) -> Result<()> {
        let mut separator = "";
        write!(out, "{{\n  \"decisions\": [").map_err(spooling)?;
        warnings.extend(predict(
            policy,
            input,
            (self.scores, self.top.map(usize::from)),
            |Prediction { id, arm, probability, slate, scores }| {
                let mut decision = json!({ "arm": input.arm_name(arm), "probability": probability });
                if !slate.is_empty() {
                    decision["slate"] = slate
                        .iter()
                        .map(|(arm, probability)| json!({ "arm": input.arm_name(*arm), "probability": probability }))
                        .collect();
                }
                id.inspect(|id| decision["id"] = json!(id));
                scores.into_iter().for_each(|(arm, score)| decision["scores"][input.arm_name(arm)] = json!(score));
                write!(out, "{}\n    {decision}", std::mem::replace(&mut separator, ",")).map_err(spooling)
            },
        )?);
        let (seed, warnings) = (policy.seed(), json!(warnings));
        writeln!(out, "\n  ],\n  \"seed\": {seed},\n  \"version\": {RESULTS_VERSION},\n  \"warnings\": {warnings}\n}}")
            .map_err(spooling)
    }

    fn write_csv(
        &self,
        policy: &mut Bandit,
        input: &Input,
        warnings: &mut Vec<String>,
        out: &mut dyn Write,
    ) -> Result<()> {
        let arms = if self.scores { input.every_arm()? } else { Vec::new() };
        let scores = arms.iter().map(|&arm| format!("score:{}", input.arm_name(arm)));
        let id = self.id.as_ref().map(|name| if ["arm", "probability"].contains(&name.as_str()) { "id" } else { name });
        let header = id.into_iter().chain(["arm", "probability"]).map(inert);
        let others = 1..usize::from(self.top.unwrap_or(1));
        let header = header
            .chain(others.clone().flat_map(|at| [format!("arm_{}", at + 1), format!("probability_{}", at + 1)]))
            .chain(scores);
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(header.collect::<Vec<String>>()).map_err(spooling)?;
        warnings.extend(predict(
            policy,
            input,
            (self.scores, self.top.map(usize::from)),
            |Prediction { id, arm, probability, slate, mut scores }| {
                scores.sort_unstable_by_key(|(arm, _)| *arm);
                // An arm that is not on offer has an empty cell.
                let score = |arm: &ArmId| {
                    scores
                        .binary_search_by_key(arm, |(arm, _)| *arm)
                        .map_or(String::new(), |at| scores[at].1.to_string())
                };
                let name = input.arm_name(arm);
                let texts = id.into_iter().chain([name.as_str()]).map(inert);
                let item = |at: usize| {
                    slate
                        .get(at)
                        .map(|(arm, probability)| [inert(&input.arm_name(*arm)), probability.to_string()])
                        .unwrap_or_default()
                };
                let row: Vec<String> = texts
                    .chain([probability.to_string()])
                    .chain(others.clone().flat_map(item))
                    .chain(arms.iter().map(score))
                    .collect();
                csv.write_record(row).map_err(spooling)
            },
        )?);
        csv.flush().map_err(spooling)
    }

    /// The decisions wait in a temporary file, so that they appear whole or not at all. Returns that
    /// file unless it went to `--out`, and the warnings.
    pub fn run(self, as_json: bool, caller: &Caller) -> Result<(Option<File>, Vec<String>)> {
        let mut policy = restore(&self.snapshot)?;
        let Some(encoder) = policy.encoder() else {
            refuse!(
                "{}: the snapshot does not say how features are encoded; use one from `train`",
                self.snapshot.display()
            );
        };
        let mut request = Request {
            model: Some(policy.model().into()),
            earlier: Some(encoder),
            ..self.log.request(&self.files, Task::Predict, 1, caller)?
        };
        if request.options.dialect.missing == Missing::Skip || request.shuffle.is_some() {
            refuse!("`predict` answers each record in its place, so it takes neither --missing skip nor --shuffle");
        }
        request.options.id.clone_from(&self.id);
        let input = request.open()?;
        input.check_fits(&policy)?;

        // A snapshot would make the same draws in every run, and its probabilities would then be false.
        // 53 bits, so that any reader of JSON keeps the number whole.
        let fresh = (self.seed.is_none()
            && self.id.is_none()
            && (policy.is_random() || (self.top > Some(1) && policy.position_weights().is_empty())))
        .then(|| RandomState::new().hash_one(0) >> 11);
        self.seed.or(fresh).into_iter().for_each(|seed| policy.reseed(seed));
        let mut warnings = input.warnings.clone();
        warnings.extend(
            fresh.map(|seed| format!("the draws are new, from seed {seed}; to repeat them, give --seed {seed}")),
        );
        let mut out = BufWriter::new(tempfile::tempfile().map_err(spooling)?);
        (if as_json { Self::write_json } else { Self::write_csv })(
            &self,
            &mut policy,
            &input,
            &mut warnings,
            &mut out,
        )?;
        let mut spool = out.into_inner().map_err(|error| spooling(error.into_error()))?;
        spool.rewind().map_err(spooling)?;
        match &self.out {
            Some(file) => {
                report::write_with(file, |out| io::copy(&mut spool, out).map(drop)).map(|()| (None, warnings))
            }
            None => Ok((Some(spool), warnings)),
        }
    }
}
