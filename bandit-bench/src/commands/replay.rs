//! `replay`: what policies would have earned on a log, while they learnt.

use std::num::NonZeroU64;
use std::path::PathBuf;

use bandit_core::words::printable;
use bandit_envs::{Log, Seed};
use bandit_eval::error::{Result, refuse};
use bandit_eval::input::{Input, Task};
use bandit_eval::{DEFAULT_REPEATS, Finding, Replay, guards};
use bandit_policies::{Bandit, Encoder, Policy, PolicyKind};
use serde::Deserialize;
use serde_json::{Value, json};

use super::caller::Caller;
use super::keywords::defaults;
use super::learning_args::{LearningArgs, Lineup, Purpose};
use super::output::{Output, with_input, wrote};
use super::policy_args::USUAL;
use super::replay_report::Presentation;
use crate::report::results::baseline;
use crate::report::{make_folder, prepare, write_figure};

#[derive(clap::Args, Deserialize)]
#[serde(default = "defaults")]
pub(crate) struct ReplayArgs {
    /// Policies get their rewards this many at a time
    #[arg(long, value_name = "N", default_value = "1")]
    delay: NonZeroU64,
    /// Estimate missing propensities from the features
    #[arg(long, conflicts_with_all = ["propensity", "label", "rewards"])]
    pub estimate_propensity: bool,
    /// Repeats on parts of the log, which measure the luck of learning; with 0 no winner is named
    #[arg(long, value_name = "N", default_value_t = DEFAULT_REPEATS)]
    repeats: u32,
}

impl ReplayArgs {
    pub fn is_unused(&self) -> bool {
        self.delay.get() == 1 && !self.estimate_propensity && self.repeats == DEFAULT_REPEATS
    }

    pub fn of<'a>(&self, input: &'a Input, seed: u64) -> Replay<'a> {
        Replay::of(input)
            .seed(Seed::new(seed, 0))
            .reward_model(input.model.with_hybrid(input.shape().hybrid))
            .delay(self.delay.get())
            .repeats(self.repeats)
    }
}

/// Makes a policy of the caller's own. It is given the log's encoder, which knows the arms' names.
type MakePolicy = Box<dyn FnOnce(&Encoder) -> Box<dyn Policy> + Send>;

/// What `replay` is asked.
#[derive(clap::Args, Deserialize)]
#[serde(default = "defaults")]
pub struct ReplayRequest {
    /// The log's files or folders, in order, plain or packed with gzip or zstd; - is standard input
    #[arg(value_name = "LOG", required = true)]
    pub files: Vec<PathBuf>,
    /// Policies of the caller's own, with their names. They run after the built-in ones.
    #[arg(skip)]
    #[serde(skip)]
    pub own_policies: Vec<(String, MakePolicy)>,
    /// Stop each policy after this many matched events
    #[arg(long, value_name = "MATCHES")]
    stop_after: Option<NonZeroU64>,
    /// The policy, or the column of --choice, that the others are compared with [default: linucb if it runs, else the first]
    #[arg(long, value_name = "NAME")]
    baseline: Option<String>,
    /// Write the one policy's snapshot when done. It has learnt only from matches; `train` uses every event
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// The folder for replay.html, replay.svg, replay.png and replay.csv
    #[arg(long, value_name = "DIR", default_value = "results")]
    pub out: Option<PathBuf>,
    /// The seed of all random choices
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    #[serde(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    #[serde(flatten)]
    learning: LearningArgs,
}

/// What `replay` gives.
pub struct Replayed {
    /// The report, as one page.
    pub html: String,
    /// The tables and the answer.
    pub output: Output,
}

fn as_json(presentation: &Presentation<'_>, built_in: &[Bandit]) -> Value {
    let Presentation { input, report, baseline } = presentation;
    let mut json = json!(report);
    for index in 0..report.policies.len() {
        let policy = built_in.get(index);
        json["policies"][index]["thresholds"] = json!(policy.and_then(Bandit::thresholds));
        json["policies"][index]["health"] = json!(policy.and_then(Bandit::health));
    }

    json["baseline"] = json!(report.policies[*baseline].policy);
    json["warnings"] = json!(input.warnings);
    json["left_out"] = json!(input.file.left_out());
    json
}

impl ReplayRequest {
    /// The baseline, if it names a built-in policy.
    fn built_in_baseline(&self) -> Option<&'static PolicyKind> {
        PolicyKind::named(self.baseline.as_ref()?).ok()
    }

    /// Refuses what is wrong whatever the log holds, before that is read.
    fn lineup(&self, caller: &Caller) -> Result<Lineup> {
        let spelling = caller.spelling;
        let lineup = self.learning.lineup(if self.own_policies.is_empty() { &USUAL } else { &[] })?;
        if self.save.is_some() && lineup.kinds.len() != 1 {
            refuse!("{} writes one policy; name exactly one with {}", spelling.name("save"), spelling.name("policy"));
        }
        if let Some(kind) = self.built_in_baseline().filter(|kind| !lineup.kinds.contains(kind)) {
            let [given, cure] = ["baseline", "policy"].map(|option| spelling.with(option, kind.name()));
            refuse!("{given} is not among the policies; add {cure}");
        }
        Ok(lineup)
    }

    /// The baseline's place among the policies that are run and then the log's own columns of choices.
    fn baseline(&self, names: &[String], input: &Input, caller: &Caller) -> Result<usize> {
        let Some(wanted) = self.built_in_baseline().map(|kind| kind.name()).or(self.baseline.as_deref()) else {
            return Ok(baseline(names.iter().map(String::as_str)));
        };
        let columns = input.target_names().into_iter().map(|name| format!("column:{name}"));
        let all: Vec<String> = names.iter().cloned().chain(columns).collect();
        match all.iter().position(|name| name == wanted || name.strip_prefix("column:") == Some(wanted)) {
            Some(index) => Ok(index),
            None => {
                let given = caller.spelling.with("baseline", wanted);
                refuse!("{given} is not among the policies, which are {}", all.join(", "))
            }
        }
    }

    /// Replays the log, and writes the report and the policy if places were named for them.
    pub fn run(mut self, caller: &Caller) -> Result<Replayed> {
        let lineup = self.lineup(caller)?;
        let estimates_propensities = self.replay.estimate_propensity;
        let purpose = Purpose { files: &self.files, task: Task::Replay, seed: self.seed, estimates_propensities };
        let (mut input, mut built_in) = self.learning.open(lineup, &purpose, caller)?;
        self.out.as_deref().map(make_folder).transpose()?;
        self.save.as_deref().map(|file| prepare(file, &self.files)).transpose()?;

        let encoder = input.file.encoder().clone();
        let mut names: Vec<String> = built_in.iter().map(|policy| policy.name().into()).collect();
        let mut own_policies = Vec::new();
        for (name, make) in self.own_policies.drain(..) {
            names.push(name);
            own_policies.push(make(&encoder));
        }
        let baseline = self.baseline(&names, &input, caller)?;
        let stop_after = self.stop_after.map_or(u64::MAX, u64::from);
        let replay = self.replay.of(&input, self.seed).names(&names).baseline(baseline).stop_after(stop_after);
        let health_before: Vec<_> = built_in.iter().map(Bandit::health).collect();
        let mut policies: Vec<_> = built_in.iter_mut().map(|policy| policy as &mut dyn Policy).collect();
        policies.extend(own_policies.iter_mut().map(|policy| policy as &mut dyn Policy));
        let report = replay.run_all(&mut policies)?;

        input.note(report.skipped.kinds().iter().cloned().map(Finding::Skipped));
        input.note(report.findings.iter().cloned());
        for (policy, before) in built_in.iter().zip(health_before) {
            input.note(guards::findings(policy, before));
        }
        let presentation = Presentation { input: &input, report: &report, baseline };
        self.present(&presentation, &mut built_in, caller)
    }

    fn present(&self, presentation: &Presentation<'_>, built_in: &mut [Bandit], caller: &Caller) -> Result<Replayed> {
        let page = presentation.page()?;
        let mut text = presentation.input.text() + &presentation.text();
        if let Some(folder) = &self.out {
            write_figure(folder, "replay", "Replay", &[presentation.sums_chart()])?;
            page.write(&folder.join("replay.html"))?;
            text += &wrote("replay.html, replay.svg, replay.png and replay.csv", folder);
        }
        if let Some(file) = &self.save {
            presentation.input.save(&mut built_in[0], file)?;
            text += &wrote(&format!("the snapshot of {}", built_in[0].name()), file);
        }
        let text = format!("{}\n\n{}\n", text.trim_end(), printable(&presentation.answer()));
        let input = presentation.input;
        let json = with_input(as_json(presentation, built_in), input, &input.findings, caller.spelling);
        Ok(Replayed { html: page.finish(), output: Output { text, json, warnings: input.warnings.clone() } })
    }
}
