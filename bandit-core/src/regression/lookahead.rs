//! Rounds that were scored together, ahead of the calls that ask for them one by one.

use super::linear::Linear;
use super::workspace::Scratch;
use crate::{ArmId, Estimates, Round};

/// More contexts than this would push one another out of the cache.
const MOST_ROUNDS: usize = 48;
const MOST_SCORES: usize = 1 << 20;
/// With fewer features a decision is over before a shared pass through the model could help.
const LEAST_DIM: usize = 12;

#[derive(Debug, Clone, Default)]
pub(crate) struct Lookahead {
    arms: Vec<ArmId>,
    contexts: Vec<f64>,
    estimates: Vec<Estimates>,
    /// The rounds that were not yet asked for.
    waiting: std::ops::Range<usize>,
}

impl Lookahead {
    #[inline]
    pub fn clear(&mut self) {
        self.waiting = 0..0;
    }

    /// Scores the leading rounds that offer the same arms on a shared context, and tells how many.
    pub fn fill(&mut self, model: &Linear, rounds: &[Round<'_>], scratch: &mut Scratch) -> usize {
        self.clear();
        let dim = model.bank.dim();
        let Some(arms) = rounds.first().map(Round::arms).filter(|_| dim >= LEAST_DIM) else { return 0 };
        let is_alike = |round: &&Round<'_>| round.is_shared() && round.dim() == dim && round.arms() == arms;
        let count = rounds.iter().take(MOST_ROUNDS.min(MOST_SCORES / arms.len())).take_while(is_alike).count();
        if count < 2 {
            return 0;
        }
        arms.clone_into(&mut self.arms);
        self.contexts.clear();
        rounds[..count].iter().for_each(|round| self.contexts.extend_from_slice(round.values()));
        self.estimates.resize_with(count.max(self.estimates.len()), Estimates::default);
        if model.score_many(arms, &self.contexts, scratch, &mut self.estimates[..count]) {
            self.waiting = 0..count;
        }
        self.waiting.len()
    }

    /// Gives the estimates of `round`, if it is the next that was scored.
    #[inline]
    pub fn take(&mut self, round: &Round<'_>, out: &mut Estimates) -> bool {
        let Some(next) = self.waiting.next() else { return false };
        let context = &self.contexts[next * round.dim()..][..round.dim()];
        if !round.is_shared() || round.arms() != self.arms || round.values() != context {
            self.clear();
            return false;
        }
        std::mem::swap(out, &mut self.estimates[next]);
        true
    }
}
