//! Disjoint LinUCB against trashpanda's, the fastest other library that we know of.

use std::hint::black_box;

use bandit_bench::benchmark_support::{Table, number};
use bandit_policies::{Bandit, SimdLevel};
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

pub fn compare(quick: bool) -> (Table, Value) {
    let title = format!("Disjoint LinUCB, one select and one update ({})", SimdLevel::default().name());
    let mut table = Table::new(&title, ["arms", "d", "ours, ns", "trashpanda, ns", "times as fast"]);
    let sizes = SIZES.map(|(arms, dim)| {
        let workload = Workload::new(arms, dim);
        let [ours, peer] = race([workload.clone().ours(Bandit::linucb(dim)), trashpanda(workload)], 5 * arms, quick);
        table.push([arms.to_string(), dim.to_string(), number(ours), number(peer), number(peer / ours)]);
        json!({ "arms": arms, "dim": dim, "ours_ns": ours, "peer_ns": peer })
    });
    (table, json!(sizes))
}
