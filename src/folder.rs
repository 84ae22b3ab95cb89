//! Whether the gateway could write to a folder, found out without changing it.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{self, Path};

/// A gateway creates the folders that are missing, so it tries the nearest one that is there.
pub fn check_folder(folder: &Path) -> io::Result<()> {
    let folder = path::absolute(folder)?;
    let nearest = folder.ancestors().find(|path| path.symlink_metadata().is_ok()).unwrap_or(&folder);
    check_writable(nearest).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot write in {}: {error}", nearest.display()))
    })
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
