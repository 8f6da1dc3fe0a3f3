//! The public encoder against the readers, and as it grows.

mod growth;

use bandit_core::{Encoder, Value};
use bandit_envs::{LogFile, Model};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Seen, file, options, scan};

/// The events, and the encoder after a round trip through its stored form.
fn opened(text: &str, roles: &str, model: Model) -> (Vec<Seen>, Encoder) {
    let saved = file(text);
    let log = LogFile::open(&[&saved], &options(roles), model).unwrap();
    let stored = serde_json::to_string(log.encoder()).unwrap();
    (scan(&log).unwrap().0, serde_json::from_str(&stored).unwrap())
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

#[test]
fn a_table_s_contexts_come_out_bit_for_bit() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let record =
        |_| (1e3 * rng.random::<f64>(), ["free", "paid", ""][rng.random_range(0..3u32) as usize], rng.random());
    let records: Vec<(f64, &str, [f64; 2])> = (0..200).map(record).collect();
    let row = |(at, (age, plan, list)): (usize, &(f64, &str, [f64; 2]))| {
        format!("{},1,{age},{plan},\"{list:?}\"\n", ["a", "b"][at % 2])
    };
    let text = format!("arm,r,age,plan,e\n{}", records.iter().enumerate().map(row).collect::<String>());
    let arms = file("arm,price,kind\na,0.3,x\nb,7,y\n");
    let table = format!("scale arm-table={}", arms.path().display());
    for (more, model) in [("", Model::Disjoint), ("scale intercept", Model::Disjoint), (&table, Model::Joint)] {
        let (events, encoder) = opened(&text, &format!("arm=arm reward=r {more}"), model);
        for (event, (age, plan, list)) in events.iter().zip(&records) {
            let plan = Some(*plan).filter(|plan| !plan.is_empty());
            let encoded =
                encoder.encode(&[("plan", plan.into()), ("e", Value::List(list)), ("age", (*age).into())]).unwrap();
            assert_eq!(bits(encoded.round(1.0).unwrap().values()), bits(&event.1), "{more}");
        }
    }
}

#[test]
fn vowpal_wabbit_s_contexts_come_out_bit_for_bit() {
    let shared = [("User^tom", true.into()), ("User^age", 2.into())];
    let news = [("Action^news", true.into())];
    let sport = [("Action^sport", 3.into())];
    let many = format!("{}\n0:1:1 | {}\n", crate::vw::ADF, (0..600).map(|n| format!("f{n} ")).collect::<String>());
    for text in [crate::vw::ADF, &many] {
        let (events, encoder) = opened(text, "", Model::Joint);
        let encoded = encoder.encode_actions(&shared, &[&news, &sport]).unwrap();
        assert_eq!(bits(encoded.round(1.0).unwrap().values()), bits(&events[0].1));
    }
}

#[test]
fn unknown_missing_and_new_values_have_their_stated_results() {
    let declared = Encoder::builder().scaled_number("age", 40.0, 10.0).categories("plan", ["free", "paid"]).arms(["a"]);
    let mut encoder = declared.clone().load_unit(200.0).build().unwrap();
    let record = [("age", 45.into()), ("plan", "gold".into()), ("extra", 1.into())];
    let encoded = encoder.encode(&record).unwrap();
    let round = encoded.round(50.0).unwrap();
    assert_eq!(
        (round.values(), round.load(), encoded.unknown()),
        (&[0.5, 0.0, 0.0][..], 0.25, &["plan".to_owned()][..])
    );

    let lacking = [("age", Value::Missing), ("plan", "paid".into())];
    assert!(encoder.encode(&lacking).is_err() && encoder.encode(&record[1..]).is_err());
    let filled = declared.missing_as_zero().build().unwrap().encode(&lacking).unwrap();
    assert_eq!(filled.round(1.0).unwrap().values(), [-4.0, 0.0, 1.0]);

    assert!(encoder.encode_for(&["b"], &record).is_err());
    let arm = encoder.add_arm("b", &[]).unwrap();
    assert_eq!(encoder.encode_for(&["b"], &record).unwrap().round(1.0).unwrap().arms(), [arm]);
    assert_eq!(encoder.arm_name(arm), "b");
}

#[test]
fn a_table_s_hours_are_categories_as_well_as_numbers() {
    let rows: String = (0..720).map(|at| format!("a,1,{},{},{}\n", at % 24, at * 5 % 24, at % 19)).collect();
    let (events, encoder) = opened(&format!("arm,r,localHour,h,visits\n{rows}"), "arm=arm reward=r", Model::Disjoint);
    assert_eq!(encoder.fields().collect::<Vec<_>>(), ["localHour", "h", "visits"]);
    let record = [("visits", 7.into()), ("h", 11.into()), ("localHour", 7.into())];
    let expected = [("localHour", 7.0), ("localHour=7", 1.0), ("h", 11.0), ("h=11", 1.0), ("visits", 7.0)];
    assert_eq!(growth::named(&encoder, &record), expected.map(|(name, value)| (name.to_owned(), value)));
    assert_eq!(encoder.encode(&record).unwrap().round(1.0).unwrap().values(), events[7].1);
}

#[test]
fn a_table_s_list_that_passes_the_limit_is_projected_and_leaves_the_other_columns_whole() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let lists: Vec<Vec<f64>> = (0..4).map(|_| (0..5000).map(|_| rng.random_range(-1.0..1.0)).collect()).collect();
    let row = |(at, list): (usize, &Vec<f64>)| format!("a,1,\"{list:?}\",{}\n", ["free", "paid"][at % 2]);
    let text = format!("arm,r,taste,plan\n{}", lists.iter().enumerate().map(row).collect::<String>());
    let (events, encoder) = opened(&text, "arm=arm reward=r", Model::Disjoint);
    assert_eq!(encoder.dim(), Some(1024));
    let square = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    let (projection, plan) = events[1].1.split_at(1022);
    assert_eq!(plan, [0.0, 1.0]);
    assert!((square(projection) / square(&lists[1]) - 1.0).abs() < 0.15);
    let encoded = encoder.encode(&[("taste", Value::List(&lists[1])), ("plan", "paid".into())]).unwrap();
    assert_eq!(encoded.round(1.0).unwrap().values(), events[1].1);
}
