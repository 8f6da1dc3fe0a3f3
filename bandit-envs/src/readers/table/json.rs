//! JSON Lines. A key within an object becomes the column `outer.inner`, and an array a list cell.

use std::fmt::{self, Write};

use bandit_core::encoder_parts::next_key;
use bandit_core::encoder_parts::text::push_quoted;
use rustc_hash::FxHashMap;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::layout::MAX_COLUMNS;
use super::{Row, Sink};
use crate::Error;
use crate::readers::source::Source;

/// Puts one line's values in a row.
#[derive(Default)]
struct Flattener {
    columns: FxHashMap<String, usize>,
    /// While the columns are collected there is no row.
    row: Option<Row>,
    path: String,
    depth: usize,
}

impl Flattener {
    fn put<E: de::Error>(&mut self, fill: impl FnOnce(&mut Row, usize)) -> Result<(), E> {
        match (self.columns.get(&self.path), &mut self.row) {
            _ if self.depth == 0 => return Err(E::custom("each line must be one object")),
            (Some(&column), Some(row)) => fill(row, column),
            (None, None) if self.columns.len() as u64 == MAX_COLUMNS => {
                return Err(E::custom(format!("there are more keys than the limit of {MAX_COLUMNS}")));
            }
            (None, None) => _ = self.columns.insert(self.path.clone(), self.columns.len()),
            _ => {}
        }
        Ok(())
    }

    /// Calls `visit` after each line, until it returns false.
    fn scan(&mut self, source: &Source, mut visit: impl FnMut(&mut Self) -> bool) -> Result<(), Error> {
        let mut lines = source.lines()?;
        while lines.advance()? {
            if lines.text().trim().is_empty() {
                continue;
            }
            self.flatten(lines.text(), lines.number)
                .or_else(|error| self.flatten(&without_nan(lines.text()).ok_or(error)?, lines.number))
                .map_err(|error| {
                    lines.error(format!(
                        "not JSON Lines: {}",
                        error.to_string().replace(" at line 1 column ", " at character ")
                    ))
                })?;
            if !visit(self) {
                break;
            }
        }
        Ok(())
    }

    fn flatten(&mut self, text: &str, line: u64) -> serde_json::Result<()> {
        self.row.iter_mut().for_each(|row| row.start_typed(line, self.columns.len()));
        self.path.clear();
        self.depth = 0;
        let mut parser = serde_json::Deserializer::from_str(text);
        self.deserialize(&mut parser).and_then(|()| parser.end())
    }
}

/// Python writes a missing number as `NaN`, which is not JSON. Returns the line with `null` for it.
fn without_nan(text: &str) -> Option<String> {
    let (mut in_string, mut plain) = (false, String::new());
    for piece in text.split_inclusive('"') {
        plain += &if in_string { piece.into() } else { piece.replace("NaN", "null") };
        let backslashes = piece.bytes().rev().skip(1).take_while(|&byte| byte == b'\\').count();
        in_string ^= backslashes % 2 == 0;
    }
    (plain != text).then_some(plain)
}

impl<'de> DeserializeSeed<'de> for &mut Flattener {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

/// Lists within lists are laid end to end.
fn push_item(item: &Value, out: &mut String) {
    match item {
        Value::Array(items) => return items.iter().for_each(|item| push_item(item, out)),
        Value::String(text) => push_quoted(text, out),
        Value::Bool(flag) => out.push(if *flag { '1' } else { '0' }),
        other => _ = write!(out, "{other}"),
    }
    out.push(',');
}

impl<'de> Visitor<'de> for &mut Flattener {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.put(|_, _| {})
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<(), E> {
        self.put(|row, column| row.put_text(column, if flag { "true" } else { "false" }))
    }

    fn visit_i64<E: de::Error>(self, integer: i64) -> Result<(), E> {
        self.put(|row, column| row.put_integer(column, integer, integer as f64))
    }

    fn visit_u64<E: de::Error>(self, integer: u64) -> Result<(), E> {
        self.put(|row, column| row.put_integer(column, integer, integer as f64))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<(), E> {
        self.put(|row, column| row.put_number(column, number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.put(|row, column| row.put_declared_text(column, text))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let mut text = String::from("[");
        if self.row.is_none() {
            while items.next_element::<de::IgnoredAny>()?.is_some() {}
        } else {
            while let Some(item) = items.next_element()? {
                push_item(&item, &mut text);
            }
        }
        self.put(|row, column| row.put_with(column, |out| out.extend([text.trim_end_matches(','), "]"])))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let length = self.path.len();
        self.depth += 1;
        while next_key(&mut entries, &mut self.path, self.depth)? {
            entries.next_value_seed(&mut *self)?;
            self.path.truncate(length);
        }
        self.depth -= 1;
        Ok(())
    }
}

/// Every key in the file, in the order first met.
pub(super) fn names(source: &Source) -> Result<Vec<String>, Error> {
    let mut flattener = Flattener::default();
    flattener.scan(source, |_| true)?;
    let mut names: Vec<(String, usize)> = flattener.columns.into_iter().collect();
    names.sort_unstable_by_key(|(_, column)| *column);
    Ok(names.into_iter().map(|(name, _)| name).collect())
}

pub(super) fn read(source: &Source, names: &[String], sink: &mut Sink<'_>) -> Result<(), Error> {
    let columns = names.iter().cloned().zip(0..).collect();
    let mut flattener = Flattener { columns, row: Some(Row::default()), ..Flattener::default() };
    flattener.scan(source, |flattener| flattener.row.as_mut().is_some_and(|row| sink.take(row)))
}
