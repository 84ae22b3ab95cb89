//! What every test is written with: a [`Gateway`], a [`Call`] on it, and [`Phone`]s in the call.
//!
//! ```ignore
//! let gateway = Gateway::start();
//! let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
//! alice.take_floor([&bob]);
//! bob.hears(&alice.talk(3));
//! ```
//!
//! Tests run side by side on busy machines. So they wait for a condition and never for a time, and
//! they show that a packet did not arrive by hearing a later one in its place.

// A toolbox: which tools are in use changes with the tests.
#![allow(dead_code, unused_imports)]

mod api;
mod cable;
mod gateway;
mod namespace;
mod phone;
mod programs;
mod xdp_bed;

use std::time::{Duration, Instant};

pub use api::{Call, Events, Reply};
pub use cable::Cable;
pub use floorgate::net::Backend;
pub use floorgate::wire::floor::Kind::{self, *};
pub use floorgate::wire::floor::{DenyCause, Indicator, Message, RevokeCause};
pub use gateway::{Gateway, PortRange, Setup};
pub use namespace::Namespace;
pub use nix::sys::signal::Signal;
pub use phone::{Endpoints, Phone, Socket, everyone_takes_a_turn};
pub use programs::{Process, run};
pub use serde_json::{Value, json};
pub use xdp_bed::{XdpBed, home_address};

/// How long anything may take before a test gives up on it.
pub const PATIENCE: Duration = Duration::from_secs(30);
/// How often a real phone sends voice.
pub const VOICE_INTERVAL: Duration = Duration::from_millis(20);

/// Makes a test of each `fn name(setup: Setup)` for every back end.
macro_rules! on_each_backend {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            use crate::harness::{Backend, Gateway};

            #[test]
            fn uring() {
                super::$name(Gateway::setup().backend(Backend::Uring));
            }

            #[test]
            fn mmsg() {
                super::$name(Gateway::setup().backend(Backend::Mmsg));
            }
        }
    )+};
}

/// Asks `attempt` until it has a value. `what` completes "gave up waiting for".
#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(
            (started.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(100)),
        );
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Hexadecimal text as octets. Spaces are for the reader.
pub fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).expect("hexadecimal text")
}

/// `base` with the fields of `changes`; objects merge.
pub fn merged(mut base: Value, changes: Value) -> Value {
    let (Some(fields), Value::Object(changed)) = (base.as_object_mut(), &changes) else { return changes };
    for (name, value) in changed {
        let before = fields.remove(name).unwrap_or_default();
        fields.insert(name.clone(), merged(before, value.clone()));
    }
    base
}
