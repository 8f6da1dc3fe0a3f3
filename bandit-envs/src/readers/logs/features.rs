//! Which columns are features, and how their cells reach the encoder.

use bandit_core::Value;
use bandit_core::encoder_parts::Field;
use bandit_core::limits::MAX_DIM;

use super::roles::Roles;
use crate::readers::table::{Kind, Record, Survey, folded};
use crate::{Decimal, Error, LogOptions};

/// The columns to use, each with its encoding.
pub(super) fn choose(
    roles: &mut Roles,
    survey: &Survey<'_>,
    options: &LogOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<Field>, Error> {
    let table = survey.table;
    let listed = match (&options.features, &options.arm_features) {
        (Some(list), _) => Some(table.columns("--features", list)?),
        (_, Some(list)) => Some(table.columns("--arm-features", list)?),
        _ => None,
    };
    let unclaimed = || (0..table.width()).filter(|&column| roles.readings[column].is_none()).collect();
    let (mut fields, mut dim) = (Vec::new(), 0);
    for column in listed.clone().unwrap_or_else(unclaimed) {
        let (name, kind) = (table.describe(column), survey.kind(column));
        if let Some(role) =
            roles.readings[column].as_deref().filter(|role| !["load", "propensity", "time"].contains(role))
        {
            return Err(table.error(format!("{name} is the {role}, so it cannot be a feature too")));
        }
        let forced = roles.categorical.contains(&column);
        match survey.uneven_lists(column).filter(|_| !forced) {
            Some(error) if listed.is_some() => return Err(error),
            Some(error) => {
                warnings.push(format!("{error}, so the column is not read as numbers; give the lists one length"))
            }
            None => {}
        }
        let left_out = match kind {
            _ if forced || listed.is_some() => None,
            Kind::Empty => Some("empty"),
            Kind::RowNumber => Some("row number"),
            Kind::Date | Kind::Timestamp => Some("date or time"),
            Kind::Identifier => Some("text that seldom repeats"),
            Kind::Number | Kind::Category | Kind::List(_) => None,
        };
        if let Some(reason) = left_out {
            roles.readings[column] = Some(format!("{reason}, not used"));
            continue;
        }
        let plain_name = folded(&table.name(column));
        let hints = [("propensity", "propensity"), ("pscore", "propensity"), ("offered", "offered")];
        if let Some((_, flag)) = hints.iter().find(|(word, _)| plain_name.starts_with(word) && listed.is_none()) {
            warnings.push(format!("{name} is used as a feature; give --{flag} if that is what it holds"));
        }
        if !forced && options.arm_features.is_none() && survey.is_like_an_id(column) {
            warnings.push(format!("{name} looks like an id or an index, but is used as a feature, which can drown the others; list the true ones with --features"));
        }
        let is_text = matches!(kind, Kind::Category | Kind::Identifier | Kind::Date);
        let categories = (options.arm_features.is_none() && (forced || is_text)).then(|| {
            let mut categories: Vec<String> = survey.columns[column].levels().cloned().collect();
            categories.sort();
            dim += if survey.columns[column].too_many_levels { MAX_DIM + 1 } else { categories.len() };
            categories
        });
        if dim > MAX_DIM {
            let cure = "leave it out with --features";
            return Err(
                table.error(format!("the categories up to {name} would pass the limit of {MAX_DIM} features; {cure}"))
            );
        }
        let is_unique = table.column("", &table.name(column)).is_ok_and(|found| found == column);
        let spec = if is_unique { table.name(column) } else { (column + 1).to_string() };
        let length = if let (Kind::List(length), None) = (kind, &categories) { Some(length) } else { None };
        fields.push(Field::new(spec, categories, length));
    }
    Ok(fields)
}

/// Where each field's cells are, and their decimal mark.
pub(super) struct Cells(Vec<(usize, Decimal)>);

impl Cells {
    /// Also notes in `roles` how each column is read.
    pub fn find(fields: &[Field], survey: &Survey<'_>, roles: &mut Roles, remark: &str) -> Result<Self, Error> {
        let find = |field: &Field| {
            let column = survey.table.column("the saved feature", &field.column)?;
            let decimal = if field.categories.is_some() { Decimal::Point } else { survey.decimal(column)? };
            let reading = match (&field.categories, field.length, decimal) {
                (Some(categories), ..) => format!("{} categories, one-hot", categories.len()),
                (_, Some(length), _) => format!("a list of {length} numbers"),
                (.., Decimal::Comma) => "number with a decimal comma".into(),
                _ => "number".into(),
            };
            roles.readings[column].get_or_insert(format!("feature: {reading}{remark}"));
            Ok((column, decimal))
        };
        fields.iter().map(find).collect::<Result<_, _>>().map(Self)
    }

    /// Fills `values`, or tells that the row is to be skipped. `list` is scratch.
    #[inline]
    pub fn read(
        &self,
        fields: &[Field],
        record: &mut Record<'_>,
        list: &mut Vec<f64>,
        values: &mut Vec<f64>,
    ) -> Result<bool, Error> {
        values.clear();
        for (field, &(column, decimal)) in fields.iter().zip(&self.0) {
            let text;
            let value = match field.length {
                _ if field.categories.is_some() => {
                    text = record.get(column);
                    Value::Text(&text)
                }
                Some(length) if record.numbers(column, length, list)? => Value::List(list),
                None if let Some(number) = record.number(column, decimal)? => Value::Number(number),
                _ => return Ok(false),
            };
            if !field.push(value, false, values)? {
                record.count("categories that the saved policy never saw, encoded as all zeros", column);
            }
        }
        Ok(true)
    }
}
