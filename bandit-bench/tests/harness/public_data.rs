//! Tests on public data sets, which are not in the repository; see docs/testing.md.

use crate::support::{Sandbox, find, number, warns};

const NEWS: &str = "DATA/news10k/dataset.txt --arm 1 --reward 2 --arm-features 3-102";
const SALES: &str = "--trace DATA/rossmann/rossmann_store1.csv --trace-column Sales";
const PEN: &str = "DATA/uci/penbased.dat --label 17 --trace DATA/bike/day.csv --trace-column cnt";

/// Two independent NumPy implementations agree on these figures.
#[test]
#[ignore = "needs BANDIT_DATA"]
fn replay_gives_the_reference_figures() {
    for (log, flags, policy, counts, actual_reward) in [
        (NEWS, "--alpha 1 --stop-after 800", "linucb", [7901, 800, 424], 424.0),
        (NEWS, "--alpha 0.02 --stop-after 800", "linucb", [7759, 800, 585], 585.0),
        (NEWS, SALES, "linucb", [10000, 994, 458], 198.016897565),
        (NEWS, SALES, "ada-linucb", [10000, 1037, 599], 284.424748111),
        (NEWS, SALES, "linucb-multiply", [10000, 1052, 226], 112.424643157),
        (PEN, "", "linucb", [10992, 10992, 9219], 4894.707252697),
        (PEN, "", "ada-linucb", [10992, 10992, 9456], 5041.149070461),
        (PEN, "", "linucb-multiply", [10992, 10992, 8113], 4538.444916227),
    ] {
        let report = Sandbox::new().json(&format!("replay {log} {flags} --policy {policy}"));
        let ours = find(&report["policies"], "policy", policy);
        assert_eq!(
            ["events", "matches", "reward"].map(|key| number(&ours[key])),
            counts.map(f64::from),
            "{policy} {flags}"
        );
        assert!((number(&ours["actual_reward"]) - actual_reward).abs() < 1e-8);
    }
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn every_file_works_as_it_is() {
    for (flags, events, dim) in [
        ("DATA/uci/letter.dat --label 17 --trace DATA/bike/hour.csv --trace-column cnt", 20000, 16),
        ("DATA/uci/optdigits.dat --label 65 --scale --intercept", 5620, 65),
        (
            "DATA/uci/shuttle.trn --label 10 --trace DATA/rossmann/rossmann_100stores.csv --trace-column Sales --trace-where Store=25",
            43500,
            9,
        ),
        ("DATA/uci/agaricus-lepiota.data --label 1", 8124, 117),
        ("DATA/obd-men/item_context.csv --label item_feature_3 --features item_feature_0", 34, 1),
        ("DATA/bike/day.csv --label season --load cnt", 731, 31),
        ("DATA/rossmann/rossmann_store1.csv --label promo", 942, 16),
        ("DATA/vw/cb_test.ldf", 2, 32),
        ("DATA/vw/cb_test_nonewline.ldf", 2, 32),
        ("DATA/vw/cb_test_with_empty_shared_feature.ldf", 2, 32),
        ("DATA/vw/cb_test_medium.ldf", 10, 32),
        ("DATA/vw/cb_test_non_binary_costs.ldf", 10, 32),
        ("DATA/vw/cb_load.dat -q UA", 113, 40),
        ("DATA/vw/explore_eval_egreedy.dat", 50, 288),
    ] {
        let report = Sandbox::new().json(&format!("replay {flags}"));
        assert_eq!((&report["events"], &report["dim"]), (&events.into(), &dim.into()), "{flags}");
    }
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn forty_six_clicks_cannot_rank_policies() {
    let report =
        Sandbox::new().json("replay DATA/obd-men/men.csv --arm item_id --reward click --propensity propensity_score");
    // With no load ada-linucb is linucb, and that tie is not warned of.
    assert!(warns(&report, "cannot tell auto apart") && !warns(&report, "not uniform"));
    assert!(report["input"].to_string().contains("(timestamp): date or time, not used"));
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn reproduce_takes_both_rossmann_files() {
    for (flags, days) in
        [("rossmann_store1.csv", 942), ("rossmann_100stores.csv --store 35", 942), ("rossmann_100stores.csv", 942)]
    {
        let sandbox = Sandbox::new();
        sandbox.run(&format!("reproduce fig9 --sales DATA/rossmann/{flags}"));
        assert_eq!(sandbox.read("results/fig9.csv").lines().count(), days + 1);
        assert!(!sandbox.read("results/fig9.svg").contains("simulated"));
    }
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn the_suite_runs_a_real_cell() {
    let report = Sandbox::new().json("suite --data DATA/ --only pen --runs 2 --seed 1");
    assert!(report["cells"].as_array().unwrap().len() == 2 && number(&report["rival"]["worst"]) < 1.3);
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn a_random_policy_is_weighed_by_its_probabilities() {
    let roles = "--arm item_id --reward click --propensity propensity_score --policy random";
    let report = Sandbox::new().json(&format!("replay DATA/obd-men/men_bts.csv {roles}"));
    let [value, low, high] =
        ["value", "low", "high"].map(|key| number(&report["policies"][0]["estimates"]["ips"][key]));
    assert!((value - 0.0030).abs() < 5e-5 && high - low < 0.004, "{value} [{low}, {high}]");
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn each_of_vowpal_wabbit_s_files_is_read_or_refused_by_name() {
    let folder = std::path::Path::new(&std::env::var_os("BANDIT_DATA").unwrap()).join("vw");
    for name in folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()) {
        if name == "LICENSE" {
            continue;
        }
        let line = format!("replay DATA/vw/{name} --policy linucb --hash-dim 64");
        match ["ccb", "slates"].into_iter().find(|format| name.contains(format)) {
            Some(format) => Sandbox::new().assert_refused(&line, &[&format!("{format} "), "not read"]),
            None => assert!(number(&Sandbox::new().json(&line)["events"]) > 0.0, "{name}"),
        }
    }
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn auto_kernel_makes_a_third_fewer_mistakes_than_auto_on_pen_digits() {
    let report = Sandbox::new().json(&format!("replay {PEN} --policy auto --policy auto-kernel --shuffle --repeats 0"));
    let mistakes = |at: usize| 10992.0 - number(&report["policies"][at]["reward"]);
    assert!(mistakes(1) < 0.67 * mistakes(0));
}

/// In the seventh shuffle, new landmarks take over from a prior with large slopes that cancel its curves.
#[test]
#[ignore = "needs BANDIT_DATA"]
fn new_landmarks_do_not_set_off_a_run_of_alarms() {
    let sandbox = Sandbox::new();
    let data = std::env::var("BANDIT_DATA").unwrap();
    let world = format!(r#"environment: Classification(file: "{data}/uci/penbased.dat", options: (label: "17"))"#);
    let load = format!(r#"load: Trace(file: "{data}/rossmann/rossmann_store1.csv", column: "Sales")"#);
    let head = r#"version: 1, name: "pen", seed: 2020, runs: 7, policies: [(policy: "auto-kernel")]"#;
    sandbox.write("e.ron", format!(r#"Experiment({head}, scenarios: [(name: "pen", {world}, {load})])"#));
    assert!(number(&sandbox.json("run e.ron")["scenarios"][0]["policies"][0]["total"]["value"]) < 250.0);
}

/// The figures are three times those of Open Bandit Pipeline 0.4.1, which values one position and not the slate.
#[test]
#[ignore = "needs BANDIT_DATA"]
fn a_fixed_slate_policy_gets_open_bandit_pipeline_s_estimates() {
    let folder = std::path::PathBuf::from(std::env::var_os("BANDIT_DATA").unwrap()).join("obd-men");
    for (file, ips, snips) in [
        ("men.csv", 0.012595454545454545, 0.012652005174644248),
        ("men_bts.csv", 0.010515844018656413, 0.011592074647884776),
    ] {
        // Each position draws uniformly from its own third of the items.
        let row = |line: &str| {
            let cells: Vec<&str> = line.split(',').skip(2).take(4).collect();
            let items = &[0..12, 12..23, 23..34][cells[1].parse::<usize>().unwrap() - 1];
            let target = f64::from(items.contains(&cells[0].parse::<u32>().unwrap())) / items.len() as f64;
            format!("{},{target}\n", cells.join(","))
        };
        let sandbox = Sandbox::new();
        let text = std::fs::read_to_string(folder.join(file)).unwrap();
        sandbox.write(
            "log.csv",
            format!("item,position,click,p,target\n{}", text.lines().skip(1).map(row).collect::<String>()),
        );
        let report = sandbox.json(
            "replay log.csv --arm item --reward click --propensity p --position position --target-probability target --policy random",
        );
        let ours = &find(&report["policies"], "policy", "column:target")["estimates"];
        assert!((number(&ours["ips"]["value"]) - ips).abs() + (number(&ours["snips"]["value"]) - snips).abs() < 1e-12);
    }
}
