//! The management thread: the API, SDP negotiation, placement, events, metrics and the store.

mod secrets;
mod settings;
pub mod text;

pub use secrets::{read_token, tls_provider};
pub use settings::{Settings, SettingsError, StateLocation, origin_of};
