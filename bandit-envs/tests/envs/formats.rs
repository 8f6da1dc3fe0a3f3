//! Logs as warehouses write them. `fixtures/make.py` wrote the fixtures with pyarrow and Polars.

use bandit_envs::{Log, LogFile, Model, Outcome, Seed, Trace, TraceOptions};

use crate::support::{Seen, assert_refused, file, fixture, gzip, logged, options, read, read_with, scan};

pub const ROLES: &str = "arm=arm reward=click propensity=p offered=on features=x,plan,emb,user.age time=ts";
pub const JSON_LINES: &str = r#"{"ts": "2024-01-02", "arm": "b", "r": 1, "on": ["a", "b"], "user": {"age": 30, "new": true}, "e": [1, 2]}
{"r": 0.5, "arm": "a", "ts": "2024-01-01", "on": ["a"], "e": [3, 4.5], "user": {"new": false, "age": 41}}
"#;

fn events(name: &str) -> Vec<Seen> {
    scan(&LogFile::open(&[fixture(name)], &options(ROLES), Model::Disjoint).unwrap()).unwrap().0
}

#[test]
fn every_form_gives_the_events_of_the_csv_file() {
    let expected = events("log.csv");
    assert_eq!((expected.len(), expected[0].1.len()), (30, 1 + 3 + 3 + 1));
    for name in
        ["plain.parquet", "snappy.parquet", "gzip.parquet", "polars.parquet", "spark", "log.jsonl", "log.csv.zst"]
    {
        assert_eq!(events(name), expected, "{name}");
    }
}

#[test]
fn every_form_gives_the_same_trace() {
    let mut options = TraceOptions::default();
    options.column = Some("user.age".into());
    let values = |name| Trace::read(&fixture(name), &options).unwrap().values().to_vec();
    for name in ["snappy.parquet", "spark", "log.jsonl", "log.csv.zst"] {
        assert_eq!(values(name), values("log.csv"), "{name}");
    }
}

#[test]
fn json_lines_are_flattened_whatever_the_order_of_their_keys() {
    let seen = read(JSON_LINES, "arm=arm reward=r offered=on time=ts features=user.age,e");
    assert_eq!(seen[0], (vec![0], vec![41.0, 3.0, 4.5], 1.0, logged(0, 0.5, None)));
    assert_eq!(seen[1], (vec![0, 1], vec![30.0, 1.0, 2.0], 1.0, logged(1, 1.0, None)));
}

#[test]
fn a_folder_s_parts_are_read_in_order_without_its_markers() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("part-10.csv", "c,x\nb,2\n"),
        ("part-2.csv", "x,c\n1,a\n"),
        ("part-3.csv", ""),
        ("_SUCCESS", ""),
        (".part-2.csv.crc", "\0"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let log = LogFile::open(&[folder.path()], &options("label=c features=x"), Model::Disjoint).unwrap();
    assert_eq!(scan(&log).unwrap().0, read("c,x\na,1\nb,2\n", "label=c features=x"));
}

#[test]
fn gzip_may_be_padded_with_zeros() {
    let text = "c,x\na,1.5\nb,2\n";
    assert_eq!(read([gzip(text), vec![0; 700]].concat(), "label=c"), read(text, "label=c"));
}

#[test]
fn lists_reward_columns_and_an_arm_table() {
    let seen = read(
        "arm,r,on,e\nb,1,\"['a', 'b', 'c']\",\"[1, 2.5]\"\nc,0,\"[\"\"c\"\"]\",[3 4]\n",
        "arm=arm reward=r offered=on features=e",
    );
    assert_eq!(seen[0], (vec![0, 1, 2], vec![1.0, 2.5], 1.0, logged(1, 1.0, None)));
    assert_eq!((&seen[1].0, &seen[1].1), (&vec![2], &vec![3.0, 4.0]));

    let saved = file("x,a,b\n0.5,1,3\n");
    let log = LogFile::open(&[&saved], &options("rewards=a,b"), Model::Disjoint).unwrap();
    let mut rewards = Vec::new();
    let mut visit = |event: &bandit_envs::Event<'_>| {
        rewards.extend([event.reward(0), event.reward(1)]);
        std::ops::ControlFlow::Continue(())
    };
    log.scan(Seed::new(1, 0), &mut visit).unwrap();
    assert_eq!(rewards, [Some(1.0), Some(3.0)]);

    let arms = file("price,arm\n7.5,b\n2.5,a\n");
    let roles = options(&format!("arm=arm reward=r features=x arm-table={}", arms.path().display()));
    assert_eq!(read_with("arm,r,x\na,1,0.5\nb,0,2\n", &roles).unwrap().0[0].1, [0.5, 2.5, 0.5, 7.5]);
    assert_refused(read_with("arm,r,x\na,1,0.5\nz,0,2\n", &roles), &["\"z\""]);
}

#[test]
fn events_of_one_time_keep_their_order() {
    let rows: String = (0..5000u64).map(|row| format!("{},a,{row},0.5\n", 1_700_000_000 + row * 7919 % 1000)).collect();
    let seen = read(format!("t,arm,r,x\n{rows}"), "arm=arm reward=r time=t");
    let rows = seen.iter().map(|event| if let Outcome::Logged { reward, .. } = event.3 { reward as u64 } else { 0 });
    assert!(seen.len() == 5000 && rows.map(|row| (row * 7919 % 1000, row)).is_sorted());
}

#[test]
fn what_is_not_read_is_refused_by_name() {
    let deep = format!("{}1{}\n", "{\"a\":".repeat(40), "}".repeat(40));
    let parquet = std::fs::read(fixture("snappy.parquet")).unwrap();
    for (bytes, word) in [
        (&b"PK\x03\x04\x14\0\0\0[Content_Types].xml"[..], "xlsx"),
        (b"PK\x03\x04\x14\0\0\0log.csv", "zip"),
        (b"[\n{\"a\": 1}\n]", "JSON Lines"),
        (deep.as_bytes(), "limit of 32"),
        (&std::fs::read(fixture("brotli.parquet")).unwrap(), "Brotli"),
        (&parquet[..parquet.len() - 9], "truncated"),
        (b"x,arm\n1,\n2,\n", "empty"),
    ] {
        assert_refused(read_with(bytes, &options("label=arm")), &[word]);
    }
}

#[test]
fn very_wide_tables_and_very_many_arms_get_an_answer() {
    let row = |cell: fn(usize) -> String| (0..99_000).map(cell).collect::<Vec<_>>().join(",") + "\n";
    let wide = row(|at| format!("c{at}")) + &row(|at| at.to_string()) + &row(|at| format!("{at}.5"));
    assert_refused(read_with(wide, &options("label=c0")), &["4096"]);
    let rows: String = (0..100_000).map(|row| format!("u{row},1,0.5\n")).collect();
    let opened = LogFile::open(&[&file(format!("arm,r,x\n{rows}"))], &options("arm=arm reward=r"), Model::Disjoint);
    assert_refused(opened, &["arm"]);
}
