//! What a reader found odd while it opened a log, as data. `Display` states the fact, and the caller adds the cure.

use std::fmt;

use super::logs::Role;
use super::quoted;
use super::table::date::spelt;
use crate::Skip;

/// Something about a log that its user should know, although the log can be read. A `column` is a column's name.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's sentence names its fields")]
pub enum Notice {
    /// The rows look like the items of slates, by a column of positions or of requests, but none was named as such.
    LooksLikeSlates { position: Option<String>, request: Option<String> },
    /// A reward is written in words, which are read as `one` and `zero`. It `is_guess` if only the alphabet decided.
    Labels { column: String, one: Option<String>, zero: Option<String>, is_guess: bool },
    /// The arm is an amount with many values, so the `ranges` of these names are the arms.
    ArmRanges { column: String, ranges: Vec<String> },
    /// Each weighted row seems to hold the mean of its events.
    RewardsAreMeans,
    /// So many `events` are later than the trace that gives their loads. The ends are in seconds since 1970.
    TraceEndsEarly { events: u64, log_end: f64, trace_end: f64 },
    /// Something in the arm table was passed over or filled in.
    InArmTable(Skip),
    /// An export holds features of the arms that cannot be used, for this `cause`.
    ArmFeaturesUnused { cause: String },
    /// A feature has about so many `values`, of which only the commonest are `kept`.
    PooledCategories { column: String, values: f64, kept: usize },
    /// A list of `length` numbers is projected onto `width` features.
    Projected { column: String, length: usize, width: usize },
    /// A column's lists differ in length, as `cause` shows, so it is not read as numbers.
    UnevenLists { column: String, cause: String },
    /// A column holds numbers that its file declares to be text.
    NumbersAsText { column: String },
    /// A column of text that seldom repeats is no feature.
    ProseLeftOut { column: String },
    /// A column that looks like an id is no feature.
    IdLeftOut { column: String },
    /// A feature's name suggests that it has another `role`.
    MayHaveRole { column: String, role: Role },
    /// A column that looks like an id was listed as a feature.
    IdAsFeature { column: String },
    /// The actions of a Vowpal Wabbit log have no features that tell them apart.
    ActionsAlike,
}

impl Notice {
    /// A fixed word for its kind.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::LooksLikeSlates { .. } => "looks_like_slates",
            Self::Labels { .. } => "labels",
            Self::ArmRanges { .. } => "arm_ranges",
            Self::RewardsAreMeans => "rewards_are_means",
            Self::TraceEndsEarly { .. } => "trace_ends_early",
            Self::InArmTable(_) => "in_arm_table",
            Self::ArmFeaturesUnused { .. } => "arm_features_unused",
            Self::PooledCategories { .. } => "pooled_categories",
            Self::Projected { .. } => "projected",
            Self::UnevenLists { .. } => "uneven_lists",
            Self::NumbersAsText { .. } => "numbers_as_text",
            Self::ProseLeftOut { .. } => "prose_left_out",
            Self::IdLeftOut { .. } => "id_left_out",
            Self::MayHaveRole { .. } => "may_have_role",
            Self::IdAsFeature { .. } => "id_as_feature",
            Self::ActionsAlike => "actions_alike",
        }
    }

    /// The columns that it is about.
    pub fn columns(&self) -> Vec<String> {
        match self {
            Self::LooksLikeSlates { position, request } => position.iter().chain(request).cloned().collect(),
            Self::Labels { column, .. }
            | Self::ArmRanges { column, .. }
            | Self::PooledCategories { column, .. }
            | Self::Projected { column, .. }
            | Self::UnevenLists { column, .. }
            | Self::NumbersAsText { column }
            | Self::ProseLeftOut { column }
            | Self::IdLeftOut { column }
            | Self::MayHaveRole { column, .. }
            | Self::IdAsFeature { column } => vec![column.clone()],
            _ => Vec::new(),
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = format!("column {}", quoted(self.columns().first().map_or("", String::as_str)));
        match self {
            Self::LooksLikeSlates { .. } => f.write_str(
                "this looks like a log of slates, with a row for each item shown; taken as single choices, it may \
                 promise more than any slate can earn",
            ),
            Self::Labels { one, zero, is_guess, .. } => {
                let reading = |(label, value): (&Option<String>, u8)| Some(format!("{} counts as {value}", quoted(label.as_ref()?)));
                let readings: Vec<String> = [(one, 1), (zero, 0)].into_iter().filter_map(reading).collect();
                let ground = if *is_guess { ", by their alphabetical order" } else { "" };
                write!(f, "in {column}, {}{ground}", readings.join(" and "))
            }
            Self::ArmRanges { ranges, .. } => {
                write!(f, "{column} is an amount with many values, so these ranges of it are the arms: {}", ranges.join(", "))
            }
            Self::RewardsAreMeans => f.write_str(
                "each row's reward is taken for the mean of its events, whose spread is unknown, so the intervals go by rows",
            ),
            Self::TraceEndsEarly { events, log_end, trace_end } => write!(
                f,
                "{events} events come after the trace's end and take its last value: the log runs to {}, and the trace to {}",
                spelt(*log_end),
                spelt(*trace_end)
            ),
            Self::InArmTable(skip) => write!(f, "in the arm table, {skip}"),
            Self::ArmFeaturesUnused { cause } => write!(f, "the arms' features are not used: {cause}"),
            Self::PooledCategories { values, kept: 0, .. } => {
                write!(f, "{column} has about {values:.0} values and none is common, so as categories they tell nothing")
            }
            Self::PooledCategories { values, kept, .. } => {
                write!(f, "{column} has about {values:.0} values, so the {kept} commonest are kept and the rest share one feature")
            }
            Self::Projected { length, width, .. } => {
                write!(f, "{column} has {length} numbers, too many to keep, so it is projected onto {width} features")
            }
            Self::UnevenLists { cause, .. } => write!(f, "{cause}, so the column is not read as numbers"),
            Self::NumbersAsText { .. } => {
                write!(f, "{column} holds numbers that its file declares to be text, so they count as text")
            }
            Self::ProseLeftOut { .. } => write!(f, "{column} looks like text that seldom repeats, so it is left out"),
            Self::IdLeftOut { .. } => write!(f, "{column} looks like an id, so it is left out"),
            Self::MayHaveRole { .. } => write!(f, "{column} is used as a feature"),
            Self::IdAsFeature { .. } => {
                write!(f, "{column} looks like an id or an index, but is used as a feature, which can drown the others")
            }
            Self::ActionsAlike => f.write_str(
                "the actions have no features that tell them apart, so only their places can; that takes the disjoint \
                 model, which is the default here",
            ),
        }
    }
}
