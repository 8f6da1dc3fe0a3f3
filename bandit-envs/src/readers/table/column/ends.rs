//! The least and the greatest numbers of a column, which may be codes such as −999 or 2147483647.

/// An end is far if it lies beyond all other numbers by so many lengths of their range.
const FAR: f64 = 100.0;

/// The greatest of some numbers, how often it came, and the greatest of the others.
#[derive(Debug, Clone, Copy)]
struct End {
    value: f64,
    count: u64,
    next: f64,
}

impl Default for End {
    fn default() -> Self {
        Self { value: f64::NEG_INFINITY, count: 0, next: f64::NEG_INFINITY }
    }
}

impl End {
    #[inline(always)]
    fn add(&mut self, number: f64) {
        if number <= self.next {
            return;
        }
        if number > self.value {
            *self = Self { value: number, count: 1, next: self.value };
        } else if number == self.value {
            self.count += 1;
        } else {
            self.next = number;
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Ends {
    /// This one is given the numbers with their signs turned.
    low: End,
    high: End,
}

impl Ends {
    #[inline(always)]
    pub(super) fn add(&mut self, number: f64) {
        self.low.add(-number);
        self.high.add(number);
    }

    /// It is 0 if there are no numbers, and so is the greatest.
    pub fn least(&self) -> f64 {
        if self.low.count == 0 { 0.0 } else { -self.low.value }
    }

    pub fn greatest(&self) -> f64 {
        if self.high.count == 0 { 0.0 } else { self.high.value }
    }

    /// The least of the other numbers.
    pub(super) fn next_least(&self) -> Option<f64> {
        Some(-self.low.next).filter(|next| next.is_finite())
    }

    /// A sum of the numbers and their count, without an end that is far from the rest.
    pub(super) fn without_far(&self, (mut sum, mut count): (f64, u64)) -> (f64, u64) {
        let inner_range = self.high.next + self.low.next;
        let is_far = |end: End| inner_range > 0.0 && end.value - end.next > FAR * inner_range;
        if !is_far(self.low) && !is_far(self.high) {
            return (sum, count);
        }
        for (end, sign) in [(self.low, -1.0), (self.high, 1.0)].into_iter().filter(|&(end, _)| is_far(end)) {
            sum -= sign * end.value * end.count as f64;
            count -= end.count;
        }
        // A huge end leaves mostly rounding error in the sum, which must not make the mean far itself.
        let mean = (sum / count as f64).clamp(-self.low.next, self.high.next);
        (mean * count as f64, count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean(numbers: &[f64]) -> f64 {
        let mut ends = Ends::default();
        numbers.iter().for_each(|&number| ends.add(number));
        let (sum, count) = ends.without_far((numbers.iter().sum(), numbers.len() as u64));
        sum / count as f64
    }

    #[test]
    fn only_a_far_end_is_left_out_of_the_mean() {
        assert_eq!(mean(&[2147483647.0, 20.0, 30.0, 2147483647.0, 40.0]), 30.0);
        assert_eq!(mean(&[20.0, -99999.0, 30.0, 2147483647.0, 40.0]), 30.0);
        assert!((20.0..=40.0).contains(&mean(&[20.0, 1e30, 30.0, 40.0])));
        assert_eq!(mean(&[20.0, 30.0, 40.0, 310.0]), 100.0);
        assert_eq!(mean(&[0.0, 0.0, 0.0, 1000.0]), 250.0);
    }
}
