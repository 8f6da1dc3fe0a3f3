//! C_slots: the least t from which ρ t − √(t/2 · ln(2/δ)) − K · bracket(t)² ≥ 4d/Δ_min² always holds.
//! K is 16 C_noise² C_theta² / Δ_min².
//!
//! The inequality can hold, fail and hold again, so a plain bisection may find the wrong crossing.
//! We find a t beyond which it provably holds, then search below that from the right, setting aside
//! every interval in which a lower bound on the margin is not negative.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::{LoadSplit, Parameters};

/// A number of slots, which can be far beyond 2⁶⁴.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct SlotCount(f64);

impl SlotCount {
    /// The count, to the precision of `f64`.
    pub fn value(self) -> f64 {
        self.0
    }

    /// The count as an integer, if it is below 2⁵³, where `f64` still tells integers apart.
    pub fn exact(self) -> Option<u64> {
        (self.0 < (1u64 << 53) as f64).then_some(self.0 as u64)
    }
}

impl fmt::Display for SlotCount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.exact() {
            Some(count) => write!(f, "{count}"),
            None => write!(f, "{:.6e}", self.0),
        }
    }
}

impl Serialize for SlotCount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.exact() {
            Some(count) => serializer.serialize_u64(count),
            None => serializer.serialize_f64(self.0),
        }
    }
}

struct Inequality<'a> {
    parameters: &'a Parameters,
    rho: f64,
}

/// A slot and the size of the bracket there.
#[derive(Clone, Copy)]
struct Point {
    t: f64,
    /// The size of [`Parameters::bracket`] at that slot.
    bracket: f64,
}

impl Inequality<'_> {
    fn at(&self, t: f64) -> Point {
        Point { t, bracket: self.parameters.bracket(t.ln(), self.parameters.delta() / 2.0).abs() }
    }

    /// Whether the first term, taken at the slot `first_t`, covers the others at the slot `t` with this bracket.
    fn covers(&self, first_t: f64, t: f64, bracket: f64) -> bool {
        let p = self.parameters;
        let mistakes = p.log_squared_factor() / p.gap_min() * bracket * bracket;
        let needed = 4.0 * p.dim() as f64 / p.gap_min().powi(2);
        self.rho * first_t - (t / 2.0 * (2.0 / p.delta()).ln()).sqrt() - mistakes >= needed
    }

    /// The bracket grows by at most 2d − 1 per unit of ln t. So once the inequality holds with a
    /// bracket of at least twice that, every term but ρ t falls relative to t, and it holds for good.
    fn safe_point(&self) -> Point {
        let least_bracket = 4.0 * self.parameters.dim() as f64 - 2.0;
        let mut point = self.at(1.0);
        while !self.covers(point.t, point.t, point.bracket.max(least_bracket)) {
            point = self.at(point.t * 16.0);
        }
        point
    }

    /// The last t in `[from, to)` that fails, given that `to` holds. The bracket is monotone, so
    /// its size on an interval is greatest at an end.
    fn last_failure(&self, from: Point, to: Point) -> Option<f64> {
        if self.covers(from.t, to.t, from.bracket.max(to.bracket)) {
            return None;
        }
        let middle = if to.t > 4.0 * from.t { from.t.sqrt() * to.t.sqrt() } else { (from.t + to.t) / 2.0 }.floor();
        if middle <= from.t || middle >= to.t {
            return (!self.covers(from.t, from.t, from.bracket)).then_some(from.t);
        }
        let middle = self.at(middle);
        self.last_failure(middle, to).or_else(|| self.last_failure(from, middle))
    }
}

impl Parameters {
    /// C_slots for the binary load, with ln(2/δ) where the paper misprints ln(δ/2).
    pub fn c_slots(&self) -> SlotCount {
        self.c_slots_for(self.rho())
    }

    /// C_slots for another load.
    pub fn c_slots_under(&self, load: &LoadSplit) -> SlotCount {
        self.c_slots_for(load.rho)
    }

    pub(crate) fn c_slots_for(&self, rho: f64) -> SlotCount {
        let inequality = Inequality { parameters: self, rho };
        SlotCount(inequality.last_failure(inequality.at(1.0), inequality.safe_point()).map_or(1.0, |t| t + 1.0))
    }
}
