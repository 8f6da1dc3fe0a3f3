//! What the writer is asked to do, and what it answers.

use hyper::body::Bytes;
use tokio::sync::oneshot;

use crate::failure::{Failure, Result};
use crate::records::Choice;

/// Which item of a decision a reward is for.
pub enum Target {
    Only,
    Position(usize),
    Arm(String),
    Slot(String),
}

pub struct Reward {
    pub target: Target,
    pub value: f64,
    /// Tells a repeat from a further reward, where rewards are summed.
    pub key: Option<String>,
}

pub enum Job {
    Decide {
        id: String,
        request: Bytes,
        choice: Vec<u8>,
    },
    Reward {
        id: String,
        rewards: Vec<Reward>,
    },
    Activate {
        id: String,
    },
    /// Replaces this edition of the model with the next.
    Save {
        edition: i64,
        progress: Vec<u8>,
        policy: Vec<u8>,
    },
    /// Deletes some of the oldest decisions, if they are learnt and from before this time.
    Expire {
        learnt: i64,
        before: i64,
    },
    /// Only moves the clock on.
    Tick,
}

pub enum Receipt {
    Done,
    /// The id has a decision already, with this request.
    Earlier(Vec<u8>, Box<Choice>),
    Repeated,
    Late,
    /// There is no such decision, or no such edition.
    Unknown,
    /// The job was wrong, which does not affect the others.
    Refused(Failure),
}

pub type Ticket = (Job, oneshot::Sender<Result<Receipt>>);
