/// Why a scenario could not be made or a file could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A number or a size is out of range.
    #[error(transparent)]
    Core(#[from] bandit_core::Error),
    /// A file could not be opened, read or unpacked.
    #[error("{file}: {cause}")]
    Io {
        /// The file's name.
        file: String,
        /// What the system said.
        cause: std::io::Error,
    },
    /// A file's content cannot be used.
    #[error("{file}{}: {problem}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    Input {
        /// The file's name.
        file: String,
        /// The line, from 1, if one is at fault.
        line: Option<u64>,
        /// What is wrong, and the cure. Options are named by their command-line flags.
        problem: String,
    },
    /// Options contradict each other, or describe something that cannot exist.
    #[error("{0}")]
    Invalid(String),
}
