//! How much better one prediction was than another, and the learning rates that compete by it.

use crate::constants::grid_step;

/// The log-likelihood ratio for a prediction that differs by `shift` from one that left this `error`.
///
/// It is the Gaussian ratio, but at most the log of what a bet on the shift would have won, which is fair
/// for noise of any shape. So one large reward, or a few rare clicks, prove nothing.
#[inline(always)]
pub(crate) fn evidence_for(shift: f64, error: f64, precision: f64) -> f64 {
    let won = shift * error * precision;
    // Padé's lower bound on ln(1 + won).
    let bet = won / (1.0 + 0.5 * if won > 0.0 { won } else { 0.0 });
    let gaussian = won - 0.5 * shift * shift * precision;
    if bet < gaussian { bet } else { gaussian }
}

/// Whether a score clears `bar` for a change whose mean square is `size` times the noise's. A `backlog` of late rewards may come in
/// an order that mimics one, as when clicks come first: each can add the change's size in deviations.
#[inline]
pub(crate) fn is_proof(score: f64, bar: f64, size: f64, backlog: f64) -> bool {
    score > bar && score > bar + backlog * size.sqrt()
}

/// Learning rates, from fast to slow.
#[inline(always)]
pub(crate) fn gains<const N: usize>() -> [f64; N] {
    std::array::from_fn(|k| grid_step().recip().powi(k as i32 + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A likelihood ratio has a mean of at most 1 while nothing has changed.
    #[test]
    fn it_is_fair_for_rare_clicks() {
        for (rate, shift) in [(0.5, 0.1), (0.01, 0.01), (0.01, 0.25), (0.001, 0.01), (0.2, -0.1)] {
            let ratio = |error: f64| evidence_for(shift, error, 1.0 / (rate * (1.0 - rate))).exp();
            let mean = rate * ratio(1.0 - rate) + (1.0 - rate) * ratio(-rate);
            assert!(mean <= 1.0, "{rate} {shift}: {mean}");
        }
    }

    #[test]
    fn a_right_shift_gains_and_a_wrong_one_loses() {
        assert!((evidence_for(0.5, 0.5, 1.0) - 0.125).abs() < 1e-12);
        assert!((evidence_for(0.5, 0.0, 1.0) + 0.125).abs() < 1e-12);
        assert!(evidence_for(1e6, 1e6, 1.0) < 2.0);
    }
}
