//! Nothing that was answered is lost, and nothing is learnt twice.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::*;

const FLAGS: &str = "--policy linucb --reward-wait 100ms";

fn under_load(server: Server, name: &str, time: Duration, end: impl FnOnce(Server)) -> Vec<(serde_json::Value, bool)> {
    let client = &server.client.clone();
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..4).map(|number| scope.spawn(move || traffic(client, client, &format!("{name}-{number}")))).collect();
        std::thread::sleep(time);
        end(server);
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
fn a_hundred_kills_under_load() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut answered = Vec::new();
    for kill in 0..100 {
        // Every tenth life is long enough for the model to be saved again.
        let time = Duration::from_millis(rng.random_range(1..if kill % 10 == 0 { 900 } else { 120 }));
        answered.extend(under_load(Server::start(folder.path(), FLAGS), &kill.to_string(), time, drop));
    }
    let server = Server::start(folder.path(), FLAGS);
    let status = server.status_when(|status| status["pending"] == 0 && status["decisions"] != 0);
    server.stop();
    assert!(answered.len() > 100 && status["learnt"] == status["decisions"], "{status}");
    assert_nothing_lost(folder.path(), "", &answered);
}

#[test]
fn sigterm_answers_all_that_it_stores() {
    let folder = tempfile::tempdir().unwrap();
    let answered = under_load(Server::start(folder.path(), FLAGS), "a", Duration::from_millis(500), Server::stop);
    assert_eq!(export(folder.path(), "--all").len(), answered.len());
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_gives_503_and_recovers() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), FLAGS);
    let limit = |bytes| {
        rlimit::prlimit(server.process.id() as i32, rlimit::Resource::FSIZE, Some((bytes, rlimit::INFINITY)), None)
            .unwrap()
    };
    limit(600_000);
    let answered = traffic(&server, &server, "before");
    let request = json!({ "id": "again", "context": { "x": 1, "_note": "x".repeat(700_000) }, "arms": ["a"] });
    let (status, answer) = server.post("/v1/decide", &request);
    assert!(status == 503 && answer["error"]["message"].as_str().unwrap().contains("cannot be written"), "{answer}");
    limit(rlimit::INFINITY);
    let answered = [answered, vec![(server.decide(request), false)]].concat();
    server.settled();
    assert_eq!(server.get("/healthz"), "ok\n");
    server.stop();
    assert_nothing_lost(folder.path(), "", &answered);
}

#[test]
fn a_second_server_and_another_model_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), FLAGS);
    assert_refused(folder.path(), "--listen 127.0.0.1:0", "another server is using");
    (0..20).for_each(|_| _ = server.decide(json!({ "arms": ["a", "b"] })));
    server.settled();
    server.stop();
    assert_refused(folder.path(), "--listen 127.0.0.1:0 --policy auto", "--replace-model");
    assert_eq!(Server::start(folder.path(), "").status()["policy"], "linucb");
    let status = Server::start(folder.path(), "--policy auto --replace-model").status();
    assert_eq!((&status["policy"], &status["updates"]), (&json!("auto"), &json!(20)));
}

const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");

/// `place` names a database that holds the fixture of version 1, in which four decisions wait.
pub fn assert_version_1_is_whole(folder: &std::path::Path, place: &str) {
    let released = std::fs::read_to_string(format!("{VERSION_1}/log.jsonl")).unwrap();
    let assert_as_released = || {
        let mut rows = export(folder, &format!("{place} --all"));
        // That event was never activated.
        rows.retain(|row| row["_id"] != "off");
        assert_eq!(rows.len(), released.lines().count());
        for (row, line) in rows.iter().zip(released.lines()) {
            let released: serde_json::Map<String, Value> = serde_json::from_str(line).unwrap();
            released.iter().for_each(|(column, value)| assert_eq!(&row[column], value, "{column}"));
        }
    };
    assert_as_released();
    assert_refused(folder, &format!("history {place}"), "earlier release");

    let server = Server::start(folder, place);
    let status = server.status();
    assert_eq!(["learnt", "pending", "rewards", "updates"].map(|key| status[key].as_u64().unwrap()), [40, 4, 22, 40]);
    assert_eq!((&status["reward_wait_seconds"], &status["join_rate"]), (&json!(86_400.0), &json!(0.5)));
    assert_as_released();
    assert_eq!(server.reward("on", 1.0), "joined");
    server.decide(json!({ "context": { "x": 0.5 }, "arms": ["a", "b"] }));
    server.stop();
}

#[test]
fn a_database_of_version_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("bandit.sqlite");
    std::fs::copy(format!("{VERSION_1}/bandit.sqlite"), &file).unwrap();
    assert_version_1_is_whole(folder.path(), "--dir .");

    rusqlite::Connection::open(file).unwrap().execute("INSERT INTO bandit_schema VALUES (99)", ()).unwrap();
    assert_refused(folder.path(), "--dir . --listen 127.0.0.1:0", "schema version 99");
}

/// Release 0.2.0 wrote this database, in which two decisions wait. It must never be rewritten.
#[test]
fn a_database_of_version_2_opens_whole() {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v2");
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(format!("{fixtures}/bandit.sqlite"), folder.path().join("bandit.sqlite")).unwrap();
    let released = std::fs::read_to_string(format!("{fixtures}/log.jsonl")).unwrap();
    let released: Vec<Value> = released.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(export(folder.path(), "--dir . --all"), released);

    let server = Server::start(folder.path(), "--dir .");
    let status = server.status();
    assert_eq!(["learnt", "pending", "rewards", "updates"].map(|key| status[key].as_u64().unwrap()), [30, 2, 10, 30]);
    assert_eq!(status["budget"], 0.4);
    assert_eq!(server.reward("d31", 1.0), "joined");
    server.stop();
}
