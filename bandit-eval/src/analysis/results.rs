//! What an analysis found.

use std::collections::BTreeMap;

use bandit_envs::LeftOut;
use bandit_policies::Bandit;
use serde::Serialize;

use crate::Interval;

/// What a log says about its arms, and about choosing among them by the context.
///
/// Values are in actual reward for one event, or for one whole slate. One is `None` where the log cannot support it.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Analysis {
    /// The number of events.
    pub events: u64,
    /// Each arm, the best first.
    pub arms: Vec<ArmValue>,
    /// The arm with the greatest estimate.
    pub best_arm: Option<String>,
    /// Its lead over the next, paired.
    pub lead: Option<Interval>,
    /// In a log of slates, the best arm for each position.
    pub best_slate: Vec<String>,
    /// In a log of slates, what each position earns over the first.
    pub position_weights: Vec<f64>,
    /// The value of always choosing the best arm or slate, where each fifth of the log gets what is best in the rest.
    pub best_single_arm: Option<Interval>,
    /// The model to serve: `personalised` if its gain is shown, and else the best single arm.
    pub model: ModelValue,
    /// The model that chooses by the context, whether or not it is worth serving.
    pub personalised: ModelValue,
    /// What the log's own choices earned, if they have propensities of their own and so may have gone by the context.
    pub logging_policy: Option<ModelValue>,
    /// A rule that a person can read.
    pub rule: Rule,
    /// The columns, by how much they matter to the choices of `personalised`.
    pub features: Vec<Importance>,
    /// The columns that were not used.
    pub left_out: Vec<LeftOut>,
    /// What heeding the load earns `auto` in a replay, if there is a load that varies.
    pub gain_from_load: Option<Interval>,
    /// `logged`, `stated shares`, `observed shares`, `uniform`, `estimated`, or `none needed` if every reward is known.
    pub propensities: &'static str,
    /// What to do.
    pub answer: Recommendation,
    /// What looked odd.
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub(super) policy: Option<Bandit>,
}

impl Analysis {
    /// The policy behind [`model`](Self::model), trained on every event and with the log's encoder. There is none if the log
    /// can support no estimate.
    pub fn policy(&self) -> Option<&Bandit> {
        self.policy.as_ref()
    }
}

/// What one arm earns.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ArmValue {
    /// Its name.
    pub arm: String,
    /// How often it was logged.
    pub events: u64,
    /// Its mean reward over the events that offer it. In a log of slates, that is in the first position.
    pub value: Option<Interval>,
}

/// What a model earns on events that it has not learnt.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct ModelValue {
    /// The policy's name, or `single arm`.
    pub policy: String,
    /// Its value.
    pub value: Option<Interval>,
    /// The same less that of the best single arm, paired.
    pub gain: Option<Interval>,
    /// The share of its choices that goes to each arm.
    pub shares: BTreeMap<String, f64>,
}

/// A small tree of conditions.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Rule {
    /// In words.
    pub text: String,
    /// Its leaves.
    pub branches: Vec<Branch>,
    /// The value of such rules on events that they were not fitted to.
    pub value: Option<Interval>,
    /// The same less that of the best single arm, paired.
    pub gain: Option<Interval>,
}

/// One leaf of a [`Rule`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Branch {
    /// All of these hold.
    pub conditions: Vec<String>,
    /// The arm to choose.
    pub arm: String,
    /// Its share of the events.
    pub share: f64,
}

/// How much one column matters to the choice.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Importance {
    /// The column.
    pub feature: String,
    /// The reward for one event that the model expects to lose if the column's values were shuffled.
    pub importance: f64,
}

/// What to do.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Recommendation {
    /// In at most four sentences.
    pub text: String,
    /// Whether choosing by the context is shown to beat the best single arm.
    pub personalise: bool,
}
