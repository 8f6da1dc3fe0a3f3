//! How the cells of the feature columns reach the encoder.

use bandit_core::Value;
use bandit_core::encoder_parts::{Field, Fill};

use super::roles::Roles;
use crate::readers::table::{Record, Survey, Table};
use crate::{Decimal, Error, Missing};

/// The column that holds a field.
pub(super) fn column_of(field: &Field, table: &Table) -> Result<usize, Error> {
    if !field.named {
        return table.column("the saved feature", &field.column);
    }
    table
        .named(&field.column)
        .ok_or_else(|| table.error(format!("the saved feature {}: no column has that name", field.column)))
}

/// Where each field's cells are, and their decimal mark. An optional field may have none.
pub(super) struct Cells {
    places: Vec<Option<(usize, Decimal)>>,
    fill: Fill,
}

impl Cells {
    /// Also notes in `roles` how each column is read.
    pub fn find(
        fields: &[Field],
        survey: &Survey<'_>,
        roles: &mut Roles,
        remark: &str,
        are_optional: bool,
    ) -> Result<Self, Error> {
        let find = |field: &Field| {
            let column = match column_of(field, survey.table) {
                Err(_) if are_optional => return Ok(None),
                found => found?,
            };
            let decimal = if field.categories.is_some() { Decimal::Point } else { survey.decimal(column)? };
            let reading = match (&field.categories, field.length, decimal) {
                (Some(items), ..) if field.listed => format!("the {} commonest items of its lists", items.len()),
                (Some(words), ..) if field.words => format!("its {} commonest words", words.len()),
                (Some(categories), ..) if field.pooled => {
                    format!("its {} commonest categories and the rest, one-hot", categories.len())
                }
                (Some(categories), ..) if categories.len() == 1 => "1 category".into(),
                (Some(categories), ..) => format!("{} categories, one-hot", categories.len()),
                (_, Some(length), _) => format!("a list of {length} numbers"),
                (.., Decimal::Comma) => "number with a decimal comma".into(),
                _ => "number".into(),
            };
            roles.readings[column].get_or_insert(format!("feature: {reading}{remark}"));
            Ok(Some((column, decimal)))
        };
        let fill = if survey.table.dialect.missing == Missing::Mean { Fill::Mean } else { Fill::Zero };
        Ok(Self { places: fields.iter().map(find).collect::<Result<_, Error>>()?, fill })
    }

    /// Notes each number's total, from which its mean follows.
    pub fn add_totals(&self, fields: &mut [Field], survey: &Survey<'_>) {
        for (field, place) in fields
            .iter_mut()
            .zip(&self.places)
            .filter(|(field, _)| field.categories.is_none() && field.length.is_none())
        {
            field.total.0 = place.and_then(|(column, decimal)| survey.columns[column].total(decimal)).or(field.total.0);
        }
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
        for (field, place) in fields.iter().zip(&self.places) {
            let Some((column, decimal)) = *place else {
                field.push(Value::Missing, self.fill, values)?;
                continue;
            };
            let text;
            let (value, is_missing) = match field.length {
                _ if field.categories.is_some() => {
                    text = record.get(column);
                    (Value::Text(&text), false)
                }
                Some(length) => {
                    record.numbers(column, length, list)?;
                    (Value::List(list), list.iter().any(|number| number.is_nan()))
                }
                None => match record.number_or_nan(column, decimal)? {
                    number if number.is_nan() => (Value::Missing, true),
                    number => {
                        values.push(number);
                        continue;
                    }
                },
            };
            if is_missing && !record.fills_in(column, field.mean().is_some())? {
                return Ok(false);
            }
            if !field.push(value, self.fill, values)? {
                record.count("categories that the saved policy never saw, encoded as all zeros", column);
            }
        }
        Ok(true)
    }
}
