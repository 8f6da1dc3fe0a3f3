//! `train`: a policy learns every event of a log.

use std::path::PathBuf;

use bandit_core::words::{grouped, printable};
use bandit_envs::Seed;
use bandit_eval::error::{Result, refuse};
use bandit_eval::input::Task;
use bandit_eval::train::{HeldOut, RowOrder, Training, train};
use bandit_policies::{Bandit, fresh_seed};
use serde::Deserialize;
use serde_json::json;

use super::caller::Caller;
use super::keywords::defaults;
use super::learning_args::{LearningArgs, Purpose};
use super::output::{Output, with_input, wrote};
use crate::report::prepare;

/// What `train` is asked.
#[derive(clap::Args, Deserialize)]
#[serde(default = "defaults")]
pub struct TrainRequest {
    /// The log's files or folders, in order, plain or packed with gzip or zstd; - is standard input
    #[arg(value_name = "LOG", required = true)]
    pub files: Vec<PathBuf>,
    /// The snapshot to write: binary if the name ends in .bin, JSON if in .json, else RON
    #[arg(long, value_name = "FILE", required = true)]
    save: Option<PathBuf>,
    /// Do not work out what the policy earns on held-out events
    #[arg(long)]
    no_value: bool,
    /// The seed of all random choices [default: 1, and a new one for the saved policy's draws]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    #[serde(flatten)]
    learning: LearningArgs,
}

/// What `train` gives.
pub struct Trained {
    /// The policy, with the log's encoder.
    pub policy: Bandit,
    /// How it was trained, and what it earns.
    pub output: Output,
}

fn order_sentence(order: RowOrder, caller: &Caller) -> String {
    let [time, shuffle] = ["time", "shuffle"].map(|flag| caller.spelling.name(flag));
    match order {
        RowOrder::Ignored => {
            format!("The order of the rows played no part. Give {time} if the world may have changed.\n")
        }
        RowOrder::GivenAsTime => "The rows were learnt in order of time.\n".into(),
        RowOrder::TakenForTime => format!(
            "The rewards' level moves along the rows, so their order was taken for time. Give {shuffle} if it is not.\n"
        ),
    }
}

fn held_out_sentence(held_out: &HeldOut, policy: &Bandit, mark: &str) -> String {
    let Some(value) = held_out.value else {
        return format!("There is no held-out value: {}.\n", printable(held_out.reason.as_deref().unwrap_or_default()));
    };
    let unit = if policy.position_weights().is_empty() { "event" } else { "slate" };
    format!(
        "Held-out value{mark}: {value} per {unit}, on the last {} events before it learnt them. \
         `analyse` compares a model with the best single arm.\n",
        grouped(held_out.events)
    )
}

impl TrainRequest {
    /// Trains the policy, and saves it if a file was named.
    pub fn run(self, caller: &Caller) -> Result<Trained> {
        let lineup = self.learning.lineup(&["auto"])?;
        if lineup.kinds.len() != 1 {
            refuse!("`train` writes one policy; name exactly one with {}", caller.spelling.name("policy"));
        }
        self.save.as_deref().map(|file| prepare(file, &self.files)).transpose()?;
        let seed = self.seed.unwrap_or(1);
        let purpose = Purpose { files: &self.files, task: Task::Train, seed, estimates_propensities: false };
        let (mut input, mut policies) = self.learning.open(lineup, &purpose, caller)?;
        let mut policy = policies.remove(0);
        let is_new = policy.updates() == 0;
        let Training { events, order, held_out } = train(&mut policy, &mut input, Seed::new(seed, 0), !self.no_value)?;
        // A resumed policy keeps its seed, so that its users keep their keyed draws.
        if let Some(seed) = self.seed.or(is_new.then(fresh_seed)) {
            policy.reseed(seed);
        }
        policy.set_encoder(input.encoder_after_learning()?)?;

        let mark = input.provenance.map(|words| format!(" ({words})")).unwrap_or_default();
        let mut text = input.text();
        text.extend(order.map(|order| order_sentence(order, caller)));
        if let Some(file) = &self.save {
            policy.save(file)?;
            text += &wrote(&format!("{}, trained on {events} events{mark},", policy.name()), file);
        }
        text.extend(held_out.as_ref().map(|held_out| held_out_sentence(held_out, &policy, &mark)));
        let json = json!({
            "policy": policy.name(),
            "events": events,
            "updates": policy.updates(),
            "file": self.save.as_ref().map(|file| file.to_string_lossy()),
            "health": policy.health(),
            "row_order": order,
            "held_out": held_out,
            "warnings": input.warnings,
        });
        let json = with_input(json, &input, &input.findings, caller.spelling);
        Ok(Trained { policy, output: Output { text, json, warnings: input.warnings } })
    }
}
