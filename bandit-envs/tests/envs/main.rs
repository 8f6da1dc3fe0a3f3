//! The readers on files as people save them, and the simulations against their definitions.

mod encoder;
mod formats;
mod fuzz;
mod simulations;
mod support;
mod tables;
mod traces;
mod vw;
mod yahoo;
