//! What can go wrong with the archive.

use std::io;

use rusqlite::ErrorCode;

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("history.sqlite: {0}")]
    Database(#[from] rusqlite::Error),
    #[error("history.sqlite is a database of another program: give the archive a folder of its own")]
    Foreign,
    #[error("history.sqlite has version {found}, and this floorgate reads up to {supported}: upgrade it")]
    Newer { found: u32, supported: u32 },
    #[error("another gateway writes to it: give each a folder of its own")]
    InUse,
    #[error("its files have been removed, or their disk has gone")]
    Gone,
    #[error("the disk has not finished a write for {0} s")]
    Slow(u64),
    #[error("the disk does not answer")]
    NoAnswer,
    #[error("its writer has stopped: restart the gateway")]
    Died,
}

impl ArchiveError {
    /// Whether it is the disk's fault and not the operator's. That must not keep calls from being served.
    pub fn is_of_the_disk(&self) -> bool {
        const EIO: i32 = 5;
        match self {
            Self::Io(error) => {
                matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
                    || error.raw_os_error() == Some(EIO)
            }
            Self::Database(error) => {
                matches!(error.sqlite_error_code(), Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure))
            }
            _ => false,
        }
    }
}
