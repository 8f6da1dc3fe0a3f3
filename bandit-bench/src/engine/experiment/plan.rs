//! The work that designs call for, cut into units: one run of one scenario each.

use bandit_policies::PolicySpec;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use bandit_envs::Seed;
use rayon::prelude::*;

use super::world::{Outcome, World};
use super::{Design, PanelDesign, Scenario, check_curves};
use crate::report;
use bandit_eval::error::Result;
use bandit_eval::policy::approximation;

use crate::report::results::{Panel, Results, Series};

/// A scenario under one seed, with every policy that any panel wants in it.
struct Job {
    title: String,
    scenario: Scenario,
    seed: u64,
    policies: Vec<PolicySpec>,
}

/// Units are numbered in the order of (job, run). Stored results rely on that.
pub(super) struct Plan {
    jobs: Vec<Job>,
    /// The job and run, and which of the job's policies take part.
    units: Vec<((usize, u32), Vec<usize>)>,
}

fn index_of<T>(items: &mut Vec<T>, is_wanted: impl Fn(&T) -> bool, make: impl FnOnce() -> T) -> usize {
    items.iter().position(is_wanted).unwrap_or_else(|| {
        items.push(make());
        items.len() - 1
    })
}

impl Plan {
    pub fn new(designs: &[Design]) -> Result<Self> {
        let panels = || designs.iter().flat_map(|design| design.panels.iter().map(|panel| (design.seed, panel)));
        check_curves(panels().map(|(_, panel)| (panel.runs.len() * panel.policies.len()) as u64).sum())?;
        let mut jobs = Vec::<Job>::new();
        let mut units = BTreeMap::<_, BTreeSet<usize>>::new();
        for (seed, PanelDesign { title, scenario, runs, policies }) in panels() {
            let new_job = || Job { title: title.clone(), scenario: scenario.clone(), seed, policies: Vec::new() };
            let job = index_of(&mut jobs, |job| (job.seed, &job.scenario) == (seed, scenario), new_job);
            for (_, settings) in policies {
                let policy = index_of(&mut jobs[job].policies, |other| other == settings, || *settings);
                runs.clone().for_each(|run| _ = units.entry((job, run)).or_default().insert(policy));
            }
        }
        Ok(Self {
            jobs,
            units: units.into_iter().map(|(key, policies)| (key, policies.into_iter().collect())).collect(),
        })
    }

    pub fn units(&self) -> usize {
        self.units.len()
    }

    /// Whether a stored outcome has the shape that this unit gives.
    pub fn fits(&self, unit: usize, outcome: &Outcome) -> bool {
        let has_all_points = |curve: &Vec<f64>| !curve.is_empty() && curve.len() == outcome.slots.len();
        outcome.curves.len() == self.units[unit].1.len() && outcome.curves.iter().all(has_all_points)
    }

    pub fn prepare(&self, base: &Path) -> Result<Vec<World>> {
        let prepare = |job: &Job| {
            World::new(&job.scenario, job.seed, &job.policies, base).map_err(|error| error.within(job.place()))
        };
        self.jobs.iter().map(prepare).collect()
    }

    /// Runs these units on all cores, and passes each outcome through `keep` as soon as it is there.
    pub fn execute(
        &self,
        worlds: &[World],
        units: &[usize],
        task: &str,
        keep: impl Fn(usize, Outcome) -> Result<Outcome> + Sync,
    ) -> Result<Vec<Outcome>> {
        let bar = report::progress(task, units.len() as u64);
        let run = |&unit: &usize| {
            let ((job, run), policies) = &self.units[unit];
            let world = &worlds[*job];
            let job = &self.jobs[*job];
            let policies: Vec<PolicySpec> = policies.iter().map(|&policy| job.policies[policy]).collect();
            let outcome = world.run(Seed::new(job.seed, *run), &policies).map_err(|error| error.within(job.place()))?;
            bar.inc(1);
            keep(unit, outcome)
        };
        // Units differ a hundredfold in cost, so any of them may move to an idle thread.
        units.par_iter().with_max_len(1).map(run).collect()
    }

    /// One design's results, from the outcomes of all units.
    pub fn assemble(&self, design: &Design, outcomes: &[Outcome]) -> Results {
        // A scenario with a NaN would equal no job, but `prepare` has refused it.
        const PLANNED: &str = "the plan was made from this design";
        let panel = |panel: &PanelDesign| {
            let job = self
                .jobs
                .iter()
                .position(|job| (job.seed, &job.scenario) == (design.seed, &panel.scenario))
                .expect(PLANNED);
            let unit = |run| self.units.binary_search_by_key(&(job, run), |(key, _)| *key).expect(PLANNED);
            let series = |(label, settings): &(String, PolicySpec)| {
                let policy = self.jobs[job].policies.iter().position(|other| other == settings).expect(PLANNED);
                let curve = |unit: usize| {
                    outcomes[unit].curves[self.units[unit].1.binary_search(&policy).expect(PLANNED)].clone()
                };
                Series {
                    label: label.clone(),
                    settings: Some(*settings),
                    curves: panel.runs.clone().map(unit).map(curve).collect(),
                }
            };
            let Outcome { metric, provenance, mut notes, slots, .. } = outcomes[unit(panel.runs.start)].clone();
            let approximations = panel.policies.iter().filter_map(|(_, settings)| approximation(settings));
            notes.extend(approximations.map(|note| format!("{}: {note}", panel.title)));
            let title = panel.title.clone();
            let scenario = Some(panel.scenario.describe());
            Panel {
                title,
                scenario,
                metric,
                provenance,
                notes,
                slots,
                series: panel.policies.iter().map(series).collect(),
            }
        };
        Results {
            name: design.name.clone(),
            title: design.title.clone(),
            seed: design.seed,
            panels: design.panels.iter().map(panel).collect(),
        }
    }
}

impl Job {
    fn place(&self) -> String {
        format!("scenario {:?}", self.title)
    }
}
