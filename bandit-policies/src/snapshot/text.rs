//! The text forms of a snapshot: a version, a checksum, the content and the regressions' numbers, in JSON or RON.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::{Number, Value};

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

/// The bytes that stand for a number. Other programs write 7.0 as 7, and version 1 did not allow for that.
fn bytes_of(number: &Number, version: u32) -> [u8; 8] {
    let float = number.as_f64().unwrap_or_default();
    let is_whole = version > 1 && float == (float as u64) as f64 && float < u64::MAX as f64;
    number.as_u64().unwrap_or(if is_whole { float as u64 } else { float.to_bits() }).to_le_bytes()
}

/// CRC-32 of the bytes of the stored keys and values, with the keys in order, and then of the regressions. It does not
/// depend on the types that read them, nor on the layout or the spelling of numbers, which editors and libraries change.
fn checksum(version: u32, content: &Value, regressions: &[Vec<f64>]) -> u32 {
    fn feed(value: &Value, version: u32, crc: &mut crc32fast::Hasher) {
        match value {
            Value::Null => crc.update(b"n"),
            Value::Bool(flag) => crc.update(&[u8::from(*flag)]),
            Value::Number(number) => crc.update(&bytes_of(number, version)),
            Value::String(text) => crc.update(text.as_bytes()),
            Value::Array(items) => items.iter().for_each(|item| feed(item, version, crc)),
            Value::Object(fields) => {
                let mut fields: Vec<_> = fields.iter().collect();
                fields.sort_by_key(|&(key, _)| key);
                for (key, field) in fields {
                    crc.update(key.as_bytes());
                    feed(field, version, crc);
                }
            }
        }
        crc.update(b";");
    }
    let mut crc = crc32fast::Hasher::new();
    feed(content, version, &mut crc);
    for numbers in regressions {
        // Adding 0 turns −0 into 0.
        crc.update(&numbers.iter().flat_map(|number| (number + 0.0).to_le_bytes()).collect::<Vec<u8>>());
    }
    crc.finalize()
}

impl<'a> Envelope<'a> {
    pub fn seal(snapshot: &'a Snapshot) -> Self {
        let content = snapshot.content.to_value();
        let checksum = checksum(VERSION, &content, &snapshot.regressions);
        Self { version: VERSION, checksum, content: Tree::Of(content), regressions: Cow::from(&snapshot.regressions) }
    }

    pub fn open(self) -> Result<Snapshot, SnapshotError> {
        let Tree::Of(content) = self.content;
        if (1..=VERSION).contains(&self.version) && self.checksum != checksum(self.version, &content, &self.regressions)
        {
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
