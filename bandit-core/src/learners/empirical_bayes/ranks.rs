//! Features as their ranks, so that a long tail does not dominate a line.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::constants::long_tail;
use crate::error::require;
use crate::guards::Record;
use crate::round::Rows;

/// For each feature, some of its quantiles with their ranks. A feature with two values or fewer has none.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Ranks(Vec<Vec<(f64, f64)>>);

fn kurtosis(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let moment = |power| values.iter().map(|value| (value - mean).powi(power)).sum::<f64>() / count;
    moment(4) / moment(2).powi(2)
}

fn knots(sorted: &[f64]) -> Vec<(f64, f64)> {
    let (count, mut below, mut knots) = (sorted.len(), 0, Vec::new());
    let mut last = None;
    for equal in sorted.chunk_by(|a, b| a == b) {
        let rank = (below as f64 + equal.len() as f64 / 2.0) / count as f64;
        // The knots are evenly spaced in arcsin √rank, which puts more of them in the tails.
        let step = (rank.sqrt().asin() * (count as f64).sqrt()) as u64;
        below += equal.len();
        if last.replace(step) != Some(step) || below == count {
            knots.push((equal[0], rank));
        }
    }
    if knots.len() > 2 { knots } else { Vec::new() }
}

#[inline]
fn rank(knots: &[(f64, f64)], value: f64) -> f64 {
    let [first, .., last] = knots else { return value };
    // Beyond the quantiles it goes on rising slowly, so that later values keep their order.
    let beyond = |gap: f64| (gap / (last.0 - first.0)).ln_1p() / knots.len() as f64;
    match knots.partition_point(|knot| knot.0 <= value) {
        0 => first.1 - beyond(first.0 - value),
        at if at == knots.len() => last.1 + beyond(value - last.0),
        at => {
            let (low, high) = (knots[at - 1], knots[at]);
            low.1 + (high.1 - low.1) * (value - low.0) / (high.0 - low.0)
        }
    }
}

impl Ranks {
    /// The ranks among these records, and whether any feature has a long tail.
    pub fn fit(records: &[Record], features: usize) -> (Self, bool) {
        let mut has_long_tail = false;
        let feature = |i: usize| {
            let mut values: Vec<f64> = records.iter().map(|record| record.context[i]).collect();
            values.sort_unstable_by(f64::total_cmp);
            let knots = knots(&values);
            has_long_tail |= !knots.is_empty() && kurtosis(&values) > long_tail();
            knots
        };
        (Self((0..features).map(feature).collect()), has_long_tail)
    }

    /// `count` rows as ranks, built in `out`.
    #[inline]
    pub fn apply<'a>(&self, rows: Rows<'_>, count: usize, out: &'a mut Vec<f64>) -> Rows<'a> {
        out.clear();
        for index in 0..if rows.stride == 0 { 1 } else { count } {
            out.extend(self.0.iter().zip(rows.row(index)).map(|(knots, &value)| rank(knots, value)));
        }
        Rows { lead: None, values: out, width: rows.width, stride: if rows.stride == 0 { 0 } else { rows.width } }
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        let is_sound = |knots: &Vec<(f64, f64)>| {
            knots.is_sorted_by(|a, b| a.0 < b.0) && knots.iter().all(|knot| knot.0.is_finite() && knot.1.is_finite())
        };
        require(self.0.len() == features && self.0.iter().all(is_sound), || "the ranks do not fit the model".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ArmId;

    #[test]
    fn ranks_are_even_and_keep_the_order_of_later_values() {
        let record = |at: i32| {
            let context = vec![1.05f64.powi(at), f64::from(at % 2)];
            Record { arm: ArmId(0), context, reward: 0.0, weight: 1.0, level: 0.0 }
        };
        let (ranks, has_long_tail) = Ranks::fit(&(0..500).map(record).collect::<Vec<_>>(), 2);
        let of = |value: f64| ranks.apply(Rows::single(&[value, 1.0], None), 1, &mut Vec::new()).values.to_vec();
        assert!(has_long_tail && (of(1.05f64.powi(250))[0] - 0.5).abs() < 0.02 && of(1.0)[1] == 1.0);
        assert!([-1e30, -5.0, 1.0, 1e3, 1e12, 1e30].map(|value| of(value)[0]).is_sorted_by(|a, b| a < b));
        assert!(of(1e30)[0] < 3.0);
    }
}
