//! How a subcommand ends, which decides the exit status.

use std::io;

use super::client::ClientError;
use super::config::ConfigError;

pub type Outcome<T = ()> = Result<T, Failure>;

/// Why a subcommand stopped early.
pub enum Failure {
    Usage(String),
    Runtime(String),
    /// The reader has seen enough, as in `ctl events | head`.
    OutputClosed,
}

impl Failure {
    pub fn runtime(reason: impl ToString) -> Self {
        Self::Runtime(reason.to_string())
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        match error.status() {
            Some(401) => Self::Runtime(format!("{error} (see --token-file)")),
            _ => Self::runtime(error),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::OutputClosed } else { Self::runtime(error) }
    }
}
