//! The database: its connections, its records, and the thread that writes them. It makes no decisions and knows no route.

mod database;
mod jobs;
mod join;
mod postgres;
mod records;
mod state;
mod tls;
mod writer;

pub mod models;
pub mod place;
pub mod removal;
pub mod schema;
pub mod settings;

pub use database::{Cell, Database};
pub use jobs::{Claim, Job, NewDecision, Receipt, Reward, Target, Ticket};
pub use records::{Choice, Decision, Item, Odds, Outcome, Outline, Row, Turn, from_json, to_json, user_key};
pub use state::State;
pub use writer::Writer;
