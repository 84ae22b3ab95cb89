//! Where `ctl` writes what is not text.

use std::fs::OpenOptions;
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::cli::failure::{Failure, Outcome};

/// A file, or `-` for standard output.
#[derive(Clone, Copy)]
pub struct Output<'a>(&'a Path);

impl<'a> Output<'a> {
    pub fn check(path: &'a Path) -> Outcome<Self> {
        if path == "-" && io::stdout().is_terminal() {
            return Err(Failure::Usage("this is not for a terminal: name a file, or use a pipe".into()));
        }
        Ok(Self(path))
    }

    /// Call it once the gateway has agreed, so that a mistyped name leaves an older file alone.
    pub fn create(self) -> io::Result<Box<dyn Write>> {
        if self.0 == "-" {
            return Ok(Box::new(io::stdout()));
        }
        // It holds what people said.
        let file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(self.0);
        Ok(Box::new(file.map_err(|error| self.name_in(error))?))
    }

    pub fn name_in(self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.0.display()))
    }
}
