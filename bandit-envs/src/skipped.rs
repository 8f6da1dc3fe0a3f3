//! What a scan passed over or filled in.

use std::fmt;

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

/// Why a reader passed over or filled in a part of a log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SkipKind {
    /// A row names no arm.
    NoArm,
    /// A row repeats another's event id.
    RepeatedId,
    /// The server marked a row as one not to learn from.
    SetAside,
    /// An event's reward is blank, and is taken as unknown.
    BlankRewardLeftOut,
    /// An event's reward is blank, and is read as 0.
    BlankRewardAsZero,
    /// A reward is a code for a missing value, such as −999.
    CodedReward,
    /// A row lacks a value that it needs.
    MissingValue,
    /// A feature's missing number was read as the column's mean.
    FilledWithMean,
    /// A missing number was read as 0.
    FilledWithZero,
    /// A cell among a feature's numbers held something else.
    NotANumber,
    /// The saved policy has no feature for a category.
    UnknownCategory,
    /// The saved policy has no place for a feature.
    UnknownFeature,
    /// The last row holds totals.
    Totals,
    /// The header stands again among the rows.
    RepeatedHeader,
    /// A row has no value in any cell.
    EmptyRow,
    /// A table of one column ends in empty lines.
    EmptyLastLine,
    /// A line starts with `#`.
    Comment,
    /// A line is not in the log's format.
    UnreadableLine,
    /// A line of dsjson is not JSON.
    NotJson,
    /// An article of a Yahoo! log has unreadable features.
    UnreadableArticle,
    /// An event of a Vowpal Wabbit log has no label.
    NoLabel,
    /// An event of Personalizer's apprentice mode has no true reward.
    Apprentice,
}

impl fmt::Display for SkipKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoArm => "rows with no arm, left out",
            Self::RepeatedId => "repeated events, left out",
            Self::SetAside => "rows that the server set aside, left out",
            Self::BlankRewardLeftOut => "events with a blank reward, left out",
            Self::BlankRewardAsZero => "blank rewards read as 0",
            Self::CodedReward => {
                "events whose reward is a code for a missing value, left out (if it is a true reward, give --numeric)"
            }
            Self::MissingValue => "rows skipped for a missing value",
            Self::FilledWithMean => "missing values read as their column's mean",
            Self::FilledWithZero => "missing values read as 0",
            Self::NotANumber => "cells among a feature's numbers that hold something else, read as missing",
            Self::UnknownCategory => "categories that the saved policy never saw, encoded as all zeros",
            Self::UnknownFeature => "features that the saved policy never saw, left out",
            Self::Totals => "rows of totals skipped",
            Self::RepeatedHeader => "repeated headers skipped",
            Self::EmptyRow => "rows of empty cells skipped",
            Self::EmptyLastLine => {
                "empty lines at the end, not taken for records (write \"\" for a record with no value)"
            }
            Self::Comment => "comment lines skipped",
            Self::UnreadableLine => "lines skipped",
            Self::NotJson => "lines skipped for not being JSON",
            Self::UnreadableArticle => "articles skipped",
            Self::NoLabel => "events skipped for having no label",
            Self::Apprentice => "events of apprentice mode, left out",
        })
    }
}

/// One kind of thing that a reader passed over or filled in.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Skip {
    /// What it was.
    pub kind: SkipKind,
    /// How often it happened.
    pub count: u64,
    /// Where it happened first, and why.
    pub first: String,
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} (first at {})", self.kind, self.count, self.first)
    }
}

/// The kind is written twice: as a fixed word for programs, and under `what` in words for people.
impl Serialize for Skip {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Skip", 4)?;
        fields.serialize_field("kind", &self.kind)?;
        fields.serialize_field("what", &self.kind.to_string())?;
        fields.serialize_field("count", &self.count)?;
        fields.serialize_field("first", &self.first)?;
        fields.end()
    }
}

/// All that a scan passed over or filled in.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Skipped(Vec<Skip>);

impl Skipped {
    /// Adds what a later part of the scan passed over.
    #[cfg(feature = "readers")]
    pub(crate) fn absorb(&mut self, later: &[Skip]) {
        for skip in later {
            match self.0.iter_mut().find(|known| known.kind == skip.kind) {
                Some(known) => known.count += skip.count,
                None => self.0.push(skip.clone()),
            }
        }
    }

    /// Counts one more. `first` describes the place, and is called only for the first of a kind.
    #[cfg(feature = "readers")]
    pub(crate) fn add(&mut self, kind: SkipKind, first: impl FnOnce() -> String) {
        match self.0.iter_mut().find(|skip| skip.kind == kind) {
            Some(skip) => skip.count += 1,
            None => self.0.push(Skip { kind, count: 1, first: first() }),
        }
    }

    /// Each kind, in the order first met.
    pub fn kinds(&self) -> &[Skip] {
        &self.0
    }

    /// How often one kind happened.
    pub fn count(&self, kind: SkipKind) -> u64 {
        self.0.iter().find(|skip| skip.kind == kind).map_or(0, |skip| skip.count)
    }

    /// One line of text for each kind.
    pub fn lines(&self) -> Vec<String> {
        self.0.iter().map(Skip::to_string).collect()
    }
}
