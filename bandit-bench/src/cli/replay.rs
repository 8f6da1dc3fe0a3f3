use bandit_policies::PolicyKind;
use std::path::{Path, PathBuf};

use bandit_envs::{Encoding, Log, Seed};
use bandit_policies::{Bandit, Snapshot};
use serde_json::json;

use super::log_args::{LogArgs, Opened};
use super::policy_args::PolicyArgs;
use super::{Output, wrote};
use crate::engine::policy;
use crate::error::{Result, refuse};
use crate::report::results::RESULTS_VERSION;
use crate::report::results::baseline;
use crate::report::stats;
use crate::report::{self, Chart, Line, Point, Table, number};
use crate::{Error, Estimates, PolicyReport, Replay, Report};

/// The key under which a snapshot keeps how its log was encoded.
const ENCODING_NOTE: &str = "encoding";
/// Below this effective sample size the intervals are rough.
const FEW_SAMPLES: f64 = 30.0;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The log's files, in order, plain or gzipped; - is standard input
    #[arg(value_name = "LOG", required = true)]
    files: Vec<PathBuf>,
    /// Stop each policy after this many matched events
    #[arg(long, value_name = "MATCHES", value_parser = clap::value_parser!(u64).range(1..))]
    stop_after: Option<u64>,
    /// The policy that the others are compared with [default: linucb if it runs, else the first]
    #[arg(long, value_name = "NAME", value_parser = super::policy_args::policy_name(), hide_possible_values = true)]
    baseline: Option<&'static PolicyKind>,
    /// Write the one policy's snapshot when done: JSON if the name ends in .json, else RON
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Start from this snapshot, with its settings and its encoding of features
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
    /// The seed of the policies' random choices
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The folder for replay.svg, replay.png and replay.csv
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
    #[command(flatten)]
    policies: PolicyArgs,
    #[command(flatten)]
    log: LogArgs,
}

fn restore(file: &Path) -> Result<(Bandit, Option<Encoding>)> {
    let in_file = |error| match error {
        error @ bandit_policies::SnapshotError::Io { .. } => Error::from(error),
        error => Error::from(error).within(file.display()),
    };
    let snapshot = Snapshot::load(file).map_err(in_file)?;
    let encoding = snapshot.note(ENCODING_NOTE).map(serde_json::from_str).transpose();
    let encoding = encoding
        .map_err(|error| Error::Invalid(format!("{}: its encoding note is unreadable: {error}", file.display())))?;
    Ok((snapshot.restore().map_err(in_file)?, encoding))
}

impl Args {
    /// The resumed policy, if any, and a fresh one for each other name.
    fn policies(
        &self,
        names: &[&'static PolicyKind],
        mut resumed: Option<Bandit>,
        opened: &mut Opened,
    ) -> Result<Vec<Bandit>> {
        let shape = opened.log.shape();
        if let Some(policy) = &resumed {
            if policy.dim() != shape.dim {
                refuse!("the saved policy takes {} features, but this log has {}", policy.dim(), shape.dim);
            }
            if self.policies.has_settings() {
                opened
                    .warnings
                    .push(format!("the resumed {} keeps its saved settings, whatever the flags say", policy.name()));
            }
        }
        let make = |&name: &&'static PolicyKind| match resumed.take_if(|policy| policy.name() == name.to_string()) {
            Some(policy) => Ok(policy),
            None => {
                let settings = self.policies.spec(name, opened.model)?;
                opened.warnings.extend(policy::approximation(&settings));
                policy::build(&settings, shape, &opened.loads, Seed::new(self.seed, 0))
                    .map_err(|error| error.within(name))
            }
        };
        names.iter().map(make).collect()
    }

    fn names(&self, resumed: Option<&Bandit>) -> Result<Vec<&'static PolicyKind>> {
        let saved = resumed.map(|policy| policy.spec().policy);
        let names = match saved {
            Some(saved) if self.policies.names.is_empty() => vec![saved],
            _ => self.policies.names(),
        };
        if let Some(saved) = saved.filter(|saved| !names.contains(saved)) {
            refuse!("the snapshot holds {saved}, which --policy does not list; add it, or drop --policy");
        }
        if self.save.is_some() && names.len() != 1 {
            refuse!("--save writes one policy; name exactly one with --policy");
        }
        if let Some(baseline) = self.baseline.filter(|baseline| !names.contains(baseline)) {
            refuse!("--baseline {baseline} is not among the policies; add --policy {baseline}");
        }
        Ok(names)
    }

    pub fn run(self) -> Result<Output> {
        self.policies.settings()?;
        let (resumed, encoding) = self.resume.as_deref().map(restore).transpose()?.unzip();
        let names = self.names(resumed.as_ref())?;
        let model = resumed.as_ref().map(|policy| policy.model().into()).or(self.policies.model);
        let mut opened = self.log.open(&self.files, model, encoding.flatten().as_ref())?;
        let mut policies = self.policies(&names, resumed, &mut opened)?;
        report::make_folder(&self.out)?;
        self.save.as_deref().and_then(Path::parent).map(report::make_folder).transpose()?;

        let chosen = names.iter().position(|&name| Some(name) == self.baseline);
        let index = chosen.unwrap_or_else(|| baseline(policies.iter().map(Bandit::name)));
        let replay = Replay::new(&opened.log)
            .under(&opened.loads)
            .baseline(index)
            .stop_after(self.stop_after.unwrap_or(u64::MAX));
        let report = replay.reward_model(opened.model.with_hybrid(opened.log.shape().hybrid)).run(&mut policies)?;

        let findings = Findings { opened: &opened, names: &names, baseline: names[index], report: &report };
        report::write_figure(&self.out, "replay", "Replay", &[findings.chart()])?;
        let mut text = opened.text() + &findings.text() + &wrote("replay.svg, replay.png and replay.csv", &self.out);
        if let Some(file) = &self.save {
            policies[0].snapshot().with_note(ENCODING_NOTE, json!(opened.log.encoding()).to_string()).save(file)?;
            text += &wrote(&format!("the snapshot of {}", names[0]), file);
        }

        let (warnings, mut json) = (findings.warnings(), json!(report));
        for (index, policy) in policies.iter().enumerate() {
            json["policies"][index]["policy"] = policy.name().into();
            json["policies"][index]["thresholds"] = json!(policy.thresholds());
        }
        (json["version"], json["baseline"], json["warnings"]) =
            (RESULTS_VERSION.into(), json!(names[index]), json!(warnings));
        (json["provenance"], json["input"], json["dim"]) =
            (json!(opened.provenance), json!(opened.description), policies[0].dim().into());
        Ok(Output { text, json, warnings })
    }
}

struct Findings<'a> {
    opened: &'a Opened,
    names: &'a [&'static PolicyKind],
    baseline: &'static PolicyKind,
    report: &'a Report,
}

impl Findings<'_> {
    fn rows(&self) -> impl Iterator<Item = (String, &PolicyReport)> {
        self.names.iter().map(|name| name.to_string()).zip(&self.report.policies)
    }

    fn text(&self) -> String {
        let title = format!(
            "Sums over matched events{}",
            self.opened.provenance.map(|words| format!(" ({words})")).unwrap_or_default()
        );
        let mut sums =
            Table::new(&title, ["policy", "events", "matches", "reward", "actual reward", "effective sample size"]);
        let header = ["policy", "replay", "ips", "snips", "dr"];
        let mut values = Table::new("Actual reward per event [95% interval]", header);
        let mut differences = Table::new(&format!("Paired difference from {}", self.baseline), header);
        let row = |name: &str, e: Estimates| {
            [name.to_owned()].into_iter().chain([e.replay, e.ips, e.snips, e.dr].map(stats::cell))
        };
        for (name, policy) in self.rows() {
            values.push(row(&name, policy.estimates));
            policy.difference.into_iter().for_each(|difference| differences.push(row(&name, difference)));
            let sum = |value: f64| {
                if (1.0..1e12).contains(&value.abs()) {
                    ((value * 1e3).round() / 1e3).to_string()
                } else {
                    number(value)
                }
            };
            let size = format!("{:.0}", policy.effective_sample_size);
            sums.push([
                name,
                policy.events.to_string(),
                policy.matches.to_string(),
                sum(policy.reward),
                sum(policy.actual_reward),
                size,
            ]);
        }
        [sums, values, differences]
            .iter()
            .filter(|table| table.rows.len() > 1)
            .map(|table| format!("{table}\n"))
            .collect()
    }

    fn chart(&self) -> Chart {
        let line = |(name, policy): (String, &PolicyReport)| {
            let curve = [(0, 0.0)].iter().chain(&policy.curve);
            Line::new(&name, &name, curve.map(|&(events, reward)| Point::exact(events as f64, reward)))
        };
        let caption =
            self.opened.provenance.into_iter().chain(["summed over matched events"]).collect::<Vec<_>>().join("; ");
        Chart::new(&self.opened.name, &caption, "event", "actual reward", self.rows().map(line))
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings =
            [self.opened.warnings.clone(), self.report.skipped.lines(), self.report.warnings.clone()].concat();
        let named = |wanted: fn(&PolicyReport) -> bool| {
            let names: Vec<String> = self.rows().filter(|(_, policy)| wanted(policy)).map(|(name, _)| name).collect();
            (!names.is_empty()).then(|| names.join(", "))
        };
        if let Some(names) =
            named(|policy| policy.difference.is_some_and(|difference| difference.dr.is_none_or(|dr| dr.contains(0.0))))
        {
            warnings.push(format!(
                "the data cannot tell {names} apart from {}: the paired dr interval includes 0",
                self.baseline
            ));
        }
        if let Some(names) = named(|policy| policy.effective_sample_size < FEW_SAMPLES) {
            warnings.push(format!(
                "the effective sample size of {names} is below {FEW_SAMPLES}, so the intervals are rough"
            ));
        }
        warnings
    }
}
