//! Two servers on one PostgreSQL.

use std::time::Duration;

use serde_json::json;

use crate::support::*;

#[test]
#[ignore = "needs BANDIT_POSTGRES, the URL of an empty database"]
fn one_replica_learns_and_the_other_takes_over() {
    let folder = tempfile::tempdir().unwrap();
    let url = std::env::var("BANDIT_POSTGRES").expect("set BANDIT_POSTGRES");
    let flags = format!("--database {url} --policy linucb --reward-wait 300ms");
    let learner = Server::start(folder.path(), &flags);
    learner.status_when(|status| status["is_learner"] == true);
    let other = Server::start(folder.path(), &flags);
    let request = json!({ "id": "both", "context": { "x": 0 }, "arms": ["a", "b", "c"] });
    assert_eq!(learner.decide(request.clone()), other.decide(request));

    let first = learner.client.clone();
    let second = other.client.clone();
    let answered = std::thread::scope(|scope| {
        // Each sends its rewards to the other.
        let threads =
            [scope.spawn(|| traffic(&first, &second, "first")), scope.spawn(|| traffic(&second, &first, "second"))];
        let status = other.status_when(|status| status["updates"].as_u64() > Some(300));
        assert_eq!(status["is_learner"], false);
        drop(learner);
        let learnt = other.status_when(|status| status["is_learner"] == true)["learnt"].as_u64().unwrap();
        other.status_when(|status| status["learnt"].as_u64() > Some(learnt + 300));
        drop(other);
        threads.map(|thread| thread.join().unwrap()).concat()
    });
    assert!(answered.iter().filter(|(_, is_joined)| *is_joined).count() > 100);
    std::thread::sleep(Duration::from_millis(300));
    let last = Server::start(folder.path(), &flags);
    last.status_when(|status| status["pending"] == 0 && status["decisions"] != 0);
    last.stop();
    assert_nothing_lost(folder.path(), &format!("--database {url}"), &answered);
}
