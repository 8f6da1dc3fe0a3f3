//! Experiments: from a RON file to a design, from designs to a plan of work, from work to results.

mod file;
mod grid;
mod plan;
mod scenario;
mod store;
mod world;

use bandit_policies::PolicySpec;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub(crate) use file::{Experiment, read_text};
pub(crate) use grid::labels;
use plan::Plan;
pub(crate) use scenario::{EnvironmentSpec, LoadSpec, Scenario};
pub(crate) use store::{MANIFEST, Shard, merge, run_resumably};

use crate::Results;
use bandit_eval::error::Result;

/// The most curves, one per policy and run, in an experiment. They take under 1 GB.
const MAX_CURVES: u64 = 500_000;

/// An experiment with its grids written out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Design {
    pub name: String,
    pub title: String,
    pub seed: u64,
    pub panels: Vec<PanelDesign>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PanelDesign {
    pub title: String,
    pub scenario: Scenario,
    /// The runs' numbers, which select their random streams.
    pub runs: Range<u32>,
    /// With their labels.
    pub policies: Vec<(String, PolicySpec)>,
}

impl PanelDesign {
    /// The same scenario with other runs and policies, which are labelled by name.
    pub fn with(&self, runs: Range<u32>, policies: impl IntoIterator<Item = PolicySpec>) -> Self {
        let policies = policies.into_iter().map(|settings| (settings.policy.to_string(), settings)).collect();
        Self { runs, policies, ..self.clone() }
    }
}

impl Design {
    pub fn with_panels(&self, panels: Vec<PanelDesign>) -> Self {
        Self { name: self.name.clone(), title: self.title.clone(), seed: self.seed, panels }
    }

    /// The parts whose results differ from the first release's, with their revisions.
    fn revisions(&self) -> BTreeMap<String, u32> {
        let kinds = self.panels.iter().flat_map(|panel| &panel.policies).map(|(_, spec)| spec.policy);
        let is_skewed =
            |panel: &PanelDesign| matches!(panel.scenario.environment, EnvironmentSpec::News(news) if news.skew > 0.0);
        let replay = self.panels.iter().any(is_skewed).then(|| ("the replay of skewed logs".into(), 2));
        kinds
            .map(|kind| (kind.to_string(), kind.revision()))
            .filter(|(_, revision)| *revision > 1)
            .chain(replay)
            .collect()
    }

    /// Runs in memory. Files are relative to `base`.
    pub fn run(&self, base: &Path) -> Result<Results> {
        Ok(run_together(std::slice::from_ref(self), base, &self.name)?.swap_remove(0))
    }
}

/// Runs several designs in memory. What they share runs once.
pub(crate) fn run_together(designs: &[Design], base: &Path, task: &str) -> Result<Vec<Results>> {
    let plan = Plan::new(designs)?;
    let all: Vec<usize> = (0..plan.units()).collect();
    let outcomes = plan.execute(&plan.prepare(base)?, &all, task, |_, outcome| Ok(outcome))?;
    Ok(designs.iter().map(|design| plan.assemble(design, &outcomes)).collect())
}

pub(crate) fn check_runs(runs: u32, policies: usize) -> Result<()> {
    bandit_core::Error::check("the number of runs", runs.into(), 1.0.., "at least 1")?;
    check_curves(u64::from(runs).saturating_mul(policies as u64))
}

fn check_curves(curves: u64) -> Result<()> {
    Ok(bandit_core::Error::check_size("the number of runs times policies", curves, MAX_CURVES)?)
}
