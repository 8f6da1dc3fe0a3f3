//! The arms' own features, from a table with one row for each arm.

use std::ops::ControlFlow;

use bandit_core::Model;
use bandit_core::encoder_parts::{ArmTable, Columns, Field, Incidental};
use rustc_hash::FxHashMap;

use super::Request;
use super::arms::ArmNames;
use super::cells::Cells;
use super::features::{self, Remarks};
use super::roles::Roles;
use crate::readers::table::{Survey, Table};
use crate::readers::{lakes, quoted};
use crate::{Dialect, Error, LogOptions};

/// Unless the model asks for it, features are crossed only into this many.
const MOST_CROSSED: usize = 256;
/// The rows of arms that the log lacks are kept if they have at most this many values.
const MOST_SPARE: usize = 1 << 22;

/// The features of these arms, and lines on how they were read.
pub(super) fn read(
    Request { options, model, .. }: Request<'_>,
    arms: &[(String, u64)],
    (names, width): (&ArmNames, usize),
    earlier: Option<&Columns>,
    remarks: &mut Remarks,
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
        (None, Some(_)) => {
            ArmTable { features: Vec::new(), rows: Vec::new(), crossed: model == Model::Joint, spare: Incidental(None) }
        }
    };
    let earlier_names = known.iter().flat_map(|(earlier, _)| &earlier.arms).map(|(name, _)| name.clone());
    let (mut rows, mut description): (FxHashMap<_, _>, _) =
        (earlier_names.zip(own.rows.drain(..)).collect(), Vec::new());
    rows.extend(own.spare.0.take().into_iter().flatten());
    if let Some(path) = &options.arm_table {
        let key = options.arm_key.as_ref().or(options.arm.as_ref()).or(options.label.as_ref());
        let key = key.ok_or_else(|| Error::Invalid("name the arm table's column of arms with --arm-key".into()))?;
        let table = Table::open(
            &lakes::open_all(&[path])?,
            Dialect { delimiter: None, header: None, ..options.dialect },
            &[key],
        )?;
        let (mut roles, survey) = (Roles::none(&table), Survey::new(&table)?);
        let key = roles.claim(&table, "arm", table.column("--arm-key", key)?)?;
        if known.is_none() {
            own.features = features::choose(&mut roles, &survey, &LogOptions::default(), remarks)?;
            own.features.iter_mut().try_for_each(Field::index)?;
            own.crossed |= options.habits.crosses_arm_table
                && width * own.features.iter().map(Field::width).sum::<usize>() <= MOST_CROSSED;
        }
        if own.features.is_empty() {
            return Err(table.error("no column of the arm table is left as a feature"));
        }
        let (cells, mut seen) = (Cells::find(&own.features, &survey, &mut roles, "", false)?, FxHashMap::default());
        let skipped = table.scan(&mut |record| {
            let (name, mut values) = (names.name(&record.get(key)).unwrap_or_default().to_owned(), Vec::new());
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
        remarks.warnings.extend(skipped.lines());
        description = roles.describe(&table).into_iter().map(|line| format!("arm table, {line}")).collect();
    }
    let missing = |name: &str| {
        Error::Invalid(format!(
            "the arm {} has no row in the arm table; give an --arm-table that has one",
            quoted(name)
        ))
    };
    own.rows = arms.iter().map(|(name, _)| rows.remove(name).ok_or_else(|| missing(name))).collect::<Result<_, _>>()?;
    let is_small = rows.values().map(Vec::len).sum::<usize>() <= MOST_SPARE;
    own.spare.0 = (is_small && !rows.is_empty()).then(|| rows.into_iter().collect());
    description.extend(own.crossed.then(|| "each feature is also multiplied by each of the arm's".into()));
    Ok((Some(own), description))
}
