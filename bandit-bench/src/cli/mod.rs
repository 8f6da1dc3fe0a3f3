//! The command line, shared by the `bandit-bench` program and `cargo xtask`.

mod analyse;
mod bounds;
mod generate;
mod learning_args;
mod log_args;
mod policy_args;
mod predict;
mod replay;
mod reproduce;
mod run;
mod suite;
mod train;
mod tune;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Once, OnceLock};

use bandit_policies::{Encoder, Policy};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use serde_json::Value;

use crate::Error;
use crate::error::Result;
use crate::report::printable;

/// The font's notice must go wherever the program does.
const LICENCES: &str = concat!(
    "bandit-bench is licensed under ",
    env!("CARGO_PKG_LICENSE"),
    ".\nPlots use the font DejaVu Sans. Its notice follows.\n\n",
    include_str!("../../LICENSE-DEJAVU")
);

/// Opportunistic contextual bandits: reproduce the AdaLinUCB paper, run experiments, replay logs.
#[derive(Parser)]
#[command(
    name = "bandit-bench",
    version,
    after_help = "Plots use the font DejaVu Sans; `bandit-bench licences` prints its notice."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object in place of the tables
    #[arg(long, global = true)]
    json: bool,
    /// Threads to use [default: all cores]; results do not depend on it
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    /// Make the paper's figures and check its claims
    Reproduce(Box<reproduce::Args>),
    /// Evaluate the regret bounds and hold them against simulated regret
    Bounds(Box<bounds::Args>),
    /// Find the best arm of a log, whether personalising beats it, and who should get what
    #[command(visible_alias = "analyze")]
    Analyse(Box<analyse::Args>),
    /// Estimate what policies would have earned on a log
    Replay(Box<replay::Args>),
    /// Teach a policy every event of a log, and save it
    Train(Box<train::Args>),
    /// Choose an arm for each record with a saved policy
    Predict(Box<predict::Args>),
    /// Run an experiment file, or one shard of it; a stopped run resumes
    Run(run::RunArgs),
    /// Join the shards of an experiment
    Merge(run::MergeArgs),
    /// Compare policies, each at its best setting, on an experiment or a log
    Tune(Box<tune::Args>),
    /// Write a simulated log or sales trace
    #[command(subcommand)]
    Generate(generate::Command),
    /// Compare `auto` with rivals that are tuned for each of many cells; it takes many minutes
    Suite(suite::Args),
    /// Print the notices that go with this program
    Licences,
}

/// What a command has to say.
struct Output {
    text: String,
    json: Value,
    warnings: Vec<String>,
}

/// The closing line of a command that wrote files.
fn wrote(what: &str, folder: &Path) -> String {
    format!("Wrote {what} to {}\n", folder.display())
}

/// What a program that embeds the commands can add to them. The Python package does; it is not part of the API.
#[doc(hidden)]
#[derive(Default)]
pub struct Caller {
    /// More policies for `replay`, with their names.
    pub policies: Vec<(String, Box<dyn Policy>)>,
    /// `replay` puts its log's encoder here, so that those policies can learn the arms' names.
    pub encoder: Arc<OnceLock<Encoder>>,
    /// Once set, a command that reads a log ends in an error.
    pub stop: Arc<AtomicBool>,
}

fn parse(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> Result<Cli, clap::Error> {
    // A negative number should reach the check that can say what is allowed.
    let parser = Cli::command().mut_subcommands(|command| command.allow_negative_numbers(true));
    parser.try_get_matches_from(args).and_then(|matches| Cli::from_arg_matches(&matches))
}

/// The command's output, and a file whose content stands for its text and JSON, if it is too long to hold.
fn execute(cli: Cli, caller: &mut Caller) -> Result<(Output, Option<std::fs::File>)> {
    // The Parquet decoder panics on some damaged files, and the reader reports that as an error.
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if std::thread::current().name() != Some(bandit_envs::READER_THREAD) {
                usual(panic);
            }
        }));
    });
    let threads = rayon::ThreadPoolBuilder::new().num_threads(cli.jobs.map_or(0, usize::from)).build();
    let threads =
        threads.map_err(|error| Error::Invalid(format!("cannot start the threads ({error}); lower --jobs")))?;
    threads.install(|| {
        let output = match cli.command {
            Command::Reproduce(args) => args.run(),
            Command::Bounds(args) => args.run(),
            Command::Analyse(args) => args.run(caller),
            Command::Replay(args) => args.run(caller),
            Command::Train(args) => args.run(caller),
            Command::Predict(args) => {
                return args
                    .run(cli.json, caller)
                    .map(|(file, warnings)| (Output { text: String::new(), json: Value::Null, warnings }, file));
            }
            Command::Run(args) => args.run(),
            Command::Merge(args) => args.run(),
            Command::Tune(args) => args.run(caller),
            Command::Generate(command) => command.run(),
            Command::Suite(args) => args.run(),
            Command::Licences => Ok(Output {
                text: LICENCES.into(),
                json: serde_json::json!({ "licences": LICENCES }),
                warnings: Vec::new(),
            }),
        };
        output.map(|output| (output, None))
    })
}

fn print(cli: Cli) -> Result<()> {
    let as_json = cli.json;
    let (Output { text, json, mut warnings }, file) = execute(cli, &mut Caller::default())?;
    // Warnings come first, so that the last thing on the terminal is the result.
    warnings.dedup();
    warnings.iter().for_each(|warning| _ = writeln!(io::stderr(), "warning: {}", printable(warning)));
    let printed = match file {
        Some(mut file) => io::copy(&mut file, &mut io::stdout().lock()).map(drop),
        None => {
            io::stdout().write_all(if as_json && !json.is_null() { format!("{json:#}\n") } else { text }.as_bytes())
        }
    };
    match printed.and_then(|()| io::stdout().flush()) {
        // A reader such as `head` may leave early.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::at("standard output".as_ref())(cause)),
        _ => Ok(()),
    }
}

/// Runs a command line and returns its text, JSON and warnings. It is not part of the API.
#[doc(hidden)]
pub fn call(args: Vec<OsString>, caller: &mut Caller) -> Result<(String, Value, Vec<String>)> {
    let cli = parse(args).map_err(|usage| {
        let words = usage.to_string();
        Error::Invalid(
            words
                .split("\n\nUsage:")
                .next()
                .unwrap_or_default()
                .split("\n\nFor more")
                .next()
                .unwrap_or_default()
                .trim_start_matches("error: ")
                .into(),
        )
    })?;
    execute(cli, caller).map(|(Output { text, json, warnings }, _)| (text, json, warnings))
}

/// Runs a command line, whose first word is the program's name. The exit code is 0, or 2 for bad input.
pub fn main(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let outcome = match parse(args) {
        Ok(cli) => print(cli),
        Err(usage) => {
            _ = usage.print();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    outcome.map_or_else(
        |error| {
            _ = writeln!(io::stderr(), "error: {}", printable(&error.to_string()));
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
