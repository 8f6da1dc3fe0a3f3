//! The time zones of a Parquet file's columns. Only the Arrow schema in its footer has them, as a FlatBuffer.
//!
//! Arrow's own crates take longer to build than all else that a reader needs, so this follows the four links by hand.

use base64::Engine;
use jiff::tz::TimeZone;

const TIMESTAMP: u8 = 10;

fn read<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

fn follow(bytes: &[u8], at: usize) -> Option<usize> {
    at.checked_add(u32::from_le_bytes(read(bytes, at)?) as usize)
}

/// Where a table keeps its field of this number, if it has one.
fn field(bytes: &[u8], table: usize, number: usize) -> Option<usize> {
    let list = table.checked_add_signed(-(i32::from_le_bytes(read(bytes, table)?) as isize))?;
    let entry = |at: usize| read(bytes, list + at).map(|entry| usize::from(u16::from_le_bytes(entry)));
    let offset = entry(4 + 2 * number).filter(|&offset| offset > 0 && Some(4 + 2 * number) < entry(0))?;
    Some(table + offset)
}

fn text(bytes: &[u8], table: usize, number: usize) -> Option<&str> {
    let start = follow(bytes, field(bytes, table, number)?)?;
    str::from_utf8(bytes.get(start + 4..follow(bytes, start)? + 4)?).ok()
}

/// Each outer column that has a zone, by name.
pub(super) fn zones(schema: &str) -> Option<Vec<(String, TimeZone)>> {
    let message = base64::engine::general_purpose::STANDARD.decode(schema).ok()?;
    let bytes = message.get(if message.starts_with(&[0xff; 4]) { 8 } else { 4 }..)?;
    let inner = |table: usize, number: usize| follow(bytes, field(bytes, table, number)?);
    let fields = inner(inner(follow(bytes, 0)?, 2)?, 1)?;
    let zone = |column: usize| {
        let zone = text(
            bytes,
            inner(column, 3).filter(|_| field(bytes, column, 2).and_then(|at| bytes.get(at)) == Some(&TIMESTAMP))?,
            1,
        )?;
        Some((
            text(bytes, column, 0)?.to_owned(),
            jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(zone).ok()?,
        ))
    };
    let count = u32::from_le_bytes(read(bytes, fields)?) as usize;
    Some((1..=count).map_while(|at| follow(bytes, fields + 4 * at)).filter_map(zone).collect())
}
