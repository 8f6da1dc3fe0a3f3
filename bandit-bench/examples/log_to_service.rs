//! From a raw log to a running service: `train`, decisions on named records, late rewards, a log that
//! `replay` reads, and a restart that loses nothing that was logged. Its users are simulated.
//!
//! `cargo run --release -p bandit-bench --example log_to_service -- [FOLDER [REQUESTS]]`. Kill it at any
//! time and run it again.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use bandit_bench::policies::{Bandit, Encoded, Policy};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const HEADER: &str = "age,plan,visitors,offer,click,propensity,simulated\n";
const OFFERS: [&str; 3] = ["coupon", "nothing", "trial"];
/// A reward comes after so many more requests, and a snapshot is written after so many rewards.
const LATENESS: usize = 40;
const SNAPSHOT_EVERY: u64 = 500;

/// One request. The number of visitors is its load.
struct Visit {
    age: f64,
    plan: String,
    visitors: f64,
}

impl Visit {
    fn simulated(rng: &mut ChaCha8Rng) -> Self {
        let plan = if rng.random() { "free" } else { "paid" }.into();
        Self { age: rng.random_range(18..70).into(), plan, visitors: rng.random_range(10..200).into() }
    }

    fn simulated_click(&self, offer: &str, rng: &mut ChaCha8Rng) -> u8 {
        let suits = matches!((self.plan.as_str(), offer), ("free", "coupon") | ("paid", "trial"));
        rng.random_bool(if suits { 0.5 } else { 0.2 }).into()
    }

    fn encoded(&self, policy: &Bandit) -> Outcome<Encoded> {
        let encoder = policy.encoder().ok_or("the snapshot has no encoder")?;
        Ok(encoder.encode(&[("age", self.age.into()), ("plan", self.plan.as_str().into())])?)
    }

    fn row(&self, offer: &str, click: u8, propensity: f64) -> String {
        format!("{},{},{},{offer},{click},{propensity},yes\n", self.age, self.plan, self.visitors)
    }
}

/// Learns from one row of the log.
fn learn(policy: &mut Bandit, row: &str) -> Outcome<()> {
    let [age, plan, visitors, offer, click, ..] = row.split(',').collect::<Vec<_>>()[..] else {
        return Err("a short row".into());
    };
    let visit = Visit { age: age.parse()?, plan: plan.into(), visitors: visitors.parse()? };
    let encoded = visit.encoded(policy)?;
    let arm = policy.encoder().and_then(|encoder| encoder.arm(offer));
    let round = encoded.round(visit.visitors)?;
    let index = round.arms().iter().position(|&other| Some(other) == arm).ok_or("an unknown offer")?;
    Ok(policy.update(&round.feedback(index, click.parse()?)?)?)
}

/// Makes a uniformly logged history, and trains on it as the command line does.
fn train(folder: &Path, snapshot: &Path) -> Outcome<()> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut history = HEADER.to_owned();
    let raw = folder.join("history.csv");
    for _ in 0..600 {
        let visit = Visit::simulated(&mut rng);
        let offer = OFFERS[rng.random_range(0..3u32) as usize];
        history += &visit.row(offer, visit.simulated_click(offer, &mut rng), 1.0 / 3.0);
    }
    fs::write(&raw, history)?;
    let flags = "bandit-bench train --arm offer --reward click --load visitors --features age,plan --policy auto --floor 0.1 --save";
    let line = flags.split(' ').map(Path::new).chain([snapshot, &raw]).map(Path::as_os_str);
    if bandit_bench::cli::main(line) == ExitCode::SUCCESS { Ok(()) } else { Err("training failed".into()) }
}

/// The policy as it was at the last logged reward, and the log, ready to go on. A row is logged before
/// it is learnt, so a snapshot is never ahead of the log, and its count of updates says how far behind.
fn recover(folder: &Path) -> Outcome<(Bandit, File)> {
    let [trained, latest, log] = ["trained.bin", "latest.bin", "served.csv"].map(|name| folder.join(name));
    if !trained.exists() {
        train(folder, &trained)?;
    }
    let mut policy = Bandit::load(if latest.exists() { &latest } else { &trained })?;
    let learnt = (policy.updates() - Bandit::load(&trained)?.updates()) as usize;
    let mut file = File::options().create(true).append(true).open(&log)?;
    // A kill may have cut the last row short.
    let text = fs::read_to_string(&log)?;
    let whole = &text[..text.rfind('\n').map_or(0, |end| end + 1)];
    file.set_len(whole.len() as u64)?;
    if whole.is_empty() {
        file.write_all(HEADER.as_bytes())?;
    }
    whole.lines().skip(1 + learnt).try_for_each(|row| learn(&mut policy, row))?;
    Ok((policy, file))
}

/// Serves so many requests. Returns the policy.
pub fn serve(folder: &Path, requests: usize) -> Outcome<Bandit> {
    fs::create_dir_all(folder)?;
    let (mut policy, mut log) = recover(folder)?;
    let mut waiting = VecDeque::new();
    let mut rng = ChaCha8Rng::seed_from_u64(policy.updates());
    println!("starting with {} rewards known", policy.updates());
    for request in 0..requests + LATENESS {
        if request < requests {
            let visit = Visit::simulated(&mut rng);
            let decision = policy.select(&visit.encoded(&policy)?.round(visit.visitors)?)?;
            let offer = policy.encoder().ok_or("the snapshot has no encoder")?.arm_name(decision.arm());
            waiting.push_back(visit.row(
                &offer,
                visit.simulated_click(&offer, &mut rng),
                decision.probability().ok_or("no propensity")?,
            ));
        }
        let Some(row) = (request >= LATENESS).then(|| waiting.pop_front()).flatten() else { continue };
        log.write_all(row.as_bytes())?;
        learn(&mut policy, &row)?;
        if policy.updates().is_multiple_of(SNAPSHOT_EVERY) {
            log.sync_data()?;
            policy.save(folder.join("latest.bin"))?;
        }
    }
    Ok(policy)
}

/// Runs the example.
pub fn main() -> Outcome<()> {
    let mut args = std::env::args().skip(1);
    let folder = args.next().unwrap_or_else(|| "results/service".into());
    let policy = serve(folder.as_ref(), args.next().map_or(Ok(20_000), |count| count.parse())?)?;
    println!("stopping with {} rewards known, all simulated. To judge the log:", policy.updates());
    println!(
        "  cargo xtask replay {folder}/served.csv --arm offer --reward click --propensity propensity --load visitors --features age,plan --scale"
    );
    Ok(())
}
