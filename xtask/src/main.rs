//! `cargo xtask`: the commands of `bandit-bench`, run from a checkout, with `serve` and `bench`.

use std::ffi::OsString;
use std::process::{Command, ExitCode};

const BENCH_HELP: &str = "\
Usage: cargo xtask bench [--quick] [--json] [--out DIR] [PART...]

With no PART: the side-by-side run against trashpanda, then the criterion benchmarks.
With --quick or --json and no PART: the side-by-side run alone.

Parts:
  peer       our LinUCB against trashpanda's and rill-ml's
  criterion  the criterion benchmarks
  targets    other cases against ours or faer's, at each SIMD level
  tails      the slowest decisions
  growth     time and memory by arms, features and horizon, with plots in --out
  logs       replay against gzip -dc, and on a log ten times as long
  kernel     exact KernelUCB's time over AdaLinUCB's
  landmarks  auto-kernel's time over exact KernelUCB's; it needs BANDIT_DATA
  batches    select_many against select
  serving    handles on two threads, and update_batch with many arms
  snapshots  the binary form against RON
  pauses     auto's slowest calls in large models
  coverage   replay's intervals and answers against live runs
  all        every part
";

fn cargo() -> Command {
    Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

/// The server is built only when it is asked for.
fn serve(args: &[OsString]) -> ExitCode {
    let mut cargo = cargo();
    cargo.args(["run", "--release", "--package", "bandit-server", "--"]).args(args);
    // In this process's place, it gets the signals that are meant for it.
    #[cfg(unix)]
    let status: std::io::Result<std::process::ExitStatus> = Err(std::os::unix::process::CommandExt::exec(&mut cargo));
    #[cfg(not(unix))]
    let status = cargo.status();
    let status = status.inspect_err(|error| eprintln!("error: cannot run cargo: {error}"));
    ExitCode::from(if status.is_ok_and(|status| status.success()) { 0 } else { 2 })
}

fn cargo_bench(target: &str, args: &[OsString]) -> bool {
    let mut cargo = cargo();
    // Cargo runs a benchmark in its package's folder, so tell it where the user is.
    cargo.env("BANDIT_BENCH_CALLER", std::env::current_dir().unwrap_or_default());
    let status = cargo.args(["bench", "--package", "bandit-bench", "--bench", target, "--"]).args(args).status();
    status.inspect_err(|error| eprintln!("error: cannot run cargo: {error}")).is_ok_and(|status| status.success())
}

fn bench(args: &[OsString]) -> ExitCode {
    let has = |word: &str| args.iter().any(|arg| arg == word);
    if has("--help") || has("-h") {
        print!("{BENCH_HELP}");
        return ExitCode::SUCCESS;
    }
    let others: Vec<OsString> = args.iter().filter(|arg| *arg != "criterion").cloned().collect();
    let only_criterion = has("criterion") && others.iter().all(|arg| arg == "--quick");
    let with_criterion = args.is_empty() || has("criterion") || (has("all") && !has("--json"));
    let quick: Vec<OsString> = has("--quick").then(|| "--quick".into()).into_iter().collect();
    let passed = (only_criterion || cargo_bench("side_by_side", &others))
        && (!with_criterion || cargo_bench("decisions", &quick));
    ExitCode::from(if passed { 0 } else { 2 })
}

fn main() -> ExitCode {
    let args: Vec<OsString> = std::env::args_os().collect();
    match args.get(1).and_then(|word| word.to_str()) {
        Some("serve") => serve(&args[2..]),
Some("bench") => bench(&args[2..]),
        Some("--help" | "-h" | "help") if args.len() == 2 => {
            let code = bandit_bench::cli::main(args);
            println!("\nIn a checkout there are also `cargo xtask serve` and `cargo xtask bench`; each has its own --help.");
            code
        }
        _ => bandit_bench::cli::main(args),
    }
}
