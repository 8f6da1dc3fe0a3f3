use bandit_envs::{Log, LogFile, Model, News, Outcome, Seed, SkipKind};

use crate::support::{assert_refused, file, gzip, logged, options, read, read_with, scan};

pub const R6A: &str = "\
1241160900 22 1 |user 2:0.5 3:0.25 1:1.0 |21 2:2 1:1.0 |22 6:3 1:1.0
1241160900 22 0 |user 2:0.5 1:1.0 |22 6:3 1:1.0 |109528 7:0.5 |23 1:1.0
1241160900 109528 0 |user 2:0.5 1:1.0 |22 6:3 1:1.0 |109528 7:0.5
1241160900 22
";

#[test]
fn r6a_counts_what_it_skips() {
    let (events, skipped) = read_with(R6A, &options("")).unwrap();
    assert_eq!(events[0], (vec![21, 22], vec![1.0, 0.5, 0.25, 0.0, 0.0, 0.0], 1.0, logged(1, 1.0, Some(0.5))));
    assert_eq!((events.len(), &events[1].0[..]), (2, &[22, 23][..]));
    let counts: Vec<_> = skipped.kinds().iter().map(|skip| (skip.kind, skip.count)).collect();
    assert_eq!(counts, [(SkipKind::UnreadableArticle, 1), (SkipKind::UnreadableLine, 2)]);
    assert_refused(read_with("1 22 2 |user 1:1 |22 1:1\n", &options("")), &["line 1", "click"]);
}

#[test]
fn the_joint_and_hybrid_models_get_the_outer_product() {
    let source = file(R6A);
    let open = |model| LogFile::open(&[&source], &options(""), model).unwrap();
    let joint = scan(&open(Model::Joint)).unwrap().0.swap_remove(0).1;
    assert_eq!(
        (joint.len(), &joint[..2], &joint[6..8], joint[36 + 2 * 6 + 5]),
        (72, &[1.0, 2.0][..], &[0.5, 1.0][..], 0.75)
    );
    let hybrid = open(Model::Hybrid { shared: 1, per_arm: 1 });
    assert_eq!(hybrid.shape().hybrid, Model::Hybrid { shared: 36, per_arm: 6 });
    assert_eq!(scan(&hybrid).unwrap().0[0].1[..39], [&joint[..36], &[1.0, 0.5, 0.25]].concat());
}

#[test]
fn r6b_has_binary_users_and_bare_articles() {
    let text = "1317513291 id-560620 1 |user 1 9 136 3 |id-552077 |id-560620\n";
    let (arms, user, _, outcome) = read(text, "").swap_remove(0);
    let set: Vec<usize> = (1..=136).filter(|index| user[index - 1] == 1.0).collect();
    assert_eq!((arms, set, outcome), (vec![552077, 560620], vec![1, 3, 9, 136], logged(1, 1.0, Some(0.5))));
    assert_refused(LogFile::open(&[&file(text)], &options(""), Model::Joint), &["R6B", "--model disjoint"]);
}

#[test]
fn a_generated_log_reads_back_from_either_format_and_from_many_files() {
    let mut news = News::default();
    let seed = Seed::new(1, 0);
    news.events = 600;
    news.pool = 4;
    news.turnover = 100;
    let mut r6a = Vec::new();
    let mut table = Vec::new();
    news.write_r6a(seed, &mut r6a).and(news.write_table(seed, &mut table)).unwrap();
    let expected = scan(&news.log(Model::Disjoint).unwrap()).unwrap().0;
    assert_ne!(expected[0].0, expected[599].0);
    assert_eq!(read(table, "arm=article reward=click propensity=propensity offered=offered"), expected);

    let cut = r6a.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let parts = [file(gzip(&r6a[..cut])), file(&r6a[cut..])];
    let log = LogFile::open(&parts, &options(""), Model::Disjoint).unwrap();
    assert!(log.shape().simulated && scan(&log).unwrap().0 == expected);
}

#[test]
fn clicks_follow_the_stated_truth_and_propensities() {
    let mut news = News::default();
    news.events = 200_000;
    news.pool = 5;
    news.skew = 0.6;
    let mut clicks = 0.0;
    let mut expected = 0.0;
    let mut weights = 0.0;
    for (arms, user, _, outcome) in scan(&news.log(Model::Disjoint).unwrap()).unwrap().0 {
        let Outcome::Logged { index, reward, propensity } = outcome else { panic!("news is logged") };
        clicks += reward;
        expected +=
            News::click_weights(Seed::new(1, 0), arms[index].into()).iter().zip(user).map(|(w, u)| w * u).sum::<f64>();
        weights += 1.0 / propensity.unwrap();
    }
    assert!((clicks - expected).abs() < 4.0 * expected.sqrt(), "{clicks} {expected}");
    assert!((weights / 200_000.0 - 5.0).abs() < 0.06);
}
