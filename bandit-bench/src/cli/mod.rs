//! The command line, shared by the `bandit-bench` program and `cargo xtask`.

mod bounds;
mod generate;
mod log_args;
mod policy_args;
mod replay;
mod reproduce;
mod run;
mod suite;
mod tune;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use serde_json::Value;

use crate::Error;
use crate::error::Result;
use crate::report::printable;

/// Opportunistic contextual bandits: reproduce the AdaLinUCB paper, run experiments, replay logs.
#[derive(Parser)]
#[command(name = "bandit-bench", version)]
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
    Reproduce(reproduce::Args),
    /// Evaluate the regret bounds and hold them against simulated regret
    Bounds(bounds::Args),
    /// Estimate what policies would have earned on a log
    Replay(Box<replay::Args>),
    /// Run an experiment file, or one shard of it; a stopped run resumes
    Run(run::RunArgs),
    /// Join the shards of an experiment
    Merge(run::MergeArgs),
    /// Compare policies, each at its best setting, on an experiment or a log
    Tune(Box<tune::Args>),
    /// Write a simulated news log or sales trace
    #[command(subcommand)]
    Generate(generate::Command),
    /// Compare `auto` with rivals that are tuned for each of many cells; it takes many minutes
    Suite(suite::Args),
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

fn execute(cli: Cli) -> Result<()> {
    let threads = rayon::ThreadPoolBuilder::new().num_threads(cli.jobs.map_or(0, usize::from)).build();
    let threads =
        threads.map_err(|error| Error::Invalid(format!("cannot start the threads ({error}); lower --jobs")))?;
    let Output { text, json, mut warnings } = threads.install(|| match cli.command {
        Command::Reproduce(args) => args.run(),
        Command::Bounds(args) => args.run(),
        Command::Replay(args) => args.run(),
        Command::Run(args) => args.run(),
        Command::Merge(args) => args.run(),
        Command::Tune(args) => args.run(),
        Command::Generate(command) => command.run(),
        Command::Suite(args) => args.run(),
    })?;
    let printed = io::stdout().write_all(if cli.json { format!("{json:#}\n") } else { text }.as_bytes());
    warnings.dedup();
    warnings.iter().for_each(|warning| _ = writeln!(io::stderr(), "warning: {}", printable(warning)));
    match printed {
        // A reader such as `head` may leave early.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::at("standard output".as_ref())(cause)),
        _ => Ok(()),
    }
}

/// Runs a command line, whose first word is the program's name. The exit code is 0, or 2 for bad input.
pub fn main(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    // A negative number should reach the check that can say what is allowed.
    let parser = Cli::command().mut_subcommands(|command| command.allow_negative_numbers(true));
    let outcome = match parser.try_get_matches_from(args).and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => execute(cli),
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
