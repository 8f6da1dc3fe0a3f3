//! From named values to a round, exactly as the log readers do it.

mod builder;
#[allow(missing_docs)]
mod fields;
#[allow(missing_docs)]
mod stored;
#[allow(missing_docs)]
mod terms;

use serde::{Deserialize, Serialize};

pub use builder::EncoderBuilder;
use fields::{Columns, Field};
use stored::{Reader, Stored};
use terms::Term;

use crate::{ArmId, Error, Round};

/// The pieces that the log readers share with [`Encoder`]. They are not part of the API.
#[doc(hidden)]
pub mod parts {
    pub use super::fields::{ArmTable, Columns, Field};
    pub use super::stored::{Reader, Scaling, Stored};
    pub use super::terms::{Layout, MAX_TERMS, Term, Terms, expand};
}

/// One value of a record.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// A number. NaN counts as missing.
    Number(f64),
    /// A category, or a number in plain writing.
    Text(&'a str),
    /// 1 or 0, or the category that spells it.
    Bool(bool),
    /// Several numbers, such as an embedding.
    List(&'a [f64]),
    /// No value.
    Missing,
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl<'a> From<$source> for Value<'a> {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
value_from!(f64 => Number, i32 => Number, &'a str => Text, bool => Bool, &'a [f64] => List);

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Missing, Into::into)
    }
}

type Record<'a> = [(&'a str, Value<'a>)];

/// Turns named values into contexts, and arms' names into ids. A snapshot from `train` carries one.
///
/// | input | result |
/// |---|---|
/// | an unknown category | all zeros, and the field is listed in [`Encoded::unknown`] |
/// | a missing category | the category that stood for missing in the log, or else as an unknown one |
/// | a missing number | refused; or 0, after `--missing zero` or [`EncoderBuilder::missing_as_zero`] |
/// | a field that the record lacks | refused, since that is how a misspelt name shows |
/// | a field that the encoder lacks | ignored |
/// | a new arm | refused until [`add_arm`](Self::add_arm) has given it an id |
///
/// ```
/// use bandit_core::Encoder;
///
/// let encoder = Encoder::builder().number("age").categories("plan", ["free", "paid"]).arms(["a", "b"]).build()?;
/// let encoded = encoder.encode(&[("age", 31.0.into()), ("plan", "paid".into())])?;
/// assert_eq!(encoded.round(1.0)?.values(), [31.0, 0.0, 1.0]);
/// # Ok::<(), bandit_core::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Encoder(Stored);

#[doc(hidden)]
impl TryFrom<Stored> for Encoder {
    type Error = Error;

    fn try_from(mut stored: Stored) -> Result<Self, Error> {
        stored.index().map(|()| Self(stored))
    }
}

#[doc(hidden)]
impl From<Encoder> for Stored {
    fn from(encoder: Encoder) -> Self {
        encoder.0
    }
}

/// A record's arms and contexts.
#[derive(Debug, Clone, PartialEq)]
pub struct Encoded {
    arms: Vec<ArmId>,
    values: Vec<f64>,
    shared: bool,
    load_unit: f64,
    unknown: Vec<String>,
}

impl Encoded {
    /// The round under this load, which is in the units of the training log or its trace.
    pub fn round(&self, load: f64) -> Result<Round<'_>, Error> {
        let load = Error::check_non_negative("the load", load)? / self.load_unit;
        (if self.shared { Round::shared } else { Round::per_arm })(&self.arms, &self.values, load)
    }

    /// The fields whose categories, or the sparse features, that the encoder had never seen.
    pub fn unknown(&self) -> &[String] {
        &self.unknown
    }
}

fn refuse<T>(problem: impl Into<String>) -> Result<T, Error> {
    Err(Error::Incompatible(problem.into()))
}

fn features(
    fields: &[Field],
    record: &Record<'_>,
    missing_as_zero: bool,
    unknown: &mut Vec<String>,
) -> Result<Vec<f64>, Error> {
    let mut values = Vec::new();
    for (place, field) in fields.iter().enumerate() {
        // A record usually lists its fields in our order.
        let is_it = |(name, _): &&(&str, Value<'_>)| *name == field.column;
        let found = record.get(place).filter(is_it).or_else(|| record.iter().find(is_it));
        if !field.push(found.ok_or_else(|| field.error("is not in the record"))?.1, missing_as_zero, &mut values)? {
            unknown.push(field.column.clone());
        }
    }
    Ok(values)
}

fn terms(record: &Record<'_>) -> Result<Vec<Term>, Error> {
    let mut terms = Vec::new();
    for &(name, value) in record {
        let name = if name.contains('^') { name.to_owned() } else { format!("^{name}") };
        let initial = name.chars().next().filter(|&first| first != '^').unwrap_or(' ');
        let (name, value) = match value {
            Value::Number(number) if !number.is_nan() => (name, number),
            Value::Bool(true) => (name, 1.0),
            Value::Text(text) => (format!("{name}:{text}"), 1.0),
            Value::List(_) => return refuse(format!("the sparse feature {name:?} cannot be a list")),
            Value::Bool(false) | Value::Missing | Value::Number(_) => continue,
        };
        terms.push(Term { name, initial, value });
    }
    Ok(terms)
}

impl Encoder {
    /// Starts the declaration of an encoder.
    pub fn builder() -> EncoderBuilder {
        EncoderBuilder::default()
    }

    #[doc(hidden)]
    pub fn stored(&self) -> &Stored {
        &self.0
    }

    /// The number of features in a context. It is `None` for a Yahoo! log, where the model decides it.
    pub fn dim(&self) -> Option<usize> {
        self.0.raw_dim().map(|dim| dim + usize::from(self.0.scaling.intercept))
    }

    fn columns(&self) -> Option<&Columns> {
        if let Reader::Table(columns) = &self.0.reader { Some(columns) } else { None }
    }

    /// The fields that a record must have.
    pub fn fields(&self) -> impl Iterator<Item = &str> {
        self.columns().into_iter().flat_map(|columns| &columns.features).map(|field| field.column.as_str())
    }

    /// The arms that have names, with their ids.
    pub fn arms(&self) -> impl Iterator<Item = (&str, ArmId)> {
        self.columns().into_iter().flat_map(|columns| &columns.arms).map(|(name, id)| (name.as_str(), ArmId(*id)))
    }

    /// An arm's id. In logs whose arms have no names, that is the name read as a number.
    pub fn arm(&self, name: &str) -> Option<ArmId> {
        match self.columns() {
            Some(columns) => columns.places.get(name).map(|place| ArmId(columns.arms[place].1)),
            None => name.parse().ok().map(ArmId),
        }
    }

    /// An arm's name, or its id in writing if it has none.
    pub fn arm_name(&self, arm: ArmId) -> String {
        let guess = self
            .columns()
            .and_then(|columns| columns.arms.get(usize::try_from(arm.0).ok()?))
            .filter(|(_, id)| *id == arm.0);
        let found = || self.arms().find(|(_, id)| *id == arm).map_or_else(|| arm.to_string(), |(name, _)| name.into());
        guess.map_or_else(found, |(name, _)| name.clone())
    }

    /// Gives a new arm an id, or returns the one that it has. `record` holds its own features if
    /// the arms have a table of them, and is else ignored.
    pub fn add_arm(&mut self, name: &str, record: &Record<'_>) -> Result<ArmId, Error> {
        if let Some(arm) = self.arm(name) {
            return Ok(arm);
        }
        let Reader::Table(columns) = &mut self.0.reader else {
            return refuse("the arms of this kind of log are numbers");
        };
        if columns.per_arm {
            return refuse(format!("the features are split among a fixed list of arms, so {name:?} cannot be added"));
        }
        crate::limits::check_arms(columns.arms.len() + 1)?;
        if let Some(table) = &mut columns.arm_table {
            table.rows.push(features(&table.features, record, columns.missing_as_zero, &mut Vec::new())?);
        }
        let is_free = |id: &u64| columns.arms.iter().all(|(_, taken)| taken != id);
        let own = name.parse::<u64>().ok().filter(|id| id.to_string() == name);
        let id = own.into_iter().chain(columns.arms.len() as u64..).find(is_free).unwrap_or_default();
        columns.arms.push((name.into(), id));
        columns.places.push(name);
        Ok(ArmId(id))
    }

    /// What loads are divided by: the maximum of the training trace, or 1.
    pub fn load_unit(&self) -> f64 {
        self.0.load_unit.unwrap_or(1.0)
    }

    /// The column that held the loads of the training log, if one did.
    pub fn load_column(&self) -> Option<&str> {
        self.0.load_column.as_deref()
    }

    fn finish(&self, arms: Vec<ArmId>, contexts: &[f64], shared: bool, unknown: Vec<String>) -> Result<Encoded, Error> {
        let mut encoded = Encoded { values: Vec::new(), shared, load_unit: self.load_unit(), unknown, arms };
        self.0.scaling.apply(contexts, if shared { 1 } else { encoded.arms.len() }, &mut encoded.values);
        encoded.round(0.0).map(drop).map(|()| encoded)
    }

    fn encode_places(&self, columns: &Columns, places: &[usize], record: &Record<'_>) -> Result<Encoded, Error> {
        let (mut unknown, mut contexts) = (Vec::new(), Vec::new());
        let values = features(&columns.features, record, columns.missing_as_zero, &mut unknown)?;
        columns.contexts(&values, places.iter().copied(), &mut contexts);
        self.finish(
            places.iter().map(|&place| ArmId(columns.arms[place].1)).collect(),
            &contexts,
            columns.is_shared(),
            unknown,
        )
    }

    /// A round's input with all arms on offer.
    pub fn encode(&self, record: &Record<'_>) -> Result<Encoded, Error> {
        match &self.0.reader {
            Reader::Table(columns) => self.encode_places(columns, &(0..columns.arms.len()).collect::<Vec<_>>(), record),
            Reader::Vw(_) => self.encode_actions(record, &[]),
            Reader::Yahoo => refuse("a Yahoo! log has no fixed arms; give them with `encode_for`"),
        }
    }

    /// A round's input with these arms on offer. After a Yahoo! log, the record holds the list `user`.
    pub fn encode_for(&self, arms: &[impl AsRef<str>], record: &Record<'_>) -> Result<Encoded, Error> {
        let unknown = |name: &str| Error::Incompatible(format!("the arm {name:?} is new to the encoder; add it first"));
        let names = || arms.iter().map(AsRef::as_ref);
        let ids = || names().map(|name| self.arm(name).ok_or_else(|| unknown(name))).collect::<Result<Vec<_>, _>>();
        match (&self.0.reader, record) {
            (Reader::Table(columns), _) => {
                let places = names().map(|name| columns.places.get(name).ok_or_else(|| unknown(name)));
                self.encode_places(columns, &places.collect::<Result<Vec<_>, _>>()?, record)
            }
            (Reader::Vw(_), _) => Ok(Encoded { arms: ids()?, ..self.encode_actions(record, &[])? }),
            (Reader::Yahoo, [("user", Value::List(user))]) => self.finish(ids()?, user, true, Vec::new()),
            (Reader::Yahoo, _) => refuse("after a Yahoo! log, a record holds just the list \"user\""),
        }
    }

    /// The contexts for these arms, and whether they share one. Arms that do need no ids, unlike in
    /// [`encode_for`](Self::encode_for).
    #[doc(hidden)]
    pub fn contexts(&self, arms: &[&str], record: &Record<'_>) -> Result<(Vec<f64>, bool), Error> {
        let Some(columns) = self.columns().filter(|columns| columns.is_shared()) else {
            return self.encode_for(arms, record).map(|encoded| (encoded.values, encoded.shared));
        };
        let mut values = Vec::new();
        self.0.scaling.apply(
            &features(&columns.features, record, columns.missing_as_zero, &mut Vec::new())?,
            1,
            &mut values,
        );
        Ok((values, true))
    }

    /// A round's input after a Vowpal Wabbit log: the shared features and each action's. Names are
    /// `namespace^feature`. Actions' ids are their places from 0; in the one-line format, give none.
    pub fn encode_actions(&self, shared: &Record<'_>, actions: &[&Record<'_>]) -> Result<Encoded, Error> {
        let Reader::Vw(layout) = &self.0.reader else {
            return refuse("only Vowpal Wabbit's actions come with features of their own");
        };
        let (arms, actions) = match (layout.actions, actions.len()) {
            (Some(count), 0) => ((1..=count as u64).map(ArmId).collect(), vec![Vec::new()]),
            (None, count @ 1..) => {
                (ArmId::range(count), actions.iter().map(|action| terms(action)).collect::<Result<_, _>>()?)
            }
            (Some(_), _) => return refuse("the actions of this log had no features, so give none"),
            (None, _) => return refuse("the actions of this log had features; give them with `encode_actions`"),
        };
        let (mut unknown, mut contexts) = (Vec::new(), Vec::new());
        layout.contexts(&terms(shared)?, &actions, &mut contexts, |name| unknown.push(name.to_owned()))?;
        self.finish(arms, &contexts, layout.actions.is_some(), unknown)
    }
}
