//! The server as its users run it: a process of its own, on loopback.
#![cfg(unix)]

mod durability;
mod join;
mod learning;
mod limits;
mod replicas;
mod support;
