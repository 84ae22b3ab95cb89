//! The management thread: the API, SDP negotiation, placement, events, metrics and the store.
//!
//! A request comes in through `api` and is read into a patch from `json`. `calls` checks all of it,
//! then changes its records and queues the worker's commands in one step that cannot fail or be
//! interrupted. The reply waits until the worker has handed those commands back.

mod api;
mod calls;
mod crew;
mod events;
mod id;
mod json;
mod ports;
mod problem;
mod secrets;
mod serve;
mod settings;
mod shared;
mod stats;
mod store;
mod tap;
pub mod text;
mod webhook;

pub use secrets::{client_tls, read_token, tls_provider};
pub use serve::{ServeError, serve};
pub use settings::{Settings, SettingsError, StateLocation, origin_of};
