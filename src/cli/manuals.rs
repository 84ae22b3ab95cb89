//! Man pages and shell completions, made from the definitions that parse a command line.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Command;
use clap_complete::Shell;

// Subcommands that both programs have.
#[derive(Clone, Debug, clap::Subcommand)]
pub enum Manual {
    /// Print a shell's completion script
    Completions { shell: Shell },
    /// Write the man pages into a directory
    Man { directory: PathBuf },
}

impl Manual {
    pub fn write(&self, mut program: Command) -> io::Result<()> {
        match self {
            Self::Completions { shell } => {
                // Through a buffer, since the generator panics if a write fails.
                let (name, mut script) = (program.get_name().to_owned(), Vec::new());
                clap_complete::generate(*shell, &mut program, name, &mut script);
                io::stdout().write_all(&script)
            }
            Self::Man { directory } => std::fs::create_dir_all(directory)
                .and_then(|()| clap_mangen::generate_to(program, directory))
                .map_err(|error| io::Error::other(format!("{}: {error}", directory.display()))),
        }
    }
}
