//! Whether the arms' shares moved with time or differed by place, so that arms can be compared only within each part.

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::{ColumnInfo, ColumnKind, Event, Role};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::balance;
use super::frame::{Column, Frame, tally};
use super::unit::{Agreement, BEYOND_CHANCE, holds_labels, names_a_place};

/// The chance of a false cut at any one place. The rows' order is weaker evidence than their times.
const LEVEL_IN_TIME: f64 = 1e-4;
const LEVEL_IN_ORDER: f64 = 2e-6;
/// A stretch has at least so many draws, and so many for each arm.
const LEAST_DRAWS: usize = 40;
const DRAWS_PER_ARM: usize = 15;
/// Once shares are known to move, stretches are halved down to this share of the log, to follow a gradual ramp.
const FINEST: f64 = 1.0 / 32.0;
const MOST_CUTS: usize = 200;
/// Labels with so many values are taken for places, since an outcome seldom has as many.
const MANY_LABELS: usize = 20;

/// What the strata go by.
#[derive(Clone, Default)]
pub(crate) enum Key {
    #[default]
    Nothing,
    /// The event's number. Each edge is the first of a stretch.
    Order(Vec<f64>),
    /// A column of times, likewise.
    Time(usize, Vec<f64>),
    /// Each value of a column.
    Value(usize),
    /// Each value of a column within each of those strata.
    Cell(Box<Key>, usize),
}

impl Key {
    fn stratum_at(&self, number: f64, cell: &dyn Fn(usize) -> f64) -> u64 {
        let stretch = |edges: &[f64], value: f64| edges.partition_point(|&edge| edge <= value) as u64;
        match self {
            Self::Nothing => 0,
            Self::Order(edges) => stretch(edges, number),
            Self::Time(column, edges) => stretch(edges, cell(*column)),
            Self::Value(column) => Some(cell(*column)).filter(|value| !value.is_nan()).map_or(u64::MAX, f64::to_bits),
            Self::Cell(outer, column) => mixed(outer.stratum_at(number, cell)) ^ cell(*column).to_bits(),
        }
    }

    #[inline]
    pub fn stratum(&self, number: u64, event: &Event<'_>, columns: &[ColumnInfo]) -> u64 {
        match self {
            Self::Nothing => 0,
            _ => self.stratum_at(number as f64, &|column| columns[column].value_at(event)),
        }
    }

    pub(super) fn stratum_of_row(&self, frame: &Frame<'_>, row: usize) -> u64 {
        self.stratum_at(frame.number[row], &|column| frame.columns[column].values[row])
    }

    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Time(column, _) | Self::Value(column) => Some(*column),
            Self::Cell(outer, column) => outer.column().or(Some(*column)),
            _ => None,
        }
    }
}

/// A time and an arm.
type Draw = (f64, usize);

fn entropy_term(count: f64) -> f64 {
    if count > 0.0 { count * count.ln() } else { 0.0 }
}

/// The place between two times at which the shares before and after differ most, with the likelihood ratio's statistic.
fn best_cut(draws: &[Draw], arms: usize, least: usize) -> Option<(usize, f64)> {
    let mut before = vec![0.0; arms];
    let mut after = tally(draws.iter().map(|&(_, arm)| arm), arms);
    let mut terms: f64 = after.iter().copied().map(entropy_term).sum();
    let whole = terms - entropy_term(draws.len() as f64);
    let mut best: Option<(usize, f64)> = None;
    for cut in 1..=draws.len().saturating_sub(least) {
        let arm = draws[cut - 1].1;
        terms -= entropy_term(before[arm]) + entropy_term(after[arm]);
        before[arm] += 1.0;
        after[arm] -= 1.0;
        terms += entropy_term(before[arm]) + entropy_term(after[arm]);
        let statistic = 2.0 * (terms - entropy_term(cut as f64) - entropy_term((draws.len() - cut) as f64) - whole);
        if cut >= least && draws[cut - 1].0 < draws[cut].0 && best.is_none_or(|(_, most)| statistic > most) {
            best = Some((cut, statistic));
        }
    }
    best
}

/// The middle of a stretch, if both halves have enough of each arm that it has.
fn middle(draws: &[Draw], arms: usize) -> Option<usize> {
    let cut = draws.partition_point(|&(time, _)| time < draws[draws.len() / 2].0);
    let [before, after] = [&draws[..cut], &draws[cut..]].map(|half| tally(half.iter().map(|&(_, arm)| arm), arms));
    let is_enough = |(a, b): (&f64, &f64)| a + b == 0.0 || a.min(*b) >= DRAWS_PER_ARM as f64;
    before.iter().zip(&after).all(is_enough).then_some(cut)
}

/// The times at which the shares change, by binary segmentation (Scott and Knott, 1974).
fn edges(mut draws: Vec<Draw>, arms: usize, level: f64) -> Vec<f64> {
    draws.sort_by(|a, b| a.0.total_cmp(&b.0));
    let Ok(law) = ChiSquared::new(arms as f64 - 1.0) else { return Vec::new() };
    let least = LEAST_DRAWS.max(DRAWS_PER_ARM * arms);
    let mut edges = Vec::new();
    let mut stretches = std::collections::VecDeque::from([&draws[..]]);
    while let Some(stretch) = stretches.pop_front().filter(|_| edges.len() < MOST_CUTS) {
        // Once one change is sure, a further cut costs little.
        let level = if edges.is_empty() { level } else { 10.0 * LEVEL_IN_TIME };
        let change = best_cut(stretch, arms, least).filter(|&(_, statistic)| law.sf(statistic.max(0.0)) < level);
        let is_long = !edges.is_empty() && stretch.len() as f64 > 2.0 * FINEST * draws.len() as f64;
        if let Some(cut) = change.map(|(cut, _)| cut).or_else(|| is_long.then(|| middle(stretch, arms)).flatten()) {
            edges.push(stretch[cut].0);
            stretches.extend([&stretch[..cut], &stretch[cut..]]);
        }
    }
    edges.sort_by(f64::total_cmp);
    edges
}

fn edges_along(frame: &Frame<'_>, times: &[f64], level: f64) -> Option<Vec<f64>> {
    let draws = frame.draws.iter().map(|&row| (times[row], frame.arm[row])).filter(|(time, _)| !time.is_nan());
    Some(edges(draws.collect(), frame.arm_count(), level)).filter(|edges| !edges.is_empty())
}

/// The column that tells when an event happened. One with many blanks dates something later, such as a purchase.
fn time_column<'a>(frame: &'a Frame<'_>) -> Option<&'a Column<'a>> {
    let counts_periods = |column: &Column<'_>| {
        let name = column.info.name.to_lowercase();
        column.is_number()
            && ["day", "week", "month", "year", "period", "phase", "date", "timestamp"].contains(&name.as_str())
    };
    let is_time = |column: &&Column<'_>| {
        let is_free = matches!(column.info.role, Role::Time | Role::Feature | Role::Unused | Role::Ignored);
        is_free && (column.info.kind == ColumnKind::Time || counts_periods(column)) && column.blank_share() < 0.02
    };
    // A date of birth orders nothing, so the shortest span is taken.
    let span = |column: &Column<'_>| {
        let values = || column.values.iter().copied();
        (values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)).max(0.0).log2() as i64 / 4
    };
    let times = frame.columns.iter().filter(is_time);
    times.min_by_key(|column| (column.info.role != Role::Time, column.is_number(), span(column)))
}

/// A column of places by which the shares differ. If several do, it is the finest.
fn place_column(frame: &Frame<'_>, is_excluded: &dyn Fn(usize) -> bool) -> Option<usize> {
    let is_place = |column: &&Column<'_>| {
        let has_many_labels = column.code_count >= MANY_LABELS
            && (column.info.kind == ColumnKind::Category || (column.is_number() && !column.is_feature()));
        matches!(column.info.role, Role::Feature | Role::Unused)
            && !is_excluded(column.index)
            && holds_labels(column)
            && column.blank_share() < 0.05
            && 2 * column.code_count < frame.draws.len()
            && (names_a_place(column) || has_many_labels)
    };
    let one_stratum = vec![0; frame.rows()];
    let differs = |column: &&Column<'_>| {
        let draws = frame.draws.iter().map(|&row| (column.codes[row], frame.arm[row]));
        Agreement::of(draws, column.code_count, frame.arm_count()).z > BEYOND_CHANCE
            || balance::chance(frame, column, &one_stratum) < LEVEL_IN_TIME
    };
    frame
        .columns
        .iter()
        .filter(is_place)
        .filter(differs)
        .max_by_key(|column| column.code_count)
        .map(|column| column.index)
}

/// What the shares move with. The rows' order counts only if it `may_be_time`.
pub(super) fn find(frame: &Frame<'_>, may_be_time: bool, is_excluded: &dyn Fn(usize) -> bool) -> Key {
    let in_time =
        |column: &Column<'_>| Some(Key::Time(column.index, edges_along(frame, &column.values, LEVEL_IN_TIME)?));
    let in_order = || may_be_time.then(|| edges_along(frame, &frame.number, LEVEL_IN_ORDER)).flatten().map(Key::Order);
    let by_time = time_column(frame).filter(|column| !is_excluded(column.index)).and_then(in_time);
    let key =
        by_time.or_else(|| place_column(frame, is_excluded).map(Key::Value)).or_else(in_order).unwrap_or_default();
    if !frame.columns.iter().any(|column| column.info.role == Role::Trials) {
        return key;
    }
    // A report of counts has a row for each arm in each segment, so its labels were known before any outcome.
    let one_stratum = vec![0; frame.rows()];
    let is_segment = |column: &&Column<'_>| {
        column.is_feature()
            && column.info.kind == ColumnKind::Category
            && !is_excluded(column.index)
            && balance::chance(frame, column, &one_stratum) < LEVEL_IN_TIME
    };
    frame.columns.iter().filter(is_segment).fold(key, |key, column| Key::Cell(key.into(), column.index))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draws(share_on: impl Fn(u64) -> u64) -> Vec<Draw> {
        (0..6000).map(|row| ((row % 20) as f64, usize::from(mixed(row) % 100 < share_on(row % 20)))).collect()
    }

    #[test]
    fn a_ramp_is_cut_on_its_day_and_fixed_shares_are_not_cut() {
        assert!(edges(draws(|day| if day < 7 { 10 } else { 50 }), 2, LEVEL_IN_TIME).contains(&7.0));
        assert!(edges(draws(|_| 30), 2, LEVEL_IN_TIME).is_empty());
    }
}
