//! Deciding what each column of a table is for, and how its cells become ids and features.

use bandit_core::limits::{MAX_ARMS, MAX_DIM};
use serde::{Deserialize, Serialize};

use crate::table::{Kind, Survey, Table, folded, number};
use crate::{Decimal, Error, LogOptions};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TableEncoding {
    /// Each arm's name and id, in the order in which arms are listed.
    pub arms: Vec<(String, u64)>,
    pub features: Vec<Feature>,
    /// Whether the features are split among the arms.
    pub per_arm: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Feature {
    /// A name or a number.
    pub column: String,
    /// One feature for each, if the column is one-hot encoded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub categories: Option<Vec<String>>,
}

/// The columns that the options name.
#[derive(Debug, Clone)]
pub(super) struct Roles {
    /// The arm or the label.
    pub choice: usize,
    pub reward: Option<usize>,
    pub offered: Option<usize>,
    pub propensity: Option<usize>,
    pub load: Option<usize>,
    pub categorical: Vec<usize>,
    /// What each column was taken for, in words; `None` while it has no role.
    pub readings: Vec<Option<String>>,
}

impl Roles {
    pub fn assign(table: &Table, options: &LogOptions) -> Result<Self, Error> {
        let mut readings: Vec<Option<String>> = vec![None; table.width()];
        let mut claim = |role: &str, spec: &Option<String>| -> Result<Option<usize>, Error> {
            let Some(spec) = spec else { return Ok(None) };
            let column = table.column(&format!("--{role}"), spec)?;
            match readings[column].replace(role.into()) {
                Some(other) => {
                    Err(table.error(format!("{} cannot be both --{other} and --{role}", table.describe(column))))
                }
                None => Ok(Some(column)),
            }
        };
        let (arm, reward) = (claim("arm", &options.arm)?, claim("reward", &options.reward)?);
        let (label, propensity) = (claim("label", &options.label)?, claim("propensity", &options.propensity)?);
        let (offered, load) = (claim("offered", &options.offered)?, claim("load", &options.load)?);
        let choice = match (arm, reward, label, propensity) {
            (Some(column), Some(_), None, _) | (None, None, Some(column), None) => column,
            _ => {
                let problem =
                    "a table needs --arm and --reward or, for a classification set, --label without --propensity";
                let names: Vec<String> =
                    (0..table.width().min(40)).map(|column| table.name(column).escape_debug().to_string()).collect();
                return Err(table.error(format!("{problem}; its columns are {}", names.join(", "))));
            }
        };
        if options.arm_features.is_some() && (options.features.is_some() || options.categorical.is_some()) {
            return Err(Error::Invalid("--arm-features cannot be combined with --features or --categorical".into()));
        }
        let categorical =
            options.categorical.as_ref().map_or(Ok(Vec::new()), |list| table.columns("--categorical", list))?;
        Ok(Self { choice, reward, offered, propensity, load, categorical, readings })
    }

    /// The feature columns and their encodings.
    pub fn choose_features(
        &mut self,
        table: &Table,
        survey: &Survey<'_>,
        options: &LogOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<(usize, Feature)>, Error> {
        let listed = match (&options.features, &options.arm_features) {
            (Some(list), _) => Some(table.columns("--features", list)?),
            (_, Some(list)) => Some(table.columns("--arm-features", list)?),
            _ => None,
        };
        let unclaimed = || (0..table.width()).filter(|&column| self.readings[column].is_none()).collect();
        let (mut features, mut dim) = (Vec::new(), 0);
        for column in listed.clone().unwrap_or_else(unclaimed) {
            let (name, kind) = (table.describe(column), survey.kind(column));
            if let Some(role) = self.readings[column].as_deref().filter(|role| !["load", "propensity"].contains(role)) {
                return Err(table.error(format!("{name} is the {role}, so it cannot be a feature too")));
            }
            let forced = self.categorical.contains(&column);
            let left_out = match kind {
                _ if forced || listed.is_some() => None,
                Kind::Empty => Some("empty"),
                Kind::RowNumber => Some("row number"),
                Kind::Date | Kind::Timestamp => Some("date or time"),
                Kind::Identifier => Some("text that seldom repeats"),
                Kind::Number | Kind::Category => None,
            };
            if let Some(reason) = left_out {
                self.readings[column] = Some(format!("{reason}, not used"));
                continue;
            }
            let plain_name = folded(&table.name(column));
            let hints = [("propensity", "propensity"), ("pscore", "propensity"), ("offered", "offered")];
            if let Some((_, flag)) = hints.iter().find(|(word, _)| plain_name.starts_with(word) && listed.is_none()) {
                warnings.push(format!("{name} is used as a feature; give --{flag} if that is what it holds"));
            }
            let is_text = matches!(kind, Kind::Category | Kind::Identifier | Kind::Date);
            let categories = (options.arm_features.is_none() && (forced || is_text)).then(|| {
                let levels = &survey.columns[column];
                let mut categories: Vec<String> = levels.levels.iter().cloned().collect();
                categories.sort();
                dim += if levels.too_many_levels { MAX_DIM + 1 } else { categories.len() };
                categories
            });
            if dim > MAX_DIM {
                let cure = "leave it out with --features";
                return Err(table
                    .error(format!("the categories up to {name} would pass the limit of {MAX_DIM} features; {cure}")));
            }
            let is_unique = table.column("", &table.name(column)).is_ok_and(|found| found == column);
            let spec = if is_unique { table.name(column) } else { (column + 1).to_string() };
            features.push((column, Feature { column: spec, categories }));
        }
        Ok(features)
    }

    /// One line for each run of columns that were read alike.
    pub fn describe(&self, table: &Table) -> Vec<String> {
        let columns: Vec<usize> = (0..table.width()).collect();
        let runs = columns.chunk_by(|&a, &b| self.readings[a] == self.readings[b]);
        runs.map(|run| {
            let (first, last) = (run[0], run[run.len() - 1]);
            let name = |column: usize| table.header_name(column).unwrap_or_default().escape_debug().to_string();
            let (numbers, names) = match run.len() {
                1 => (format!("column {}", first + 1), name(first)),
                2 => (format!("columns {}-{}", first + 1, last + 1), format!("{}, {}", name(first), name(last))),
                _ => (format!("columns {}-{}", first + 1, last + 1), format!("{} … {}", name(first), name(last))),
            };
            let names = if name(last).is_empty() { String::new() } else { format!(" ({names})") };
            format!("{numbers}{names}: {}", self.readings[first].as_deref().unwrap_or("not used"))
        })
        .collect()
    }
}

/// The one spelling of an arm: `1.0` and `1` are the same if all arms are numbers.
pub(super) fn arm_name(cell: &str, numeric: Option<Decimal>) -> Option<String> {
    match numeric {
        // Long integer ids would collide as `f64`.
        Some(_) if let Ok(id) = cell.parse::<i128>() => Some(id.to_string()),
        Some(decimal) => number::parse(cell, decimal).map(|value| (value + 0.0).to_string()),
        None => (!cell.is_empty()).then(|| cell.into()),
    }
}

/// Sorts the arms, by value if all are numbers, and gives each an id: an earlier log's if it had
/// one; else its own value if all are whole numbers; else the next free one.
pub(super) fn number_arms(
    mut names: Vec<String>,
    earlier: &[(String, u64)],
) -> Result<Vec<(String, u64)>, bandit_core::Error> {
    names.extend(earlier.iter().map(|(name, _)| name.clone()));
    names.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    names.dedup();
    bandit_core::Error::check_size("the number of arms", names.len() as u64, MAX_ARMS as u64)?;
    let value = |name: &String| name.parse::<f64>().ok();
    if names.iter().all(|name| value(name).is_some()) {
        names.sort_by(|a, b| value(a).unwrap_or_default().total_cmp(&value(b).unwrap_or_default()));
    } else {
        names.sort();
    }
    let own = |name: &String| name.parse::<u64>().ok().filter(|id| id.to_string() == *name);
    let use_own =
        names.iter().all(|name| own(name).is_some()) && earlier.iter().all(|(name, id)| own(name) == Some(*id));
    let known: rustc_hash::FxHashMap<&String, u64> = earlier.iter().map(|(name, id)| (name, *id)).collect();
    let taken: rustc_hash::FxHashSet<u64> = known.values().copied().collect();
    let mut free = (0..).filter(|id| !taken.contains(id));
    let mut id = |name: &String| known.get(name).copied().or(own(name).filter(|_| use_own)).or_else(|| free.next());
    Ok(names.into_iter().filter_map(|name| Some((id(&name)?, name))).map(|(id, name)| (name, id)).collect())
}
