//! The text forms of a snapshot: a version, a checksum, the content and the regressions' numbers, in JSON or RON.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Snapshot, SnapshotError, VERSION};

#[derive(Serialize, Deserialize)]
#[serde(rename = "Snapshot", deny_unknown_fields)]
pub(super) struct Envelope<'a> {
    version: u32,
    checksum: u32,
    content: Tree,
    /// They stand apart, since numbers of a known type are read several times as fast as those of a tree.
    #[serde(default)]
    regressions: Cow<'a, [Vec<f64>]>,
}

/// RON tells the names of enum variants only to the reader of an untagged enum, and version 1 has such names.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Tree {
    Of(Value),
}

/// CRC-32 of the bytes of the stored keys and values, with the keys in order, and then of the regressions. It does not
/// depend on the types that read them, nor on the layout or the spelling of numbers, which editors and libraries change.
fn checksum(content: &Value, regressions: &[Vec<f64>]) -> u32 {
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
                let mut fields: Vec<_> = fields.iter().collect();
                fields.sort_by_key(|&(key, _)| key);
                for (key, field) in fields {
                    crc.update(key.as_bytes());
                    feed(field, crc);
                }
            }
        }
        crc.update(b";");
    }
    let mut crc = crc32fast::Hasher::new();
    feed(content, &mut crc);
    for numbers in regressions {
        crc.update(&numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>());
    }
    crc.finalize()
}

impl<'a> Envelope<'a> {
    pub fn seal(snapshot: &'a Snapshot) -> Self {
        let content = snapshot.content.to_value();
        let checksum = checksum(&content, &snapshot.regressions);
        Self { version: VERSION, checksum, content: Tree::Of(content), regressions: Cow::from(&snapshot.regressions) }
    }

    pub fn open(self) -> Result<Snapshot, SnapshotError> {
        let Tree::Of(content) = self.content;
        if (1..=VERSION).contains(&self.version) && self.checksum != checksum(&content, &self.regressions) {
            return Err(SnapshotError::Checksum);
        }
        Ok(Snapshot { content: super::read_content(self.version, &content)?, regressions: self.regressions.into() })
    }

    /// Parses JSON or RON, told apart by the first character.
    pub fn parse(text: &str) -> Result<Self, SnapshotError> {
        let text = text.trim_start_matches('\u{feff}');
        if text.trim_start().starts_with('{') {
            serde_json::from_str(text).map_err(SnapshotError::malformed)
        } else {
            ron::from_str(text).map_err(SnapshotError::malformed)
        }
    }
}
