//! The search for each cell's best rival. It is picked on the runs that it is judged on, which favours it.

use std::path::Path;

use bandit_policies::PolicySpec;
use serde::{Deserialize, Serialize};

use crate::engine::experiment::{Design, LoadSpec, PanelDesign};
use crate::engine::policy::built_in;
use crate::error::Result;
use crate::report::stats::mean;
use crate::studies::tune::Space;

const ALPHAS: [f64; 13] = [0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 4.0];
const OTHER_RIDGES: [f64; 4] = [0.01, 0.1, 10.0, 100.0];
const HALF_LIVES: [f64; 4] = [400.0, 1200.0, 3600.0, 10_800.0];
/// Large sets of candidates are screened on this many runs, and this many go on to all.
const SCREENING_RUNS: u32 = 3;
const FINALISTS: usize = 6;
const FIELD_FINALISTS: usize = 16;
/// The grid of α is doubled or halved at an edge at most this often.
const WIDENINGS: usize = 12;

/// A policy, and its regret in each run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Contender {
    pub settings: PolicySpec,
    pub regrets: Vec<f64>,
}

pub(super) struct Search<'a> {
    pub design: &'a Design,
    pub cell: PanelDesign,
    pub base: &'a Path,
}

fn sorted(mut contenders: Vec<Contender>) -> Vec<Contender> {
    contenders.sort_by(|a, b| mean(&a.regrets).total_cmp(&mean(&b.regrets)));
    contenders
}

impl Search<'_> {
    /// The policies on the first `runs` runs, best first.
    fn race(&self, policies: Vec<PolicySpec>, runs: u32) -> Result<Vec<Contender>> {
        let panel = self.cell.with(0..runs.min(self.cell.runs.end), policies.iter().copied());
        let results = self.design.with_panels(vec![panel]).run(self.base)?;
        let series = policies.into_iter().zip(&results.panels[0].series);
        Ok(sorted(series.map(|(settings, series)| Contender { settings, regrets: series.totals() }).collect()))
    }

    fn screened(&self, policies: Vec<PolicySpec>, finalists: usize) -> Result<Contender> {
        let best = self.race(policies, SCREENING_RUNS)?.into_iter().take(finalists);
        Ok(self.race(best.map(|contender| contender.settings).collect(), u32::MAX)?.swap_remove(0))
    }

    fn candidates(&self, names: &[&str], ridges: &[f64]) -> Vec<PolicySpec> {
        // Under a load of one or two values, both threshold settings are the same policy.
        let shares = match self.cell.scenario.load {
            Some(LoadSpec::Constant(_)) => vec![],
            Some(LoadSpec::Binary { .. }) => vec![(0.0, 0.0)],
            _ => vec![(0.0, 0.0), (0.0, 0.3)],
        };
        let space = Space { alphas: ALPHAS.into(), ridges: ridges.into(), shares };
        names.iter().flat_map(|name| space.candidates(built_in(name))).collect()
    }

    /// The better of LinUCB and AdaLinUCB at their best α.
    pub fn alpha_tuned(&self) -> Result<Contender> {
        Ok(self.race(self.candidates(&["linucb", "ada-linucb"], &[1.0]), u32::MAX)?.swap_remove(0))
    }

    pub fn ridge_tuned(&self, alpha_tuned: &Contender) -> Result<Contender> {
        let other = self.screened(self.candidates(&["linucb", "ada-linucb"], &OTHER_RIDGES), FINALISTS)?;
        Ok(sorted(vec![alpha_tuned.clone(), other]).swap_remove(0))
    }

    /// The best of four policies on clean records, over α and, if the truth changes, the half-life.
    pub fn field_tuned(mut self) -> Result<Contender> {
        self.cell.scenario.conditions.corrupt = None;
        let mut candidates = self.candidates(&["linucb", "ada-linucb", "lints", "ada-lints"], &[1.0]);
        if self.cell.scenario.conditions.change.is_some() {
            for mut spec in candidates.clone() {
                candidates.extend(HALF_LIVES.map(|half_life| {
                    spec.half_life = Some(half_life);
                    spec
                }));
            }
        }
        let mut best = self.screened(candidates, FIELD_FINALISTS)?;
        for _ in 0..WIDENINGS {
            let mut beyond = best.settings;
            beyond.alpha *= match beyond.alpha {
                alpha if alpha >= ALPHAS[ALPHAS.len() - 1] => 2.0,
                alpha if alpha <= ALPHAS[0] => 0.5,
                _ => break,
            };
            let beyond = self.race(vec![beyond], u32::MAX)?.swap_remove(0);
            if mean(&beyond.regrets) >= mean(&best.regrets) {
                break;
            }
            best = beyond;
        }
        Ok(best)
    }
}
