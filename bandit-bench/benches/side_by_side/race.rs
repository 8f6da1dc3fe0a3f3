//! Timing several loops in turns, so that a busy machine slows all of them alike.

use std::time::Instant;

use crate::workload::Decisions;

const TURN_SECONDS: f64 = 0.02;

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Each loop's median nanoseconds per step. Each first takes `warm_up` steps, enough to try every arm.
pub fn race<const N: usize>(mut loops: [Decisions; N], warm_up: usize, quick: bool) -> [f64; N] {
    let steps = loops.each_mut().map(|run| {
        run(warm_up);
        let mut steps = 1;
        while seconds(|| run(steps)) < TURN_SECONDS / 2.0 {
            steps *= 2;
        }
        steps
    });
    let mut times = [const { Vec::new() }; N];
    for _ in 0..if quick { 25 } else { 75 } {
        for ((run, steps), times) in loops.iter_mut().zip(steps).zip(&mut times) {
            times.push(1e9 * seconds(|| run(steps)) / steps as f64);
        }
    }
    times.map(median)
}
