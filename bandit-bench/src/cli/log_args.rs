//! The flags that say how to read logs and traces.

use std::path::PathBuf;

use bandit_envs::{DateOrder, Decimal, Dialect, Format, Log, LogOptions, Missing, Seed, TimeUnit, Trace, TraceOptions};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::Caller;
use crate::error::{Result, refuse};
use bandit_eval::input::{Input, LoadSource, Request, Task};
use bandit_eval::{DEFAULT_REPEATS, LoggerShares, Replay};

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

/// Arms by name, each with a number.
#[derive(Clone)]
pub(super) struct Amounts(Vec<(String, f64)>);

/// A name may hold commas and equals signs, so an entry ends only after `=` and a number.
fn amounts(text: &str) -> Result<Amounts, &'static str> {
    let (mut found, mut pending) = (Vec::new(), String::new());
    for piece in text.split(',') {
        pending += piece;
        match pending
            .rsplit_once('=')
            .and_then(|(name, number)| Some((name.trim().to_owned(), number.trim().parse().ok()?)))
        {
            Some(entry) => (found, pending) = ([found, vec![entry]].concat(), String::new()),
            None => pending.push(','),
        }
    }
    if pending.is_empty() { Ok(Amounts(found)) } else { Err("write it as ARM=NUMBER,ARM=NUMBER") }
}

pub(super) fn logger_shares(text: &str) -> Result<LoggerShares, &'static str> {
    if text == "observed" {
        Ok(LoggerShares::Observed)
    } else {
        amounts(text).map(|stated| LoggerShares::Stated(stated.0))
    }
}

#[derive(clap::Args)]
pub(super) struct SharesArg {
    /// The fixed probabilities with which the arms were logged, or `observed` to take them from the counts
    #[arg(long, value_name = "ARM=P,… | observed", value_parser = logger_shares, conflicts_with = "propensity")]
    pub shares: Option<LoggerShares>,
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
    #[arg(long, default_value = "error", value_parser = one_of(&[("error", Missing::Refuse), ("skip", Missing::Skip), ("zero", Missing::Zero), ("mean", Missing::Mean)]))]
    missing: Missing,
    /// What times count, if they are numbers
    #[arg(long, value_name = "UNIT", value_parser = one_of(&[("s", TimeUnit::Seconds), ("ms", TimeUnit::Milliseconds), ("us", TimeUnit::Microseconds), ("ns", TimeUnit::Nanoseconds), ("excel", TimeUnit::Excel)]))]
    time_unit: Option<TimeUnit>,
}

impl DialectArgs {
    pub fn dialect(&self) -> Dialect {
        let mut dialect = Dialect::default();
        (dialect.delimiter, dialect.header, dialect.decimal) = (self.delimiter, self.header, self.decimal);
        (dialect.date_order, dialect.missing, dialect.time_unit) = (self.date_order, self.missing, self.time_unit);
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
    #[arg(long, value_parser = one_of(&[("table", Format::Table), ("yahoo", Format::Yahoo), ("vw", Format::Vw), ("dsjson", Format::Vw)]))]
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
    /// Instead, one column of rewards for each arm, which bears its name
    #[arg(long, value_name = "COLS", conflicts_with_all = ["arm", "reward", "propensity", "label"])]
    rewards: Option<String>,
    /// One context for all arms [default: every column with no other role]
    #[arg(long, value_name = "COLS")]
    features: Option<String>,
    /// Instead, columns split evenly among the arms, in order
    #[arg(long, value_name = "COLS")]
    arm_features: Option<String>,
    /// The arms' own features, in a table with one row for each arm
    #[arg(long, value_name = "FILE")]
    arm_table: Option<PathBuf>,
    /// Its column of arms [default: the one named as --arm is]
    #[arg(long, value_name = "COL", requires = "arm_table")]
    arm_key: Option<String>,
    /// Features to one-hot encode although they hold numbers
    #[arg(long, value_name = "COLS")]
    categorical: Option<String>,
    /// Features to read as numbers, although their file declares them to be text
    #[arg(long, value_name = "COLS")]
    numeric: Option<String>,
    /// Columns of text whose words become features
    #[arg(long, value_name = "COLS")]
    text: Option<String>,
    /// Columns to leave out of the features
    #[arg(long, value_name = "COLS")]
    ignore: Option<String>,
    /// The most categories or words of one column; rarer ones share a feature [default: up to 256 whole, else the 128 commonest]
    #[arg(long, value_name = "N")]
    max_categories: Option<usize>,
    /// Whose event it is; intervals then allow for users who return
    #[arg(long, value_name = "COL")]
    user: Option<String>,
    /// The number of events that a row stands for
    #[arg(long, value_name = "COL")]
    weight: Option<String>,
    /// In a log of slates, with a row for each item shown: its position
    #[arg(long, value_name = "COL")]
    position: Option<String>,
    /// In a log of slates: which items were shown together
    #[arg(long, value_name = "COL", requires = "position")]
    request: Option<String>,
    /// What a unit of the reward column is worth
    #[arg(long, value_name = "NUMBER")]
    value: Option<f64>,
    /// What it costs to choose an arm, taken off its rewards
    #[arg(long, value_name = "ARM=COST,…", value_parser = amounts)]
    cost: Vec<Amounts>,
    /// Each event's arms, as a list or separated by spaces or | [default: all arms]
    #[arg(long, value_name = "COL")]
    offered: Option<String>,
    /// The logging policy's probability of its choice [default: uniform]
    #[arg(long, value_name = "COL")]
    propensity: Option<String>,
    /// Each event's load [default: 1]
    #[arg(long, value_name = "COL", conflicts_with = "trace")]
    load: Option<String>,
    /// Each event's time; events are put in its order, and a dated trace is joined by it
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// Take the log's own number of events in each hour or day as the load
    #[arg(long, value_name = "PERIOD", requires = "time", conflicts_with_all = ["trace", "load"], value_parser = one_of(&[("hour", 3600.0), ("day", 86_400.0)]))]
    traffic: Option<f64>,
    /// Put the events in a random order, for a sorted log with no times
    #[arg(long, conflicts_with = "time")]
    shuffle: bool,
    /// A fixed policy of your own, as the arm that it would choose; repeat it for more
    #[arg(long, value_name = "COL")]
    choice: Vec<String>,
    /// The same, as its probability of the logged arm
    #[arg(long, value_name = "COL")]
    target_probability: Vec<String>,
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

impl LogArgs {
    fn options(&self) -> LogOptions {
        let mut options = LogOptions::default();
        macro_rules! copy {
            ($($name:ident)*) => {$(options.$name.clone_from(&self.$name);)*};
        }
        copy!(format arm reward label features arm_features categorical offered propensity load scale intercept cross hash_dim);
        copy!(rewards time choice target_probability arm_table arm_key);
        copy!(numeric text ignore max_categories user weight position request value);
        options.cost = self.cost.iter().flat_map(|listed| listed.0.clone()).collect();
        options.dialect = self.dialect.dialect();
        options
    }

    pub fn is_unused(&self) -> bool {
        self.options() == LogOptions::default() && self.trace.trace.is_none() && !self.shuffle
    }

    /// What to open, for a policy that has seen no log and has no model of its own.
    pub fn request<'a>(&self, files: &'a [PathBuf], task: Task, seed: u64, caller: &Caller) -> Result<Request<'a>> {
        if files.iter().chain(&self.trace.trace).chain(&self.arm_table).filter(|file| file.as_os_str() == "-").count()
            > 1
        {
            refuse!("standard input (-) can be read only once");
        }
        // The delimiter and header flags are about the log; a trace is usually another kind of file.
        let mut dialect = self.dialect.dialect();
        (dialect.delimiter, dialect.header) = (None, None);
        let loads = match (self.trace.read(dialect)?, self.traffic) {
            (Some(trace), _) => LoadSource::Trace(trace, self.trace_every),
            (_, Some(period)) => LoadSource::Traffic(period),
            _ => LoadSource::Own,
        };
        let shuffle = self.shuffle.then_some(Seed::new(seed, 0));
        Ok(Request { loads, shuffle, stop: caller.stop.clone(), ..Request::new(files, self.options(), task) })
    }
}

/// The flags that `replay` and `tune` share.
#[derive(clap::Args)]
pub(super) struct ReplayArgs {
    /// Policies get their rewards this many at a time
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    delay: u64,
    /// Estimate missing propensities from the features
    #[arg(long, conflicts_with_all = ["propensity", "label", "rewards"])]
    pub estimate_propensity: bool,
    /// Repeats on parts of the log, which measure the luck of learning; with 0 no winner is named
    #[arg(long, value_name = "N", default_value_t = DEFAULT_REPEATS)]
    repeats: u32,
}

impl ReplayArgs {
    pub fn is_unused(&self) -> bool {
        (self.delay, self.estimate_propensity, self.repeats) == (1, false, DEFAULT_REPEATS)
    }

    pub fn of<'a>(&self, input: &'a Input, seed: u64) -> Replay<'a> {
        let replay =
            Replay::of(input).seed(Seed::new(seed, 0)).reward_model(input.model.with_hybrid(input.shape().hybrid));
        replay.delay(self.delay).repeats(self.repeats)
    }
}
