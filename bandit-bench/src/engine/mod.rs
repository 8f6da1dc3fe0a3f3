//! The engines, which run policies: in simulation, on logs, and as experiments.

pub(crate) mod comparison;
pub(crate) mod experiment;
pub(crate) mod guards;
pub(crate) mod input;
pub(crate) mod loads;
pub(crate) mod policy;
pub(crate) mod predict;
pub(crate) mod replay;
pub(crate) mod simulate;
pub(crate) mod train;
