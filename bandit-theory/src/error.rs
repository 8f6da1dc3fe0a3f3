/// Why parameters were refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is outside its range.
    #[error("{name} is {value:?}; it must be {allowed}")]
    OutOfRange {
        /// The parameter.
        name: &'static str,
        /// Its value.
        value: f64,
        /// Its range, in words.
        allowed: &'static str,
    },
    /// A RON text does not parse. The message begins with the line and column.
    #[error("{0}")]
    Syntax(String),
}

pub(crate) fn check(
    name: &'static str,
    value: f64,
    range: impl std::ops::RangeBounds<f64>,
    allowed: &'static str,
) -> Result<(), Error> {
    if range.contains(&value) { Ok(()) } else { Err(Error::OutOfRange { name, value, allowed }) }
}

/// The range of every positive parameter, which keeps all the formulas within `f64`.
pub(crate) fn check_positive(name: &'static str, value: f64) -> Result<(), Error> {
    check(name, value, 1e-20..=1e20, "above 0, from 1e-20 to 1e20")
}
