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
            ("--choice", self.choice.first()),
            ("--target-probability", self.target_probability.first()),
        ];
        flags
            .into_iter()
            .find_map(|(flag, value)| value.map(|_| flag))
            .or(self.arm_table.as_ref().map(|_| "--arm-table"))
    }
}
