//! The typed values that the keys fill in.

use std::path::PathBuf;

use crate::api;
use crate::cli::logging::Log;
use crate::daemon::Settings;

#[derive(Default)]
pub struct Config {
    pub gateway: Settings,
    pub log: Log,
    pub remote: Remote,
}

/// How `ctl` and `top` reach a gateway.
pub struct Remote {
    pub control: String,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
}

impl Default for Remote {
    fn default() -> Self {
        Self { control: api::Settings::default().control.to_string(), token_file: None, ca_file: None }
    }
}
