//! The cases that are measured against our own LinUCB, faer, or the bare policy.

use std::hint::black_box;

use bandit_bench::Comparison;
use bandit_bench::benchmark_support::{Table, number};
use bandit_envs::{Environment, Load, Seed, Synthetic};
use bandit_policies::{ArmId, Bandit, Builder, Kernel, Model, Policy, Round, Shares, SimdLevel, Thresholds};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use crate::peer::trashpanda;
use crate::race::{median, race, seconds};
use crate::workload::{Decisions, SIZES, Workload};

const HORIZON: usize = 50_000;

fn ada(dim: usize, high: f64) -> Builder {
    Bandit::ada_linucb(dim, Thresholds::new(0.0, high).unwrap())
}

fn at_level(level: SimdLevel, quick: bool) -> Table {
    let mut table = Table::new(
        &format!("Decision loop at the {} level", level.name()),
        ["case", "arms", "d", "first, ns", "second, ns", "ratio"],
    );
    let mut row = |case: &str, (arms, dim): (usize, usize), first: f64, second: f64| {
        table.push([
            case.into(),
            arms.to_string(),
            dim.to_string(),
            number(first),
            number(second),
            number(first / second),
        ]);
    };
    for size @ (arms, dim) in SIZES {
        let shared = Workload::new(arms, dim);
        let ours = |workload: Workload, builder: Builder| workload.ours(builder.simd(level));
        let loops = [
            trashpanda(shared.clone()),
            ours(shared.clone(), Bandit::linucb(dim)),
            ours(shared.clone().per_arm(), Bandit::linucb(dim)),
            ours(shared.clone().binary_load(), ada(dim, 1.0)),
            ours(shared.clone(), ada(dim, 0.7)),
            ours(shared.clone(), Bandit::e_ada_linucb(dim, Shares::default())),
            ours(shared, Bandit::auto(dim)),
        ];
        let [peer, linucb, per_arm, binary, ada, e_ada, auto] = race(loops, 20 * arms, quick);
        row("trashpanda / linucb", size, peer, linucb);
        row("per-arm contexts / shared", size, per_arm, linucb);
        row("linucb / ada-linucb under binary load", size, linucb, binary);
        row("e-ada-linucb / ada-linucb", size, e_ada, ada);
        row("auto / ada-linucb", size, auto, ada);
    }
    table
}

fn joint(quick: bool) -> Table {
    let arms = 1000;
    let dim = 64;
    let matrix = Mat::from_fn(dim, dim, |i, j| (i + j) as f64);
    let contexts = Mat::from_fn(dim, arms, |i, j| (i * j) as f64);
    let mut product = Mat::<f64>::zeros(dim, arms);
    let faer: Decisions = Box::new(move |times| {
        (0..times).for_each(|_| matmul(black_box(product.as_mut()), Accum::Replace, &matrix, &contexts, 1.0, Par::Seq));
    });
    let [ours, faer] =
        race([Workload::new(arms, dim).per_arm().ours(Bandit::linucb(dim).model(Model::Joint)), faer], 10, quick);
    // A triangle needs about half the work of the full product: Vx, then the squares and the mean.
    let needed = (arms * (dim * (dim - 1) + 5 * dim)) as f64;
    let full = (2 * arms * dim * dim) as f64;
    let mut table = Table::new("Joint model, 1,000 arms, d = 64", ["work", "ns", "Gflop/s", "share of faer's rate"]);
    for (work, flops, time) in [
        ("faer's product", full, faer),
        ("a decision, by the flops it does", needed, ours),
        ("a decision, as a full product", full, ours),
    ] {
        table.push([work.into(), number(time), number(flops / time), number(flops / time / (full / faer))]);
    }
    table
}

/// The policy alone, on slots of the paper's scenario that were drawn beforehand.
fn bare_run(seed: Seed, load: &Load, builder: Builder) -> f64 {
    let mut world = Synthetic::default().instance(seed).unwrap();
    let mut loads = load.process(seed, HORIZON as u64);
    let mut groups = Vec::<(Vec<f64>, Vec<f64>)>::new();
    let mut slots = Vec::new();
    for _ in 0..HORIZON {
        let slot = world.next_slot(loads.next_load()).unwrap();
        let group = groups.iter().position(|(_, means)| means == slot.means()).unwrap_or_else(|| {
            groups.push((slot.round().values().to_vec(), slot.means().to_vec()));
            groups.len() - 1
        });
        slots.push((group, slot.round().load(), slot.reward(0).unwrap() - slot.means()[0]));
    }
    let arms = ArmId::range(20);
    let mut policy = builder.build().unwrap();
    seconds(|| {
        for &(group, load, noise) in &slots {
            let (contexts, means) = &groups[group];
            let round = Round::per_arm(&arms, contexts, load).unwrap();
            let index = policy.select(&round).unwrap().index();
            policy.update(&round.feedback(index, means[index] + noise).unwrap()).unwrap();
        }
    })
}

/// Seconds per run through the whole harness.
fn harness_runs(load: &Load, builder: &Builder, runs: u32, horizon: usize, threads: usize) -> f64 {
    let comparison = Comparison::new("bench", |seed| Synthetic::default().instance(seed)).load(load.clone());
    let comparison = comparison.runs(runs).horizon(horizon as u64).policy("policy", |_, _| builder.clone().build());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    seconds(|| drop(pool.install(|| comparison.run().unwrap()))) / f64::from(runs)
}

fn harness(quick: bool) -> Table {
    const RUNS: u32 = 8;
    let header = ["load", "bare, ns", "harness, ns", "harness / bare", "one core / two cores", "auto / ada-linucb"];
    let mut table = Table::new("AdaLinUCB in the paper's scenario, per decision", header);
    for (name, load) in
        [("binary", Load::binary(0.5, 0.0, 0.0).unwrap()), ("Beta(3, 3)", Load::beta(3.0, 3.0).unwrap())]
    {
        let turn = |_| {
            let bare =
                (0..RUNS).map(|run| bare_run(Seed::new(1, run), &load, ada(6, 1.0))).sum::<f64>() / f64::from(RUNS);
            let through = |builder: Builder, threads| harness_runs(&load, &builder, RUNS, HORIZON, threads);
            [bare, through(ada(6, 1.0), 1), through(ada(6, 1.0), 2), through(Bandit::auto(6), 1)]
        };
        let turns: Vec<[f64; 4]> = (0..if quick { 3 } else { 11 }).map(turn).collect();
        let [bare, one, two, auto] =
            std::array::from_fn(|i| 1e9 * median(turns.iter().map(|turn| turn[i]).collect()) / HORIZON as f64);
        table.push([name.into(), number(bare), number(one), number(one / bare), number(one / two), number(auto / one)]);
    }
    table
}

pub fn all(quick: bool) -> Vec<Table> {
    SimdLevel::available()
        .into_iter()
        .rev()
        .map(|level| at_level(level, quick))
        .chain([joint(quick), harness(quick)])
        .collect()
}

pub fn tails(quick: bool) -> Table {
    let header = ["policy", "arms", "d", "decisions", "median, ns", "99.9%", "99.99%", "slowest", "99.9% / median"];
    let mut table = Table::new("Single decisions, the clock's own time included", header);
    for (arms, dim) in SIZES {
        // Long enough for the busiest arms to be refactorised.
        let decisions = if dim < 64 { 1_000_000 } else { 400_000 } / if quick { 10 } else { 1 };
        let workload = Workload::new(arms, dim);
        for (name, mut decide, decisions) in [
            ("ours", workload.clone().ours(Bandit::linucb(dim)), decisions),
            ("trashpanda", trashpanda(workload), decisions / 10),
        ] {
            decide(5 * arms);
            let mut times: Vec<f64> = (0..decisions).map(|_| 1e9 * seconds(|| decide(1))).collect();
            times.sort_by(f64::total_cmp);
            let at = [0.5, 0.999, 0.9999, 1.0].map(|share| times[((decisions - 1) as f64 * share) as usize]);
            let sizes = [arms, dim, decisions].map(|size| size.to_string());
            table.push([name.into()].into_iter().chain(sizes).chain(at.map(number)).chain([number(at[1] / at[0])]));
        }
    }
    table
}

pub fn kernel(quick: bool) -> Table {
    let horizon = if quick { 2_000 } else { 10_000 };
    let kernel = Bandit::kernel_ucb(6, Kernel::Gaussian { gamma: 2.0 }).ridge(0.5);
    let mut table = Table::new(
        &format!("KernelUCB over {horizon} slots of the paper's scenario"),
        ["case", "seconds", "over AdaLinUCB"],
    );
    let binary = Load::binary(0.5, 0.0, 0.0).unwrap();
    let beta = Load::beta(3.0, 3.0).unwrap();
    for (case, load, builder) in [
        ("Beta load, exact", &beta, kernel.clone()),
        ("Beta load, tolerance 0.02", &beta, kernel.clone().dictionary_tolerance(0.02)),
        ("binary load, exact", &binary, kernel),
    ] {
        let time = harness_runs(load, &builder, 1, horizon, 1);
        let linear = harness_runs(load, &ada(6, 1.0), 20, horizon, 1);
        table.push([case.into(), number(time), number(time / linear)]);
    }
    table
}
