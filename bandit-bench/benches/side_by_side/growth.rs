//! How time and memory grow with the arms, the features and the horizon.

use std::path::Path;

use bandit_bench::benchmark_support::{Chart, Line, Point, Table, number, write_figure};
use bandit_policies::{Bandit, SimdLevel};

use crate::child::measure;
use crate::peer::trashpanda;
use crate::race::race;
use crate::workload::Workload;

/// One sweep: a table, and charts of time and memory.
fn sweep(title: &str, by: &str, sizes: Vec<(usize, usize)>, x: fn(usize, usize) -> usize) -> (Table, [Chart; 2]) {
    let header = ["arms", "d", "ours, ns", "ns per arm and entry", "trashpanda, ns", "ours, MB", "trashpanda, MB"];
    let mut table = Table::new(title, header);
    let mut rows = Vec::new();
    for (arms, dim) in sizes {
        let workload = Workload::new(arms, dim);
        let mut peer = trashpanda(workload.clone());
        // The peer scores only the arms that it has tried.
        peer(arms);
        let [ours, peer] = race([workload.ours(Bandit::linucb(dim)), peer], 2, true);
        let [our_memory, peer_memory] =
            ["ours", "peer"].map(|who| measure(&[who, &arms.to_string(), &dim.to_string()]).1);
        let per_entry = ours / (arms * dim * (dim + 1) / 2) as f64;
        table.push(
            [arms.to_string(), dim.to_string()]
                .into_iter()
                .chain([ours, per_entry, peer, our_memory, peer_memory].map(number)),
        );
        rows.push((x(arms, dim) as f64, [ours / 1e3, peer / 1e3, our_memory, peer_memory]));
    }
    let chart = |y_label: &str, first: usize| {
        let line = |label: &str, family: &str, column: usize| {
            Line::new(label, family, rows.iter().map(|(x, ys)| Point::exact(*x, ys[column])))
        };
        let caption = format!("disjoint LinUCB on simulated contexts; {}", SimdLevel::default().name());
        Chart::new(
            title,
            &caption,
            by,
            y_label,
            [line("ours", "linucb", first), line("trashpanda", "reference", first + 1)],
        )
        .logarithmic(true, true)
    };
    (table, [chart("µs per decision", 0), chart("added memory, MB", 2)])
}

fn horizon(quick: bool) -> Table {
    let folder = tempfile::tempdir().unwrap();
    let mut table = Table::new("Growth with the horizon: `run`, one core", ["slots", "seconds", "peak MB"]);
    for slots in [1_000_000, 10_000_000].map(|slots| slots / if quick { 10 } else { 1 }) {
        let file = folder.path().join("horizon.ron");
        let out = folder.path().join(slots.to_string());
        let scenario = r#"(name: "s", load: Beta(a: 3, b: 3), policies: [(policy: "e-ada-linucb"), (policy: "auto")])"#;
        std::fs::write(
            &file,
            format!(r#"(version: 1, name: "horizon", runs: 1, horizon: {slots}, scenarios: [{scenario}])"#),
        )
        .unwrap();
        let (time, memory) = measure(&["run", file.to_str().unwrap(), "--jobs", "1", "--out", out.to_str().unwrap()]);
        table.push([slots.to_string(), number(time), number(memory)]);
    }
    table
}

pub fn all(quick: bool, out: &Path) -> Vec<Table> {
    let arms = [10, 30, 100, 300, 1000, 3000, 10_000].into_iter().filter(|&arms| !quick || arms <= 1000);
    let dims = [2, 3, 4, 5, 6, 7, 8, 9, 12, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256, 257, 511, 512];
    let dims = dims.into_iter().filter(|&dim| !quick || dim <= 33);
    let (by_arms, arm_charts) =
        sweep("Growth with the arms, d = 16", "arms", arms.map(|arms| (arms, 16)).collect(), |arms, _| arms);
    let (by_dim, dim_charts) =
        sweep("Growth with the features, 20 arms", "d", dims.map(|dim| (20, dim)).collect(), |_, dim| dim);
    write_figure(out, "growth", "Time and memory", &[arm_charts, dim_charts].concat()).unwrap();
    vec![by_arms, by_dim, horizon(quick)]
}
