//! Measures a whole gateway from outside: `cargo bench --bench system -- all`, as root.
//!
//! docs/performance.md has the method and the results.

mod bed;
mod cost;
mod failover;
mod gateway;
mod latency;
mod probe;
mod rtpengine;
mod scale;
mod store;
mod talkers;

// The tests' own ways to make hosts and run programs.
#[allow(dead_code)]
#[path = "../../tests/gateway/harness/namespace.rs"]
mod namespace;
#[allow(dead_code)]
#[path = "../../tests/gateway/harness/programs.rs"]
mod programs;
#[allow(dead_code)]
#[path = "../../tests/gateway/store/site.rs"]
mod site;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use clap::{CommandFactory, Parser, ValueEnum};
use signal_hook::consts::{SIGINT, SIGTERM};

use self::cost::{Contender, Shape};
use self::namespace::Namespace;
use self::programs::{Process, run};

/// Measures floorgate between two network namespaces. Needs root, two CPUs, iproute2 and,
/// for `cost`, rtpengine-daemon.
#[derive(Clone, Parser)]
#[command(bin_name = "cargo bench --bench system --")]
struct Options {
    parts: Vec<Part>,
    /// How long each measurement lasts.
    #[arg(long, default_value = "4s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// How often every part but `latency` repeats a measurement.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// What `cost` compares. The other parts use the first that is `uring` or `mmsg`.
    #[arg(long, value_delimiter = ',', default_value = "rtpengine,uring,mmsg,xdp")]
    relays: Vec<Contender>,
    /// Calls x listeners, for `cost`.
    #[arg(long, value_delimiter = ',', default_value = "400x1,150x9,20x99")]
    shapes: Vec<Shape>,
    /// How far `scale` and `store` go.
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(10_000..=1_100_000))]
    participants: u32,
    /// More flags for `floorgate serve`, such as "--gather 0".
    #[arg(long, default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    flags: String,
    /// Has `cost` run `perf record` on each relay, into this folder. That slows them down.
    #[arg(long, value_name = "DIR")]
    profile: Option<PathBuf>,
    /// The gateway to measure.
    #[arg(long, default_value = env!("CARGO_BIN_EXE_floorgate"), hide_default_value = true)]
    program: String,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// CPU for each delivered packet, beside rtpengine.
    Cost,
    /// Access and forwarding time beside a UDP echo: quiet, loaded and overloaded.
    Latency,
    /// Memory, joins and costs with a million participants.
    Scale,
    /// What a store costs, and the time to restore from disk. Needs redis-server.
    Store,
    /// The gap in voice of a failover and of a restart. Needs redis-server, keepalived and curl.
    Failover,
    All,
}

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

fn main() -> ExitCode {
    let options = Options::parse();
    // A plain `cargo bench` runs every target, and should not set this one off.
    if options.parts.is_empty() {
        let _ = Options::command().print_help();
        return ExitCode::SUCCESS;
    }
    let wants = |part| options.parts.contains(&part) || options.parts.contains(&Part::All);
    if let Err(missing) = bed::check(wants(Part::Cost) && options.relays.contains(&Contender::Rtpengine)) {
        eprintln!("This benchmark needs {missing}.");
        return ExitCode::from(2);
    }
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, INTERRUPTED.clone()).unwrap();
    }
    println!("{}", bed::describe_machine());
    if wants(Part::Cost) {
        cost::measure(&options);
    }
    if wants(Part::Latency) {
        latency::measure(&options);
    }
    if wants(Part::Scale) {
        scale::measure(&options);
    }
    if wants(Part::Store) {
        store::measure(&options);
    }
    if wants(Part::Failover) {
        failover::measure(&options);
    }
    ExitCode::SUCCESS
}

/// Unwinds after Ctrl-C, so that namespaces and children are removed.
fn stop_if_interrupted() {
    if INTERRUPTED.load(Ordering::Relaxed) {
        std::panic::resume_unwind(Box::new("interrupted"));
    }
}

#[track_caller]
fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let give_up = Instant::now() + Duration::from_secs(120);
    while Instant::now() < give_up {
        stop_if_interrupted();
        match attempt() {
            Some(value) => return value,
            None => std::thread::sleep(Duration::from_millis(50)),
        }
    }
    panic!("gave up waiting for {what}");
}

#[track_caller]
fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Starts a Markdown table, with the columns that `header` separates by `|`.
fn print_table_head(title: &str, header: &str) {
    println!("\n{title}\n\n| {header} |\n|{}", " --- |".repeat(header.split('|').count()));
}
