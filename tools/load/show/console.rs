//! The terminal, or whatever stands in its place.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use super::files::STANDARD_OUTPUT;
use super::text::Style;

/// Where text for people goes: standard output, unless a file has taken that.
pub struct Console {
    on_stderr: bool,
    pub style: Style,
}

impl Console {
    pub fn beside(outputs: &[Option<&Path>]) -> Self {
        let on_stderr =
            outputs.iter().flatten().any(|&path| path == STANDARD_OUTPUT || path == "/dev/stdout");
        let is_terminal = if on_stderr { io::stderr().is_terminal() } else { io::stdout().is_terminal() };
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { on_stderr, style: Style { colour: is_terminal && !no_colour } }
    }

    /// A reader that has gone, such as `head`, must not stop the clearing up.
    pub fn say(&self, text: &str) {
        _ = if self.on_stderr { writeln!(io::stderr(), "{text}") } else { writeln!(io::stdout(), "{text}") };
    }
}
