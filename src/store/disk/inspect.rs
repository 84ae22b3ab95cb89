//! Trying a folder as a gateway would use it, and leaving it as it was.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{self, Path};

use super::database::Disk;
use crate::store::error::Fault;
use crate::store::format::Contents;

pub fn inspect(folder: &Path) -> Result<Contents, Fault> {
    let folder = path::absolute(folder)?;
    // A gateway creates the folders below this one.
    let nearest = folder.ancestors().find(|path| path.symlink_metadata().is_ok()).unwrap_or(&folder);
    check_writable(nearest)
        .map_err(|error| Fault::Refused(format!("cannot write in {}: {error}", nearest.display())))?;
    if nearest != folder {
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

/// It writes a file that never has a name, which also shows a disk that is full.
fn check_writable(folder: &Path) -> io::Result<()> {
    match OpenOptions::new().write(true).custom_flags(libc::O_TMPFILE).open(folder) {
        Ok(mut file) => file.write_all(&[0; 4096]),
        // The kernel has checked our permission by then. Root has it even where nothing can be made, as in /proc.
        Err(error) if error.kind() == io::ErrorKind::Unsupported => {
            match folder.metadata()?.permissions().readonly() {
                true => Err(io::ErrorKind::ReadOnlyFilesystem.into()),
                false => Ok(()),
            }
        }
        Err(error) => Err(error),
    }
}
