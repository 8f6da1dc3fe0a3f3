//! A shallow tree that chooses the arm with the best sum of scores in each leaf (Athey and Wager, 2021).
//!
//! Each split is chosen by an exact search two levels deep, over binned features. A split must gain more than noise would.

/// A feature is cut in at most so many places.
pub(super) const CUTS: usize = 31;
/// The search of two levels goes over the features that best tell the arms apart alone.
const CANDIDATES: usize = 12;
/// A split costs so many standard errors of the smaller side's sum.
const PENALTY: f64 = 2.0;
/// A leaf holds at least this share of the events. A smaller one is not worth a line of the rule.
const LEAST_SHARE: f64 = 0.01;

/// Cells are padded to a multiple of this length, so that adding two needs no remainder loop.
const CHUNK: usize = 2;

/// Events as binned features, and a score for each action.
pub(super) struct Rows<'a> {
    /// By feature, then by event.
    bins: &'a [Vec<u8>],
    /// Each feature's number of bins.
    sizes: &'a [usize],
    actions: usize,
    /// The length of a cell, which holds each action's sum and then the number of events.
    cell: usize,
    /// One cell for each event.
    cells: Vec<f64>,
}

impl<'a> Rows<'a> {
    /// `scores` has so many `actions` for each event.
    pub fn new(bins: &'a [Vec<u8>], sizes: &'a [usize], scores: &[f64], actions: usize) -> Self {
        let cell = (actions + 1).next_multiple_of(CHUNK);
        let mut cells = vec![1.0; scores.len() / actions * cell];
        for (cell, scores) in cells.chunks_mut(cell).zip(scores.chunks(actions)) {
            cell[..actions].copy_from_slice(scores);
        }
        Self { bins, sizes, actions, cell, cells }
    }

    #[inline]
    fn cell_of(&self, row: usize) -> &[f64] {
        &self.cells[row * self.cell..][..self.cell]
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Node {
    Leaf(usize),
    /// A feature, the last bin on the left, and the two sides.
    Split(usize, u8, Box<[Node; 2]>),
}

impl Node {
    pub fn action(&self, bins: &[Vec<u8>], row: usize) -> usize {
        match self {
            Self::Leaf(action) => *action,
            Self::Split(feature, bin, sides) => sides[usize::from(bins[*feature][row] > *bin)].action(bins, row),
        }
    }
}

#[inline]
fn add(sums: &mut [f64], more: &[f64]) {
    for (sums, more) in sums.as_chunks_mut::<CHUNK>().0.iter_mut().zip(more.as_chunks::<CHUNK>().0) {
        *sums = std::array::from_fn(|k| sums[k] + more[k]);
    }
}

struct Search<'a> {
    rows: &'a Rows<'a>,
    cell: usize,
    /// The deviation of the difference between two actions' scores at one event.
    noise: f64,
    least_events: f64,
}

impl Search<'_> {
    fn histogram(&self, rows: &[usize], cells: usize, cell_of: impl Fn(usize) -> usize) -> Vec<f64> {
        let mut sums = vec![0.0; cells * self.cell];
        for &row in rows {
            add(&mut sums[cell_of(row) * self.cell..][..self.cell], self.rows.cell_of(row));
        }
        sums
    }

    fn best(&self, cell: &[f64]) -> (usize, f64) {
        cell[..self.rows.actions]
            .iter()
            .copied()
            .enumerate()
            .fold((0, f64::MIN), |best, next| if next.1 > best.1 { next } else { best })
    }

    fn cost(&self, left: f64, right: f64) -> f64 {
        if left.min(right) < self.least_events { f64::INFINITY } else { PENALTY * self.noise * left.min(right).sqrt() }
    }

    /// Visits each cut of a histogram whose bins have `width` numbers, with the sums on either side. Returns the sums of all.
    fn each_cut(histogram: &[f64], width: usize, mut visit: impl FnMut(u8, &[f64], &[f64])) -> Vec<f64> {
        let mut left = vec![0.0; width];
        let mut right = vec![0.0; width];
        histogram.chunks(width).for_each(|bin| add(&mut right, bin));
        let whole = right.clone();
        for (at, bin) in (0..).zip(histogram.chunks(width).take(histogram.len() / width - 1)) {
            add(&mut left, bin);
            right.iter_mut().zip(bin).for_each(|(sum, moved)| *sum -= moved);
            visit(at, &left, &right);
        }
        whole
    }

    /// The most that these events earn with at most one cut of one feature, and that cut.
    fn best_cut(&self, histogram: &[f64]) -> (f64, Option<u8>) {
        let mut best = (f64::MIN, None);
        let count = self.rows.actions;
        let whole = Self::each_cut(histogram, self.cell, |bin, left, right| {
            let value = self.best(left).1 + self.best(right).1 - self.cost(left[count], right[count]);
            best = if value > best.0 { (value, Some(bin)) } else { best };
        });
        if best.0 > self.best(&whole).1 { best } else { (self.best(&whole).1, None) }
    }

    /// How far the differences between the actions change across a feature's best cut.
    fn contrast(&self, histogram: &[f64]) -> f64 {
        let mut most = 0.0f64;
        let count = self.rows.actions;
        Self::each_cut(histogram, self.cell, |_, left, right| {
            let shifts = || (0..count).map(|action| left[action] / left[count] - right[action] / right[count]);
            let common = shifts().sum::<f64>() / count as f64;
            most = most.max(
                shifts().map(|shift| (shift - common).powi(2)).sum::<f64>()
                    / (left[count].recip() + right[count].recip()),
            );
        });
        most
    }

    /// For each of the `features` and each of its cuts, the most that either side earns if another of them may cut it once more.
    fn two_levels(&self, rows: &[usize], features: &[usize]) -> Vec<Vec<[f64; 2]>> {
        let Rows { bins, sizes, .. } = *self.rows;
        let mut sides: Vec<_> = features.iter().map(|&feature| vec![[f64::MIN; 2]; sizes[feature]]).collect();
        for (place, &first) in features.iter().enumerate() {
            for (other_place, &second) in features.iter().enumerate().skip(place) {
                let [outer, inner] = [first, second].map(|feature| &bins[feature][..]);
                let inner_size = sizes[second];
                let cell_of = |row: usize| usize::from(outer[row]) * inner_size + usize::from(inner[row]);
                let pairs = self.histogram(rows, sizes[first] * sizes[second], cell_of);
                self.cut_again(&pairs, sizes[second], &mut sides[place]);
                // One pass over the events serves both orders of the two features.
                self.cut_again(&self.transposed(&pairs, sizes[second]), sizes[first], &mut sides[other_place]);
            }
        }
        sides
    }

    /// Raises what the `sides` of each first cut earn, by a histogram of pairs whose second feature has so many bins.
    fn cut_again(&self, pairs: &[f64], second_bins: usize, sides: &mut [[f64; 2]]) {
        Self::each_cut(pairs, second_bins * self.cell, |bin, left, right| {
            let best = &mut sides[usize::from(bin)];
            *best = [best[0].max(self.best_cut(left).0), best[1].max(self.best_cut(right).0)];
        });
    }

    fn transposed(&self, pairs: &[f64], second_bins: usize) -> Vec<f64> {
        let column = |bin: usize| pairs.chunks(self.cell).skip(bin).step_by(second_bins);
        (0..second_bins).flat_map(column).flatten().copied().collect()
    }

    fn grow(&self, rows: &[usize], depth: usize) -> Node {
        let Rows { bins, sizes, actions, .. } = *self.rows;
        let (action, mut most) = self.best(&self.histogram(rows, 1, |_| 0));
        let features = 0..if depth == 0 { 0 } else { bins.len() };
        let histograms: Vec<Vec<f64>> = features
            .clone()
            .map(|feature| self.histogram(rows, sizes[feature], |row| bins[feature][row].into()))
            .collect();
        let mut split = None;
        let mut offer = |value: f64, feature: usize, bin: u8| {
            // Equivalent cuts, as on either of two categories, differ by rounding alone. The first then wins on any processor.
            if value > most + 1e-12 * most.abs() {
                most = value;
                split = Some((feature, bin));
            }
        };
        for (feature, histogram) in histograms.iter().enumerate() {
            if let (value, Some(bin)) = self.best_cut(histogram) {
                offer(value, feature, bin);
            }
        }
        let mut candidates: Vec<(f64, usize)> = features
            .filter(|&feature| depth > 1 && sizes[feature] > 1)
            .map(|feature| (self.contrast(&histograms[feature]), feature))
            .collect();
        candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut candidates: Vec<usize> = candidates.into_iter().take(CANDIDATES).map(|(_, feature)| feature).collect();
        candidates.sort_unstable();
        for (&first, sides) in candidates.iter().zip(self.two_levels(rows, &candidates)) {
            Self::each_cut(&histograms[first], self.cell, |bin, left, right| {
                let earned: f64 = sides[usize::from(bin)].iter().sum();
                offer(earned - self.cost(left[actions], right[actions]), first, bin);
            });
        }
        let Some((feature, bin)) = split else { return Node::Leaf(action) };
        let (left, right): (Vec<usize>, Vec<usize>) = rows.iter().partition(|&&row| bins[feature][row] <= bin);
        match [left, right].map(|side| self.grow(&side, depth - 1)) {
            [left, right] if left == right => left,
            sides => Node::Split(feature, bin, sides.into()),
        }
    }
}

/// The tree for these of the events.
pub(super) fn fit(all: &Rows<'_>, rows: &[usize], depth: usize) -> Node {
    let squares = |&row: &usize| {
        let scores = &all.cell_of(row)[..all.actions];
        let mean = scores.iter().sum::<f64>() / all.actions as f64;
        scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>()
    };
    let noise = (2.0 * rows.iter().map(squares).sum::<f64>() / (rows.len() * (all.actions - 1)).max(1) as f64).sqrt();
    Search { rows: all, cell: all.cell, noise, least_events: (LEAST_SHARE * rows.len() as f64).max(1.0) }
        .grow(rows, depth)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_levels_find_what_no_single_cut_shows() {
        let bins: Vec<Vec<u8>> =
            [1, 4, 16].map(|period| (0..6400).map(|row| (row / period % 4) as u8).collect()).into();
        let best = |row: usize| usize::from((bins[0][row] > 1) != (bins[2][row] > 1));
        let scores: Vec<f64> =
            (0..6400).flat_map(|row| [0, 1].map(|action| f64::from(u8::from(action == best(row))))).collect();
        let all = Rows::new(&bins, &[4; 3], &scores, 2);
        let rows = (0..6400).collect::<Vec<_>>();
        let tree = fit(&all, &rows, 2);
        assert!(rows.iter().all(|&row| tree.action(&bins, row) == best(row)));
        assert_eq!(fit(&all, &rows, 1), Node::Leaf(0));
    }
}
