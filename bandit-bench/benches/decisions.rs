//! Criterion benchmarks of one select and one update.

mod workload;

use std::time::{Duration, Instant};

use bandit_policies::{Bandit, Model, Shares, Thresholds};
use criterion::Criterion;
use workload::{SIZES, Workload};

fn main() {
    let criterion =
        Criterion::default().warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2));
    let mut criterion = criterion.configure_from_args();
    let thresholds = Thresholds::new(0.0, 0.7).unwrap();
    for (arms, dim) in SIZES {
        let shared = Workload::new(arms, dim);
        let cases = [
            ("linucb", shared.clone(), Bandit::linucb(dim)),
            ("linucb, centred", shared.clone().centred(), Bandit::linucb(dim)),
            ("linucb, per-arm contexts", shared.clone().per_arm(), Bandit::linucb(dim)),
            ("linucb, joint", shared.clone().per_arm(), Bandit::linucb(dim).model(Model::Joint)),
            ("ada-linucb, binary load", shared.clone().binary_load(), Bandit::ada_linucb(dim, thresholds)),
            ("e-ada-linucb", shared.clone(), Bandit::e_ada_linucb(dim, Shares::default())),
            ("lints", shared.clone(), Bandit::lints(dim)),
            ("auto", shared, Bandit::auto(dim)),
        ];
        let mut group = criterion.benchmark_group(format!("{arms} arms, d = {dim}"));
        for (name, workload, builder) in cases {
            let mut decide = workload.ours(builder);
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|decisions| {
                    let start = Instant::now();
                    decide(decisions as usize);
                    start.elapsed()
                });
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
