//! Starts every part of the gateway and connects them; then handles signals, systemd, draining and restarts.

mod archive;
mod drain;
mod error;
mod hand_over;
mod program;
mod restart;
mod serve;
mod settings;
mod signals;
mod systemd;

pub use error::ServeError;
pub use serve::serve;
pub use settings::{Settings, SettingsError};
