use std::process::Stdio;

use serde_json::json;

use crate::support::{Sandbox, assert_includes, find, number, warns};

const NEWS: &str = "--arm article --reward click --offered offered";
const SMALL: &str = "arm,reward,p,load,x\na,1,0.5,2,1\nb,5,0.5,1,1\na,3,0.25,1,1\na,2,0.8,4,1\n";
const SMALL_ROLES: &str = "--arm arm --reward reward --propensity p --load load";

#[test]
fn the_estimates_of_a_log_worked_by_hand() {
    // Greedy always chooses a. The matches have weights 2, 4 and 1.25, and actual rewards 2, 3 and 8.
    let sandbox = Sandbox::new();
    sandbox.write("log.csv", SMALL);
    let report = sandbox.json(&format!("replay log.csv {SMALL_ROLES} --policy greedy"));
    // The reward model predicts 0, 1, 3 and 3 for a.
    let dr = (2.0 * 2.0 + 1.0 + 3.0 + 4.0 * (3.0 - 1.25)) / 4.0;
    let estimates = json!({ "replay": { "value": 13.0 / 3.0 }, "ips": { "value": 6.5 }, "snips": { "value": 26.0 / 7.25 }, "dr": { "value": dr } });
    let expected = json!({ "matches": 3, "reward": 6, "actual_reward": 13, "effective_sample_size": 7.25 * 7.25 / 21.5625, "estimates": estimates });
    assert_includes(&report, &json!({ "events": 4, "policies": [expected] }));
    assert!(warns(&report, "propensities are not uniform") && warns(&report, "effective sample size"));
    let thresholds = sandbox.json(&format!("replay log.csv {SMALL_ROLES} --policy ada-linucb"));
    assert_includes(&thresholds["policies"][0]["thresholds"], &json!([1.0, 2.2]));
}

#[test]
fn warnings_fit_the_log() {
    let sandbox = Sandbox::new();
    sandbox.run("generate news uniform.csv --events 20000 --pool 4 --turnover 5000");
    sandbox.run("generate news skewed.csv.gz --events 20000 --pool 4 --turnover 5000 --skew 0.6");
    let report = |flags: &str| {
        sandbox.json(&format!("replay {flags} {NEWS} --features user_1-user_6 --policy linucb --policy random"))
    };
    let kinds = |flags: &str| ["not uniform (in", "uneven"].map(|words| warns(&report(flags), words));
    assert_eq!(kinds("uniform.csv"), [false, false]);
    assert_eq!(kinds("uniform.csv --propensity propensity"), [false, false]);
    assert_eq!(kinds("skewed.csv.gz"), [false, true]);
    assert_eq!(kinds("skewed.csv.gz --propensity propensity"), [true, false]);
    assert!(
        report("uniform.csv")["provenance"] == "simulated" && sandbox.read("results/replay.svg").contains("simulated")
    );

    sandbox.write("greedy.csv", format!("a,r,p,x\n{}", "1,1,1,2\n2,0,1,3\n3,0,1,1\n".repeat(50)));
    assert!(warns(&sandbox.json("replay greedy.csv --arm a --reward r --propensity p"), "tried only about 33%"));
}

#[test]
fn every_policy_and_model_runs_in_one_pass_as_it_does_alone() {
    let sandbox = Sandbox::new();
    sandbox.run("generate news log.gz --events 3000 --pool 4 --turnover 500");
    sandbox.run("generate sales sales.csv --days 30");
    let linear = "ada-linucb,e-ada-linucb,linucb-extracted,linucb-multiply,linucb-combine,random,greedy,epsilon-greedy,lints,ada-lints,ucb1,ada-ucb,auto";
    for (model, more) in [("disjoint", ",kernel-ucb"), ("joint", ",kernel-ucb --tolerance 1"), ("hybrid", "")] {
        let line = format!("replay log.gz --trace sales.csv --model {model} --ties random");
        let all = sandbox.json(&format!("{line} --policy {linear}{more}"));
        let alone = sandbox.json(&format!("{line} --policy lints --jobs 1"));
        assert_eq!(find(&all["policies"], "policy", "lints")["estimates"], alone["policies"][0]["estimates"]);
        assert!(
            all["policies"]
                .as_array()
                .unwrap()
                .iter()
                .all(|policy| (600.0..900.0).contains(&number(&policy["matches"])))
        );
    }
}

#[test]
fn a_saved_policy_resumes_as_if_the_logs_were_one() {
    let sandbox = Sandbox::new();
    sandbox.run("generate news all.csv --events 6000 --pool 4 --turnover 1000");
    let text = sandbox.read("all.csv");
    let lines: Vec<&str> = text.lines().collect();
    sandbox.write("first.csv", lines[..2501].join("\n"));
    sandbox.write("second.csv", [&lines[..1], &lines[2501..]].concat().join("\n"));
    let roles = format!("{NEWS} --propensity propensity");
    for (policy, file) in [("auto", "saved.json"), ("lints", "models/saved.ron")] {
        let reward = |flags: String| number(&sandbox.json(&format!("replay {flags} {roles}"))["policies"][0]["reward"]);
        let parts = reward(format!("first.csv --policy {policy} --save {file}"))
            + reward(format!("second.csv --resume {file} --save end.json"));
        assert_eq!(parts, reward(format!("all.csv --policy {policy} --save whole.json")));
        assert!(sandbox.read("end.json") == sandbox.read("whole.json"));
    }
    let saved = sandbox.read("saved.json");
    for (text, words) in [
        (saved[..900].into(), "truncated"),
        (saved.replace(r#""dim":6"#, r#""dim":7"#), "edited"),
        (saved.replacen('2', "9", 1), "version 9"),
    ] {
        sandbox.write("bad.json", text);
        sandbox.assert_refused(&format!("replay second.csv {roles} --resume bad.json"), &["bad.json", words]);
    }
}

#[test]
fn version_1_snapshots_with_their_encodings_resume() {
    let sandbox = Sandbox::new();
    let fixtures = "CRATE/tests/fixtures/v1";
    for (name, roles) in [("table", "--label class"), ("vw", "")] {
        let report =
            sandbox.json(&format!("replay {fixtures}/{name}.txt {roles} --resume {fixtures}/{name}-snapshot.ron"));
        let path = format!("{}/tests/fixtures/v1/{name}-replay.json", env!("CARGO_MANIFEST_DIR"));
        assert_includes(
            &report["policies"],
            &serde_json::from_str::<serde_json::Value>(&std::fs::read_to_string(path).unwrap()).unwrap()["policies"],
        );
    }
}

#[test]
fn standard_input_and_a_closed_pipe() {
    let sandbox = Sandbox::new();
    sandbox.write("log.csv", SMALL);
    let piped = || {
        let mut command = sandbox.command(&format!("replay - {SMALL_ROLES} --json"));
        command.stdin(std::fs::File::open(sandbox.path("log.csv")).unwrap()).stderr(Stdio::null());
        command
    };
    assert_eq!(
        String::from_utf8(piped().output().unwrap().stdout).unwrap(),
        sandbox.run(&format!("replay log.csv {SMALL_ROLES} --json"))
    );
    let (_, closed) = std::io::pipe().map(|(reader, writer)| (drop(reader), writer)).unwrap();
    assert!(piped().stdout(closed).status().unwrap().success());
}

#[test]
fn bad_flags_are_refused_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("log.csv", SMALL);
    for (flags, words) in [
        ("--alpha -1", &["--alpha is -1"][..]),
        ("--ridge 0", &["ridge weight is 0"]),
        ("--low 3 --high 1", &["lower threshold 3", "upper threshold 1"]),
        ("--low-share 0.8", &["at most 1"]),
        ("--policy linucd", &["linucd", "linucb"]),
        ("--model joint", &["joint model", "each arm features of its own"]),
        ("--save s.ron", &["exactly one"]),
        ("--baseline greedy", &["--policy greedy"]),
        ("--trace log.csv", &["--trace", "--load"]),
        ("--jobs 0", &["--jobs"]),
        ("absent.csv", &["absent.csv"]),
    ] {
        sandbox.assert_refused(&format!("replay log.csv {flags} {SMALL_ROLES}"), words);
    }
    assert!(!sandbox.path("results").exists());
}

#[test]
fn tuning_on_a_log_chooses_on_its_first_part_only() {
    // In the first half arm b pays, and only a policy that explores finds it. Later both pay alike.
    let sandbox = Sandbox::new();
    let log = |later: &str| format!("arm,reward,x\n{}{}", "a,0.1,1\nb,1,1\n".repeat(200), later.repeat(200));
    let tune = |later| {
        sandbox.write("log.csv", log(later));
        sandbox.json("tune log.csv --arm arm --reward reward --policy linucb --alphas 0,1 --ridges 1")["scenarios"][0]["policies"][0].clone()
    };
    let zeros = tune("a,0,1\nb,0,1\n");
    let twos = tune("a,2,1\nb,2,1\n");
    assert!(zeros["settings"]["alpha"] == 1.0 && zeros["trials"] == twos["trials"]);
    assert_eq!([number(&zeros["held_out"]["value"]), number(&twos["held_out"]["value"]).round()], [0.0, 2.0]);
}
