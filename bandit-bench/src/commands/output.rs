//! What a command has to say.

use std::path::Path;

use bandit_envs::Log;
use bandit_eval::Finding;
use bandit_eval::input::Input;
use serde_json::{Value, json};

use super::cures;
use crate::report::results::RESULTS_VERSION;
use crate::spelling::Spelling;

/// A command's result, written out for people and for programs.
#[derive(Default)]
pub struct Output {
    /// The tables and sentences.
    pub text: String,
    /// The object that `--json` prints.
    pub json: Value,
    /// Reasons to doubt the result.
    pub warnings: Vec<String>,
}

/// The line that tells of a file.
pub(crate) fn wrote(what: &str, place: &Path) -> String {
    format!("Wrote {what} to {}\n", place.display())
}

/// Adds what every command on a log tells: how that was read, and the findings with their cures.
pub(super) fn with_input(mut json: Value, input: &Input, findings: &[Finding], spelling: Spelling) -> Value {
    let with_cure = |finding: &Finding| json!({ "kind": finding.kind(), "text": cures::sentence(finding, spelling), "columns": finding.columns() });
    json["findings"] = findings.iter().map(with_cure).collect();
    json["version"] = json!(RESULTS_VERSION);
    json["provenance"] = json!(input.provenance);
    json["input"] = json!(input.description);
    json["dim"] = json!(input.shape().dim);
    json
}
