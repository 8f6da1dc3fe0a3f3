//! Simulated logs that break an assumption of replay. Each gets the right answer, or the reason for none.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::support::{Sandbox, find, number, warns};

/// A folder with `log.csv`, whose rows come from `row`.
pub fn with_log(header: &str, rows: usize, mut row: impl FnMut(usize, &mut ChaCha8Rng) -> String) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    sandbox.write("log.csv", format!("{header}\n{}", (0..rows).map(|at| row(at, &mut rng) + "\n").collect::<String>()));
    sandbox
}

pub fn click(chance: f64, rng: &mut ChaCha8Rng) -> u8 {
    rng.random_bool(chance).into()
}

fn pick(arms: u32, rng: &mut ChaCha8Rng) -> usize {
    rng.random_range(0..arms) as usize
}

fn replay(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.json(&format!("replay log.csv --arm arm --reward click {flags}"))
}

fn estimate<'a>(report: &'a Value, policy: &str, kind: &str) -> &'a Value {
    &find(&report["policies"], "policy", policy)["estimates"][kind]
}

#[track_caller]
fn assert_near(interval: &Value, truth: f64, tolerance: f64) {
    assert!((number(&interval["value"]) - truth).abs() < tolerance, "{interval} is not near {truth}");
}

/// Arm a pays x and arm b 1 − x, so the best policy earns 0.75.
fn crossing(_: usize, rng: &mut ChaCha8Rng) -> String {
    let x = rng.random::<f64>();
    let arm = pick(2, rng);
    format!("{},{},{x:.3},{:.2}", ["a", "b"][arm], click([x, 1.0 - x][arm], rng), rng.random::<f64>())
}

#[test]
fn a_clean_uniform_log_draws_no_warning_and_gets_an_answer() {
    let sandbox = with_log("arm,click,x,load", 8000, crossing);
    let flags = "--intercept --load load --policy random --policy ada-linucb";
    let report = replay(&sandbox, flags);
    assert_eq!(report["warnings"], serde_json::json!([]));
    assert_eq!(report["answer"]["winner"], "ada-linucb");
    assert_near(estimate(&report, "ada-linucb", "dr"), 0.375, 0.02);
    assert_near(&report["logging_policy"], 0.25, 0.02);
    assert_eq!(report["policies"][1]["live_rounds"], report["policies"][1]["matches"]);

    let answer = report["answer"]["text"].as_str().unwrap();
    let page = sandbox.read("results/replay.html");
    assert!(sandbox.run(&format!("replay log.csv --arm arm --reward click {flags}")).trim_end().ends_with(answer));
    assert!(page.find("ada-linucb is best").unwrap() < page.find("<table").unwrap());
    assert!(!page.contains("src=") && page.matches("href=").count() == page.matches("href=\"data:").count());
    assert!(replay(&sandbox, &format!("{flags} --repeats 0"))["answer"]["winner"].is_null());

    let late = replay(&sandbox, &format!("{flags} --delay 2000"));
    assert!(number(&estimate(&late, "ada-linucb", "dr")["value"]) < 0.34);
}

fn skewed(at: usize, rng: &mut ChaCha8Rng) -> String {
    let arm = if rng.random_bool(0.8) { 1 } else { pick(5, rng) };
    let propensity = if at == 700 {
        1e-9
    } else if arm == 1 {
        0.84
    } else {
        0.04
    };
    format!("{arm},{},{propensity},1", click(if arm == 1 { 0.5 } else { 0.3 }, rng))
}

#[test]
fn a_skewed_log_stands_for_a_shorter_live_run_and_one_tiny_propensity_does_not_spoil_it() {
    let sandbox = with_log("arm,click,p,one", 20_000, skewed);
    let report = replay(&sandbox, "--propensity p --features one --policy linucb --policy random");
    let linucb = &report["policies"][0];
    assert!((700.0..900.0).contains(&number(&linucb["live_rounds"])) && number(&linucb["matches"]) > 5000.0);
    let random = estimate(&report, "random", "ips");
    assert_near(random, 0.34, 0.03);
    assert!(number(&random["high"]) - number(&random["low"]) < 0.08);
}

#[test]
fn choices_that_a_fixed_rule_never_made_get_no_estimate() {
    let row = |_, rng: &mut ChaCha8Rng| {
        let x = rng.random::<f64>();
        format!("{},{},{x:.3},{},1", if x < 0.5 { "a" } else { "b" }, click(0.6, rng), if x < 0.5 { "b" } else { "a" })
    };
    let sandbox = with_log("arm,click,x,other,p", 3000, row);
    let unknown = replay(&sandbox, "--features x");
    assert!(estimate(&unknown, "linucb", "dr").is_null() && warns(&unknown, "the features predict the arm"));
    let known = replay(&sandbox, "--propensity p --choice other --policy random");
    assert!(estimate(&known, "column:other", "dr").is_null() && warns(&known, "unsupported"));
    assert!(known["answer"]["text"].as_str().unwrap().contains("cannot tell"));
}

#[test]
fn late_and_misspelt_arms_are_named_and_freeze_no_policy() {
    let row = |start: usize, typo: usize| {
        move |at: usize, rng: &mut ChaCha8Rng| {
            let arms = if at < start { 2 } else { 3 };
            let arm = pick(arms, rng);
            let name = if at == typo { "C" } else { ["a", "b", "c"][arm] };
            format!("{name},{},{}", click([0.2, 0.5, 0.3][arm], rng), 1.0 / f64::from(arms))
        }
    };
    for (start, typo, words) in [(2700, usize::MAX, "\"c\" (from event 27"), (0, 1500, "misspelling of \"c\"")] {
        let report = replay(&with_log("arm,click,p", 3000, row(start, typo)), "--propensity p --intercept");
        assert!(warns(&report, words), "{}", report["warnings"]);
        assert_near(estimate(&report, "linucb", "ips"), 0.47, 0.06);
    }
}

#[test]
fn an_action_that_is_never_logged_is_left_out() {
    let event = |_, rng: &mut ChaCha8Rng| {
        let chosen = pick(3, rng);
        let label = format!("0:-{}:0.3333 ", click([0.2, 0.8, 0.3][chosen], rng));
        (0..4).map(|arm| format!("{}|A a{arm}\n", if arm == chosen { &label } else { "" })).collect()
    };
    let report = with_log("", 3000, event).json("replay log.csv");
    assert!(warns(&report, "never logged"));
    assert_near(estimate(&report, "linucb", "dr"), 0.78, 0.06);
}

#[test]
fn targeting_is_noticed_although_the_arm_counts_are_even() {
    let row = |_, rng: &mut ChaCha8Rng| {
        let group = pick(2, rng);
        let arm = if rng.random_bool(0.9) { group } else { 1 - group };
        format!("{arm},{},{group}", click(if arm == group { 0.5 } else { 0.1 }, rng))
    };
    let sandbox = with_log("arm,click,group", 8000, row);
    let report = replay(&sandbox, "--policy random");
    assert!(estimate(&report, "random", "ips").is_null() && warns(&report, "--estimate-propensity"));
    let report = replay(&sandbox, "--policy random --estimate-propensity");
    assert_near(estimate(&report, "random", "ips"), 0.3, 0.03);
    assert_eq!(report["propensities"], "estimated");
}

#[test]
fn sorted_rows_are_noticed_and_can_be_shuffled() {
    for (column, key) in [(0, "sorted by arm"), (1, "sorted by reward")] {
        let sandbox = with_log("arm,click,x,load", 6000, crossing);
        let text = sandbox.read("log.csv");
        let mut lines: Vec<&str> = text.lines().collect();
        lines[1..].sort_by_key(|line| line.split(',').nth(column));
        sandbox.write("log.csv", lines.join("\n"));
        let report = replay(&sandbox, "--features x --intercept");
        assert!(warns(&report, key) && estimate(&report, "linucb", "dr").is_null());
        assert_near(estimate(&replay(&sandbox, "--features x --intercept --shuffle"), "linucb", "dr"), 0.74, 0.03);
    }
}

#[test]
fn a_dated_trace_is_joined_by_time() {
    let row = |at, rng: &mut ChaCha8Rng| {
        format!("2024-05-0{} 12:00,{},{}", 1 + usize::from(at % 10 == 0), pick(2, rng), click(0.99, rng))
    };
    let sandbox = with_log("ts,arm,click", 2000, row);
    sandbox.write("now.csv", "day,n\n2024-05-02,10\n2024-05-01,100\n");
    sandbox.write("old.csv", "day,n\n2019-05-02,10\n2019-05-01,100\n");
    let flags = "--intercept --policy random";
    assert_near(estimate(&replay(&sandbox, &format!("{flags} --trace now.csv --time ts")), "random", "ips"), 0.9, 0.02);
    assert!(warns(&replay(&sandbox, &format!("{flags} --trace now.csv")), "--time ts"));
    sandbox.assert_refused("replay log.csv --arm arm --reward click --intercept --trace old.csv --time ts", &["2019"]);
    let traffic = replay(&sandbox, &format!("{flags} --time ts --traffic day"));
    assert_near(estimate(&traffic, "random", "ips"), 0.99 * (0.9 + 0.1 / 9.0), 0.02);
}

#[test]
fn settings_that_decide_the_result_get_a_warning_with_the_cure() {
    let levels = |scale: f64| {
        move |_, rng: &mut ChaCha8Rng| {
            let arm = pick(3, rng);
            let reward = scale * ([0.5, 0.7, 0.6][arm] + rng.random_range(-0.2..0.2));
            format!("{arm},{reward:.3},{:.3},{}", rng.random_range(-1.0..1.0), 100_000 + pick(800_000, rng))
        }
    };
    let plain = with_log("arm,click,x,user_id", 3000, levels(1.0));
    assert!(warns(&replay(&plain, "--features x"), "--intercept"));
    assert!(!warns(&replay(&plain, "--features x --intercept"), "--intercept"));
    assert!(warns(&replay(&plain, "--intercept"), "user_id"));

    let revenue = with_log("arm,click,x,user_id", 3000, levels(100.0));
    assert!(warns(&replay(&revenue, "--features x --intercept --alpha 1.5"), "far below the rewards' scale"));
    revenue.run("tune log.csv --arm arm --reward click --features x --intercept --policy linucb");
    assert!(warns(&replay(&with_log("arm,click,x,user_id", 300, levels(0.0)), "--features x"), "no reward varies"));
}

#[test]
fn the_user_s_own_policy_stands_beside_ours() {
    let row = |_, rng: &mut ChaCha8Rng| {
        let group = pick(3, rng);
        let arm = pick(3, rng);
        format!("{arm},{},{group},{group},{}", click(if arm == group { 0.6 } else { 0.2 }, rng), u8::from(arm == group))
    };
    let report = replay(&with_log("arm,click,x,mine,chance", 9000, row), "--choice mine --target-probability chance");
    assert_near(estimate(&report, "column:mine", "ips"), 0.6, 0.04);
    assert_eq!(estimate(&report, "column:mine", "ips")["value"], estimate(&report, "column:chance", "ips")["value"]);
    assert_eq!(report["dim"], 1);
}

#[test]
fn a_feature_that_gives_the_arm_away_is_noticed() {
    let row = |_, rng: &mut ChaCha8Rng| {
        let arm = pick(3, rng);
        format!("{arm},{},0.3333,2,{}", click([0.1, 0.2, 0.6][arm], rng), u8::from(arm == 2))
    };
    let report = replay(&with_log("arm,click,p,mine,after", 4000, row), "--propensity p --choice mine");
    assert!(warns(&report, "\"after\" seems to follow from the arm") && report["left_out"][0]["column"] == "after");
    assert_near(estimate(&report, "column:mine", "dr"), 0.6, 0.05);
}

#[test]
fn names_stay_text_in_the_page() {
    let sandbox = with_log("arm,click,<script>x,<b>mine", 300, |at, rng| {
        format!("<i>{},{},{}.5,<i>0", pick(2, rng), click(0.5, rng), at % 7)
    });
    replay(&sandbox, "--choice <b>mine");
    let page = sandbox.read("results/replay.html");
    assert!(page.contains("&lt;b&gt;mine") && !page.contains("<script>") && !page.contains("<b>mine"));
}

#[allow(dead_code)]
#[path = "../../benches/side_by_side/coverage.rs"]
mod coverage;

/// A small sample of `cargo xtask bench coverage`.
#[test]
fn replays_of_a_skewed_log_agree_with_live_runs() {
    let audit =
        coverage::audit(coverage::Kind { logger: coverage::Logger::FavoursBest, has_contexts: false, delay: 1 }, 60);
    assert!(audit.coverage.iter().all(|&share| share > 0.88), "{:?}", audit.coverage);
    assert!((audit.replayed.0 - audit.live.0).abs() < 3.0 * audit.replayed.1.hypot(audit.live.1));
    assert!(audit.wrong_winners < 0.06);
}

#[test]
fn a_log_whose_last_clicks_are_missing_is_warned_of() {
    let sandbox = Sandbox::new();
    for (missing, is_warned) in [(0, false), (20, false), (600, true)] {
        let is_click = |at: usize| at < 6000 && (at == 5999 || (at as f64 * 0.618_034).fract() < 0.1);
        let row = |at: usize| format!("{},{},{}\n", at % 5, at * at / 7 % 3, u8::from(is_click(at)));
        sandbox.write("log.csv", format!("x,arm,r\n{}", (0..6000 + missing).map(row).collect::<String>()));
        for command in ["train --save model.bin", "analyse", "replay --repeats 0"] {
            let report = sandbox.json(&format!("{command} log.csv --arm arm --reward r"));
            assert_eq!(warns(&report, &format!("the last {missing} rewards are all 0")), is_warned, "{report}");
        }
    }
}

#[test]
fn a_few_far_rewards_are_named_but_a_smooth_long_tail_is_not() {
    let sandbox = Sandbox::new();
    let train = |reward: &dyn Fn(usize, f64) -> f64| {
        let row = |at: usize| format!("{},{}\n", at * at / 7 % 3, reward(at, (at as f64 * 0.618_034 + 0.3).fract()));
        sandbox.write("log.csv", format!("arm,r\n{}", (0..12_000).map(row).collect::<String>()));
        sandbox.json("train log.csv --arm arm --reward r --save model.bin")
    };
    for (every, words) in [(12_000, "is 99999, while"), (1200, "one of 10 far ones"), (150, "one of 80 far ones")] {
        let report = train(&|at, draw| if at % every == 98 { 99_999.0 } else { draw });
        assert!(warns(&report, words) && warns(&report, "line 100"), "{report}");
    }
    assert!(!warns(&train(&|_, draw| (1.0001 - draw).powf(-0.9)), "the estimates"));
}
