//! What `analyse`, `train` and `replay` work out about a log's design, on simulated logs whose truth is known.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::analyse::{LOG, analyse, answer, arm, assert_near, width};
use crate::misleading::{click, with_log};
use crate::support::{Sandbox, find, number, warns};

/// Nearly a standard normal draw.
pub fn noise(rng: &mut ChaCha8Rng) -> f64 {
    (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0
}

fn finding<'a>(report: &'a Value, kind: &str) -> &'a Value {
    find(&report["findings"], "kind", kind)
}

fn difference<'a>(report: &'a Value, name: &str) -> &'a Value {
    &find(&report["arms"], "arm", name)["difference"]
}

/// The share of the log's records to which the saved model gives this arm.
pub fn share_given(sandbox: &Sandbox, name: &str) -> f64 {
    let report = sandbox.json("predict model.bin log.csv");
    let decisions = report["decisions"].as_array().unwrap();
    decisions.iter().filter(|decision| decision["arm"] == name).count() as f64 / decisions.len() as f64
}

#[test]
fn columns_that_add_up_to_the_reward_are_left_out_whatever_the_costs() {
    let sandbox = with_log("age,arm,revenue,cost,click", 3000, |_, rng| {
        let arm = rng.random_range(0..2);
        let revenue = rng.random_range(40..70) + 2 * arm;
        let cost = rng.random_range(20..40);
        format!("{},{},{revenue},{cost},{}", rng.random_range(20..60), ["a", "b"][arm], revenue - cost)
    });
    for (flags, lead) in [("", 2.0), ("--cost b=0.5", 1.5)] {
        let report = analyse(&sandbox, flags);
        assert_eq!(finding(&report, "later_outcomes")["columns"], json!(["revenue", "cost"]));
        assert_near(difference(&report, "b"), lead, 1.7);
    }
}

#[test]
fn a_strong_covariate_narrows_the_intervals_and_calls_for_no_personalising() {
    let sandbox = with_log("arm,before,click", 3000, |_, rng| {
        let arm = rng.random_range(0..2);
        let before = 100.0 + 30.0 * noise(rng);
        format!("{},{before:.1},{:.1}", ["a", "b"][arm], before + 3.0 * noise(rng) + arm as f64)
    });
    let report = analyse(&sandbox, "");
    assert_near(difference(&report, "b"), 1.0, 0.6);
    assert!(answer(&report).starts_with("Choose b for everyone"), "{report}");
}

#[test]
fn a_noisy_later_outcome_does_not_erase_the_effect() {
    let sandbox = with_log("arm,later,click", 4000, |_, rng| {
        let arm = rng.random_range(0..2);
        let reward = noise(rng) + 0.3 * arm as f64;
        format!("{},{:.2},{reward:.2}", ["a", "b"][arm], reward + 0.7 * noise(rng))
    });
    let report = analyse(&sandbox, "");
    assert_near(difference(&report, "b"), 0.3, 0.15);
    assert!(report["best_arm"] == "b" && answer(&report).contains("had they been chosen by \"later\""), "{report}");
}

/// The arms are equal on average, so only the way in which they differ by x can show that the column came later.
#[test]
fn a_noisy_later_outcome_does_not_hide_the_gain_from_personalising() {
    for (share_if_high, flags) in [(0.5, "--ignore p"), (0.8, "--propensity p")] {
        let sandbox = with_log("x,arm,p,later,again,click", 4000, |_, rng| {
            let x: f64 = rng.random_range(-1.0..1.0);
            let share = if x > 0.0 { share_if_high } else { 0.5 };
            let (arm, propensity, sign) =
                if rng.random_bool(share) { ("a", share, 1.0) } else { ("b", 1.0 - share, -1.0) };
            let reward = noise(rng) + 0.4 * sign * x;
            let [later, again] = [(); 2].map(|()| reward + 0.4 * noise(rng));
            format!("{x:.3},{arm},{propensity:.1},{later:.2},{again:.2},{reward:.2}")
        });
        let report = analyse(&sandbox, flags);
        assert_eq!(finding(&report, "later_outcomes")["columns"], json!(["later", "again"]));
        assert!(answer(&report).starts_with("Personalise"), "{report}");
        assert_eq!(sandbox.json(&format!("train {LOG} {flags} --save model.bin"))["dim"], 1);
    }
}

#[test]
fn a_lead_that_comes_from_a_code_among_the_rewards_is_not_recommended() {
    for (better, is_recommended) in [("a", true), ("b", false)] {
        let sandbox = with_log("arm,click", 6000, |row, rng| {
            let arm = ["a", "b"][row % 2];
            let is_code = rng.random_bool(if arm == "a" { 0.02 } else { 0.08 });
            format!("{arm},{}", if is_code { -500 } else { rng.random_range(0..=9) + i32::from(arm == better) })
        });
        let report = analyse(&sandbox, "");
        assert_eq!(answer(&report).starts_with("Choose a"), is_recommended, "{report}");
        assert_eq!(answer(&report).contains("if they are codes or mistakes, b is"), !is_recommended, "{report}");
    }
}

#[test]
fn a_usual_code_for_a_missing_reward_is_left_out_unless_it_is_called_a_number() {
    let sandbox = with_log("arm,click", 4000, |row, rng| match row % 200 {
        1 => "b,-999".into(),
        _ => format!("{},{:.2}", ["a", "b"][row % 2], noise(rng) + 0.3 * (row % 2) as f64),
    });
    let report = analyse(&sandbox, "");
    assert_near(difference(&report, "b"), 0.3, 0.15);
    assert_eq!(report["events"], 3980);
    assert_eq!(analyse(&sandbox, "--numeric click")["best_arm"], "a");
}

#[test]
fn a_segment_that_always_pays_something_stays_a_feature() {
    let sandbox = with_log("subscriber,arm,click", 6000, |_, rng| {
        let is_subscriber = rng.random_bool(0.4);
        let arm = rng.random_range(0..2);
        let pays = is_subscriber || rng.random_bool([0.1, 0.4][arm]);
        let amount = 1.0 + rng.random::<f64>() + f64::from(is_subscriber && arm == 0);
        format!("{},{},{:.2}", u8::from(is_subscriber), ["a", "b"][arm], f64::from(pays) * amount)
    });
    let report = analyse(&sandbox, "");
    assert!(answer(&report).starts_with("Personalise"), "{report}");
}

#[test]
fn a_ramp_is_compared_day_by_day_in_every_command() {
    let sandbox = with_log("date,arm,click", 12_000, |_, rng| {
        let day = rng.random_range(1..15);
        let (share, level) = if day < 8 { (0.1, 0.35) } else { (0.5, 0.1) };
        let arm = usize::from(rng.random_bool(share));
        format!("2026-03-{day:02},{},{}", ["old", "new"][arm], click(level + 0.06 * arm as f64, rng))
    });
    let report = analyse(&sandbox, "");
    assert_eq!((&report["best_arm"], &finding(&report, "moving_shares")["columns"]), (&json!("new"), &json!(["date"])));
    assert_near(difference(&report, "new"), 0.06, 0.06);
    assert!(number(&report["arms"][0]["mean"]) < number(&report["arms"][1]["mean"]));
    sandbox.run(&format!("train {LOG} --save model.bin"));
    assert!(share_given(&sandbox, "new") > 0.99);
    assert_eq!(sandbox.json(&format!("replay {LOG} --repeats 0"))["best_single_arm"]["arm"], "new");
}

#[test]
fn arms_that_never_ran_together_are_not_compared() {
    let sandbox = with_log("date,arm,click", 4000, |_, rng| {
        let day = rng.random_range(1..15);
        format!("2026-03-{day:02},{},{}", if day < 8 { "old" } else { "new" }, click(0.02 * f64::from(day), rng))
    });
    let report = analyse(&sandbox, "");
    assert!(report["best_arm"].is_null() && report["arms"][0]["mean"].is_number());
    assert_eq!(finding(&report, "arm_decided_by")["columns"], json!(["date"]));
}

#[test]
fn a_column_within_which_the_arm_never_varies_is_the_unit() {
    let mut classes = Vec::new();
    let sandbox = with_log("k,dose,arm,click", 6000, |row, rng| {
        classes.extend((row < 100).then(|| (rng.random_range(10_000..90_000), rng.random_range(0..2), noise(rng))));
        let (id, arm, level) = classes[row % 100];
        format!("{id},{},{},{:.2}", arm * (1 + row % 30), ["a", "b"][arm], level + noise(rng))
    });
    let report = analyse(&sandbox, "");
    assert_eq!(finding(&report, "unit")["columns"], json!(["k"]));
    assert_eq!(finding(&report, "restates_arm")["columns"], json!(["dose"]));
    // Fifty classes in each arm give 0.8, and rows that are taken as independent 0.14.
    assert!((0.6..1.1).contains(&width(difference(&report, "b"))), "{report}");
}

#[test]
fn a_stray_arm_is_named_and_no_model_offers_it() {
    let sandbox = with_log("x,arm,click", 6000, |row, rng| {
        let x: f64 = rng.random_range(-1.0..1.0);
        let arm = rng.random_range(0..2);
        let reward = click(0.3 + 0.2 * [x, -x][arm], rng);
        if row % 3000 == 7 { format!("{x:.2},undefined,1") } else { format!("{x:.2},{},{reward}", ["a", "b"][arm]) }
    });
    for command in ["analyse", "train"] {
        let report = sandbox.json(&format!("{command} {LOG} --save model.bin"));
        assert!(finding(&report, "stray_arms")["text"].as_str().unwrap().contains("\"undefined\" (2 events)"));
        assert!((share_given(&sandbox, "a") - 0.5).abs() < 0.1 && share_given(&sandbox, "undefined") == 0.0);
    }
    let replay = sandbox.json(&format!("replay {LOG} --policy auto --repeats 0"));
    assert!(warns(&replay, "\"undefined\""));
    assert_near(&replay["policies"][0]["estimates"]["dr"], 0.39, 0.05);
}

#[test]
fn a_split_that_is_nearly_even_is_doubted_and_a_plainly_uneven_one_is_not() {
    for (share, is_doubted) in [(0.47, true), (0.5, false), (0.3, false)] {
        let sandbox = with_log("arm,click", 20_000, |_, rng| {
            let arm = usize::from(rng.random_bool(share));
            format!("{},{}", ["a", "b"][arm], click([0.2, 0.24][arm], rng))
        });
        let report = analyse(&sandbox, "");
        assert_eq!(
            (warns(&report, "near an even one"), answer(&report).starts_with("Choose")),
            (is_doubted, !is_doubted)
        );
    }
}

#[test]
fn users_who_saw_both_arms_are_counted() {
    let sandbox = with_log("user_id,arm,click", 5200, |row, rng| {
        let user = row % 4000;
        format!("u{user},{},{}", ["a", "b"][(user * user / 7 + row / 4000) % 2], click(0.2, rng))
    });
    assert!(answer(&analyse(&sandbox, "--user user_id")).contains("30% of the users"));
}

#[test]
fn blank_rewards_are_read_both_ways() {
    let sandbox = with_log("arm,click", 6000, |_, rng| {
        let arm = rng.random_range(0..2);
        let revenue = rng.random_bool([0.1, 0.2][arm]).then(|| format!("{:.0}", [50.0, 40.0][arm] + 5.0 * noise(rng)));
        format!("{},{}", ["none", "coupon"][arm], revenue.unwrap_or_default())
    });
    let report = analyse(&sandbox, "");
    assert_near(arm(&report, "coupon"), 8.0, 1.5);
    assert!(
        answer(&report).contains("read as unknown, none") && !warns(&analyse(&sandbox, "--missing zero"), "decide")
    );
}

#[test]
fn slates_whose_users_stop_at_a_click_or_whose_propensities_cannot_be_get_no_value() {
    let mut order = [0, 1, 2, 3, 4, 5];
    let mut has_clicked = false;
    let sandbox = with_log("request,position,p,arm,first,click", 9000, |row, rng| {
        let position = row % 3;
        order.swap(position, rng.random_range(position..6));
        let clicks = click(0.1 + 0.04 * order[position] as f64, rng);
        has_clicked &= position > 0;
        let first = clicks * u8::from(!has_clicked);
        has_clicked |= clicks == 1;
        format!("r{},{position},0.5,i{},{first},{clicks}", row / 3, order[position])
    });
    let run =
        |flags: &str| sandbox.json(&format!("analyse log.csv --arm arm --position position --request request {flags}"));
    let cases = [
        ("--reward first --ignore click", "dependent_slates"),
        ("--reward click --ignore first --propensity p", "propensities_too_large"),
    ];
    for (flags, kind) in cases {
        let report = run(flags);
        assert!(
            report["best_single_arm"].is_null()
                && answer(&report).contains(finding(&report, kind)["text"].as_str().unwrap())
        );
    }
}

#[test]
fn an_arm_with_one_lucky_click_is_not_named() {
    let sandbox = with_log("p,arm,click", 40_000, |row, rng| match row % 2000 {
        0 => format!("0.0005,shunned,{}", u8::from(row == 4000)),
        _ => format!("0.49975,{},{}", ["a", "b"][rng.random_range(0..2)], click(0.005, rng)),
    });
    assert_ne!(analyse(&sandbox, "--propensity p")["best_arm"], "shunned");
}

#[test]
fn the_features_of_arms_are_not_taken_to_predict_them() {
    let sandbox = with_log("wants,arm,click", 3000, |row, rng| {
        let wants = rng.random_range(0..2);
        // Chance gives one arm 7% more than its share.
        let item = if row % 43 == 0 { 0 } else { rng.random_range(0..4) };
        format!("{},p{item},{}", ["small", "large"][wants], click(if item % 2 == wants { 0.5 } else { 0.1 }, rng))
    });
    sandbox.write("items.csv", "arm,size\np0,small\np1,large\np2,small\np3,large\n");
    assert_eq!(analyse(&sandbox, "--arm-table items.csv")["answer"]["personalise"], true);
}

/// The reference figures are plain means. Each value must lie within a standard error of its own.
#[test]
#[ignore = "needs BANDIT_DATA"]
fn real_experiments_answer_with_only_the_arm_and_the_reward_named() {
    let cases = [
        ("secrecy.csv.gz --arm anysecrecytreatment --reward v_cong_primary_12", "1", 0.0240),
        ("charity.csv.gz --arm ratio --reward gave", "0", 0.0179),
        ("actg175.txt.gz --arm arms --reward cd420", "1", 403.2),
        ("star.csv.gz --arm stark --reward mathk", "small", 490.9),
        ("incentives.csv.gz --arm any --reward got", "1", 0.789),
        ("indomethacin.csv.gz --arm rx --reward outcome --minimise", "1_indomethacin", 0.092),
        ("schools.csv.gz --arm treatment --reward outcome.test.score", "1", 60.52),
    ];
    for (flags, name, mean) in cases {
        let report = Sandbox::new().json(&format!("analyse DATA/experiments/{flags}"));
        let value = arm(&report, name);
        assert!((number(&value["value"]) - mean).abs() < width(value) / 3.92, "{flags}: {value}");
        assert_eq!(report["best_arm"] == name, name != "0", "{flags}: {}", answer(&report));
    }
    // Adjusting for the count of week 96, which many patients lack, would take a sixth off this difference.
    let report = Sandbox::new().json("analyse DATA/experiments/actg175.txt.gz --arm arms --reward cd420");
    assert!((number(&difference(&report, "1")["value"]) - 67.0).abs() < 5.0, "{}", answer(&report));
}

#[test]
fn a_ramp_is_found_in_rows_that_come_in_its_order() {
    // The arms are equal. The share of b and the rate of both rise together.
    let sandbox = with_log("day,arm,click", 18_000, |row, rng| {
        let stage = row / 6000;
        let arm = if rng.random_bool([0.05, 0.25, 0.5][stage]) { "b" } else { "a" };
        format!("2026-03-{:02},{arm},{}", 1 + row / 1000, click([0.15, 0.3, 0.5][stage], rng))
    });
    let report = analyse(&sandbox, "");
    assert_eq!(finding(&report, "moving_shares")["columns"], json!(["day"]));
    assert!(number(&difference(&report, "b")["value"]).abs() < 0.03 && !answer(&report).contains("Choose"), "{report}");
}

#[test]
fn a_common_code_among_the_rewards_and_two_spellings_of_an_arm_are_pointed_out() {
    let sandbox = with_log("arm,click", 6000, |row, rng| {
        let rating = if rng.random_bool(0.04) { -88 } else { rng.random_range(0..=10) };
        format!("{},{rating}", ["old", "new", "New"][row % 3])
    });
    let report = analyse(&sandbox, "");
    assert!(finding(&report, "far_rewards")["text"].as_str().unwrap().contains("-88"));
    assert!(finding(&report, "alike_arms")["text"].as_str().unwrap().contains(r#""New""#));
}

#[test]
fn the_segments_of_a_report_of_counts_are_compared_apart() {
    // a is the better ad on both devices, but b is shown mostly on phones, where all ads do well.
    let rows = "phone,a,4000,400\nphone,b,16000,1280\ndesk,a,16000,640\ndesk,b,4000,80\n";
    let sandbox = Sandbox::new();
    sandbox.write("log.csv", format!("device,arm,shown,click\n{rows}"));
    let report = analyse(&sandbox, "--trials shown");
    assert!((number(&difference(&report, "b")["value"]) + 0.02).abs() < 0.003, "{report}");
    assert!(answer(&report).contains("Choose a"), "{report}");
}

#[test]
fn no_output_replaces_an_input() {
    let sandbox = with_log("arm,click", 400, |row, rng| format!("{},{}", row % 2, click(0.3, rng)));
    let before = sandbox.read("log.csv");
    for command in ["analyse", "train", "replay --policy auto"] {
        sandbox.assert_refused(&format!("{command} log.csv --arm arm --reward click --save ./log.csv"), &["also read"]);
    }
    sandbox.run("train log.csv --arm arm --reward click --save model.bin");
    for out in ["log.csv", "model.bin"] {
        sandbox.assert_refused(&format!("predict model.bin log.csv --out {out}"), &["also read"]);
    }
    assert_eq!(sandbox.read("log.csv"), before);
}
