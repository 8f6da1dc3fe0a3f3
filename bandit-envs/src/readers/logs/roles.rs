//! Deciding what each column of a table is for.

use crate::readers::table::Table;
use crate::{Error, LogOptions};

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
    pub user: Option<usize>,
    pub weight: Option<usize>,
    pub position: Option<usize>,
    pub request: Option<usize>,
    /// The user's fixed policies.
    pub choices: Vec<usize>,
    pub probabilities: Vec<usize>,
    pub categorical: Vec<usize>,
    pub text: Vec<usize>,
    pub numeric: Vec<usize>,
    /// The features, if the user has listed them.
    pub listed: Option<Vec<usize>>,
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
        let (weight, position, request) =
            (one("weight", &options.weight)?, one("position", &options.position)?, one("request", &options.request)?);
        let user = one("user", &options.user)?;
        if request.is_some() && position.is_none() {
            return Err(Error::Invalid(
                "--request needs --position; for events that belong together in another way, give --user".into(),
            ));
        }
        let listed =
            |flag: &str, list: &Option<String>| list.as_ref().map_or(Ok(Vec::new()), |list| table.columns(flag, list));
        let (rewards, categorical) =
            (listed("--rewards", &options.rewards)?, listed("--categorical", &options.categorical)?);
        rewards.iter().try_for_each(|&column| roles.claim(table, "rewards", column).map(drop))?;
        let (text, numeric) = (listed("--text", &options.text)?, listed("--numeric", &options.numeric)?);
        for column in listed("--ignore", &options.ignore)? {
            roles.readings[column].get_or_insert("ignored".into());
        }
        let features = options
            .features
            .as_ref()
            .map(|list| ("--features", list))
            .or(options.arm_features.as_ref().map(|list| ("--arm-features", list)));
        let mut listed = features.filter(|_| !undecided).map(|(flag, list)| table.columns(flag, list)).transpose()?;
        // Whoever asks for a column's words wants them as features.
        listed.iter_mut().for_each(|listed| {
            listed.extend(text.iter().filter(|column| !listed.contains(column)).collect::<Vec<_>>())
        });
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
        if arm.is_none() && position.is_some() {
            return Err(Error::Invalid("--position is that of the logged arm, so it needs --arm and --reward".into()));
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
            user,
            weight,
            position,
            request,
            text,
            numeric,
            listed,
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
