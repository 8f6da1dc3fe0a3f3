use crate::support::{assert_refused, logged, options, read, read_with};

pub const ADF: &str = "\
shared |User tom age:2
|Action news
0:-1.5:0.25 'tag |Action:3 sport

|Action news
|Action sport

0:0:1 |Action news
";

#[test]
fn costs_namespaces_and_crosses() {
    let (events, skipped) = read_with(ADF, &options("")).unwrap();
    // In order of name: news, sport, age, age × news, age × sport, tom, tom × news, tom × sport, constant.
    let [news, sport] = [[1.0, 0.0, 2.0, 2.0, 0.0, 1.0, 1.0, 0.0, 1.0], [0.0, 3.0, 2.0, 0.0, 6.0, 1.0, 0.0, 3.0, 1.0]];
    assert_eq!(events[0], (vec![0, 1], [news, sport].concat(), 1.0, logged(1, 1.5, Some(0.25))));
    assert_eq!((events.len(), events[1].0.len(), skipped.kinds()[0].count), (2, 1, 1));
    assert_eq!(read(ADF, "cross=UA"), events);
    assert_eq!(read(ADF.replace('\n', "\r\n").trim_end(), ""), events);
    assert_eq!(read(ADF, "cross=none")[0].1[..5], [1.0, 0.0, 2.0, 1.0, 1.0]);
    // A namespace crossed with itself gives each pair once: age², age × tom and tom².
    assert_eq!(read(ADF, "cross=UU")[1].1.len(), 5 + 3);
}

#[test]
fn many_features_are_hashed_into_a_bounded_dimension() {
    let text = format!("0:1:0.5 | {}\n| b\n", (0..3000).map(|n| format!("f{n} ")).collect::<String>());
    let values = read(text, "").swap_remove(0).1;
    let (first, second) = values.split_at(512);
    // Random signs keep the squared length near the number of features.
    assert!((2400.0..3600.0).contains(&first.iter().map(|value| value * value).sum::<f64>()));
    // Saved models depend on these places, which come from a separate implementation of the hash.
    let places: Vec<(usize, f64)> = second.iter().copied().enumerate().filter(|(_, value)| *value != 0.0).collect();
    assert_eq!(places, [(171, -1.0), (384, -1.0)]);
}

#[test]
fn faults_are_named_with_their_line() {
    for (from, to, words) in [
        ("0.25", "0", &["line 3", "(0, 1]"][..]),
        ("0.25", "1.5", &["line 3", "1.5"]),
        ("0:-1.5:0.25", "0:-1.5", &["line 3", "action:cost:probability"]),
        ("-1.5", "nan", &["line 3", "cost"]),
        ("age:2", "age:inf", &["line 1", "age:inf"]),
        ("age:2", "age:", &["line 1", "missing"]),
        ("\n|Action news\n0", "\n0:1:1 |Action news\n0", &["line 3", "second label"]),
        ("\n|Action sport", "\nshared | x", &["line 6", "must come first"]),
        ("\n|Action sport", "\nsport", &["line 6", "no `|`"]),
    ] {
        assert_refused(read_with(ADF.replacen(from, to, 1), &options("")), words);
    }
    assert_refused(read_with(ADF, &options("arm=1")), &["--arm is for tables"]);
}
