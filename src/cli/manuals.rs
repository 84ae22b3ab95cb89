//! Man pages and shell completions, made from the definitions that parse the command line.

use std::io::Write;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Failure, Outcome, Program};

pub fn man_pages(directory: &Path) -> Outcome {
    std::fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(Program::command(), directory))
        .map_err(|error| Failure::runtime(format!("cannot write to {}: {error}", directory.display())))
}

pub fn completions(shell: Shell) -> Outcome {
    // The generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Program::command(), "floorgate", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
