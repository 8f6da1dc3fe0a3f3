//! The server's export, whose columns are named so that it needs no flags.

use super::features::Remarks;
use crate::readers::table::Table;
use crate::{Error, LogOptions, Missing};

/// The options that a table stands for, if it is an export.
pub(super) fn options(table: &Table, options: &LogOptions) -> Option<LogOptions> {
    let own: Vec<String> =
        (0..table.width()).map(|column| table.name(column)).filter(|name| name.starts_with('_')).collect();
    let found = |name: &str| own.iter().find(|own| *own == name).cloned();
    let mut options = options.clone();
    options.arm = options.arm.or(Some(found("_arm")?));
    options.reward = options.reward.or(Some(found("_reward")?));
    options.propensity = options.propensity.or(Some(found("_propensity")?));
    (options.offered, options.load) = (options.offered.or(found("_offered")), options.load.or(found("_load")));
    options.position = options.position.or(found("_position"));
    options.request = options.request.or(found("_position").and(found("_id")));
    // The server's arms are names, even `NA` among numbers.
    let arm = options.arm.iter().filter(|arm| *arm == "_arm" && options.arm_features.is_none());
    options.categorical = options.categorical.iter().chain(arm).cloned().reduce(|all, own| format!("{all},{own}"));
    if options.dialect.missing == Missing::Refuse {
        options.dialect.missing = Missing::Zero;
    }
    options.ignore = Some(options.ignore.into_iter().chain(own).collect::<Vec<_>>().join(","));
    Some(options)
}

/// The column `_arm_features` as a table with a row for each of these arms, if the export has that column. Its cells are
/// JSON objects by arm.
#[cfg(feature = "json")]
pub(super) fn arm_table(
    table: &Table,
    arms: &[(String, u64)],
    remarks: &mut Remarks,
) -> Result<Option<tempfile::NamedTempFile>, Error> {
    use std::collections::BTreeMap;
    use std::io::{BufWriter, Write};

    use serde_json::{Map, Value};

    let Some(column) = table.named("_arm_features") else { return Ok(None) };
    let (mut rows, mut has_changes) = (BTreeMap::<String, Map<String, Value>>::new(), false);
    table.scan(&mut |record| {
        let cell = record.get(column);
        let news: BTreeMap<String, Map<String, Value>> =
            serde_json::from_str(if cell.is_empty() { "{}" } else { &cell })
                .map_err(|_| record.error(column, "this is not a JSON object with each arm's features"))?;
        for (arm, mut features) in news {
            features.retain(|name, _| !name.starts_with('_'));
            has_changes |= *rows.entry(arm.trim().into()).or_insert_with(|| features.clone()) != features;
        }
        Ok(std::ops::ControlFlow::Continue(()))
    })?;
    // Later values may rest on the arm's rewards.
    remarks.warnings.extend(
        has_changes.then(|| "some arms' features changed during the log, and only their first values are used".into()),
    );
    let mut write = || {
        let file = tempfile::NamedTempFile::new()?;
        let mut out = BufWriter::new(file.reopen()?);
        for (arm, _) in arms {
            let mut row = rows.remove(arm).unwrap_or_default();
            row.insert("_arm".into(), arm.as_str().into());
            writeln!(out, "{}", Value::Object(row))?;
        }
        out.flush().map(|()| Some(file))
    };
    write().map_err(|cause| Error::Io { file: "the temporary file for the arms' features".into(), cause })
}

#[cfg(not(feature = "json"))]
pub(super) fn arm_table(
    _: &Table,
    _: &[(String, u64)],
    remarks: &mut Remarks,
) -> Result<Option<tempfile::NamedTempFile>, Error> {
    remarks.warnings.push("without the feature `json`, any features of the arms are not read".into());
    Ok(None)
}
