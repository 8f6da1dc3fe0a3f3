//! Seeded property tests of the hand-written parsers. `FUZZ_ROUNDS` makes the mutation test longer.

use bandit_envs::{LogFile, Model, Outcome};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{file, fixture, options, read, read_with, scan, trace};

/// A number with its thousands grouped.
fn spelt(value: f64, mark: char, grouping: &str) -> String {
    let plain = format!("{:.2}", value.abs());
    let (whole, fraction) = plain.split_once('.').unwrap();
    let groups: Vec<&str> = whole.as_bytes().rchunks(3).rev().map(|group| str::from_utf8(group).unwrap()).collect();
    format!("{}{}{mark}{fraction}", if value < 0.0 { "-" } else { "" }, groups.join(grouping))
}

#[test]
fn what_the_csv_crate_writes_reads_back() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let labels = ["a b", "a,b", "a;b", "é\tü", "say \"hi\"", "two\nlines"];
    for _ in 0..300 {
        let (mark, grouping) =
            *[('.', ""), ('.', ","), ('.', "'"), (',', ""), (',', "."), (',', " ")].choose(&mut rng).unwrap();
        let mut writer = csv::WriterBuilder::new();
        writer.delimiter(*b",;\t".choose(&mut rng).unwrap());
        writer.quote_style(*[csv::QuoteStyle::Always, csv::QuoteStyle::Necessary].choose(&mut rng).unwrap());
        writer.terminator(*[csv::Terminator::CRLF, csv::Terminator::Any(b'\n')].choose(&mut rng).unwrap());
        let mut writer = writer.from_writer(Vec::new());
        writer.write_record(["x", "class", "z"]).unwrap();
        let mut number =
            || f64::from(rng.random_range(-1_000_000_000..1_000_000_000) >> rng.random_range(0..30)) / 100.0;
        let rows: Vec<(usize, [f64; 2])> = (0..12).map(|n| (n * 5 % 6, [number(), number()])).collect();
        for (label, [x, z]) in &rows {
            writer.write_record([&spelt(*x, mark, grouping), labels[*label], &spelt(*z, mark, grouping)]).unwrap();
        }
        let bytes = writer.into_inner().unwrap();
        let seen: Vec<_> = read(&bytes, "label=class").into_iter().map(|(_, x, _, outcome)| (outcome, x)).collect();
        // The labels above are in sorted order but for the one that starts with é.
        let expected: Vec<_> =
            rows.iter().map(|&(label, x)| (Outcome::Label([0, 1, 2, 5, 3, 4][label]), x.to_vec())).collect();
        assert_eq!(seen, expected, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn dates_that_jiff_prints_sort_as_it_does() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for pattern in ["%F", "%d/%m/%Y", "%m/%d/%y %I:%M %p", "%d.%m.%Y %T", "%a %b %e %Y", "%d %B %Y", "%FT%TZ"] {
        let hours: Vec<i64> = (0..60).map(|n| 24 * (n * 37 % 61 * 200) + rng.random_range(0..24)).collect();
        let moment =
            |hour: &i64| jiff::civil::date(1990, 1, 1).at(0, 0, 0, 0) + jiff::SignedDuration::from_hours(*hour);
        let rows: String =
            hours.iter().map(|hour| format!("{};{}\n", moment(hour).strftime(pattern), hour + 1)).collect();
        assert!(trace(format!("when;n\n{rows}"), |_| {}).unwrap().values().is_sorted(), "{pattern}");
    }
}

#[test]
fn mutated_files_are_read_or_refused_but_never_panic() {
    let table =
        "Title\nday;arm;r;p;on;x;c\n13/01/2015 10:00;a;1;0,5;a b;1.234,5;\"u\"\n14/01/2015 9:30 PM;b;0;0,5;a b;7;v\n";
    let samples = [
        (table, "arm=arm reward=r propensity=p offered=on scale"),
        (table, "label=2 features=6-7"),
        (crate::yahoo::R6A, ""),
        (crate::vw::ADF, "cross=U:"),
        (crate::vw::ONE_LINE, ""),
        (crate::vw::DSJSON, ""),
        (crate::formats::JSON_LINES, "arm=arm reward=r offered=on time=ts"),
    ];
    let pieces: [&[u8]; 23] = [
        b"\"",
        b"\n",
        b"\r",
        b";",
        b",",
        b" ",
        b"|",
        b":",
        b"-",
        b"\t",
        b"\xff",
        b"\0",
        b"9999999999999999999999",
        b"1e999",
        b"nan",
        b"0",
        "é".as_bytes(),
        b"shared",
        b"Total",
        b"#",
        b"[",
        b"{",
        b"]",
    ];
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut accepted = 0;
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(4000, |rounds| rounds.parse().unwrap());
    for _ in 0..rounds {
        let (sample, roles) = samples.choose(&mut rng).unwrap();
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..rng.random_range(1..5) {
            let start = rng.random_range(0..=bytes.len() as u32) as usize;
            let end = (start + *[0, 0, 1, 3, 20].choose(&mut rng).unwrap()).min(bytes.len());
            bytes.splice(start..end, pieces.choose(&mut rng).unwrap().iter().copied());
        }
        if let Ok((events, _)) =
            LogFile::open(&[&file(&bytes)], &options(roles), Model::Joint).and_then(|log| scan(&log))
        {
            assert!(events.iter().all(|(_, values, ..)| values.iter().all(|value| value.is_finite())));
            accepted += 1;
        }
        if let Ok(trace) = trace(&bytes, |options| options.column = Some("x".into())) {
            assert!(trace.values().iter().all(|load| (0.0..=1.0).contains(load)));
        }
    }
    assert!(accepted > rounds / 10 && accepted < rounds, "the mutations are too mild or too wild");
}

#[test]
fn mutated_binary_files_are_read_or_refused_but_never_panic() {
    let files = ["plain.parquet", "snappy.parquet", "polars.parquet", "log.csv.zst"]
        .map(|name| std::fs::read(fixture(name)).unwrap());
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let mut refused = 0;
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    for _ in 0..rounds {
        let mut bytes = files.choose(&mut rng).unwrap().clone();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..bytes.len() as u32) as usize;
            bytes[at] = *[0, 0x7f, 0xff, bytes[at] ^ 1, rng.random()].choose(&mut rng).unwrap();
        }
        match read_with(&bytes, &options(crate::formats::ROLES)) {
            Ok((events, _)) => {
                assert!(events.iter().all(|(_, values, ..)| values.iter().all(|value| value.is_finite())))
            }
            Err(_) => refused += 1,
        }
    }
    assert!(refused > rounds / 10 && refused < rounds, "the mutations are too mild or too wild");
}
