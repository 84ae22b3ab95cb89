//! The gateways under test: reached by URL, or started as children of this program.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, ToSocketAddrs, UdpSocket};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitCode, Stdio};

use floorgate::cli::client::Client;
use serde_json::Value;
use ureq::http::Uri;

use crate::args::Target;
use crate::{Result, machine};

/// As the first argument, makes this program the gateway.
pub const BE_THE_GATEWAY: &str = "__gateway";

pub struct Gateway {
    pub api: Client,
    child: Option<Child>,
}

/// One gateway, or two for regrouping.
pub fn open(target: &Target, count: usize) -> Result<Vec<Gateway>> {
    let Some(first) = &target.gateway else {
        return (0..count).map(|_| Gateway::start(target)).collect();
    };
    let connect = |url: &String| {
        let api = Client::new(url, target.token_file.as_deref(), target.ca_file.as_deref())?;
        Ok(Gateway { api, child: None })
    };
    [first, target.second_gateway.as_ref().unwrap_or(first)].into_iter().take(count).map(connect).collect()
}

impl Gateway {
    fn start(target: &Target) -> Result<Self> {
        // The workers take the last CPUs, and leave the first to the clients.
        let cpus = machine::cpus();
        let workers = target.workers.map_or((cpus.len() / 2).clamp(1, 4), usize::from);
        let cpus: Vec<_> =
            cpus.iter().rev().cycle().take(workers.min(cpus.len())).map(usize::to_string).collect();

        let mut command = Command::new(std::env::current_exe()?);
        command.args([BE_THE_GATEWAY, "serve", "--control", "127.0.0.1:0"]);
        command.args(["--workers", &workers.to_string(), "--cpus", &cpus.join(",")]);
        // An address of its own keeps it off the ports of any other gateway on this machine.
        let media_address = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        command.args(["--media-address", &media_address.to_string()]);
        command.args(target.io.iter().flat_map(|io| ["--io", io]));
        // Such variables are meant for a real gateway, whose store or webhook a test must not touch.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"FLOORGATE_"))
        {
            command.env_remove(name);
        }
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
        let relay = |line: String| {
            if ["WARN", "ERROR", "panicked"].iter().any(|level| line.contains(level)) {
                eprintln!("gateway: {line}");
            }
        };
        said.into_iter().for_each(relay);
        std::thread::spawn(move || log.for_each(relay));
        Ok(Self { api: Client::new(&address, None, None)?, child: Some(child) })
    }

    pub fn is_own(&self) -> bool {
        self.child.is_some()
    }

    /// `None` if it gives none, as when it has just failed over.
    pub fn stats(&self) -> Option<Value> {
        self.api.get("/v1/stats").ok().filter(|stats| stats["workers"].is_array())
    }

    /// This machine's address on the way to the gateway. Nothing is sent to find it.
    pub fn local_address(&self) -> Result<IpAddr> {
        let uri: Uri = self.api.url().parse()?;
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let route = || {
            let addresses = (host, uri.port_u16().unwrap_or(80)).to_socket_addrs()?;
            // `localhost` is often ::1 first, while the gateway's default is IPv4.
            let remote = addresses.min_by_key(|address| address.is_ipv6()).ok_or(io::ErrorKind::NotFound)?;
            let socket = UdpSocket::bind(if remote.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
            socket.connect(remote)?;
            socket.local_addr()
        };
        Ok(route().map_err(|error| format!("cannot reach {host}: {error}"))?.ip())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            _ = child.kill();
            _ = child.wait();
        }
    }
}

fn control_address(line: &str) -> Option<String> {
    let (_, rest) = line.split_once("control=").filter(|_| line.contains("listening"))?;
    rest.split_whitespace().next().map(String::from)
}

/// The child's side. Its standard input closes when the generator ends, however that happens.
pub fn be_the_gateway(args: impl Iterator<Item = OsString>) -> ExitCode {
    std::thread::spawn(|| {
        _ = io::copy(&mut io::stdin(), &mut io::sink());
        std::process::exit(0);
    });
    floorgate::cli::run(std::iter::once("floorgate".into()).chain(args))
}
