//! Few arms and wide contexts, against OpenBLAS. The peer is `blas.py`, in a process of its own.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use bandit_bench::benchmark_support::{Table, number};
use bandit_policies::Bandit;

use crate::race::race;
use crate::workload::{Decisions, SIZES, Workload};

const WIDE_SIZES: [(usize, usize); 3] = [(2, 384), (4, 384), (3, 768)];
/// By then each arm has several rewards for each feature, and `auto` refits seldom.
const WARM_UP: usize = 20_000;

struct Peer(Child);

impl Drop for Peer {
    fn drop(&mut self) {
        // This closes its input, and so ends it.
        _ = self.0.wait();
    }
}

/// `None` if there is no Python with SciPy.
fn blas(arms: usize, dim: usize) -> Option<Decisions> {
    let mut command = Command::new("python3");
    command.args(["-c", include_str!("blas.py"), &arms.to_string(), &dim.to_string()]).env("OPENBLAS_NUM_THREADS", "1");
    let mut peer = Peer(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().ok()?);
    let mut answers = BufReader::new(peer.0.stdout.take()?).lines();
    answers.next()?.ok()?;
    Some(Box::new(move |decisions| {
        let peer = &mut peer;
        writeln!(peer.0.stdin.as_mut().unwrap(), "{decisions}").unwrap();
        answers.next().unwrap().unwrap();
    }))
}

pub fn table(quick: bool) -> Option<Table> {
    let header = ["arms", "d", "linucb, µs", "BLAS, µs", "of which Python, µs", "times as fast", "without Python"];
    let mut table = Table::new("Disjoint LinUCB against dsymv and dsyr, one select and one update", header);
    for (arms, dim) in WIDE_SIZES {
        // With two features, the peer's time is all Python's.
        let loops = [Workload::new(arms, dim).centred().ours(Bandit::linucb(dim)), blas(arms, dim)?, blas(arms, 2)?];
        let [ours, peer, python] = race(loops, WARM_UP, quick).map(|time| time / 1e3);
        let figures = [ours, peer, python, peer / ours, (peer - python) / ours].map(number);
        table.push([arms.to_string(), dim.to_string()].into_iter().chain(figures));
    }
    Some(table)
}

/// The mean is over a whole run from a fresh start, so it counts every refit. The median turn after it counts few.
pub fn auto_over_linucb(quick: bool) -> Table {
    let header = ["arms", "d", "auto, µs", "over linucb", "the same in the first 20,000 rounds"];
    let mut table = Table::new("auto against linucb, one select and one update", header);
    for (arms, dim) in SIZES.into_iter().chain(WIDE_SIZES) {
        let workload = Workload::new(arms, dim).centred();
        let mut loops = [Bandit::auto(dim), Bandit::linucb(dim)].map(|builder| workload.clone().ours(builder));
        let start = loops.each_mut().map(|run| crate::race::seconds(|| run(WARM_UP)));
        let [auto, linucb] = race(loops, 0, quick);
        let figures = [auto / 1e3, auto / linucb, start[0] / start[1]].map(number);
        table.push([arms.to_string(), dim.to_string()].into_iter().chain(figures));
    }
    table
}
