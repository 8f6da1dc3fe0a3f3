//! From a log to a service: `train`, `predict`, and the example that joins them. All logs are simulated.

use std::process::{Command, Stdio};

use bandit_bench::policies::{ArmId, Bandit, Feedback, Policy, Round, Snapshot};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::misleading::{click, with_log};
use crate::support::{Sandbox, number, warns};

#[allow(dead_code)]
#[path = "../../examples/log_to_service.rs"]
mod example;

const ROLES: &str = "--arm offer --reward click";

fn offers() -> Sandbox {
    with_log("age,plan,offer,click", 3000, |_, rng| {
        let plan = rng.random_range(0..2u32) as usize;
        let offer = rng.random_range(0..3u32) as usize;
        let age = rng.random_range(18..70);
        let click = click(if plan == offer { 0.7 } else { 0.2 }, rng);
        format!("{age},{},{},{click}", ["free", "paid"][plan], ["=coupon", "trial", "none"][offer])
    })
}

#[test]
fn train_learns_every_event_and_can_go_on_later() {
    let sandbox = offers();
    let text = sandbox.read("log.csv");
    let lines: Vec<&str> = text.lines().collect();
    sandbox.write("first.csv", lines[..1000].join("\n"));
    sandbox.write("rest.csv", [&lines[..1], &lines[1000..]].concat().join("\n"));
    assert_eq!(
        sandbox.json(&format!("train log.csv {ROLES} --policy linucb --seed 1 --save whole.ron"))["updates"],
        3000
    );
    sandbox.run(&format!("train first.csv {ROLES} --policy linucb --seed 1 --save part.bin"));
    sandbox.run(&format!("train rest.csv {ROLES} --resume part.bin --save part.ron"));
    assert!(sandbox.read("part.ron") == sandbox.read("whole.ron"));

    let trained = Bandit::load(sandbox.path("whole.ron")).unwrap();
    let mut by_hand = Bandit::linucb(3).build().unwrap();
    let trial = trained.encoder().unwrap().arm("trial").unwrap();
    for row in lines.iter().map(|line| line.split(',').collect::<Vec<_>>()).filter(|row| row[2] == "trial") {
        let context = [row[0].parse().unwrap(), f64::from(row[1] == "free"), f64::from(row[1] == "paid")];
        by_hand.update(&Feedback::new(trial, &context, 1.0, row[3].parse().unwrap()).unwrap()).unwrap();
    }
    assert_eq!(trained.coefficients(trial), by_hand.coefficients(trial));
}

#[test]
fn train_counts_the_far_features() {
    let sandbox = with_log("age,offer,click", 5000, |row, rng| {
        let age = if row % 500 == 499 { 99_999 } else { rng.random_range(18..70) };
        format!("{age},{},{}", ["coupon", "trial"][rng.random_range(0..2u32) as usize], click(0.3, rng))
    });
    let result = sandbox.json(&format!("train log.csv {ROLES} --save model.bin"));
    assert!(warns(&result, "10 records"), "{result}");
}

#[test]
fn predict_encodes_records_as_the_log_was() {
    let sandbox = offers();
    sandbox.write("new.jsonl", "{\"plan\": \"paid\", \"age\": 30}\n{\"age\": 61, \"plan\": \"free\"}\n");
    for policy in ["auto", "auto-kernel", "linucb --scale --intercept"] {
        sandbox.run(&format!("train log.csv {ROLES} --policy {policy} --save model.bin"));
        assert_eq!(sandbox.run("predict model.bin new.jsonl"), "arm,probability\ntrial,1\n'=coupon,1\n");
        assert_eq!(sandbox.json("predict model.bin new.jsonl")["decisions"][1]["arm"], "=coupon");
    }
    sandbox.write("lacking.csv", "plan\npaid\n");
    sandbox.assert_refused("predict model.bin lacking.csv", &["age"]);

    sandbox.write("wrong.ron", "x".repeat(1 << 20));
    let output = sandbox.command(&format!("train log.csv {ROLES} --resume wrong.ron --save out.ron")).output().unwrap();
    assert!(output.status.code() == Some(2) && output.stderr.len() < 1000);
}

#[test]
fn predict_draws_by_id_or_by_seed_or_else_afresh() {
    let sandbox = offers();
    sandbox.run(&format!("train log.csv {ROLES} --floor 0.9 --save model.bin"));
    let rows: Vec<String> = (0..600).map(|id| format!("{id:04},30,paid\n")).collect();
    sandbox.write("new.csv", format!("request,age,plan\n{}", rows.concat()));
    sandbox.write("one.csv", format!("request,age,plan\n{}", rows[417]));
    let predict = |flags: &str| sandbox.json(&format!("predict model.bin {flags}"));

    let first = predict("new.csv");
    let second = predict("new.csv");
    assert!(first["decisions"] != second["decisions"] && warns(&first, &format!("--seed {}", first["seed"])));
    assert_eq!(predict(&format!("new.csv --seed {}", first["seed"]))["decisions"], first["decisions"]);

    let keyed = predict("new.csv --id request");
    let policy = Bandit::load(sandbox.path("model.bin")).unwrap();
    assert_eq!(keyed["decisions"][417], predict("one.csv --id request")["decisions"][0]);
    assert_ne!(keyed["decisions"], predict("new.csv --id request --seed 5")["decisions"]);
    let encoder = policy.encoder().unwrap();
    let record = encoder.encode(&[("age", 30.into()), ("plan", "paid".into())]).unwrap();
    let mut trials = 0.0;
    for (id, decision) in keyed["decisions"].as_array().unwrap().iter().enumerate() {
        let ours = policy.select_keyed(&record.round(1.0).unwrap(), format!("{id:04}")).unwrap();
        assert!(decision["id"] == format!("{id:04}") && decision["arm"] == encoder.arm_name(ours.arm()));
        trials += f64::from(decision["arm"] == "trial") / 600.0;
    }
    assert!((trials - 0.4).abs() < 0.07, "{trials}");

    sandbox.write("gap.csv", "request,age,plan\n1,30,paid\n,30,paid\n");
    sandbox.assert_refused("predict model.bin gap.csv --id request", &["line 3", "id is missing"]);
}

#[test]
fn predict_gives_each_offered_arms_expected_reward() {
    let sandbox = offers();
    sandbox.run(&format!("train log.csv {ROLES} --save model.bin"));
    sandbox.write("new.csv", "id,age,plan,offered\n=1,30,paid,trial|none\nb,30,free,=coupon\n");
    let text = sandbox.run("predict model.bin new.csv --offered offered --scores --id id");
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0], ["id", "arm", "probability", "score:none", "score:trial", "score:=coupon"]);
    assert_eq!((rows[1][0], rows[1][5], rows[2][3], rows[2][4]), ("'=1", "", "", ""));
    for (cell, rate) in [(rows[1][3], 0.2), (rows[1][4], 0.7), (rows[2][5], 0.7)] {
        assert!((cell.parse::<f64>().unwrap() - rate).abs() < 0.08, "{text}");
    }
}

#[test]
fn notes_of_version_1_load_into_the_encoder() {
    for name in ["table", "vw"] {
        let path = format!("{}/tests/fixtures/v1/{name}-snapshot.ron", env!("CARGO_MANIFEST_DIR"));
        let snapshot = Snapshot::load(&path).unwrap();
        let policy = Bandit::load(&path).unwrap();
        let note: serde_json::Value = serde_json::from_str(snapshot.note("encoding").unwrap()).unwrap();
        let encoder = serde_json::json!(policy.encoder());
        assert_eq!((&encoder["reader"], &encoder["scaling"]), (&note["reader"], &note["scaling"]));
        assert_eq!(policy.encoder().unwrap().dim(), Some(policy.dim()));
    }
}

#[test]
fn the_example_survives_a_kill_and_its_log_can_be_replayed() {
    const FOLDER: &str = "SERVICE_TO_KILL";
    if let Some(folder) = std::env::var_os(FOLDER) {
        return drop(example::serve(folder.as_ref(), 5_000_000));
    }
    let sandbox = Sandbox::new();
    let this = "service::the_example_survives_a_kill_and_its_log_can_be_replayed";
    let mut command = Command::new(std::env::current_exe().unwrap());
    let mut child =
        command.args(["--exact", this]).env(FOLDER, sandbox.path("")).stdout(Stdio::null()).spawn().unwrap();
    while sandbox.path("served.csv").metadata().map_or(0, |file| file.len()) < 200_000 {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    child.kill().and_then(|()| child.wait()).unwrap();

    let policy = example::serve(&sandbox.path(""), 1000).unwrap();
    let roles = "--propensity propensity --load visitors --features age,plan --policy random";
    let report = sandbox.json(&format!("replay served.csv {ROLES} {roles}"));
    assert_eq!(policy.updates() as f64, 600.0 + number(&report["events"]));
    let random = number(&report["policies"][0]["estimates"]["dr"]["value"]);
    assert!(number(&report["logging_policy"]["value"]) > 1.3 * random);
}

#[test]
fn a_log_of_auto_with_a_floor_values_another_policy() {
    let arms = ArmId::range(3);
    let rate = |arm: usize, x: f64| [x, 0.6, 1.0 - x][arm];
    let covers = |seed: &u64| {
        let mut policy = Bandit::auto(1).floor(0.15).seed(*seed).build().unwrap();
        let mut rng = ChaCha8Rng::seed_from_u64(!seed);
        let sandbox = with_log("x,offer,click,p,mine", 4000, |_, _| {
            let x = [rng.random::<f64>()];
            let round = Round::shared(&arms, &x, rng.random()).unwrap();
            let decision = policy.select(&round).unwrap();
            let click = click(rate(decision.index(), x[0]), &mut rng);
            policy.update(&round.feedback(decision.index(), click.into()).unwrap()).unwrap();
            format!("{},{},{click},{},0", x[0], decision.index(), decision.probability().unwrap())
        });
        let report =
            sandbox.json(&format!("replay log.csv {ROLES} --propensity p --choice mine --policy random --repeats 0"));
        // Always choosing arm 0 earns 0.5.
        let dr = &report["policies"][1]["estimates"]["dr"];
        assert!(number(&dr["high"]) - number(&dr["low"]) < 0.4);
        (number(&dr["low"])..number(&dr["high"])).contains(&0.5)
    };
    assert!((0..40).filter(covers).count() >= 35);
}

/// Release 0.2.0 wrote these models from a simulated log, and their predictions. They must never be rewritten.
#[test]
fn snapshots_of_version_2_predict_as_they_did() {
    let sandbox = Sandbox::new();
    let folder = "tests/fixtures/v2";
    for (name, form) in [("trained", "json"), ("replayed", "bin"), ("budget", "ron")] {
        let inputs = format!("CRATE/{folder}/{name}.{form} CRATE/{folder}/records.csv");
        sandbox.run(&format!("predict {inputs} --scores --seed 1 --out now.csv"));
        let then = std::fs::read_to_string(format!("{}/{folder}/{name}.csv", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let now = sandbox.read("now.csv");
        assert_eq!(now.lines().count(), 6);
        for (now, then) in now.split([',', '\n']).zip(then.split([',', '\n'])) {
            match (now.parse::<f64>(), then.parse::<f64>()) {
                (Ok(now), Ok(then)) => assert!((now - then).abs() < 1e-9, "{name}: {now} {then}"),
                _ => assert_eq!(now, then),
            }
        }
    }
}
