//! The routes, and all else that knows of HTTP.

mod access;
mod connections;
mod messages;
mod metrics;
mod page;
mod personalizer;
mod routes;
mod status;

pub use access::Key;
pub use connections::{listen, serve, stop_signal};
