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

// Several test and benchmark programs include this, and each uses only a part.
#![allow(dead_code, unused_imports)]

mod api;
mod baresip;
mod bm_sc;
mod cable;
mod desk;
mod frames;
mod gateway;
mod help;
mod namespace;
mod phone;
mod process;
mod session;
pub mod sound;
mod upgrade;
mod wait;
mod xdp_bed;
mod xdp_rerun;

use std::time::Duration;

pub use api::{Call, Events, Reply, merged};
pub use baresip::Baresip;
pub use bm_sc::{BmSc, CONTROL, SUBCHANNELS};
pub use cable::Cable;
pub use desk::{Desk, PCMA, PCMU};
pub use floorgate::net::Backend;
pub use floorgate::wire::floor::Kind::{self, *};
pub use floorgate::wire::floor::{DenyCause, Indicator, Message, RevokeCause};
pub use frames::dissect;
pub use gateway::{Gateway, PortRange, Setup, released_program};
pub use help::{Argument, Usage, usages};
pub use namespace::Namespace;
pub use nix::sys::signal::Signal;
pub use phone::{Endpoints, Phone, Socket, everyone_takes_a_turn, everyone_takes_a_turn_after_a_restore};
pub use process::{Process, run};
pub use serde_json::{Value, json};
pub use session::Session;
pub use upgrade::{Conversations, meanwhile};
pub use wait::{PATIENCE, wait_at_most, wait_for, wait_until};
pub use xdp_bed::XdpBed;
pub use xdp_rerun::home_address;

/// How often a real phone sends voice.
pub const VOICE_INTERVAL: Duration = Duration::from_millis(20);

/// Runs a program with a gigabyte of address space, so that one that reads without end fails soon.
pub const MEMORY_CAP: [&str; 2] = ["prlimit", "--as=1000000000"];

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

/// Hexadecimal text as octets. Spaces are for the reader.
pub fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).expect("hexadecimal text")
}
