//! A curve in one feature: straight pieces between evenly spaced knots, with a penalty on bends (Eilers and Marx, 1996).

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::cholesky::{Cholesky, dot};
use crate::constants::{RATES, company, grid_step};
use crate::error::{check_stored, require};

const KNOTS: usize = 4 * RATES;

/// The knot at or below a value, and the share of the way to the next.
pub(super) type Place = (usize, f64);

/// The normal equations. With φₖ the hat function of knot k, they are Σ w φₖ², Σ w φₖ φₖ₊₁ and Σ w φₖ y.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sums {
    squares: [f64; KNOTS],
    neighbours: [f64; KNOTS],
    products: [f64; KNOTS],
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Spline {
    feature: usize,
    /// The first knot and the last. The curve is flat beyond them.
    range: (f64, f64),
    heights: [f64; KNOTS],
    /// The weight of the penalty.
    pub ridge: f64,
    pub sums: Sums,
}

/// The penalty on the heights: their squares, and those of their second differences.
fn penalty(i: usize, j: usize) -> f64 {
    let second = |centre: usize, knot: usize| [-2.0, 1.0].get(centre.abs_diff(knot)).copied().unwrap_or(0.0);
    let centres = i.saturating_sub(1).max(1)..(i + 2).min(KNOTS - 1);
    let bends: f64 = centres.map(|centre| second(centre, i) * second(centre, j)).sum();
    f64::from(u8::from(i == j)) + grid_step().powi(2) * bends
}

impl Sums {
    #[inline]
    pub fn add(&mut self, (knot, share): Place, value: f64, weight: f64) {
        let (left, right) = (weight * (1.0 - share), weight * share);
        self.squares[knot] += left * (1.0 - share);
        self.squares[knot + 1] += right * share;
        self.neighbours[knot] += left * share;
        self.products[knot] += left * value;
        self.products[knot + 1] += right * value;
    }

    pub fn scale(&mut self, scale: impl Fn(f64) -> f64) {
        for sums in [&mut self.squares, &mut self.neighbours, &mut self.products] {
            *sums = sums.map(&scale);
        }
    }

    /// The products that values on the curve with these heights would have given.
    fn products_of(&self, heights: &[f64; KNOTS]) -> [f64; KNOTS] {
        std::array::from_fn(|k| {
            let left = k.checked_sub(1).map_or(0.0, |left| self.neighbours[left] * heights[left]);
            left + self.squares[k] * heights[k] + heights.get(k + 1).map_or(0.0, |right| self.neighbours[k] * right)
        })
    }

    /// The heights of the line that best fits values with these products.
    fn line(&self, products: &[f64; KNOTS]) -> [f64; KNOTS] {
        let share = |products: &[f64; KNOTS], part: &[f64; KNOTS]| {
            dot(products, part) / dot(&self.products_of(part), part).max(f64::MIN_POSITIVE)
        };
        let (flat, steps) = ([1.0; KNOTS], std::array::from_fn(|k| k as f64));
        let centre = share(&self.products_of(&steps), &flat);
        let steps = steps.map(|step| step - centre);
        let (mean, slope) = (share(products, &flat), share(products, &steps));
        steps.map(|step| mean + slope * step)
    }

    /// The fitted heights. The mean and the trend are left to the arms' lines.
    fn solve(&self, ridge: f64, cholesky: &mut Cholesky) -> [f64; KNOTS] {
        let data = |i: usize, j: usize| [self.squares[j], self.neighbours[j]].get(i - j).copied().unwrap_or(0.0);
        cholesky.factorise(KNOTS, |i, j| data(i, j) + if i - j > 2 { 0.0 } else { ridge * penalty(i, j) });
        let less = |a: [f64; KNOTS], b: [f64; KNOTS]| std::array::from_fn(|k| a[k] - b[k]);
        // The penalty would bend a steep line, so that goes first.
        let mut heights = less(self.products, self.products_of(&self.line(&self.products)));
        cholesky.solve(&mut heights);
        less(heights, self.line(&self.products_of(&heights)))
    }

    /// How much of the `other` data's sum of squares a curve from this data explains.
    pub fn explains(&self, other: &Self, ridge: f64, cholesky: &mut Cholesky) -> f64 {
        let heights = self.solve(ridge, cholesky);
        2.0 * dot(&heights, &other.products) - dot(&heights, &other.products_of(&heights))
    }
}

impl Spline {
    /// A flat one over these values of a feature, unless a line can pass through all of them.
    pub fn over(feature: usize, values: &mut [f64]) -> Option<Self> {
        values.sort_unstable_by(f64::total_cmp);
        // A few far values would leave the rest between two knots.
        let trim = (values.len() / KNOTS.pow(2)).min(company() as usize);
        let range = (*values.get(trim)?, values[values.len() - 1 - trim]);
        let bends = (range.1 - range.0).is_normal() && values.iter().any(|&value| range.0 < value && value < range.1);
        bends.then(|| Self { feature, range, heights: [0.0; KNOTS], ridge: 1.0, sums: Sums::default() })
    }

    #[inline]
    pub fn place(&self, context: &[f64]) -> Place {
        let (low, high) = self.range;
        let steps = ((context[self.feature] - low) / (high - low)).clamp(0.0, 1.0) * (KNOTS - 1) as f64;
        let knot = (steps as usize).min(KNOTS - 2);
        (knot, steps - knot as f64)
    }

    #[inline]
    pub fn height(&self, (knot, share): Place) -> f64 {
        self.heights[knot] + share * (self.heights[knot + 1] - self.heights[knot])
    }

    /// Brings the heights up to date with the sums.
    pub fn refit(&mut self, cholesky: &mut Cholesky) {
        let heights = self.sums.solve(self.ridge, cholesky);
        if heights.iter().all(|height| height.is_finite()) {
            self.heights = heights;
        }
    }

    pub fn check(&self, features: usize) -> Result<(), Error> {
        let (Sums { squares, neighbours, products }, (low, high)) = (&self.sums, self.range);
        let numbers = [&self.heights[..], squares, neighbours, products, &[low, high, self.ridge]].concat();
        check_stored("a shared curve", &numbers, numbers.len())?;
        let is_sound = low < high && self.ridge > 0.0 && squares.iter().all(|&square| square >= 0.0);
        require(is_sound && self.feature < features, || "a shared curve is out of range".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitted(truth: fn(f64) -> f64) -> impl Fn(f64) -> f64 {
        let mut values: Vec<f64> = (0..=200).map(|at| f64::from(at) / 100.0 - 1.0).collect();
        let mut spline = Spline::over(0, &mut values).unwrap();
        values.iter().for_each(|&x| spline.sums.add(spline.place(&[x]), truth(x), 1.0));
        spline.ridge = 1e-4;
        spline.refit(&mut Cholesky::default());
        move |x| spline.height(spline.place(&[x]))
    }

    #[test]
    fn it_keeps_the_bends_and_leaves_the_line() {
        let (parabola, line) = (fitted(|x| x * x + 2.0 * x + 5.0), fitted(|x| 2.0 * x + 5.0));
        for x in [-1.0, -0.55, 0.0, 0.3, 1.0] {
            // The mean of x² over this range is a third.
            assert!((parabola(x) - (x * x - 1.0 / 3.0)).abs() < 0.01 && line(x).abs() < 1e-3, "{x}");
        }
        assert_eq!(parabola(1e300), parabola(1.0));
    }

    #[test]
    fn a_feature_with_two_values_has_none() {
        assert!(Spline::over(0, &mut [0.0, 1.0, 1.0, 0.0]).is_none() && Spline::over(0, &mut []).is_none());
    }
}
