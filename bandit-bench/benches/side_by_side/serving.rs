//! What a service leans on: batches, threads, snapshots, and the absence of long pauses.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering};

use bandit_bench::benchmark_support::{Table, number};
use bandit_policies::{ArmId, Bandit, Builder, Feedback, Policy, Publisher, Round};

use crate::child::measure;
use crate::race::{median, race, seconds};
use crate::workload::{Decisions, SIZES, Workload, reward};

fn step(policy: &mut Bandit, workload: &mut Workload) -> [f64; 2] {
    let (arms, context, load, noise) = workload.next_slot();
    let round = Round::shared(arms, context, load).unwrap();
    let mut index = 0;
    let selecting = seconds(|| index = policy.select(&round).unwrap().index());
    [selecting, seconds(|| policy.update(&round.feedback(index, reward(index, context, noise)).unwrap()).unwrap())]
}

fn trained(builder: Builder, workload: &mut Workload) -> Bandit {
    let mut policy = builder.build().unwrap();
    (0..500 * workload.arms.len()).for_each(|_| _ = step(&mut policy, workload));
    policy
}

pub fn batches(quick: bool) -> Table {
    let mut table = Table::new(
        "LinUCB on 256 contexts, per decision",
        ["arms", "d", "select, ns", "select_many, ns", "times as fast"],
    );
    for (arms, dim) in SIZES {
        let mut workload = Workload::new(arms, dim);
        let policy = trained(Bandit::linucb(dim), &mut workload);
        let contexts: Vec<Vec<f64>> = (0..256).map(|_| workload.next_slot().1.into()).collect();
        let calls = |together: bool| -> Decisions {
            let mut policy = policy.clone();
            let contexts = contexts.clone();
            let ids = ArmId::range(arms);
            Box::new(move |times| {
                for _ in 0..times {
                    let rounds: Vec<_> =
                        contexts.iter().map(|context| Round::shared(&ids, context, 1.0).unwrap()).collect();
                    if together {
                        drop(black_box(policy.select_many(&rounds)))
                    } else {
                        rounds.iter().for_each(|round| _ = black_box(policy.select(round)))
                    }
                }
            })
        };
        let [one, many] = race([calls(false), calls(true)], 1, quick).map(|time| time / 256.0);
        table.push([arms.to_string(), dim.to_string(), number(one), number(many), number(one / many)]);
    }
    table
}

/// Decisions per second. Whichever thread makes each 10,000th publishes the model again.
fn throughput(policy: &Bandit, workload: &Workload, threads: usize, decisions: u64) -> f64 {
    const SHARE: u64 = 250;
    let publisher = std::sync::Mutex::new(Publisher::new(policy.clone()));
    let made = AtomicU64::new(0);
    let work = |mut workload: Workload| {
        let mut handle = publisher.lock().unwrap().handle();
        while let done = made.fetch_add(SHARE, Ordering::Relaxed)
            && done < decisions
        {
            if done.is_multiple_of(10_000) {
                publisher.lock().unwrap().publish();
            }
            for _ in 0..SHARE {
                let (arms, context, load, _) = workload.next_slot();
                black_box(handle.select(&Round::shared(arms, context, load).unwrap()).unwrap());
            }
        }
    };
    let workloads = vec![workload.clone(); threads];
    decisions as f64
        / seconds(|| {
            std::thread::scope(|scope| workloads.into_iter().for_each(|workload| _ = scope.spawn(|| work(workload))))
        })
}

fn threads(quick: bool) -> Table {
    let mut table = Table::new(
        "LinUCB's handles, republished every 10,000 decisions",
        ["arms", "d", "one thread, per second", "two over one"],
    );
    for (arms, dim) in SIZES {
        let mut workload = Workload::new(arms, dim);
        let policy = trained(Bandit::linucb(dim), &mut workload);
        let decisions = (4_000_000 / (arms * dim / 10) as u64).max(20_000);
        let turns: Vec<[f64; 2]> = (0..if quick { 5 } else { 15 })
            .map(|_| [1, 2].map(|threads| throughput(&policy, &workload, threads, decisions)))
            .collect();
        let [one, ratio] =
            [turns.iter().map(|turn| turn[0]).collect(), turns.iter().map(|turn| turn[1] / turn[0]).collect()]
                .map(median);
        table.push([arms.to_string(), dim.to_string(), number(one), number(ratio)]);
    }
    table
}

fn filled(arms: usize, dim: usize) -> Bandit {
    let mut policy = Bandit::linucb(dim).build().unwrap();
    let mut workload = Workload::new(1, dim);
    // Arms that come one by one would leave a peak of their own, from growing the storage.
    policy.select(&Round::shared(&ArmId::range(arms), workload.next_slot().1, 1.0).unwrap()).unwrap();
    for arm in (0..arms as u64).flat_map(|arm| [ArmId(arm); 2]) {
        let (_, context, load, noise) = workload.next_slot();
        policy.update(&Feedback::new(arm, context, load, noise).unwrap()).unwrap();
    }
    policy
}

fn small_batch(quick: bool) -> Table {
    let calls = |together: bool| -> Decisions {
        let mut policy = filled(100_000, 6);
        Box::new(move |times| {
            let batch: Vec<_> = (0..10).map(|n| Feedback::new(ArmId(9973 * n), &[0.4; 6], 1.0, 1.0).unwrap()).collect();
            (0..times).for_each(|_| {
                if together {
                    policy.update_batch(&batch).unwrap()
                } else {
                    batch.iter().for_each(|one| policy.update(one).unwrap())
                }
            });
        })
    };
    let [single, batch] = race([calls(false), calls(true)], 10, quick);
    let mut table = Table::new("10 rewards with 100,000 arms", ["10 updates, ns", "update_batch, ns", "ratio"]);
    table.push([single, batch, batch / single].map(number));
    table
}

/// The work of a child process, whose peak memory is wanted.
pub fn snapshot_child(action: &str, file: &str, arms: usize) {
    let time = match action {
        "save" => {
            let policy = filled(arms, 64);
            seconds(|| policy.save(file).unwrap())
        }
        _ => seconds(|| std::mem::forget(Bandit::load(file).unwrap())),
    };
    std::fs::write(format!("{file}.seconds"), time.to_string()).unwrap();
}

pub fn snapshots(quick: bool) -> Table {
    let arms = if quick { 2000 } else { 10_000 };
    let folder = tempfile::tempdir().unwrap();
    // The model without the copy that LinUCB makes once it selects.
    let model = Bandit::greedy(64).build().unwrap().memory_for(arms).unwrap() as f64 / 1e6;
    let header =
        ["form", "size / model", "save, seconds", "load, seconds", "peak in saving / model", "peak in loading / model"];
    let mut table = Table::new(&format!("Snapshots of {arms} arms at d = 64, a model of {model:.0} MB"), header);
    for form in ["bin", "ron"] {
        let file = folder.path().join(format!("model.{form}")).to_str().unwrap().to_owned();
        let [save, load] = ["save", "load"].map(|action| {
            let (_, peak) = measure(&[action, &file, &arms.to_string()]);
            (std::fs::read_to_string(format!("{file}.seconds")).unwrap().parse::<f64>().unwrap(), peak / model)
        });
        let size = std::fs::metadata(&file).unwrap().len() as f64 / 1e6 / model;
        table.push([form.into()].into_iter().chain([size, save.0, load.0, save.1, load.1].map(number)));
    }
    table
}

/// Each call is timed in several identical runs. Its least time is free of the system's interruptions.
pub fn pauses(quick: bool) -> Table {
    let header = ["arms", "d", "rounds", "median round, µs", "slowest select / that", "slowest update / that"];
    let mut table = Table::new("auto's slowest calls", header);
    for (arms, dim, rounds) in [(1000, 64, 4000), (100, 500, 1000)]
        .map(|(arms, dim, rounds)| (arms, dim, if quick { rounds / 4 } else { rounds }))
    {
        let mut times = vec![[f64::MAX; 2]; rounds];
        for _ in 0..3 {
            let mut policy = Bandit::auto(dim).build().unwrap();
            let mut workload = Workload::new(arms, dim);
            for least in &mut times {
                let [select, update] = step(&mut policy, &mut workload);
                *least = [least[0].min(select), least[1].min(update)];
            }
        }
        let usual = median(times.iter().map(|[select, update]| select + update).collect());
        let slowest = [0, 1].map(|call| number(times.iter().map(|times| times[call]).fold(0.0, f64::max) / usual));
        table.push(
            [arms.to_string(), dim.to_string(), rounds.to_string(), number(1e6 * usual)].into_iter().chain(slowest),
        );
    }
    table
}

pub fn all(quick: bool) -> Vec<Table> {
    vec![threads(quick), small_batch(quick)]
}
