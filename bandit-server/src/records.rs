//! What the database holds, as JSON in its columns. A new key needs a default, so that old rows still read.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::ask::{Ask, Form};
use crate::database::{Cell, Database};
use crate::failure::{Kind, Result};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("a record is plain data")
}

pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes)
        .map_err(|error| Kind::Unavailable.because(format_args!("a stored record is damaged: {error}")))
}

/// The one row that every write locks and updates.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    /// The number of writes so far.
    pub writes: u64,
    /// The time of the last write, in milliseconds since 1970.
    pub time: i64,
    /// The same on a clock that never goes back. Deadlines go by it, so a wait that is over stays over.
    pub clock: i64,
    /// Also the number of the last decision.
    pub decisions: i64,
    pub rewards: u64,
    pub late: u64,
    pub repeated: u64,
    pub unknown: u64,
    /// The digests of the flags of the server that wrote last, or zeros.
    pub flags: [u32; 6],
}

impl State {
    /// With `lock`, no other write can start until the transaction ends.
    pub fn read(database: &mut Database, lock: bool) -> Result<Self> {
        let sql = if lock && database.is_shared() {
            "SELECT state FROM bandit_state FOR UPDATE"
        } else {
            "SELECT state FROM bandit_state"
        };
        from_json(database.query_one(sql, &[])?[0].bytes())
    }

    /// The clock at this time.
    pub fn clock_at(&self, time: i64) -> i64 {
        self.clock + (time - self.time).max(0)
    }
}

/// One chosen arm.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Item {
    pub arm: String,
    /// Its place among the request's arms.
    pub index: usize,
    pub probability: f64,
    /// The places of the arms that it was drawn from, unless those were all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub among: Vec<usize>,
}

/// What was decided. It never changes.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Choice {
    #[serde(skip_serializing_if = "is_default")]
    pub form: Form,
    /// One for each position.
    pub items: Vec<Item>,
    /// What an item earns if no reward comes.
    #[serde(skip_serializing_if = "is_default")]
    pub default_reward: f64,
    /// Whether the items' order was random.
    #[serde(skip_serializing_if = "is_default")]
    pub is_randomised: bool,
    /// Whether some arm had no chance of some position.
    #[serde(skip_serializing_if = "is_default")]
    pub has_gaps: bool,
    /// The model's arms, if the request listed none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub offered: Vec<String>,
    /// For Personalizer's rank: every arm's place and probability, in the order of the answer.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ranking: Vec<(usize, f64)>,
    /// For its multi-slot rank: each position's id.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<String>,
}

/// What was reported afterwards.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Outcome {
    /// By position. It may be shorter than the slate.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rewards: Vec<Option<f64>>,
    /// The positions and keys of the rewards that were counted, as joined or as late, so that a repeat is not.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<(usize, String)>,
    #[serde(skip_serializing_if = "is_default")]
    pub is_activated: bool,
}

/// A row of `bandit_decisions`.
pub struct Decision {
    pub number: i64,
    pub id: String,
    pub time: i64,
    pub ask: Ask,
    pub choice: Choice,
    pub outcome: Outcome,
}

/// Rows are read this many at a time.
pub const ROWS: i64 = 500;

impl Decision {
    /// Some of the decisions after number `after`, in order, up to the first that still waits at this `clock`.
    pub fn closed_after(database: &mut Database, after: i64, clock: i64) -> Result<Vec<Self>> {
        let sql = "SELECT deadline, number, id, time, request, choice, outcome FROM bandit_decisions WHERE number > $1 ORDER BY number LIMIT $2";
        let mut decisions = Vec::new();
        database.each_row(sql, &[after.into(), ROWS.into()], |row| {
            if row[0].integer() > clock {
                return Ok(false);
            }
            let choice: Choice = from_json(row[5].bytes())?;
            let (number, id, time) = (row[1].integer(), row[2].text(), row[3].integer());
            decisions.push(Self {
                number,
                id,
                time,
                ask: choice.ask(row[4].bytes())?,
                outcome: Outcome::read(&row[6])?,
                choice,
            });
            Ok(true)
        })?;
        Ok(decisions)
    }

    /// Whether it was shown to anyone.
    pub fn is_active(&self) -> bool {
        !self.ask.is_deferred || self.outcome.is_activated
    }

    /// Each item with its position and what it earned.
    pub fn earnings(&self) -> impl Iterator<Item = (usize, &Item, f64)> {
        self.choice
            .items
            .iter()
            .enumerate()
            .map(|(at, item)| (at, item, self.outcome.reward(at).unwrap_or(self.choice.default_reward)))
    }
}

impl Choice {
    /// The request that this answered, from its stored bytes.
    pub fn ask(&self, request: &[u8]) -> Result<Ask> {
        let mut ask = Ask::read(self.form, request)?;
        if ask.arms.is_empty() {
            ask.offer(self.offered.iter().map(String::as_str));
        }
        Ok(ask)
    }
}

impl Outcome {
    pub fn read(cell: &Cell<'_>) -> Result<Self> {
        if cell.bytes().is_empty() { Ok(Self::default()) } else { from_json(cell.bytes()) }
    }

    pub fn reward(&self, position: usize) -> Option<f64> {
        *self.rewards.get(position)?
    }
}
