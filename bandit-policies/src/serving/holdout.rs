//! A share of the users who get the arm of the caller's own rule, the baseline.

use bandit_core::{ArmId, Error, Round};
use rand::RngExt;

use super::keyed_stream;
use crate::Bandit;

/// Decides who is held out. A user who is held out at one share is also at any greater one.
///
/// ```
/// use bandit_policies::{ArmId, Bandit, Holdout, Round};
///
/// let policy = Bandit::auto(1).floor(0.05).build()?;
/// let arms = ArmId::range(3);
/// let round = Round::shared(&arms, &[0.3], 1.0)?;
///
/// // The caller's rule would choose the last arm.
/// let split = Holdout::new(0.1, 7)?.split(&policy, &round, 2, "user-41")?;
/// let place = policy.draw_keyed(&split.probabilities, "request-977");
/// println!("serve arm {}, and log the propensity {}", arms[place], split.overall[place]);
/// # Ok::<(), bandit_policies::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Holdout {
    share: f64,
    seed: u64,
}

/// Each arm's probability in one round that has a baseline.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Split {
    /// Whether this user is held out.
    pub is_held_out: bool,
    /// For this user. Draw from these.
    pub probabilities: Vec<f64>,
    /// Over all users. Log these.
    pub overall: Vec<f64>,
    /// The policy's own.
    pub model: Vec<f64>,
}

impl Holdout {
    /// Holds out this share of the users. Keep the seed, so that they stay the same ones.
    pub fn new(share: f64, seed: u64) -> Result<Self, Error> {
        Ok(Self { share: Error::check_fraction("the holdout", share)?, seed })
    }

    /// Whether this user is held out. Without users, pass each decision's id.
    pub fn holds(&self, user: impl AsRef<[u8]>) -> bool {
        // The seed is turned, so that this draw is independent of a policy's with the same seed and key.
        self.share > 0.0 && keyed_stream(!self.seed, user.as_ref()).random::<f64>() < self.share
    }

    /// Whether a budget is for the policy's own choices alone. It covers all traffic while at most half is held out.
    /// Beyond that the policy could not make up for what the rule spends.
    pub fn is_beyond_budget(&self) -> bool {
        self.share > 0.5
    }

    /// Tells the policy of a decision for the arm `served`, where it would itself have chosen `own_choice`.
    pub fn note(&self, policy: &mut Bandit, served: ArmId, own_choice: ArmId, load: f64) -> Result<(), Error> {
        if self.is_beyond_budget() {
            policy.note_shadowed(served, own_choice, load)
        } else {
            policy.note_decision(served, load)
        }
    }

    /// The probabilities in a round whose baseline is at this place. Those who are held out get the baseline, but for the
    /// policy's floor. So the policy can learn, and be judged, even if everyone is held out.
    pub fn split(
        &self,
        policy: &Bandit,
        round: &Round<'_>,
        baseline: usize,
        user: impl AsRef<[u8]>,
    ) -> Result<Split, Error> {
        round.context(baseline)?;
        let model = policy.probabilities(round)?;
        let floor = policy.floor_at(round.load());
        let mut held_out = vec![floor / model.len() as f64; model.len()];
        held_out[baseline] += 1.0 - floor;
        let mix = |(held_out, model): (&f64, &f64)| self.share * held_out + (1.0 - self.share) * model;
        let overall = held_out.iter().zip(&model).map(mix).collect();
        let is_held_out = self.holds(user);
        Ok(Split { is_held_out, probabilities: if is_held_out { held_out } else { model.clone() }, overall, model })
    }
}
