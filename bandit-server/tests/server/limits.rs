//! Bad requests, and who may send any.

use std::io::Read;
use std::net::TcpStream;

use serde_json::json;

use crate::support::*;

#[test]
fn bad_requests_are_refused_by_name_and_change_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--max-pending 1");
    let nested = format!(r#"{{"arms": ["a"], "context": {}1{}}}"#, r#"{"a":"#.repeat(40), "}".repeat(40));
    let lists = format!(r#"{{"arms": ["a"], "context": {{"a": {}"#, "[".repeat(100_000));
    let many = json!({ "arms": (0..10_001).collect::<Vec<_>>() }).to_string();
    for (body, words) in [
        ("", "JSON object"),
        ("[]", "JSON object"),
        ("{}", "`arms`"),
        (r#"{"arms": []}"#, "empty"),
        (r#"{"arms": ["a", "a"]}"#, "twice"),
        (r#"{"arms": ["a\u0000"]}"#, "control"),
        (r#"{"arms": [1.5]}"#, "a name"),
        (r#"{"arms": ["a"], "contxt": {}}"#, "contxt"),
        (r#"{"arms": ["a"], "context": [1, 2]}"#, "an object"),
        (r#"{"arms": ["a"], "context": {"x": 1e300}}"#, "beyond"),
        (r#"{"arms": ["a"], "load": -1}"#, "`load`"),
        (r#"{"arms": ["a"], "top": 0}"#, "positions"),
        (&nested, "nested"),
        (&lists, "recursion"),
        (&many, "limit is 10000"),
    ] {
        let (status, answer) = server.post("/v1/decide", body);
        assert!(status == 400 && answer["error"]["message"].as_str().unwrap().contains(words), "{words}: {answer}");
    }
    assert!(server.raw("POST /v1/decide HTTP/1.1\r\nContent-Length: 3000000").starts_with("HTTP/1.1 413"));
    assert_eq!(server.status()["decisions"], 0);
    let request = json!({ "id": 1, "arms": ["a"] });
    assert_eq!(server.decide(request.clone()), server.decide(request));
    assert_eq!(server.post("/v1/reward", json!({ "id": 1, "reward": 1e12 })).0, 400);
    assert_eq!(server.post("/v1/decide", json!({ "arms": ["a"] })).0, 503);
}

#[test]
fn a_body_of_unstated_length_is_read_whole() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "");
    for length in [10, 100_000] {
        let body = json!({ "context": { "_note": "x".repeat(length) }, "arms": ["a"] }).to_string();
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        let request = agent.post(format!("http://{}/v1/decide", server.address));
        assert_eq!(request.send(ureq::SendBody::from_reader(&mut body.as_bytes())).unwrap().status(), 200);
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "slow"]
fn a_full_model_and_large_requests_stay_within_the_memory() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--reward-wait 200ms --max-memory 768");
    let large = json!({ "context": { "_raw": vec![0; 1_000_000] }, "arms": ["a"] }).to_string();
    in_parallel(1600, |arm| {
        let taste: Vec<f64> = (0..200).map(|place| ((arm * place) as f64).sin()).collect();
        server.decide(json!({ "context": { "taste": taste }, "arms": [arm] }));
        if (1200..1208).contains(&arm) {
            assert!([200, 503].contains(&server.post("/v1/decide", &large).0));
        }
    });
    assert!(server.settled()["known_arms"].as_u64() < Some(1000));
    let report = std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    let peak: u64 = report.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    println!("the peak was {} MiB", peak >> 10);
    assert!(peak >> 10 < 768);
}

#[test]
fn other_addresses_need_a_key_and_so_does_every_route() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(folder.path(), "--listen 0.0.0.0:0", "BANDIT_KEY");
    let open = Server::start(folder.path(), "--dir open");
    assert!(open.raw("GET / HTTP/1.1\r\nHost: shop.example").starts_with("HTTP/1.1 403"));
    assert!(
        open.raw("POST /v1/decide HTTP/1.1\r\nHost: localhost\r\nOrigin: http://shop.example")
            .starts_with("HTTP/1.1 403")
    );

    let server = Server::of(command(folder.path(), "").env("BANDIT_KEY", "sesame"));
    let description: serde_json::Value = serde_json::from_str(&open.get("/openapi.json")).unwrap();
    for (route, methods) in description["paths"].as_object().unwrap() {
        let method = methods.as_object().unwrap().keys().next().unwrap().to_uppercase();
        let status = |header: &str| {
            server.raw(&format!("{method} {} HTTP/1.1\r\n{header}", route.replace("{eventId}", "e")))[9..12].to_owned()
        };
        assert_eq!(status("Authorization: Bearer sesam"), if route == "/healthz" { "200" } else { "401" }, "{route}");
        for header in
            ["Authorization: Bearer sesame", "Ocp-Apim-Subscription-Key: sesame", "Authorization: Basic OnNlc2FtZQ=="]
        {
            assert!(["200", "204", "400"].contains(&status(header).as_str()), "{route} {header}");
        }
    }
    let keys = |object: &serde_json::Value| {
        object.as_object().unwrap().keys().cloned().collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(keys(&description["components"]["schemas"]["Status"]["properties"]), keys(&open.status()));
}

#[test]
fn idle_connections_are_limited_and_closed() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--max-connections 2 --idle-timeout 2s");
    let idle = [(); 2].map(|()| TcpStream::connect(&server.address).unwrap());
    assert!(server.raw("GET /healthz HTTP/1.1").starts_with("HTTP/1.1 503"));
    for mut stream in idle {
        stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    assert!((0..100).any(|_| server.raw("GET /healthz HTTP/1.1").starts_with("HTTP/1.1 200")));
}

#[test]
fn text_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let arm = r#"=<b>"x"\'); DROP TABLE bandit_decisions; --"#;
    let server = Server::start(folder.path(), "--reward-wait 1ms");
    server.decide(json!({ "id": arm, "arms": [arm], "context": { arm: arm, "_arm": 1 } }));
    assert_eq!(server.settled()["arms"][0]["arm"], arm);
    assert!(server.get("/").contains("=&lt;b&gt;&quot;x&quot;"));
    assert!(server.get("/metrics").contains(r#"{arm="=<b>\"x\"\\'); DROP"#));
    assert_eq!(export(folder.path(), "")[0]["_arm"], arm);
    assert!(command(folder.path(), "export log.csv").status().unwrap().success());
    assert!(!std::fs::read_to_string(folder.path().join("log.csv")).unwrap().contains("\"=<b>\"\""));
}
