//! `cargo xtask`: builds the program that a command needs, and no more, and runs it.

use std::ffi::OsString;
use std::process::{Command, ExitCode};

/// These crates take little of a simulation's time, so a build for simulations alone optimises them less.
const IDLE_IN_SIMULATIONS: [(&str, u8); 6] =
    [("bandit-bench", 1), ("bandit-eval", 1), ("encoding_rs", 0), ("jiff", 0), ("jiff-core", 0), ("ron", 0)];

const BENCH_HELP: &str = "\
Usage: cargo xtask bench [--quick] [--json] [--out DIR] [PART...]

With no PART: the side-by-side run against trashpanda, then the criterion benchmarks.
With --quick or --json and no PART: the side-by-side run alone.

Parts:
  peer       our LinUCB against trashpanda's and rill-ml's
  blas       the same against OpenBLAS, with few arms and many features; it needs python3 with SciPy
  auto       auto's time over linucb's
  slates     the regret and the time of slates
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

/// This cargo command for a package of the checkout.
fn cargo(command: &str, package: &str) -> Command {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    cargo.args([
        command,
        "--manifest-path",
        concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.toml"),
        "--package",
        package,
    ]);
    cargo
}

/// The flags for a build that reads no file.
fn light_build() -> Vec<String> {
    let level = |(name, level)| format!("--config=profile.release.package.{name}.opt-level={level}");
    IDLE_IN_SIMULATIONS.into_iter().map(level).chain(["--no-default-features".into()]).collect()
}

fn run(package: &str, build_flags: &[String], args: &[OsString]) -> ExitCode {
    let mut cargo = cargo("run", package);
    cargo.arg("--release").args(build_flags).arg("--").args(args);
    // In this process's place, the program gets the signals that are meant for it.
    #[cfg(unix)]
    let status: std::io::Result<std::process::ExitStatus> = Err(std::os::unix::process::CommandExt::exec(&mut cargo));
    #[cfg(not(unix))]
    let status = cargo.status();
    let status = status.inspect_err(|error| eprintln!("error: cannot run cargo: {error}"));
    ExitCode::from(if status.is_ok_and(|status| status.success()) { 0 } else { 2 })
}

/// `reproduce` and `bounds` start sooner without the readers of Parquet and zstd. They need those only for a file.
fn reads_no_file(args: &[OsString]) -> bool {
    let names_file = |arg: &OsString| {
        let arg = arg.to_string_lossy();
        let value = arg.split_once('=').map_or(&*arg, |(_, value)| value);
        value == "-" || std::path::Path::new(value).exists()
    };
    let is_out = |at: usize| args[at - 1] == "--out" || args[at].to_string_lossy().starts_with("--out=");
    args.first().is_some_and(|command| command == "reproduce" || command == "bounds")
        && !(1..args.len()).any(|at| !is_out(at) && names_file(&args[at]))
}

fn cargo_bench(target: &str, args: &[OsString]) -> bool {
    let mut cargo = cargo("bench", "bandit-bench");
    // Cargo runs a benchmark in its package's folder, so tell it where the user is.
    cargo.env("BANDIT_BENCH_CALLER", std::env::current_dir().unwrap_or_default());
    let status = cargo.args(["--bench", target, "--"]).args(args).status();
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
    let args: Vec<OsString> = std::env::args_os().skip(1).collect();
    match args.first().and_then(|word| word.to_str()) {
        Some("serve") => run("bandit-server", &[], &args[1..]),
        Some("bench") => bench(&args[1..]),
        Some("--help" | "-h" | "help") if args.len() == 1 => {
            println!(
                "In a checkout there are also `cargo xtask serve` and `cargo xtask bench`; each has its own --help.\n"
            );
            run("bandit-bench", &light_build(), &args)
        }
        _ if reads_no_file(&args) => run("bandit-bench", &light_build(), &args),
        _ => run("bandit-bench", &[], &args),
    }
}
