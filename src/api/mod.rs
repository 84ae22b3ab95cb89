//! The HTTP API. No other folder knows of routes, headers or status codes.
//!
//! `server` takes connections, and `access` turns away those who do not belong. The `routes` read a
//! request with `extract` and `json`, pass it on, and turn any error into a `problem`.

mod access;
mod connections;
mod console;
mod credentials;
mod extract;
mod json;
mod openapi;
mod plain_stream;
mod problem;
mod routes;
mod server;
mod settings;

pub use connections::{Connections, OpenConnection};
pub use credentials::{Contact, Credentials, CredentialsError, read_tls, read_token};
pub use routes::{Handles, Restart, RestartOutcome};
pub use server::Server;
pub use settings::Settings;
