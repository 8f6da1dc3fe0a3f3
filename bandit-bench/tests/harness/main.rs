//! The commands as users run them, and the statistics against known truths.

mod bounds;
mod estimates;
mod experiments;
mod public_data;
mod replay;
mod reproduce;
mod support;
