//! Speed and memory, as ratios to a peer measured in the same run. See `cargo xtask bench --help`.

mod blas;
mod child;
mod coverage;
mod growth;
mod landmarks;
mod logs;
mod peer;
mod race;
mod serving;
mod slates;
mod targets;
#[path = "../workload/mod.rs"]
mod workload;

use std::io::Write;
use std::path::PathBuf;

use bandit_bench::benchmark_support::Table;
use bandit_policies::SimdLevel;
use clap::{Parser, ValueEnum};
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Peer,
    Blas,
    Auto,
    Slates,
    Targets,
    Tails,
    Growth,
    Logs,
    Kernel,
    Landmarks,
    Batches,
    Serving,
    Snapshots,
    Pauses,
    Coverage,
    All,
}

#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Args {
    #[arg(default_value = "peer")]
    parts: Vec<Part>,
    #[arg(long)]
    quick: bool,
    #[arg(long)]
    json: bool,
    #[arg(long, default_value = "results")]
    out: PathBuf,
    /// Cargo passes this when it benchmarks, and not when it tests.
    #[arg(long, hide = true)]
    bench: bool,
}

/// A table's rows as JSON objects, with numbers as numbers.
fn rows(table: &Table) -> Vec<Value> {
    let cell = |text: &String| text.parse::<f64>().map_or_else(|_| json!(text), |number| json!(number));
    table.rows[1..].iter().map(|row| table.rows[0].iter().cloned().zip(row.iter().map(cell)).collect()).collect()
}

fn lacks(part: &str, need: &str) -> Option<Table> {
    eprintln!("warning: the part `{part}` needs {need}");
    None
}

fn main() {
    child::serve_if_asked(serving::snapshot_child);
    let args = Args::parse();
    if !args.bench {
        return;
    }
    let out = PathBuf::from(std::env::var_os("BANDIT_BENCH_CALLER").unwrap_or_default()).join(&args.out);
    let mut json = json!({ "version": 1, "simd": SimdLevel::default().name(), "provenance": "simulated" });
    for part in
        Part::value_variants().iter().filter(|part| args.parts.contains(part) || args.parts.contains(&Part::All))
    {
        let tables = match part {
            Part::Peer => {
                let (table, sizes) = peer::compare(args.quick);
                json["sizes"] = sizes;
                vec![table]
            }
            Part::Blas => blas::table(args.quick).or_else(|| lacks("blas", "python3 with SciPy")).into_iter().collect(),
            Part::Auto => vec![blas::auto_over_linucb(args.quick)],
            Part::Slates => slates::all(args.quick),
            Part::Targets => targets::all(args.quick),
            Part::Tails => vec![targets::tails(args.quick)],
            Part::Growth => growth::all(args.quick, &out),
            Part::Logs => logs::all(args.quick),
            Part::Kernel => vec![targets::kernel(args.quick)],
            Part::Landmarks => landmarks::table().or_else(|| lacks("landmarks", "BANDIT_DATA")).into_iter().collect(),
            Part::Batches => vec![serving::batches(args.quick)],
            Part::Serving => serving::all(args.quick),
            Part::Snapshots => vec![serving::snapshots(args.quick)],
            Part::Pauses => vec![serving::pauses(args.quick)],
            Part::Coverage => vec![coverage::table(args.quick)],
            Part::All => continue,
        };
        for table in tables {
            json["tables"][&table.title] = rows(&table).into();
            if !args.json {
                _ = writeln!(std::io::stdout(), "{table}");
            }
        }
    }
    if args.json {
        _ = writeln!(std::io::stdout(), "{json:#}");
    }
}
