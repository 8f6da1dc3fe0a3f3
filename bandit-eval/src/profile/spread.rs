//! A running summary of some numbers.

/// The count, range and moments of some numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spread {
    pub count: f64,
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
    /// Around the mean.
    pub(super) squares: f64,
}

impl Spread {
    #[inline]
    pub fn add(&mut self, value: f64) {
        (self.least, self.greatest) =
            if self.count == 0.0 { (value, value) } else { (self.least.min(value), self.greatest.max(value)) };
        self.count += 1.0;
        let deviation = value - self.mean;
        self.mean += deviation / self.count;
        self.squares += deviation * (value - self.mean);
    }

    pub fn range(&self) -> f64 {
        self.greatest - self.least
    }

    pub fn deviation(&self) -> f64 {
        (self.squares / self.count.max(1.0)).sqrt()
    }
}
