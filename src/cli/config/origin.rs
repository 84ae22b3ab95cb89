//! Where a setting was given, so that an error can point there.

use std::fmt::{self, Display};
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(super) String);

impl ConfigError {
    pub(super) fn new(place: impl Display, message: impl Display) -> Self {
        Self(format!("{place}: {message}"))
    }
}

pub enum Origin {
    Flag(String),
    Variable(String),
    File(PathBuf, usize),
}

impl Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Flag(flag) => write!(f, "--{flag}"),
            Self::Variable(name) => f.write_str(name),
            Self::File(path, line) => write!(f, "{}, line {line}", path.display()),
        }
    }
}

/// What one source says about one key.
pub struct Given {
    pub name: &'static str,
    pub texts: Vec<String>,
    pub origin: Origin,
}
