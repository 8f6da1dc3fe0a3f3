//! Exact widths for factors that lie apart: for every arm, or only for those that their bounds leave in the running.

use super::dispatch::Width;
use super::linear::Linear;
use super::workspace::Scratch;
use crate::Estimates;
use crate::estimates::Spread;
use crate::round::Offer;

/// Turns the widths of the arms from some place on into their scores, given a scale and their means. A score rises with
/// both the scale and the width.
pub(crate) trait Scores: Fn(f64, usize, &[f64], &mut [f64]) {
    #[inline(always)]
    fn of_all(&self, scale: f64, out: &Estimates, scores: &mut Vec<f64>) {
        scores.clone_from(&out.spreads);
        self(scale, 0, &out.means, scores);
    }

    #[inline(always)]
    fn of_one(&self, scale: f64, at: usize, mean: f64, width: f64) -> f64 {
        let mut score = [width];
        self(scale, at, &[mean], &mut score);
        score[0]
    }
}

impl<F: Fn(f64, usize, &[f64], &mut [f64])> Scores for F {}

/// Works out single arms' widths.
struct Widths<'a> {
    model: &'a Linear,
    offer: Offer<'a>,
    row: &'a mut Vec<f64>,
    /// Untried arms tie on a shared context, and there may be many. This is the last one's edition of the prior and its
    /// width.
    of_untried: Option<(u64, f64)>,
}

impl Widths<'_> {
    /// An arm with no slot has its width already.
    fn set(&mut self, at: usize, width: &mut f64) {
        let Offer { arms, rows } = self.offer;
        let bank = &self.model.bank;
        let Some(slot) = self.model.slot(arms[at]) else { return };
        let edition = bank.untried_at[slot].filter(|_| rows.stride == 0 && bank.screen.is_some());
        *width = match self.of_untried {
            Some((known, width)) if edition == Some(known) => width,
            _ => Width { factor: bank.factor_apart(slot), x: rows.whole(at, self.row) }.run(bank.simd),
        };
        self.of_untried = edition.map(|edition| (edition, *width)).or(self.of_untried);
    }
}

impl Linear {
    /// Replaces the bounds with widths, as far as `spread` needs. `None` stands for a need of all.
    #[inline]
    pub fn make_exact(
        &self,
        offer: Offer<'_>,
        spread: Option<&Spread<'_>>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) {
        let (gain, places) = match spread {
            Some(&Spread::Contending { gain, scale }) => (gain, (1, (scale, scale))),
            Some(&Spread::Leading { count, gain, scales }) => (gain, (count, scales)),
            _ => {
                let mut widths = Widths { model: self, offer, row: &mut scratch.row, of_untried: None };
                return out.spreads.iter_mut().enumerate().for_each(|(at, width)| widths.set(at, width));
            }
        };
        let scores = |scale: f64, _: usize, means: &[f64], widths: &mut [f64]| {
            widths.iter_mut().zip(means).for_each(|(width, mean)| *width = gain * mean + scale * *width);
        };
        match spread {
            Some(Spread::Contending { .. }) => _ = self.settle_best(offer, places.1.0, scores, scratch, out),
            _ => self.settle_leaders(offer, places, scores, scratch, out),
        }
    }

    /// Makes enough bounds exact to show which arms have the best score. If none had to be, it returns the winner's place.
    #[inline]
    pub fn settle_best(
        &self,
        offer @ Offer { arms, rows }: Offer<'_>,
        scale: f64,
        scores: impl Scores,
        Scratch { row, vector: highest, .. }: &mut Scratch,
        out: &mut Estimates,
    ) -> Option<usize> {
        scores.of_all(scale, out, highest);
        let mut best = greatest(highest);
        let first = highest.iter().position(|&bound| bound == best).unwrap_or(0);
        if let (Some(screen), Some(slot), true) = (&self.bank.screen, self.slot(arms[first]), best.is_finite()) {
            // A bound that is no number rules nothing out.
            let beats_all = |width: f64| {
                let least = scores.of_one(scale, first, out.means[first], width);
                highest.iter().filter(|&&bound| bound < least).count() + 1 == arms.len()
            };
            if screen.has_lower_bound(self.bank.simd, slot, rows.whole(first, row), out.spreads[first], beats_all) {
                return Some(first);
            }
        }
        let mut widths = Widths { model: self, offer, row, of_untried: None };
        widths.set(first, &mut out.spreads[first]);
        best = scores.of_one(scale, first, out.means[first], out.spreads[first]);
        for (at, (&mean, width)) in out.means.iter().zip(&mut out.spreads).enumerate() {
            let is_beaten = highest[at] < best;
            if !is_beaten && at != first {
                widths.set(at, width);
                best = best.max(scores.of_one(scale, at, mean, *width));
            }
        }
        None
    }

    /// Makes the bounds exact of all arms that might be among the `count` best, at any scale from `least` to `greatest`.
    pub fn settle_leaders(
        &self,
        offer: Offer<'_>,
        (count, (least, greatest)): (usize, (f64, f64)),
        scores: impl Scores,
        Scratch { row, vector: highest, .. }: &mut Scratch,
        out: &mut Estimates,
    ) {
        scores.of_all(greatest, out, highest);
        // A bound that is no number rules nothing out.
        let mut order: Vec<(f64, usize)> = highest.iter().map(|score| score.min(f64::INFINITY)).zip(0..).collect();
        if (1..order.len()).contains(&count) {
            order.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        }
        let mut widths = Widths { model: self, offer, row, of_untried: None };
        let mut bar = f64::INFINITY;
        for (place, (highest, at)) in order.into_iter().enumerate() {
            if place < count || highest >= bar {
                widths.set(at, &mut out.spreads[at]);
            }
            if place < count {
                bar = bar.min(scores.of_one(least, at, out.means[at], out.spreads[at]));
            }
        }
    }
}

/// The greatest of those values that are numbers. Four running maxima let the compiler vectorise it.
#[inline]
fn greatest(values: &[f64]) -> f64 {
    let larger = |most: f64, value: f64| if value > most { value } else { most };
    let (quads, rest) = values.as_chunks::<4>();
    let most =
        quads.iter().fold([f64::NEG_INFINITY; 4], |most, quad| std::array::from_fn(|k| larger(most[k], quad[k])));
    most.into_iter().chain(rest.iter().copied()).fold(f64::NEG_INFINITY, larger)
}
