//! What a snapshot holds, and how a policy is rebuilt from it.

use std::collections::BTreeMap;

use bandit_core::{Error, Estimator, EstimatorState, Model, SimdLevel};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::SnapshotError;
use crate::floor::Floor;
use crate::load_sketch::SketchState;
use crate::positions::Positions;
use crate::rule::RuleState;
use crate::{Bandit, Budget, PolicySpec, RewardTally, fresh_seed};

/// The note that holds the policy's encoder, as JSON.
const ENCODING_NOTE: &str = "encoding";

/// A place in a stream of random numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stream {
    pub key: [u8; 32],
    pub position: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Content {
    pub spec: PolicySpec,
    pub dim: usize,
    pub model: Model,
    pub seed: u64,
    pub stream: Stream,
    pub notes: BTreeMap<String, String>,
    pub updates: u64,
    pub observations: f64,
    pub rewards: RewardTally,
    pub rule: RuleState,
    pub floor_loads: Option<SketchState>,
    pub budget: Option<Budget>,
    pub positions: Positions,
    pub estimator: EstimatorState,
}

/// Without dynamic dispatch the readers of all nested types are inlined into one function, which takes minutes to compile.
pub(super) fn read<T: DeserializeOwned>(value: &Value) -> Result<T, SnapshotError> {
    erased_serde::deserialize(&mut <dyn erased_serde::Deserializer>::erase(value)).map_err(SnapshotError::malformed)
}

impl Content {
    /// A policy's content, with only the outline of its estimator.
    pub fn of(policy: &Bandit) -> Self {
        let state = &policy.state;
        let encoding = policy.encoder().map(|encoder| (ENCODING_NOTE.into(), serde_json::json!(encoder).to_string()));
        Self {
            spec: state.spec,
            dim: policy.dim(),
            model: policy.model(),
            seed: policy.seed,
            stream: Stream { key: policy.rng.get_seed(), position: policy.rng.get_word_pos() as u64 },
            notes: encoding.into_iter().collect(),
            updates: state.updates,
            observations: state.observations,
            rewards: state.rewards,
            rule: state.rule.state(),
            floor_loads: state.floor.state(),
            budget: state.budget.clone(),
            positions: state.positions.clone(),
            estimator: state.estimator.outline(),
        }
    }

    /// All formats are written and read through this one tree of values, so serde's code for the many types of state is
    /// compiled only once.
    pub fn to_value(&self) -> Value {
        serde_json::to_value(self as &dyn erased_serde::Serialize).expect("a snapshot is plain data")
    }

    /// The policy, whose regressions are the `count` numbers that `read` gives.
    pub fn restore_outlined(
        &self,
        count: u64,
        read: impl FnMut(&mut [f64]) -> Result<(), Error>,
    ) -> Result<Bandit, SnapshotError> {
        if self.estimator.least_bulk_len(self.dim) > count {
            return Err(SnapshotError::malformed("it describes a larger model than it holds"));
        }
        self.restore(|estimator| estimator.restore_streamed(&self.estimator, count, read))
    }

    /// The policy, whose estimator is restored by `fill`. It draws afresh.
    pub fn restore(&self, fill: impl FnOnce(&mut Estimator) -> Result<(), Error>) -> Result<Bandit, SnapshotError> {
        let mut policy = Bandit::new(self.spec, self.dim, self.model, self.seed, SimdLevel::default())?;
        let state = &mut policy.state;
        fill(&mut state.estimator)?;
        state.rule.restore(&self.rule)?;
        state.floor = Floor::restore(self.floor_loads.as_ref(), self.spec.load_half_life)?;
        self.positions.check()?;
        self.rewards.check()?;
        self.budget.iter().try_for_each(Budget::check)?;
        state.positions = self.positions.clone();
        state.rewards = self.rewards;
        state.budget = self.budget.clone();
        state.updates = self.updates;
        state.observations = Error::check_non_negative("the number of observations", self.observations)?;

        let mut saved_rng = ChaCha8Rng::from_seed(self.stream.key);
        saved_rng.set_word_pos(self.stream.position.into());
        policy.saved_rng = Some(saved_rng.into());
        policy.rng = ChaCha8Rng::seed_from_u64(fresh_seed());

        // An encoder is a JSON object. Any other text under its key is a note of the user's own.
        if let Some(note) = self.notes.get(ENCODING_NOTE).filter(|note| note.starts_with('{')) {
            let unreadable = |cause| Error::InvalidState(format!("its encoder cannot be read: {cause}"));
            policy.set_encoder(serde_json::from_str(note).map_err(unreadable)?)?;
        }
        Ok(policy)
    }
}
