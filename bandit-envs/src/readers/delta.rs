//! The files that a Delta Lake table has now, by its last checkpoint and the commits after it.
//!
//! The protocol is at <https://github.com/delta-io/delta/blob/master/PROTOCOL.md>. Its log is read as any table is.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::source::Source;
use super::source::folder::unescaped;
use super::table::Table;
use crate::{Dialect, Error};

/// The features of a reader that change nothing here, or whose use shows in the log.
const HARMLESS: [&str; 7] = [
    "timestampNtz",
    "deletionVectors",
    "columnMapping",
    "vacuumProtocolCheck",
    "v2Checkpoint",
    "typeWidening",
    "variantType",
];

/// When a file was written, and its partition.
type Files = BTreeMap<String, (u64, Vec<(String, String)>)>;

fn refuse(table: &Path, reason: impl std::fmt::Display) -> Error {
    let cure = "export it as Parquet, as with DeltaTable(path).to_pandas().to_parquet(file)";
    Error::Invalid(format!("{}: this Delta Lake table {reason}, so it is not read; {cure}", table.display()))
}

fn apply(table: &Path, entry: &Path, files: &mut Files) -> Result<(), Error> {
    let log = Table::open(&[Source::open(entry)?], Dialect::default(), &[])?;
    let under = |prefix: &str| -> Vec<(String, usize)> {
        (0..log.width())
            .filter_map(|column| Some((log.name(column).strip_prefix(prefix)?.to_owned(), column)))
            .collect()
    };
    let (mut partitions, mut added) = (under("add.partitionValues."), Files::new());
    partitions.sort();
    let names = [
        "add.path",
        "add.modificationTime",
        "remove.path",
        "add.deletionVector.storageType",
        "sidecar.path",
        "metaData.configuration.delta.columnMapping.mode",
        "protocol.readerFeatures",
    ];
    let columns = names.map(|name| log.named(name));
    log.scan(&mut |record| {
        let [add, time, remove, deletions, sidecar, mapping, features] =
            columns.map(|column| column.map(|column| record.get(column)).unwrap_or_default());
        let unknown = bandit_core::encoder_parts::text::items(&features)
            .into_iter()
            .flatten()
            .find(|feature| !HARMLESS.contains(feature));
        match unknown {
            Some(feature) => return Err(refuse(table, format_args!("uses {feature}"))),
            None if !deletions.is_empty() => return Err(refuse(table, "uses deletion vectors")),
            None if !["", "none"].contains(&&*mapping) => return Err(refuse(table, "uses column mapping")),
            None if !sidecar.is_empty() => return Err(refuse(table, "has checkpoints with sidecars")),
            None if add.contains("://") || add.starts_with('/') => {
                return Err(refuse(table, "has files outside its folder"));
            }
            None => {}
        }
        files.remove(&unescaped(&remove));
        if !add.is_empty() {
            let partition = partitions.iter().map(|(key, column)| (key.clone(), record.get(*column).into())).collect();
            added.insert(unescaped(&add), (time.parse().unwrap_or(0), partition));
        }
        Ok(ControlFlow::Continue(()))
    })?;
    files.append(&mut added);
    Ok(())
}

/// The entries of the log to apply, in order.
fn entries(table: &Path) -> Result<Vec<PathBuf>, Error> {
    let folder = table.join("_delta_log");
    let listing = folder.read_dir().map_err(|cause| Error::Io { file: folder.display().to_string(), cause })?;
    let (mut commits, mut checkpoints) = (BTreeMap::new(), BTreeMap::<(u64, usize), Vec<PathBuf>>::new());
    for path in listing.flatten().map(|entry| entry.path()) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let words: Vec<&str> = name.split('.').collect();
        match (words[0].parse::<u64>(), &words[1..]) {
            (Ok(version), ["json"]) => _ = commits.insert(version, path),
            (Ok(version), ["checkpoint", "parquet"]) => checkpoints.entry((version, 1)).or_default().push(path),
            (Ok(version), ["checkpoint", _, parts, "parquet"]) => {
                checkpoints.entry((version, parts.parse().unwrap_or(0))).or_default().push(path)
            }
            _ => {}
        }
    }
    let whole = checkpoints.into_iter().rev().find(|((_, parts), found)| found.len() == *parts);
    let (next, mut entries) = whole.map_or((0, Vec::new()), |((version, _), parts)| (version.saturating_add(1), parts));
    for (expected, (version, path)) in (next..).zip(commits.split_off(&next)) {
        if version != expected {
            return Err(refuse(table, format_args!("lacks version {expected} of its log")));
        }
        entries.push(path);
    }
    Ok(entries)
}

pub(super) fn live_files(table: &Path) -> Result<Vec<Source>, Error> {
    let mut files = Files::new();
    entries(table)?.iter().try_for_each(|entry| apply(table, entry, &mut files))?;
    let mut files: Vec<_> = files.into_iter().collect();
    files.sort_by_key(|(_, (time, _))| *time);
    if files.is_empty() {
        return Err(Error::Invalid(format!("{}: this Delta Lake table has no rows", table.display())));
    }
    let open = |(path, (_, partition)): (String, (u64, _))| {
        let mut source = Source::open(&table.join(path))?;
        source.partition = partition;
        Ok(source)
    };
    files.into_iter().map(open).collect()
}
