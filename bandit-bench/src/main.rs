//! The `bandit-bench` program.

/// A log in memory takes hundreds of megabytes. This allocator asks for those in large pages, which spares most page faults.
#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    bandit_bench::cli::main(std::env::args_os())
}
