//! The flags that say how to read logs and traces.

use bandit_policies::Sharing;
use std::path::PathBuf;

use bandit_envs::{
    DateOrder, Decimal, Dialect, Encoding, Format, Load, Log, LogFile, LogOptions, Missing, Trace, TraceOptions,
};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::engine::loads::{Loads, provenance};
use crate::engine::policy::before_features;
use crate::error::{Result, refuse};

/// A parser for a flag that takes one of a few words.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let words = PossibleValuesParser::new(choices.iter().map(|(word, _)| *word));
    words.map(move |given| choices.iter().find(|(word, _)| *word == given).unwrap_or(&choices[0]).1)
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    match (text, text.parse()) {
        ("tab" | "\\t", _) => Ok('\t'),
        ("space", _) => Ok(' '),
        ("comma", _) => Ok(','),
        ("semicolon", _) => Ok(';'),
        (_, Ok(character)) if character != '"' => Ok(character),
        _ => Err("give one character, or tab, space, comma or semicolon"),
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "How tables are written (detected by default)")]
pub(super) struct DialectArgs {
    /// A character, or tab or space
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<char>,
    /// Whether there is a row of names
    #[arg(long, value_parser = one_of(&[("yes", true), ("no", false)]))]
    header: Option<bool>,
    /// The decimal mark
    #[arg(long, value_parser = one_of(&[("point", Decimal::Point), ("comma", Decimal::Comma)]))]
    decimal: Option<Decimal>,
    /// How to read 03/04/2015
    #[arg(long, value_name = "ORDER", value_parser = one_of(&[("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)]))]
    date_order: Option<DateOrder>,
    /// What to do with a row that lacks a number
    #[arg(long, default_value = "error", value_parser = one_of(&[("error", Missing::Refuse), ("skip", Missing::Skip), ("zero", Missing::Zero)]))]
    missing: Missing,
}

impl DialectArgs {
    pub fn dialect(&self) -> Dialect {
        let mut dialect = Dialect::default();
        (dialect.delimiter, dialect.header, dialect.decimal) = (self.delimiter, self.header, self.decimal);
        (dialect.date_order, dialect.missing) = (self.date_order, self.missing);
        dialect
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Load trace")]
pub(super) struct TraceArgs {
    /// A series of loads; it is put in date order and divided by its maximum
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Its column of loads [default: the only column of numbers]
    #[arg(long, value_name = "COL", requires = "trace")]
    trace_column: Option<String>,
    /// Keep only these rows of it; repeat it for more conditions
    #[arg(long, value_name = "COL=VALUE", requires = "trace")]
    trace_where: Vec<String>,
}

impl TraceArgs {
    pub fn read(&self, dialect: Dialect) -> Result<Option<Trace>> {
        let mut options = TraceOptions::default();
        (options.column, options.only, options.dialect) =
            (self.trace_column.clone(), self.trace_where.clone(), dialect);
        Ok(self.trace.as_ref().map(|file| Trace::read(file, &options)).transpose()?)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "The log (a column is a name or a number from 1; a list may hold ranges, as in 3-102)")]
pub(super) struct LogArgs {
    /// The log's format [default: detected]
    #[arg(long, value_parser = one_of(&[("table", Format::Table), ("yahoo", Format::Yahoo), ("vw", Format::Vw)]))]
    format: Option<Format>,
    /// The logged choice
    #[arg(long, value_name = "COL")]
    arm: Option<String>,
    /// Its nominal reward
    #[arg(long, value_name = "COL")]
    reward: Option<String>,
    /// Instead, the class of a classification set
    #[arg(long, value_name = "COL", conflicts_with_all = ["arm", "reward", "propensity"])]
    label: Option<String>,
    /// One context for all arms [default: every column with no other role]
    #[arg(long, value_name = "COLS")]
    features: Option<String>,
    /// Instead, columns split evenly among the arms, in order
    #[arg(long, value_name = "COLS")]
    arm_features: Option<String>,
    /// Features to one-hot encode although they hold numbers
    #[arg(long, value_name = "COLS")]
    categorical: Option<String>,
    /// Each event's arms, separated by spaces or | [default: all arms]
    #[arg(long, value_name = "COL")]
    offered: Option<String>,
    /// The logging policy's probability of its choice [default: uniform]
    #[arg(long, value_name = "COL")]
    propensity: Option<String>,
    /// Each event's load [default: 1]
    #[arg(long, value_name = "COL", conflicts_with = "trace")]
    load: Option<String>,
    /// Scale features to unit size, and with --intercept centre them
    #[arg(long)]
    scale: bool,
    /// Add a constant feature
    #[arg(long)]
    intercept: bool,
    /// VW namespaces to cross, by initial, as in UA; or none [default: shared × action]
    #[arg(long, short = 'q', value_name = "PAIR")]
    cross: Vec<String>,
    /// The most VW features; more are hashed into this many [default: 512]
    #[arg(long, value_name = "N")]
    hash_dim: Option<usize>,
    #[command(flatten)]
    trace: TraceArgs,
    /// Events per value of the trace [default: spread it once over the log]
    #[arg(long, value_name = "N", requires = "trace", value_parser = clap::value_parser!(u64).range(1..))]
    trace_every: Option<u64>,
    #[command(flatten)]
    dialect: DialectArgs,
}

/// A log with its loads.
pub(super) struct Opened {
    pub log: LogFile,
    pub loads: Loads,
    pub model: Sharing,
    /// The first file's name, for titles.
    pub name: String,
    pub provenance: Option<&'static str>,
    /// How the files were read.
    pub description: Vec<String>,
    pub warnings: Vec<String>,
}

impl LogArgs {
    fn options(&self) -> LogOptions {
        let mut options = LogOptions::default();
        macro_rules! copy {
            ($($name:ident)*) => {$(options.$name.clone_from(&self.$name);)*};
        }
        copy!(format arm reward label features arm_features categorical offered propensity load scale intercept cross hash_dim);
        options.dialect = self.dialect.dialect();
        options
    }

    pub fn is_unused(&self) -> bool {
        self.options() == LogOptions::default() && self.trace.trace.is_none()
    }

    pub fn open(&self, files: &[PathBuf], model: Option<Sharing>, earlier: Option<&Encoding>) -> Result<Opened> {
        if files.iter().chain(&self.trace.trace).filter(|file| file.as_os_str() == "-").count() > 1 {
            refuse!("standard input (-) can be read only once");
        }
        let (options, features) = (self.options(), before_features(model.unwrap_or_default()));
        // The delimiter and header flags are about the log; a trace is usually another kind of file.
        let mut trace_dialect = options.dialect;
        (trace_dialect.delimiter, trace_dialect.header) = (None, None);
        let trace = self.trace.read(trace_dialect)?;
        let log = match earlier {
            Some(earlier) => LogFile::open_like(files, &options, features, earlier),
            None => LogFile::open(files, &options, features),
        }?;
        let (mut description, mut warnings) = (log.description().to_vec(), log.warnings().to_vec());
        if let Some(trace) = &trace {
            description.push(format!("trace: {}", trace.description()));
            warnings.extend_from_slice(trace.warnings());
        }
        let loads = Loads::of_log(&log, trace.map(|trace| Load::trace(trace, self.trace_every)).transpose()?)?;
        let name = match files[0].file_name() {
            Some(name) if name != "-" => name.to_string_lossy().into_owned(),
            _ => "standard input".into(),
        };
        Ok(Opened {
            // VW's actions have features but no lasting identity, and its own learner shares one set of weights.
            model: model.unwrap_or(if log.format() == Format::Vw { Sharing::Joint } else { Sharing::Disjoint }),
            name: if files.len() > 1 { format!("{name} and {} more", files.len() - 1) } else { name },
            provenance: provenance(log.shape().simulated, loads.is_simulated()),
            log,
            loads,
            description,
            warnings,
        })
    }
}

impl Opened {
    pub fn text(&self) -> String {
        let lines = self.description.iter().map(|line| format!("  {}\n", crate::report::printable(line)));
        format!(
            "How the input was read ({} features per context)\n{}\n",
            self.log.shape().dim,
            lines.collect::<String>()
        )
    }
}
