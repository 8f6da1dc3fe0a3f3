//! Copies, damage, the commands that look after a database, and what the server tells of failures.

use std::io::Read;
use std::process::Stdio;

use bandit_eval::Analyser;
use serde_json::{Value, json};

use crate::support::*;

fn serve_some(folder: &std::path::Path, count: usize) -> Server {
    let server = Server::start(folder, "--reward-wait 1ms");
    in_parallel(count, |id| server.decide(json!({ "id": id, "arms": ["a", "b"] })));
    server.settled();
    server
}

#[test]
fn a_backup_and_the_file_after_a_clean_stop_are_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    ["backup", "copy"].map(path).into_iter().for_each(|name| std::fs::create_dir(name).unwrap());
    let server = serve_some(folder.path(), 200);
    run(folder.path(), "backup backup/bandit.sqlite");
    for line in ["backup", "export", "export log.jsonl --save-model"] {
        assert_refused(folder.path(), &format!("{line} bandit-data/bandit.sqlite"), "the database itself");
    }
    assert_refused(folder.path(), "backup bandit-data/bandit.sqlite --dir backup", "a server may be using it");
    assert_refused(folder.path(), "backup copy", "no plain file");
    server.stop();
    std::fs::copy(path("bandit-data/bandit.sqlite"), path("copy/bandit.sqlite")).unwrap();
    for name in ["backup", "copy"] {
        assert_eq!(Server::start(folder.path(), &format!("--dir {name}")).settled()["learnt"], 200);
    }

    let whole = std::fs::read(path("bandit-data/bandit.sqlite")).unwrap();
    for (bytes, words) in [(&whole[..whole.len() / 2], "damaged"), (&[], "emptied")] {
        std::fs::write(path("bandit-data/bandit.sqlite"), bytes).unwrap();
        assert_refused(folder.path(), "--listen 127.0.0.1:0", words);
    }
}

#[test]
fn a_running_server_follows_a_rollback_and_an_erasure() {
    let folder = tempfile::tempdir().unwrap();
    let server = serve_some(folder.path(), 20);
    let history: Value = serde_json::from_str(&run(folder.path(), "history --json")).unwrap();
    assert!(run(folder.path(), "history").contains(history["models"][0]["time"].as_str().unwrap()));
    assert_refused(folder.path(), "rollback --to 999", "history");
    assert_refused(folder.path(), "rollback --to 2001-01-01", "no saved model");
    let said = run(folder.path(), "rollback --to 1");
    server.status_when(|status| status["updates"] == 0 && status["set_aside"] == 20);
    run(folder.path(), said.split("To undo this: ").nth(1).unwrap());
    server.status_when(|status| status["updates"] == 20 && status["set_aside"] == 0);

    server.decide(json!({ "id": "hers", "arms": ["a"], "user": "ada" }));
    assert!(run(folder.path(), "erase --user ada").starts_with("Erased 1 "));
    assert_eq!(server.post("/v1/reward", json!({ "id": "hers", "reward": 1 })).0, 404);
    server.settled();
}

#[test]
fn a_damaged_row_is_named_and_passed_over() {
    let folder = tempfile::tempdir().unwrap();
    serve_some(folder.path(), 20).stop();
    let connection = rusqlite::Connection::open(folder.path().join("bandit-data/bandit.sqlite")).unwrap();
    connection.execute("UPDATE bandit_decisions SET request = x'7b' WHERE number = 7", ()).unwrap();
    let output = command(folder.path(), "export log.jsonl").output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && said.contains("decision number 7") && said.contains("Wrote 19"), "{said}");
}

#[test]
fn a_password_is_never_shown() {
    let folder = tempfile::tempdir().unwrap();
    for line in [
        "URL",
        "--dir URL",
        "--databse=URL",
        "--listen URL",
        "--model URL",
        "export URL",
        "--database URL?sslmode=x",
        "history --database URL",
    ] {
        let line = line.replace(
            "URL",
            &format!("postgres://me:hunter2@{}/db", folder.path().display().to_string().replace('/', "%2F")),
        );
        let output = command(folder.path(), &line).output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.code() == Some(2) && !said.contains("hunter2"), "{line}: {said}");
    }
}

#[test]
fn failed_requests_are_logged_and_counted() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = Server::of(command(folder.path(), "").stderr(Stdio::piped()));
    (0..100).for_each(|_| assert_eq!(server.post("/v1/decide", json!({ "arm": 1 })).0, 400));
    let metrics = server.get("/metrics");
    assert!(metrics.contains("bandit_http_requests_total{route=\"decide\",code=\"400\"} 100\n"), "{metrics}");
    assert!(metrics.contains("bandit_http_request_duration_seconds_bucket{route=\"decide\",le=\"+Inf\"} 100\n"));
    let mut stderr = server.process.stderr.take().unwrap();
    server.stop();
    let mut log = String::new();
    stderr.read_to_string(&mut log).unwrap();
    assert!((1..100).contains(&log.matches("unknown field `arm`").count()), "{log}");
}

#[test]
fn whatever_the_server_took_the_commands_read() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--reward-wait 1s --floor 1");
    in_parallel(300, |id| {
        let age = if id == 150 { json!("unknown") } else { json!(20 + id % 40) };
        server.decide(json!({ "id": id, "context": { "age": age }, "arms": ["27\" monitor", "a, b"] }));
        server.post("/v1/reward", json!({ "id": id, "reward": id % 3, "spend": (id % 2 == 0).then_some(0.5) }));
    });
    server.settled();
    for name in ["log.csv", "log.jsonl"] {
        run(folder.path(), &format!("export {name}"));
        let analysis = Analyser::new(&[folder.path().join(name)], Default::default()).run().unwrap();
        assert!(analysis.events == 300 && analysis.arms.iter().any(|arm| arm.arm == "27\" monitor"));
    }
}
