//! A decision as rows of the export.

use std::collections::HashMap;

use bandit_policies::{Bandit, Record, Value};
use serde_json::{Map, Value as Json, json};

use crate::ask::Ask;
use crate::learn::SetAside;
use crate::store::{Decision, Item};

/// The server's columns. A field with one of these names gets another `_` in front.
const COLUMNS: [&str; 16] = [
    "_id",
    "_time",
    "_position",
    "_arm",
    "_reward",
    "_propensity",
    "_load",
    "_offered",
    "_arm_features",
    "_rewarded",
    "_counts",
    "_user",
    "_baseline",
    "_spend",
    "_set_aside",
    "_minimise",
];
/// The features of so many arms are remembered, so as to write only what has changed.
const MOST_REMEMBERED: usize = 20_000;

pub type Row = Vec<(String, Json)>;

/// Whether a decision is to be learnt from.
#[derive(Clone, Copy)]
pub struct Standing {
    /// Its wait is over, and it was shown.
    pub counts: bool,
    pub set_aside: Option<SetAside>,
}

/// The columns that only some exports have. A first pass finds them, since every row needs the same.
#[derive(Default)]
pub struct Layout {
    has_loads: bool,
    has_slates: bool,
    has_users: bool,
    has_baselines: bool,
    has_spends: bool,
    has_set_aside: bool,
    has_counts: bool,
    minimises: bool,
    usual_load: f64,
}

impl Layout {
    pub fn new(has_counts: bool, minimises: bool) -> Self {
        Self { has_counts, minimises, usual_load: 1.0, ..Self::default() }
    }

    pub fn suit(&mut self, policy: &Bandit) {
        self.minimises = policy.minimises();
        self.usual_load = policy.load_unit();
    }

    pub fn include(&mut self, decision: &Decision, standing: Standing) {
        self.has_loads |= decision.ask.load.is_some();
        self.has_slates |= decision.choice.items.len() > 1;
        self.has_users = self.has_users || decision.ask.user().is_some();
        self.has_baselines |= decision.ask.baseline.is_some();
        self.has_spends |= decision.outcome.spend.is_some();
        self.has_set_aside |= standing.set_aside.is_some();
    }
}

fn cells(record: &Record) -> impl Iterator<Item = (String, Json)> {
    record.values().into_iter().map(|(name, value)| {
        let value = match value {
            Value::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => json!(number as i64),
            Value::Number(number) => json!(number),
            Value::Text(text) => json!(text),
            Value::Bool(flag) => json!(flag),
            Value::List(numbers) => json!(numbers),
            _ => Json::Null,
        };
        (if COLUMNS.contains(&name) { format!("_{name}") } else { name.into() }, value)
    })
}

fn offered<'a>(ask: &'a Ask, item: &Item) -> Vec<&'a str> {
    let is_offered = |place: &usize| item.among.is_empty() || item.among.binary_search(place).is_ok();
    (0..ask.arms.len()).filter(is_offered).map(|place| ask.arms[place].id.text.as_str()).collect()
}

/// Of two fields with one name, the last counts.
fn without_repeats(mut row: Row) -> Row {
    let places: HashMap<String, usize> = row.iter().map(|(name, _)| name.clone()).zip(0..).collect();
    let mut place = 0..;
    row.retain(|(name, _)| place.next() == Some(places[name]));
    row
}

/// Turns the decisions of one pass into rows.
pub struct Rows<'a> {
    layout: &'a Layout,
    /// Each arm's features, as they were last written.
    written: HashMap<String, Json>,
}

impl<'a> Rows<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        Self { layout, written: HashMap::new() }
    }

    /// The features of the arms that are new or have changed.
    fn changed_features(&mut self, ask: &Ask) -> Map<String, Json> {
        if self.written.len() > MOST_REMEMBERED {
            self.written.clear();
        }
        let described =
            ask.arms.iter().filter(|arm| !arm.features.is_empty() || self.written.contains_key(&arm.id.text));
        let mut changes: Map<_, _> =
            described.map(|arm| (arm.id.text.clone(), cells(&arm.features).collect())).collect();
        changes.retain(|arm, features| self.written.insert(arm.clone(), features.clone()).as_ref() != Some(features));
        changes
    }

    pub fn of(&mut self, decision: &Decision, standing: Standing) -> Vec<Row> {
        let Decision { ask, outcome, .. } = decision;
        let changes = self.changed_features(ask);
        let layout = self.layout;
        let time = jiff::Timestamp::from_millisecond(decision.time).unwrap_or_default();
        let user = ask.user();
        // A user who came in the context is not written twice.
        let is_user = |name: &str| name == "__user" && ask.user.is_none() && user.is_some();
        let items = decision.choice.items.len() as f64;
        let row = |(position, item, reward): (usize, &Item, f64)| {
            let values = [
                Some(json!(decision.id)),
                Some(json!(format!("{time:.3}"))),
                layout.has_slates.then(|| json!(position)),
                Some(json!(item.arm)),
                Some(json!(reward)),
                Some(json!(item.probability)),
                layout.has_loads.then(|| json!(ask.load.unwrap_or(layout.usual_load))),
                Some(json!(offered(ask, item))),
                (position == 0 && !changes.is_empty()).then(|| json!(json!(changes).to_string())),
                Some(json!(outcome.reward(position).is_some())),
                layout.has_counts.then(|| json!(standing.counts)),
                layout.has_users.then(|| json!(user)),
                layout.has_baselines.then(|| json!(ask.baseline.as_ref().map(|arm| &arm.text))),
                layout.has_spends.then(|| json!(outcome.spend.map(|spend| spend / items))),
                layout.has_set_aside.then(|| json!(standing.set_aside)),
                layout.minimises.then_some(Json::Bool(true)),
            ];
            let columns = COLUMNS.into_iter().zip(values).filter_map(|(name, value)| Some((name.to_owned(), value?)));
            without_repeats(columns.chain(cells(&ask.context).filter(|(name, _)| !is_user(name))).collect())
        };
        decision.earnings().map(row).collect()
    }
}
