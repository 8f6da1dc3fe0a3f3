//! Compiles and runs the Rust examples of the README and the docs. Only a library has doctests.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/service.md")]
struct Service;
