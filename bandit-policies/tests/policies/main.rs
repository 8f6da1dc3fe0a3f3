//! The policies, held against independent implementations and against their promises.

mod agreement;
mod allocation;
mod auto;
mod binary;
mod catalogue;
mod changes;
mod equivalence;
mod field;
mod handles;
mod idle_arms;
mod join;
mod keyed;
mod loads;
mod outages;
mod pinned;
mod refusals;
mod screen;
mod service;
mod shared_curve;
mod simulation;
mod slates;
mod snapshots;
mod stability;
mod stream;
mod textbook;
mod unforeseen;
