//! Which reader a log needs, what that is asked for, and what it gives.

use bandit_core::Model;
use bandit_core::encoder_parts::{Reader, Stored};

use super::features::LeftOut;
use super::options::{Format, LogOptions};
use super::targeting::Targeted;
use super::vw;
use crate::readers::source::Source;
use crate::readers::table::Table;
use crate::{Error, Log};

/// What a format's reader makes of its files.
pub(super) struct Opening {
    pub log: Box<dyn Log>,
    pub reader: Reader,
    /// The model that suits it.
    pub model: Model,
    pub description: Vec<String>,
    pub warnings: Vec<String>,
    /// A column of dates or times that has no role.
    pub unused_time: Option<String>,
    /// Whether the times may be seconds or days.
    pub has_doubtful_times: bool,
    pub left_out: Vec<LeftOut>,
    /// A column that looks like users' ids, with the rows for each.
    pub returning_users: Option<(String, f64)>,
    pub targeted_column: Option<Targeted>,
    pub load_column: Option<String>,
    /// The table, with its column of ids.
    pub ids: Option<(Table, usize)>,
}

impl Opening {
    pub fn new(log: impl Log + 'static, reader: Reader, model: Model, description: Vec<String>) -> Self {
        Self {
            log: Box::new(log),
            reader,
            model,
            description,
            warnings: Vec::new(),
            unused_time: None,
            has_doubtful_times: false,
            left_out: Vec::new(),
            returning_users: None,
            targeted_column: None,
            load_column: None,
            ids: None,
        }
    }
}

/// What a format's reader is asked for.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub sources: &'a [Source],
    pub options: &'a LogOptions,
    pub model: Model,
    pub earlier: Option<&'a Stored>,
    /// Whether the records await decisions, and so need no outcomes.
    pub undecided: bool,
}

/// `has_columns` tells that the user named columns, so that only a sure sign makes it no table.
pub(super) fn detect(source: &Source, has_columns: bool) -> Result<Format, Error> {
    if source.as_parquet()?.is_some() {
        return Ok(Format::Table);
    }
    let (is_json, mut lines, mut format) = (source.is_json()?, source.lines()?, Format::Table);
    while lines.number < 200 && lines.advance()? {
        if !has_columns && vw::is_dsjson(lines.text()) {
            return Ok(Format::Vw);
        } else if is_json {
            continue;
        }
        let Some((head, rest)) = lines.text().split_once('|') else { continue };
        let words: Vec<&str> = head.split_whitespace().collect();
        if words.len() == 3 && rest.split_whitespace().next() == Some("user") && !words[0].contains(':') {
            return Ok(Format::Yahoo);
        }
        // A table with bars may start a row with a time of day, or with an empty cell.
        if matches!(words[..], ["shared"] | ["ccb" | "slates", "shared", ..]) || (!has_columns && vw::is_head(&words)) {
            format = Format::Vw;
        }
    }
    Ok(format)
}
