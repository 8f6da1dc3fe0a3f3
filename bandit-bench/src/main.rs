//! The `bandit-bench` program.

fn main() -> std::process::ExitCode {
    bandit_bench::cli::main(std::env::args_os())
}
