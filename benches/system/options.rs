//! The command line.

use std::fmt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::time::Duration;

use clap::{Parser, ValueEnum};

/// Measures floorgate between two network namespaces. Needs root, two CPUs, iproute2 and,
/// for `cost` and `instructions`, rtpengine-daemon.
#[derive(Clone, Parser)]
#[command(bin_name = "cargo bench --bench system --")]
pub struct Options {
    pub parts: Vec<Part>,
    /// How long each measurement lasts.
    #[arg(long, default_value = "4s", value_parser = humantime::parse_duration)]
    pub duration: Duration,
    /// How often every part but `latency` and `instructions` repeats a measurement.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    pub rounds: u32,
    /// What `cost` compares. The other parts use the first that is `uring` or `mmsg`.
    #[arg(long, value_delimiter = ',', default_value = "rtpengine,uring,mmsg,xdp")]
    pub relays: Vec<Relay>,
    /// Calls x listeners, for `cost`. `instructions` takes the listeners, and always has 20 calls.
    #[arg(long, value_delimiter = ',', default_value = "400x1,150x9,20x99")]
    pub shapes: Vec<Shape>,
    /// How far `scale`, `sessions`, `store` and `upgrade` go.
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(10_000..=1_100_000))]
    pub participants: u32,
    /// The size of the history that `archive` queries.
    #[arg(long, default_value_t = 10_000_000)]
    pub bursts: u32,
    /// More flags for `floorgate serve`, such as "--gather 0".
    #[arg(long, default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    pub flags: String,
    /// Has `cost` run `perf record` on each relay, into this folder. That slows them down.
    #[arg(long, value_name = "DIR")]
    pub profile: Option<PathBuf>,
    /// The gateway to measure.
    #[arg(long, default_value = env!("CARGO_BIN_EXE_floorgate"), hide_default_value = true)]
    pub program: String,
    /// The gateway that `cost` and `latency` set beside it. By default the last release, which is built on
    /// first use.
    #[arg(long, value_name = "PROGRAM")]
    pub released: Option<String>,
    /// Sets no other gateway beside it.
    #[arg(long, conflicts_with = "released")]
    pub alone: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    pub bench: bool,
}

impl Options {
    /// The same, but measuring the released gateway.
    pub fn for_released(&self) -> Option<Self> {
        let build = || {
            let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tools/build-released"));
            let output = script.arg("--optimised").stderr(Stdio::inherit()).output().unwrap();
            assert!(output.status.success(), "cannot build the last release: give --released or --alone");
            String::from_utf8(output.stdout).unwrap().trim_end().to_owned()
        };
        let program = (!self.alone).then(|| self.released.clone().unwrap_or_else(build))?;
        Some(Self { program, profile: None, ..self.clone() })
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Part {
    /// CPU for each delivered packet, beside rtpengine.
    Cost,
    /// Instructions for each delivered packet on the igb driver, in the lab's guest, beside rtpengine.
    Instructions,
    /// The silence when a bond's member fails, in the lab's guest.
    Bonds,
    /// Access and forwarding time beside a UDP echo: quiet, loaded and overloaded.
    Latency,
    /// Memory, joins and costs with a million participants.
    Scale,
    /// Memory and idle CPU with a million pre-established sessions, beside as many participants.
    Sessions,
    /// A call with 2,000 listeners on a multicast bearer, beside one with a single listener.
    Bearer,
    /// What a store costs, and the time to restore from disk. Needs redis-server.
    Store,
    /// The gap in voice of a failover and of a crash. Needs redis-server, keepalived and curl.
    Failover,
    /// The gap in voice of `ctl restart`, with 100,000 and with a million participants.
    Upgrade,
    /// What recording costs a worker, and the time of a query of the talk history.
    Archive,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Relay {
    Rtpengine,
    Uring,
    Mmsg,
    /// Receiving on io_uring.
    Xdp,
}

impl fmt::Display for Relay {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Rtpengine => "rtpengine",
            Self::Uring => "floorgate, io_uring",
            Self::Mmsg => "floorgate, mmsg",
            Self::Xdp => "floorgate, AF_XDP",
        })
    }
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub calls: usize,
    pub listeners: usize,
}

impl FromStr for Shape {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
        let (calls, listeners) = text.split_once('x').unwrap_or_default();
        let shape = count(calls).zip(count(listeners)).map(|(calls, listeners)| Self { calls, listeners });
        shape.ok_or("expected calls and listeners, such as 150x9")
    }
}
