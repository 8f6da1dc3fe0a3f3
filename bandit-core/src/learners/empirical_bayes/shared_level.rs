//! What all arms share over time: a local level (Harvey, 1989), followed by exponential smoothing.
//!
//! Several gains compete by how well they have lately predicted. The one that starts in the lead is 0, so
//! the level stays at exactly 0 until it has been shown to move.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::constants::{RATES, evidence, grid_step};
use crate::error::{check_stored, require};
use crate::guards::{Innovation, evidence_for, gains};
use crate::regression::decayed;

const GAINS: usize = 2 * RATES;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SharedLevel {
    levels: [f64; GAINS],
    /// How far each is behind the best, as a log-likelihood ratio. A floor lets any of them catch up soon.
    scores: [f64; GAINS],
    best: usize,
    /// The best level, followed slowly while rewards come together.
    smoothed: f64,
    /// The level that is taken off the rewards: that one, or 0 if the arms do not share it.
    pub applied: f64,
    /// The rewards since the last decision.
    burst: f64,
    /// With δ the level's move since an arm was played and e that arm's next error: −Σ e δ and Σ δ², in noise units.
    moves: (f64, f64),
    /// The sum of e² over δ², as far as noise does not explain it, and the number of moves that were large enough to tell.
    #[serde(default, skip_serializing_if = "is_unknown")]
    strays: (f64, f64),
}

/// Where one arm stands to the level, and whether its rewards vary at all.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Anchor {
    /// The applied level at which the arm is known.
    pub known_at: f64,
    /// The smoothed level after the arm's last reward.
    pub last_level: f64,
    /// The reward that it has paid every time, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sole_reward: Option<f64>,
}

fn is_unknown(strays: &(f64, f64)) -> bool {
    strays.1 == 0.0
}

impl SharedLevel {
    pub fn new() -> Self {
        let scores = std::array::from_fn(|k| if k == GAINS - 1 { 0.0 } else { -evidence() });
        Self {
            levels: [0.0; GAINS],
            scores,
            best: GAINS - 1,
            smoothed: 0.0,
            applied: 0.0,
            burst: 0.0,
            moves: (0.0, 0.0),
            strays: (0.0, 0.0),
        }
    }

    #[inline]
    pub fn note_decision(&mut self) {
        self.burst = 0.0;
    }

    /// Whether idle arms have followed the level more than not. Until they show otherwise they are taken to.
    #[inline]
    fn is_shared(&self) -> bool {
        self.moves.0 - 0.5 * self.moves.1 <= evidence()
    }

    /// How far the applied level is behind the best guess of what the arms share.
    #[inline]
    pub fn lag(&self) -> f64 {
        if self.is_shared() { self.levels[self.best] - self.applied } else { 0.0 }
    }

    /// Learns from an error that is left after the applied level was taken off. A new gain needs `slack` more evidence.
    #[inline(always)]
    fn observe(&mut self, Innovation { error, precision, trust }: Innovation, slack: f64) {
        let credence = evidence() / (evidence() + slack);
        let (current, mut gains) = (self.levels[self.best], gains::<GAINS>());
        let error = error + self.applied - current;
        gains[GAINS - 1] = 0.0;
        for ((level, score), gain) in self.levels.iter_mut().zip(&mut self.scores).zip(gains) {
            *score += credence * evidence_for(*level - current, error, precision);
            *level += trust * gain * (error + current - *level);
        }
        let (best, top) =
            (0..GAINS).fold(
                (self.best, 0.0),
                |(best, top), k| if self.scores[k] > top { (k, self.scores[k]) } else { (best, top) },
            );
        let leading = self.levels[best];
        for (k, (level, score)) in self.levels.iter_mut().zip(&mut self.scores).enumerate() {
            // A slower gain that was left behind by a jump starts again from the leader's level.
            *level = if k > best && *score - top < -evidence() { leading } else { *level };
            *score = (*score - top).max(-evidence());
        }
        // Rewards that come together may be in any order, such as clicks first, which says nothing of time.
        self.burst += 1.0;
        self.best = best;
        self.smoothed = leading + decayed(self.smoothed - leading, 1.0 - self.burst.sqrt().recip());
        self.applied = if self.is_shared() { self.smoothed } else { 0.0 };
    }

    /// How far an arm may be off, because the level may have moved with the played arms alone. It is the share of such moves
    /// by which arms have been off before, to either side. At first that is all of it.
    #[inline]
    pub fn doubt(&self) -> impl Fn(Anchor) -> f64 {
        let share = ((1.0 + self.strays.0.max(0.0)) / (1.0 + self.strays.1)).sqrt().min(1.0);
        let (share, applied) = (if self.is_shared() { share } else { 0.0 }, self.applied);
        move |anchor| share * (applied - anchor.known_at)
    }

    /// Like [`observe`](Self::observe), and learns whether this arm has followed what the others did to the
    /// level since it was last played. It had `count` rewards before. The joint model has no `anchor`.
    #[inline(always)]
    pub fn observe_arm(&mut self, anchor: Option<&mut Anchor>, count: f64, innovation: Innovation, slack: f64) {
        let Some(anchor) = anchor else { return self.observe(innovation, slack) };
        let (current, precision) = (self.smoothed, innovation.precision);
        let (moved, error) = (current - anchor.last_level, innovation.error + self.applied - current);
        if count > 0.0 {
            let square = moved * moved * precision;
            self.moves = (self.moves.0 - error * moved * precision, self.moves.1 + square);
            // One move counts once however large it is, since the next may be of another kind.
            let (weight, stray) = (square / (1.0 + square), (error * error * precision - 1.0) / (1.0 + square));
            self.strays = (self.strays.0 + weight * stray.min(grid_step()), self.strays.1 + weight);
        }
        if anchor.known_at != self.applied {
            let doubt = self.doubt()(*anchor).powi(2) * precision;
            anchor.known_at += (self.applied - anchor.known_at) * (doubt / (1.0 + doubt)).max(1.0 / (count + 1.0));
        }
        self.observe(innovation, slack);
        anchor.last_level = self.smoothed;
    }

    pub fn check(&self) -> Result<(), Error> {
        let Self { smoothed, applied, burst, moves, strays, .. } = *self;
        let numbers =
            [&self.levels[..], &self.scores, &[smoothed, applied, burst, moves.0, moves.1, strays.0, strays.1]]
                .concat();
        check_stored("the shared level", &numbers, numbers.len())?;
        require(self.best < GAINS && burst.min(moves.1).min(strays.1) >= 0.0, || {
            "the shared level is out of range".into()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guards::tests::Uniforms;

    /// The mean square of what the level misses, under noise of variance 1.
    fn missed(truth: impl Fn(f64) -> f64) -> f64 {
        let (mut level, mut draws, mut squares) = (SharedLevel::new(), Uniforms(3), 0.0);
        for time in (0..20_000).map(f64::from) {
            squares += (truth(time) - level.applied).powi(2);
            level.note_decision();
            level.observe(
                Innovation { error: truth(time) + draws.standard() - level.applied, precision: 1.0, trust: 1.0 },
                0.0,
            );
        }
        squares / 20_000.0
    }

    #[test]
    fn it_stays_at_0_until_it_moves_and_then_follows() {
        assert_eq!(missed(|_| 0.0), 0.0);
        assert!(missed(|time| (time / 300.0).sin()) < 0.06);
        let after_jump = missed(|time| if time < 9000.0 { 0.0 } else { 5.0 });
        assert!(after_jump < 0.03, "{after_jump}");
    }
}
