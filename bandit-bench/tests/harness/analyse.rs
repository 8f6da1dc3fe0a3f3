//! `analyse`, and the flags for logs that it shares with `replay`, on simulated logs whose truth is known.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::misleading::{click, with_log};
use crate::support::{Sandbox, find, number, warns};

pub const LOG: &str = "log.csv --arm arm --reward click";

pub fn analyse(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.json(&format!("analyse {LOG} {flags}"))
}

pub fn answer(report: &Value) -> &str {
    report["answer"]["text"].as_str().unwrap()
}

pub fn arm<'a>(report: &'a Value, name: &str) -> &'a Value {
    &find(&report["arms"], "arm", name)["value"]
}

pub fn width(interval: &Value) -> f64 {
    number(&interval["high"]) - number(&interval["low"])
}

/// The truth lies within four standard errors, of an interval that is narrower than this.
#[track_caller]
pub fn assert_near(interval: &Value, truth: f64, widest: f64) {
    assert!(
        (number(&interval["value"]) - truth).abs() < width(interval) && width(interval) < widest,
        "{interval} against {truth}"
    );
}

#[test]
fn a_gain_is_found_with_its_rule_and_the_saved_model_earns_it() {
    // `visits` matters most to the reward, and not at all to the choice.
    let sandbox = with_log("plan,visits,arm,click", 8000, |_, rng| {
        let plan = rng.random_range(0..2);
        let visits = rng.random::<f64>();
        let arm = rng.random_range(0..2);
        let chance = 0.5 * visits + if plan == arm { 0.3 } else { 0.1 };
        format!("{},{visits:.2},{},{}", ["free", "paid"][plan], ["<coupon>", "trial"][arm], click(chance, rng))
    });
    let report = analyse(&sandbox, "--save model.bin");
    assert_near(arm(&report, "trial"), 0.45, 0.04);
    assert_near(&report["model"]["value"], 0.55, 0.04);
    assert_near(&report["model"]["gain"], 0.1, 0.06);
    assert_near(&report["rule"]["value"], 0.55, 0.04);
    assert_eq!((&report["answer"]["personalise"], &report["features"][0]["feature"]), (&true.into(), &"plan".into()));
    assert_eq!(report["rule"]["branches"].as_array().unwrap().len(), 2);
    assert!(sandbox.read("results/analysis.html").contains("&lt;coupon&gt;"));
    sandbox.write("new.csv", "visits,plan\n0.5,paid\n0.5,free\n");
    assert_eq!(sandbox.run("predict model.bin new.csv"), "arm,probability\ntrial,1\n<coupon>,1\n");
    assert_near(&sandbox.json(&format!("train {LOG} --save model.bin"))["held_out"]["value"], 0.55, 0.1);
}

#[test]
fn with_nothing_to_gain_the_single_arm_is_shipped_whatever_the_shares() {
    let sandbox = with_log("x,arm,click", 10_000, |_, rng| {
        let arm = usize::from(rng.random_bool(0.15));
        format!("{:.2},{},{}", rng.random::<f64>(), ["a", "b"][arm], click([0.2, 0.3][arm], rng))
    });
    for flags in ["", "--shares a=0.85,b=0.15"] {
        let report = analyse(&sandbox, &format!("{flags} --save model.bin"));
        assert_near(arm(&report, "b"), 0.3, 0.06);
        assert_eq!((&report["best_arm"], &report["model"]["policy"]), (&"b".into(), &"single arm".into()));
        assert!(!sandbox.run("predict model.bin log.csv").contains("\na,"));
    }
    let priced = analyse(&sandbox, "--value 10 --cost b=2");
    assert_near(arm(&priced, "b"), 1.0, 0.6);
    assert_eq!(priced["best_arm"], "a");
    assert!(analyse(&sandbox, "--shares a=0.5,b=0.5")["best_arm"].is_null());

    let replay = sandbox.json(&format!("replay {LOG} --shares observed --intercept"));
    assert_eq!((&replay["best_single_arm"]["arm"], &replay["answer"]["pays"]), (&"b".into(), &false.into()));
}

#[test]
fn an_outcome_is_left_out_but_a_confounder_is_not() {
    let sandbox = with_log("x,arm,visit,click", 10_000, |_, rng| {
        let arm = rng.random_range(0..2);
        let visit = click([0.2, 0.4][arm], rng);
        format!("{:.2},{},{visit},{}", rng.random::<f64>(), ["a", "b"][arm], visit * click(0.5, rng))
    });
    let report = analyse(&sandbox, "");
    assert_eq!(report["left_out"][0]["column"], "visit");
    assert_near(arm(&report, "b"), 0.2, 0.03);
    for command in ["train --save model.bin", "replay"] {
        assert!(warns(&sandbox.json(&format!("{command} {LOG}")), "after the choice"));
    }

    // The arms are equal, but b went to those who click anyway.
    let sandbox = with_log("keen,arm,click", 10_000, |_, rng| {
        let keen = rng.random_range(0..2);
        format!(
            "{keen},{},{}",
            ["a", "b"][usize::from(rng.random_bool([0.2, 0.8][keen]))],
            click([0.1, 0.5][keen], rng)
        )
    });
    let report = analyse(&sandbox, "");
    assert!(report["best_arm"].is_null() && warns(&report, "--estimate-propensity") && warns(&report, "--ignore"));
    assert_near(&find(&report["arms"], "arm", "b")["if_confounded"], 0.3, 0.05);
    assert_near(arm(&analyse(&sandbox, "--estimate-propensity"), "b"), 0.3, 0.05);
}

#[test]
fn returning_users_widen_the_intervals_and_weights_narrow_them() {
    let sandbox = with_log("user_id,arm,click", 8000, |row, rng| {
        let user = row * 7919 % 400;
        format!("u{user},{},{}", ["a", "b"][user % 2], click([0.05, 0.3, 0.85][user / 2 % 3], rng))
    });
    let [found, declared] = ["", "--user user_id"].map(|flags| width(arm(&analyse(&sandbox, flags), "a")));
    // Rows that are taken as independent give 0.03.
    assert!(declared > 0.07 && (found / declared - 1.0).abs() < 0.25);

    sandbox.write("log.csv", "arm,click,count\na,1,20\na,0,980\nb,1,100\nb,0,900\n");
    assert_near(arm(&analyse(&sandbox, "--weight count"), "b"), 0.1, 0.05);
}

#[test]
fn a_model_is_not_valued_on_what_it_has_learnt() {
    let sandbox = with_log("x,arm,click", 2000, |_, rng| {
        format!("{:.3},{},{}", rng.random::<f64>(), rng.random_range(0..20), click(0.02, rng))
    });
    sandbox.run(&format!("train {LOG} --save model.bin"));
    let report = sandbox.json(&format!("replay {LOG} --resume model.bin"));
    assert!(warns(&report, "has learnt these events") && report["policies"][0]["estimates"]["dr"].is_null());
}

#[test]
fn learnt_events_are_recognised_in_another_order_and_with_missing_numbers() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut rows_of = |users: std::ops::Range<u32>| -> Vec<String> {
        let row = |user: u32| {
            let x = if user.is_multiple_of(9) { String::new() } else { format!("{:.4}", f64::from(user).sin()) };
            format!("{x},{:.4},{},{}\n", f64::from(user).cos(), user % 2, click(0.3, &mut rng))
        };
        users.map(row).collect()
    };
    let sandbox = Sandbox::new();
    let write = |rows: &[String]| sandbox.write("log.csv", format!("x,y,arm,click\n{}", rows.concat()));
    let is_learnt = || warns(&sandbox.json(&format!("replay {LOG} --resume model.bin")), "has learnt these events");
    let mut rows = rows_of(0..2000);
    write(&rows);
    sandbox.run(&format!("train {LOG} --save model.bin"));
    write(&rows[500..1500]);
    assert!(is_learnt());
    rows.sort_by_key(|row| row.bytes().rev().skip(5).collect::<Vec<u8>>());
    write(&rows);
    assert!(is_learnt());
    // The same users come back in another order, get the same arms, and click anew.
    write(&rows_of(0..2000).into_iter().rev().collect::<Vec<_>>());
    assert!(!is_learnt());
}

#[test]
fn a_column_with_missing_numbers_has_one_importance() {
    let sandbox = with_log("x,arm,click", 6000, |row, rng| {
        let x = rng.random::<f64>();
        let arm = rng.random_range(0..2);
        let cell = if row % 10 == 0 { String::new() } else { format!("{x:.3}") };
        format!("{cell},{arm},{}", click([x, 1.0 - x][arm], rng))
    });
    let report = analyse(&sandbox, "");
    let columns: Vec<_> = report["features"].as_array().unwrap().iter().map(|row| &row["feature"]).collect();
    assert_eq!(columns, ["x"]);
}

#[test]
fn a_slate_is_valued_whole() {
    let mut order = [0, 1, 2, 3];
    let sandbox = with_log("request,position,arm,click", 18_000, |row, rng| {
        let position = row % 3;
        order.swap(position, rng.random_range(position..4));
        let chance = [0.6, 0.4, 0.2, 0.1][order[position]] * [1.0, 0.5, 0.25][position];
        format!("r{},{},i{},{}", row / 3, position + 1, order[position], click(chance, rng))
    });
    assert!(warns(&analyse(&sandbox, ""), "--position position --request request"));
    let flags = "--position position --request request";
    let report = analyse(&sandbox, flags);
    assert_eq!(report["best_slate"], serde_json::json!(["i0", "i1", "i2"]));
    assert_near(&report["best_single_arm"], 0.85, 0.1);
    assert!((number(&report["position_weights"][2]) - 0.25).abs() < 0.04);
    assert_near(&sandbox.json(&format!("replay {LOG} {flags}"))["best_single_arm"]["estimates"]["dr"], 0.85, 0.1);
    sandbox.run(&format!("train {LOG} {flags} --save model.bin"));
    let slate = &sandbox.json("predict model.bin log.csv --top 3")["decisions"][0]["slate"];
    assert_eq!([0, 1, 2].map(|at| slate[at]["arm"].as_str().unwrap()), ["i0", "i1", "i2"]);
}

/// The reference figures are plain means, with their standard errors.
#[test]
#[ignore = "needs BANDIT_DATA"]
fn three_real_experiments_give_the_reference_figures() {
    let run = |flags: &str| Sandbox::new().json(&format!("analyse DATA/experiments/{flags}"));
    let assert_same = |report: &Value, name: &str, mean: f64, error: f64| {
        let row = arm(report, name);
        assert!(
            (number(&row["value"]) - mean).abs() < 0.5 * error && (width(row) / 3.92 / error - 1.0).abs() < 0.3,
            "{row}"
        );
    };
    let spend = run("hillstrom.csv.gz --arm segment --reward spend");
    assert_same(&spend, "Mens E-Mail", 1.42, 0.12);
    assert_same(&spend, "No E-Mail", 0.65, 0.08);
    assert_eq!([0, 1].map(|at| spend["left_out"][at]["column"].as_str().unwrap()), ["visit", "conversion"]);
    let profit = run("starbucks_train.csv.gz --arm Promotion --reward purchase --value 10 --cost Yes=0.15");
    assert_same(&profit, "No", 0.076, 0.004);
    assert!(number(&profit["model"]["gain"]["value"]) >= 0.015);
    let votes = run("social.csv.gz --arm messages --reward primary2006");
    // The plain mean is 0.3779. This is least squares on that arm's rows, averaged over all voters.
    assert_same(&votes, "Neighbors", 0.3766, 0.0025);
    assert_eq!((&votes["best_arm"], &votes["answer"]["personalise"]), (&"Neighbors".into(), &false.into()));
}

#[test]
#[ignore = "needs BANDIT_DATA"]
fn auto_sends_nearly_all_voters_the_best_letter() {
    let sandbox = with_log("sex,yearofbirth,primary2004,hhsize", 1000, |row, _| {
        format!("{},{},{},{}", ["male", "female"][row % 2], 1935 + row % 45, row / 2 % 2, 1 + row / 4 % 3)
    });
    sandbox.run("train DATA/experiments/social.csv.gz --arm messages --reward primary2006 --save model.bin");
    let report = sandbox.json("predict model.bin log.csv");
    let decisions = report["decisions"].as_array().unwrap();
    assert!(decisions.iter().filter(|decision| decision["arm"] == "Neighbors").count() > 950);
}

#[test]
fn a_logger_that_beats_every_arm_is_not_given_up_for_one() {
    // It goes by something that the log lacks, so no model can match it.
    let sandbox = with_log("x,p,arm,click", 6000, |_, rng| {
        let best = rng.random_range(0..2);
        let follows = rng.random_bool(0.8);
        let arm = if follows { best } else { 1 - best };
        let (propensity, chance) = if follows { (0.8, 0.6) } else { (0.2, 0.2) };
        format!("{:.2},{propensity},{},{}", rng.random::<f64>(), ["a", "b"][arm], click(chance, rng))
    });
    let report = analyse(&sandbox, "--propensity p");
    assert_near(&report["logging_policy"]["value"], 0.52, 0.04);
    assert_near(&report["logging_policy"]["gain"], 0.12, 0.08);
    assert!(report["answer"]["text"].as_str().unwrap().starts_with("Keep the policy that made this log"));
}

#[test]
fn a_logger_that_went_by_a_column_of_many_values_is_not_taken_for_a_fair_draw() {
    let log = |bias: f64| {
        with_log("store,arm,click", 6000, |_, rng| {
            let store = rng.random_range(0..600);
            let arm = rng.random_bool(if store % 2 == 0 { 0.5 + bias } else { 0.5 - bias });
            format!("s{store},{arm},{}", click(if store % 2 == 0 { 0.3 } else { 0.1 }, rng))
        })
    };
    let by_store = analyse(&log(0.3), "--policy auto");
    assert!(warns(&by_store, "shares differ by \"store\""));
    assert_near(&find(&by_store["arms"], "arm", "true")["difference"], 0.0, 0.08);
    for (bias, flags) in [(0.47, "--policy auto"), (0.3, "--policy auto --estimate-propensity")] {
        let report = analyse(&log(bias), flags);
        assert!(report["best_arm"].is_null() && warns(&report, "the arm depends on \"store\""), "{report}");
    }
    assert!(analyse(&log(0.0), "--policy auto")["best_arm"].is_string());
}

#[test]
fn estimated_propensities_follow_a_logger_that_went_by_thresholds() {
    let sandbox = with_log("age,arm,click", 20_000, |_, rng| {
        let age = rng.random_range(18..70);
        let is_middle = (33..55).contains(&age);
        let is_b = rng.random_bool(if is_middle { 0.8 } else { 0.2 });
        let chance = 0.1 + 0.3 * f64::from(is_middle) + 0.03 * f64::from(!is_b);
        format!("{age},{},{}", if is_b { "b" } else { "a" }, click(chance, rng))
    });
    let report = analyse(&sandbox, "--policy auto --estimate-propensity");
    assert_near(arm(&report, "a"), 0.13 + 0.3 * 22.0 / 52.0, 0.03);
    assert_near(arm(&report, "b"), 0.1 + 0.3 * 22.0 / 52.0, 0.03);
}

#[test]
fn rows_of_means_are_not_taken_for_identical_events() {
    let sandbox = with_log("age,arm,click,n", 200, |row, rng| {
        let clicks = (0..97).filter(|_| rng.random_bool(0.05)).count();
        format!("{},{},{},97", row / 2, ["a", "b"][row % 2], clicks as f64 / 97.0)
    });
    let report = analyse(&sandbox, "--weight n");
    // That of 9,700 single clicks is 0.0087 wide.
    assert!((0.006..0.02).contains(&width(arm(&report, "a"))) && report["answer"]["personalise"] == false, "{report}");
    assert!(warns(&report, "the mean of its events"));
}

#[test]
fn a_resumed_model_keeps_its_value_and_costs() {
    let sandbox = with_log("x,arm,click", 400, |row, _| format!("1,{},1", ["mail", "none"][row * row / 7 % 2]));
    sandbox.run(&format!("train {LOG} --policy linucb --value 10 --cost mail=4 --save model.bin"));
    sandbox.run(&format!("train {LOG} --resume model.bin --save model.bin"));
    let scores = &sandbox.json("predict model.bin log.csv --scores")["decisions"][0]["scores"];
    assert!((number(&scores["mail"]) - 6.0).abs() < 0.1 && (number(&scores["none"]) - 10.0).abs() < 0.1, "{scores}");
}

#[test]
fn a_rule_leaves_out_a_condition_that_a_later_one_implies() {
    let sandbox = with_log("x,arm,click", 6000, |_, rng| {
        let x = rng.random_range(0..3);
        let arm = rng.random_range(0..3);
        format!("{x}.5,{},{}", ["a", "b", "c"][arm], click(if x == arm { 0.6 } else { 0.2 }, rng))
    });
    let report = analyse(&sandbox, "");
    let conditions = |arm: &str| find(&report["rule"]["branches"], "arm", arm)["conditions"].clone();
    assert_eq!(["a", "c"].map(conditions), [["x is at most 0.5"], ["x is above 1.5"]].map(Value::from));
}
