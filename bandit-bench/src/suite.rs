//! The fixed suite on which `auto` meets LinUCB and AdaLinUCB, each tuned for the cell.

use std::path::Path;

use bandit_envs::{Contexts, Dialect, LogOptions, Rewards, Synthetic};
use serde::Serialize;

use crate::error::Result;
use crate::experiment::{Design, EnvironmentSpec, LoadSpec, PanelDesign, Scenario};
use crate::output::{Table, number};
use crate::policy::{Name, Settings};
use crate::results::{Panel, Series};
use crate::stats::{self, Interval};
use crate::tune::Space;

/// `auto` was designed on seeds below 100. This one serves only for the published table.
pub(crate) const FINAL_SEED: u64 = 2020;
const ALPHAS: [f64; 13] = [0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 4.0];
const OTHER_RIDGES: [f64; 4] = [0.01, 0.1, 10.0, 100.0];
/// Candidates with another ridge weight are screened on this many runs, and this many go on to all.
const SCREENING_RUNS: u32 = 3;
const FINALISTS: usize = 6;

fn synthetic_cells() -> Vec<(String, Scenario)> {
    let binary = |rho| (format!("binary {rho}"), LoadSpec::Binary { rho, eps0: 0.0, eps1: 0.0 });
    let beta = |a| (format!("Beta({a}, {a})"), LoadSpec::Beta { a, b: a });
    let constant = ("constant".into(), LoadSpec::Constant(1.0));
    let seasonal = ("seasonal".into(), LoadSpec::Seasonal { period: 5000.0, low: 0.1 });
    let gaussian = |variance| (format!("variance {variance}"), Rewards::Gaussian { variance });
    let mut cells = Vec::new();
    for (context_name, contexts) in [("groups", Contexts::Groups(5)), ("fresh", Contexts::Fresh)] {
        for (reward_name, rewards) in
            [gaussian(0.01), gaussian(0.1), gaussian(1.0), ("Bernoulli".into(), Rewards::Bernoulli { scale: 0.052 })]
        {
            for (load_name, load) in
                [binary(0.1), binary(0.5), binary(0.9), beta(3.0), beta(0.5), constant.clone(), seasonal.clone()]
            {
                let mut synthetic = Synthetic::default();
                (synthetic.contexts, synthetic.rewards) = (contexts, rewards);
                let scenario = Scenario {
                    environment: EnvironmentSpec::Synthetic(synthetic),
                    load: Some(load),
                    horizon: Some(50_000),
                };
                cells.push((format!("{context_name}, {reward_name}, {load_name}"), scenario));
            }
        }
    }
    cells
}

fn real_cells() -> Vec<(String, Scenario)> {
    let sets = [
        ("letter", "letter.dat", 17),
        ("pen digits", "penbased.dat", 17),
        ("shuttle", "shuttle.trn", 10),
        ("mushroom", "agaricus-lepiota.data", 1),
    ];
    let mut cells = Vec::new();
    for (set, file, label) in sets {
        for (trace, trace_file, column) in
            [("Rossmann", "rossmann/rossmann_store1.csv", "Sales"), ("bike", "bike/day.csv", "cnt")]
        {
            let mut options = LogOptions::default();
            (options.label, options.scale, options.intercept) = (Some(format!("{label}")), true, true);
            let environment = EnvironmentSpec::Classification { file: Path::new("uci").join(file), options };
            let (column, dialect) = (Some(column.into()), Dialect::default());
            let load = LoadSpec::Trace { file: trace_file.into(), column, only: Vec::new(), every: None, dialect };
            cells.push((format!("{set}, {trace}"), Scenario { environment, load: Some(load), horizon: None }));
        }
    }
    cells
}

fn rivals(scenario: &Scenario, ridges: &[f64]) -> Vec<Settings> {
    // Under a load of one or two values, both threshold settings are the same policy.
    let shares = match scenario.load {
        Some(LoadSpec::Constant(_)) => vec![],
        Some(LoadSpec::Binary { .. }) => vec![(0.0, 0.0)],
        _ => vec![(0.0, 0.0), (0.0, 0.3)],
    };
    let space = Space { alphas: ALPHAS.into(), ridges: ridges.into(), shares };
    [Name::Linucb, Name::AdaLinucb].into_iter().flat_map(|name| space.candidates(Settings::new(name))).collect()
}

#[derive(Debug, Serialize)]
struct Rival {
    settings: Option<Settings>,
    regret: f64,
    /// `auto`'s regret over this one's.
    ratio: Option<Interval>,
}

#[derive(Debug, Serialize)]
struct Cell {
    name: String,
    provenance: Option<String>,
    runs: usize,
    auto: f64,
    /// The best with ridge weight 1.
    rival: Rival,
    ridge_tuned_rival: Rival,
}

#[derive(Debug, Serialize)]
struct Overall {
    geometric_mean: f64,
    worst: f64,
    cells_lost: usize,
}

#[derive(Debug, Serialize)]
pub(crate) struct Suite {
    version: u32,
    seed: u64,
    rival: Overall,
    ridge_tuned_rival: Overall,
    cells: Vec<Cell>,
}

fn by_regret<'a>(series: impl Iterator<Item = &'a Series>) -> Vec<&'a Series> {
    let mut series: Vec<&Series> = series.collect();
    series.sort_by(|a, b| a.mean().total_cmp(&b.mean()));
    series
}

fn judge(panel: &Panel) -> Cell {
    let (auto, others) = (&panel.series[0], &panel.series[1..]);
    let rival = |allowed: fn(&Settings) -> bool| {
        let best = by_regret(others.iter().filter(|series| series.settings.as_ref().is_some_and(allowed)))[0];
        Rival { settings: best.settings, regret: best.mean(), ratio: panel.ratio(auto, best) }
    };
    Cell {
        name: panel.title.clone(),
        provenance: panel.provenance.clone(),
        runs: panel.runs(),
        auto: auto.mean(),
        rival: rival(|settings| settings.ridge == 1.0),
        ridge_tuned_rival: rival(|_| true),
    }
}

impl Suite {
    /// Runs the cells whose names contain `filter`. The real ones need `data`, and get half the runs.
    pub fn run(data: Option<&Path>, filter: &str, runs: u32, seed: u64) -> Result<Self> {
        let real = data.map(|_| real_cells()).unwrap_or_default().into_iter().map(|cell| (cell, runs.div_ceil(2)));
        let cells = synthetic_cells()
            .into_iter()
            .map(|cell| (cell, runs))
            .chain(real)
            .filter(|((name, _), _)| name.contains(filter));
        let panels: Vec<_> = cells
            .map(|((title, scenario), runs)| PanelDesign { title, scenario, runs: 0..runs, policies: Vec::new() })
            .collect();
        if panels.is_empty() {
            crate::error::refuse!("--only {filter}: no cell's name contains that; the real cells need --data");
        }
        let (design, base) =
            (Design { name: "suite".into(), title: "suite".into(), seed, panels }, data.unwrap_or(Path::new("")));

        let screen = |panel: &PanelDesign| {
            panel.with(0..SCREENING_RUNS.min(panel.runs.end), rivals(&panel.scenario, &OTHER_RIDGES))
        };
        let screened = design.with_panels(design.panels.iter().map(screen).collect()).run(base)?;
        let contest = |(panel, screened): (&PanelDesign, &Panel)| {
            let finalists =
                by_regret(screened.series.iter()).into_iter().take(FINALISTS).filter_map(|series| series.settings);
            panel.with(
                panel.runs.clone(),
                [Settings::new(Name::Auto)].into_iter().chain(rivals(&panel.scenario, &[1.0])).chain(finalists),
            )
        };
        let results =
            design.with_panels(design.panels.iter().zip(&screened.panels).map(contest).collect()).run(base)?;

        let cells: Vec<Cell> = results.panels.iter().map(judge).collect();
        let overall = |rival: fn(&Cell) -> &Rival| {
            let ratios: Vec<f64> = cells.iter().map(|cell| cell.auto / rival(cell).regret).collect();
            Overall {
                geometric_mean: stats::mean(&ratios.iter().map(|ratio| ratio.ln()).collect::<Vec<_>>()).exp(),
                worst: ratios.iter().copied().fold(0.0, f64::max),
                cells_lost: ratios.iter().filter(|&&ratio| ratio > 1.0).count(),
            }
        };
        let (rival, ridge_tuned_rival) = (overall(|cell| &cell.rival), overall(|cell| &cell.ridge_tuned_rival));
        Ok(Self { version: crate::results::RESULTS_VERSION, seed, rival, ridge_tuned_rival, cells })
    }

    pub fn tables(&self) -> [Table; 2] {
        let header = [
            "cell",
            "data",
            "auto",
            "rival",
            "its regret",
            "auto over it",
            "ridge-tuned rival",
            "its regret",
            "auto over it",
        ];
        let mut cells = Table::new("Mean actual regret, with paired 95% intervals", header);
        for cell in &self.cells {
            let columns = |rival: &Rival| {
                let name = rival.settings.map(|s| format!("{} α={} λ={}", s.policy, s.alpha, s.ridge));
                [name.unwrap_or_default(), number(rival.regret), stats::cell(rival.ratio)]
            };
            let first =
                [cell.name.clone(), cell.provenance.clone().unwrap_or_else(|| "real".into()), number(cell.auto)];
            cells.push([first, columns(&cell.rival), columns(&cell.ridge_tuned_rival)].concat());
        }
        let mut overall = Table::new(
            &format!("auto over the rival, in {} cells", self.cells.len()),
            ["rival", "geometric mean", "worst", "cells lost"],
        );
        for (name, ratios) in [("ridge 1", &self.rival), ("ridge tuned", &self.ridge_tuned_rival)] {
            overall.push([
                name.into(),
                number(ratios.geometric_mean),
                number(ratios.worst),
                ratios.cells_lost.to_string(),
            ]);
        }
        [cells, overall]
    }
}
