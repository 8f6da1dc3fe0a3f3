//! How the cells of the feature columns reach the encoder.

use bandit_core::Value;
use bandit_core::encoder_parts::{Field, Fill};
use rustc_hash::FxHashMap;

use super::roles::Roles;
use crate::readers::table::{Record, Survey, Table};
use crate::{Decimal, Error, Missing, SkipKind};

/// The column that holds a field.
pub(super) fn column_of(field: &Field, table: &Table) -> Result<usize, Error> {
    if !field.named {
        return table.column("the saved feature", &field.column);
    }
    table
        .named(&field.column)
        .ok_or_else(|| table.error(format!("the saved feature {}: no column has that name", field.column)))
}

/// What is done about a feature's missing cells.
#[derive(Debug, Clone, Copy)]
pub(super) struct Gaps {
    pub missing: Missing,
    /// Whether a cell that is not what its column holds counts as missing. If not, it is refused.
    pub takes_odd_cells: bool,
    /// Whether a field may have no column at all.
    pub takes_absent_columns: bool,
}

/// Where each field's cells are, and their decimal mark. An optional field may have none.
pub(super) struct Cells {
    places: Vec<Option<(usize, Decimal)>>,
    gaps: Gaps,
    /// Whether the rows await decisions, so that none may be skipped.
    keeps_every_row: bool,
}

fn reading(field: &Field, decimal: Decimal) -> String {
    match (&field.categories, field.length, decimal) {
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
    }
}

impl Cells {
    /// Also notes in `roles` how each column is read, with `remark` after it.
    pub fn find(
        fields: &[Field],
        survey: &Survey<'_>,
        roles: &mut Roles,
        remark: &str,
        gaps: Gaps,
    ) -> Result<Self, Error> {
        let mut find = |field: &Field| {
            let column = match column_of(field, survey.table) {
                Err(_) if gaps.takes_absent_columns => return Ok(None),
                found => found?,
            };
            let decimal = if field.categories.is_some() { Decimal::Point } else { survey.decimal(column)? };
            let words = match &field.categories {
                // A second reading with one category is only the mark of a missing number.
                Some(categories) if field.auxiliary && categories.len() == 1 => "a mark if it is missing".into(),
                Some(_) if field.auxiliary => "also its values as categories".into(),
                _ => format!("feature: {}{remark}", reading(field, decimal)),
            };
            let told = &mut roles.readings[column];
            *told = Some(told.take().map_or_else(|| words.clone(), |earlier| format!("{earlier}, and {words}")));
            Ok(Some((column, decimal)))
        };
        let mut causes = crate::error::Causes::default();
        let places = fields.iter().map(|field| causes.check(find(field)).flatten()).collect();
        causes.finish()?;
        Ok(Self { places, gaps, keeps_every_row: survey.table.keeps_every_row })
    }

    /// The columns that hold the fields.
    pub fn columns(&self) -> Vec<usize> {
        self.places.iter().flatten().map(|(column, _)| *column).collect()
    }

    /// For each column that is read as one number, the place of that among the features.
    pub fn places_of_numbers(&self, fields: &[Field]) -> FxHashMap<usize, usize> {
        let mut places = FxHashMap::default();
        let mut next = 0;
        for (field, &place) in fields.iter().zip(&self.places) {
            if let (None, None, Some((column, _))) = (&field.categories, field.length, place) {
                places.insert(column, next);
            }
            next += field.width();
        }
        places
    }

    /// Notes each number's total, from which its mean follows.
    pub fn add_totals(&self, fields: &mut [Field], survey: &Survey<'_>) {
        for (field, place) in fields.iter_mut().zip(&self.places) {
            if let (None, None, Some((column, decimal))) = (&field.categories, field.length, *place) {
                field.total.0 = survey.columns[column].total(decimal).or(field.total.0);
            }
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
        let mut filled_column = None;
        for (field, &place) in fields.iter().zip(&self.places) {
            // Most cells of most tables are numbers.
            if let (None, None, Some((column, decimal))) = (&field.categories, field.length, place)
                && let Ok(number) = record.number_or_nan(column, decimal)
                && !number.is_nan()
            {
                values.push(number);
            } else if !self.read_field(field, place, record, (list, values), &mut filled_column)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What is wrong with each of a row's features, by its column.
    pub fn faults(&self, fields: &[Field], record: &mut Record<'_>) -> Vec<(usize, Error)> {
        let fault = |(field, &place): (&Field, &Option<(usize, Decimal)>)| {
            let error = self.read_field(field, place, record, (&mut Vec::new(), &mut Vec::new()), &mut None).err()?;
            Some((place.map_or(usize::MAX, |(column, _)| column), error))
        };
        fields.iter().zip(&self.places).filter_map(fault).collect()
    }

    /// Appends one field's features. `filled_column` is the last column that had no number, so that a field that marks
    /// missing values sees it as missing too.
    fn read_field(
        &self,
        field: &Field,
        place: Option<(usize, Decimal)>,
        record: &mut Record<'_>,
        (list, values): (&mut Vec<f64>, &mut Vec<f64>),
        filled_column: &mut Option<usize>,
    ) -> Result<bool, Error> {
        let fill = if self.gaps.missing == Missing::Zero { Fill::Zero } else { Fill::Mean };
        let Some((column, decimal)) = place.filter(|(column, _)| Some(*column) != *filled_column) else {
            field.push(Value::Missing, fill, values)?;
            return Ok(true);
        };
        if field.categories.is_some() {
            if !field.push(Value::Text(&record.get(column)), fill, values)? {
                record.count(SkipKind::UnknownCategory, column);
            }
            return Ok(true);
        }
        let read = match field.length {
            Some(length) => record.numbers(column, length, list),
            None => record.number_or_nan(column, decimal).map(|number| *list = vec![number]),
        };
        match read {
            Err(_) if self.gaps.takes_odd_cells => {
                record.count(SkipKind::NotANumber, column);
                *list = vec![f64::NAN; field.length.unwrap_or(1)];
            }
            Err(error) => return Err(error),
            Ok(()) if list.iter().any(|number| number.is_nan()) && !self.fills_in(field, column, record)? => {
                return Ok(false);
            }
            Ok(()) => {}
        }
        if list.iter().all(|number| number.is_nan()) {
            *filled_column = Some(column);
        }
        field.push(if field.length.is_some() { Value::List(list) } else { Value::Number(list[0]) }, fill, values)?;
        Ok(true)
    }

    /// Counts a missing number and tells that it is filled in, or else skips or refuses the row.
    fn fills_in(&self, field: &Field, column: usize, record: &mut Record<'_>) -> Result<bool, Error> {
        let has_mean = field.mean().is_some();
        match self.gaps.missing {
            Missing::Auto | Missing::Mean if has_mean => record.count(SkipKind::FilledWithMean, column),
            // The first releases saved no means, and 0 may be far from any value that such a policy has seen.
            Missing::Auto | Missing::Mean if self.keeps_every_row && field.length.is_none() => {
                return Err(record.missing(column, ", or give --missing zero"));
            }
            Missing::Auto | Missing::Mean | Missing::Zero => record.count(SkipKind::FilledWithZero, column),
            _ if self.keeps_every_row && has_mean => {
                return Err(record.missing(column, ", or give --missing mean or --missing zero"));
            }
            _ if self.keeps_every_row => return Err(record.missing(column, ", or give --missing zero")),
            Missing::Refuse => {
                return Err(record.missing(column, ", or give --missing mean, --missing zero or --missing skip"));
            }
            Missing::Skip => {
                record.count(SkipKind::MissingValue, column);
                return Ok(false);
            }
        }
        Ok(true)
    }
}
