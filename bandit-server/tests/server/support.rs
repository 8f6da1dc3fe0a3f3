use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

pub fn command(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bandit-server"));
    command.current_dir(folder).args(line.split_whitespace()).env_remove("BANDIT_KEY");
    command
}

#[track_caller]
pub fn assert_refused(folder: &Path, line: &str, words: &str) {
    let output = command(folder, line).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && message.contains(words), "{line}: {message}");
}

/// Runs a command that must succeed, and returns what it printed.
#[track_caller]
pub fn run(folder: &Path, line: &str) -> String {
    let output = command(folder, line).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The rows of an export.
#[track_caller]
pub fn export(folder: &Path, flags: &str) -> Vec<Value> {
    run(folder, &format!("export log.jsonl {flags}"));
    std::fs::read_to_string(folder.join("log.jsonl"))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[derive(Clone)]
pub struct Client {
    agent: ureq::Agent,
    pub address: String,
}

impl Client {
    /// The status and the body, which is a JSON string unless it is JSON. It is `None` if no answer came.
    pub fn try_post(&self, route: &str, body: impl ToString) -> Option<(u16, Value)> {
        let mut answer = self.agent.post(format!("http://{}{route}", self.address)).send(body.to_string()).ok()?;
        let receipt = answer.headers().get("bandit-reward").map(|word| word.to_str().unwrap().to_owned());
        let text = receipt.unwrap_or(answer.body_mut().read_to_string().ok()?);
        Some((answer.status().as_u16(), serde_json::from_str(&text).unwrap_or(text.into())))
    }

    pub fn post(&self, route: &str, body: impl ToString) -> (u16, Value) {
        self.try_post(route, body).unwrap()
    }

    pub fn get(&self, route: &str) -> String {
        self.agent.get(format!("http://{}{route}", self.address)).call().unwrap().body_mut().read_to_string().unwrap()
    }

    #[track_caller]
    pub fn decide(&self, body: Value) -> Value {
        let (status, answer) = self.post("/v1/decide", body);
        assert_eq!(status, 200, "{answer}");
        answer
    }

    /// What became of it.
    #[track_caller]
    pub fn reward(&self, id: impl Into<Value>, reward: f64) -> Value {
        let (status, answer) = self.post("/v1/reward", json!({ "id": id.into(), "reward": reward }));
        assert_eq!(status, 204, "{answer}");
        answer
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.get("/v1/status")).unwrap()
    }

    #[track_caller]
    pub fn status_when(&self, holds: impl Fn(&Value) -> bool) -> Value {
        let start = Instant::now();
        loop {
            let status = self.status();
            if holds(&status) {
                return status;
            }
            assert!(start.elapsed() < Duration::from_secs(120), "{status}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    pub fn settled(&self) -> Value {
        self.status_when(|status| status["pending"] == 0)
    }

    /// The whole answer to a request with these lines.
    pub fn raw(&self, head: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let mut answer = String::new();
        stream.write_all(format!("{head}\r\nConnection: close\r\n\r\n").as_bytes()).unwrap();
        _ = stream.read_to_string(&mut answer);
        answer
    }
}

/// A running server, which is killed when this is dropped.
pub struct Server {
    pub process: Child,
    pub client: Client,
}

impl Server {
    pub fn start(folder: &Path, flags: &str) -> Self {
        Self::of(&mut command(folder, flags))
    }

    pub fn of(command: &mut Command) -> Self {
        let mut process = command.args(["--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = line.split(['/', ',']).nth(2).expect("the server starts").into();
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_idle_connections_per_host(16)
            .build()
            .into();
        Self { process, client: Client { agent, address } }
    }

    /// Sends SIGTERM, and checks that the server ends well.
    pub fn stop(mut self) {
        assert!(Command::new("sh").args(["-c", &format!("kill {}", self.process.id())]).status().unwrap().success());
        assert!(self.process.wait().unwrap().success());
    }
}

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

/// Does the work for each number below `count`, on several threads.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let work = &work;
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..8).map(|first| scope.spawn(move || (first..count).step_by(8).map(work).collect::<Vec<T>>())).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

/// Decides and rewards until the server is gone. Returns each answered decision, and whether its reward was joined.
pub fn traffic(client: &Client, reward_to: &Client, prefix: &str) -> Vec<(Value, bool)> {
    let mut answered = Vec::new();
    for number in 0.. {
        let id = format!("{prefix}-{number}");
        let request = json!({ "id": id, "context": { "x": number % 7 }, "arms": ["a", "b", "c"] });
        let Some((200, decision)) = client.try_post("/v1/decide", request) else { break };
        let report = |server: &Client| server.try_post("/v1/reward", json!({ "id": id, "reward": 1 }));
        let receipt = (number % 2 == 0).then(|| report(reward_to).or_else(|| report(client))).flatten();
        answered.push((decision, receipt == Some((204, "joined".into()))));
    }
    answered
}

/// Checks that each is in the export once, and that the model equals one that learnt each exported row once.
pub fn assert_nothing_lost(folder: &Path, flags: &str, answered: &[(Value, bool)]) {
    use bandit_policies::{Bandit, Policy};
    let rows = export(folder, &format!("{flags} --save-model model.bin"));
    let by_id: std::collections::HashMap<_, _> = rows.iter().map(|row| (row["_id"].as_str().unwrap(), row)).collect();
    assert_eq!(by_id.len(), rows.len());
    for (decision, is_joined) in answered {
        let row = by_id[decision["id"].as_str().unwrap()];
        assert_eq!((&row["_arm"], &row["_propensity"]), (&decision["arm"], &decision["probability"]));
        assert!(!is_joined || row["_reward"] == 1.0, "{row}");
    }
    let theirs = Bandit::load(folder.join("model.bin")).unwrap();
    let mut ours = Bandit::linucb(32).build().unwrap();
    let mut encoder = bandit_policies::Encoder::builder().open(31).intercept().build().unwrap();
    for row in &rows {
        let context = [("x", row["x"].as_f64().unwrap().into())];
        encoder.admit(&context, &[]);
        let encoded = encoder.encode_offer(&context, &[(row["_arm"].as_str().unwrap(), &[])]).unwrap();
        ours.update(&encoded.round(1.0).unwrap().feedback(0, row["_reward"].as_f64().unwrap()).unwrap()).unwrap();
    }
    assert_eq!(theirs.updates(), rows.len() as u64);
    ours.arms().into_iter().for_each(|arm| assert_eq!(ours.coefficients(arm), theirs.coefficients(arm)));
}
