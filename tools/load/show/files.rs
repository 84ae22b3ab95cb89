//! The files that results are written to.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use crate::error::Result;

pub const STANDARD_OUTPUT: &str = "-";

/// Finds a bad path before the run and not after it. An older file stays as it is until then.
pub fn check(paths: Vec<&Path>) -> Result<()> {
    for (index, &path) in paths.iter().enumerate() {
        if paths[..index].iter().any(|earlier| is_same_file(earlier, path)) {
            return Err(format!("two outputs would go to {}", path.display()).into());
        }
        let probe = match fs::metadata(path) {
            _ if path == STANDARD_OUTPUT => Ok(()),
            Ok(found) if found.is_file() || found.is_dir() => {
                File::options().append(true).open(path).map(drop)
            }
            // Opening a pipe and closing it again would end its reader.
            Ok(_) => Ok(()),
            Err(_) if path.is_symlink() => Ok(()),
            Err(_) => File::create_new(path).and_then(|_| fs::remove_file(path)),
        };
        probe.map_err(|error| cannot_write(path, error))?;
    }
    Ok(())
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let resolve = |path| fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
    resolve(a) == resolve(b)
}

pub fn save(path: &Path, contents: &[u8]) -> Result<()> {
    let written =
        if path == STANDARD_OUTPUT { io::stdout().write_all(contents) } else { fs::write(path, contents) };
    Ok(written.map_err(|error| cannot_write(path, error))?)
}

fn cannot_write(path: &Path, error: io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
