//! The fixed suite on which the `auto` policies meet rivals that are tuned for each cell.

mod cells;
mod rivals;

use std::path::Path;

use bandit_policies::{PolicyKind, PolicySpec};
use serde::{Deserialize, Serialize};

use rivals::{Contender, Search};

use crate::Error;
use crate::engine::experiment::{Design, EnvironmentSpec, PanelDesign, read_text};
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;
use crate::report::stats::{self, Interval, mean};
use crate::report::{Table, number};

/// The policies were designed on seeds below 100. This one serves only for the published tables.
pub(crate) const FINAL_SEED: u64 = 2020;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part {
    /// Instant, clean and unchanging rewards
    Calm,
    /// Late rewards, change, new arms, heavy tails and wrong records
    Field,
    /// Nine real classification sets
    Curved,
}

#[derive(Debug, Serialize)]
struct Rival {
    #[serde(flatten)]
    contender: Contender,
    regret: f64,
    /// The judged policy's regret over this one's.
    ratio: Option<Interval>,
}

#[derive(Debug, Serialize)]
struct Cell {
    name: String,
    provenance: Option<String>,
    runs: usize,
    /// The judged policy's regret.
    auto: f64,
    /// The best with ridge weight 1.
    rival: Rival,
    ridge_tuned_rival: Option<Rival>,
}

#[derive(Debug, Serialize)]
struct Overall {
    cells: usize,
    geometric_mean: f64,
    worst: f64,
    cells_lost: usize,
}

impl Overall {
    fn of<'a>(rivals: impl Iterator<Item = (&'a Cell, &'a Rival)>) -> Option<Self> {
        let ratios: Vec<f64> = rivals.map(|(cell, rival)| cell.auto / rival.regret).collect();
        Some(Self {
            cells: ratios.len(),
            geometric_mean: mean(&ratios.iter().map(|ratio| ratio.ln()).collect::<Vec<_>>()).exp(),
            worst: ratios.iter().copied().reduce(f64::max)?,
            cells_lost: ratios.iter().filter(|&&ratio| ratio > 1.0).count(),
        })
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Suite {
    version: u32,
    seed: u64,
    part: Part,
    policy: &'static PolicyKind,
    rival: Option<Overall>,
    ridge_tuned_rival: Option<Overall>,
    held_out: Option<Overall>,
    cells: Vec<Cell>,
}

/// The rivals of an earlier `suite.json`.
#[derive(Deserialize)]
struct Earlier {
    seed: u64,
    part: Part,
    cells: Vec<EarlierCell>,
}

#[derive(Deserialize)]
struct EarlierCell {
    name: String,
    rival: Contender,
    ridge_tuned_rival: Option<Contender>,
}

/// What to run.
pub(crate) struct Contest<'a> {
    pub part: Part,
    pub policy: &'static PolicyKind,
    /// The real cells need it, and get half the runs.
    pub data: Option<&'a Path>,
    /// Only cells whose names contain this.
    pub filter: &'a str,
    pub runs: u32,
    pub seed: u64,
    pub earlier: Option<&'a Path>,
}

impl Contest<'_> {
    fn design(&self) -> Result<Design> {
        let all = match self.part {
            Part::Calm => cells::calm(),
            Part::Field => cells::field(),
            Part::Curved => cells::curved(),
        };
        let mut panels = Vec::new();
        for (title, scenario) in all.into_iter().filter(|(name, _)| name.contains(self.filter)) {
            let is_real = !scenario.files().is_empty();
            if !is_real || self.data.is_some() {
                let runs = 0..if is_real { self.runs.div_ceil(2) } else { self.runs };
                panels.push(PanelDesign { title, scenario, runs, policies: Vec::new() });
            }
        }
        if panels.is_empty() {
            refuse!("--only {}: no cell's name contains that; the real cells need --data", self.filter);
        }
        Ok(Design { name: "suite".into(), title: "suite".into(), seed: self.seed, panels })
    }

    fn earlier_cells(&self) -> Result<Vec<EarlierCell>> {
        let Some(file) = self.earlier else { return Ok(Vec::new()) };
        let earlier: Earlier = serde_json::from_str(&read_text(file)?)
            .map_err(|error| Error::Invalid(format!("{} holds no rivals: {error}", file.display())))?;
        if (earlier.seed, earlier.part) != (self.seed, self.part) {
            refuse!("the rivals in {} are of another seed or part", file.display());
        }
        Ok(earlier.cells)
    }

    fn judge(&self, design: &Design, cell: &PanelDesign, earlier: &[EarlierCell]) -> Result<Cell> {
        let (base, runs) = (self.data.unwrap_or(Path::new("")), cell.runs.len());
        let search = Search { design, cell: cell.clone(), base };
        let known = earlier.iter().find(|known| known.name == cell.title && known.rival.regrets.len() >= runs);
        let (rival, ridge_tuned) = match (known, self.part) {
            (Some(known), _) => (known.rival.clone(), known.ridge_tuned_rival.clone()),
            (None, Part::Field) => (search.field_tuned()?, None),
            (None, Part::Curved) => (search.alpha_tuned()?, None),
            (None, Part::Calm) => {
                let rival = search.alpha_tuned()?;
                (rival.clone(), Some(search.ridge_tuned(&rival)?))
            }
        };
        let mut own = cell.with(cell.runs.clone(), [PolicySpec::new(self.policy)]);
        // The rivals get scaled features; here the judged policy gets the raw ones.
        if let (Part::Curved, EnvironmentSpec::Classification { options, .. }) =
            (self.part, &mut own.scenario.environment)
        {
            (options.scale, options.intercept) = (false, false);
        }
        let panel = design.with_panels(vec![own]).run(base)?.panels.swap_remove(0);
        let regrets = panel.series[0].totals();
        let against = |mut contender: Contender| {
            contender.regrets.truncate(runs);
            Rival {
                regret: mean(&contender.regrets),
                ratio: Interval::of_ratio(&regrets, &contender.regrets),
                contender,
            }
        };
        let (rival, ridge_tuned_rival) = (against(rival), ridge_tuned.map(against));
        Ok(Cell {
            name: panel.title,
            provenance: panel.provenance,
            runs,
            auto: mean(&regrets),
            rival,
            ridge_tuned_rival,
        })
    }

    pub fn run(&self) -> Result<Suite> {
        let (design, earlier) = (self.design()?, self.earlier_cells()?);
        let cells = design.panels.iter().map(|cell| self.judge(&design, cell, &earlier)).collect::<Result<Vec<_>>>()?;
        let rivals = || cells.iter().map(|cell| (cell, &cell.rival));
        Ok(Suite {
            version: RESULTS_VERSION,
            seed: self.seed,
            part: self.part,
            policy: self.policy,
            rival: Overall::of(rivals()),
            ridge_tuned_rival: Overall::of(
                cells.iter().filter_map(|cell| Some((cell, cell.ridge_tuned_rival.as_ref()?))),
            ),
            held_out: Overall::of(rivals().filter(|(cell, _)| cell.name.ends_with(cells::HELD_OUT))),
            cells,
        })
    }
}

impl Suite {
    pub fn tables(&self) -> [Table; 2] {
        let (name, over) = (self.policy.name(), format!("{} over it", self.policy));
        let header = ["cell", "data", name, "rival", "its regret", &over, "ridge-tuned rival", "its regret", &over];
        let columns = if self.ridge_tuned_rival.is_some() { 9 } else { 6 };
        let mut cells = Table::new("Mean actual regret, with paired 95% intervals", header.into_iter().take(columns));
        for cell in &self.cells {
            let describe = |rival: &Rival| {
                let s = rival.contender.settings;
                let half_life = s.half_life.map(|updates| format!(" half-life={updates}")).unwrap_or_default();
                let name = format!("{} α={} λ={}{half_life}", s.policy, s.alpha, s.ridge);
                [name, number(rival.regret), stats::cell(rival.ratio)]
            };
            let first =
                [cell.name.clone(), cell.provenance.clone().unwrap_or_else(|| "real".into()), number(cell.auto)];
            cells.push(
                first.into_iter().chain([&cell.rival].into_iter().chain(&cell.ridge_tuned_rival).flat_map(describe)),
            );
        }
        let mut overall =
            Table::new(&format!("{name} over the rival"), ["rival", "cells", "geometric mean", "worst", "cells lost"]);
        let rows = [
            ("ridge 1", &self.rival),
            ("ridge tuned", &self.ridge_tuned_rival),
            ("ridge 1, held-out sets", &self.held_out),
        ];
        for (name, ratios) in rows.into_iter().filter_map(|(name, ratios)| Some((name, ratios.as_ref()?))) {
            let [mean, worst] = [ratios.geometric_mean, ratios.worst].map(number);
            overall.push([name.into(), ratios.cells.to_string(), mean, worst, ratios.cells_lost.to_string()]);
        }
        [cells, overall]
    }
}
