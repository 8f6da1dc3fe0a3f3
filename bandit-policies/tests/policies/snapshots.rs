use bandit_policies::{ArmId, Bandit, Policy, Round, Snapshot, SnapshotError, Ties};

use crate::stream::{assert_same_scores, cases, every_variant};
use crate::textbook::assert_close;

fn trained() -> Bandit {
    let mut policy = every_variant(3).swap_remove(1).build().unwrap();
    cases(1, 3).take(30).for_each(|case| _ = case.play(&mut policy));
    policy
}

#[test]
fn a_resumed_policy_makes_exactly_the_choices_of_one_that_never_stopped() {
    for builder in every_variant(3) {
        for builder in
            [builder.clone(), builder.half_life(100.0).load_half_life(50.0).ties(Ties::Random).seed(u64::MAX)]
        {
            let [mut steady, mut restarted] = [(); 2].map(|()| builder.clone().build().unwrap());
            for (step, case) in cases(3, 3).take(700).enumerate() {
                match step % 97 {
                    0 => {
                        restarted =
                            Snapshot::parse(&restarted.snapshot().to_ron()).unwrap().restore().unwrap().resumed()
                    }
                    40 => {
                        restarted = serde_json::from_str::<Bandit>(&serde_json::to_string(&restarted).unwrap())
                            .unwrap()
                            .resumed()
                    }
                    60 => assert_eq!(steady.remove_arm(case.arms[0]), restarted.remove_arm(case.arms[0])),
                    _ => {}
                }
                assert_eq!(case.play(&mut steady), case.play(&mut restarted), "{builder:?} at {step}");
            }
        }
    }
}

#[test]
fn files_of_both_formats_are_replaced_whole() {
    let folder = tempfile::tempdir().unwrap();
    let policy = trained();
    for (name, first) in [("policy.ron", '('), ("policy.JSON", '{')] {
        let path = folder.path().join(name);
        std::fs::write(&path, "old").unwrap();
        policy.snapshot().with_note("features", "a, \"b\"").save(&path).unwrap();
        assert!(std::fs::read_to_string(&path).unwrap().starts_with(first));
        assert_eq!(Snapshot::load(&path).unwrap().note("features"), Some("a, \"b\""));
        assert_eq!(Bandit::load(&path).unwrap().resumed().snapshot().to_json(), policy.snapshot().to_json());
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
    assert!(matches!(policy.save(folder.path().join("absent/policy.ron")), Err(SnapshotError::Io { .. })));
}

#[test]
fn truncated_edited_and_newer_snapshots_are_refused() {
    let snapshot = trained().snapshot();
    for text in [snapshot.to_ron(), snapshot.to_json()] {
        for length in (0..text.trim_end().len()).step_by(37) {
            assert!(matches!(Snapshot::parse(&text[..length]), Err(SnapshotError::Malformed(_))), "cut at {length}");
        }
        // The first digit of each number: a last digit may change without changing the value.
        let starts = text.match_indices([':', ',', '[', ' ']).map(|(at, _)| at + 1);
        for at in starts.filter(|&at| text.as_bytes()[at].is_ascii_digit()) {
            let other = if text.as_bytes()[at] == b'7' { "8" } else { "7" };
            assert!(Snapshot::parse(&[&text[..at], other, &text[at + 1..]].concat()).is_err(), "edit at {at}");
        }
        assert!(matches!(Snapshot::parse(&text.replacen("1.5", "2.5", 1)), Err(SnapshotError::Checksum)));
        let newer = text.replacen('2', "3", 1).replace("estimator", "model_of_the_future");
        assert!(matches!(Snapshot::parse(&newer), Err(SnapshotError::Version(3))));
    }
}

#[test]
fn layout_and_key_order_are_free() {
    let snapshot = trained().snapshot();
    let sorted: serde_json::Value = serde_json::from_str(&snapshot.to_json()).unwrap();
    let saved_on_windows = format!("\u{feff}{sorted:#}").replace('\n', "\r\n");
    assert_eq!(Snapshot::parse(&saved_on_windows).unwrap().to_json(), snapshot.to_json());
    let as_javascript_writes = snapshot.to_json().replace(".0,", ",").replace(".0]", "]").replace(".0}", "}");
    assert_ne!(as_javascript_writes, snapshot.to_json());
    let restored = Snapshot::parse(&as_javascript_writes).unwrap().restore().unwrap().resumed();
    assert_eq!(restored.snapshot().to_json(), snapshot.to_json());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, saved_on_windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    assert_eq!(Snapshot::load(&file).unwrap().to_json(), snapshot.to_json());
}

/// The fixtures hold the policies of `every_variant` after 12 rounds. They must never be rewritten.
#[test]
fn version_1_snapshots_open_and_carry_on() {
    let stored = include_str!("../fixtures/snapshots-v1.jsonl").lines().zip(every_variant(3));
    let in_ron = (include_str!("../fixtures/snapshot-v1.ron"), every_variant(3).swap_remove(1));
    assert_eq!(stored.clone().count(), 41);
    for (text, builder) in stored.chain([in_ron]) {
        let mut old = Snapshot::parse(text).unwrap().restore().unwrap().resumed();
        let mut new = builder.build().unwrap();
        let mut rounds = cases(1, 3);
        rounds.by_ref().take(12).for_each(|case| _ = case.play(&mut new));
        assert_eq!((old.name(), old.updates(), old.arms()), (new.name(), 12, new.arms()));
        // The `auto` policies may improve. The next test holds them to what they had learnt.
        for case in rounds.take(if old.name() == "auto" { 0 } else { 20 }) {
            let old = case.play(&mut old);
            let new = case.play(&mut new);
            assert_same_scores(&old, &new, 1e-9);
            assert_eq!(old.decision().arm(), new.decision().arm());
        }
    }
}

/// Each line of `auto-means-v1.txt` holds the means that release 6a4277d gives for one of these fixtures.
#[test]
fn stored_auto_policies_keep_their_means_and_can_be_stored_again() {
    let lines = include_str!("../fixtures/snapshots-v1.jsonl").lines();
    let texts = lines.map(|text| Snapshot::parse(text).unwrap().restore().unwrap());
    let binaries = [&include_bytes!("../fixtures/auto-v1.bin")[..], include_bytes!("../fixtures/auto-kernel-v1.bin")];
    let policies: Vec<Bandit> = texts
        .filter(|policy| policy.name() == "auto")
        .chain(binaries.map(|bytes| Bandit::from_bytes(bytes).unwrap()))
        .collect();
    let expected = include_str!("../fixtures/auto-means-v1.txt").lines();
    assert_eq!((policies.len(), expected.clone().count()), (5, 5));
    let arms: Vec<ArmId> = (0..11).map(ArmId).collect();
    for (mut policy, means) in policies.into_iter().zip(expected) {
        let explanation = policy.select_explained(&Round::shared(&arms, &[0.3, -0.6, 0.9], 0.5).unwrap()).unwrap();
        for (score, mean) in explanation.scores().iter().zip(means.split(' ')) {
            assert_close(score.mean, mean.parse().unwrap(), 1e-9);
        }
        let mut again = Snapshot::parse(&policy.snapshot().to_json()).unwrap().restore().unwrap();
        cases(2, 3).take(50).for_each(|case| assert_eq!(case.play(&mut policy), case.play(&mut again)));
    }
}

/// Release 17e8d81 wrote these after simulated runs, with the means that it then gave. They must never be rewritten.
#[test]
fn models_with_ranks_curves_landmarks_and_changes_keep_their_means() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/revision-8");
    let arms = ArmId::range(3);
    let round = Round::shared(&arms, &[0.7, 1.2], 1.0).unwrap();
    let lines = std::fs::read_to_string(folder.join("means.txt")).unwrap();
    assert_eq!(lines.lines().count(), 8);
    for (name, means) in lines.lines().map(|line| line.split_once(' ').unwrap()) {
        let mut policy = Bandit::load(folder.join(name)).unwrap();
        let health = policy.health().unwrap();
        let traits = [
            ("ranks", health.uses_ranks),
            ("curve", health.shared_curves > 0),
            ("landmarks", health.landmarks > 0),
            ("change", health.changes > 0),
        ];
        assert!(traits.iter().any(|&(word, holds)| holds && name.starts_with(word)), "{name}: {health:?}");
        let before = policy.expected_rewards(&[round]).unwrap().concat();
        before
            .iter()
            .zip(means.split(' '))
            .for_each(|(mean, released)| assert_close(*mean, released.parse().unwrap(), 1e-9));
        // It goes on from there, and does not start anew at its next refit.
        for time in 0..900 {
            policy.update(&round.feedback(time % 3, before[time % 3] + 0.3 * (time as f64).sin()).unwrap()).unwrap();
        }
        let after = policy.expected_rewards(&[round]).unwrap().concat();
        assert!(
            before.iter().zip(&after).all(|(before, after)| (before - after).abs() < 0.1),
            "{name}: {before:?} {after:?}"
        );
    }
}

/// Otherwise each new setting would keep all later snapshots from opening in a build that lacks it.
#[test]
fn a_setting_that_a_policy_does_not_use_adds_no_key() {
    let stored = serde_json::to_value(Bandit::linucb(1).build().unwrap().spec()).unwrap();
    let mut keys: Vec<&str> = stored.as_object().unwrap().keys().map(String::as_str).collect();
    keys.sort_unstable();
    let of_version_2 =
        "alpha epsilon half_life high high_share kernel load_half_life low low_share model policy ridge ties tolerance";
    assert_eq!(keys.join(" "), of_version_2);
}
