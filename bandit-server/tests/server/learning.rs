//! The loop from a log to a service and back, on simulated visitors.

use bandit_envs::Visitor;
use bandit_eval::Analyser;
use serde_json::{Value, json};

use crate::support::*;

fn context(visitor: &Visitor) -> Value {
    json!({ "age": visitor.age, "plan": visitor.plan, "device": visitor.device, "visits": visitor.visits })
}

#[test]
fn it_learns_from_clicks_alone_and_its_export_is_analysed_with_no_flags() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--reward-wait 500ms --floor 0.2");
    let visitors = Visitor::stream(1).take(20_000).collect::<Vec<_>>();
    let mut earned = Vec::new();
    let mut uniform = 0.0;
    for part in visitors.chunks(2000) {
        let visit = |at: usize| {
            let decision = server.decide(json!({ "context": context(&part[at]), "arms": Visitor::OFFERS }));
            let offer = decision["arm"].as_str().unwrap();
            part[at].clicks(offer).then(|| server.reward(decision["id"].clone(), 1.0));
            part[at].rate(offer)
        };
        earned.push(in_parallel(part.len(), visit).iter().sum::<f64>() / 2000.0);
        uniform +=
            part.iter().flat_map(|visitor| Visitor::OFFERS.map(|offer| visitor.rate(offer))).sum::<f64>() / 60_000.0;
        server.settled();
    }
    // The best single offer earns 0.1725.
    assert!(earned[9] > 0.185, "{earned:?}");
    let [low, value, high] =
        ["low", "value", "high"].map(|key| server.status()["gain_over_uniform"][key].as_f64().unwrap());
    let truth = earned.iter().sum::<f64>() / 10.0 - uniform;
    assert!((value - truth).abs() < high - low && high - low < 0.05, "{low} {high} {truth}");

    for name in ["log.jsonl.gz", "log.csv"] {
        assert!(command(folder.path(), &format!("export {name}")).status().unwrap().success());
        let analysis = Analyser::new(&[folder.path().join(name)], Default::default()).run().unwrap();
        assert_eq!(
            (analysis.events, analysis.propensities, analysis.features.len()),
            (20_000, "logged", 4),
            "{analysis:?}"
        );
        assert!(
            (analysis.arms.iter().find(|arm| arm.arm == "shipping").unwrap().value.unwrap().value - 0.1725).abs()
                < 0.04
        );
    }
}

#[test]
fn a_trained_model_is_served_as_it_chooses_in_rust() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("log.csv");
    let mut options = bandit_envs::LogOptions::default();
    Visitor::write_log(20_000, 1, &mut std::io::BufWriter::new(std::fs::File::create(&log).unwrap())).unwrap();
    options.arm = Some("offer".into());
    options.reward = Some("click".into());
    let policy = Analyser::new(&[log], options).run().unwrap().policy().unwrap().clone();
    policy.save(folder.path().join("model.bin")).unwrap();
    let server = Server::start(folder.path(), "--model model.bin --floor 0");
    let encoder = policy.encoder().unwrap();
    let mut agreed = 0;
    for visitor in Visitor::stream(2).take(50) {
        let record: bandit_policies::Record = serde_json::from_value(context(&visitor)).unwrap();
        let ours = policy.select_keyed(&encoder.encode(&record.values()).unwrap().round(1.0).unwrap(), "").unwrap();
        agreed +=
            u32::from(server.decide(json!({ "context": context(&visitor) }))["arm"] == encoder.arm_name(ours.arm()));
    }
    // The server's waiting decisions narrow its bonuses a little.
    assert!(agreed >= 48);
    let (status, answer) = server.post("/v1/decide", json!({ "context": { "agee": 30 } }));
    assert!(status == 400 && answer.to_string().contains("age"), "{answer}");
}

#[test]
fn it_makes_room_for_more_features_and_keeps_what_it_learnt() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--policy linucb --reward-wait 1ms");
    (0..30).for_each(|_| _ = server.decide(json!({ "context": { "x": 1 }, "arms": ["a", "b"] })));
    server.decide(json!({ "context": { "stray": vec![1.0; 300] }, "arms": ["a", "b"] }));
    (0..9).for_each(|_| _ = server.decide(json!({ "context": { "taste": vec![0.5; 50] }, "arms": ["a", "b"] })));
    server.settled();
    server.stop();
    export(folder.path(), "--save-model model.bin");
    let policy = bandit_policies::Bandit::load(folder.path().join("model.bin")).unwrap();
    let names = policy.encoder().unwrap().feature_names(0.into()).unwrap();
    assert_eq!((policy.dim(), policy.updates(), names[0].as_str(), names[50].as_str()), (64, 40, "x", "taste[49]"));
}

#[test]
fn a_model_from_the_export_chooses_new_arms_by_their_features() {
    let folder = tempfile::tempdir().unwrap();
    let topics = ["sport", "news"];
    let request = |likes: usize, first: usize| {
        let arms: Vec<_> = (first..first + 4)
            .map(|at| json!({ "id": format!("a{at}"), "features": { "topic": topics[at % 2] } }))
            .collect();
        json!({ "context": { "likes": topics[likes] }, "arms": arms })
    };
    let suits = |answer: &serde_json::Value, likes: usize| {
        answer["arm"].as_str().unwrap()[1..].parse::<usize>().unwrap() % 2 == likes
    };
    let server = Server::start(folder.path(), "--policy random --seed 1 --reward-wait 2s");
    for step in 0..600 {
        let likes = step * step / 5 % 2;
        let mut body = request(step * step / 5 % 2, step / 50);
        body["id"] = step.into();
        if suits(&server.decide(body), likes) && step % 5 > 0 {
            server.reward(step, 1.0);
        }
    }
    server.settled();
    export(folder.path(), "");
    let analysis = Analyser::new(&[folder.path().join("log.jsonl")], Default::default()).run().unwrap();
    analysis.policy().unwrap().save(folder.path().join("model.bin")).unwrap();
    let server = Server::start(folder.path(), "--dir other --model model.bin --floor 0");
    for step in 0..20 {
        assert!(suits(&server.decide(request(step % 2, 100 + 5 * step)), step % 2), "{}", analysis.answer.text);
    }
}

#[test]
fn the_joint_model_learns_what_the_contexts_numbers_and_an_arms_do_together() {
    let folder = tempfile::tempdir().unwrap();
    let request = |id: String, taste: f64| {
        let arms = [-1, 1].map(|spice| json!({ "id": format!("{id}/{spice}"), "features": { "spice": spice } }));
        json!({ "id": id, "context": { "taste": taste }, "arms": arms })
    };
    let is_spicy = |answer: Value| answer["arm"].as_str().unwrap().ends_with("/1");
    let server = Server::start(folder.path(), "--set model=joint --floor 1 --seed 1 --reward-wait 2s");
    for step in 0..200 {
        let taste = f64::from(step).sin();
        let spice = if is_spicy(server.decide(request(step.to_string(), taste))) { 1.0 } else { -1.0 };
        server.reward(step.to_string(), taste * spice);
    }
    server.settled();
    server.stop();
    let server = Server::start(folder.path(), "--floor 0");
    for (step, taste) in [0.9, -0.7, -1.0, 0.5, -0.4, 0.6].into_iter().enumerate() {
        assert_eq!(is_spicy(server.decide(request(format!("new{step}"), taste))), taste > 0.0);
    }
}
