//! Versioned, checksummed snapshots.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use bandit_core::{Error, EstimatorState, SimdLevel};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::Bandit;
use crate::config::Config;
use crate::load_sketch::SketchState;

const VERSION: u32 = 1;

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
    /// The text does not parse.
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
/// gives RON and JSON. Layout and key order are free, but any changed value fails the checksum.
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
        feed(&serde_json::to_value(self).expect("a snapshot is plain data"), &mut crc);
        crc.finalize()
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
        let content = &self.0.content;
        let mut bandit = Bandit::new(content.config, SimdLevel::default())?;
        bandit.estimator.restore(&content.estimator)?;
        match (bandit.response.loads_mut(), &content.loads) {
            (Some(loads), Some(state)) => loads.restore(state)?,
            (None, None) => {}
            _ => return Err(Error::InvalidState("the load history does not fit the policy".into()).into()),
        }
        bandit.response.refresh();
        bandit.rng.set_word_pos(content.random_position.into());
        bandit.updates = content.updates;
        bandit.observations = Error::check_non_negative("the number of observations", content.observations)?;
        Ok(bandit)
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
        #[derive(Deserialize)]
        #[serde(rename = "Snapshot")]
        struct Versioned {
            version: u32,
        }
        let text = text.trim_start_matches('\u{feff}');
        match from_text::<Stored>(text) {
            Ok(stored) => stored.try_into(),
            // Another version may differ anywhere, and its number says more than the parser can.
            Err(problem) => Err(match from_text::<Versioned>(text) {
                Ok(Versioned { version }) if version != VERSION => SnapshotError::Version(version),
                _ => SnapshotError::Malformed(problem),
            }),
        }
    }

    /// Writes JSON if the name ends in `.json`, else RON. A crash leaves the old file or the new
    /// one, never a part.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        let path = path.as_ref();
        let is_json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
        let text = if is_json { self.to_json() } else { self.to_ron() };
        replace_file(path, &text).map_err(|cause| SnapshotError::Io { path: path.into(), cause })
    }

    /// Reads a file of either format.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        let path = path.as_ref();
        let bytes = std::fs::read(path).map_err(|cause| SnapshotError::Io { path: path.into(), cause })?;
        let text = match &bytes[..] {
            // As PowerShell saves text.
            [0xff, 0xfe, rest @ ..] => {
                String::from_utf16(&rest.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect::<Vec<_>>()).ok()
            }
            _ => String::from_utf8(bytes).ok(),
        };
        let text = text.ok_or_else(|| SnapshotError::Malformed("it is not UTF-8 or UTF-16 text".into()))?;
        Self::parse(&text)
    }
}

fn replace_file(path: &Path, text: &str) -> std::io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Created as any file is, so that the umask decides who may read it.
    let mut draft = tempfile::Builder::new().make_in(folder, |name| std::fs::File::create_new(name))?;
    if let Ok(old) = std::fs::metadata(path) {
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.write_all(text.as_bytes())?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

impl Bandit {
    /// A copy of the policy's whole state.
    pub fn snapshot(&self) -> Snapshot {
        let content = Content {
            config: self.config,
            notes: BTreeMap::new(),
            updates: self.updates,
            observations: self.observations,
            random_position: self.rng.get_word_pos() as u64,
            loads: self.response.loads().map(|loads| loads.state()),
            estimator: self.estimator.state(),
        };
        content.seal()
    }

    /// Writes a snapshot atomically; see [`Snapshot::save`].
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        self.snapshot().save(path)
    }

    /// Restores the policy in a snapshot file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        Snapshot::load(path)?.restore()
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
