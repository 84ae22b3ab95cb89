//! Measures a whole gateway from outside: `cargo bench --bench system -- all`, as root.
//!
//! docs/performance.md has the method and the results.

mod archive;
mod bearer;
mod bonds;
mod cost;
mod failover;
mod gateway;
mod instructions;
mod interrupt;
mod latency;
mod options;
mod probe;
mod rtpengine;
mod scale;
mod sessions;
mod store;
mod table;
mod talkers;
mod testbed;

// The tests' own ways to make hosts, and to run a gateway and other programs.
#[path = "../../tests/lab/guest.rs"]
mod guest;
#[allow(unused_macros)]
#[path = "../../tests/gateway/harness/mod.rs"]
mod harness;
#[allow(dead_code)]
#[path = "../../tests/gateway/store/site.rs"]
mod site;
#[path = "../../tests/lab/switch.rs"]
mod switch;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::harness::{Namespace, Process};
use self::interrupt::wait_until;
use self::options::{Options, Part, Relay};

fn main() -> ExitCode {
    let options = Options::parse();
    // A plain `cargo bench` runs every target, and should not set this one off.
    if options.parts.is_empty() {
        let _ = Options::command().print_help();
        return ExitCode::SUCCESS;
    }
    let wants = |part| options.parts.contains(&part) || options.parts.contains(&Part::All);
    let runs_rtpengine =
        wants(Part::Cost) && options.relays.contains(&Relay::Rtpengine) || wants(Part::Instructions);
    if let Err(missing) = testbed::check(runs_rtpengine) {
        eprintln!("This benchmark needs {missing}.");
        return ExitCode::from(2);
    }
    interrupt::catch_signals();
    println!("{}", testbed::describe_machine());
    // It may have to be built, so before any thread is pinned or anything is timed.
    let released = (wants(Part::Cost) || wants(Part::Latency)).then(|| options.for_released()).flatten();
    if wants(Part::Cost) {
        cost::measure(&options, released.as_ref());
    }
    if wants(Part::Instructions) {
        instructions::measure(&options);
    }
    if wants(Part::Bonds) {
        bonds::measure(&options);
    }
    if wants(Part::Latency) {
        latency::measure(&options, released.as_ref());
    }
    if wants(Part::Scale) {
        scale::measure(&options);
    }
    if wants(Part::Sessions) {
        sessions::measure(&options);
    }
    if wants(Part::Bearer) {
        bearer::measure(&options);
    }
    if wants(Part::Store) {
        store::measure(&options);
    }
    if wants(Part::Failover) {
        failover::measure(&options);
    }
    if wants(Part::Upgrade) {
        failover::measure_upgrade(&options);
    }
    if wants(Part::Archive) {
        archive::measure(&options);
    }
    ExitCode::SUCCESS
}
