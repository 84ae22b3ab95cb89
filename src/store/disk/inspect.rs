//! Trying a folder as a gateway would use it, and leaving it as it was.

use std::fs::{File, TryLockError};
use std::path::{self, Path};

use super::database::Disk;
use crate::folder::check_folder;
use crate::store::error::Fault;
use crate::store::format::Contents;

pub fn inspect(folder: &Path) -> Result<Contents, Fault> {
    let folder = path::absolute(folder)?;
    check_folder(&folder).map_err(|error| Fault::Refused(error.to_string()))?;
    if !folder.exists() {
        return Ok(Contents::default());
    }
    // The lock goes again at once, so that it holds up no gateway that is starting.
    let locked = File::open(&folder)?.try_lock_shared();
    match locked {
        Ok(()) => Disk::peek(&folder),
        Err(TryLockError::WouldBlock) => Err(Fault::InUse),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}
