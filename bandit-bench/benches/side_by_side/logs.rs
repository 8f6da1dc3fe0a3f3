//! Replay of generated logs: against `gzip -dc`, and at ten times the length.

use std::process::{Command, Stdio};

use bandit_bench::benchmark_support::{Table, number};

use crate::child::measure;
use crate::race::seconds;

pub fn all(quick: bool) -> Vec<Table> {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let sales = path("sales.csv");
    let out = path("out");
    measure(&["generate", "sales", &sales]);
    let header = ["log", "events", "seconds", "peak MB", "gzip -dc, seconds", "over gzip -dc"];
    let mut table = Table::new("Replay of simulated logs: linucb, ada-linucb and auto under a trace", header);
    let columns = ["--arm", "article", "--reward", "click", "--propensity", "propensity", "--offered", "offered"];
    for (name, events, flags) in [("news.r6a.gz", 4_700_000, &[][..]), ("news.csv.gz", 2_000_000, &columns)] {
        for events in [events / 10, events].map(|events| events / if quick { 20 } else { 1 }) {
            let log = path(name);
            // The same 250 articles at either length, so that only the number of events differs.
            measure(&[
                "generate",
                "news",
                &log,
                "--events",
                &events.to_string(),
                "--turnover",
                &(events / 230).to_string(),
            ]);
            let (time, memory) = measure(&[&["replay", &log, "--trace", &sales, "--out", &out], flags].concat());
            let mut unpacked = false;
            let gzip = seconds(|| {
                unpacked =
                    Command::new("gzip").args(["-dc", &log]).stdout(Stdio::null()).status().is_ok_and(|s| s.success())
            });
            let gzip = if unpacked { gzip } else { f64::NAN };
            table.push(
                [name.into(), events.to_string()].into_iter().chain([time, memory, gzip, time / gzip].map(number)),
            );
        }
    }
    vec![table]
}
