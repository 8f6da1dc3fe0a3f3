use crate::support::{Sandbox, find, number, warns};

#[test]
fn with_no_arguments_every_bound_tells_something_and_holds() {
    let sandbox = Sandbox::new();
    let report = sandbox.json("bounds");
    assert_eq!(report["warnings"], serde_json::json!([]));
    for key in ["theorem1", "theorem2", "theorem3", "theorem4", "theorem5", "potential_bound"] {
        let row = find(&report["empirical"], "bound", key);
        assert!(row["violations"] == 0 && row["bound_value"] == report[key], "{row}");
        assert!(0.0 < number(&row["mean_regret"]) && number(&row["mean_regret"]) <= number(&row["max_regret"]));
    }
    assert!(report["confidence_set"][0]["violations"] == 0 && sandbox.files("results").len() == 3);
}

#[test]
fn small_noise_breaks_theorem_3_and_not_the_potential_bound() {
    let sandbox = Sandbox::new();
    let line = "bounds --dim 6 --noise 0.001 --gap-min 0.2 --gap-max 0.9 --contexts 10 --horizon 10000";
    let report = sandbox.json(line);
    assert!(warns(&report, "noise is too small") && report["c_slots"] == 1299);
    assert_eq!(
        ["theorem3", "potential_bound"].map(|key| number(&find(&report["empirical"], "bound", key)["violations"])),
        [20.0, 0.0]
    );
    assert!(sandbox.run(line).lines().any(|line| line.contains("theorem3") && line.contains("BROKEN")));
}

#[test]
fn a_loose_delta_lets_the_truth_leave_the_confidence_set() {
    let report =
        Sandbox::new().json("bounds --dim 1 --noise 5 --delta 0.999 --horizon 20 --runs 300 --context-norm 0.5");
    assert!(number(&report["confidence_set"][1]["violations"]) > 0.0);
}

#[test]
fn parameters_come_from_files_flags_traces_and_instances() {
    let sandbox = Sandbox::new();
    sandbox.write("p.ron", "\u{feff}(dim: 6, noise: 0.5, gap_min: 0.1)\r\n");
    sandbox.write("loads.csv", "load\n1\n9\n10\n0\n");
    let report = sandbox.json("bounds p.ron --noise 0.3 --no-simulate --trace loads.csv");
    assert!(
        report["c_slots"] == 2804414 && report["continuous_load"]["low_mean"] == 0.05 && report["empirical"].is_null()
    );
    assert!(warns(&report, "vacuous"));
    assert!(warns(&sandbox.json("bounds --paper-scenario"), "no single optimal context"));
    assert!(warns(&sandbox.json("bounds --gap-min 0.95"), "no instance has these parameters"));
    sandbox.assert_refused("bounds --noise -1", &["noise is -1"]);
    sandbox.assert_refused("bounds --horizon 1e15", &["--no-simulate"]);
    sandbox.assert_refused("bounds --runs 0", &["runs"]);
}

#[test]
fn the_prediction_is_near_the_measured_regret() {
    let report = Sandbox::new().json("bounds --dim 6 --noise 0.3 --gap-min 0.2 --horizon 1500 --runs 12");
    for (policy, bound, tolerance) in [("linucb", "theorem3", 0.1), ("ada-linucb", "theorem1", 0.2)] {
        let measured = number(&find(&report["empirical"], "bound", bound)["mean_regret"]);
        let predicted = number(&report["predicted"][policy]);
        assert!((predicted / measured - 1.0).abs() < tolerance, "{policy}: {predicted} for {measured}");
    }
}

#[test]
fn a_sweep_repeats_the_command_for_each_value() {
    let sandbox = Sandbox::new();
    let report = sandbox.json("bounds --horizon 300 --runs 2 --sweep gap-min=0.4,0.1");
    assert!(sandbox.read("results/bounds.csv").contains("C_slots"));
    for (index, gap) in ["0.4", "0.1"].into_iter().enumerate() {
        assert_eq!(report["sweep"][index], sandbox.json(&format!("bounds --horizon 300 --runs 2 --gap-min {gap}")));
    }
    sandbox.assert_refused("bounds --sweep gap=1", &["gap_min"]);
    sandbox.assert_refused("bounds --sweep dim=2.5", &["whole number"]);
    sandbox.assert_refused("bounds --sweep rho=0.5,2", &["rho = 2"]);
}

#[test]
fn beyond_the_reach_of_the_prediction_the_bounds_remain() {
    let sandbox = Sandbox::new();
    assert!(number(&sandbox.json("bounds --no-simulate --runs 1 --horizon 1e12")["predicted"]["linucb"]) > 0.0);
    let report = sandbox.json("bounds --no-simulate --runs 1 --horizon 1e15");
    assert!(report["predicted"].is_null() && report["theorem1"].is_number() && warns(&report, "nothing was predicted"));
}
