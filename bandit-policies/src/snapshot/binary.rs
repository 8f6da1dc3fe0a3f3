//! The binary form of a snapshot, which is streamed in both directions.
//!
//! It is 8 magic bytes, the version (u32), the outline's length in bytes and the count of numbers
//! (u64 each), the outline in CBOR, a CRC-32 of all that, the regressions' numbers (f64), and a CRC-32
//! of those. All is little-endian.

use std::io::{self, Read, Write};

use bandit_core::{Error, Estimator};

use super::content::Content;
use super::{SnapshotError, VERSION};
use crate::Bandit;

/// As in PNG, the line ends show a transfer that took the file for text.
pub(super) const MAGIC: [u8; 8] = *b"\x89BND\r\n\x1a\n";
const HEAD: usize = 28;

/// `content` holds the outline of `estimator`.
pub(super) fn write(content: &Content, estimator: &Estimator, out: &mut dyn Write) -> io::Result<()> {
    let mut front = vec![0; HEAD];
    ciborium::into_writer(&content.to_value(), &mut front).map_err(io::Error::other)?;
    let sizes = [(front.len() - HEAD) as u64, estimator.bulk_len()].map(u64::to_le_bytes);
    front[..HEAD].copy_from_slice(&[&MAGIC[..], &VERSION.to_le_bytes(), sizes.as_flattened()].concat());
    out.write_all(&front)?;
    out.write_all(&crc32fast::hash(&front).to_le_bytes())?;
    let mut crc = crc32fast::Hasher::new();
    let mut bytes = Vec::new();
    estimator.write_bulk(|numbers| {
        bytes.clear();
        bytes.extend(numbers.iter().map(|number| number.to_le_bytes()));
        crc.update(bytes.as_flattened());
        out.write_all(bytes.as_flattened())
    })?;
    out.write_all(&crc.finalize().to_le_bytes())
}

fn take<const N: usize>(input: &mut dyn Read) -> Result<[u8; N], SnapshotError> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes).map_err(SnapshotError::malformed)
}

/// Reads a snapshot of `length` bytes. No size that it states is believed beyond that.
pub(super) fn read(input: &mut dyn Read, length: u64) -> Result<(Bandit, Content), SnapshotError> {
    let mut front = take::<HEAD>(input)?.to_vec();
    let mut head = &front[MAGIC.len()..];
    let version = u32::from_le_bytes(take(&mut head)?);
    let outline = u64::from_le_bytes(take(&mut head)?);
    let numbers = u64::from_le_bytes(take(&mut head)?);
    if !(1..=VERSION).contains(&version) {
        return Err(SnapshotError::Version(version));
    }
    let stated = HEAD as u128 + u128::from(outline) + 8 * u128::from(numbers) + 8;
    if stated != length.into() {
        return Err(SnapshotError::malformed(format!("it should have {stated} bytes, but has {length}")));
    }
    input.take(outline).read_to_end(&mut front).map_err(SnapshotError::malformed)?;
    if take(input)? != crc32fast::hash(&front).to_le_bytes() {
        return Err(SnapshotError::Checksum);
    }
    let content =
        super::read_content(version, &ciborium::from_reader(&front[HEAD..]).map_err(SnapshotError::malformed)?)?;
    drop(front);
    let mut crc = crc32fast::Hasher::new();
    let mut bytes = Vec::<[u8; 8]>::new();
    let bandit = content.restore_outlined(numbers, |out| {
        bytes.resize(out.len(), [0; 8]);
        input.read_exact(bytes.as_flattened_mut()).map_err(|cause| Error::InvalidState(cause.to_string()))?;
        crc.update(bytes.as_flattened());
        out.iter_mut().zip(&bytes).for_each(|(number, bytes)| *number = f64::from_le_bytes(*bytes));
        Ok(())
    })?;
    if take(input)? == crc.finalize().to_le_bytes() { Ok((bandit, content)) } else { Err(SnapshotError::Checksum) }
}
