//! One front door for all log formats.

use std::ops::ControlFlow;
use std::path::Path;

use bandit_core::Model;
use serde::{Deserialize, Serialize};

use super::delimited::Delimited;
use super::roles::TableEncoding;
use super::scaling::Scaling;
use super::vw::{Vw, VwEncoding};
use super::yahoo::Yahoo;
use super::{Event, Log, Shape, Skipped};
use crate::source::Source;
use crate::{Dialect, Error, Seed};

const ENCODING_VERSION: u32 = 1;

/// The kinds of log file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Format {
    /// Delimited text, one event a row.
    Table,
    /// Yahoo!'s R6A or R6B.
    Yahoo,
    /// Vowpal Wabbit's `cb_adf` text.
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
    /// The column that lists each event's arms, separated by spaces or `|`. By default, all arms.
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
}

/// How a log's cells became arm ids and features. Keep it with a model trained on that log, so
/// that later logs, and a service, can encode theirs alike.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Encoding {
    version: u32,
    reader: ReaderEncoding,
    scaling: Scaling,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ReaderEncoding {
    Table(TableEncoding),
    Yahoo,
    Vw(VwEncoding),
}

/// An open log: one or more files of one format, plain or gzipped. `-` is standard input.
pub struct LogFile {
    format: Format,
    reader: Box<dyn Log>,
    encoding: Encoding,
    description: Vec<String>,
    warnings: Vec<String>,
}

/// `has_columns` tells that the user named columns, so that only a sure sign makes it no table.
fn detect(source: &Source, has_columns: bool) -> Result<Format, Error> {
    let is_label =
        |word: &&str| word.split(':').count() == 3 && word.split(':').skip(1).all(|part| part.parse::<f64>().is_ok());
    let (mut lines, mut format) = (source.lines()?, Format::Table);
    while lines.number < 200 && lines.advance()? {
        let Some((head, rest)) = lines.text().split_once('|') else { continue };
        let words: Vec<&str> = head.split_whitespace().collect();
        if words.len() == 3 && rest.split_whitespace().next() == Some("user") {
            return Ok(Format::Yahoo);
        }
        // A table with bars may start a row with a time of day, or with an empty cell.
        if words == ["shared"] || (!has_columns && words.first().is_none_or(is_label)) {
            format = Format::Vw;
        }
    }
    Ok(format)
}

impl LogOptions {
    fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--arm", &self.arm),
            ("--reward", &self.reward),
            ("--label", &self.label),
            ("--features", &self.features),
            ("--arm-features", &self.arm_features),
            ("--categorical", &self.categorical),
            ("--offered", &self.offered),
            ("--propensity", &self.propensity),
            ("--load", &self.load),
        ];
        flags.into_iter().find_map(|(flag, value)| value.as_ref().map(|_| flag))
    }
}

impl LogFile {
    /// Opens a log and works out its encoding, which for a table or VW takes a pass over it.
    /// `model` chooses a Yahoo! log's features and has no effect on other formats.
    pub fn open(paths: &[impl AsRef<Path>], options: &LogOptions, model: Model) -> Result<Self, Error> {
        Self::open_with(paths, options, model, None)
    }

    /// Like [`open`](Self::open), but encodes features and arms as an earlier log's were.
    pub fn open_like(
        paths: &[impl AsRef<Path>],
        options: &LogOptions,
        model: Model,
        earlier: &Encoding,
    ) -> Result<Self, Error> {
        if earlier.version != ENCODING_VERSION {
            return Err(Error::Invalid(format!(
                "the encoding has version {}; it needs a newer release",
                earlier.version
            )));
        }
        Self::open_with(paths, options, model, Some(earlier))
    }

    fn open_with(
        paths: &[impl AsRef<Path>],
        options: &LogOptions,
        model: Model,
        earlier: Option<&Encoding>,
    ) -> Result<Self, Error> {
        let sources = paths.iter().map(|path| Source::open(path.as_ref())).collect::<Result<Vec<_>, _>>()?;
        let first = sources.first().ok_or_else(|| Error::Invalid("a log needs at least one file".into()))?;
        let format = options.format.map_or_else(|| detect(first, options.table_flag().is_some()), Ok)?;
        if let Some(flag) = options.table_flag().filter(|_| format != Format::Table) {
            return Err(first.error(
                None,
                format!("{flag} is for tables, but this is a {format:?} log; drop it, or give --format table"),
            ));
        }
        if format != Format::Vw && (!options.cross.is_empty() || options.hash_dim.is_some()) {
            return Err(first.error(None, "--cross and --hash-dim are for Vowpal Wabbit logs only"));
        }
        let mut warnings = Vec::new();
        let (reader, encoding, mut description): (Box<dyn Log>, _, _) = match (format, earlier.map(|e| &e.reader)) {
            (Format::Table, known @ (None | Some(ReaderEncoding::Table(_)))) => {
                let known = if let Some(ReaderEncoding::Table(known)) = known { Some(known) } else { None };
                let (log, encoding, description) = Delimited::open(&sources, options, known, &mut warnings)?;
                (Box::new(log), ReaderEncoding::Table(encoding), description)
            }
            (Format::Vw, known @ (None | Some(ReaderEncoding::Vw(_)))) => {
                let known = if let Some(ReaderEncoding::Vw(known)) = known { Some(known) } else { None };
                let log = Vw::open(&sources, options, known)?;
                let (encoding, description) = (log.encoding.clone(), log.description());
                (Box::new(log), ReaderEncoding::Vw(encoding), vec![description])
            }
            (Format::Yahoo, None | Some(ReaderEncoding::Yahoo)) => {
                let log = Yahoo::open(&sources, model)?;
                let description = log.description();
                (Box::new(log), ReaderEncoding::Yahoo, vec![description])
            }
            _ => {
                return Err(first.error(
                    None,
                    format!("this is a {format:?} log, but the saved policy learnt from another format"),
                ));
            }
        };
        let scaling = match earlier {
            Some(earlier) => earlier.scaling.clone(),
            None => Scaling::fit(reader.as_ref(), options.scale, options.intercept)?,
        };
        scaling.check(reader.shape().dim).map_err(|problem| first.error(None, problem))?;
        description.extend(scaling.description());
        let encoding = Encoding { version: ENCODING_VERSION, reader: encoding, scaling };
        Ok(Self { format, reader, encoding, description, warnings })
    }

    /// The format, as given or detected.
    pub fn format(&self) -> Format {
        self.format
    }

    /// How cells became arm ids and features.
    pub fn encoding(&self) -> &Encoding {
        &self.encoding
    }

    /// How the log was read, in lines for people.
    pub fn description(&self) -> &[String] {
        &self.description
    }

    /// What looked odd.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Log for LogFile {
    fn shape(&self) -> Shape {
        self.encoding.scaling.shape(self.reader.shape())
    }

    fn scan(&self, seed: Seed, visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>) -> Result<Skipped, Error> {
        self.encoding.scaling.scan(self.reader.as_ref(), seed, visit)
    }
}
