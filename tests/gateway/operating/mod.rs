//! What an operator touches: the command line, and the files in `tools/deploy`.

mod config;
mod cpus;
mod ctl;
mod doctor;
mod extremes;
pub mod kamailio;
mod participating;
mod prometheus;
mod top;

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::harness::Gateway;

/// `floorgate` with these arguments, untouched by the settings of whoever runs the tests.
fn floorgate(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_floorgate"));
    command.env_clear().args(args);
    command
}

/// `floorgate ctl` against this gateway, with arguments that hold no spaces.
fn ctl(gateway: &Gateway, args: &str) -> Command {
    let mut command = floorgate(&["ctl"]);
    command.args(args.split(' ')).env("FLOORGATE_CONTROL", gateway.control.to_string());
    command
}

/// The standard error of a command that must end with this status.
#[track_caller]
fn fails(status: i32, command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(status), "{command:?}: {complaint}");
    complaint.trim_end().into()
}

/// The words of the line that starts with `first`, one space apart.
#[track_caller]
fn row(table: &str, first: &str) -> String {
    let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    let found = rows.find(|row| row.starts_with(&format!("{first} ")));
    found.unwrap_or_else(|| panic!("no row for {first} in:\n{table}"))
}

fn deployed(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tools/deploy").join(file)
}
