//! Means and widths for a round's arms, from a model that does not change.

use super::dispatch::{JOINT_VECTORS, Score, ScoreMany, Width};
use super::linear::Linear;
use super::sieve::Bounds;
use super::workspace::{Scratch, Transposed};
use crate::cholesky::{dot, triangle};
use crate::estimates::Spread;
use crate::round::{Offer, Rows};
use crate::{ArmId, Estimates};

impl Linear {
    /// Scores arms that have been [planned](Self::plan).
    #[inline]
    pub fn score(&self, offer: Offer<'_>, spread: &mut Spread<'_>, scratch: &mut Scratch, out: &mut Estimates) {
        let Offer { arms, rows } = offer;
        if self.joint {
            return self.score_joint(offer, spread, scratch, out);
        }
        scratch.backwards ^= spread.is_wanted();
        let plan = &scratch.plan;
        let by_lane = if plan.in_order { &mut *out } else { &mut scratch.by_lane };
        by_lane.resize(plan.positions.len());
        self.bank.simd.0.dispatch(Score {
            dim: self.bank.dim,
            thetas: &self.bank.thetas,
            factors: (spread.is_wanted() && !self.bank.is_apart).then_some(&self.bank.factors),
            blocks: Some(&plan.blocks),
            positions: &plan.positions,
            rows: if rows.stride == 0 { Rows::single(rows.whole(0, &mut scratch.row), None) } else { rows },
            backwards: scratch.backwards,
            transposed: scratch.transposed.for_dim(self.bank.dim),
            out: by_lane,
        });
        let screen =
            self.bank.screen.as_ref().filter(|screen| {
                screen.is_ready() && matches!(spread, Spread::Contending { .. } | Spread::Leading { .. })
            });
        if let Some(screen) = screen {
            let (positions, buffer) = ((rows.stride != 0).then_some(&plan.positions[..]), &mut scratch.transposed.1);
            let out = std::slice::from_mut(by_lane);
            Bounds { screen, blocks: &plan.blocks, positions, rows, backwards: scratch.backwards, buffer, out }
                .run(self.bank.simd);
        }
        out.resize(arms.len());
        if !plan.in_order {
            out.gather(&scratch.by_lane, plan.sources.iter().copied());
            if !plan.strangers.is_empty() {
                self.score_strangers(rows, spread.is_wanted(), scratch, out);
            }
        }
        if self.bank.is_apart && spread.is_wanted() {
            self.make_exact(offer, screen.map(|_| &*spread), &mut scratch.row, out);
        }
        spread.draw_independently(&mut out.spreads);
    }

    /// For factors that lie apart: replaces the bounds of the arms that contend for the best score with their widths. If
    /// there are no bounds, or `spread` asks for more, it does so for every arm.
    #[inline]
    pub fn make_exact(
        &self,
        Offer { arms, rows }: Offer<'_>,
        spread: Option<&Spread<'_>>,
        row: &mut Vec<f64>,
        out: &mut Estimates,
    ) {
        let (length, mut of_untried) = (triangle(self.bank.dim), None);
        let mut make_exact = |at: usize, width: &mut f64, row: &mut Vec<f64>| {
            let Some(slot) = self.slot(arms[at]) else { return };
            // Untried arms tie on a shared context, and there may be many.
            let is_alike = rows.stride == 0 && self.has_screen() && self.bank.is_untried[slot];
            let factor = &self.bank.factors[slot * length..][..length];
            *width = of_untried
                .filter(|_| is_alike)
                .unwrap_or_else(|| self.bank.simd.dispatch_narrow(Width { factor, x: rows.whole(at, row) }));
            of_untried = if is_alike { Some(*width) } else { of_untried };
        };
        if let Some(&Spread::Leading { count, gain, scales: (least, greatest) }) = spread {
            let highest = |at: usize| gain * out.means[at] + greatest * out.spreads[at];
            // A bound that is no number rules nothing out.
            let mut order: Vec<(f64, usize)> = (0..arms.len()).map(|at| (highest(at).min(f64::INFINITY), at)).collect();
            if (1..order.len()).contains(&count) {
                order.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
            }
            let mut bar = f64::INFINITY;
            for (place, (highest, at)) in order.into_iter().enumerate() {
                if place < count || highest >= bar {
                    make_exact(at, &mut out.spreads[at], row);
                    bar = if place < count { bar.min(gain * out.means[at] + least * out.spreads[at]) } else { bar };
                }
            }
            return;
        }
        let Some(&Spread::Contending { gain, scale }) = spread else {
            return out.spreads.iter_mut().enumerate().for_each(|(at, width)| make_exact(at, width, row));
        };
        let (score, mut first, mut best) = (|mean: f64, width: f64| gain * mean + scale * width, 0, f64::NEG_INFINITY);
        for (at, (&mean, &bound)) in out.means.iter().zip(&out.spreads).enumerate() {
            first = std::hint::select_unpredictable(score(mean, bound) > best, at, first);
            best = if score(mean, bound) > best { score(mean, bound) } else { best };
        }
        if let (Some(screen), Some(slot)) = (&self.bank.screen, self.slot(arms[first])) {
            let least = score(out.means[first], screen.lower_bound(slot, rows.whole(first, row), out.spreads[first]));
            let beaten =
                out.means.iter().zip(&out.spreads).filter(|&(&mean, &bound)| score(mean, bound) < least).count();
            if beaten + 1 == arms.len() && best.is_finite() {
                return;
            }
        }
        make_exact(first, &mut out.spreads[first], row);
        best = score(out.means[first], out.spreads[first]);
        for (at, (&mean, width)) in out.means.iter().zip(&mut out.spreads).enumerate() {
            let is_beaten = score(mean, *width) < best;
            if !is_beaten && at != first {
                make_exact(at, width, row);
                best = best.max(score(mean, *width));
            }
        }
    }

    /// Whether [`score_many`](Self::score_many) gives bounds in place of widths.
    pub fn has_screen(&self) -> bool {
        self.bank.screen.is_some()
    }

    /// Arms without a slot are all at the prior, which makes them a joint model.
    #[cold]
    fn score_strangers(&self, rows: Rows<'_>, widths: bool, scratch: &mut Scratch, out: &mut Estimates) {
        let Scratch { plan, positions, transposed, by_lane, .. } = scratch;
        let distinct = if rows.stride == 0 { 1 } else { plan.strangers.len() };
        plan.strangers[..distinct].clone_into(positions);
        let (thetas, factor) = (&self.bank.prior().mean, widths.then_some(&self.bank.prior_factor[..]));
        self.score_with(thetas, factor, rows, positions, transposed, by_lane);
        out.gather(by_lane, (0..distinct as u32).cycle().zip(plan.strangers.iter().copied()));
    }

    /// Scores the rows at `positions` with one regression.
    fn score_with(
        &self,
        thetas: &[f64],
        factors: Option<&[f64]>,
        rows: Rows<'_>,
        positions: &mut Vec<u32>,
        transposed: &mut Transposed,
        out: &mut Estimates,
    ) {
        let dim = self.bank.dim;
        positions.resize(positions.len().next_multiple_of(self.bank.simd.lanes() * JOINT_VECTORS), 0);
        out.resize(positions.len());
        let transposed = transposed.for_dim(dim);
        let score = Score { dim, thetas, factors, blocks: None, positions, rows, backwards: false, transposed, out };
        self.bank.simd.0.dispatch(score);
    }

    fn score_joint(&self, offer: Offer<'_>, spread: &mut Spread<'_>, scratch: &mut Scratch, out: &mut Estimates) {
        let Scratch { positions, transposed, row, vector, .. } = scratch;
        positions.clear();
        positions.extend(0..offer.arms.len() as u32);
        let factors = spread.is_width().then_some(&self.bank.factors[..]);
        self.score_with(&self.bank.thetas, factors, offer.rows, positions, transposed, out);
        out.resize(offer.arms.len());
        // The arms share their coefficients, so one draw of them serves all.
        if let Spread::Draw(normal) = spread {
            vector.resize(self.bank.dim, 0.0);
            self.bank.draw(0, *normal, vector);
            for (position, deviation) in out.spreads.iter_mut().enumerate() {
                *deviation = dot(vector, offer.rows.whole(position, row));
            }
        }
    }

    /// The means and widths of the same arms for each of many contexts, with the very bits that
    /// [`score`](Self::score) gives. Tells whether this model and these arms allow it.
    pub fn score_many(&self, arms: &[ArmId], contexts: &[f64], scratch: &mut Scratch, out: &mut [Estimates]) -> bool {
        self.plan(arms, scratch);
        let plan = &scratch.plan;
        if self.joint
            || !plan.strangers.is_empty()
            || self.bank.screen.as_ref().map_or(self.bank.is_apart, |screen| !screen.is_ready())
        {
            return false;
        }
        out.iter_mut().for_each(|out| out.resize(plan.positions.len()));
        self.bank.simd.0.dispatch(ScoreMany {
            dim: self.bank.dim,
            thetas: &self.bank.thetas,
            factors: self.bank.screen.is_none().then_some(&self.bank.factors),
            blocks: &plan.blocks,
            contexts,
            transposed: &mut scratch.derived,
            out,
        });
        if let Some(screen) = &self.bank.screen {
            let (dim, buffer) = (self.bank.dim, &mut scratch.transposed.1);
            let rows = Rows { lead: None, values: contexts, width: dim, stride: dim };
            Bounds { screen, blocks: &plan.blocks, positions: None, rows, backwards: false, buffer, out }
                .run(self.bank.simd);
        }
        for out in out {
            if !plan.in_order {
                std::mem::swap(out, &mut scratch.by_lane);
                out.resize(arms.len());
                out.gather(&scratch.by_lane, plan.sources.iter().copied());
            }
            out.resize(arms.len());
        }
        true
    }
}
