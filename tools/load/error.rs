//! What goes wrong, as a line for the user.

use std::io::{self, Write};

use crate::format;

/// Every error ends as a line on standard error and exit status 2.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// For a failure that does not end the program.
pub fn warn(message: &str) {
    _ = writeln!(io::stderr(), "warning: {}", format::printable(message));
}
