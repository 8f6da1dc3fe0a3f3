//! Two checks of what the rewards mean: blanks that can be read in two ways, and slates whose items affect one another.

use std::collections::BTreeMap;

use bandit_envs::{ArmId, Blank, Log, LogFile, Outcome, Role};
use rustc_hash::FxHashMap;

use super::frame::{Frame, Mean};
use crate::Finding;
use crate::error::Result;
use crate::scan::scan_all;

/// An arm with fewer rewards than this decides nothing.
const LEAST_REWARDS: f64 = 10.0;
/// Items depend on one another if they pay together less than this share as often as independent ones would.
const TOO_SELDOM: f64 = 0.5;

/// Σ w, Σ w², Σ w·x and Σ w·x².
#[derive(Clone, Copy, Default)]
struct Sums([f64; 4]);

impl Sums {
    fn add(&mut self, weight: f64, value: f64) {
        let terms = [1.0, weight, value, value * value];
        self.0.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
    }

    fn size(self) -> f64 {
        self.0[0].powi(2) / self.0[1]
    }

    fn mean(self) -> Mean {
        let value = self.0[2] / self.0[0];
        Mean { value, variance: (self.0[3] / self.0[0] - value * value).max(0.0) / self.size() }
    }
}

#[derive(Default)]
struct Arm {
    with_zeros: Sums,
    without_blanks: Sums,
    blanks: Sums,
}

/// Reads blank rewards both as 0 and as unknown, and reports if the best arm then differs beyond chance.
pub(super) fn blanks(file: &mut LogFile, sign: f64) -> Result<Option<Finding>> {
    let Some(blanks) = file.blank_rewards().filter(|blanks| !blanks.is_stated).cloned() else { return Ok(None) };
    let mut arms = BTreeMap::<ArmId, Arm>::new();
    file.read_blanks_as(Blank::Zero);
    scan_all(file, |_, event| {
        if let Outcome::Logged { index, reward, propensity } = event.outcome() {
            let arm = arms.entry(event.round().arms()[index]).or_default();
            let weight = event.weight() / propensity.unwrap_or(1.0);
            arm.with_zeros.add(weight, sign * reward);
            arm.without_blanks.add(if event.has_blank_reward() { 0.0 } else { weight }, sign * reward);
            arm.blanks.add(weight, f64::from(u8::from(event.has_blank_reward())));
        }
    })?;
    file.read_blanks_as(blanks.reading);

    arms.retain(|_, arm| arm.without_blanks.size() >= LEAST_REWARDS);
    let mean = |arm: &Arm, as_zero: bool| if as_zero { arm.with_zeros.mean() } else { arm.without_blanks.mean() };
    let best = |as_zero: bool| arms.iter().max_by(|a, b| mean(a.1, as_zero).value.total_cmp(&mean(b.1, as_zero).value));
    let as_zero = blanks.reading == Blank::Zero;
    let Some(((&best_id, best), (&other_id, other))) = best(as_zero).zip(best(!as_zero)) else { return Ok(None) };
    let is_reversed = mean(other, !as_zero).less(mean(best, !as_zero)).z() > 1.96;
    let blanks_differ = best.blanks.mean().less(other.blanks.mean()).z().abs() > 3.0;
    Ok((is_reversed || blanks_differ).then(|| Finding::BlanksDecide {
        column: blanks.column,
        count: blanks.count,
        reading: blanks.reading,
        best: file.arm_name(best_id),
        other: file.arm_name(other_id),
    }))
}

/// Whether two items of one slate pay together far less often than the positions' rates imply.
///
/// More often is harmless: keen users click on everything, and the groups allow for that.
pub(super) fn dependent_slates(frame: &Frame<'_>) -> Option<Finding> {
    let requests = frame.columns.iter().find(|column| column.info.role == Role::Request);
    let slates = requests.map_or(&frame.group, |column| &column.codes);
    let pays = |row: usize| f64::from(u8::from(frame.reward[row] > 0.0));
    let mut rates = FxHashMap::<(usize, usize), Sums>::default();
    (0..frame.rows())
        .for_each(|row| rates.entry((frame.position[row], frame.arm[row])).or_default().add(1.0, pays(row)));
    let mut so_far = vec![(0.0, 0.0); frame.rows()];
    let mut pairs = 0.0;
    let mut expected = 0.0;
    for (row, &slate) in slates.iter().enumerate() {
        let rate = rates[&(frame.position[row], frame.arm[row])].mean().value;
        let (paid, due) = &mut so_far[slate];
        pairs += *paid * pays(row);
        expected += *due * rate;
        *paid += pays(row);
        *due += rate;
    }
    let is_too_seldom = pairs < TOO_SELDOM * expected && expected - pairs > 4.0 * f64::sqrt(expected);
    is_too_seldom.then_some(Finding::DependentSlates { pairs: pairs as u64, expected })
}
