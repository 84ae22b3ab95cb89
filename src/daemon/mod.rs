//! Starts every part of the gateway and connects them; then handles signals, systemd, draining and restarts.

mod drain;
mod restart;
mod serve;
mod settings;
mod signals;
mod systemd;

pub use serve::{ServeError, serve};
pub use settings::{Settings, SettingsError};
