//! Experiments under field conditions, folders of an earlier `auto`, and the Slurm script.

use crate::support::{Sandbox, assert_includes, number};

#[test]
fn each_condition_of_an_experiment_file_costs_a_plain_policy_regret() {
    let conditions = [
        "",
        "delay: 500",
        "lost: 0.9",
        "change: Abrupt(every: 1000)",
        "turnover: 200",
        "heavy_tail: (size: 50, share: 0.5)",
        "corrupt: (reward: 1000)",
        "corrupt: (outage: (500, 2000))",
        "environment: Synthetic(arms: 5, dim: 3, contexts: Shared, signed: true, truth: Curved)",
    ];
    let world = "environment: Synthetic(arms: 5, dim: 3, contexts: Shared, signed: true),";
    let scenario =
        |(at, fields): (usize, &str)| format!("(name: \"s{at}\", {} {fields}),", if at < 8 { world } else { "" });
    let sandbox = Sandbox::new();
    let scenarios = conditions.into_iter().enumerate().map(scenario).collect::<String>();
    let head = r#"version: 1, name: "field", runs: 6, horizon: 3000, policies: [(policy: "linucb")]"#;
    sandbox.write("e.ron", format!("Experiment({head}, scenarios: [{scenarios}])"));
    let summary = sandbox.json("run e.ron");
    let regret = |at: usize| number(&summary["scenarios"][at]["policies"][0]["total"]["value"]);
    (1..conditions.len()).for_each(|at| assert!(regret(at) > 1.3 * regret(0), "{}", conditions[at]));
}

/// Release 9314073 wrote these shards, which must never be rewritten.
#[test]
fn a_folder_of_the_first_auto_merges_but_is_not_continued() {
    let sandbox = Sandbox::new();
    let fixtures = "CRATE/tests/fixtures/v1-auto";
    let expected = serde_json::from_str(include_str!("../fixtures/v1-auto/summary.json")).unwrap();
    assert_includes(&sandbox.json(&format!("merge {fixtures}/shard-1 {fixtures}/shard-2 --out merged")), &expected);

    sandbox.run(&format!("run {fixtures}/experiment.ron --shard 2/2 --out new"));
    sandbox.assert_refused(&format!("merge {fixtures}/shard-1 new --out mixed"), &["another revision of auto"]);
    std::fs::remove_file(sandbox.path("merged/units/000001.json")).unwrap();
    sandbox.assert_refused(&format!("run {fixtures}/experiment.ron --out merged"), &["another revision of auto"]);
}

/// `sbatch` is a stand-in that records its arguments.
#[cfg(target_os = "linux")]
#[test]
fn the_merge_job_gets_none_of_the_shards_options() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let sandbox = Sandbox::new();
    sandbox.write("sbatch", "#!/bin/sh\necho \"$* $BANDIT_EXPERIMENT\" >>calls\necho 41\n");
    std::fs::set_permissions(sandbox.path("sbatch"), PermissionsExt::from_mode(0o755)).unwrap();
    symlink(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/sweep.ron"), sandbox.path("link.ron")).unwrap();
    let output = std::process::Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/slurm-array.sh"))
        .args(["link.ron", "100", "out", "--array=1-100%10", "--dependency", "afterok:7", "-p", "short"])
        .env("PATH", format!("{}:{}", sandbox.path("").display(), std::env::var("PATH").unwrap()))
        .env("BANDIT_BENCH", env!("CARGO_BIN_EXE_bandit-bench"))
        .current_dir(sandbox.path(""))
        .output();
    assert!(output.unwrap().status.success());
    let calls = sandbox.read("calls");
    let (shards, merge) = calls.trim_end().split_once('\n').unwrap();
    assert!(shards.contains("--array=1-100%10 --dependency afterok:7 -p short") && shards.ends_with("/link.ron"));
    assert!(merge.contains("afterany:41") && merge.contains("-p short"));
    assert!(!merge.contains("--array") && !merge.contains("afterok"));
}
