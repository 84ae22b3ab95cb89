//! Flags, configuration and the subcommands of `floorgate`.

pub mod child;
pub mod client;
mod config;
mod ctl;
mod doctor;
mod failure;
mod legs;
mod logging;
pub mod manuals;
mod serve;
pub mod terminal;
mod top;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use self::failure::{Failure, Outcome};

const SETTINGS_HELP: &str = "Each setting is also a key in the TOML file (token_file) and a variable \
    (FLOORGATE_TOKEN_FILE). A flag beats a variable, which beats the file.";

/// Floor control server and media gateway for mission-critical push-to-talk (3GPP MCPTT)
#[derive(Parser)]
#[command(name = "floorgate", version, propagate_version = true)]
#[command(after_help = "Exit status: 0 on success, 1 on failure, 2 for a mistake in flags or settings.")]
struct Program {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    #[command(after_help = SETTINGS_HELP)]
    Serve(serve::Serve),
    /// The API from a shell: list, follow and change calls
    #[command(after_help = SETTINGS_HELP)]
    Ctl(Box<ctl::Ctl>),
    /// A live view of workers, drops, latency and the busiest calls
    #[command(after_help = SETTINGS_HELP)]
    Top(top::Top),
    /// Check this machine, the store and the webhooks against the gateway's settings, and say how to mend what is wrong
    #[command(after_help = SETTINGS_HELP)]
    Doctor(doctor::Doctor),
    #[command(flatten)]
    Manual(manuals::Manual),
}

/// The whole `floorgate` program.
pub fn main() -> ExitCode {
    run(std::env::args_os())
}

/// The program on the given arguments, of which the first is its name.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    let parsed = Program::command()
        .try_get_matches_from(args)
        .and_then(|matches| Ok((Program::from_arg_matches(&matches)?, matches)));
    let outcome = match parsed {
        Ok((program, matches)) => program.command.run(matches.subcommand().map_or(&matches, |(_, own)| own)),
        Err(help) if !help.use_stderr() => help.print().map_err(Failure::from),
        Err(mistake) => {
            for line in mistake.to_string().lines() {
                _ = writeln!(io::stderr(), "{}", terminal::escape(line));
            }
            return ExitCode::from(2);
        }
    };
    let (message, status) = match outcome {
        Ok(()) | Err(Failure::OutputClosed) => return ExitCode::SUCCESS,
        Err(Failure::Runtime(message)) => (message, 1),
        Err(Failure::Usage(message)) => (message, 2),
    };
    terminal::warn(message);
    ExitCode::from(status)
}

impl Command {
    fn run(self, flags: &ArgMatches) -> Outcome {
        match self {
            Self::Serve(serve) => serve.run(flags),
            Self::Ctl(ctl) => ctl.run(flags),
            Self::Top(top) => top.run(flags),
            Self::Doctor(doctor) => doctor.run(flags),
            Self::Manual(manual) => Ok(manual.write(Program::command())?),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent() {
        Program::command().debug_assert();
    }
}
