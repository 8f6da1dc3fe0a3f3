//! From a log through `train` to `predict`, on simulated logs with awkward columns.

use rand::RngExt;

use crate::misleading::{click, with_log};
use crate::support::{Sandbox, number, warns};

const TRAIN: &str = "train log.csv --arm arm --reward click --save model.bin";

fn choices(sandbox: &Sandbox, records: &str, flags: &str) -> Vec<String> {
    sandbox.write("new.csv", records);
    sandbox
        .run(&format!("predict model.bin new.csv {flags}"))
        .lines()
        .skip(1)
        .map(|line| line.split(',').next().unwrap().into())
        .collect()
}

#[test]
fn a_wide_column_keeps_its_common_values() {
    let sandbox = with_log("city,arm,click", 12_000, |row, rng| {
        let city = if row % 2 == 0 { rng.random_range(0..2) } else { rng.random_range(2..5000) };
        let arm = rng.random_range(0..2);
        format!("c{city},{arm},{}", click(if city.min(2) % 2 == arm { 0.6 } else { 0.3 }, rng))
    });
    assert!(warns(&sandbox.json(&format!("{TRAIN} --max-categories 8")), "8 commonest"));
    assert_eq!(choices(&sandbox, "city\nc0\nc1\nnew\n", ""), ["0", "1", "0"]);
}

#[test]
fn words_become_features() {
    let sandbox = with_log("prompt,arm,click", 2000, |row, rng| {
        let kind = rng.random_range(0..2);
        let arm = rng.random_range(0..2);
        format!(
            "write {} no{row},{},{}",
            ["a poem", "code"][kind],
            ["small", "large"][arm],
            click(if kind == arm { 0.8 } else { 0.2 }, rng)
        )
    });
    sandbox.run(&format!("{TRAIN} --text prompt --max-categories 8"));
    assert_eq!(choices(&sandbox, "prompt\nA POEM now\nfix my code!\n", ""), ["small", "large"]);
}

#[test]
fn arms_that_the_log_lacks_are_chosen_by_their_features() {
    let sandbox = with_log("likes,arm,click", 4000, |_, rng| {
        let likes = rng.random_range(0..2);
        let arm = rng.random_range(0..20);
        format!("{},i{arm},{}", ["rock", "jazz"][likes], click(if arm % 2 == likes { 0.6 } else { 0.2 }, rng))
    });
    sandbox.write(
        "items.csv",
        (0..22).fold("arm,genre\n".into(), |rows: String, arm| format!("{rows}i{arm},{}\n", ["rock", "jazz"][arm % 2])),
    );
    assert!(!warns(&sandbox.json(&format!("{TRAIN} --arm-table items.csv")), "never saw"));
    assert_eq!(choices(&sandbox, "likes,offered\nrock,i21 i20\njazz,i20 i21\n", "--offered offered"), ["i20", "i21"]);
}

#[test]
fn columns_go_by_name_and_a_missing_number_is_read_as_the_mean() {
    let sandbox = with_log("arm,click,2023,2024", 2000, |_, rng| {
        let x = [rng.random::<f64>(), rng.random::<f64>()];
        let arm = rng.random_range(0..2);
        format!("{},{},{:.2},{:.2}", ["none", "5%"][arm], click(x[arm], rng), x[0], x[1])
    });
    sandbox.run(TRAIN);
    assert_eq!(choices(&sandbox, "2024,2023\n0.9,0.1\n0.1,0.9\n", ""), ["5%", "none"]);
    sandbox.write("new.csv", "2023,2024\n,0.9\n,0.1\n");
    sandbox.assert_refused("predict model.bin new.csv --missing error", &["line 2"]);
    assert_eq!(choices(&sandbox, &sandbox.read("new.csv"), ""), ["5%", "none"]);
}

#[test]
fn every_spelling_of_a_time_gives_the_same_hours() {
    let spellings: [fn(usize) -> String; 6] = [
        |hour| format!("2024-03-02 {hour:02}:30:00"),
        |hour| format!("20240302{hour:02}3000"),
        |hour| format!("{}", 45353.0 + (hour as f64 + 0.5) / 24.0),
        |hour| format!("20240302T{hour:02}3000Z"),
        |hour| format!("2024-03-02 {hour:02}:30:00 +0000 UTC"),
        |hour| format!("02/Mar/2024:{hour:02}:30:00 +0000"),
    ];
    for spell in spellings {
        let sandbox = with_log("ts,x,arm,click", 240, |row, rng| {
            format!("{},1,{},{}", spell(row / 10), row % 2, click(0.5, rng))
        });
        let report = sandbox.json("replay log.csv --arm arm --reward click --time ts --traffic hour --policy linucb");
        assert!(report["input"].to_string().contains("24 values"), "{}: {}", spell(0), report["input"]);
    }
}

#[test]
fn an_event_that_might_have_been_dropped_counts_for_more() {
    let event = |cost: i32, pdrop: f64| {
        format!(
            r#"{{"_label_cost":{cost},"_label_probability":0.5,"_labelIndex":0,"pdrop":{pdrop},"c":{{"_multi":[{{"a":1}},{{"b":1}}]}}}}"#
        )
    };
    let sandbox = Sandbox::new();
    sandbox.write("log.json", format!("{}\n{}\nnot JSON\n", event(-1, 0.0), event(0, 0.75)).repeat(100));
    let report = sandbox.json("replay log.json --policy linucb");
    assert!((number(&report["logging_policy"]["value"]) - 0.2).abs() < 1e-9 && warns(&report, "not being JSON: 100"));
}

#[test]
fn each_item_of_a_list_of_text_is_a_feature() {
    let sandbox = with_log("tags,arm,click", 2000, |_, rng| {
        let kind = rng.random_range(0..2);
        let arm = rng.random_range(0..2);
        let other = rng.random_range(0..9);
        let chance = if kind == arm { 0.8 } else { 0.2 };
        format!("\"['t{other}', '{}']\",{},{}", ["C++", "C"][kind], ["small", "large"][arm], click(chance, rng))
    });
    sandbox.run(TRAIN);
    assert_eq!(choices(&sandbox, "n,tags\n1,\"['C', 'new']\"\n2,['C++']\n", ""), ["large", "small"]);
}

/// `train` wrote the models from simulated logs, and `predict` the decisions. They must never be rewritten.
#[test]
fn models_with_words_tags_pooled_values_costs_and_positions_open() {
    let sandbox = Sandbox::new();
    let fixtures = "CRATE/tests/fixtures/v1-keys";
    let stored = [include_str!("../fixtures/v1-keys/table.csv"), include_str!("../fixtures/v1-keys/slates.csv")];
    for (name, stored) in ["table", "slates"].into_iter().zip(stored) {
        let line = format!("predict {fixtures}/{name}.bin {fixtures}/records.jsonl --scores --top 2 --seed 1");
        let output = sandbox.run(&line);
        let ends = [',', '\n'];
        assert_eq!(output.split(ends).count(), stored.split(ends).count());
        for (now, then) in output.split(ends).zip(stored.split(ends)) {
            let gap = now.parse::<f64>().ok().zip(then.parse::<f64>().ok()).map(|(now, then)| (now - then).abs());
            assert!(now == then || gap.is_some_and(|gap| gap < 1e-9), "{output}");
        }
        assert_eq!(warns(&sandbox.json(&line), "in a random order"), name == "table");
    }
}
