//! From a policy's description to a policy that suits a scenario or a log.

use bandit_envs::{Purpose, Seed, Shape};
use bandit_policies::{Bandit, Model, PolicySpec, Setting, Sharing};

use super::loads::Loads;
use crate::error::{Result, refuse};

/// A policy that the harness itself names, at its defaults.
pub fn built_in(name: &str) -> PolicySpec {
    PolicySpec::named(name).expect("the name is in the catalogue")
}

/// The settings that `PolicySpec::set` takes.
pub fn numbers_and_switches() -> impl Iterator<Item = Setting> {
    Setting::all().filter(|setting| setting.range().is_some() || setting.is_switch())
}

/// The model with which to open a log, whose features then decide the hybrid model's split.
pub fn before_features(sharing: Sharing) -> Model {
    sharing.with_hybrid(Model::Hybrid { shared: 0, per_arm: 0 })
}

/// A note for the reader if the settings make the policy approximate.
pub fn approximation(spec: &PolicySpec) -> Option<String> {
    let tolerance = spec.tolerance;
    (spec.uses(Setting::Tolerance) && tolerance > 0.0).then(|| {
        format!("kernel-ucb used a dictionary tolerance of {tolerance}: near points were merged, so it is approximate")
    })
}

/// Makes the policy, and refuses one that could not hold the arms or tell them apart.
pub fn build(spec: &PolicySpec, shape: Shape, loads: &Loads, seed: Seed) -> Result<Bandit> {
    if spec.uses(Setting::Model) && spec.model == Sharing::Joint && shape.shared_context {
        refuse!(
            "all arms share one context here, so the joint model cannot tell them apart; use the disjoint model, or give each arm features of its own"
        );
    }
    let builder = spec.builder_under(shape.dim, |level| loads.quantile(level))?;
    let policy = builder.model(spec.model.with_hybrid(shape.hybrid)).seed(seed.derive(Purpose::Policy)).build()?;
    policy.memory_for(shape.arms.unwrap_or(1))?;
    Ok(policy)
}
