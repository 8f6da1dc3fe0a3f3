//! From named values to a round, exactly as the log readers do it.

mod builder;
#[allow(missing_docs)]
mod columns;
#[allow(missing_docs)]
mod field;
#[allow(missing_docs)]
mod fingerprint;
#[allow(missing_docs)]
mod open;
#[allow(missing_docs)]
mod stored;
#[allow(missing_docs)]
mod terms;
pub mod text;
mod value;

use serde::{Deserialize, Serialize};

pub use builder::EncoderBuilder;
use columns::Columns;
use stored::{Reader, Stored};
use terms::{Layout, Term};
pub use value::{Record, Value};

use crate::{ArmId, Error, Round};

/// The pieces that the log readers share with [`Encoder`]. They are not part of the API.
#[doc(hidden)]
pub mod parts {
    pub use super::columns::{ArmTable, Columns};
    pub use super::field::{Field, Fill, Incidental};
    pub use super::fingerprint::Fingerprint;
    pub use super::stored::{Reader, Scaling, Stored};
    pub use super::terms::{Layout, MAX_TERMS, Term, Terms, expand};
    pub use super::text;
    pub use super::value::next_key;
}

type Values<'a> = [(&'a str, Value<'a>)];

/// Turns named values into contexts, and arms' names into ids. A snapshot from `train` carries one.
///
/// | input | result |
/// |---|---|
/// | an unknown category | all zeros, and the field is listed in [`Encoded::unknown`]; in a wide column, the pooled feature |
/// | a missing category | the category that stood for missing in the log, or else as an unknown one |
/// | a missing number | refused; or filled in, after `--missing mean`, `--missing zero` or [`EncoderBuilder::missing_as_zero`] |
/// | a field that the record lacks | refused, since that is how a misspelt name shows |
/// | a field that the encoder lacks | ignored, unless the encoder is [open](Self::admit) |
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

fn features(columns: &Columns, record: &Values<'_>, unknown: &mut Vec<String>) -> Result<Vec<f64>, Error> {
    let mut values = columns.read(&columns.features, record, unknown)?;
    columns.open.iter().for_each(|open| open.push(record, &mut values));
    Ok(values)
}

/// An arm's own features, if the arms have a table: those given, or else those of its row.
fn arm_row(columns: &Columns, name: &str, record: &Values<'_>) -> Result<Option<Vec<f64>>, Error> {
    let Some(table) = &columns.arm_table else { return Ok(None) };
    let row = columns.places.get(name).map(|place| &table.rows[place]).or_else(|| table.spare.0.as_ref()?.get(name));
    match (row, record) {
        (Some(row), []) => Ok(Some(row.clone())),
        (None, []) => refuse(format!("the arm {name:?} is new, and needs its features")),
        _ => columns.read(&table.features, record, &mut Vec::new()).map(Some),
    }
}

fn terms(record: &Values<'_>) -> Result<Vec<Term>, Error> {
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

    /// Notes that the policy has also learnt all that the other's has.
    #[doc(hidden)]
    pub fn add_learnt(&mut self, other: &Self) {
        other.0.learnt.0.iter().for_each(|theirs| self.0.learnt.0.get_or_insert_default().absorb(theirs));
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

    /// The names of the features in an arm's context, such as `age`, `plan=paid` or `taste[0]`, without the
    /// intercept. It is `None` where they have none: for hashed features, and after a Yahoo! log.
    pub fn feature_names(&self, arm: ArmId) -> Option<Vec<String>> {
        match &self.0.reader {
            Reader::Table(columns) if !columns.per_arm => Some(columns.names(0)),
            Reader::Table(columns) => Some(columns.names(columns.arms.iter().position(|(_, id)| *id == arm.0)?)),
            Reader::Vw(terms) if let Layout::Named(names) = &terms.columns => Some(names.clone()),
            Reader::Vw(_) | Reader::Yahoo => None,
        }
    }

    /// Gives the features of a context, and those of the chosen arm, places in an [open](EncoderBuilder::open)
    /// encoder. Call it before you encode a record to learn from. Any other encoder ignores it.
    ///
    /// A feature gets its place when it comes for the third time. One field's categories get at most a quarter of the
    /// places. A feature without a place is left out; this returns how many were due one and found none.
    ///
    /// ```
    /// let mut encoder = bandit_core::Encoder::builder().open(3).arms(["a"]).build()?;
    /// let record = [("age", 31.into()), ("plan", "paid".into())];
    /// (0..3).for_each(|_| _ = encoder.admit(&record, &[]));
    /// assert_eq!(encoder.encode(&record)?.round(1.0)?.values(), [31.0, 1.0, 0.0]);
    /// # Ok::<(), bandit_core::Error>(())
    /// ```
    pub fn admit(&mut self, context: &Values<'_>, arm: &Values<'_>) -> usize {
        let Reader::Table(Columns { open: Some(open), features, .. }) = &mut self.0.reader else { return 0 };
        if features.is_empty() {
            return open.admit(context, arm);
        }
        let is_new = |(name, _): &&(&str, Value<'_>)| features.iter().all(|field| field.column != *name);
        open.admit(&context.iter().filter(is_new).copied().collect::<Vec<_>>(), arm)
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
    /// the arms have a table of them that lacks it, and is else ignored.
    pub fn add_arm(&mut self, name: &str, record: &Values<'_>) -> Result<ArmId, Error> {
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
        if let (Some(row), Some(table)) = (arm_row(columns, name, record)?, &mut columns.arm_table) {
            table.spare.0.iter_mut().for_each(|spare| _ = spare.remove(name));
            table.rows.push(row);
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

    fn encode_places(&self, columns: &Columns, places: &[usize], record: &Values<'_>) -> Result<Encoded, Error> {
        let (mut unknown, mut contexts) = (Vec::new(), Vec::new());
        let values = features(columns, record, &mut unknown)?;
        columns.contexts(&values, places.iter().copied(), &mut contexts);
        self.finish(
            places.iter().map(|&place| ArmId(columns.arms[place].1)).collect(),
            &contexts,
            columns.is_shared(),
            unknown,
        )
    }

    /// A round's input with all arms on offer.
    pub fn encode(&self, record: &Values<'_>) -> Result<Encoded, Error> {
        match &self.0.reader {
            Reader::Table(columns) => {
                let usual = (0..columns.arms.len()).filter(|&place| columns.is_usual(&columns.arms[place].0));
                self.encode_places(columns, &usual.collect::<Vec<_>>(), record)
            }
            Reader::Vw(_) => self.encode_actions(record, &[]),
            Reader::Yahoo => refuse("a Yahoo! log has no fixed arms; give them with `encode_for`"),
        }
    }

    /// A round's input with these arms on offer. After a Yahoo! log, the record holds the list `user`.
    pub fn encode_for(&self, arms: &[impl AsRef<str>], record: &Values<'_>) -> Result<Encoded, Error> {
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

    /// A round's input for arms that need not be known, each with its name and any features of its own.
    ///
    /// An arm that the encoder does not list gets an id from its name, so nothing grows as arms come and go.
    pub fn encode_offer(&self, context: &Values<'_>, arms: &[(&str, &Values<'_>)]) -> Result<Encoded, Error> {
        let (names, own) = (arms.iter().map(|(name, _)| *name), arms.iter().map(|(_, own)| *own));
        let columns = match &self.0.reader {
            Reader::Table(columns) if !columns.per_arm => columns,
            Reader::Vw(terms) if terms.actions.is_none() => {
                return self.encode_actions(context, &own.collect::<Vec<_>>());
            }
            _ => return self.encode_for(&names.collect::<Vec<_>>(), context),
        };
        let (mut unknown, mut contexts) = (Vec::new(), Vec::new());
        let (values, ids) =
            (features(columns, context, &mut unknown)?, names.map(|name| self.arm_or_hash(name)).collect());
        if let Some(open) = columns.open.as_ref().filter(|_| own.clone().any(|own| !own.is_empty())) {
            open.per_arm((context, &values), own, &mut contexts);
        } else if columns.is_shared() {
            return self.finish(ids, &values, true, unknown);
        } else {
            for (name, own) in arms {
                columns.push_with_row(&values, &arm_row(columns, name, own)?.unwrap_or_default(), &mut contexts);
            }
        }
        self.finish(ids, &contexts, false, unknown)
    }

    /// The id that [`encode_offer`](Self::encode_offer) gives an arm. A hash has the top bit set.
    pub fn arm_or_hash(&self, name: &str) -> ArmId {
        self.arm(name).unwrap_or_else(|| ArmId(1 << 63 | text::hash(name) >> 2))
    }

    /// A round's input after a Vowpal Wabbit log: the shared features and each action's. Names are
    /// `namespace^feature`. Actions' ids are their places from 0; in the one-line format, give none.
    pub fn encode_actions(&self, shared: &Values<'_>, actions: &[&Values<'_>]) -> Result<Encoded, Error> {
        let Reader::Vw(layout) = &self.0.reader else {
            return refuse("only Vowpal Wabbit's actions come with features of their own");
        };
        let (arms, actions) = match (layout.numbered_actions(), actions.len()) {
            (Some(arms), 0) => (arms, vec![Vec::new()]),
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
