use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::PathBuf;

use bandit_envs::{Log, Missing};
use serde_json::json;

use super::Caller;
use super::log_args::LogArgs;
use crate::Error;
use crate::engine::input::{Request, restore};
use crate::engine::predict::predict;
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;
use crate::report::{self, inert};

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
    #[command(flatten)]
    log: LogArgs,
}

impl Args {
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
        let request = Request {
            model: Some(policy.model().into()),
            earlier: Some(encoder),
            undecided: true,
            ..self.log.request(&self.files, 1, caller)?
        };
        if request.options.dialect.missing == Missing::Skip || request.shuffle.is_some() {
            refuse!("`predict` answers each record in its place, so it takes neither --missing skip nor --shuffle");
        }
        let input = request.open()?;
        input.check_fits(&policy)?;

        let spooling = |cause: io::Error| Error::at("the temporary file for the decisions".as_ref())(cause);
        let (mut out, mut separator) = (BufWriter::new(tempfile::tempfile().map_err(spooling)?), "");
        let mut warnings = input.warnings.clone();
        if as_json {
            write!(out, "{{\n  \"decisions\": [").map_err(spooling)?;
            warnings.extend(predict(&mut policy, &input, |arm, probability| {
                let decision = json!({ "arm": input.arm_name(arm), "probability": probability });
                write!(out, "{}\n    {decision}", std::mem::replace(&mut separator, ",")).map_err(spooling)
            })?);
            writeln!(out, "\n  ],\n  \"version\": {RESULTS_VERSION},\n  \"warnings\": {}\n}}", json!(warnings))
                .map_err(spooling)?;
        } else {
            let mut csv = csv::Writer::from_writer(&mut out);
            let mut row = |cells: [&str; 2]| csv.write_record(cells).map_err(|error| spooling(error.into()));
            row(["arm", "probability"])?;
            warnings.extend(predict(&mut policy, &input, |arm, probability| {
                row([&inert(&input.arm_name(arm)), &probability.to_string()])
            })?);
            csv.flush().map_err(spooling)?;
        }
        let mut spool = out.into_inner().map_err(|error| spooling(error.into()))?;
        spool.rewind().map_err(spooling)?;
        match &self.out {
            Some(file) => {
                report::write_with(file, |out| io::copy(&mut spool, out).map(drop)).map(|()| (None, warnings))
            }
            None => Ok((Some(spool), warnings)),
        }
    }
}
