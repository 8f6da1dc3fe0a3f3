//! The ids of records that await decisions. They wait in a temporary file, so that memory stays flat.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::ControlFlow;

use crate::Error;
use crate::readers::table::{Table, number};

fn failure(cause: io::Error) -> Error {
    Error::Io { file: "the temporary file for the ids".into(), cause }
}

/// One column's cells as they are spelt, in the order of the rows.
pub(super) fn read(table: &Table, column: usize) -> Result<impl Iterator<Item = Result<String, Error>> + use<>, Error> {
    let mut out = BufWriter::new(tempfile::tempfile().map_err(failure)?);
    let mut count = 0u64;
    table.scan(&mut |record| {
        let cell = record.get(column);
        let id = if record.is_typed_number(column) { number::without_zero_fraction(&cell) } else { &cell };
        if id.is_empty() {
            return Err(record.error(column, "the id is missing; give every record one, or drop --id"));
        }
        count += 1;
        out.write_all(&id.len().to_le_bytes()).and_then(|()| out.write_all(id.as_bytes())).map_err(failure)?;
        Ok(ControlFlow::Continue(()))
    })?;
    let mut input = BufReader::new(out.into_inner().map_err(|error| failure(error.into()))?);
    input.rewind().map_err(failure)?;
    let mut next = move || {
        let mut length = 0usize.to_le_bytes();
        let mut id = String::new();
        input.read_exact(&mut length)?;
        input.by_ref().take(usize::from_le_bytes(length) as u64).read_to_string(&mut id).map(|_| id)
    };
    Ok((0..count).map(move |_| next().map_err(failure)))
}
