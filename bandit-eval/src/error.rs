use std::path::{Path, PathBuf};

/// Why an analysis, a replay or an experiment stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A policy or an environment refused a call.
    #[error(transparent)]
    Core(#[from] bandit_core::Error),
    /// A scenario, log or trace is unusable.
    #[error(transparent)]
    Envs(#[from] bandit_envs::Error),
    /// The theorems' parameters are impossible.
    #[error(transparent)]
    Theory(#[from] bandit_theory::Error),
    /// A snapshot could not be read or written.
    #[error(transparent)]
    Snapshot(#[from] bandit_policies::SnapshotError),
    /// A file could not be read or written.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// Anything else, in words that name the cause and the cure.
    #[error("{0}")]
    Invalid(String),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// For `map_err` on a file operation.
    #[doc(hidden)]
    pub fn at(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    /// For a log that has no events to work on, with the reasons why rows were passed over.
    pub(crate) fn no_events(work: &str, skipped: &bandit_envs::Skipped) -> Self {
        let reasons: String = skipped.lines().iter().map(|line| format!("; {line}")).collect();
        Self::Invalid(format!("there are no events to {work}{reasons}"))
    }

    /// Says where the error arose.
    #[doc(hidden)]
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        Self::Invalid(format!("{place}: {self}"))
    }
}

/// Returns [`Error::Invalid`] with a formatted message.
#[doc(hidden)]
#[macro_export]
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::Error::Invalid(format!($($message)*)))
    };
}
pub use crate::refuse;
