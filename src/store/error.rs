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
    /// Redis is there, but will not do this now.
    #[error("{0}")]
    Declined(String),
    /// Redis has every change but for the calls and participants that there was no room to add.
    #[error("Redis is full (OOM), and lacks the latest calls or participants: raise its maxmemory")]
    Full,
    #[error("{0}")]
    Unavailable(String),
}

impl Fault {
    /// The store has given no answer that makes sense, as opposed to saying no.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }

    /// It may pass with no change to the gateway's settings or to what is stored.
    pub fn may_pass(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Declined(_) | Self::Full)
    }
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
