//! Versioned, checksummed snapshots.

mod binary;
mod content;
mod text;
mod version_1;

use std::convert::Infallible;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use bandit_core::{Error, Estimator};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::content::Content;
use self::text::Envelope;
use crate::Bandit;

const VERSION: u32 = 2;
/// A parser's message may quote the whole file, so it is cut to this many characters.
const LONGEST_MESSAGE: usize = 240;

/// Why a snapshot could not be written or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The file system refused.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The snapshot's path.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// The file does not parse.
    #[error("not a policy snapshot, or a truncated or edited one: {0}")]
    Malformed(String),
    /// The format is not one that this release knows.
    #[error(
        "the snapshot has format version {0}, but this release reads versions 1 to {VERSION}; a newer one needs an upgrade"
    )]
    Version(u32),
    /// The content does not match its checksum.
    #[error("the snapshot was edited or damaged: its content does not match its checksum")]
    Checksum,
    /// The content is not a valid policy.
    #[error("the snapshot does not hold a valid policy: {0}")]
    Invalid(#[from] Error),
}

impl SnapshotError {
    fn malformed(problem: impl ToString) -> Self {
        let mut problem = problem.to_string();
        if let Some((end, _)) = problem.char_indices().nth(LONGEST_MESSAGE) {
            problem.replace_range(end.., "…");
        }
        Self::Malformed(problem)
    }
}

/// The whole state of a [`Bandit`]: settings, model, load history and random state.
///
/// A restored policy draws afresh, unless it is [resumed](Bandit::resumed). A snapshot is stored as RON or JSON, and there
/// is a binary form for large models. Layout and key order are free, but any changed value fails the checksum.
#[derive(Debug, Clone)]
pub struct Snapshot {
    content: Content,
    /// The numbers of each regression that the content only outlines. In version 1 it holds them itself.
    regressions: Vec<Vec<f64>>,
}

impl Serialize for Snapshot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Envelope::seal(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Snapshot {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Envelope::deserialize(deserializer)?.open().map_err(serde::de::Error::custom)
    }
}

/// Reads the content of a snapshot of any known version.
fn read_content(version: u32, value: &serde_json::Value) -> Result<Content, SnapshotError> {
    match version {
        1 => version_1::migrate(value),
        VERSION => content::read(value),
        unknown => Err(SnapshotError::Version(unknown)),
    }
}

impl Snapshot {
    /// `content` holds the outline of `estimator`.
    fn of(content: Content, estimator: &Estimator) -> Self {
        let mut regressions = Vec::new();
        let Ok(()) = estimator.write_bulk(|numbers| {
            regressions.push(numbers.to_vec());
            Ok::<_, Infallible>(())
        });
        Self { content, regressions }
    }

    /// Attaches a note of your own, such as how the features were encoded.
    #[must_use]
    pub fn with_note(mut self, key: impl Into<String>, text: impl Into<String>) -> Self {
        self.content.notes.insert(key.into(), text.into());
        self
    }

    /// The note under `key`.
    pub fn note(&self, key: &str) -> Option<&str> {
        self.content.notes.get(key).map(String::as_str)
    }

    /// Checks the content and rebuilds the policy.
    pub fn restore(&self) -> Result<Bandit, SnapshotError> {
        if self.regressions.is_empty() {
            return self.content.restore(|estimator| estimator.restore(&self.content.estimator));
        }
        let count: usize = self.regressions.iter().map(Vec::len).sum();
        let mut numbers = self.regressions.iter().flatten();
        self.content.restore_outlined(count as u64, |out| {
            out.iter_mut().zip(&mut numbers).for_each(|(out, number)| *out = *number);
            Ok(())
        })
    }

    /// The snapshot as RON.
    pub fn to_ron(&self) -> String {
        let layout = ron::ser::PrettyConfig::new().depth_limit(3).compact_arrays(true).new_line("\n");
        ron::ser::to_string_pretty(self, layout).expect("a snapshot is plain data") + "\n"
    }

    /// The snapshot as JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a snapshot is plain data") + "\n"
    }

    /// Reads RON or JSON, and checks the version and the checksum.
    pub fn parse(text: &str) -> Result<Self, SnapshotError> {
        Envelope::parse(text)?.open()
    }

    /// Writes the binary form if the name ends in `.bin`, JSON if in `.json`, and else RON. A crash
    /// leaves the old file or the new one, never a part. Symbolic links are followed.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        let path = path.as_ref();
        if has_extension(path, "bin") {
            let policy = self.restore()?.resumed();
            let content = Content { notes: self.content.notes.clone(), ..Content::of(&policy) };
            return replace(path, |out| binary::write(&content, policy.estimator(), out));
        }
        let text = if has_extension(path, "json") { self.to_json() } else { self.to_ron() };
        replace(path, |out| out.write_all(text.as_bytes()))
    }

    /// Reads a file of any of the three forms, whatever its name.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        Ok(match Opened::file(path.as_ref())? {
            Opened::Text(snapshot) => *snapshot,
            Opened::Binary(policy, stored) => {
                // The stored outline may be of an earlier release, whose regressions were laid out otherwise.
                Self::of(Content { estimator: policy.estimator().outline(), ..*stored }, policy.estimator())
            }
        })
    }
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<(), SnapshotError> {
    crate::files::replace(path, true, fill).map_err(|cause| SnapshotError::Io { path: path.into(), cause })
}

enum Opened {
    Text(Box<Snapshot>),
    Binary(Box<Bandit>, Box<Content>),
}

impl Opened {
    fn file(path: &Path) -> Result<Self, SnapshotError> {
        let in_file = |cause| SnapshotError::Io { path: path.into(), cause };
        let file = std::fs::File::open(path).map_err(in_file)?;
        let metadata = file.metadata().map_err(in_file)?;
        let mut input = BufReader::with_capacity(1 << 16, file);
        if metadata.is_file() && input.fill_buf().map_err(in_file)?.starts_with(&binary::MAGIC) {
            return Self::binary(&mut input, metadata.len());
        }
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes).map_err(in_file)?;
        Self::bytes(&bytes)
    }

    fn binary(input: &mut dyn Read, length: u64) -> Result<Self, SnapshotError> {
        binary::read(input, length).map(|(policy, content)| Self::Binary(policy.into(), content.into()))
    }

    fn bytes(mut bytes: &[u8]) -> Result<Self, SnapshotError> {
        if bytes.starts_with(&binary::MAGIC) {
            let length = bytes.len() as u64;
            return Self::binary(&mut bytes, length);
        }
        let (text, _, is_not_text) = encoding_rs::UTF_8.decode(bytes);
        if is_not_text {
            return Err(SnapshotError::malformed("it is neither text nor our binary form"));
        }
        Snapshot::parse(&text).map(|snapshot| Self::Text(Box::new(snapshot)))
    }

    fn policy(self) -> Result<Bandit, SnapshotError> {
        match self {
            Self::Text(snapshot) => snapshot.restore(),
            Self::Binary(policy, _) => Ok(*policy),
        }
    }
}

impl Bandit {
    /// A copy of the policy's whole state.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::of(Content::of(self), self.estimator())
    }

    /// Writes a snapshot atomically; see [`Snapshot::save`]. The binary form is streamed, with no copy of the model.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        let path = path.as_ref();
        if has_extension(path, "bin") {
            replace(path, |out| self.write_binary(out))
        } else {
            self.snapshot().save(path)
        }
    }

    /// Writes a snapshot in the binary form.
    pub fn write_binary(&self, mut out: impl Write) -> std::io::Result<()> {
        binary::write(&Content::of(self), self.estimator(), &mut out)
    }

    /// Restores the policy in a snapshot file of any form. It draws afresh, unless it is [resumed](Self::resumed).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        Opened::file(path.as_ref())?.policy()
    }

    /// Restores the policy in the bytes of such a file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, SnapshotError> {
        Opened::bytes(bytes)?.policy()
    }
}

/// A policy is serialised as its [`Snapshot`].
impl Serialize for Bandit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.snapshot().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Bandit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Snapshot::deserialize(deserializer)?.restore().map_err(serde::de::Error::custom)
    }
}
