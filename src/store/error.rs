//! What can go wrong with a store.

use std::io;

/// Why the store cannot be read or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("it is in format {found}, and this release reads only up to format {supported}: run a newer one")]
    Newer { found: u32, supported: u32 },
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error("another floorgate is using it")]
    InUse,
    #[error("another gateway has taken it over")]
    Superseded { is_alive: bool },
    /// The settings are wrong, so trying again will not help.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

/// Why the gateway cannot start from its store, or go on with it.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// What is wrong with the Redis URL, or with a file that it names.
    #[error("{0}")]
    Url(String),
    #[error("cannot use the store at {location}: {why}")]
    Unusable { location: String, why: String },
    #[error(transparent)]
    Io(#[from] io::Error),
}
