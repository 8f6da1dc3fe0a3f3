use std::path::PathBuf;

use bandit_envs::Log;
use bandit_policies::{Bandit, Policy, PolicyKind};
use serde_json::json;

use super::learning_args::{LearningArgs, prepare};
use super::log_args::ReplayArgs;
use super::policy_args::USUAL;
use super::{Caller, Output, wrote};
use crate::error::{Result, refuse};
use crate::report::results::{RESULTS_VERSION, baseline};
use crate::report::{self, printable};
use crate::studies::findings::Findings;
use bandit_eval::guards;
use bandit_eval::input::Task;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Stop each policy after this many matched events
    #[arg(long, value_name = "MATCHES", value_parser = clap::value_parser!(u64).range(1..))]
    stop_after: Option<u64>,
    /// The policy, or the column of --choice, that the others are compared with [default: linucb if it runs, else the first]
    #[arg(long, value_name = "NAME")]
    baseline: Option<String>,
    /// Write the one policy's snapshot when done. It has learnt only from matches; `train` uses every event
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// The folder for replay.html, replay.svg, replay.png and replay.csv
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
    #[command(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    learning: LearningArgs,
}

impl Args {
    pub fn run(self, caller: &mut Caller) -> Result<Output> {
        let defaults = if caller.policies.is_empty() { &USUAL[..] } else { &[] };
        let kind = self.baseline.as_ref().and_then(|name| PolicyKind::named(name).ok());
        let (input, mut policies) =
            self.learning.open((Task::Replay, self.replay.estimate_propensity), caller, defaults, |names| {
                if self.save.is_some() && names.len() != 1 {
                    refuse!("--save writes one policy; name exactly one with --policy");
                }
                match kind.filter(|baseline| !names.contains(baseline)) {
                    Some(baseline) => {
                        refuse!("--baseline {baseline} is not among the policies; add --policy {baseline}")
                    }
                    None => Ok(()),
                }
            })?;
        _ = caller.encoder.set(input.file.encoding().encoder()?);
        report::make_folder(&self.out)?;
        self.save.as_deref().map(prepare).transpose()?;
        let names: Vec<String> = policies
            .iter()
            .map(|policy| policy.name().into())
            .chain(caller.policies.iter().map(|(name, _)| name.clone()))
            .collect();
        let all: Vec<String> =
            names.iter().cloned().chain(input.target_names().iter().map(|name| format!("column:{name}"))).collect();
        let wanted = kind.map(|kind| kind.name()).or(self.baseline.as_deref());
        let chosen = all.iter().position(|name| {
            wanted.is_some_and(|wanted| name == wanted || name.strip_prefix("column:") == Some(wanted))
        });
        if let (Some(wanted), None) = (wanted, chosen) {
            refuse!("--baseline {wanted} is not among the policies, which are {}", all.join(", "));
        }
        let baseline = chosen.unwrap_or_else(|| baseline(policies.iter().map(Bandit::name)));
        let replay = self
            .replay
            .of(&input, self.learning.seed)
            .names(&names)
            .baseline(baseline)
            .stop_after(self.stop_after.unwrap_or(u64::MAX));
        let health: Vec<_> = policies.iter().map(Bandit::health).collect();
        let all = policies
            .iter_mut()
            .map(|policy| policy as &mut dyn Policy)
            .chain(caller.policies.iter_mut().map(|(_, policy)| policy as &mut dyn Policy));
        let mut report = replay.run_all(&mut all.collect::<Vec<_>>())?;
        report
            .warnings
            .extend(policies.iter().zip(health).flat_map(|(policy, before)| guards::warnings(policy, before)));

        let findings = Findings { input: &input, baseline, report: &report };
        findings.write(&self.out)?;
        let mut text =
            input.text() + &findings.text() + &wrote("replay.html, replay.svg, replay.png and replay.csv", &self.out);
        if let Some(file) = &self.save {
            input.save(&mut policies[0], file)?;
            text += &wrote(&format!("the snapshot of {}", names[0]), file);
        }
        let (warnings, mut json) = (findings.warnings(), json!(report));
        (0..report.policies.len()).for_each(|index| {
            json["policies"][index]["thresholds"] = json!(policies.get(index).and_then(Bandit::thresholds));
            json["policies"][index]["health"] = json!(policies.get(index).and_then(Bandit::health));
        });
        (json["version"], json["baseline"], json["warnings"]) =
            (RESULTS_VERSION.into(), json!(report.policies[baseline].policy), json!(warnings));
        json["left_out"] = json!(input.file.left_out());
        (json["provenance"], json["input"], json["dim"]) =
            (json!(input.provenance), json!(input.description), input.shape().dim.into());
        Ok(Output { text: format!("{text}\n{}\n", printable(&findings.answer())), json, warnings })
    }
}
