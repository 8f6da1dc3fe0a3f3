use bandit_envs::{Decimal, LogFile, MAX_LINE_BYTES, Missing, Model, Outcome, Sample};

use crate::support::{assert_refused, file, gzip, logged, options, read, read_with, scan};

const PLAIN: &str = "item,click,price,town\n10,1,1234.5,Zürich\n9,0,-0.25,Köln\n10,0,7,Köln\n";
const ROLES: &str = "arm=item reward=click";

#[test]
fn the_plain_table() {
    // Arms are sorted by value and categories by name.
    let expected = [([1234.5, 0.0, 1.0], 1, 1.0), ([-0.25, 1.0, 0.0], 0, 0.0), ([7.0, 1.0, 0.0], 1, 0.0)];
    assert_eq!(
        read(PLAIN, ROLES),
        expected.map(|(x, arm, reward)| (vec![9, 10], x.to_vec(), 1.0, logged(arm, reward, None)))
    );
}

#[test]
fn every_ordinary_way_to_save_it_reads_alike() {
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{bom}{PLAIN}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let european = PLAIN.replace(',', ";").replace('.', ",");
    let texts = [
        format!("\u{feff}{PLAIN}"),
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.trim_end().into(),
        PLAIN.replace('\n', "\n\n,,,\n"),
        PLAIN.replace('\n', ",\n"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', "|"),
        PLAIN.replace(',', "   "),
        PLAIN.replace(',', ", ").replace("Köln", "\"Köln\""),
        PLAIN.replace("item,click", " ITEM ,Click"),
        PLAIN.replace("1234.5", "\"1,234.5\"").replace("-0.25", "(0.25)"),
        PLAIN.replace("1234.5", "1.2345E+03").replace('-', "\u{2212}").replace("9,0", "9.0,FALSE"),
        european.clone(),
        european.replace("1234,5", "1.234,50 €").replace("-0,25", "-25 %").replace(";7;", ";$7;"),
        european.replace("1234", "1.234"),
        european.replace("1234", "1\u{a0}234"),
        european.replace(';', " "),
        format!("sep=;\n{european}"),
        format!("Clicks, by town\n\n{PLAIN}"),
        format!("Report,,,\nExported,2024-05-01,,\n{PLAIN}Total,1,1241.25,\n"),
        PLAIN.replace("9,0", "item,click,price,town\n9,0"),
    ];
    let bytes = [
        gzip(PLAIN),
        [gzip(&PLAIN[..10]), gzip(&PLAIN[10..])].concat(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        gzip(utf16("\u{feff}", u16::to_le_bytes)),
    ];
    for variant in texts.map(String::into_bytes).into_iter().chain(bytes) {
        for roles in [ROLES, "arm=1 reward=2"] {
            let outcome =
                read_with(&variant, &options(roles)).map(|(events, _)| events).map_err(|error| error.to_string());
            assert_eq!(outcome, Ok(read(PLAIN, ROLES)), "{:?}", String::from_utf8_lossy(&variant));
        }
    }
}

#[test]
fn faults_are_named_with_their_line_and_cure() {
    let long_line = format!("{PLAIN}{}", "1".repeat(MAX_LINE_BYTES + 1));
    for (text, roles, words) in [
        (PLAIN.replace("-0.25", ""), "arm=item reward=click load=price", &["line 3", "\"price\"", "--missing"][..]),
        (PLAIN.replace("-0.25", "NaN"), "arm=item reward=click refuse-missing", &["line 3", "missing"]),
        (PLAIN.replace("-0.25", "inf"), ROLES, &["line 3", "1e30"]),
        (PLAIN.replace("-0.25", "cheap"), ROLES, &["line 3", "\"cheap\" is not a number", "--categorical"]),
        (PLAIN.replace("9,0", ",0"), "arm=item reward=click refuse-missing", &["line 3", "\"item\"", "missing"]),
        (PLAIN.replace("-0.25,", ""), ROLES, &["line 3", "3 cells"]),
        (PLAIN.replace("-0.25", "\"-0,25\""), ROLES, &["line 3", "decimal comma", "line 2"]),
        (PLAIN.replace(",7,", ",\"7,"), ROLES, &["line 4", "quote"]),
        (PLAIN.into(), "arm=article reward=click", &["--arm article", "\"item\", \"click\""]),
        (PLAIN.into(), "arm=5 reward=click", &["--arm 5", "4 columns"]),
        (PLAIN.into(), "arm=item reward=item", &["both --arm and --reward"]),
        (PLAIN.into(), "arm=item reward=click features=2-3", &["is the reward"]),
        (PLAIN.into(), "arm=item reward=click arm-features=3", &["2 arms", "cannot be split"]),
        (PLAIN.into(), "arm=item reward=click load=price", &["line 3", "the load is -0.25"]),
        (PLAIN.into(), "arm=item reward=click propensity=price", &["line 2", "(0, 1]"]),
        ("a,r,p,x\n1,1,0.5,1\n2,1,0,2\n".into(), "arm=a reward=r propensity=p", &["line 3", "propensity is 0"]),
        (PLAIN.into(), "", &["--arm and --reward", "--label"]),
        ("a;r;x\n1;1;1.234\n2;0;2.345\n".into(), "arm=a reward=r", &["line 2", "ambiguous", "--decimal"]),
        ("1,2\n3,4,5\n6,7,8\n9,1,2\n".into(), "label=3", &["line 1", "2 cells"]),
        ("item,click\n".into(), ROLES, &["no rows"]),
        ("item,click\n1,0\n".into(), ROLES, &["no column is left", "--intercept"]),
        (String::new(), ROLES, &["empty"]),
        ("PK\u{3}\u{4}\u{14}\0\0".into(), ROLES, &["not a text file"]),
        (long_line, ROLES, &["line 5", "16 MiB"]),
        (format!("{}\n", vec!["1"; 5000].join(",")).repeat(2), "label=1", &["4999 features", "4096"]),
    ] {
        assert_refused(read_with(text, &options(roles)), words);
    }
    let packed = gzip(PLAIN);
    assert_refused(read_with(&packed[..packed.len() - 9], &options(ROLES)), &["truncated"]);
}

#[test]
fn one_phrase_does_not_turn_a_column_of_numbers_into_text() {
    for place in [0, 90, 299] {
        let row = |at| format!("{},1,{}{}.5\n", at % 2, if at == place { "about " } else { "" }, at * 7 % 300);
        let text = format!("item,click,price\n{}", (0..300).map(row).collect::<String>());
        assert_refused(read_with(text, &options(ROLES)), &[&format!("line {}", place + 2), "is not a number"]);
    }
}

#[test]
fn flags_settle_missing_values_and_decimal_marks() {
    let gap = PLAIN.replace("-0.25", "NA");
    let mut options = options(ROLES);
    let events = read(&gap, ROLES);
    assert_eq!(events[0].1.len(), read(PLAIN, ROLES)[0].1.len() + 1);
    assert_eq!([&events[0].1[..2], &events[1].1[..2]], [[1234.5, 0.0], [(1234.5 + 7.0) / 2.0, 1.0]]);
    for (missing, rows, words) in [(Missing::Skip, 2, "rows skipped"), (Missing::Zero, 3, "read as 0")] {
        options.dialect.missing = missing;
        let (events, skipped) = read_with(&gap, &options).unwrap();
        assert!(events.len() == rows && skipped.lines()[0].contains(words) && skipped.lines()[0].contains("line 3"));
    }
    for (decimal, value) in [(Decimal::Point, 1.234), (Decimal::Comma, 1234.0)] {
        options.dialect.decimal = Some(decimal);
        assert_eq!(read_with("item;click;x\n1;1;1.234\n", &options).unwrap().0[0].1, [value]);
    }
}

#[test]
fn row_numbers_times_and_identifiers_are_not_features() {
    let row = |n: u64| {
        format!(
            "{n},2024-01-{:02} 10:00,{},user-{n}x,{},{},{}\n",
            n + 1,
            1_700_000_000 + 7 * n,
            n % 2,
            n * n % 7,
            n % 3
        )
    };
    let text = format!(",when,seen,who,class,size,kind\n{}", (0..25).map(row).collect::<String>());
    assert_eq!(read(&text, "label=class")[3].1, [2.0, 0.0]);
    assert_eq!(read(&text, "label=class categorical=kind")[4].1, [2.0, 0.0, 1.0, 0.0]);
    assert_eq!(read(&text, "label=class features=1,size-kind")[3].1, [3.0, 2.0, 0.0]);
    // A time that orders the events is a feature too if it is listed as one.
    assert_eq!(read(&text, "label=class time=seen features=seen,size")[3].1, [1_700_000_021.0, 2.0]);
}

#[test]
fn every_date_of_a_listed_column_is_a_category() {
    let row = |n: usize| format!("2024-{:02}-{:02},{}\n", n / 20 % 5 + 1, n % 20 + 1, n % 2);
    let text = format!("day,class\n{}", (0..300).map(row).collect::<String>());
    let events = read(&text, "label=class features=day");
    assert_eq!(events[99].1, [vec![0.0; 99], vec![1.0]].concat());
}

#[test]
fn a_time_before_a_bar_is_not_a_vw_label() {
    assert_eq!(read("at|y|x\n12:30:45|a|1\n12:31:00|b|2\n", "label=y")[1].1, [2.0]);
}

#[test]
fn headers_are_told_from_data() {
    assert_eq!(read("kind,colour\np,red\ne,red\np,?\n", "label=1").len(), 3);
    assert_eq!(read("p,red\ne,red\np,blue\n", "label=1").len(), 3);
    assert_eq!(read("1,2,A\n3,4,B\n", "label=3").len(), 2);
    assert_eq!(read("0,1,2,3\n5,1,4,0\n7,2,2,1\n", "label=4").len(), 2);
    // R writes no name above its row names.
    assert_eq!(read("x y\n1 0.5 a\n2 0.7 b\n3 0.1 a\n", "label=y")[1], (vec![0, 1], vec![0.7], 1.0, Outcome::Label(1)));
}

#[test]
fn arms_may_have_their_own_features_and_come_and_go() {
    let text = "a,r,on,x1,x2,x3\nb,1,b c,1,2,3\na,0,c|a,4,5,6\n";
    let events = read(text, "arm=a reward=r offered=on arm-features=4-6");
    assert_eq!(
        events,
        [
            (vec![1, 2], vec![2.0, 3.0], 1.0, logged(0, 1.0, None)),
            (vec![0, 2], vec![4.0, 6.0], 1.0, logged(0, 0.0, None))
        ]
    );
    assert_refused(
        read_with(text.replace("c|a", "c"), &options("arm=a reward=r offered=on")),
        &["line 3", "not among"],
    );
    assert_eq!(
        read("a,r,x\n9007199254740993,1,1\n9007199254740992,1,2\n", "arm=a reward=r")[0].0,
        [9007199254740992, 9007199254740993]
    );
}

#[test]
fn scaling_and_the_intercept() {
    let text = "y,x,flag\na,1,0\nb,7,1\n";
    assert_eq!(read(text, "label=y scale")[1].1, [1.4, 1.0]);
    assert_eq!(read(text, "label=y scale intercept")[0].1, [-1.0, 0.0, 1.0]);
}

#[test]
fn later_files_and_later_logs_are_encoded_like_the_first() {
    let first = file("y,x,c\nb,1,u\nc,7,v\n");
    let second = file("C;X;Y\nv;7;a\nw;1;c\n");
    let both = scan(&LogFile::open(&[&first, &second], &options("label=y"), Model::Disjoint).unwrap()).unwrap().0;
    assert_eq!(both[2], (vec![0, 1, 2], vec![7.0, 0.0, 1.0, 0.0], 1.0, Outcome::Label(0)));

    let earlier = LogFile::open(&[&first], &options("label=y scale"), Model::Disjoint).unwrap();
    let later = LogFile::open_like(&[&second], &options("label=y"), Model::Disjoint, earlier.encoder()).unwrap();
    let (events, skipped) = scan(&later).unwrap();
    // The new arm sorts first, but b and c keep their ids.
    assert_eq!(events[0], (vec![2, 0, 1], vec![1.4, 0.0, 1.0], 1.0, Outcome::Label(0)));
    assert_eq!((&events[1].1[1..], skipped.kinds()[0].count), (&[0.0, 0.0][..], 1));
    assert_refused(
        LogFile::open(&[&first, &file("y,x,d\nb,1,u\n")], &options("label=y"), Model::Disjoint),
        &["columns differ"],
    );
}

#[test]
fn the_load_columns_quantiles_are_exact() {
    let loads = (0..1001u32).map(|n| format!("a,{},1\n", f64::from(n * 389 % 1001) / 8.0));
    let file = file(format!("y,load,x\n{}", loads.collect::<String>()));
    let sample =
        Sample::of_loads(&LogFile::open(&[&file], &options("label=y load=load"), Model::Disjoint).unwrap()).unwrap();
    assert_eq!([0.0, 0.0625, 0.5, 1.0].map(|q| sample.quantile(q).unwrap()), [0.0, 62.5 / 8.0, 62.5, 125.0]);
}

#[test]
fn an_encoding_is_named_and_never_guessed() {
    let cyrillic = b"arm,r,x\n\xea\xf3\xef\xee\xed,1,0.5\nb,0,0.7\n";
    assert_refused(read_with(cyrillic, &options("arm=arm reward=r")), &["line 2", "--encoding"]);
    let saved = file(cyrillic);
    let log = crate::support::open(&saved, "arm=arm reward=r encoding=windows-1251");
    assert_eq!(crate::support::arm_names(&log), ["b", "купон"]);

    let utf16: Vec<u8> = PLAIN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_refused(read_with(&utf16, &options(ROLES)), &["--encoding utf-16le"]);
    assert_eq!(read(utf16, "arm=item reward=click encoding=utf-16le"), read(PLAIN, ROLES));
}
