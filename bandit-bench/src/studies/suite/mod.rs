//! The suite, in which the `auto` policies meet a rival that is tuned for each problem.

mod cells;
mod fixed;
mod generated;
mod problem;
mod results;
mod rivals;
mod standardised;

use std::path::{Path, PathBuf};

use bandit_envs::worlds::World;
use bandit_policies::{PolicyKind, PolicySpec};
use rayon::prelude::*;

use fixed::Fixed;
use generated::Generated;
use problem::{Problem, Side};
pub(crate) use results::Part;
use results::{Cell, Earlier, Suite};
use rivals::{Search, race};

use crate::engine::experiment::Scenario;
use crate::report::progress;
use bandit_eval::error::{Error, Result, refuse};

/// The default seed.
pub(crate) const FINAL_SEED: u64 = 2020;
/// Each seed has a range of so many worlds to itself.
pub(crate) const WORLDS_PER_SEED: u64 = 1000;

/// A problem that has not been opened yet.
enum Entry {
    Cell(Box<Scenario>),
    Table(PathBuf),
    World(World),
}

impl Entry {
    fn is_real(&self) -> bool {
        match self {
            Self::Cell(scenario) => !scenario.files().is_empty(),
            Self::Table(_) => true,
            Self::World(_) => false,
        }
    }
}

/// What to run.
pub(crate) struct Contest<'a> {
    pub part: Part,
    pub policy: &'static PolicyKind,
    /// The real cells need it, and get half the runs.
    pub data: Option<&'a Path>,
    /// Only cells whose names contain this.
    pub filter: &'a str,
    pub worlds: u64,
    pub runs: u32,
    pub seed: u64,
    pub earlier: Option<&'a Path>,
}

/// Every file in the folder, by its name up to the first dot.
fn tables(folder: &Path) -> Result<Vec<(String, Entry)>> {
    let listing = std::fs::read_dir(folder).and_then(|files| files.map(|file| Ok(file?.path())).collect());
    let mut files: Vec<PathBuf> = listing.map_err(Error::at(folder))?;
    files.sort();
    let name = |file: &Path| file.file_prefix().unwrap_or_default().to_string_lossy().into_owned();
    let is_table = |file: &PathBuf| [".csv", ".csv.gz"].iter().any(|end| file.to_string_lossy().ends_with(end));
    Ok(files.into_iter().filter(is_table).map(|file| (name(&file), Entry::Table(file))).collect())
}

impl Contest<'_> {
    fn entries(&self) -> Result<Vec<(String, Entry)>> {
        let fixed =
            |cells: cells::Cells| cells.into_iter().map(|(name, cell)| (name, Entry::Cell(cell.into()))).collect();
        let world = |at| World::draw(self.seed.wrapping_mul(WORLDS_PER_SEED).wrapping_add(at));
        let mut entries: Vec<_> = match self.part {
            Part::Calm => fixed(cells::calm()),
            Part::Field => fixed(cells::field()),
            Part::Curved => fixed(cells::curved()),
            Part::Tables => self.data.map_or(Ok(Vec::new()), |data| tables(&data.join("outcomes")))?,
            Part::Worlds => (0..self.worlds).map(world).map(|world| (world.to_string(), Entry::World(world))).collect(),
        };
        entries.retain(|(name, entry)| name.contains(self.filter) && (!entry.is_real() || self.data.is_some()));
        if entries.is_empty() {
            refuse!("--only {:?}: no cell's name contains that; the real cells need --data", self.filter);
        }
        Ok(entries)
    }

    fn judge(&self, name: String, entry: Entry, earlier: &Earlier) -> Result<Cell> {
        let seed = self.seed;
        let runs = if entry.is_real() { self.runs.div_ceil(2) } else { self.runs };
        let problem: Box<dyn Problem> = match entry {
            Entry::Cell(scenario) => Box::new(Fixed::of_scenario(&scenario, self.data.unwrap_or(Path::new("")), seed)?),
            Entry::Table(file) => Box::new(Fixed::of_outcomes(&file, seed)?),
            Entry::World(world) => Box::new(Generated::new(world, seed)?),
        };
        let problem = problem.as_ref();
        let rival = earlier.rival(&name, runs).map_or_else(|| Search { problem, seed, runs }.best(), Ok)?;
        let judged = race(problem, seed, 0..runs, Side::Judged, &[PolicySpec::new(self.policy)])?.swap_remove(0);
        Ok(Cell::new(name, problem.facts().provenance, &judged.regrets, rival))
    }

    /// The results, and any warnings.
    pub fn run(&self) -> Result<(Suite, Vec<String>)> {
        let entries = self.entries()?;
        let mut warnings = Vec::new();
        let earlier = self.earlier.map(|file| Earlier::read(file, self.seed, self.part, &mut warnings));
        let earlier = earlier.transpose()?.unwrap_or_default();
        let bar = progress("suite", entries.len() as u64);
        let judge = |(name, entry)| self.judge(name, entry, &earlier).inspect(|_| bar.inc(1));
        let cells = entries.into_par_iter().with_max_len(1).map(judge).collect::<Result<Vec<_>>>()?;
        if self.data.is_none() && self.part != Part::Worlds {
            warnings.push("the real cells were left out; give --data to run them".into());
        }
        Ok((Suite::new(self.seed, self.part, self.policy, cells), warnings))
    }
}
