//! What a user can say about how to read a log.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::Dialect;

/// The kinds of log file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Format {
    /// Delimited text, JSON Lines or Parquet, with one event in each row.
    Table,
    /// Yahoo!'s R6A or R6B.
    Yahoo,
    /// Vowpal Wabbit's `cb_adf` text, its one-line `cb` format, or dsjson.
    Vw,
}

#[doc(hidden)]
#[allow(missing_docs)]
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Habits {
    /// A log without features gets an intercept.
    pub allows_no_features: bool,
    /// A column of a few whole numbers is taken for codes.
    pub reads_codes_as_categories: bool,
    /// Features are multiplied by the arms' own, if that makes few enough.
    pub crosses_arm_table: bool,
    /// Fields to leave out, by their stored names, each with the reason.
    pub left_out: Vec<(String, String)>,
}

/// How to read a log. A column is a header name or a number from 1, and a list may hold ranges.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LogOptions {
    /// Detected if `None`.
    pub format: Option<Format>,
    /// The column of logged choices.
    pub arm: Option<String>,
    /// The column of their nominal rewards.
    pub reward: Option<String>,
    /// Instead of those two, the column of a classification set's classes.
    pub label: Option<String>,
    /// The columns of one context for all arms. By default, every column with no other role.
    pub features: Option<String>,
    /// Instead, columns to split evenly among the arms.
    pub arm_features: Option<String>,
    /// Feature columns to one-hot encode even if they hold numbers.
    pub categorical: Option<String>,
    /// The column that lists each event's arms, as a list or separated by spaces or `|`. By default, all arms.
    pub offered: Option<String>,
    /// The column of the logging policy's probabilities.
    pub propensity: Option<String>,
    /// The column of loads.
    pub load: Option<String>,
    /// Divides each feature that is not just 0 or 1 by its root mean square. With `intercept` it is
    /// centred first.
    pub scale: bool,
    /// Appends a constant 1 to each context.
    pub intercept: bool,
    /// For Vowpal Wabbit: pairs of namespace initials to cross, such as `UA`, with `:` for any; or
    /// `none`. By default every shared feature is crossed with every action feature.
    pub cross: Vec<String>,
    /// For Vowpal Wabbit: the most features, 512 by default. More are hashed into that many.
    pub hash_dim: Option<usize>,
    /// How a table is written.
    pub dialect: Dialect,
    /// In place of `arm` and `reward`, one column of rewards for each arm, which bears its name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rewards: Option<String>,
    /// The column of times. Events are then read in time order, by a stable sort on disk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    /// Columns that each hold the arm that a fixed policy would choose.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub choice: Vec<String>,
    /// Columns that each hold a fixed policy's probability of the logged arm.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub target_probability: Vec<String>,
    /// A table with one row of features for each arm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arm_table: Option<PathBuf>,
    /// Its column of arms. By default, the one named as `arm` is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arm_key: Option<String>,
    /// For records that await decisions, the column of their ids. See [`LogFile::ids`](crate::LogFile::ids).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// Columns that are no features, although they have no other role.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignore: Option<String>,
    /// Feature columns whose words become features.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// Feature columns to read as numbers, although their file declares them to be text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub numeric: Option<String>,
    /// The most categories or words of one column. By default 256 are kept whole, and of more the 128 commonest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_categories: Option<usize>,
    /// The column that tells whose event it is. Events of one user need not be independent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The column of the number of events that a row stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<String>,
    /// In a log of slates, with a row for each item that was shown, the column of its position.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<String>,
    /// The column that tells which items made one slate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<String>,
    /// What each reward is multiplied by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<f64>,
    /// Arms by name, each with what is then taken off its rewards.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cost: Vec<(String, f64)>,
    /// Other outcomes than the reward. They are never features. See [`Event::outcomes`](crate::Event::outcomes).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcomes: Option<String>,
    /// The column of the number of trials among which the reward, and each other outcome, counts the successes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trials: Option<String>,
    /// Whether events carry a value for each of their table's columns. See [`ColumnInfo`](crate::ColumnInfo).
    #[serde(skip)]
    pub keep_columns: bool,
    /// Choices that the commands make for their users. They are not part of the API.
    #[doc(hidden)]
    #[serde(skip)]
    pub habits: Habits,
}

impl LogOptions {
    /// The flag of an option that is set and that only a table can have.
    pub(super) fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--arm", self.arm.as_ref()),
            ("--reward", self.reward.as_ref()),
            ("--label", self.label.as_ref()),
            ("--rewards", self.rewards.as_ref()),
            ("--features", self.features.as_ref()),
            ("--arm-features", self.arm_features.as_ref()),
            ("--categorical", self.categorical.as_ref()),
            ("--offered", self.offered.as_ref()),
            ("--propensity", self.propensity.as_ref()),
            ("--load", self.load.as_ref()),
            ("--time", self.time.as_ref()),
            ("--id", self.id.as_ref()),
            ("--ignore", self.ignore.as_ref()),
            ("--text", self.text.as_ref()),
            ("--numeric", self.numeric.as_ref()),
            ("--user", self.user.as_ref()),
            ("--weight", self.weight.as_ref()),
            ("--outcomes", self.outcomes.as_ref()),
            ("--trials", self.trials.as_ref()),
            ("--position", self.position.as_ref()),
            ("--request", self.request.as_ref()),
            ("--choice", self.choice.first()),
            ("--target-probability", self.target_probability.first()),
        ];
        flags
            .into_iter()
            .find_map(|(flag, value)| value.map(|_| flag))
            .or(self.arm_table.as_ref().map(|_| "--arm-table"))
    }
}
