//! The binary snapshot, and where snapshots are written.

use bandit_policies::{Bandit, Round, Snapshot, SnapshotError};

use crate::stream::{assert_same_scores, cases, every_listed};

pub fn bytes_of(policy: &Bandit) -> Vec<u8> {
    let mut bytes = Vec::new();
    policy.write_binary(&mut bytes).unwrap();
    bytes
}

fn trained(builder: bandit_policies::Builder) -> Bandit {
    let mut policy = builder.build().unwrap();
    cases(1, policy.dim()).take(80).for_each(|case| _ = case.play(&mut policy));
    policy
}

#[test]
fn every_policy_comes_back_whole() {
    let folder = tempfile::tempdir().unwrap();
    for mut policy in every_listed(3).into_iter().chain([Bandit::linucb(25)]).map(trained) {
        let path = folder.path().join("policy.bin");
        policy.snapshot().with_note("owner", "ads").save(&path).unwrap();
        assert_eq!(Snapshot::load(&path).unwrap().note("owner"), Some("ads"));
        let mut loaded = Bandit::load(&path).unwrap().resumed();
        assert_eq!(loaded.snapshot().to_json(), policy.snapshot().to_json());
        cases(2, policy.dim()).take(50).for_each(|case| assert_eq!(case.play(&mut loaded), case.play(&mut policy)));
    }
}

#[test]
fn any_cut_or_flipped_byte_is_refused() {
    for bytes in [Bandit::linucb(2), Bandit::auto(2)].map(|builder| bytes_of(&trained(builder))) {
        for at in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << (at % 8);
            assert!(Bandit::from_bytes(&bytes[..at]).is_err() && Bandit::from_bytes(&damaged).is_err(), "at {at}");
        }
        let newer = [&bytes[..8], &[3], &bytes[9..]].concat();
        assert!(matches!(Bandit::from_bytes(&newer), Err(SnapshotError::Version(3))));
    }
}

#[test]
fn a_huge_claim_allocates_next_to_nothing() {
    let bytes = bytes_of(&trained(Bandit::linucb(2)));
    let end = 28 + u64::from_le_bytes(bytes[12..20].try_into().unwrap()) as usize;
    let mut claims = [12, 20].map(|at| [&bytes[..at], &(1u64 << 33).to_le_bytes(), &bytes[at + 8..]].concat()).to_vec();

    // An outline with a good checksum, which says that each arm has 4,000 features.
    let dim = bytes.windows(5).position(|window| window == b"cdim\x02").unwrap() + 4;
    let mut front = [&bytes[..dim], b"\x19\x0f\xa0", &bytes[dim + 1..end]].concat();
    front[12..20].copy_from_slice(&(end as u64 - 26).to_le_bytes());
    claims.push([&front[..], &crc32fast::hash(&front).to_le_bytes(), &bytes[end + 4..]].concat());
    for claim in claims {
        let used = allocation_counter::measure(|| assert!(Bandit::from_bytes(&claim).is_err()));
        assert!(used.bytes_max < 1 << 20, "{}", used.bytes_max);
    }
}

/// The fixtures hold these policies after 80 rounds. They must never be rewritten.
#[test]
fn version_1_opens_and_carries_on() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    for (name, builder) in
        [("lints", Bandit::lints(3)), ("auto", Bandit::auto(3)), ("auto-kernel", Bandit::auto_kernel(3))]
    {
        let path = folder.join(format!("{name}-v1.bin"));
        let mut new = trained(builder.alpha(1.5).seed(0));
        let mut old = Bandit::load(path).unwrap().resumed();
        assert_eq!((old.name(), old.updates(), old.arms()), (name, 80, new.arms()));
        // The `auto` policies may improve, so only their means are held to what they learnt.
        for case in cases(2, 3).take(20) {
            let before = case.play(&mut old);
            let now = case.play(&mut new);
            if name == "lints" {
                assert_same_scores(&before, &now, 1e-9);
            }
            let chosen = before.decision().index();
            assert!((before.scores()[chosen].mean - case.reward(chosen)).abs() < 2.0);
        }
    }
}

/// `train` wrote this from 600 simulated rows, in which A paid x and B paid −x. It must never be rewritten.
#[test]
fn the_state_of_the_eighth_revision_of_auto_opens() {
    let policy = Bandit::from_bytes(include_bytes!("../fixtures/auto-revision-8.bin")).unwrap();
    assert_eq!(policy.updates(), 600);
    let arms = ["A", "B"].map(|name| policy.encoder().unwrap().arm(name).unwrap());
    let means = policy.expected_rewards(&[Round::shared(&arms, &[1.0], 1.0).unwrap()]).unwrap();
    assert!((means[0][0] - 1.0).abs() < 0.1 && (means[0][1] + 1.0).abs() < 0.1, "{means:?}");
}

#[cfg(unix)]
#[test]
fn links_are_followed_and_pipes_are_written_to() {
    let folder = tempfile::tempdir().unwrap();
    let policy = trained(Bandit::linucb(2));
    let [link, target, pipe] = ["current.ron", "monday.ron", "pipe"].map(|name| folder.path().join(name));
    std::os::unix::fs::symlink("monday.ron", &link).unwrap();
    for policy in [&Bandit::linucb(2).build().unwrap(), &policy] {
        policy.save(&link).unwrap();
        assert!(link.is_symlink() && Bandit::load(&target).unwrap().updates() == policy.updates());
    }

    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| std::fs::read_to_string(&pipe).unwrap());
        policy.save(&pipe).unwrap();
        assert_eq!(reader.join().unwrap(), policy.snapshot().to_ron());
    });
    assert!(!pipe.is_file());
}
