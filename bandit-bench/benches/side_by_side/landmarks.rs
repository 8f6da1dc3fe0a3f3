//! `auto-kernel`'s time per decision against exact KernelUCB's, on pen digits.

use bandit_bench::benchmark_support::{Table, number};
use bandit_envs::{Classification, Environment, Log, LogFile, LogOptions, Model, Seed};
use bandit_policies::{Bandit, Builder, Kernel, Policy};

use crate::race::{median, seconds};

/// The median and the mean microseconds of the rounds that follow each of `marks`.
fn times(set: &Classification, builder: Builder, marks: &[usize], span: usize) -> Vec<[f64; 2]> {
    let mut policy = builder.build().unwrap();
    let mut world = set.shuffled(Seed::new(1, 0));
    let round = |_| {
        let slot = world.next_slot(1.0).unwrap();
        1e6 * seconds(|| {
            let index = policy.select(slot.round()).unwrap().index();
            policy.update(&slot.round().feedback(index, slot.reward(index).unwrap()).unwrap()).unwrap();
        })
    };
    let all: Vec<f64> = (0..marks[marks.len() - 1] + span).map(round).collect();
    marks
        .iter()
        .map(|&mark| [median(all[mark..][..span].into()), all[mark..][..span].iter().sum::<f64>() / span as f64])
        .collect()
}

/// It needs `BANDIT_DATA`.
pub fn table() -> Option<Table> {
    let file = std::path::Path::new(&std::env::var_os("BANDIT_DATA")?).join("uci/penbased.dat");
    let mut options = LogOptions::default();
    options.label = Some("17".into());
    options.scale = true;
    let log = LogFile::open(&[file], &options, Model::Disjoint).unwrap();
    let set = Classification::from_log(&log).unwrap();
    let dim = log.shape().dim;
    let exact = times(&set, Bandit::kernel_ucb(dim, Kernel::Gaussian { gamma: 2.0 }).alpha(0.5), &[5000], 300);
    let ours = times(&set, Bandit::auto_kernel(dim), &[5000, 100_000], 5000);
    let mut table = Table::new(
        "One select and one update on pen digits (real data)",
        ["policy", "after round", "median, µs", "mean, µs", "mean over kernel-ucb's"],
    );
    for (name, round, [median, mean]) in
        [("kernel-ucb", 5000, exact[0]), ("auto-kernel", 5000, ours[0]), ("auto-kernel", 100_000, ours[1])]
    {
        table.push([name.into(), round.to_string(), number(median), number(mean), number(mean / exact[0][1])]);
    }
    Some(table)
}
