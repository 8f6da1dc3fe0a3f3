//! What lets the self-tuning method be left running. Each part leaves calm data exactly as it is.

mod backlog;
mod fence;
mod stuck;
mod watch;

pub(crate) use backlog::{Backlog, BacklogState};
pub(crate) use fence::{Fence, Review};
pub(crate) use stuck::Stuck;
pub(crate) use watch::{Alarm, Miss, Watch};

/// What a self-tuning model has met, for its operator.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Health {
    /// Rewards that were set aside for lying far beyond all others. If such values prove to recur,
    /// they are learnt after all and leave this count.
    pub stray_rewards: u64,
    /// Records that were set aside likewise for one of their features.
    pub stray_features: u64,
    /// Rounds whose load was far above all usual ones.
    pub stray_loads: u64,
    /// Rewards that were passed over because one value kept repeating, as in an outage.
    pub stuck_rewards: u64,
    /// How often it found that the rewards had changed, and relearnt.
    pub changes: u64,
    /// The rewards that it still expects.
    pub unanswered: f64,
    /// The number of landmarks in use; 0 while the model is linear.
    pub landmarks: usize,
}

/// Stores a map by arm as a list in order of id, so that equal maps give equal bytes.
mod by_arm {
    use rustc_hash::FxHashMap;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::ArmId;

    pub fn serialize<T: Serialize, S: Serializer>(map: &FxHashMap<ArmId, T>, out: S) -> Result<S::Ok, S::Error> {
        let mut entries: Vec<_> = map.iter().collect();
        entries.sort_unstable_by_key(|(arm, _)| **arm);
        entries.serialize(out)
    }

    pub fn deserialize<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
        input: D,
    ) -> Result<FxHashMap<ArmId, T>, D::Error> {
        Ok(Vec::<(ArmId, T)>::deserialize(input)?.into_iter().collect())
    }
}
