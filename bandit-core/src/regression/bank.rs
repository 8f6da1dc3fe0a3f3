//! Storage for many regressions of one dimension, and the life of each: update, refactorise, restore.

use aligned_vec::AVec;

use super::dispatch::Learn;
use super::inversion::Inversion;
use super::layout::{CACHE_LINE, PANEL, WIDE, padded_len, position};
use super::moments::{Moments, TILE, tiled_len};
use super::prior::Prior;
use super::screen::Screen;
use super::update::Residual;
use crate::SimdLevel;
use crate::cholesky::{lower_entries, triangle};
use crate::limits::NEGLIGIBLE;

/// A regression is rebuilt from its moments after this many updates, so rounding cannot pile up.
pub(super) const REFRESH_EVERY: u32 = 4096;
/// The moments square the condition number and the running factor does not. Once a pivot shows
/// that they have lost six digits, the running factor is the better of the two, and it stays.
const REFRESH_FLOOR: f64 = 1e-6;

/// Regressions in numbered slots. A block interleaves `lanes` of them, entry by entry.
#[derive(Debug, Clone)]
pub(crate) struct Bank {
    pub simd: SimdLevel,
    pub(super) dim: usize,
    pub lanes: usize,
    pub(super) thetas: AVec<f64>,
    pub(super) factors: AVec<f64>,
    /// Whether the factors are not interleaved: they are wide, or there is a screen and few arms are scored exactly.
    pub(super) is_apart: bool,
    pub(super) screen: Option<Screen>,
    /// With a screen, the edition of the prior at which each regression still stands, if it has learnt nothing.
    pub(super) untried_at: Vec<Option<u64>>,
    prior_edition: u64,
    /// Not interleaved, since scoring never reads them.
    pub(super) moments: Moments,
    pub(super) updates_since_refresh: Vec<u32>,
    prior: Prior,
    /// What each slot multiplies the prior's precision by: its noise's variance over the usual one.
    pub noises: Vec<f64>,
    /// The prior's factor, in storage order.
    pub(super) prior_factor: Vec<f64>,
    /// Its precision times its mean.
    prior_pull: Vec<f64>,
    inversion: Inversion,
    /// It ends with a whole vector, as the rows of tiles do.
    gain: AVec<f64>,
    padded: Vec<f64>,
}

impl Bank {
    pub fn new(dim: usize, ridge: f64, simd: SimdLevel, lanes: usize) -> Self {
        let mut prior_factor = vec![0.0; triangle(dim)];
        (0..dim).for_each(|i| prior_factor[position(dim, i, i)] = 1.0 / ridge);
        Self {
            simd,
            dim,
            lanes,
            thetas: AVec::new(CACHE_LINE),
            factors: AVec::new(CACHE_LINE),
            is_apart: dim >= WIDE && lanes > 1,
            screen: None,
            untried_at: Vec::new(),
            prior_edition: 0,
            moments: Moments::new(dim, simd),
            updates_since_refresh: Vec::new(),
            prior: Prior::ridge(dim, ridge),
            noises: Vec::new(),
            prior_factor,
            prior_pull: vec![0.0; dim],
            inversion: Inversion::with_room(dim),
            gain: AVec::from_slice(CACHE_LINE, &vec![0.0; dim.next_multiple_of(PANEL)]),
            padded: vec![0.0; (dim + 1).next_multiple_of(TILE)],
        }
    }

    pub(super) fn add_screen(&mut self) {
        self.screen = Some(Screen::new(self.dim, self.lanes));
        self.is_apart = true;
    }

    /// Renews up to `most` of the copies that are due.
    #[inline]
    pub fn renew_screen(&mut self, most: usize) {
        if let Some(screen) = self.screen.as_mut().filter(|screen| !screen.is_ready()) {
            let slots = 0..self.updates_since_refresh.len();
            screen.renew((self.simd, most), &self.factors, |j| {
                slots.clone().map(|slot| self.moments.get(slot, j, j)).sum()
            });
        }
    }

    /// Notes that a factor was replaced.
    pub(super) fn replaced(&mut self, slot: usize, is_untried: bool) {
        self.untried_at[slot] = is_untried.then_some(self.prior_edition);
        self.screen.iter_mut().for_each(|screen| screen.invalidate(slot));
    }

    pub fn floats_per_slot(dim: usize) -> u64 {
        (dim + triangle(dim) + tiled_len(dim + 1)) as u64
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    pub fn slots(&self) -> usize {
        self.updates_since_refresh.len()
    }

    /// The number of regressions that there is memory for.
    pub fn capacity(&self) -> usize {
        self.updates_since_refresh.capacity()
    }

    /// Sets memory aside for `slots` regressions, without touching it.
    pub fn reserve(&mut self, slots: usize) {
        if slots > self.capacity() {
            let more = slots.max(self.slots() + self.slots() / 2).next_multiple_of(self.lanes) - self.slots();
            self.thetas.reserve_exact(more * self.dim);
            self.factors.reserve_exact(more * self.factor_len());
            self.moments.reserve(more);
            self.updates_since_refresh.reserve_exact(more);
        }
    }

    /// Puts a slot at the prior, for a new arm.
    pub fn claim(&mut self, slot: usize) {
        self.grow(slot + 1);
        self.reset(slot);
    }

    /// Makes room for `slots` regressions. A new one is all zeros until it is claimed.
    pub fn grow(&mut self, slots: usize) {
        let new = slots.next_multiple_of(self.lanes);
        if new > self.slots() {
            self.thetas.resize(new * self.dim, 0.0);
            self.factors.resize(new * self.factor_len(), 0.0);
            self.moments.grow(new);
            self.updates_since_refresh.resize(new, 0);
            self.untried_at.resize(new, None);
            self.noises.resize(new, 1.0);
            self.screen.iter_mut().for_each(|screen| screen.grow(new));
        }
    }

    pub fn reset(&mut self, slot: usize) {
        self.replaced(slot, true);
        self.moments.all_mut(slot).fill(0.0);
        self.updates_since_refresh[slot] = 0;
        self.noises[slot] = 1.0;
        for (entry, &value) in self.prior_factor.iter().enumerate() {
            let at = self.factor_entry(slot, entry);
            self.factors[at] = value;
        }
        for (i, &value) in self.prior.mean.iter().enumerate() {
            let at = self.interleaved(slot, self.dim, i);
            self.thetas[at] = value;
        }
    }

    /// Where a slot's `entry` is, in an array that holds `len` entries per slot.
    #[inline]
    pub(super) fn interleaved(&self, slot: usize, len: usize, entry: usize) -> usize {
        // `lanes` is a power of two, and a division here would show in small models.
        let lane = slot & (self.lanes - 1);
        (slot - lane) * len + entry * self.lanes + lane
    }

    #[inline]
    fn factor_len(&self) -> usize {
        if self.is_apart { padded_len(self.dim) } else { triangle(self.dim) }
    }

    #[inline]
    pub(super) fn factor_apart(&self, slot: usize) -> &[f64] {
        &self.factors[slot * padded_len(self.dim)..][..triangle(self.dim)]
    }

    #[inline]
    pub(super) fn factor_entry(&self, slot: usize, entry: usize) -> usize {
        if self.is_apart {
            slot * padded_len(self.dim) + entry
        } else {
            self.interleaved(slot, triangle(self.dim), entry)
        }
    }

    #[inline]
    pub(super) fn factor_index(&self, slot: usize, row: usize, column: usize) -> usize {
        self.factor_entry(slot, position(self.dim, row, column))
    }

    #[inline]
    pub(super) fn factor(&self, slot: usize, row: usize, column: usize) -> f64 {
        self.factors[self.factor_index(slot, row, column)]
    }

    pub fn theta(&self, slot: usize) -> impl Iterator<Item = f64> {
        (0..self.dim).map(move |i| self.thetas[self.interleaved(slot, self.dim, i)])
    }

    /// Σ zᵢ zⱼ, where index `dim` is the reward.
    #[inline]
    pub fn moment(&self, slot: usize, i: usize, j: usize) -> f64 {
        self.moments.get(slot, i.max(j), i.min(j))
    }

    /// Replaces `out` with all of them, as a packed triangle.
    pub fn packed_moments(&self, slot: usize, out: &mut Vec<f64>) {
        self.moments.packed(slot, out);
    }

    /// Changes a moment. The factor is stale until [`refactorise`](Self::refactorise).
    pub fn add_to_moment(&mut self, slot: usize, i: usize, j: usize, amount: f64) {
        *self.moments.get_mut(slot, i.max(j), i.min(j)) += amount;
    }

    /// Adds a packed triangle to the moments, whose factor is then stale likewise.
    pub fn add_moments(&mut self, slot: usize, packed: &[f64]) {
        self.moments.add_packed(slot, packed);
    }

    pub fn scale_moments(&mut self, slot: usize, factor: f64) {
        self.moments.all_mut(slot).iter_mut().for_each(|moment| *moment = decayed(*moment, factor));
    }

    #[inline(always)]
    pub fn learn(&mut self, slot: usize, x: &[f64], reward: f64, weight: f64) -> Residual {
        let lane = slot & (self.lanes - 1);
        let first = slot - lane;
        let Self { dim, lanes, .. } = *self;
        let gain = &mut self.gain[dim.next_multiple_of(PANEL) - dim..];
        let learn = Learn {
            lanes,
            lane,
            theta: &mut self.thetas[first * dim..][..lanes * dim],
            is_apart: self.is_apart,
            factor: if self.is_apart {
                &mut self.factors[slot * padded_len(dim)..][..triangle(dim)]
            } else {
                &mut self.factors[first * triangle(dim)..][..lanes * triangle(dim)]
            },
            moments: self.moments.take(slot, x, reward, weight),
            x,
            reward,
            weight,
            gain,
            padded: &mut self.padded,
        };
        let residual = learn.run(self.simd);
        if let Some(screen) = &mut self.screen {
            self.untried_at[slot] = None;
            screen.learnt(slot, residual.shrink, weight, gain);
        }
        self.updates_since_refresh[slot] += 1;
        if self.updates_since_refresh[slot] >= REFRESH_EVERY {
            self.rebuild(slot, false);
        }
        residual
    }

    /// The weight of the last observation times A⁻¹x, for the A before it.
    #[inline]
    pub fn last_gain(&self) -> &[f64] {
        &self.gain[self.dim.next_multiple_of(PANEL) - self.dim..]
    }

    pub fn is_at_prior(&self, slot: usize) -> bool {
        lower_entries(self.dim + 1).all(|(i, j)| self.moments.get(slot, i, j) == 0.0)
    }

    /// Recomputes the factor and the coefficients from the moments and the prior.
    pub fn refactorise(&mut self, slot: usize) {
        if self.is_at_prior(slot) {
            self.reset(slot);
        } else {
            self.rebuild(slot, true);
        }
    }

    #[cold]
    fn rebuild(&mut self, slot: usize, forced: bool) {
        let dim = self.dim;
        self.updates_since_refresh[slot] = 0;
        self.moments.flush(slot);
        let moments = &self.moments;
        let prior = &self.prior;
        let noise = self.noises[slot];
        let entry = |i, j| {
            // The hybrid model subtracts from its moments, which can leave a square just below 0.
            let moment = moments.get(slot, i, j);
            noise * prior.precision(i, j) + if i == j { moment.max(0.0) } else { moment }
        };
        if forced {
            self.inversion.cholesky.factorise(dim, entry);
        } else if !self.inversion.cholesky.try_factorise(dim, REFRESH_FLOOR, entry) {
            return;
        }
        for (i, target) in self.gain[..dim].iter_mut().enumerate() {
            *target = moments.get(slot, dim, i) + noise * self.prior_pull[i];
        }
        self.inversion.cholesky.solve(&mut self.gain[..dim]);
        for i in 0..dim {
            let at = self.interleaved(slot, dim, i);
            self.thetas[at] = self.gain[i];
        }
        self.inversion.invert();
        self.replaced(slot, false);
        for (i, j) in lower_entries(dim) {
            let at = self.factor_index(slot, i, j);
            self.factors[at] = self.inversion.entry(i, j);
        }
    }

    pub fn prior(&self) -> &Prior {
        &self.prior
    }

    /// Replaces the prior. Each slot keeps the old one until it is refactorised.
    pub fn set_prior(&mut self, prior: Prior) {
        self.inversion.cholesky.factorise(self.dim, |i, j| prior.precision(i, j));
        self.inversion.invert();
        for (i, j) in lower_entries(self.dim) {
            self.prior_factor[position(self.dim, i, j)] = self.inversion.entry(i, j);
        }
        for (i, pull) in self.prior_pull.iter_mut().enumerate() {
            *pull = prior.mean.iter().enumerate().map(|(j, mean)| prior.precision(i, j) * mean).sum();
        }
        self.prior = prior;
        self.prior_edition += 1;
    }
}

/// `value` times `factor`, or 0 once that is negligible.
pub(crate) fn decayed(value: f64, factor: f64) -> f64 {
    if value.abs() < NEGLIGIBLE { 0.0 } else { value * factor }
}
