//! The commands as users run them, and the statistics against known truths.

mod bounds;
mod conditions;
mod estimates;
mod experiments;
mod misleading;
mod public_data;
mod replay;
mod reproduce;
mod service;
mod support;
