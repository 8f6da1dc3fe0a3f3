//! Threads serve while feedback arrives late, and the service restarts from a snapshot.
//!
//! Run it with `cargo run --release -p bandit-policies --example service`. Its users are simulated.
//! The example `log_to_service` of `bandit-bench` starts from a raw log, and survives a kill.

use std::sync::mpsc;
use std::thread;

use bandit_policies::{ArmId, Bandit, Feedback, Handle, Publisher, Round};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Failure = Box<dyn std::error::Error + Send + Sync>;

const ARMS: [ArmId; 3] = [ArmId(101), ArmId(102), ArmId(103)];
const THREADS: u64 = 4;
const REQUESTS_PER_THREAD: usize = 1_000;
const BATCH: usize = 50;

/// What the service must remember of a decision until its reward is known.
struct Served {
    arm: ArmId,
    context: [f64; 3],
    load: f64,
    reward: f64,
}

/// Handles requests, and returns how many got their best arm.
fn serve(mut handle: Handle, outcomes: mpsc::SyncSender<Served>, seed: u64) -> Result<usize, Failure> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut best_choices = 0;
    for _ in 0..REQUESTS_PER_THREAD {
        let context: [f64; 3] = rng.random();
        let load: f64 = rng.random();
        let round = Round::shared(&ARMS, &context, load)?;
        let decision = handle.select(&round)?;

        // The simulated user clicks on arm i with probability context[i].
        let chance = context[decision.index()];
        best_choices += usize::from(context.iter().all(|&other| other <= chance));
        outcomes.send(Served { arm: decision.arm(), context, load, reward: rng.random_bool(chance).into() })?;
    }
    Ok(best_choices)
}

/// Learns late, in batches, and out of order.
fn learn(publisher: &mut Publisher, outcomes: mpsc::Receiver<Served>) -> Result<(), Failure> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    loop {
        let mut batch: Vec<Served> = outcomes.iter().take(BATCH).collect();
        if batch.is_empty() {
            return Ok(());
        }
        batch.shuffle(&mut rng);
        let feedback =
            batch.iter().map(|served| Feedback::new(served.arm, &served.context, served.load, served.reward));
        publisher.policy().update_batch(&feedback.collect::<Result<Vec<_>, _>>()?)?;
        publisher.publish();
    }
}

/// One life of the service, from start to shutdown.
fn run(policy: Bandit, life: u64) -> Result<Bandit, Failure> {
    let known = policy.updates();
    let mut publisher = Publisher::new(policy);
    let (sender, receiver) = mpsc::sync_channel(BATCH);
    let best_choices = thread::scope(|scope| {
        let spawn = |(thread, sender)| {
            let handle = publisher.handle();
            scope.spawn(move || serve(handle, sender, life * THREADS + thread))
        };
        let servers: Vec<_> = (0..THREADS).zip(std::iter::repeat_n(sender, THREADS as usize)).map(spawn).collect();
        learn(&mut publisher, receiver)?;
        servers.into_iter().map(|server| server.join().map_err(|_| "a server failed")?).sum::<Result<usize, Failure>>()
    })?;
    let share = 100.0 * best_choices as f64 / (THREADS as usize * REQUESTS_PER_THREAD) as f64;
    println!("life {life}: started with {known} rewards known; {share:.1}% of simulated users got their best arm");
    Ok(publisher.into_inner())
}

fn main() -> Result<(), Failure> {
    let folder = tempfile::tempdir()?;
    let snapshot = folder.path().join("policy.ron");

    run(Bandit::auto(3).build()?, 1)?.save(&snapshot)?;
    println!("restarting from the snapshot");
    run(Bandit::load(&snapshot)?, 2)?;
    Ok(())
}
