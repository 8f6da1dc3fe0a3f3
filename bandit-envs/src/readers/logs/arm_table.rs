//! The arms' own features, from a table with one row for each arm.

use std::ops::ControlFlow;

use bandit_core::Model;
use bandit_core::encoder_parts::{ArmTable, Columns};
use rustc_hash::FxHashMap;

use super::Request;
use super::features::{self, Cells};
use super::roles::{Roles, arm_name};
use crate::readers::table::{Survey, Table};
use crate::readers::{quoted, source};
use crate::{Decimal, Dialect, Error, LogOptions};

/// The features of these arms, and lines on how they were read.
pub(super) fn read(
    Request { options, model, .. }: Request<'_>,
    arms: &[(String, u64)],
    numeric: Option<Decimal>,
    earlier: Option<&Columns>,
    warnings: &mut Vec<String>,
) -> Result<(Option<ArmTable>, Vec<String>), Error> {
    let known = earlier.and_then(|earlier| Some((earlier, earlier.arm_table.as_ref()?)));
    let mut own = match (known, &options.arm_table) {
        (Some((_, table)), _) => table.clone(),
        (None, None) if options.arm_key.is_none() => return Ok((None, Vec::new())),
        (None, None) => return Err(Error::Invalid("--arm-key needs --arm-table".into())),
        (None, Some(_)) if earlier.is_some() => {
            return Err(Error::Invalid("the saved policy had no --arm-table; drop it".into()));
        }
        // One set of coefficients can tell what suits whom only through the products.
        (None, Some(_)) => ArmTable { features: Vec::new(), rows: Vec::new(), crossed: model == Model::Joint },
    };
    let earlier_names = known.iter().flat_map(|(earlier, _)| &earlier.arms).map(|(name, _)| name.clone());
    let (mut rows, mut description): (FxHashMap<_, _>, _) =
        (earlier_names.zip(own.rows.drain(..)).collect(), Vec::new());
    if let Some(path) = &options.arm_table {
        let key = options.arm_key.as_ref().or(options.arm.as_ref()).or(options.label.as_ref());
        let key = key.ok_or_else(|| Error::Invalid("name the arm table's column of arms with --arm-key".into()))?;
        let table = Table::open(
            &source::open_all(&[path])?,
            Dialect { delimiter: None, header: None, ..options.dialect },
            &[key],
        )?;
        let (mut roles, survey) = (Roles::none(&table), Survey::new(&table, &[])?);
        let key = roles.claim(&table, "arm", table.column("--arm-key", key)?)?;
        if known.is_none() {
            own.features = features::choose(&mut roles, &survey, &LogOptions::default(), warnings)?;
        }
        if own.features.is_empty() {
            return Err(table.error("no column of the arm table is left as a feature"));
        }
        let (cells, mut seen) = (Cells::find(&own.features, &survey, &mut roles, "")?, FxHashMap::default());
        let skipped = table.scan(&mut |record| {
            let (name, mut values) =
                (arm_name(&record.get(key), numeric).unwrap_or_else(|| record.get(key).into()), Vec::new());
            if let Some(line) = seen.insert(name.clone(), record.line()) {
                return Err(
                    record.error(key, format!("the arm {} has a row already, at {line}; keep one", quoted(&name)))
                );
            }
            bandit_core::Error::check_size(
                "the arm table's number of values",
                (seen.len() * own.features.iter().map(|field| field.width()).sum::<usize>()) as u64,
                1 << 28,
            )?;
            if cells.read(&own.features, record, &mut Vec::new(), &mut values)? {
                rows.insert(name, values);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        warnings.extend(skipped.lines());
        description = roles.describe(&table).into_iter().map(|line| format!("arm table, {line}")).collect();
    }
    let missing = |name: &str| {
        Error::Invalid(format!(
            "the arm {} has no row in the arm table; give an --arm-table that has one",
            quoted(name)
        ))
    };
    own.rows = arms.iter().map(|(name, _)| rows.remove(name).ok_or_else(|| missing(name))).collect::<Result<_, _>>()?;
    description.extend(own.crossed.then(|| "each feature is also multiplied by each of the arm's".into()));
    Ok((Some(own), description))
}
