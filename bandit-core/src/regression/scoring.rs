//! Means and widths for a round's arms, from a model that does not change.

use super::dispatch::{JOINT_VECTORS, Score};
use super::linear::Linear;
use super::sieve::Bounds;
use super::workspace::{Scratch, Transposed};
use crate::Estimates;
use crate::cholesky::dot;
use crate::estimates::Spread;
use crate::round::{Offer, Rows};

impl Linear {
    /// Scores arms that have been [planned](Self::plan).
    #[inline(always)]
    pub fn score(&self, offer: Offer<'_>, spread: &mut Spread<'_>, scratch: &mut Scratch, out: &mut Estimates) {
        if self.joint {
            return self.score_joint(offer, spread, scratch, out);
        }
        let is_bounded = self.has_bounds() && matches!(spread, Spread::Contending { .. } | Spread::Leading { .. });
        self.score_blocks(offer, (spread.is_wanted(), is_bounded), scratch, out);
        if self.bank.is_apart && spread.is_wanted() {
            self.make_exact(offer, is_bounded.then_some(spread), scratch, out);
        }
        spread.draw_independently(&mut out.spreads);
    }

    /// Whether there is a screen that is up to date.
    #[inline]
    pub fn has_bounds(&self) -> bool {
        self.bank.screen.as_ref().is_some_and(|screen| screen.is_ready())
    }

    /// The means, and upper bounds on the widths. It needs [`has_bounds`](Self::has_bounds).
    #[inline]
    pub fn bound(&self, offer: Offer<'_>, scratch: &mut Scratch, out: &mut Estimates) {
        self.score_blocks(offer, (true, true), scratch, out);
    }

    /// The means and, if `widths` are wanted, those of interleaved factors or the `bounds` of others.
    #[inline(always)]
    fn score_blocks(
        &self,
        Offer { arms, rows }: Offer<'_>,
        (widths, bounds): (bool, bool),
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) {
        scratch.backwards ^= widths;
        let plan = &scratch.plan;
        let by_lane = if plan.in_order { &mut *out } else { &mut scratch.by_lane };
        by_lane.resize(plan.positions.len());
        let score = Score {
            dim: self.bank.dim,
            thetas: &self.bank.thetas,
            factors: (widths && !self.bank.is_apart).then_some(&self.bank.factors),
            blocks: Some(&plan.blocks),
            positions: &plan.positions,
            rows: if rows.stride == 0 { Rows::single(rows.whole(0, &mut scratch.row), None) } else { rows },
            backwards: scratch.backwards,
            transposed: scratch.transposed.for_dim(self.bank.dim),
            out: by_lane,
        };
        score.run(self.bank.simd);
        if let Some(screen) = self.bank.screen.as_ref().filter(|_| bounds) {
            let bounds = Bounds {
                screen,
                blocks: &plan.blocks,
                positions: (rows.stride != 0).then_some(&plan.positions[..]),
                rows,
                backwards: scratch.backwards,
                buffer: &mut scratch.transposed.1,
                out: &mut by_lane.spreads,
            };
            bounds.run(self.bank.simd);
        }
        out.resize(arms.len());
        if !plan.in_order {
            out.gather(&scratch.by_lane, plan.sources.iter().copied());
            if !plan.strangers.is_empty() {
                self.score_strangers(rows, widths, scratch, out);
            }
        }
    }

    /// Arms without a slot are all at the prior, which makes them a joint model.
    #[cold]
    fn score_strangers(&self, rows: Rows<'_>, widths: bool, scratch: &mut Scratch, out: &mut Estimates) {
        let Scratch { plan, positions, transposed, by_lane, .. } = scratch;
        let distinct = if rows.stride == 0 { 1 } else { plan.strangers.len() };
        plan.strangers[..distinct].clone_into(positions);
        let thetas = &self.bank.prior().mean;
        let factor = widths.then_some(&self.bank.prior_factor[..]);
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
        score.run(self.bank.simd);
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
}
