//! Decisions whose draws follow from a key, so that copies of one policy do not repeat one another's.

use bandit_core::{Error, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sha2::{Digest, Sha256};

use crate::scratch::with_scratch;
use crate::{Bandit, Decision};

/// Users' assignments rest on this derivation, so it must stay as it is.
pub(crate) fn keyed_stream(seed: u64, key: &[u8]) -> ChaCha8Rng {
    let digest = Sha256::new().chain_update(seed.to_le_bytes()).chain_update(key).finalize();
    ChaCha8Rng::from_seed(digest.into())
}

impl Bandit {
    /// Draws a place from probabilities of your own. The draw depends only on the seed and the key.
    pub fn draw_keyed(&self, probabilities: &[f64], key: impl AsRef<[u8]>) -> usize {
        let mut left: f64 = keyed_stream(self.seed, key.as_ref()).random();
        let is_reached = |probability: &f64| {
            left -= probability;
            left < 0.0
        };
        // Rounding may leave the sum just short of the draw.
        let last_possible = probabilities.iter().rposition(|&probability| probability > 0.0);
        probabilities.iter().position(is_reached).or(last_possible).unwrap_or(0)
    }

    /// Like [`select`](crate::Policy::select), but its random draws depend only on the seed and `key`, such as a
    /// request's or a customer's id. Draws for different keys are independent.
    ///
    /// It changes nothing, so threads and freshly loaded copies can all use it and its probabilities stay true.
    /// For the same reason the policy does not hear of it; see [`note_decision`](Self::note_decision).
    ///
    /// ```
    /// use bandit_policies::{ArmId, Bandit, Round};
    ///
    /// let policy = Bandit::linucb(1).floor(0.2).build()?;
    /// let arms = ArmId::range(4);
    /// let round = Round::shared(&arms, &[1.0], 1.0)?;
    /// assert_eq!(policy.select_keyed(&round, "order-17")?, policy.select_keyed(&round, "order-17")?);
    /// # Ok::<(), bandit_policies::Error>(())
    /// ```
    pub fn select_keyed(&self, round: &Round<'_>, key: impl AsRef<[u8]>) -> Result<Decision, Error> {
        self.select_drawing_from(keyed_stream(self.seed, key.as_ref()), round)
    }

    /// This has no type parameter, so that callers do not compile the whole path of a decision again.
    fn select_drawing_from(&self, mut rng: ChaCha8Rng, round: &Round<'_>) -> Result<Decision, Error> {
        with_scratch(|scratch| self.state.decider().decide(round, false, scratch, &mut rng, |_, _, _| {}))
    }

    /// Does the work that the next [`select`](crate::Policy::select) would begin with. After loading or learning, that
    /// makes the calls that change nothing, such as [`select_keyed`](Self::select_keyed), up to five times as fast in large
    /// models. It changes no result.
    pub fn prepare(&mut self) {
        self.state.estimator.prepare();
    }
}
