//! Why a gateway cannot start, or go on.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use super::settings::SettingsError;
use crate::archive::ArchiveError;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Store(StoreError),
    #[error("the running gateway has given the hand-over up")]
    Abandoned,
    #[error("the archive in {}: {}", .0.display(), .1)]
    Archive(PathBuf, ArchiveError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<StoreError> for ServeError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Url(why) => SettingsError::new("state", why).into(),
            error => Self::Store(error),
        }
    }
}
