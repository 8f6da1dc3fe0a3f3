//! The engines, which run policies in simulation and as experiments.

pub(crate) mod comparison;
pub(crate) mod experiment;
pub(crate) mod simulate;
