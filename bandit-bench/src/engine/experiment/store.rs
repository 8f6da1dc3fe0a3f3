//! An experiment's output folder: `experiment.json` says what it holds, and `units/` has one file
//! for each finished unit. Resuming and merging both just read those.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::BufRead;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::world::Outcome;
use super::{Design, Plan, read_text};
use crate::{Error, Results, report};
use bandit_eval::error::{Result, refuse};

pub(crate) const MANIFEST: &str = "experiment.json";
const VERSION: u32 = 1;

/// Part `index`, from 1, of `count`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 1, count: 1 };

    fn units(self, plan: &Plan) -> impl Iterator<Item = usize> + use<> {
        (self.index - 1..plan.units()).step_by(self.count)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        match parts {
            Some((index, count)) if (1..=count).contains(&index) && count <= 100_000 => Ok(Self { index, count }),
            _ => Err("a shard is I/N, with I from 1 to N and N at most 100000".into()),
        }
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Manifest {
    version: u32,
    shard: Shard,
    /// The CRC-32 of each data file, so that changed data counts as another experiment.
    data: Vec<(PathBuf, u32)>,
    design: Design,
    /// Those parts of the design whose results differ from the first release's, with their revisions.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    revisions: BTreeMap<String, u32>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredUnit {
    version: u32,
    unit: usize,
    outcome: Outcome,
}

fn checksum(path: &Path) -> std::io::Result<u32> {
    let mut reader = std::io::BufReader::with_capacity(1 << 16, File::open(path)?);
    let mut crc = crc32fast::Hasher::new();
    while let bytes @ [_, ..] = reader.fill_buf()? {
        let length = bytes.len();
        crc.update(bytes);
        reader.consume(length);
    }
    Ok(crc.finalize())
}

impl Manifest {
    fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let damaged = |error| Error::Invalid(format!("{} is damaged: {error}", path.display()));
        let value: serde_json::Value = serde_json::from_str(&read_text(&path)?).map_err(damaged)?;
        if value["version"] != VERSION {
            refuse!(
                "{} has format version {}, but this release reads version {VERSION}",
                path.display(),
                value["version"]
            );
        }
        let manifest: Self = serde_json::from_value(value).map_err(damaged)?;
        report::check_file_name(&manifest.design.name)?;
        if manifest.design.panels.iter().any(|panel| panel.runs.is_empty() || panel.policies.is_empty()) {
            refuse!("{} is damaged: a scenario has no runs or no policies", path.display());
        }
        Ok(manifest)
    }

    fn is_same_experiment(&self, other: &Self) -> bool {
        // Earlier releases refused missing numbers by default. A run that they let pass had none, so filling them in
        // gives the same results.
        let design = |manifest: &Self| {
            let text = serde_json::json!(manifest.design).to_string();
            text.replace(r#""missing":"Refuse""#, r#""missing":"Auto""#)
        };
        self.data == other.data && design(self) == design(other)
    }

    /// The parts that the two run differently.
    fn other_revisions(&self, other: &Self) -> Option<String> {
        let names = self.revisions.keys().chain(other.revisions.keys());
        let differing = names.filter(|name| self.revisions.get(*name) != other.revisions.get(*name));
        let names: Vec<&str> = differing.map(String::as_str).collect::<BTreeSet<_>>().into_iter().collect();
        (!names.is_empty()).then(|| names.join(" and "))
    }

    fn require_revisions_of(&self, other: &Self, folder: &Path) -> Result<()> {
        match self.other_revisions(other) {
            Some(names) => refuse!(
                "{} was begun by a release with another revision of {names}, and results of the two must not be mixed; \
                 finish it with that release, or choose another --out",
                folder.display()
            ),
            None => Ok(()),
        }
    }

    /// Makes `folder` this experiment's, unless it holds something else or is in use. The folder
    /// is locked until the returned file is dropped. Also returns the manifest that it holds.
    fn claim(&self, folder: &Path) -> Result<(File, Self)> {
        let shown = folder.display();
        let units = folder.join("units");
        let lock_path = units.join(".lock");
        let is_new = !folder.join(MANIFEST).exists();
        if is_new && (folder.join("summary.json").exists() || unit_path(folder, self.shard.index - 1).exists()) {
            refuse!("{shown} holds the results of a different experiment; choose another --out, or remove it");
        }
        report::make_folder(&units)?;
        let lock = File::create(&lock_path).map_err(Error::at(&lock_path))?;
        // Some cluster file systems have no locks; only a lock that is held is a reason to stop.
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            refuse!("another run is writing to {shown}; give each run and each shard its own --out");
        }
        if !folder.join(MANIFEST).exists() {
            report::write_json(&folder.join(MANIFEST), self)?;
        }
        let held = Self::read(folder)?;
        if !held.is_same_experiment(self) {
            refuse!(
                "{shown} holds a different experiment: its settings, seed or data differ; choose another --out, or remove it"
            );
        }
        if held.shard != self.shard {
            refuse!(
                "{shown} holds shard {}, not {}; give each shard, and their merge, its own --out",
                held.shard,
                self.shard
            );
        }
        // A killed run may have left unfinished files.
        for entry in [folder, &units].into_iter().flat_map(fs::read_dir).flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(bandit_policies::files::DRAFT_PREFIX) {
                fs::remove_file(entry.path()).map_err(Error::at(&entry.path()))?;
            }
        }
        Ok((lock, held))
    }
}

fn unit_path(folder: &Path, unit: usize) -> PathBuf {
    folder.join(format!("units/{unit:06}.json"))
}

/// A finished unit. One that is absent or damaged is unfinished.
fn read_unit(folder: &Path, unit: usize, plan: &Plan) -> Option<Outcome> {
    let stored: StoredUnit = serde_json::from_slice(&fs::read(unit_path(folder, unit)).ok()?).ok()?;
    Some(stored.outcome).filter(|outcome| (stored.version, stored.unit) == (VERSION, unit) && plan.fits(unit, outcome))
}

fn write_unit(folder: &Path, unit: usize, outcome: Outcome) -> Result<Outcome> {
    let stored = StoredUnit { version: VERSION, unit, outcome };
    report::write_with(&unit_path(folder, unit), |out| Ok(serde_json::to_writer(out, &stored)?))?;
    Ok(stored.outcome)
}

/// How far a run got.
pub(crate) struct Finished {
    pub units: usize,
    /// How many of them an earlier run had done.
    pub resumed: usize,
    /// What has changed since the stored results were made, if anything has.
    pub outdated: Option<String>,
    /// `None` for a shard, which has only part of them.
    pub results: Option<Results>,
}

/// Runs the shard's units that `folder` does not hold yet.
pub(crate) fn run_resumably(design: &Design, base: &Path, shard: Shard, folder: &Path) -> Result<Finished> {
    let plan = Plan::new(std::slice::from_ref(design))?;
    let worlds = plan.prepare(base)?;
    let mut data: Vec<(PathBuf, u32)> = Vec::new();
    for file in design.panels.iter().flat_map(|panel| panel.scenario.files()) {
        if data.iter().all(|(known, _)| known != file) {
            data.push((file.clone(), checksum(&base.join(file)).map_err(Error::at(file))?));
        }
    }
    let manifest = Manifest { version: VERSION, shard, data, design: design.clone(), revisions: design.revisions() };
    let (_lock, held) = manifest.claim(folder)?;

    let stored: Vec<(usize, Option<Outcome>)> =
        shard.units(&plan).map(|unit| (unit, read_unit(folder, unit, &plan))).collect();
    let missing: Vec<usize> = stored.iter().filter(|(_, outcome)| outcome.is_none()).map(|(unit, _)| *unit).collect();
    if !missing.is_empty() {
        held.require_revisions_of(&manifest, folder)?;
    }
    let mut fresh =
        plan.execute(&worlds, &missing, &design.name, |unit, outcome| write_unit(folder, unit, outcome))?.into_iter();
    let outcomes: Vec<Outcome> =
        stored.into_iter().filter_map(|(_, outcome)| outcome.or_else(|| fresh.next())).collect();
    let results = (shard == Shard::WHOLE).then(|| plan.assemble(design, &outcomes));
    Ok(Finished {
        outdated: held.other_revisions(&manifest),
        units: outcomes.len(),
        resumed: outcomes.len() - missing.len(),
        results,
    })
}

/// Joins shards into `out`, which then is as one plain run would have left it.
pub(crate) fn merge(folders: &[PathBuf], out: Option<&Path>) -> Result<(Results, PathBuf)> {
    let read = |folder: &PathBuf| {
        Manifest::read(folder).map_err(|error| error.within(format_args!("{} is not a shard", folder.display())))
    };
    let manifests = folders.iter().map(read).collect::<Result<Vec<_>>>()?;
    // The odd one out is the foreign one, wherever it stands in the list.
    let belongs_with = |a: &Manifest, b: &Manifest| a.is_same_experiment(b) && a.shard.count == b.shard.count;
    let count_alike = |index: &usize| manifests.iter().filter(|other| belongs_with(&manifests[*index], other)).count();
    let has_majority = |index: &usize| 2 * count_alike(index) > manifests.len();
    let reference = (0..manifests.len()).find(has_majority).unwrap_or(0);
    let whole = &manifests[reference];
    let count = manifests[reference].shard.count;

    let mut holders: Vec<Option<&PathBuf>> = vec![None; count];
    for (folder, manifest) in folders.iter().zip(&manifests) {
        let shown = folder.display();
        let shard = manifest.shard;
        if !belongs_with(whole, manifest) {
            let other = folders[reference].display();
            refuse!(
                "{shown} (shard {shard}) is foreign: its experiment, seed, data or number of shards differs from that of {other}"
            );
        }
        manifest.require_revisions_of(whole, folder)?;
        if let Some(other) = holders[shard.index - 1].replace(folder) {
            refuse!("shard {shard} is repeated: it is in both {} and {shown}", other.display());
        }
    }
    let missing: Vec<String> =
        (1..=count).filter(|index| holders[index - 1].is_none()).map(|index| format!("{index}/{count}")).collect();
    if !missing.is_empty() {
        refuse!("shard {} is missing; run it with --shard and add its folder", missing.join(", "));
    }

    let plan = Plan::new(std::slice::from_ref(&whole.design))?;
    let holders = holders.into_iter().flatten().collect::<Vec<_>>();
    let finished = |unit: usize| match read_unit(holders[unit % count], unit, &plan) {
        Some(outcome) => Ok(outcome),
        None => refuse!(
            "shard {}/{count} in {} is unfinished; run it again to resume it",
            unit % count + 1,
            holders[unit % count].display()
        ),
    };
    let outcomes = (0..plan.units()).map(finished).collect::<Result<Vec<_>>>()?;
    let out = out.map_or_else(|| Path::new("results").join(&whole.design.name), PathBuf::from);
    let (_lock, held) = Manifest { shard: Shard::WHOLE, ..whole.clone() }.claim(&out)?;
    held.require_revisions_of(whole, &out)?;
    let outcomes = outcomes
        .into_iter()
        .enumerate()
        .map(|(unit, outcome)| write_unit(&out, unit, outcome))
        .collect::<Result<Vec<_>>>()?;
    Ok((plan.assemble(&whole.design, &outcomes), out))
}
