//! A context's features, traced back to the log's columns.

use bandit_core::encoder_parts::{Field, Reader};
use bandit_policies::Encoder;

/// One feature of a record. The arms' own features, and their products with it, are not among them.
pub(crate) struct Feature<'a> {
    pub field: &'a Field,
    /// Its place among the field's features.
    pub part: usize,
    centre: f64,
    unit: f64,
}

impl Feature<'_> {
    /// A value in the units of the log.
    pub fn unscaled(&self, value: f64) -> f64 {
        value * self.unit + self.centre
    }
}

/// The features with which each context starts. Only a table has such.
pub(crate) fn of_record(encoder: &Encoder) -> Vec<Feature<'_>> {
    let stored = encoder.stored();
    let fields = match &stored.reader {
        Reader::Table(columns) if !columns.per_arm => &columns.features[..],
        _ => &[],
    };
    let parts = fields.iter().flat_map(|field| (0..field.width()).map(move |part| (field, part)));
    let scales = stored.scaling.centres_and_units.iter().copied().chain(std::iter::repeat((0.0, 1.0)));
    parts.zip(scales).map(|((field, part), (centre, unit))| Feature { field, part, centre, unit }).collect()
}

/// Each column with the features that change with it. Without columns, each named feature stands for itself.
pub(crate) fn by_column(encoder: &Encoder) -> Vec<(String, Vec<usize>)> {
    let Reader::Table(columns) = &encoder.stored().reader else {
        let names = encoder.feature_names(0.into()).unwrap_or_default();
        return names.into_iter().enumerate().map(|(at, name)| (name, vec![at])).collect();
    };
    let features = of_record(encoder);
    let mut found = Vec::new();
    let crossed = columns
        .arm_table
        .iter()
        .filter(|table| table.crossed)
        .flat_map(|table| &table.features)
        .map(Field::width)
        .sum::<usize>();
    let mut at = 0;
    // A number's mark for a missing value follows it as a second field.
    for of_column in features.chunk_by(|a, b| a.field.column == b.field.column) {
        let with_products = |at: usize| {
            let products = features.len() + crossed * (at + 1);
            [at].into_iter().chain(products..products + crossed)
        };
        found.push((of_column[0].field.column.clone(), (at..at + of_column.len()).flat_map(with_products).collect()));
        at += of_column.len();
    }
    found
}
