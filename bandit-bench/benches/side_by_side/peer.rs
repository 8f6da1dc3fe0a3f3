//! Disjoint LinUCB against trashpanda's and rill-ml's, the fastest other libraries that we know of.

use std::hint::black_box;

use bandit_bench::benchmark_support::{Table, number};
use bandit_policies::{Bandit, SimdLevel};
use rill_ml::bandit::{ContextualBandit, LinUcbConfig, LinUcbFast};
use serde_json::{Value, json};
use trashpanda::policies::{LinUcb, Policy};
use trashpanda_rand::SeedableRng;

use crate::race::race;
use crate::workload::{Decisions, SIZES, Workload, reward};

/// The peer's policy itself, without the wrapper that its users would add.
pub fn trashpanda(mut workload: Workload) -> Decisions {
    let arms: indexmap::IndexSet<usize> = (0..workload.arms.len()).collect();
    let mut policy = LinUcb::new(1.5, 1.0, workload.dim);
    let mut rng = trashpanda_rand::rngs::StdRng::seed_from_u64(1);
    Box::new(move |decisions| {
        for _ in 0..decisions {
            let (_, context, _, noise) = black_box(workload.next_slot());
            let arm = policy.select(&arms, context, &mut rng).unwrap();
            policy.update(&arm, context, reward(arm, context, noise));
        }
    })
}

fn rill(mut workload: Workload) -> Decisions {
    let mut config = LinUcbConfig::default();
    config.alpha = 1.5;
    config.arm_count = workload.arms.len();
    config.feature_count = workload.dim;
    let mut policy = LinUcbFast::new(config).unwrap();
    Box::new(move |decisions| {
        for _ in 0..decisions {
            let (_, context, _, noise) = black_box(workload.next_slot());
            let arm = policy.select_deterministic(context).unwrap();
            policy.update(arm, context, reward(arm, context, noise)).unwrap();
        }
    })
}

/// The table, and the JSON of the all-positive features at the widest level.
pub fn compare(quick: bool) -> (Table, Value) {
    let title = format!("Disjoint LinUCB, one select and one update ({})", SimdLevel::default().name());
    let header = [
        "arms",
        "d",
        "features",
        "ours, ns",
        "trashpanda, ns",
        "times as fast",
        "with AVX2",
        "rill-ml, ns",
        "times as fast as rill-ml",
    ];
    let mut table = Table::new(&title, header);
    let mut sizes = Vec::new();
    let avx2 = SimdLevel::available().into_iter().find(|level| level.name() == "avx2");
    for (arms, dim) in SIZES {
        for (features, workload) in
            [("all-positive", Workload::new(arms, dim)), ("centred", Workload::new(arms, dim).centred())]
        {
            let ours =
                |level: Option<SimdLevel>| workload.clone().ours(Bandit::linucb(dim).simd(level.unwrap_or_default()));
            let [widest, narrower, peer, rill] =
                race([ours(None), ours(avx2), trashpanda(workload.clone()), rill(workload.clone())], 5 * arms, quick);
            let figures =
                [widest, peer, peer / widest, avx2.map_or(f64::NAN, |_| peer / narrower), rill, rill / widest]
                    .map(number);
            table.push([arms.to_string(), dim.to_string(), features.into()].into_iter().chain(figures));
            sizes.extend(
                (features != "centred")
                    .then(|| json!({ "arms": arms, "dim": dim, "ours_ns": widest, "peer_ns": peer })),
            );
        }
    }
    (table, json!(sizes))
}
