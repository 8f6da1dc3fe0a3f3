//! Why a request or a command failed.

use std::fmt;

use bandit_core::words::printable;

/// A message may quote a user's text, so it is cut to this many characters.
const LONGEST: usize = 600;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Invalid,
    Unauthorised,
    Forbidden,
    NotFound,
    WrongMethod,
    TooSlow,
    Conflict,
    TooLarge,
    /// Trying again later may work.
    Unavailable,
}

#[derive(Debug, Clone)]
pub struct Failure {
    pub kind: Kind,
    pub message: String,
}

impl Kind {
    pub fn because(self, message: impl fmt::Display) -> Failure {
        Failure { kind: self, message: printable(&message.to_string()).chars().take(LONGEST).collect() }
    }
}

impl Failure {
    pub fn no_answer() -> Self {
        Kind::Unavailable.because("the database does not answer")
    }

    pub fn within(self, place: impl fmt::Display) -> Self {
        self.kind.because(format_args!("{place}: {self}"))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

macro_rules! failure_from {
    ($($source:ty => $kind:ident),*) => {$(
        impl From<$source> for Failure {
            fn from(error: $source) -> Self {
                Kind::$kind.because(error)
            }
        }
    )*};
}

failure_from!(bandit_policies::Error => Invalid, bandit_policies::SnapshotError => Invalid, serde_json::Error => Invalid);
failure_from!(std::io::Error => Unavailable, rusqlite::Error => Unavailable, csv::Error => Unavailable);

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        let cause = std::error::Error::source(&error).map(|cause| format!(": {cause}")).unwrap_or_default();
        Kind::Unavailable.because(format_args!("{error}{cause}"))
    }
}

/// Returns from the function with a failure for bad input.
macro_rules! refuse {
    ($($words:tt)*) => {
        return Err($crate::failure::Kind::Invalid.because(format_args!($($words)*)))
    };
}

pub(crate) use refuse;
