use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bandit_envs::{News, Seed, Visitor, write_simulated_sales};
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use crate::commands::Output;
use crate::report;
use crate::report::results::RESULTS_VERSION;
use bandit_eval::error::Result;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum NewsFormat {
    #[value(alias = "r6a")]
    Yahoo,
    Table,
}

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// A news log with changing article pools and a known truth
    News {
        /// The file to write; it is gzipped if its name ends in .gz
        file: PathBuf,
        /// Yahoo!'s R6A or CSV [default: table if the name has .csv in it, else yahoo]
        #[arg(long)]
        format: Option<NewsFormat>,
        /// The number of visits
        #[arg(long, value_name = "N", default_value_t = News::default().events)]
        events: u64,
        /// The number of articles on offer
        #[arg(long, value_name = "N", default_value_t = News::default().pool)]
        pool: usize,
        /// The number of visits between two new articles
        #[arg(long, value_name = "N", default_value_t = News::default().turnover)]
        turnover: u64,
        /// The share of visits not logged at random; above 0 it needs a table
        #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
        skew: f64,
        /// Also write each article's true click weights, as CSV
        #[arg(long, value_name = "FILE")]
        truth: Option<PathBuf>,
        /// The seed
        #[arg(long, value_name = "N", default_value_t = 1)]
        seed: u64,
    },
    /// An experiment in which each visitor to a shop got one of three offers at random
    Offers {
        /// The CSV file to write
        file: PathBuf,
        /// The number of visits
        #[arg(long, value_name = "N", default_value_t = 30_000)]
        events: u64,
        /// The seed
        #[arg(long, value_name = "N", default_value_t = 1)]
        seed: u64,
    },
    /// A shop's daily sales, to use as a load trace
    Sales {
        /// The CSV file to write
        file: PathBuf,
        /// The number of days
        #[arg(long, value_name = "N", default_value_t = 942)]
        days: usize,
        /// The seed
        #[arg(long, value_name = "N", default_value_t = 1)]
        seed: u64,
    },
}

fn write(file: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    report::write_with(file, |out| {
        if file.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case("gz")) {
            return fill(out);
        }
        let mut packed = GzEncoder::new(out, Compression::default());
        fill(&mut packed)?;
        packed.finish().map(drop)
    })
}

impl Command {
    pub fn run(self) -> Result<Output> {
        let (file, what, usage) = match self {
            Self::News { file, format, events, pool, turnover, skew, truth, seed } => {
                let mut news = News::default();
                let seed = Seed::new(seed, 0);
                news.events = events;
                news.pool = pool;
                news.turnover = turnover;
                news.skew = skew;
                let is_csv =
                    file.file_name().is_some_and(|name| name.to_string_lossy().to_lowercase().contains(".csv"));
                let is_table = format.map_or(is_csv, |format| format == NewsFormat::Table);
                write(&file, |out| if is_table { news.write_table(seed, out) } else { news.write_r6a(seed, out) })?;
                truth.map(|truth| write(&truth, |out| news.write_truth(seed, out))).transpose()?;
                let flags = if is_table {
                    " --arm article --reward click --propensity propensity --offered offered"
                } else {
                    ""
                };
                let usage = format!("replay {}{flags}", file.display());
                (file, format!("{events} simulated events"), usage)
            }
            Self::Offers { file, events, seed } => {
                write(&file, |out| Visitor::write_log(events, seed, out))?;
                let usage = format!("analyse {} --arm offer --reward click", file.display());
                (file, format!("{events} simulated visits"), usage)
            }
            Self::Sales { file, days, seed } => {
                write(&file, |out| write_simulated_sales(days, seed, out))?;
                let usage = format!("replay LOG --trace {}", file.display());
                (file, format!("{days} days of simulated sales"), usage)
            }
        };
        let text = format!("Wrote {what} to {}. Use it with: {usage}\n", file.display());
        let json = json!({ "version": RESULTS_VERSION, "file": file.to_string_lossy(), "provenance": "simulated", "usage": usage });
        Ok(Output { text, json, warnings: Vec::new() })
    }
}
