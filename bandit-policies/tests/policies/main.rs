//! The policies, held against independent implementations and against their promises.

mod agreement;
mod allocation;
mod auto;
mod equivalence;
mod loads;
mod refusals;
mod service;
mod snapshots;
mod stability;
mod stream;
mod textbook;
