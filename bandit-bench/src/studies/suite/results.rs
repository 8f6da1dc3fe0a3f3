//! What the suite reports, as `suite.json` and as tables.

use std::path::Path;

use bandit_policies::PolicyKind;
use serde::{Deserialize, Serialize};

use super::rivals::Contender;
use crate::engine::experiment::read_text;
use crate::report::results::RESULTS_VERSION;
use crate::report::stats::{self, Interval, mean};
use crate::report::{Table, number};
use bandit_eval::error::{Error, Result, refuse};

/// Rises when the rival is defined otherwise. Files without it had rivals with a ridge weight of 1.
const RIVAL_DEFINITION: u32 = 2;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part {
    /// Instant, clean and unchanging rewards
    Calm,
    /// Late rewards, change, new arms, heavy tails and wrong records
    Field,
    /// Nine real classification sets
    Curved,
    /// Real tables in which every arm's outcome was measured
    Tables,
    /// Simulated worlds that are drawn whole from the seed
    Worlds,
}

#[derive(Debug, Clone, Serialize)]
struct Rival {
    #[serde(flatten)]
    contender: Contender,
    regret: f64,
    /// The judged policy's regret over this one's.
    ratio: Option<Interval>,
}

#[derive(Debug, Serialize)]
pub(super) struct Cell {
    name: String,
    provenance: Option<&'static str>,
    runs: usize,
    /// The judged policy's regret.
    auto: f64,
    rival: Rival,
    /// The same rival, under a key that scripts read.
    ridge_tuned_rival: Rival,
}

impl Cell {
    pub fn new(name: String, provenance: Option<&'static str>, regrets: &[f64], mut contender: Contender) -> Self {
        contender.regrets.truncate(regrets.len());
        let ratio = Interval::of_ratio(regrets, &contender.regrets);
        let rival = Rival { regret: mean(&contender.regrets), ratio, contender };
        Self { name, provenance, runs: regrets.len(), auto: mean(regrets), ridge_tuned_rival: rival.clone(), rival }
    }
}

#[derive(Debug, Clone, Serialize)]
struct Overall {
    /// Those in which both sides have some regret, so that there is a ratio.
    cells: usize,
    geometric_mean: f64,
    percentile_95: f64,
    worst: f64,
    cells_lost: usize,
}

impl Overall {
    fn of<'a>(cells: impl Iterator<Item = &'a Cell>) -> Option<Self> {
        let mut ratios: Vec<f64> = cells.filter_map(|cell| Some(cell.rival.ratio?.value)).collect();
        ratios.sort_by(f64::total_cmp);
        Some(Self {
            cells: ratios.len(),
            worst: *ratios.last()?,
            geometric_mean: mean(&ratios.iter().map(|ratio| ratio.ln()).collect::<Vec<_>>()).exp(),
            percentile_95: ratios[(19 * ratios.len()).div_ceil(20) - 1],
            cells_lost: ratios.iter().filter(|&&ratio| ratio > 1.0).count(),
        })
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Suite {
    version: u32,
    rival_definition: u32,
    seed: u64,
    part: Part,
    policy: &'static PolicyKind,
    rival: Option<Overall>,
    /// The same, under a key that scripts read.
    ridge_tuned_rival: Option<Overall>,
    cells: Vec<Cell>,
}

impl Suite {
    pub(super) fn new(seed: u64, part: Part, policy: &'static PolicyKind, cells: Vec<Cell>) -> Self {
        let rival = Overall::of(cells.iter());
        Self {
            version: RESULTS_VERSION,
            rival_definition: RIVAL_DEFINITION,
            seed,
            part,
            policy,
            ridge_tuned_rival: rival.clone(),
            rival,
            cells,
        }
    }

    pub fn tables(&self) -> [Table; 2] {
        let name = self.policy.name();
        let over = format!("{} over it", self.policy);
        let header = ["cell", "data", name, "rival", "its regret", &over];
        let mut cells = Table::new("Mean actual regret, with paired 95% intervals", header);
        for Cell { name, provenance, auto, rival, .. } in &self.cells {
            let spec = rival.contender.settings;
            let half_life = spec.half_life.map(|updates| format!(" half-life={updates:.0}")).unwrap_or_default();
            let settings = format!(
                "{} α={} λ={}{half_life}",
                spec.policy,
                number(spec.alpha.unwrap_or_default()),
                number(spec.ridge)
            );
            let data = provenance.unwrap_or("real").into();
            cells.push([name.clone(), data, number(*auto), settings, number(rival.regret), stats::cell(rival.ratio)]);
        }
        let header = ["cells", "count", "geometric mean", "95th percentile", "worst", "lost"];
        let mut overall = Table::new(&format!("{name} over the rival"), header);
        if let Some(ratios) = &self.rival {
            let [mean, high, worst] = [ratios.geometric_mean, ratios.percentile_95, ratios.worst].map(number);
            overall.push(["all".into(), ratios.cells.to_string(), mean, high, worst, ratios.cells_lost.to_string()]);
        }
        [cells, overall]
    }
}

/// The rivals of an earlier `suite.json`.
#[derive(Default)]
pub(super) struct Earlier(Vec<EarlierCell>);

#[derive(Deserialize)]
struct EarlierCell {
    name: String,
    rival: Contender,
}

impl Earlier {
    pub fn read(file: &Path, seed: u64, part: Part, warnings: &mut Vec<String>) -> Result<Self> {
        #[derive(Deserialize)]
        struct Stored {
            rival_definition: Option<u32>,
            seed: u64,
            part: Part,
            cells: Vec<EarlierCell>,
        }
        let stored: Stored = serde_json::from_str(&read_text(file)?)
            .map_err(|error| Error::Invalid(format!("{} holds no rivals: {error}", file.display())))?;
        if (stored.seed, stored.part) != (seed, part) {
            refuse!("the rivals in {} are of another seed or part", file.display());
        }
        if stored.rival_definition != Some(RIVAL_DEFINITION) {
            warnings
                .push(format!("the rivals in {} were tuned by another rule, so they were tuned anew", file.display()));
            return Ok(Self::default());
        }
        Ok(Self(stored.cells))
    }

    /// A cell's rival, if it played at least so many runs.
    pub fn rival(&self, name: &str, runs: u32) -> Option<Contender> {
        let cell = self.0.iter().find(|cell| cell.name == name && cell.rival.regrets.len() >= runs as usize)?;
        Some(cell.rival.clone())
    }
}
