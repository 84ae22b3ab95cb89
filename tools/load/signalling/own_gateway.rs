//! A gateway that the generator starts for itself: this same program, run again as a child.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::process::{Child, ExitCode, Stdio};

use floorgate::cli::child::{self, control_address};

use crate::args::Target;
use crate::error::Result;
use crate::machine;

/// Makes this program a gateway.
pub const FIRST_ARGUMENT: &str = "__gateway";

/// It is killed on drop.
pub struct OwnGateway(Child);

impl OwnGateway {
    /// Also returns the address of its API.
    pub fn start(target: &Target) -> Result<(Self, SocketAddr)> {
        // The workers take the last CPUs, and leave the first to the clients.
        let cpus = machine::cpus();
        let workers = target.workers.map_or((cpus.len() / 2).clamp(1, 4), usize::from);
        let cpus: Vec<_> =
            cpus.iter().rev().cycle().take(workers.min(cpus.len())).map(usize::to_string).collect();

        let mut command = child::command(std::env::current_exe()?);
        command.args([FIRST_ARGUMENT, "serve", "--control", "127.0.0.1:0"]);
        command.args(["--workers", &workers.to_string(), "--cpus", &cpus.join(",")]);
        // An address of its own keeps it off the ports of any other gateway on this machine.
        let media_address = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        command.args(["--media-address", &media_address.to_string()]);
        command.args(target.io.iter().flat_map(|io| ["--io", io]));
        // In a group of its own it misses Ctrl-C, and lives to see its calls deleted.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|error| format!("cannot start a gateway: {error}"))?;

        let mut log =
            BufReader::new(child.stderr.take().expect("it is piped")).lines().map_while(io::Result::ok);
        let mut said = Vec::new();
        let Some(address) = log.find_map(|line| control_address(&line).or_else(|| (said.push(line), None).1))
        else {
            child.wait()?;
            return Err(format!("the gateway did not start: {}", said.join("\n")).into());
        };
        let pass_on = |line: String| {
            if ["WARN", "ERROR", "panicked"].iter().any(|level| line.contains(level)) {
                eprintln!("gateway: {line}");
            }
        };
        said.into_iter().for_each(pass_on);
        std::thread::spawn(move || log.for_each(pass_on));
        Ok((Self(child), address))
    }
}

impl Drop for OwnGateway {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The child's side. Its standard input closes when the generator ends, however that happens.
pub fn main(args: impl Iterator<Item = OsString>) -> ExitCode {
    std::thread::spawn(|| {
        _ = io::copy(&mut io::stdin(), &mut io::sink());
        std::process::exit(0);
    });
    floorgate::cli::run(std::iter::once("floorgate".into()).chain(args))
}
