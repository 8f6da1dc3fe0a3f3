//! A summary of numbers that come one at a time. The other crates share it; it is not part of the API.

use serde::{Deserialize, Serialize};

/// The count, range, mean and variance of some numbers, by Welford's method. The server stores it under these names.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct RunningStats {
    pub count: f64,
    pub mean: f64,
    /// The sum of the squared deviations from the mean.
    pub squares: f64,
    pub least: f64,
    pub greatest: f64,
}

impl RunningStats {
    #[inline]
    pub fn add(&mut self, value: f64) {
        self.merge(&Self { count: 1.0, mean: value, squares: 0.0, least: value, greatest: value });
    }

    /// Adds all of the other's numbers (Chan, Golub and LeVeque, 1979).
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        if self.count == 0.0 {
            *self = *other;
        } else if other.count > 0.0 {
            let gap = other.mean - self.mean;
            let share = other.count / (self.count + other.count);
            self.squares += other.squares + gap * gap * share * self.count;
            self.mean += gap * share;
            self.count += other.count;
            self.least = self.least.min(other.least);
            self.greatest = self.greatest.max(other.greatest);
        }
    }

    pub fn range(&self) -> f64 {
        self.greatest - self.least
    }

    pub fn deviation(&self) -> f64 {
        (self.squares / self.count.max(1.0)).sqrt()
    }

    /// The nearest value within the range.
    pub fn confine(&self, value: f64) -> f64 {
        value.clamp(self.least, self.greatest)
    }
}
