//! What all arms share over time, such as a daily tide: a local level, followed by exponential smoothing (Harvey, 1989).
//!
//! Several speeds compete by how well they have lately predicted. The one that leads at first is 0, so the level stays
//! at exactly 0 until it has been shown to move.

use serde::{Deserialize, Serialize};

use super::evidence::Innovation;
use crate::Error;
use crate::error::{check_stored, require};

/// The share of an error by which each candidate moves, from fast to still.
const GAINS: [f64; 8] =
    [1.0 / 4.0, 1.0 / 16.0, 1.0 / 64.0, 1.0 / 256.0, 1.0 / 1024.0, 1.0 / 4096.0, 1.0 / 16384.0, 0.0];
const STILL: usize = GAINS.len() - 1;
/// No candidate trails the best by a greater log-likelihood ratio, so each can soon catch up.
const DEFICIT: f64 = 9.0;

/// The joint model's usual prediction is that of about so many last rewards.
const USUAL_REWARDS: f64 = 256.0;

/// What the joint model's one line has lately predicted for the contexts that were played.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct UsualPrediction {
    count: f64,
    mean: f64,
    variance: f64,
}

impl UsualPrediction {
    #[inline]
    fn add(&mut self, prediction: f64) {
        self.count = (self.count + 1.0).min(USUAL_REWARDS);
        let deviation = prediction - self.mean;
        self.mean += deviation / self.count;
        self.variance += (deviation * (prediction - self.mean) - self.variance) / self.count;
    }

    /// How far a prediction lies beyond one deviation of the usual ones.
    #[inline]
    fn distance(self, prediction: f64) -> f64 {
        ((prediction - self.mean).abs() - self.variance.max(0.0).sqrt()).max(0.0)
    }
}

/// How one arm stands to the level.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Footing {
    /// The level at which its line is known.
    pub known_at: f64,
    /// The level at its last reward.
    pub played_at: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Level {
    candidates: [f64; GAINS.len()],
    /// How far each is behind the best.
    scores: [f64; GAINS.len()],
    best: usize,
    /// How far idle arms were off after the level's moves, in squared moves, and the weight of that evidence.
    misses: f64,
    moves: f64,
    #[serde(default)]
    usual: UsualPrediction,
}

impl Level {
    /// A level that stands still at `value`.
    pub fn at(value: f64) -> Self {
        let mut scores = [-DEFICIT; GAINS.len()];
        scores[STILL] = 0.0;
        Self {
            candidates: [value; GAINS.len()],
            scores,
            best: STILL,
            misses: 0.0,
            moves: 0.0,
            usual: UsualPrediction::default(),
        }
    }

    /// The level stands still again, and keeps what it knows of how far its moves are shared.
    pub fn restart(&mut self) {
        *self = Self { misses: self.misses, moves: self.moves, usual: self.usual, ..Self::at(self.value()) };
    }

    #[inline]
    pub fn value(&self) -> f64 {
        self.candidates[self.best]
    }

    #[inline]
    pub fn has_ever_moved(&self) -> bool {
        self.value() != 0.0 || self.moves > 0.0
    }

    /// The share of the level's squared move that is added to the variance of an arm that was idle meanwhile. The move
    /// may have been the played arms' alone.
    #[inline]
    fn doubt(&self) -> f64 {
        ((1.0 + self.misses.max(0.0)) / (1.0 + self.moves)).min(1.0)
    }

    /// That variance, for one arm.
    #[inline]
    pub fn doubt_of(&self, arm: Footing) -> f64 {
        self.doubt() * (self.value() - arm.known_at).powi(2)
    }

    /// The part of the level's move that a context of the joint `line` may have missed. If the line's slopes have
    /// changed, and not the level, a context is off by about as much as its `prediction` differs from the usual ones.
    #[inline]
    fn move_for_context(&self, line: Footing, prediction: f64) -> f64 {
        let distance = self.usual.distance(prediction);
        (self.value() - line.known_at).max(-distance).min(distance)
    }

    /// The variance that this adds to the context's mean.
    #[inline]
    pub fn doubt_of_context(&self, line: Footing, prediction: f64) -> f64 {
        self.doubt() * self.move_for_context(line, prediction).powi(2)
    }

    /// The footing of an arm that is known as of now.
    pub fn footing(&self) -> Footing {
        Footing { known_at: self.value(), played_at: self.value() }
    }

    /// Learns from an arm whether it has followed the level, and moves its footing towards the present level.
    #[inline(always)]
    pub fn follow_arm(&mut self, arm: &mut Footing, rewards_of_arm: f64, innovation: Innovation) {
        let moved = self.value() - arm.known_at;
        // The level follows the arms that are played, so only a move that an arm has not seen is a test.
        let unseen = moved.abs().min((self.value() - arm.played_at).abs());
        arm.played_at = self.value();
        if moved != 0.0 {
            arm.known_at += moved * self.share_confirmed(moved, rewards_of_arm, innovation);
            self.test_move(unseen, innovation);
        }
    }

    /// The same for the joint line, given its `prediction` for the context.
    #[inline(always)]
    pub fn follow_context(&mut self, line: &mut Footing, prediction: f64, rewards: f64, innovation: Innovation) {
        let moved = self.move_for_context(*line, prediction);
        self.usual.add(prediction);
        if moved != 0.0 {
            line.known_at += moved * self.share_confirmed(moved, rewards, innovation);
            self.test_move(moved, innovation);
        }
    }

    /// The share of a move that one more reward settles. An error that speaks against the move settles little, so the
    /// doubt stays and the arm is tried again.
    #[inline(always)]
    fn share_confirmed(&self, moved: f64, rewards_of_arm: f64, innovation: Innovation) -> f64 {
        let squared_move = moved * moved * innovation.precision;
        let doubt = self.doubt() * squared_move;
        let error_against = if innovation.error * moved < 0.0 { innovation.error } else { 0.0 };
        let surprise = (error_against * error_against * innovation.precision - 1.0).max(0.0);
        let share = (doubt / (2.0 + doubt)).max(1.0 / (1.0 + rewards_of_arm));
        share / (1.0 + surprise * squared_move / (1.0 + squared_move))
    }

    /// Notes how far a reward was off after a move that its arm had not seen.
    #[inline(always)]
    fn test_move(&mut self, unseen: f64, innovation: Innovation) {
        let squared_move = unseen * unseen * innovation.precision;
        // One move counts once however large it is, since the next may be of another kind.
        let weight = squared_move / (1.0 + squared_move);
        let excess = (innovation.error * innovation.error * innovation.precision - 1.0) / (1.0 + squared_move);
        self.misses += weight * excess.min(4.0);
        self.moves += weight;
    }

    /// Learns from an error that is left after the level was taken off.
    #[inline(always)]
    pub fn learn(&mut self, innovation: Innovation) {
        let value = self.value();
        for ((candidate, score), gain) in self.candidates.iter_mut().zip(&mut self.scores).zip(GAINS) {
            let shift = *candidate - value;
            *score += innovation.evidence_for(shift);
            *candidate += gain * innovation.noise_share * (innovation.error - shift);
        }
        for index in 0..GAINS.len() {
            if self.scores[index] > self.scores[self.best] {
                self.best = index;
            }
        }
        let leader = self.value();
        let top = self.scores[self.best];
        for (index, (candidate, score)) in self.candidates.iter_mut().zip(&mut self.scores).enumerate() {
            // A slower candidate that a jump has left behind starts again from the leader.
            if index > self.best && *score < top - DEFICIT {
                *candidate = leader;
            }
            *score = (*score - top).max(-DEFICIT);
        }
    }

    pub fn check(&self) -> Result<(), Error> {
        check_stored("the level", &[self.candidates, self.scores].concat(), 2 * GAINS.len())?;
        require(self.best < GAINS.len(), || "the level has no such speed".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::Uniforms;

    /// The mean square of what the level misses, under noise of variance 1.
    fn missed(truth: impl Fn(f64) -> f64) -> f64 {
        let mut level = Level::at(0.0);
        let mut draws = Uniforms(3);
        let mut squares = 0.0;
        for time in (0..20_000).map(f64::from) {
            let miss = truth(time) - level.value();
            squares += miss * miss;
            level.learn(Innovation::new(miss + draws.standard(), 1.0, 1.0, 3.0));
        }
        squares / 20_000.0
    }

    #[test]
    fn a_move_is_doubted_for_unusual_contexts_until_their_rewards_bear_it_out() {
        let doubt_after = |error: f64| {
            let mut level = Level::at(-3.0);
            let mut line = Footing::default();
            level.usual = UsualPrediction { count: USUAL_REWARDS, mean: 5.0, variance: 0.0 };
            assert_eq!([5.0, 4.0, -5.0].map(|prediction| level.doubt_of_context(line, prediction)), [0.0, 1.0, 9.0]);
            level.follow_context(&mut line, -5.0, 1000.0, Innovation::new(error, 1.0, 1.0, 3.0));
            level.doubt_of_context(line, -5.0)
        };
        assert!(doubt_after(0.0) < 0.3);
        assert!(doubt_after(3.0) > 6.0);
    }

    #[test]
    fn it_stays_at_0_until_it_moves_and_then_follows() {
        assert_eq!(missed(|_| 0.0), 0.0);
        assert!(missed(|time| (time / 300.0).sin()) < 0.06);
        assert!(missed(|time| if time < 9000.0 { 0.0 } else { 5.0 }) < 0.03);
    }
}
