//! A sample of a log in memory, column by column, in which the design is looked for.

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::{ArmId, ColumnInfo, ColumnKind, Log, Outcome, Role, Seed};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::profile::Windows;
use crate::scan::scan;

/// The sample has about as many rows as hold so many cells, within these limits.
const CELLS: u64 = 3_000_000;
const ROWS: std::ops::RangeInclusive<u64> = 3000..=100_000;
/// A column with no more values than this keeps each as a bin. Other numbers are cut at so many quantiles.
const FEW_VALUES: usize = 16;
const QUANTILES: usize = 8;
/// The tails are cut finer, since that is where a column shows a rare reward.
const TAILS: [usize; 2] = [32, 96];
/// The cuts are taken from at most so many values.
const MOST_SORTED: usize = 10_000;
/// Rarer categories than the so many commonest share a bin.
const MOST_BINS: usize = 60;

/// Numbers each different key from 0, in the order first met. Also returns how many there are.
pub(super) fn numbered<K: std::hash::Hash + Eq>(keys: impl Iterator<Item = K>) -> (Vec<usize>, usize) {
    let mut known = FxHashMap::with_capacity_and_hasher(keys.size_hint().0, Default::default());
    let number = |key| {
        let next = known.len();
        *known.entry(key).or_insert(next)
    };
    (keys.map(number).collect(), known.len())
}

/// How often each number below `count` occurs.
pub(super) fn tally(numbers: impl Iterator<Item = usize>, count: usize) -> Vec<f64> {
    let mut counts = vec![0.0; count];
    numbers.for_each(|number| counts[number] += 1.0);
    counts
}

/// The sampled cells of one column.
pub(super) struct Column<'a> {
    pub info: &'a ColumnInfo,
    /// Its place among the log's columns.
    pub index: usize,
    /// A blank is NaN.
    pub values: Vec<f64>,
    /// Equal values have equal codes, and so have all blanks.
    pub codes: Vec<usize>,
    pub code_count: usize,
    /// A coarser grouping, for tests and regressions.
    pub bins: Vec<u8>,
    pub bin_count: usize,
}

impl<'a> Column<'a> {
    fn new(info: &'a ColumnInfo, index: usize, values: Vec<f64>) -> Self {
        let (codes, code_count) =
            numbered(values.iter().map(|value| if value.is_nan() { u64::MAX } else { value.to_bits() }));
        let (bins, bin_count) = if info.kind == ColumnKind::Category || code_count <= FEW_VALUES {
            commonest(&codes, code_count)
        } else {
            quantiles(&values)
        };
        Self {
            info,
            index,
            values,
            codes,
            code_count,
            bins: bins.into_iter().map(|bin| bin as u8).collect(),
            bin_count,
        }
    }

    pub fn is_feature(&self) -> bool {
        self.info.role == Role::Feature
    }

    pub fn is_number(&self) -> bool {
        self.info.kind == ColumnKind::Number
    }

    pub fn blank_share(&self) -> f64 {
        self.values.iter().filter(|value| value.is_nan()).count() as f64 / self.values.len() as f64
    }
}

/// Bins for the codes below `count`, numbered from the commonest, and the number of bins.
fn commonest(codes: &[usize], count: usize) -> (Vec<usize>, usize) {
    let sizes = tally(codes.iter().copied(), count);
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    let mut bins = vec![MOST_BINS; count];
    order.iter().take(MOST_BINS).enumerate().for_each(|(bin, &code)| bins[code] = bin);
    (
        codes.iter().map(|&code| bins[code]).collect(),
        sizes.iter().filter(|&&size| size > 0.0).count().min(MOST_BINS + 1),
    )
}

/// A value that fills a whole quantile, such as a spend of 0, gets a bin to itself.
fn quantiles(values: &[f64]) -> (Vec<usize>, usize) {
    let known = || values.iter().copied().filter(|value| !value.is_nan());
    let mut sorted: Vec<f64> = known().step_by(known().count().div_ceil(MOST_SORTED)).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let tails = TAILS.iter().map(|part| sorted.len() / part).flat_map(|rows| [rows, sorted.len() - 1 - rows]);
    let mut cuts: Vec<f64> =
        (1..QUANTILES).map(|cut| cut * sorted.len() / QUANTILES).chain(tails).map(|at| sorted[at]).collect();
    cuts.sort_by(f64::total_cmp);
    let place =
        |value: &f64| if value.is_nan() { cuts.len() + 1 } else { cuts.iter().filter(|&cut| cut < value).count() };
    let places: Vec<usize> = values.iter().map(place).collect();
    commonest(&places, cuts.len() + 2)
}

/// Some logged events. Each list has an entry for each row.
#[derive(Default)]
pub(super) struct Frame<'a> {
    /// The different arms. `arm` holds places in this list.
    pub arm_ids: Vec<ArmId>,
    pub arm: Vec<usize>,
    pub reward: Vec<f64>,
    /// The event's weight, over its propensity once that is known.
    pub weight: Vec<f64>,
    pub propensity: Vec<Option<f64>>,
    pub number: Vec<f64>,
    pub position: Vec<usize>,
    /// Rows that may depend on each other have the same group.
    pub group: Vec<usize>,
    /// Rows whose arms were drawn independently: the first of each unit.
    pub draws: Vec<usize>,
    pub columns: Vec<Column<'a>>,
}

impl<'a> Frame<'a> {
    /// Samples a log of so many events, without those of the `strays`.
    pub fn of(log: &dyn Log, infos: &'a [ColumnInfo], events: u64, strays: &Windows) -> Result<Self> {
        let stride = events.div_ceil((CELLS / infos.len().max(1) as u64).clamp(*ROWS.start(), *ROWS.end())).max(1);
        let keeps_slates_whole = log.shape().has_requests;
        let mut frame = Self::default();
        let mut arms = Vec::new();
        let mut groups = Vec::new();
        let mut cells = vec![Vec::new(); infos.len()];
        scan(log, Seed::new(1, 0), &(0..u64::MAX), |number, event| {
            let Outcome::Logged { index, reward, propensity } = event.outcome() else { return Ok(false) };
            let arm = event.round().arms()[index];
            let key = event.group().filter(|_| keeps_slates_whole).unwrap_or(number);
            if mixed(key).is_multiple_of(stride) && !strays.contains_key(&arm) {
                arms.push(arm);
                groups.push(event.group().unwrap_or(number));
                frame.reward.push(reward);
                frame.weight.push(event.weight());
                frame.propensity.push(propensity);
                frame.number.push(number as f64);
                frame.position.push(event.position().unwrap_or(0));
                cells.iter_mut().zip(infos).for_each(|(column, info)| column.push(info.value_at(event)));
            }
            Ok(true)
        })?;
        let arm_count;
        (frame.arm, arm_count) = numbered(arms.iter());
        frame.arm_ids = vec![ArmId(0); arm_count];
        frame.arm.iter().zip(arms).for_each(|(&place, arm)| frame.arm_ids[place] = arm);
        frame.group = numbered(groups.iter()).0;
        frame.draws = (0..frame.rows()).collect();
        let columns = infos.par_iter().zip(cells).enumerate();
        frame.columns = columns.map(|(index, (info, values))| Column::new(info, index, values)).collect();
        Ok(frame)
    }

    pub fn rows(&self) -> usize {
        self.arm.len()
    }

    pub fn arm_count(&self) -> usize {
        self.arm_ids.len()
    }

    /// Makes these the groups. If an arm `is_drawn_once` for each, only its first row counts as a draw.
    pub fn set_groups(&mut self, groups: Vec<usize>, is_drawn_once: bool) {
        if is_drawn_once {
            let mut is_seen = vec![false; self.rows()];
            self.draws.retain(|&row| !std::mem::replace(&mut is_seen[groups[row]], true));
        }
        self.group = groups;
    }

    /// Whether each arm has one propensity throughout, or none.
    pub fn has_fixed_propensities(&self) -> bool {
        let mut first = vec![None; self.arm_count()];
        self.arm
            .iter()
            .zip(&self.propensity)
            .all(|(&arm, propensity)| first[arm].get_or_insert(*propensity) == propensity)
    }

    /// Means by arm, under these weights, with errors that allow for the groups.
    pub fn by_arm<'b>(&'b self, weights: &'b [f64]) -> ByArm<'b> {
        let (cell, cells) = numbered(self.group.iter().zip(&self.arm));
        let mut arm_of_cell = vec![0; cells];
        cell.iter().zip(&self.arm).for_each(|(&cell, &arm)| arm_of_cell[cell] = arm);
        ByArm { arm: &self.arm, arm_count: self.arm_count(), weights, cell, arm_of_cell }
    }
}

/// An estimate with its variance.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Mean {
    pub value: f64,
    pub variance: f64,
}

impl Mean {
    /// The difference from an independent estimate.
    pub fn less(self, other: Self) -> Self {
        Self { value: self.value - other.value, variance: self.variance + other.variance }
    }

    /// Its size in standard errors.
    pub fn z(self) -> f64 {
        if self.value == 0.0 { 0.0 } else { self.value / self.variance.sqrt() }
    }
}

/// See [`Frame::by_arm`]. A cell is the rows of one group that have one arm.
pub(super) struct ByArm<'a> {
    arm: &'a [usize],
    arm_count: usize,
    weights: &'a [f64],
    cell: Vec<usize>,
    arm_of_cell: Vec<usize>,
}

impl ByArm<'_> {
    /// The variance of each arm's sum of these errors. It is infinite with fewer than two cells.
    pub fn variances(&self, errors: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.arm_of_cell.len()];
        self.cell.iter().zip(errors).for_each(|(&cell, error)| sums[cell] += error);
        let mut squares = vec![0.0; self.arm_count];
        self.arm_of_cell.iter().zip(sums).for_each(|(&arm, sum)| squares[arm] += sum * sum);
        let cells = tally(self.arm_of_cell.iter().copied(), self.arm_count);
        let corrected =
            |(squares, cells): (f64, f64)| if cells < 2.0 { f64::INFINITY } else { squares * cells / (cells - 1.0) };
        squares.into_iter().zip(cells).map(corrected).collect()
    }

    pub fn means(&self, values: &[f64]) -> Vec<Mean> {
        let mut sums = vec![0.0; self.arm_count];
        let mut totals = vec![f64::MIN_POSITIVE; self.arm_count];
        let rows = || self.arm.iter().zip(self.weights).zip(values);
        for ((&arm, weight), value) in rows() {
            sums[arm] += weight * value;
            totals[arm] += weight;
        }
        let mean = |arm: usize| sums[arm] / totals[arm];
        let variances =
            self.variances(rows().map(|((&arm, weight), value)| weight * (value - mean(arm)) / totals[arm]));
        variances.into_iter().enumerate().map(|(arm, variance)| Mean { value: mean(arm), variance }).collect()
    }

    /// Each arm's mean less that of the other arms' means.
    pub fn contrasts(&self, values: &[f64]) -> Vec<Mean> {
        let means = self.means(values);
        let known = || means.iter().filter(|mean| mean.variance.is_finite());
        let others = (known().count() as f64 - 1.0).max(1.0);
        let total: f64 = known().map(|mean| mean.value).sum();
        let variance: f64 = known().map(|mean| mean.variance).sum();
        let contrast = |mean: &Mean| match mean.variance {
            f64::INFINITY => Mean { value: 0.0, ..*mean },
            _ => mean.less(Mean {
                value: (total - mean.value) / others,
                variance: (variance - mean.variance) / others.powi(2),
            }),
        };
        means.iter().map(contrast).collect()
    }
}
