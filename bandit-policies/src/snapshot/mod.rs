//! Versioned, checksummed snapshots.

mod binary;
mod erased;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use bandit_core::{Error, Estimator, EstimatorState, SimdLevel};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use self::erased::{Erased, erased};
use crate::Bandit;
use crate::config::{Config, is_zero};
use crate::load_sketch::SketchState;
use crate::positions::Positions;

const VERSION: u32 = 1;
/// The note that holds the policy's encoder, as JSON.
const ENCODING_NOTE: &str = "encoding";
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
        "the snapshot has format version {0}, but this release reads version {VERSION}; a newer one needs an upgrade"
    )]
    Version(u32),
    /// The content does not match its checksum.
    #[error("the snapshot was edited or damaged: its content does not match its checksum")]
    Checksum,
    /// The content is not a valid policy.
    #[error("the snapshot does not hold a valid policy: {0}")]
    Invalid(#[from] Error),
}

/// The whole state of a [`Bandit`]: settings, model, load history and random state.
///
/// A restored policy makes exactly the choices of one that never stopped. The same serde derive
/// gives RON and JSON, and there is a binary form for large models. Layout and key order are free,
/// but any changed value fails the checksum.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "Stored")]
pub struct Snapshot(Stored);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename = "Snapshot", deny_unknown_fields)]
struct Stored {
    #[serde(deserialize_with = "known_version")]
    version: u32,
    checksum: u32,
    content: Content,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Content {
    config: Config,
    notes: BTreeMap<String, String>,
    updates: u64,
    observations: f64,
    random_position: u64,
    loads: Option<SketchState>,
    #[serde(default, skip_serializing_if = "is_zero")]
    stray_loads: u64,
    #[serde(default, skip_serializing_if = "Positions::is_unused")]
    positions: Positions,
    estimator: EstimatorState,
}

fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        VERSION => Ok(VERSION),
        other => Err(serde::de::Error::custom(SnapshotError::Version(other))),
    }
}

impl Content {
    /// CRC-32 of the values, not of their spelling, which differs between formats and releases.
    fn checksum(&self) -> u32 {
        fn feed(value: &Value, crc: &mut crc32fast::Hasher) {
            match value {
                Value::Null => crc.update(b"n"),
                Value::Bool(flag) => crc.update(&[u8::from(*flag)]),
                Value::Number(number) => {
                    let bits = number.as_u64().or(number.as_f64().map(f64::to_bits));
                    crc.update(&bits.unwrap_or_default().to_le_bytes());
                }
                Value::String(text) => crc.update(text.as_bytes()),
                Value::Array(items) => items.iter().for_each(|item| feed(item, crc)),
                Value::Object(fields) => {
                    for (key, field) in fields.iter().collect::<BTreeMap<_, _>>() {
                        crc.update(key.as_bytes());
                        feed(field, crc);
                    }
                }
            }
            crc.update(b";");
        }
        let mut crc = crc32fast::Hasher::new();
        feed(&serde_json::to_value(erased(self)).expect("a snapshot is plain data"), &mut crc);
        crc.finalize()
    }

    fn restore(&self, fill: impl FnOnce(&mut Estimator) -> Result<(), Error>) -> Result<Bandit, SnapshotError> {
        let mut bandit = Bandit::new(self.config, SimdLevel::default())?;
        fill(&mut bandit.estimator)?;
        match (bandit.response.loads_mut(), &self.loads) {
            (Some(loads), Some(state)) => loads.restore(state)?,
            (None, None) => {}
            _ => return Err(Error::InvalidState("the load history does not fit the policy".into()).into()),
        }
        bandit.response.refresh();
        bandit.positions = self.positions.check().map(|()| self.positions.clone())?;
        bandit.rng.set_word_pos(self.random_position.into());
        (bandit.updates, bandit.stray_loads) = (self.updates, self.stray_loads);
        bandit.observations = Error::check_non_negative("the number of observations", self.observations)?;
        // A user may have put a note of their own under this key.
        if let Some(Ok(encoder)) = self.notes.get(ENCODING_NOTE).map(|note| serde_json::from_str(note)) {
            _ = bandit.set_encoder(encoder);
        }
        Ok(bandit)
    }

    fn seal(self) -> Snapshot {
        Snapshot(Stored { version: VERSION, checksum: self.checksum(), content: self })
    }
}

impl TryFrom<Stored> for Snapshot {
    type Error = SnapshotError;

    fn try_from(stored: Stored) -> Result<Self, SnapshotError> {
        if stored.checksum == stored.content.checksum() { Ok(Self(stored)) } else { Err(SnapshotError::Checksum) }
    }
}

impl Serialize for Snapshot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

/// Parses JSON or RON, told apart by the first character.
fn from_text<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, String> {
    if text.trim_start().starts_with('{') {
        serde_json::from_str(text).map_err(|error| error.to_string())
    } else {
        ron::from_str(text).map_err(|error| error.to_string())
    }
}

impl Snapshot {
    /// Attaches a note of your own, such as how the features were encoded.
    #[must_use]
    pub fn with_note(self, key: impl Into<String>, text: impl Into<String>) -> Self {
        let mut content = self.0.content;
        content.notes.insert(key.into(), text.into());
        content.seal()
    }

    /// The note under `key`.
    pub fn note(&self, key: &str) -> Option<&str> {
        self.0.content.notes.get(key).map(String::as_str)
    }

    /// Checks the content and rebuilds the policy.
    pub fn restore(&self) -> Result<Bandit, SnapshotError> {
        self.0.content.restore(|estimator| estimator.restore(&self.0.content.estimator))
    }

    /// The snapshot as RON.
    pub fn to_ron(&self) -> String {
        let layout = ron::ser::PrettyConfig::new().depth_limit(3).compact_arrays(true).new_line("\n");
        ron::ser::to_string_pretty(erased(self), layout).expect("a snapshot is plain data") + "\n"
    }

    /// The snapshot as JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(erased(self)).expect("a snapshot is plain data") + "\n"
    }

    /// Reads RON or JSON, and checks the version and the checksum.
    pub fn parse(text: &str) -> Result<Self, SnapshotError> {
        #[derive(Deserialize)]
        #[serde(rename = "Snapshot")]
        struct Versioned {
            version: u32,
        }
        let text = text.trim_start_matches('\u{feff}');
        match from_text::<Erased<Stored>>(text) {
            Ok(Erased(stored)) => stored.try_into(),
            // Another version may differ anywhere, and its number says more than the parser can.
            Err(problem) => Err(match from_text::<Versioned>(text) {
                Ok(Versioned { version }) if version != VERSION => SnapshotError::Version(version),
                _ if problem.len() > LONGEST_MESSAGE => {
                    SnapshotError::Malformed(problem.chars().take(LONGEST_MESSAGE).chain(['…']).collect())
                }
                _ => SnapshotError::Malformed(problem),
            }),
        }
    }

    /// Writes the binary form if the name ends in `.bin`, JSON if in `.json`, and else RON. A crash
    /// leaves the old file or the new one, never a part. Symbolic links are followed.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        let path = path.as_ref();
        if has_extension(path, "bin") {
            let policy = self.restore()?;
            let content = Content { notes: self.0.content.notes.clone(), ..policy.content(policy.estimator.outline()) };
            return replace(path, |out| binary::write(&content, &policy.estimator, out));
        }
        let text = if has_extension(path, "json") { self.to_json() } else { self.to_ron() };
        replace(path, |out| out.write_all(text.as_bytes()))
    }

    /// Reads a file of any of the three forms, whatever its name.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        Ok(match Opened::file(path.as_ref())? {
            Opened::Text(snapshot) => *snapshot,
            Opened::Binary(policy, notes) => Content { notes, ..policy.content(policy.estimator.state()) }.seal(),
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
    Binary(Box<Bandit>, BTreeMap<String, String>),
}

impl Opened {
    fn file(path: &Path) -> Result<Self, SnapshotError> {
        let in_file = |cause| SnapshotError::Io { path: path.into(), cause };
        let file = std::fs::File::open(path).map_err(in_file)?;
        let (metadata, mut input) = (file.metadata().map_err(in_file)?, BufReader::with_capacity(1 << 16, file));
        if metadata.is_file() && input.fill_buf().map_err(in_file)?.starts_with(&binary::MAGIC) {
            return Self::binary(&mut input, metadata.len());
        }
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes).map_err(in_file)?;
        Self::bytes(&bytes)
    }

    fn binary(input: &mut dyn Read, length: u64) -> Result<Self, SnapshotError> {
        binary::read(input, length).map(|(policy, content)| Self::Binary(Box::new(policy), content.notes))
    }

    fn bytes(mut bytes: &[u8]) -> Result<Self, SnapshotError> {
        let text = match bytes {
            _ if bytes.starts_with(&binary::MAGIC) => {
                let length = bytes.len() as u64;
                return Self::binary(&mut bytes, length);
            }
            // As PowerShell saves text.
            [0xff, 0xfe, rest @ ..] => {
                String::from_utf16(&rest.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect::<Vec<_>>())
                    .ok()
                    .map(Cow::from)
            }
            _ => str::from_utf8(bytes).ok().map(Cow::from),
        };
        let text = text.ok_or_else(|| SnapshotError::Malformed("it is neither text nor our binary form".into()))?;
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
    fn content(&self, estimator: EstimatorState) -> Content {
        let encoding = self.encoder().map(|encoder| (ENCODING_NOTE.into(), serde_json::json!(encoder).to_string()));
        Content {
            config: self.config,
            notes: encoding.into_iter().collect(),
            updates: self.updates,
            observations: self.observations,
            random_position: self.rng.get_word_pos() as u64,
            loads: self.response.loads().map(|loads| loads.state()),
            stray_loads: self.stray_loads,
            positions: self.positions.clone(),
            estimator,
        }
    }

    /// A copy of the policy's whole state.
    pub fn snapshot(&self) -> Snapshot {
        self.content(self.estimator.state()).seal()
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
        binary::write(&self.content(self.estimator.outline()), &self.estimator, &mut out)
    }

    /// Restores the policy in a snapshot file of any form.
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
