//! Peak memory, measured in a process of its own. Only Linux tells it; elsewhere it is NaN.

use std::process::{Command, ExitCode, Stdio};

use bandit_policies::Bandit;

use crate::peer::trashpanda;
use crate::race::seconds;
use crate::workload::Workload;

const MARKER: &str = "--child";

fn peak_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes: f64 =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?.parse().ok()?;
    Some(kilobytes * 1024.0 / 1e6)
}

/// If this process is such a child, does its work, reports and exits. `snapshot` saves or loads a model.
pub fn serve_if_asked(snapshot: fn(&str, &str, usize)) {
    let args: Vec<String> = std::env::args().collect();
    let before = match &args.iter().map(String::as_str).collect::<Vec<_>>()[1..] {
        [MARKER, who @ ("ours" | "peer"), arms, dim] => {
            let arms = arms.parse().unwrap();
            let dim = dim.parse().unwrap();
            let workload = Workload::new(arms, dim);
            let before = peak_megabytes();
            // The peer makes an arm's model when it first chooses it, and tries every arm once.
            if *who == "ours" {
                workload.ours(Bandit::linucb(dim))(2)
            } else {
                trashpanda(workload)(arms)
            }
            before
        }
        [MARKER, action @ ("save" | "load"), file, arms] => {
            snapshot(action, file, arms.parse().unwrap());
            Some(0.0)
        }
        [MARKER, ..] => {
            assert!(bandit_bench::cli::main(&args[1..]) == ExitCode::SUCCESS);
            Some(0.0)
        }
        _ => return,
    };
    eprintln!("{}", peak_megabytes().zip(before).map_or(f64::NAN, |(peak, before)| peak - before));
    std::process::exit(0);
}

/// Runs a `bandit-bench` command, `ours|peer ARMS DIM` or `save|load FILE ARMS`. Returns the seconds, and the peak
/// megabytes: of the whole command, or those that the model added.
pub fn measure(args: &[&str]) -> (f64, f64) {
    let mut report = String::new();
    let time = seconds(|| {
        let output = Command::new(std::env::current_exe().unwrap())
            .arg(MARKER)
            .args(args)
            .stdout(Stdio::null())
            .output()
            .unwrap();
        report = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(output.status.success(), "{report}");
    });
    (time, report.lines().last().and_then(|line| line.parse().ok()).unwrap_or(f64::NAN))
}
