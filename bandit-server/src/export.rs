//! The joined log as a file, with one row for each chosen arm. The readers know its columns by their names.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::PathBuf;

use bandit_policies::{Record, Value};
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value as Json, json};

use crate::database::Database;
use crate::failure::{Failure, Result, refuse};
use crate::flags::Storage;
use crate::model::Model;
use crate::records::{Decision, State};

const OWN_COLUMNS: [&str; 11] = [
    "_id",
    "_time",
    "_position",
    "_arm",
    "_reward",
    "_propensity",
    "_load",
    "_offered",
    "_arm_features",
    "_rewarded",
    "_counts",
];
const MOST_REMEMBERED: usize = 20_000;
const MOST_CSV_COLUMNS: usize = 10_000;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    storage: Storage,
    /// The file to write: CSV if its name has .csv in it, else JSON Lines; gzipped if it ends in .gz
    file: PathBuf,
    /// Also write decisions that still wait or were never activated; this biases an analysis, so it is for audits
    #[arg(long)]
    all: bool,
    /// Also write the model as it was last saved, for predict, Rust or Python
    #[arg(long, value_name = "FILE")]
    save_model: Option<PathBuf>,
}

type Row = Vec<(String, Json)>;

fn cells(record: &Record) -> impl Iterator<Item = (String, Json)> {
    record.values().into_iter().map(|(name, value)| {
        let value = match value {
            Value::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => json!(number as i64),
            Value::Number(number) => json!(number),
            Value::Text(text) => json!(text),
            Value::Bool(flag) => json!(flag),
            Value::List(numbers) => json!(numbers),
            _ => Json::Null,
        };
        (if OWN_COLUMNS.contains(&name) { format!("_{name}") } else { name.into() }, value)
    })
}

/// What a first pass finds, since every row needs the same columns.
#[derive(Default)]
struct Layout {
    has_loads: bool,
    has_slates: bool,
    /// The place of each column.
    columns: HashMap<String, usize>,
}

struct Export<'a> {
    args: &'a Args,
    database: Database,
    /// The last decision to write, and the clock as of the start.
    last: i64,
    clock: i64,
    /// The last decision whose wait was over by then.
    closed: i64,
    usual_load: f64,
}

impl Export<'_> {
    fn each_decision(&mut self, mut visit: impl FnMut(&Self, &Decision) -> Result<()>) -> Result<()> {
        let mut number = 0;
        loop {
            let decisions =
                Decision::closed_after(&mut self.database, number, if self.args.all { i64::MAX } else { self.clock })?;
            let Some(last) = decisions.last().filter(|_| number < self.last) else { return Ok(()) };
            let mut wanted =
                decisions.iter().filter(|own| own.number <= self.last && (self.args.all || own.is_active()));
            wanted.try_for_each(|decision| visit(self, decision))?;
            number = last.number;
        }
    }

    /// An arm's features are written when they are new or have changed. `written` remembers them.
    fn rows(&self, decision: &Decision, layout: &Layout, written: &mut HashMap<String, Json>) -> Vec<Row> {
        let (ask, time) = (&decision.ask, jiff::Timestamp::from_millisecond(decision.time).unwrap_or_default());
        let features = ask.arms.iter().filter(|arm| !arm.features.is_empty());
        let mut news: serde_json::Map<_, _> =
            features.map(|arm| (arm.id.text.clone(), cells(&arm.features).collect())).collect();
        if written.len() > MOST_REMEMBERED {
            written.clear();
        }
        news.retain(|arm, own| written.insert(arm.clone(), own.clone()).as_ref() != Some(own));
        let row = |(position, item, reward): (usize, &crate::records::Item, f64)| {
            let is_offered = |at: &usize| item.among.is_empty() || item.among.binary_search(at).is_ok();
            let offered: Vec<&str> =
                (0..ask.arms.len()).filter(is_offered).map(|at| ask.arms[at].id.text.as_str()).collect();

            let own = [
                Some(json!(decision.id)),
                Some(json!(format!("{time:.3}"))),
                layout.has_slates.then(|| json!(position)),
                Some(json!(item.arm)),
                Some(json!(reward)),
                Some(json!(item.probability)),
                layout.has_loads.then(|| json!(ask.load.unwrap_or(self.usual_load))),
                Some(json!(offered)),
                (position == 0 && !news.is_empty()).then(|| json!(json!(news).to_string())),
                Some(json!(decision.outcome.reward(position).is_some())),
                self.args.all.then(|| json!(decision.is_active() && decision.number <= self.closed)),
            ];
            let own = OWN_COLUMNS.into_iter().zip(own).filter_map(|(name, value)| Some((name.to_owned(), value?)));
            let mut row: Row = own.chain(cells(&ask.context)).collect();
            // Of two fields with one name, the last counts.
            let places: HashMap<String, usize> = row.iter().map(|(name, _)| name.clone()).zip(0..).collect();
            let mut place = 0..;
            row.retain(|(name, _)| place.next() == Some(places[name]));
            row
        };
        decision.earnings().map(row).collect()
    }

    fn write_json(&mut self, layout: &Layout, out: &mut dyn Write) -> Result<()> {
        let mut written = HashMap::new();
        self.each_decision(|export, decision| {
            for row in export.rows(decision, layout, &mut written) {
                let fields: Vec<String> =
                    row.into_iter().map(|(name, value)| format!("{}:{value}", json!(name))).collect();
                writeln!(out, "{{{}}}", fields.join(","))?;
            }
            Ok(())
        })
    }

    fn write_csv(&mut self, layout: &mut Layout, out: &mut dyn Write) -> Result<()> {
        let mut written = HashMap::new();
        self.each_decision(|export, decision| {
            for (name, _) in export.rows(decision, layout, &mut written).into_iter().flatten() {
                let place = layout.columns.len();
                layout.columns.entry(name).or_insert(place);
            }
            if layout.columns.len() > MOST_CSV_COLUMNS {
                refuse!("the contexts have over {MOST_CSV_COLUMNS} different fields; name a .jsonl file instead");
            }
            Ok(())
        })?;
        let (mut csv, mut header) = (csv::Writer::from_writer(out), vec![String::new(); layout.columns.len()]);
        layout.columns.iter().for_each(|(name, &place)| header[place] = inert(name));
        csv.write_record(&header)?;
        written.clear();
        self.each_decision(|export, decision| {
            for row in export.rows(decision, layout, &mut written) {
                let mut texts = vec![String::new(); header.len()];
                for (name, value) in row.into_iter().filter(|(_, value)| !value.is_null()) {
                    texts[layout.columns[&name]] = value.as_str().map_or_else(|| value.to_string(), inert);
                }
                csv.write_record(texts)?;
            }
            Ok(())
        })?;
        Ok(csv.flush()?)
    }
}

/// A spreadsheet would run text that starts like a formula. The readers trim the space that prevents it.
fn inert(text: &str) -> String {
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    format!("{}{text}", if is_formula { " " } else { "" })
}

impl Args {
    pub fn run(&self) -> Result<()> {
        let mut database = Database::open(&self.storage.place())?;
        database.version()?;
        let (state, model) = (State::read(&mut database, false)?, Model::load(&mut database)?);
        let usual_load =
            model.as_ref().and_then(|model| model.policy.encoder()).map_or(1.0, |encoder| encoder.load_unit());
        let clock = state.clock_at(database.time()?);
        let first_open = database.query_one(
            "SELECT min(number) FROM bandit_decisions WHERE number > $1 AND deadline > $2",
            &[model.as_ref().map_or(0, |own| own.progress.number).into(), clock.into()],
        )?[0]
            .integer();
        let closed = if first_open > 0 { state.decisions.min(first_open - 1) } else { state.decisions };
        let mut export = Export { args: self, database, last: state.decisions, clock, closed, usual_load };
        let (mut layout, mut count) = (Layout::default(), 0u64);
        export.each_decision(|_, decision| {
            layout.has_loads |= decision.ask.load.is_some();
            layout.has_slates |= decision.choice.items.len() > 1;
            count += 1;
            Ok(())
        })?;

        let name = self.file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if [".parquet", ".zst", ".xlsx"].iter().any(|ending| name.ends_with(ending)) {
            refuse!("the export is JSON Lines or CSV, plain or gzipped; name a .jsonl or .csv file");
        }
        let mut fill = |out: &mut dyn Write| {
            let outcome = match name.contains(".csv") && count > 0 {
                true => export.write_csv(&mut layout, out),
                false => export.write_json(&layout, out),
            };
            outcome.map_err(|failure| io::Error::other(failure.message))
        };
        let written = bandit_policies::files::replace(&self.file, true, |out| {
            if !name.ends_with(".gz") {
                return fill(out);
            }
            let mut packed = GzEncoder::new(out, Compression::fast());
            fill(&mut packed).and_then(|()| packed.finish().map(drop))
        });
        written.map_err(|cause| Failure::from(cause).within(self.file.display()))?;
        self.save_model.iter().zip(&model).try_for_each(|(file, model)| model.policy.save(file))?;
        eprintln!("Wrote {count} decisions to {}.", self.file.display());
        if !self.all && closed < state.decisions {
            eprintln!("{} more still wait for their rewards, and were left out.", state.decisions - closed);
        }
        Ok(())
    }
}
