use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

/// A scratch folder in which the program runs.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The files directly in a folder.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let paths = std::fs::read_dir(self.path(folder))
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.is_file());
        paths
            .map(|path| (path.file_name().unwrap().to_str().unwrap().to_owned(), std::fs::read(&path).unwrap()))
            .collect()
    }

    /// In `line`, `DATA/` stands for the folder of public data and `CRATE/` for this crate's.
    pub fn command(&self, line: &str) -> Command {
        let word = |word: &str| match word.split_once('/') {
            Some(("DATA", rest)) => {
                PathBuf::from(std::env::var_os("BANDIT_DATA").expect("set BANDIT_DATA to the data folder")).join(rest)
            }
            Some(("CRATE", rest)) => PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(rest),
            _ => word.into(),
        };
        let mut command = Command::new(env!("CARGO_BIN_EXE_bandit-bench"));
        command.current_dir(self.0.path()).args(line.split_whitespace().map(word));
        command
    }

    #[track_caller]
    fn expect_code(&self, line: &str, code: i32) -> Output {
        let output = self.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(code), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        String::from_utf8(self.expect_code(line, 0).stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, line: &str, words: &[&str]) {
        let output = self.expect_code(line, 2);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.stdout.is_empty() && words.iter().all(|word| message.contains(word)),
            "{line}: {message:?} lacks one of {words:?}"
        );
    }
}

/// The element of a JSON list whose `key` is `value`.
#[track_caller]
pub fn find<'a>(list: &'a Value, key: &str, value: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|item| item[key] == value).unwrap()
}

pub fn warns(report: &Value, words: &str) -> bool {
    report["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Checks that `new` has every key of `old` with the same value, but for the last digits.
#[track_caller]
pub fn assert_includes(new: &Value, old: &Value) {
    match old {
        Value::Object(fields) => fields.iter().for_each(|(key, old)| assert_includes(&new[key], old)),
        Value::Array(items) => items.iter().enumerate().for_each(|(index, old)| assert_includes(&new[index], old)),
        Value::Number(_) => {
            assert!((number(new) - number(old)).abs() <= 1e-9 * number(old).abs().max(1.0), "{new} is not {old}")
        }
        _ => assert_eq!(new, old),
    }
}
