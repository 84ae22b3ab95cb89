//! Running `floorgate serve` as a child process, as the load generator, the tests and the benchmarks do.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::process::Command;

/// A command that inherits no variable meant for a real gateway, whose store, webhook and service
/// manager a child must not touch.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"FLOORGATE_") || name == "NOTIFY_SOCKET" {
            command.env_remove(name);
        }
    }
    command
}

/// The API's address, if this is the line of the text log that says that the gateway listens.
pub fn control_address(log_line: &str) -> Option<SocketAddr> {
    let (_, rest) = log_line.split_once("control=").filter(|_| log_line.contains("listening"))?;
    rest.split_whitespace().next()?.parse().ok()
}
