//! A folder of part files, as Spark, Dask and warehouses write them.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use super::Source;
use crate::Error;

const MAX_FILES: usize = 1_000_000;
const MAX_DEPTH: usize = 16;

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Such as `_SUCCESS`, `_metadata` and `.part-0.crc`. A partition's folder may start with `_` too.
fn is_marker(path: &Path) -> bool {
    let name = name_of(path);
    name.starts_with(['_', '.']) && !name.contains('=')
}

/// Puts `part.2` before `part.10`.
fn natural_order(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let name = name_of(path).into_bytes();
    let run = |run: &[u8]| (if run[0].is_ascii_digit() { run.len() } else { usize::MAX }, run.to_vec());
    name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(run).collect()
}

/// Writers put `%3A` for `:` and the like in a folder's name, and a word of Hive's for no value.
pub(crate) fn unescaped(value: &str) -> String {
    if value == "__HIVE_DEFAULT_PARTITION__" {
        String::new()
    } else {
        percent_decode_str(value).decode_utf8_lossy().into()
    }
}

pub(crate) const DELTA: &str = "Delta Lake";

/// The kind of table that a folder is, if it keeps a list of which of its files count.
pub(crate) fn table_format(folder: &Path) -> Option<&'static str> {
    let mut metadata = folder.join("metadata").read_dir().into_iter().flatten().flatten();
    let is_iceberg = metadata.any(|entry| name_of(&entry.path()).contains(".metadata.json"));
    [(folder.join("_delta_log").is_dir(), DELTA), (folder.join(".hoodie").is_dir(), "Hudi"), (is_iceberg, "Iceberg")]
        .into_iter()
        .find_map(|(holds, format)| holds.then_some(format))
}

pub(crate) fn refuse_table(folder: &Path, format: &str) -> Error {
    let cure = if format == DELTA {
        "give that folder itself, and no other path"
    } else {
        "export the table as Parquet or CSV"
    };
    Error::Invalid(format!(
        "{}: this is a table of {format}, whose files also hold rows that were deleted or replaced; {cure}",
        folder.display()
    ))
}

fn add(path: &Path, partition: &[(String, String)], depth: usize, sources: &mut Vec<Source>) -> Result<(), Error> {
    if depth > MAX_DEPTH || sources.len() >= MAX_FILES {
        let limits = format!("a log may have {MAX_FILES} files, in folders {MAX_DEPTH} deep");
        return Err(Error::Invalid(format!("{}: {limits}", path.display())));
    }
    if !path.is_dir() {
        return Source::open(path).map(|source| sources.push(Source { partition: partition.into(), ..source }));
    }
    if let Some(format) = table_format(path) {
        return Err(refuse_table(path, format));
    }
    let mut partition = partition.to_vec();
    partition.extend(name_of(path).split_once('=').map(|(key, value)| (unescaped(key), unescaped(value))));
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> = entries.map_err(|cause| Error::Io { file: path.display().to_string(), cause })?;
    entries.retain(|entry| !is_marker(entry));
    entries.sort_by_cached_key(|entry| natural_order(entry));
    entries.iter().try_for_each(|entry| add(entry, &partition, depth + 1, sources))
}

/// The files at these paths, in order. Among several, markers and empty files are passed over.
pub(crate) fn open_all(paths: &[impl AsRef<Path>]) -> Result<Vec<Source>, Error> {
    let paths: Vec<&Path> = paths.iter().map(AsRef::as_ref).collect();
    let mut all = Vec::new();
    let first = paths.first().ok_or_else(|| Error::Invalid("a log needs at least one file".into()))?;
    if paths.len() == 1 && !first.is_dir() {
        return Ok(vec![Source::open(first)?]);
    }
    // Of files that the user lists, only the markers of well-known writers are not meant.
    const MARKERS: [&str; 6] = ["_SUCCESS", "_metadata", "_common_metadata", "_started_", "_committed_", "_temporary"];
    let is_data = |name: String| !MARKERS.iter().any(|marker| name.starts_with(marker)) && !name.ends_with(".crc");
    paths.iter().filter(|path| is_data(name_of(path))).try_for_each(|path| add(path, &[], 0, &mut all))?;
    let mut sources = Vec::new();
    for source in all {
        if !source.is_empty()? {
            sources.push(source);
        }
    }
    if sources.is_empty() {
        return Err(Error::Invalid(format!(
            "{}: there is no file with data in it, only empty ones or none",
            first.display()
        )));
    }
    Ok(sources)
}
