//! Deciding what each column of a table is for, and how its cells become arms.

use bandit_core::limits::MAX_ARMS;

use crate::readers::table::{Table, number};
use crate::{Decimal, Error, LogOptions};

/// The columns that the options name.
#[derive(Debug, Clone, Default)]
pub(super) struct Roles {
    /// The arm or the label.
    pub choice: Option<usize>,
    pub reward: Option<usize>,
    /// One for each arm.
    pub rewards: Vec<usize>,
    pub offered: Option<usize>,
    pub propensity: Option<usize>,
    pub load: Option<usize>,
    pub time: Option<usize>,
    /// The user's fixed policies.
    pub choices: Vec<usize>,
    pub probabilities: Vec<usize>,
    pub categorical: Vec<usize>,
    /// What each column was taken for, in words; `None` while it has no role.
    pub readings: Vec<Option<String>>,
}

impl Roles {
    pub fn none(table: &Table) -> Self {
        Self { readings: vec![None; table.width()], ..Self::default() }
    }

    pub fn claim(&mut self, table: &Table, role: &str, column: usize) -> Result<usize, Error> {
        match self.readings[column].replace(role.into()) {
            Some(other) => {
                Err(table.error(format!("{} cannot be both --{other} and --{role}", table.describe(column))))
            }
            None => Ok(column),
        }
    }

    /// Records that are `undecided` need no outcome.
    pub fn assign(table: &Table, options: &LogOptions, undecided: bool) -> Result<Self, Error> {
        let mut roles = Self::none(table);
        let mut claim = |role: &str, specs: &[String]| -> Result<Vec<usize>, Error> {
            specs.iter().map(|spec| roles.claim(table, role, table.column(&format!("--{role}"), spec)?)).collect()
        };
        let (choices, probabilities) =
            (claim("choice", &options.choice)?, claim("target-probability", &options.target_probability)?);
        let mut one = |role: &str, spec: &Option<String>| claim(role, spec.as_slice()).map(|mut columns| columns.pop());
        let (arm, reward) = (one("arm", &options.arm)?, one("reward", &options.reward)?);
        let (label, propensity) = (one("label", &options.label)?, one("propensity", &options.propensity)?);
        let (offered, load, time) =
            (one("offered", &options.offered)?, one("load", &options.load)?, one("time", &options.time)?);
        let listed =
            |flag: &str, list: &Option<String>| list.as_ref().map_or(Ok(Vec::new()), |list| table.columns(flag, list));
        let (rewards, categorical) =
            (listed("--rewards", &options.rewards)?, listed("--categorical", &options.categorical)?);
        rewards.iter().try_for_each(|&column| roles.claim(table, "rewards", column).map(drop))?;
        let choice = match (arm, reward, label, propensity, rewards.len()) {
            _ if undecided => return Ok(Self { offered, load, time, ..roles }),
            (Some(_), Some(_), None, _, 0) => arm,
            (None, None, Some(_), None, 0) | (None, None, None, None, 1..) => label,
            _ => {
                let problem = "a table needs --arm and --reward or, without --propensity, --label for a classification set or --rewards for a column of each arm's";
                let names: Vec<String> = (0..table.width().min(40))
                    .map(|column| table.name(column).escape_debug().take(60).collect())
                    .collect();
                return Err(table.error(format!("{problem}; its columns are {}", names.join(", "))));
            }
        };
        if options.arm_features.is_some() && (options.features.is_some() || options.categorical.is_some()) {
            return Err(Error::Invalid("--arm-features cannot be combined with --features or --categorical".into()));
        }
        if arm.is_none() && !probabilities.is_empty() {
            return Err(Error::Invalid(
                "--target-probability is that of the logged arm, so it needs --arm; use --choice".into(),
            ));
        }
        Ok(Self {
            choice,
            reward,
            rewards,
            offered,
            propensity,
            load,
            time,
            choices,
            probabilities,
            categorical,
            ..roles
        })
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
