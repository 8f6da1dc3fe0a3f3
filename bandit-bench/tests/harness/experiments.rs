use std::process::Stdio;

use bandit_bench::Comparison;
use bandit_envs::{Load, Synthetic};
use bandit_policies::Bandit;

use crate::support::{Sandbox, assert_includes, number};

const SWEEP: &str = "run CRATE/examples/sweep.ron";

fn experiment(scenario: &str) -> String {
    format!("Experiment(\n version: 1, name: \"trial\", runs: 4, horizon: 500,\n scenarios: [\n({scenario})])")
}

#[test]
fn shards_and_a_killed_run_give_the_bytes_of_one_plain_run() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("{SWEEP} --out plain"));
    (1..=3).for_each(|shard| _ = sandbox.run(&format!("{SWEEP} --shard {shard}/3 --out s{shard}")));
    sandbox.run("merge s3 s1 s2 --out merged");
    assert!(sandbox.files("merged") == sandbox.files("plain"));

    let mut child = sandbox.command(&format!("{SWEEP} --out killed --jobs 1")).stdout(Stdio::null()).spawn().unwrap();
    while !sandbox.path("killed/units/000001.json").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    // On Unix this is SIGKILL.
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(!sandbox.path("killed/summary.json").exists());
    sandbox.write("killed/units/000000.json", "{\"version\":1,\"un");
    assert!(sandbox.run(&format!("{SWEEP} --out killed")).contains("Resumed"));
    assert!(sandbox.files("killed") == sandbox.files("plain"));
}

#[test]
fn missing_repeated_foreign_and_unfinished_shards_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("sales.csv", "n\n1\n2\n");
    sandbox.write("e.ron", experiment(r#"name: "s", load: Trace(file: "sales.csv"), policies: [(policy: "linucb")]"#));
    (1..=3).for_each(|shard| _ = sandbox.run(&format!("run e.ron --shard {shard}/3 --out s{shard}")));
    sandbox.run("run e.ron --shard 1/3 --seed 2 --out other");
    sandbox.assert_refused("merge s1 s3 --out m", &["2/3", "missing"]);
    sandbox.assert_refused("merge s1 s2 s3 s2 --out m", &["2/3", "repeated"]);
    sandbox.assert_refused("merge other s2 s3 --out m", &["other (shard 1/3) is foreign"]);
    sandbox.assert_refused("merge s1 s2 nowhere --out m", &["nowhere is not a shard"]);
    sandbox.assert_refused("run e.ron --shard 1/3 --out other", &["different experiment"]);
    sandbox.assert_refused("run e.ron --shard 2/3 --out s1", &["holds shard 1/3"]);
    sandbox.assert_refused("run e.ron --shard 0/3", &["I from 1"]);
    std::fs::remove_file(sandbox.path("s2/units/000001.json")).unwrap();
    sandbox.assert_refused("merge s1 s2 s3 --out m", &["2/3", "unfinished"]);
    assert!(!sandbox.path("m").exists());
    sandbox.write("sales.csv", "n\n1\n3\n");
    sandbox.assert_refused("run e.ron --shard 1/3 --out s1", &["different experiment"]);
}

#[test]
fn mistakes_in_a_file_are_named() {
    let sandbox = Sandbox::new();
    for (scenario, words) in [
        (r#"policies: [(policy: "linucb", alhpa: 1)]"#, &["e.ron, line 4", "alhpa", "`alpha`", "`ridge`"][..]),
        (r#"environment: Synthetic(armz: 3)"#, &["line 4", "armz", "`arms`"]),
        (r#"load: Betta(a: 1, b: 1)"#, &["line 4", "`Beta`"]),
        (r#"policies: [(policy: "linucd")]"#, &["line 4", "ada-linucb"]),
        (r#"policies: [(policy: "linucb", alpha: [])]"#, &["line 4", "at least one"]),
        (r#"policies: [(policy: "linucb", alpha: [1, -2])]"#, &["scenario \"s\"", "alpha is -2"]),
        (r#"policies: [(policy: "linucb", alpha: NaN)]"#, &["alpha is NaN"]),
        (r#"policies: [(policy: "auto", alpha: 1)]"#, &["no effect on auto"]),
        (r#"policies: [(policy: "auto"), (policy: "auto")]"#, &["listed twice"]),
        (r#"policies: [(policy: "auto")], vary: (rho: [0.1])"#, &["Binary"]),
        (r#"policies: [(policy: "auto")], horizon: 0"#, &["horizon is 0"]),
        (
            r#"policies: [(policy: "auto")], environment: Synthetic(arms: 100000, dim: 500, contexts: Fresh)"#,
            &["limit"],
        ),
        ("", &["no policies"]),
    ] {
        sandbox.write("e.ron", experiment(&format!("name: \"s\", {scenario}")));
        sandbox.assert_refused("run e.ron", words);
    }
    sandbox.write("e.ron", experiment("").replace("version: 1", "version: 2"));
    sandbox.assert_refused("run e.ron", &["version 2"]);
    sandbox.write("e.ron", experiment("name: \"s\"").replace("trial", "../trial"));
    sandbox.assert_refused("run e.ron", &["names files"]);
    assert!(!sandbox.path("results").exists());
}

#[test]
fn users_text_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "e.ron",
        experiment(r#"name: "<script>a & \"b\"\u{7}</script>", policies: [(policy: "linucb", label: "=cmd()<b>")]"#),
    );
    sandbox.run("run e.ron --out out");
    for page in ["out/report.html", "out/trial.svg"].map(|name| sandbox.read(name)) {
        assert!(
            page.contains("&lt;script&gt;a &amp;")
                && !page.contains("<script")
                && !page.contains("<b>")
                && !page.contains('\u{7}')
        );
    }
    assert!(sandbox.read("out/trial.csv").contains(",'=cmd()<b>,"));
}

#[test]
fn the_library_and_an_experiment_file_give_the_same_regret() {
    let sandbox = Sandbox::new();
    sandbox.write("e.ron", experiment(r#"name: "s", load: Beta(a: 2, b: 3), policies: [(policy: "lints")]"#));
    let comparison =
        Comparison::new("own", |seed| Synthetic::default().instance(seed)).load(Load::beta(2.0, 3.0).unwrap());
    let results = comparison
        .runs(4)
        .horizon(500)
        .policy("mine", |dim, seed| Bandit::lints(dim).seed(seed).build())
        .run()
        .unwrap();
    assert_eq!(
        sandbox.json("run e.ron")["scenarios"][0]["policies"][0]["total"]["value"],
        results.interval("mine").unwrap().value
    );
    results.write(sandbox.path("own")).unwrap();
    assert_eq!(
        sandbox.files("own").into_keys().collect::<Vec<_>>(),
        ["own.csv", "own.png", "own.svg", "report.html", "summary.json"]
    );
}

#[test]
fn tuning_tells_apart_policies_that_differ_in_what_it_does_not_search() {
    let sandbox = Sandbox::new();
    sandbox
        .write("e.ron", experiment(r#"name: "s", horizon: 200, policies: [(policy: "linucb", half_life: [50, 500])]"#));
    let text = sandbox.run("tune e.ron --alphas 1 --ridges 1");
    assert!(text.contains("linucb half_life=50 ") && text.contains("linucb half_life=500 "), "{text}");
}

#[test]
fn tuning_chooses_on_some_runs_and_reports_on_the_others() {
    let sandbox = Sandbox::new();
    let file =
        |alpha| experiment(&format!(r#"name: "s", horizon: 5000, policies: [(policy: "linucb", alpha: {alpha})]"#));
    sandbox.write("e.ron", file(1.5));
    let tuned = sandbox.json("tune e.ron --alphas 0,1,30 --ridges 1")["scenarios"][0]["policies"][0].clone();
    assert_eq!(tuned["settings"]["alpha"], 1.0);
    sandbox.write("e.ron", file(1.0));
    let mean = |runs| {
        number(
            &sandbox.json(&format!("run e.ron --runs {runs} --out r{runs}"))["scenarios"][0]["policies"][0]["total"]["value"],
        )
    };
    assert_includes(&tuned["trials"][1]["value"], &mean(2).into());
    assert_includes(&tuned["held_out"]["value"], &(2.0 * mean(4) - mean(2)).into());
}

/// The fixtures were written by the first release and must never be rewritten.
#[test]
fn version_1_experiments_run_and_their_shards_merge_and_resume() {
    let sandbox = Sandbox::new();
    let fixtures = "CRATE/tests/fixtures/v1";
    let expected: serde_json::Value = serde_json::from_str(include_str!("../fixtures/v1/summary.json")).unwrap();
    assert_includes(&sandbox.json(&format!("merge {fixtures}/shard-1 {fixtures}/shard-2 --out merged")), &expected);
    assert!(sandbox.run(&format!("run {fixtures}/experiment.ron --out merged")).contains("Resumed: 7 of 7"));
    // Only the default for missing numbers has changed since.
    let expected = serde_json::from_str(&expected.to_string().replace(r#""Refuse""#, r#""Auto""#)).unwrap();
    assert_includes(&sandbox.json(&format!("run {fixtures}/experiment.ron")), &expected);
}
